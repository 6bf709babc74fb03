"""The simulator as a process, and the commands that reach it."""

import asyncio
import dataclasses
import signal
import socket
import subprocess
import sys

import pytest
from click.testing import CliRunner
from google.protobuf import json_format

from controller.cli.main import wavekeeper
from controller.messages.networks import network_to_proto
from controller.model.errors import InvalidInput, WavekeeperError
from controller.model.network import Link
from controller.southbound.simulator import SimulatorProcess
from tests.support.plant import eventually, plant_at, running_rig
from tests.support.shapes import connect, light, mesh

PARENT = """
import asyncio
from controller.formats.network_files import load_network
from controller.southbound.simulator import SimulatorProcess

async def main():
    simulator = await SimulatorProcess.start(load_network("nsfnet"), "127.0.0.1:0")
    print(simulator.address, flush=True)
    await simulator.wait()

asyncio.run(main())
"""


def is_listening(address):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(address.rpartition(":")[2]))) == 0


def start(*arguments):
    return subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True)


async def test_the_child_dies_with_a_parent_that_is_killed():
    with start("-c", PARENT) as parent:
        try:
            address = parent.stdout.readline().strip()
            assert is_listening(address)
        finally:
            parent.kill()
    await eventually(lambda: is_listening(address), False)


async def test_the_child_grows_keeps_its_port_to_itself_and_stops():
    simulator = await SimulatorProcess.start(mesh(), "localhost:0")
    try:
        with pytest.raises(WavekeeperError, match="Address already in use"):
            await SimulatorProcess.start(mesh(), simulator.address)
        await simulator.extend(dataclasses.replace(mesh(), links=(Link("AC", "A", "C", 5),)))
        await simulator.extend(dataclasses.replace(mesh(), links=(Link("AC", "A", "E", 6),)))
        with pytest.raises(WavekeeperError, match="two different known nodes"):
            await simulator.extend(dataclasses.replace(mesh(), links=(Link("AZ", "A", "Z", 6),)))
        async with plant_at(simulator.address) as plant:
            links = (await plant.InspectPlant()).network.links
            assert [(link.b, link.km) for link in links if link.id == "AC"] == [("E", 6)]
            await plant.CutLinks(links=["AC"])
    finally:
        await simulator.stop()
    assert await simulator.wait() == 0
    with pytest.raises(WavekeeperError, match="has stopped"):
        await simulator.extend(mesh())


def test_sim_runs_until_it_is_told_to_stop(tmp_path):
    file = tmp_path / "mesh.json"
    file.write_text(json_format.MessageToJson(network_to_proto(mesh())))
    with start("-m", "controller", "sim", "--network", file, "--listen", "127.0.0.1:0") as sim:
        try:
            *words, address = sim.stdout.readline().split()
            assert words == ["Simulating", "6", "devices", "on"]
            assert is_listening(address)
        finally:
            sim.send_signal(signal.SIGTERM)
    assert sim.returncode == 0


async def test_the_commands_break_and_mend_the_plant():
    async with running_rig(mesh()) as rig:
        connect(rig.ledger, "c", "DE", 10, (light(rig.ledger, "DE", name="d/e"),))
        await rig.commit()

        async def run(*words):
            arguments = [*words, "--sim", rig.plant.address]
            result = await asyncio.to_thread(
                CliRunner().invoke, wavekeeper, arguments, catch_exceptions=False
            )
            assert result.exit_code == 0, result.output
            return result.output.strip()

        assert await run("cut", "B", "A") == "Cut AB, A/B 2."
        assert await run("cut", "CD", "--srlg", "duct") == "Cut CD, BC, BE."
        assert await run("repair", "AB", "EF") == "Repaired AB."
        assert await run("repair", "--all") == "Repaired A/B 2, BC, BE, CD."
        await run("fault", "flap", "C", "D", "--times", "1", "--interval-ms", "1")
        await run("fault", "streams")
        await run("fault", "delays", "--alarm-ms", "1")
        assert await run("fault", "list") == "No faults."
        await run("fault", "transponder", "D", "d/e")
        assert await rig.plant.delivered() == {"c": 0}
        await run("fault", "transponder", "D", "d/e", "--clear")
        for fault in (("node", "A"), ("unreachable", "B"), ("refusing", "E"), ("slow", "E", "5")):
            await run("fault", *fault)
        await run("fault", "unreachable", "B", "--clear")
        assert await run("fault", "list") == "A: failed\nE: refusing, slow by 5 ms"
        await run("fault", "reboot", "E")
        assert await run("fault", "tamper", "E") == "E: added media-channels/channel 4294967295."
        assert await rig.plant.entries() == {"D": 5, "E": 1}

        for words, message in [
            (["cut"], "name some links"),
            (["cut", "A", "C"], "A is joined to B, D, F"),
            (["cut", "A"], "'A' is a node"),
            (["cut", "ABB"], "did you mean 'AB'"),
            (["repair", "A", "Z"], "unknown node 'Z'"),
            (["cut", "--srlg", "ducts"], "did you mean 'duct'"),
            (["fault", "flap", "A", "B"], "only one of"),
        ]:
            with pytest.raises(InvalidInput, match=message):
                await run(*words)
        with pytest.raises(WavekeeperError, match="unknown node 'Z'"):
            await run("fault", "node", "Z")
