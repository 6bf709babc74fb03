"""The metrics, rules and dashboards, against the real Prometheus."""

import asyncio
import json
import re
import socket
import subprocess
from contextlib import suppress

import aiohttp
import pytest
import yaml

from tests.support.daemon import failure, running_daemon, scrape
from tests.support.networks import network
from tests.support.outside import ROOT, program
from tests.support.plant import eventually

PROMETHEUS = ROOT / "deploy" / "prometheus"
RULES = yaml.safe_load((PROMETHEUS / "alerts.yml").read_text())["groups"][0]["rules"]
TARGETS = [
    (panel["type"], target)
    for file in sorted((ROOT / "deploy" / "grafana" / "dashboards").glob("*.json"))
    for panel in json.loads(file.read_text())["panels"]
    for target in panel["targets"]
]
QUERIES = [target["expr"].replace("$__rate_interval", "5m") for _, target in TARGETS]
STATS = [target for kind, target in TARGETS if kind == "stat"]


def promtool(*arguments, text=None):
    command = [program("promtool"), *arguments]
    done = subprocess.run(command, input=text, capture_output=True, text=True, cwd=PROMETHEUS)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_are_valid_and_fire_when_they_should():
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "alerts_test.yml")
    tested = set(re.findall(r"alertname: (\w+)", (PROMETHEUS / "alerts_test.yml").read_text()))
    assert {rule["alert"] for rule in RULES if rule["annotations"]["runbook"]} == tested


async def test_the_gauges_have_the_right_values(tmp_path):
    async with running_daemon(tmp_path, network=network("AX XB AY YB AZ ZB")) as daemon:
        for via, other in ("XY", "YX"):
            limits = {"route": ["A", via, "B"], "exclude_nodes": [other]}
            await daemon.client.create(via, "AB", 100, 0.6, "SHARED", constraints=limits)
        await daemon.client.settle()
        metrics = scrape(daemon)
    assert metrics["wavekeeper_sharing_gain_ratio"] == pytest.approx(0.5)
    assert metrics["wavekeeper_bandwidth_gbps", "guaranteed"] == 120
    assert metrics["wavekeeper_link_spectrum_use_ratio", "ZB"] == 1 / 8
    assert metrics["wavekeeper_transponders_used", "A"] == 3
    assert (metrics["wavekeeper_lightpaths", "100G"], metrics["wavekeeper_cost"]) == (3, 12)


def test_stat_panels_ask_for_the_present_value():
    """Over a range, Grafana shows the last value that there was, however old."""
    assert {(target.get("instant"), target.get("range")) for target in STATS} == {(True, False)}


async def test_dashboards_have_data_after_a_cut_and_none_from_a_dead_controller(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    async with (
        running_daemon(tmp_path, network=network("AX XB AY YB")) as daemon,
        aiohttp.ClientSession() as session,
    ):
        config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
        config["global"]["scrape_interval"] = "250ms"
        config["scrape_configs"][0]["static_configs"] = [{"targets": [daemon.http]}]
        (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))

        async def without_data(queries):
            with suppress(aiohttp.ClientError):
                replies = [
                    await session.get(f"http://{address}/api/v1/query", params={"query": q})
                    for q in queries
                ]
                results = [(await reply.json())["data"]["result"] for reply in replies]
                return [
                    q
                    for q, rows in zip(queries, results, strict=True)
                    if all(r["value"][1] == "NaN" for r in rows)
                ]

        flags = (
            "--config.file=prometheus.yml",
            f"--web.listen-address={address}",
            "--storage.tsdb.path=data",
        )
        server = await asyncio.create_subprocess_exec(
            program("prometheus"), *flags, cwd=tmp_path, stderr=subprocess.DEVNULL
        )
        try:
            await daemon.client.create("first", "AB", 10)
            await eventually(lambda: without_data(["wavekeeper_leader"]), [], seconds=90)
            await daemon.client.create("second", "AB", 100, 0.6, "SHARED")
            await failure(daemon.client.create("huge", "AB", 9000))
            await daemon.plant.CutLinks(links=["XB"])
            assert len(QUERIES) == 32
            await eventually(lambda: without_data(QUERIES), [], seconds=90)
            text = await (await session.get(f"http://{daemon.http}/metrics")).text()
            await daemon.stop()
            leaders = "sum(wavekeeper_leader) or vector(0)"
            others = [target["expr"] for target in STATS if target["expr"] != leaders]
            await eventually(lambda: without_data([f"({leaders}) == 0", *others]), others)
        finally:
            server.kill()
            await server.wait()
    promtool("check", "metrics", text=text)
    for name in re.findall(r"wavekeeper_\w+", " ".join(rule["expr"] for rule in RULES)):
        assert f"# TYPE {name} " in text
