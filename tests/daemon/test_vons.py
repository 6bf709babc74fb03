"""VONs and connections together, on a live network."""

from tests.support.daemon import failure, running_daemon
from tests.support.outside import audit
from tests.support.plant import eventually
from wavekeeper.v1 import service_pb2


def triangle(gbps, *ratios, scheme="SCHEME_UNSPECIFIED", **more):
    hosts = {"a": ["1", "2"], "b": ["7", "8"], "c": []}
    links = [
        {"a": a, "b": b, "gbps": gbps, "protection": {"ratio": ratio, "scheme": scheme}}
        for (a, b), ratio in zip(("ab", "bc", "ca"), ratios, strict=False)
    ]
    return {"nodes": [{"id": n, "candidates": c} for n, c in hosts.items()], "links": links, **more}


async def test_every_virtual_link_keeps_its_guarantee_through_every_cut_and_a_restart(tmp_path):
    async with running_daemon(tmp_path, network="nsfnet") as daemon:
        client = daemon.client
        await client.CreateVon(id="switched", spec=triangle(140, 1, 0.6, 0))
        await client.CreateVon(id="own", spec=triangle(100, 1, 1, separate_transponders=True))
        await client.CreateVon(id="shared", spec=triangle(30, 0.5, 0.6, 1, scheme="SCHEME_SHARED"))
        await client.CreateVon(id="split", spec=triangle(60, 0.5, 0.6, scheme="SCHEME_MULTIPATH"))
        await client.create("plain", ("1", "8"), 20, 0.6)
    async with running_daemon(tmp_path) as daemon:
        client, plant = daemon.client, daemon.plant
        audit(snapshot := await client.export())
        assert [von.state for von in snapshot.vons] == [service_pb2.STATE_ACTIVE] * 4
        assert any(each.shares_transponders_with for each in snapshot.lightpaths)
        owed = {c.id: 1000 * c.spec.gbps * c.spec.protection.ratio for c in snapshot.connections}

        async def short():
            return [name for name, mbps in (await plant.delivered()).items() if mbps < owed[name]]

        await client.ControlRestoration(action="RESTORATION_ACTION_FREEZE")
        for link in snapshot.network.links:
            await plant.CutLinks(links=[link.id])
            await eventually(short, [])
            await plant.RepairLinks(links=[link.id])


async def test_a_von_is_rehearsed_changed_restored_and_deleted_as_a_whole(tmp_path):
    async with running_daemon(tmp_path, network="nsfnet") as daemon:
        client, plant = daemon.client, daemon.plant
        dry = await client.CreateVon(id="v", spec=triangle(100, 0, 1), validate_only=True)
        code, _, message = await failure(client.CreateVon(id="v", spec=triangle(30_000, 1)))
        assert (code, "virtual link a-b" in message) == ("RESOURCE_EXHAUSTED", True)
        assert await plant.entries() == {}

        made = await client.CreateVon(id="v", spec=triangle(100, 0, 1))
        assert (made.von.hosts, made.added_cost) == (dry.von.hosts, dry.added_cost)
        assert (await client.CreateVon(id="v", spec=triangle(100, 0, 1))).von == made.von
        assert (await failure(client.CreateVon(id="v", spec=triangle(1, 0))))[0] == "ALREADY_EXISTS"
        assert (await failure(client.DeleteConnection(id="v.1")))[0] == "FAILED_PRECONDITION"

        changed = await client.UpdateVon(id="v", spec=triangle(150, 0, 1, 0.5))
        assert changed.von.hosts == made.von.hosts
        link = (await client.GetConnection(id="v.1")).lightpaths[0].segments[0].links[0]
        await plant.CutLinks(links=[link])
        await client.settle(down=[link])
        assert await plant.delivered() == {f"v.{n}": 150_000 for n in (1, 2, 3)}
        assert [von.id for von in (await client.ListVons()).vons] == ["v"]
        await client.DeleteVon(id="v")
        assert await plant.entries() == {}
