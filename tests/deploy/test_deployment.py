"""Settings, the files in deploy/, and the built wheel."""

import os
import re
import subprocess
import sys
import zipfile

import pytest
import yaml
from click.testing import CliRunner

from controller.cli.main import wavekeeper
from controller.model.errors import InvalidInput
from tests.support.daemon import running_daemon
from tests.support.outside import ROOT

DEPLOY = ROOT / "deploy"


def check(*words, **environment):
    words = ["config", "check", *map(str, words)]
    return CliRunner().invoke(wavekeeper, words, env=environment, catch_exceptions=False).output


def test_a_flag_beats_the_environment_which_beats_the_file(tmp_path):
    (file := tmp_path / "settings.yaml").write_text(
        "policy: salc\nhold-off: 1s\nlisten: localhost:1\n"
    )
    shown = check(file, "--policy", "ksp-ff", WAVEKEEPER_POLICY="ds-mlr", WAVEKEEPER_HOLD_OFF="2s")
    for line in (
        "policy +ksp-ff +flag",
        "hold_off +2s +WAVEKEEPER_HOLD_OFF",
        "listen +localhost:1 +file",
    ):
        assert re.search(line, shown)


def test_unknown_settings_are_refused(tmp_path):
    (file := tmp_path / "settings.yaml").write_text("demo: true\npolicyy: salc\n")
    with pytest.raises(InvalidInput, match=r"line 2.*did you mean 'policy'"):
        check(file)
    with pytest.raises(InvalidInput, match="WAVEKEEPER_POLICY\\?"):
        check(WAVEKEEPER_POLCY="salc")


def test_every_deployed_command_line_has_only_real_flags():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    _, pair = yaml.safe_load_all((DEPLOY / "kubernetes" / "controllers.yaml").read_text())
    for name, *flags in (
        services["simulator"]["command"],
        services["controller"]["command"],
        pair["spec"]["template"]["spec"]["containers"][0]["args"],
        re.search("ExecStart=(.*)", (DEPLOY / "wavekeeper.service").read_text())[1].split()[1:],
    ):
        known = {
            flag for option in wavekeeper.get_command(None, name).params for flag in option.opts
        }
        assert {flag.partition("=")[0] for flag in flags} <= known


async def test_the_wheel_serves_with_no_other_file(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)  # noqa: ASYNC221
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
        assert {"wavekeeper/v1/controller_pb2.py", "controller/api/web/index.html"} < set(
            wheel.namelist()
        )
    environment = os.environ | {"PYTHONPATH": str(site)}  # ahead of the checkout
    async with running_daemon(tmp_path, cwd=tmp_path, env=environment) as daemon:
        assert (await daemon.client.create("c", ("Boston", "Denver"), 100, 0.6)).added_cost
