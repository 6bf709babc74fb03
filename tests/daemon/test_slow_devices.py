"""Lasers that take time, devices that hang, and operators who act meanwhile."""

import asyncio

from controller.model.network import Node
from tests.support.daemon import failure, running_daemon
from tests.support.meter import lowest_delivery
from tests.support.networks import HUNDRED, TEN, network
from tests.support.outside import audit
from tests.support.plant import eventually
from wavekeeper.v1 import event_pb2, service_pb2

THREE_WAYS = network("AB AC CB AD:200 DB")
AT_ONCE = ("--wait-to-restore", "0s")
FOR_EVER_MS = 50_000


async def cause(client, name):
    found = (await client.GetConnection(id=name)).connection.cause
    return found.code, found.message


async def ids(client):
    return {each.id: each.spec.gbps for each in (await client.ListConnections()).connections}


async def events(client, kind):
    found = (await client.ListEvents(page_size=1000)).events
    return [each.subject for each in found if each.kind == event_pb2.EventKind.Value(kind)]


def control(client, action, name="", **more):
    return client.ControlRestoration(action=f"RESTORATION_ACTION_{action}", connection=name, **more)


async def test_a_drain_during_a_cut_is_hitless_and_says_whom_a_cut_would_hurt(tmp_path):
    async with running_daemon(tmp_path, *AT_ONCE, network=THREE_WAYS) as daemon:
        client, plant = daemon.client, daemon.plant
        await client.create("c", "AB", 100)
        await plant.CutLinks(links=["AB"])
        await client.settle(down=["AB"])
        await plant.SetDelays(tuning_ms=300)
        async with lowest_delivery(plant) as lowest:
            assert not (await client.DrainLink(link="AC")).stranded
            await plant.CutLinks(links=["AC"])
            await client.settle(down=["AB", "AC"])
            assert (await client.DrainLink(link="DB")).stranded == ["c"]
            await plant.RepairLinks(links=["AB", "AC"])
            await client.settle(down=[])
        assert lowest == {"c": 100_000}


async def test_one_transponder_at_each_end_is_enough_and_a_shortfall_has_its_cause(tmp_path):
    scarce = network("AB AC CB", nodes=[Node(name, transponders=1) for name in "AB"])
    async with running_daemon(tmp_path, *AT_ONCE, network=scarce) as daemon:
        client, plant = daemon.client, daemon.plant
        await client.create("c", "AB", 100)
        await control(client, "FREEZE")
        await plant.CutLinks(links=["AB"])
        await client.settle(down=["AB"])
        assert await cause(client, "c") == ("FROZEN", "link AB is down, and restoration is frozen")
        assert (await control(client, "FORCE", "c")).connection.delivered_gbps == 100
        assert await plant.delivered() == {"c": 100_000}
        snapshot = await client.export()
        assert audit(snapshot)["cost"] == 4
        assert [each.shares_transponders_with for each in snapshot.lightpaths] == ["", "lp1"]

        await plant.RepairLinks(links=["AB"])
        await client.settle(down=[])
        _, info, _ = await failure(control(client, "REVERT", "c", hitless=True))
        assert info.reason == "NOT_HITLESS"
        assert (await control(client, "REVERT", "c")).interrupted == ["c"]
        assert await plant.delivered() == {"c": 100_000}

        await plant.CutLinks(links=["AB", "AC"])
        await client.settle(down=["AB", "AC"])
        found = (await control(client, "FORCE", "c")).connection
        assert (found.state, found.cause.code) == (service_pb2.STATE_DOWN, "NO_ROUTE")


async def test_a_resize_that_cannot_bridge_says_so_and_can_be_forbidden(tmp_path):
    async with running_daemon(tmp_path, network=network("AB", (TEN, HUNDRED), slots=1)) as daemon:
        client = daemon.client
        await client.create("c", "AB", 10)
        assert not (await client.UpdateConnection(id="c", gbps=5, hitless=True)).interrupted
        rehearsal = await client.UpdateConnection(id="c", gbps=100, validate_only=True)
        assert rehearsal.interrupted == ["c"]
        code, info, _ = await failure(client.UpdateConnection(id="c", gbps=100, hitless=True))
        assert (code, info.reason) == ("RESOURCE_EXHAUSTED", "NOT_HITLESS")
        assert await daemon.plant.delivered() == {"c": 5_000}
        assert (await client.UpdateConnection(id="c", gbps=100)).interrupted == ["c"]
        assert await daemon.plant.delivered() == {"c": 100_000}


async def test_undoing_a_failed_apply_undoes_nothing_that_was_acknowledged_meanwhile(tmp_path):
    async with running_daemon(tmp_path, network=THREE_WAYS) as daemon:
        client, plant = daemon.client, daemon.plant
        names = ("deleted", "resized", "untouched")
        for name in names:
            await client.create(name, "AB", 20, constraints={"route": list("ADB")})
        plan = await client.export()
        for name in names:
            await client.DeleteConnection(id=name)
        for name in names:
            await client.create(name, "AB", 10)
        await client.settle()
        await plant.SetDeviceFault(node="D", refusing=True, delay_ms=1000)
        async with lowest_delivery(plant) as lowest:
            applying = asyncio.ensure_future(failure(client.ApplySnapshot(part=plan)))
            await eventually(lambda: ids(client), dict.fromkeys(names, 20))
            await asyncio.gather(
                client.DeleteConnection(id="deleted"),
                client.UpdateConnection(id="resized", gbps=30),
            )
            assert (await applying)[0] == "UNAVAILABLE"
        assert await ids(client) == {"resized": 30, "untouched": 10}
        assert await plant.delivered() == {"resized": 30_000, "untouched": 10_000}
        assert (lowest["resized"], lowest["untouched"]) == (10_000, 10_000)


