"""Settings, the files in deploy/, and the built wheel."""

import os
import re
import subprocess
import sys
import zipfile

import aiohttp
import pytest
import yaml
from click.testing import CliRunner

from controller.cli.main import wavekeeper
from controller.daemon.leadership import DevicesTaken
from controller.model.errors import InvalidInput
from controller.store.locations import default_state
from tests.support.daemon import running_daemon, started
from tests.support.etcd import running_etcd
from tests.support.journals import opened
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


def test_the_systemd_unit_leaves_the_state_to_the_settings(tmp_path, monkeypatch):
    unit = (DEPLOY / "wavekeeper.service").read_text()
    flags = re.search("ExecStart=(.*)", unit)[1].split()[2:]
    for name, value in re.findall(r"^Environment=(\w+)=(.*)", unit, re.M):
        monkeypatch.setenv(name, value)
    (file := tmp_path / "settings.yaml").write_text("state: etcd://host:2379/backbone\n")
    shown = check(*flags, WAVEKEEPER_CONFIG=str(file))
    assert re.search("state +etcd://host:2379/backbone +file", shown)
    assert default_state() == "/var/lib/" + re.search("StateDirectory=(.*)", unit)[1]
    assert str(DevicesTaken.exit_code) in re.search("RestartPreventExitStatus=(.*)", unit)[1]


async def test_a_standby_passes_the_kubernetes_probes_and_fails_the_gateways(tmp_path):
    _, pair = yaml.safe_load_all((DEPLOY / "kubernetes" / "controllers.yaml").read_text())
    (container,) = pair["spec"]["template"]["spec"]["containers"]
    paths = [container[probe]["httpGet"]["path"] for probe in ("livenessProbe", "readinessProbe")]
    paths += re.findall("httpchk GET (.*)", (DEPLOY / "kubernetes" / "gateway.yaml").read_text())
    with running_etcd(tmp_path, 1) as (url, _):
        async with (
            opened(url),
            started(tmp_path, "--state", url) as standby,
            aiohttp.ClientSession() as session,
        ):
            address = (await standby.logged("listening"))["http"]
            replies = [await session.get(f"http://{address}{path}") for path in paths]
    assert [reply.status for reply in replies] == [200, 200, 503]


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


def test_the_version_says_that_a_checkout_is_not_compiled():
    assert CliRunner().invoke(wavekeeper, ["--version"]).output.endswith("(compiled: no)\n")


def test_a_misspelt_wish_to_compile_stops_the_build(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    environment = os.environ | {"WAVEKEEPER_COMPILE": "yes"}
    done = subprocess.run(build, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode
    assert "WAVEKEEPER_COMPILE must be 1 or 0" in done.stderr
