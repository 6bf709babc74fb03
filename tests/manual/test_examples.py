"""The manual's worked examples, run against a controller with the sample services.

Each command in a `console` block must work, and must start its output as the page shows, figures
aside. To write the real output into the pages:

    UPDATE_MANUAL=1 .venv/bin/pytest tests/manual/test_examples.py

Output that ends in `...` keeps its length. `$ cat FILE` makes the file if there is none.
"""

import asyncio
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from controller.cli.main import wavekeeper
from tests.support.daemon import running_daemon
from tests.support.outside import ROOT, program

LIVE = ("tutorial", "cli", "api", "monitoring", "state", "drills", "vons", "using-a-plan", "routes")
LIVE += ("tapi", "channels", "tenants", "batches", "schedules")
OFFLINE = ("deployment", "simulation", "policies", "studies")
# A command, with any lines that continue it, and then its output.
EXAMPLE = re.compile(r"^\$ (.*\n(?:> .*\n)*)((?:(?!\$ |```).*\n)*)", re.M)


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("COLUMNS", "100")


def output_of(command, shown, functions):
    if command.startswith("cat ") and not (file := Path(command.split()[1])).exists():
        file.write_text(shown)
    if re.fullmatch("wavekeeper (?!plan)[^|>;]*", command):
        # This saves starting Python for each. `plan` handles signals, so it needs a process.
        done = CliRunner().invoke(wavekeeper, shlex.split(command)[1:], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.stderr + done.stdout  # as on a terminal, where what was read comes first
    return subprocess.check_output(
        ["bash", "-o", "pipefail", "-c", functions + command], stderr=subprocess.STDOUT, text=True
    )


def opening(output):
    answer = re.sub(r"^(Read |Note: ).*", "", output, flags=re.M).strip()
    return re.sub(r"[-+\d.,%\s]+", " ", answer.partition("\n")[0])


async def follow(name, daemon=None):
    """Run a page's examples, and return the page with their real output."""
    page = ROOT / "docs" / f"{name}.md"
    text, real, functions = page.read_text(), [], ""
    for typed, shown in EXAMPLE.findall(text):
        command = typed.replace("\n> ", "\n").replace(
            "127.0.0.1:8080", daemon.http if daemon else ""
        )
        functions += command if "() {" in command else ""
        printed = await asyncio.to_thread(output_of, command, shown, functions)
        lines = [each.rstrip() for each in printed.splitlines()]
        lines = "\n".join(lines).strip("\n").splitlines()
        if shown.endswith("...\n"):
            lines = [*lines[: shown.count("\n") - 1], "..."]
        output = "".join(f"{line}\n" for line in lines)
        assert "UPDATE_MANUAL" in os.environ or opening(output) == opening(shown), command
        real.append(f"$ {typed}{output}")
        if daemon:
            await daemon.client.settle(down=(await daemon.plant.InspectPlant()).cut_links)
    assert real
    text = EXAMPLE.sub(lambda _: real.pop(0), text)
    if "UPDATE_MANUAL" in os.environ:
        page.write_text(text)
    return text


@pytest.mark.parametrize("name", OFFLINE)
async def test_examples_that_need_no_controller(name):
    await follow(name)


async def test_examples_against_the_demonstration(tmp_path, monkeypatch):
    program("curl")
    async with running_daemon(tmp_path, "--demo", "--wait-to-restore", "0s") as daemon:
        monkeypatch.setenv("WAVEKEEPER_SERVER", daemon.grpc)
        monkeypatch.setenv("WAVEKEEPER_SIM", daemon.devices)
        pages = {name: await follow(name, daemon) for name in LIVE}
        readme = (ROOT / "README.md").read_text()
        for command in re.findall(r"^wavekeeper .*", readme, re.M):
            await asyncio.to_thread(output_of, command, "", "")
    # A newcomer takes the tutorial after the README, on the same state.
    assert re.search(r"--id \w+", readme)[0] not in pages["tutorial"]
    assert re.search(r"^first +Boston +Denver +100 +0.6 +60 +0 +degraded", pages["tutorial"], re.M)
    assert re.search(
        r"^first +Boston +Denver +100 +0.6 +100 ", pages["tutorial"].split("thaw")[-1], re.M
    )
    assert '"state":"STATE_ACTIVE"' in pages["api"]
    assert "Every guarantee held." in pages["drills"]
