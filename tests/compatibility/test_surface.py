"""Whatever a program could rely on in the last release is still there."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.outside import ROOT, program
from tests.support.release import running_from, unpack_release


def surface_of(tree, folder):
    folder.mkdir()
    script = Path(__file__).with_name("surface.py")
    done = subprocess.run(
        [sys.executable, script], cwd=folder, capture_output=True, text=True, **running_from(tree)
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines())


def breaking_changes(tree, release):
    command = [program("buf"), "breaking", tree / "proto", "--against", release / "proto"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert bool(done.returncode) == bool(done.stdout), done.stderr
    return done.stdout


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_the_protos_break_nothing_and_a_break_would_be_seen(release, tmp_path):
    assert breaking_changes(ROOT, release) == ""
    broken = unpack_release(tmp_path)
    edit(broken / "proto/wavekeeper/v1/controller.proto", "bool prune = 4", "bool prune = 40")
    assert '"prune" on message "ApplySnapshotRequest" was deleted' in breaking_changes(
        broken, release
    )


@pytest.fixture(scope="module")
def released(release, tmp_path_factory):
    return surface_of(release, tmp_path_factory.mktemp("surface") / "released")


def test_commands_settings_exit_codes_json_routes_and_metrics_are_kept(released, tmp_path):
    assert sorted(released - surface_of(ROOT, tmp_path / "current")) == []


def test_a_break_of_each_kind_would_be_seen(released, tmp_path):
    broken = unpack_release(tmp_path / "broken")
    (broken / "controller/cli/commands/optimize.py").unlink()
    breaks = {
        "connect --priority takes": (
            "cli/commands/connect.py",
            '"--priority"',
            '"--rank", "priority"',
        ),
        "the setting log_level": ("cli/commands/serve.py", '"--log-level",', '"--x", "log_level",'),
        "`show nothing` exits with 4": ("cli/client.py", "NOT_FOUND: 4", "NOT_FOUND: 1"),
        "prints .blocked_ratio": ("simulation/tally.py", '"blocked_ratio"', '"blocking"'),
        "GET /readyz answers 200": ("api/http_server.py", '"/readyz"', '"/ready"'),
        "wavekeeper_links_down is": ("api/metrics.py", '"links_down"', '"down_links"'),
    }
    for file, old, new in breaks.values():
        edit(broken / "controller" / file, old, new)
    lost = "\n".join(released - surface_of(broken, tmp_path / "surface"))
    assert [fact for fact in ("optimize exists", *breaks) if fact not in lost] == []
