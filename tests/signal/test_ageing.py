"""A fibre ages under a running daemon."""

import asyncio
from dataclasses import replace

import grpc
import pytest

from controller.model.network import Node
from tests.support.daemon import running_daemon, scrape
from tests.support.plant import eventually
from tests.support.signal import coherent, measured
from wavekeeper.v1 import event_pb2, service_pb2

# On AB alone it has 24.66 dB, which is 3.66 dB more than it needs.
FAST, SLOW = coherent(400, 21), coherent(100, 12)
TRIANGLE = measured({"AB": 25, "AC": 29, "CB": 29}, [FAST], system_margin_db=2)


async def legs(client, name="c"):
    """Each leg's role and links."""
    reply = await client.GetConnection(id=name)
    links = {x.id: [link for s in x.segments for link in s.links] for x in reply.lightpaths}
    return [
        (
            service_pb2.Role.Name(leg.role).removeprefix("ROLE_"),
            sorted(link for used in leg.lightpaths for link in links[used]),
        )
        for leg in reply.connection.legs
    ]


async def alerts(client):
    events = (await client.ListEvents()).events
    return [x.message for x in events if x.kind == event_pb2.EVENT_KIND_SIGNAL_QUALITY]


HOME, AROUND = ("WORKING", ["AB"]), ("RESTORATION", ["AC", "CB"])


@pytest.mark.parametrize("system_margin_db", [2, 0])
async def test_traffic_leaves_a_thin_margin_without_a_hit_and_returns(tmp_path, system_margin_db):
    network = replace(TRIANGLE, system_margin_db=system_margin_db)
    async with running_daemon(tmp_path, network=network) as daemon:
        client, plant, seen = daemon.client, daemon.plant, set()
        await client.create("c", "AB", 400)
        await plant.SetDelays(tuning_ms=200)

        async def watch():
            while True:
                seen.add((await plant.delivered())["c"])

        watching = asyncio.create_task(watch())
        await plant.SetAddedLoss(link="AB", db=2)
        await eventually(lambda: scrape(daemon).get(("wavekeeper_link_added_loss_db", "AB")), 2)
        await client.settle()
        assert await legs(client) == [HOME] and not await alerts(client)
        (segment,) = (await client.GetConnection(id="c")).lightpaths[0].segments
        assert segment.gsnr_db == pytest.approx(22.78, abs=0.01)

        await plant.SetAddedLoss(link="AB", db=3)
        await eventually(lambda: legs(client), [HOME, AROUND])
        alert = "thin margin: it fails if it loses 0.8 dB more; AB loses 3 dB more"
        await eventually(lambda: alerts(client), [alert])
        await client.settle()
        metrics = scrape(daemon)
        assert metrics["wavekeeper_lightpaths_thin"] == 1
        assert metrics["wavekeeper_link_margin_db", "AB"] == pytest.approx(0.83 - system_margin_db)

        await plant.SetAddedLoss(link="AB", db=9)
        await eventually(lambda: dark(client), ["lp1"])
        await plant.SetAddedLoss(link="AB", db=0)
        await eventually(lambda: legs(client), [HOME])
        await client.settle()
        watching.cancel()
        assert seen == {400_000}
        await eventually(lambda: scrape(daemon)["wavekeeper_lightpaths_thin"], 0)


async def dark(client):
    return list((await client.GetConnection(id="c")).dark_lightpaths)


async def test_a_sudden_failure_is_restored_with_the_same_transponders(tmp_path):
    nodes = tuple(Node(name, transponders=1) for name in "ABC")
    async with running_daemon(tmp_path, network=replace(TRIANGLE, nodes=nodes)) as daemon:
        client, plant = daemon.client, daemon.plant
        await client.create("c", "AB", 400)
        await plant.SetAddedLoss(link="AB", db=9)
        await eventually(lambda: legs(client), [HOME, AROUND])
        await eventually(plant.delivered, {"c": 400_000})
        await client.settle()
        assert await legs(client) == [HOME, AROUND]
        await plant.SetAddedLoss(link="AB", db=0)
        await eventually(lambda: legs(client), [HOME])
        await eventually(plant.delivered, {"c": 400_000})


async def test_with_no_way_round_a_sturdier_mode_takes_over_and_refusals_count_the_loss(tmp_path):
    network = measured({"AB": 25}, [FAST, SLOW], system_margin_db=2)
    async with running_daemon(tmp_path, network=network) as daemon:
        client, plant = daemon.client, daemon.plant
        await client.create("c", "AB", 400)
        await plant.SetAddedLoss(link="AB", db=6)
        await eventually(lambda: legs(client), [HOME, *[("RESTORATION", ["AB"])] * 4])
        await eventually(plant.delivered, {"c": 400_000})
        with pytest.raises(grpc.aio.AioRpcError, match=r"400G is 4\.1 dB short; 100G would do"):
            await client.create("d", "AB", 400, constraints={"modes": ["400G"]})


async def test_a_shared_backup_takes_over_even_while_restoration_is_frozen(tmp_path):
    async with running_daemon(tmp_path, network=TRIANGLE) as daemon:
        client, plant = daemon.client, daemon.plant
        await client.create("c", "AB", 400, 0.5, "SHARED")
        await client.ControlRestoration(action="RESTORATION_ACTION_FREEZE")
        await plant.SetAddedLoss(link="AB", db=9)
        await eventually(lambda: client.state("c"), ("DEGRADED", 200))
        assert await plant.delivered() == {"c": 200_000}