async def test_a_failed_create_gives_back_what_it_preempted(tmp_path):
    async with running_daemon(tmp_path, network=network("AB AC CB BS", slots=1)) as daemon:
        client = daemon.client
        await client.create("neighbour", "AB", 100, 0.3, "DEDICATED")
        before = await client.export()
        spec = {"source": "A", "destination": "S", "gbps": 50}
        spec["constraints"] = {"exclude_links": ["AB"]}
        rehearsal = await client.CreateConnection(spec=spec, validate_only=True)
        assert (
            before.connections[0].legs[1].lightpaths[0] in rehearsal.connection.legs[0].lightpaths
        )
        await daemon.plant.SetDeviceFault(node="S", refusing=True)
        await failure(client.CreateConnection(spec=spec))
        assert (await client.export()).connections == before.connections


async def test_nothing_waits_for_another_s_light(tmp_path):
    async with running_daemon(tmp_path, network=network("AB AC CB AS BT")) as daemon:
        client, plant = daemon.client, daemon.plant
        await client.create("shared", "AB", 50, 1, "SHARED")
        await plant.SetDelays(tuning_ms=FOR_EVER_MS)
        await plant.SetDeviceFault(node="T", delay_ms=FOR_EVER_MS)
        tuning = asyncio.ensure_future(failure(client.create("tuning", "AS", 10)))
        growing = client.GrowNetwork(links=[{"id": "ST", "a": "S", "b": "T", "km": 10}])
        await eventually(lambda: ids(client), {"shared": 50, "tuning": 10})
        await asyncio.wait_for(growing, 20)
        await plant.CutLinks(links=["AB"])
        await eventually(plant.delivered, {"shared": 50_000, "tuning": 0}, seconds=20)
        assert await client.state("tuning") == ("PROVISIONING", 0)
        assert "no signal" in (await cause(client, "tuning"))[1]
        await client.DeleteConnection(id="tuning")
        assert (await tuning)[0] == "ABORTED"


async def test_a_caller_that_does_not_wait_hears_how_its_change_ends(tmp_path):
    async with running_daemon(tmp_path, "--light-timeout", "2s", network=THREE_WAYS) as daemon:
        client, plant = daemon.client, daemon.plant

        def create(name, ends, **more):
            spec = {"source": ends[0], "destination": ends[1], "gbps": 100}
            return client.CreateConnection(id=name, spec=spec, **more)

        await plant.SetDelays(tuning_ms=500)
        reply = await create("lit", "AB", no_wait=True)
        assert reply.connection.state == service_pb2.STATE_PROVISIONING
        assert (await create("lit", "AB")).connection.state == service_pb2.STATE_ACTIVE
        assert await plant.delivered() == {"lit": 100_000}
        await eventually(lambda: events(client, "EVENT_KIND_CHANGE_LIT"), ["lit"])

        await plant.SetDelays(tuning_ms=FOR_EVER_MS)
        await create("stays", "AC", no_wait=True)
        code, _, message = await failure(create("undone", "AD"))
        assert (code, "reports no signal" in message) == ("UNAVAILABLE", True)
        await eventually(lambda: events(client, "EVENT_KIND_CHANGE_FAILED"), ["stays"])
        assert await ids(client) == {"lit": 100, "stays": 100}
        assert await client.state("stays") == ("DOWN", 0)
        assert (await cause(client, "stays"))[0] == "DEVICE"


async def test_what_nothing_uses_can_be_removed_and_stays_removed(tmp_path):
    async def links(client):
        return [link.id for link in (await client.GetNetwork()).network.links]

    async with running_daemon(tmp_path, network=THREE_WAYS) as daemon:
        client = daemon.client
        await client.create("c", "DB", 100)
        code, _, message = await failure(client.ShrinkNetwork(nodes=["D"]))
        assert (code, "connection 'c'" in message) == ("FAILED_PRECONDITION", True)
        assert (await failure(client.ShrinkNetwork(links=["XY"])))[0] == "INVALID_ARGUMENT"
        async with lowest_delivery(daemon.plant) as lowest:
            for _ in range(2):
                await client.ShrinkNetwork(nodes=["C"], links=["AB"])
            await client.GrowNetwork(links=[{"id": "AB", "a": "A", "b": "B", "km": 7}])
            await client.create("new", "AB", 100)
        assert lowest == {"c": 100_000}
        assert await links(client) == ["AD", "DB", "AB"]
    async with running_daemon(tmp_path, network=THREE_WAYS) as daemon:
        assert await links(daemon.client) == ["AD", "DB", "AB"]
        assert (await daemon.client.GetNetwork()).network.links[-1].km == 7
