"""Two controllers on one etcd cluster and one plant."""

import asyncio
import signal

import grpc
import pytest

from tests.support.daemon import WAVEKEEPER, Client, failure, running_daemon, started
from tests.support.etcd import running_etcd
from tests.support.networks import network
from tests.support.plant import eventually, running_plant

RING = network("AX XB AY:150 YB")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
async def test_the_standby_takes_over_and_the_old_leader_is_fenced(tmp_path, how):
    with running_etcd(tmp_path) as (url, _):
        async with running_plant(RING) as bench:
            flags = ("--state", f"{url}/ha", "--devices", bench.address)
            async with (
                running_daemon(tmp_path, *flags, network=RING) as old,
                started(tmp_path, *flags) as new,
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
                    sets = await bench.sets()

                    old.process.send_signal(how)
                    late = asyncio.ensure_future(old.client.create("late", "AB", 10))
                    await new.logged("ready")
                    assert await client.state("c") == ("ACTIVE", 60)
                    if how is signal.SIGSTOP:
                        old.process.send_signal(signal.SIGCONT)
                        await eventually(lambda: pointer(old.client), address)
                    assert (await failure(late))[0] == "UNAVAILABLE"
                    assert await bench.sets() == sets
                    assert [each.id for each in (await client.export()).connections] == ["c"]
                    await bench.CutLinks(links=["XB"])
                    await eventually(bench.delivered, {"c": 60_000})
