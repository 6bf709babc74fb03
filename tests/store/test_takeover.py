"""Two controllers on one etcd cluster and one plant."""

import asyncio
import json
import signal
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager

import grpc
import pytest

from tests.support.daemon import WAVEKEEPER, Client, failure, running_daemon, started
from tests.support.etcd import running_etcd
from tests.support.networks import network
from tests.support.plant import eventually, running_plant

RING = network("AX XB AY:150 YB")


@asynccontextmanager
async def watching(address):
    command = (*WAVEKEEPER, "watch", "--json", "--after=0", "--server", address)
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    try:
        yield process
    finally:
        process.kill()
        await process.wait()


async def revisions_until(watch, subject):
    revisions = []
    async with asyncio.timeout(60):
        while True:
            event = json.loads(await watch.stdout.readline())
            revisions.append(int(event["revision"]))
            if event.get("subject") == subject:
                return revisions


@pytest.mark.parametrize("store", ["sqlite", "etcd"])
async def test_a_controller_that_another_state_deposed_stays_out_until_told(tmp_path, store):
    with ExitStack() as stack:
        place = stack.enter_context(running_etcd(tmp_path, 1))[0] if store == "etcd" else tmp_path
        async with running_plant(RING) as plant:
            first, second = (("--state", f"{place}/{n}", "--devices", plant.address) for n in "12")
            async with running_daemon(tmp_path, *first, network=RING) as old:
                await old.client.create("old", "AB", 10)
                async with running_daemon(tmp_path, *second, "--take-over", network=RING) as new:
                    await new.client.create("new", "AB", 20)
                    assert (await failure(old.client.create("late", "AB", 1)))[0] == "UNAVAILABLE"
                    assert await old.process.wait() == 7
            for _ in range(2):
                async with started(tmp_path, *first) as restarted:
                    assert await restarted.process.wait() == 7
                    assert "--take-over" in restarted.log_file.read_text()
            assert await plant.delivered() == {"new": 20_000}
            async with running_daemon(tmp_path, *first, "--take-over"):
                assert (await plant.delivered()).keys() - {"late"} == {"old"}


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
async def test_the_standby_takes_over_and_the_old_leader_is_fenced(tmp_path, how):
    with running_etcd(tmp_path) as (url, _):
        async with running_plant(RING) as plant:
            flags = ("--state", f"{url}/ha", "--devices", plant.address)
            async with (
                running_daemon(tmp_path, *flags, network=RING) as old,
                started(tmp_path, *flags) as new,
                AsyncExitStack() as stack,
            ):
                address = (await new.logged("listening"))["grpc"]
                async with grpc.aio.insecure_channel(address) as channel:
                    client = Client(channel)

                    async def pointer(client):
                        return (await failure(client.GetStatus()))[1].metadata.get("leader")

                    await eventually(lambda: pointer(client), old.grpc)
                    connect = [*WAVEKEEPER, "connect", "A", "B", "60", "--ratio", "1", "--id", "c"]
                    process = await asyncio.create_subprocess_exec(*connect, "--server", address)
                    assert await process.wait() == 0
                    sets = await plant.sets()
                    watch = await stack.enter_async_context(watching(address))
                    seen = await revisions_until(watch, "c")

                    old.process.send_signal(how)
                    late = asyncio.ensure_future(old.client.create("late", "AB", 10))
                    await new.logged("ready")
                    assert await client.state("c") == ("ACTIVE", 60)
                    await client.DrainLink(link="AX", undrain=True)
                    seen += await revisions_until(watch, "AX")
                    assert seen == list(range(1, len(seen) + 1))
                    if how is signal.SIGSTOP:
                        old.process.send_signal(signal.SIGCONT)
                        await eventually(lambda: pointer(old.client), address)
                    assert (await failure(late))[0] == "UNAVAILABLE"
                    assert await plant.sets() == sets
                    assert [each.id for each in (await client.export()).connections] == ["c"]
                    await plant.CutLinks(links=["XB"])
                    await eventually(plant.delivered, {"c": 60_000})
