"""One short walk through the product. CI also takes it with the lowest allowed dependencies."""

import json

from click.testing import CliRunner

from controller.cli.main import wavekeeper
from tests.support.daemon import running_daemon, scrape
from tests.support.etcd import running_etcd
from tests.support.networks import network
from tests.support.plant import eventually


def run(line):
    done = CliRunner().invoke(wavekeeper, line.split(), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_every_command_loads():
    for name in wavekeeper.list_commands(None):
        assert run(f"{name} --help").startswith("Usage:")


async def test_a_plan_is_made_applied_cut_and_measured(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demands.csv").write_text("id,source,destination,gbps,ratio\nc,A,B,40,1\n")
    with running_etcd(tmp_path, 1) as (url, _):
        async with running_daemon(tmp_path, "--state", url, network=network("AX XB AY YB")) as up:
            monkeypatch.setenv("WAVEKEEPER_SERVER", up.grpc)
            run("plan --network network.json --demands demands.csv --out plan.json")
            run("apply plan.json")
            run(f"cut XB --sim {up.devices}")
            await eventually(lambda: scrape(up)["wavekeeper_links_down"], 1)
            await eventually(lambda: json.loads(run("status --json")).get("delivered_gbps"), 40)
            assert "A - Y - B" in run("show c")
    assert "Blocked" in run("simulate --network network.json --load 5 --requests 20")
