"""Starting, stopping, crashing, and changing the network."""

import resource
import signal
from dataclasses import replace

import grpc
import pytest

from controller.model.network import Node
from tests.support.daemon import failure, running_daemon, started
from tests.support.networks import network
from tests.support.outside import audit
from tests.support.plant import eventually, running_plant

LINKS = "AX XB AY:150 YB"
RING = network(LINKS)


async def refusal_to_start(folder, *flags, **options):
    async with started(folder, *flags, **options) as daemon:
        assert await daemon.process.wait() != 0
        return daemon.log_file.read_text().splitlines()[-1]


async def test_a_restart_touches_no_device_and_handles_the_cut_that_it_missed(tmp_path):
    async with running_plant(RING) as plant:
        outside = ("--devices", plant.address)
        async with running_daemon(tmp_path, *outside, network=RING) as daemon:
            await daemon.client.create("shared", "AB", 60, 1, "SHARED")
            await daemon.client.create("dedicated", "AB", 30, 1, "DEDICATED")
            before, sets = await daemon.client.export(), await plant.sets()
        async with running_daemon(tmp_path, *outside) as daemon:
            await daemon.client.settle()
            after = await daemon.client.export()
            assert sorted(after.connections, key=str) == sorted(before.connections, key=str)
            assert await plant.sets() == sets
        await plant.CutLinks(links=["XB"])
        assert await plant.delivered() == {"shared": 0, "dedicated": 30_000}
        async with running_daemon(tmp_path, *outside):
            await eventually(plant.delivered, {"shared": 60_000, "dedicated": 30_000})


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
async def test_stopping_takes_the_children_along(tmp_path, how):
    async with running_daemon(tmp_path, "--demo", network="nsfnet") as daemon:
        assert audit(await daemon.client.export())["connections"] > 20
        assert await daemon.stop(how) == (-how if how is signal.SIGKILL else 0)

        async def simulator_answers():
            try:
                return bool(await daemon.plant.InspectPlant())
            except grpc.aio.AioRpcError:
                return False

        await eventually(simulator_answers, False)


async def test_a_second_daemon_on_the_same_state_or_port_is_refused(tmp_path):
    async with running_daemon(tmp_path, network=RING) as first:
        assert "in use by another Wavekeeper" in await refusal_to_start(tmp_path)
        for flag, address in (
            ("--listen", first.grpc),
            ("--http", first.http),
            ("--sim-listen", first.devices),
        ):
            message = await refusal_to_start(tmp_path, "--state", tmp_path / "other", flag, address)
            assert f"cannot listen on {address}" in message
        await first.client.create("c", "AB", 1)


async def test_a_changed_network_is_taken_unless_it_strands_a_service(tmp_path):
    async with running_daemon(tmp_path, network=RING) as daemon:
        await daemon.client.create("c", "AB", 10)
    for worse in ("AX AY YB", "AX:999 XB AY YB"):
        assert "would strand" in await refusal_to_start(tmp_path, network=network(worse))
    async with running_daemon(tmp_path, network=network("BN AX:120 XB")) as daemon:
        assert await daemon.plant.delivered() == {"c": 10_000}
        await daemon.client.create("new", "AN", 10)


async def test_the_network_grows_at_run_time_and_stays_grown(tmp_path):
    ring = replace(RING, nodes=(*RING.nodes, Node("lonely")))
    async with running_daemon(tmp_path, network=ring) as daemon:
        client = daemon.client
        await client.create("c", "AB", 10, 1, "SHARED")
        await daemon.plant.CutLinks(links=["XB"])
        await client.settle(down=["XB"])
        bad = client.GrowNetwork(links=[{"id": "BN", "a": "B", "b": "N", "km": 5}])
        assert (await failure(bad))[0] == "INVALID_ARGUMENT"
        for _ in range(2):
            await client.GrowNetwork(
                nodes=[{"id": "N"}], links=[{"id": "BN", "a": "B", "b": "N", "km": 5}]
            )
        await client.create("new", "AN", 10)
        await client.settle(down=["XB"])
        assert await daemon.plant.delivered() == {"c": 10_000, "new": 10_000}
    async with running_daemon(tmp_path, network=ring) as daemon:
        assert await daemon.client.state("new") == ("ACTIVE", 10)


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
async def test_a_full_disk_refuses_changes_and_leaves_no_trace(tmp_path):
    async with running_daemon(tmp_path, network=RING) as daemon:
        client, pid, limit = daemon.client, daemon.process.pid, resource.RLIMIT_FSIZE
        await client.create("old", "AB", 10)
        size = (tmp_path / "state" / "journal.sqlite-wal").stat().st_size
        resource.prlimit(pid, limit, (size, resource.RLIM_INFINITY))
        code, info, message = await failure(client.create("new", "AB", 10))
        assert (code, info.reason, "free some space" in message) == ("UNAVAILABLE", "JOURNAL", True)
        assert [each.id for each in (await client.export()).connections] == ["old"]
        assert await daemon.plant.delivered() == {"old": 10_000}
        resource.prlimit(pid, limit, (resource.RLIM_INFINITY,) * 2)
        await client.create("new", "AB", 10)
