"""The main job, on CORONET, over real sockets."""

import asyncio
import random

from controller.formats.network_files import load_network
from tests.support.daemon import running_daemon, scrape
from tests.support.outside import audit
from tests.support.plant import eventually

SCHEMES = ["UNSPECIFIED", "DEDICATED", "SHARED", "MULTIPATH"]


async def test_boston_to_denver_survives_a_cut_and_is_restored(tmp_path):
    async with running_daemon(tmp_path, "--wait-to-restore", "0s") as daemon:
        client, plant = daemon.client, daemon.plant
        reply = await client.create("c", ("Boston", "Denver"), 100, 0.6)
        assert (reply.connection.delivered_gbps, reply.connection.guaranteed_gbps) == (100, 60)
        assert await plant.delivered() == {"c": 100_000}
        before = await client.export()

        await client.ControlRestoration(action="RESTORATION_ACTION_FREEZE")
        link = reply.lightpaths[0].segments[0].links[-1]
        await plant.CutLinks(links=[link])
        await eventually(plant.delivered, {"c": 60_000})
        await client.settle(down=[link])
        assert await client.state("c") == ("DEGRADED", 60)
        assert scrape(daemon)["wavekeeper_connections", "degraded"] == 1

        await client.ControlRestoration(action="RESTORATION_ACTION_THAW")
        await eventually(plant.delivered, {"c": 100_000})
        await client.settle()
        metrics = scrape(daemon)
        assert metrics["wavekeeper_bandwidth_gbps", "delivered"] == 100
        assert metrics["wavekeeper_links_down"] == 1

        await plant.RepairLinks(links=[link])
        await client.settle(down=[])
        after = await client.export()
        assert (after.connections, after.lightpaths) == (before.connections, before.lightpaths)
        await client.DeleteConnection(id="c")
        assert await plant.entries() == {}


async def test_every_guarantee_holds_on_a_busy_network_and_all_of_it_can_be_released(tmp_path):
    rng, network, live = random.Random(1), load_network("coronet"), {}
    nodes = [node.id for node in network.nodes]
    async with running_daemon(tmp_path, "--wait-to-restore", "0s") as daemon:
        client, plant = daemon.client, daemon.plant
        for step in range(500):
            if live and rng.random() < 0.4:
                del live[name := rng.choice(sorted(live))]
                await client.DeleteConnection(id=name)
                continue
            gbps, ratio = rng.choice([1, 10, 40, 150]), rng.choice([0, 0.3, 0.5, 0.6, 1])
            ends, one_way = rng.sample(nodes, 2), rng.random() < 0.2
            await client.create(
                f"c{step}", ends, gbps, ratio, rng.choice(SCHEMES), unidirectional=one_way
            )
            live[f"c{step}"] = gbps * 1000, ratio
        assert audit(await client.export())["connections"] == len(live)
        assert await plant.delivered() == {name: mbps for name, (mbps, _) in live.items()}

        async def short_of_the_guarantee():
            measured = await plant.delivered()
            return [n for n, (mbps, ratio) in live.items() if measured[n] < mbps * ratio]

        # Frozen, so that it is protection that is measured and not restoration.
        await client.ControlRestoration(action="RESTORATION_ACTION_FREEZE")
        for link in network.links:
            await plant.CutLinks(links=[link.id])
            await eventually(short_of_the_guarantee, [])
            await plant.RepairLinks(links=[link.id])
        await client.ControlRestoration(action="RESTORATION_ACTION_THAW")
        await client.settle(down=[])

        await asyncio.gather(*(client.DeleteConnection(id=name) for name in live))
        status = await client.GetStatus()
        assert (status.lightpaths, status.cost, dict(status.connections)) == (0, 0, {})
        assert await plant.entries() == {}
