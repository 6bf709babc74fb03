"""Faults in the plant, and an operator's controls."""

import asyncio
import signal

from controller.daemon.damping import Damper
from controller.model.topology import Risk
from tests.support.daemon import failure, running_daemon, scrape
from tests.support.networks import network
from tests.support.outside import audit
from tests.support.plant import eventually

THETA = network("AX XB AY:150 YB AZ:200 ZB")
AT_ONCE = ("--wait-to-restore", "0s")


async def connections(client, name):
    """The roles of the legs that are on the devices, each with the node that it passes."""
    reply = await client.GetConnection(id=name)
    via = {each.id: each.segments[0].nodes[1] for each in reply.lightpaths}
    names = {1: "working", 2: "dedicated", 3: "shared", 4: "restoration"}
    legs = [leg for leg in reply.connection.legs if names[leg.role] != "shared" or leg.active]
    return [(names[leg.role], via[leg.lightpaths[0]]) for leg in legs]


def test_each_flap_doubles_the_wait_until_the_link_has_stayed_up():
    damper, link = Damper(10), Risk("link", "AB")
    waits = []
    for now in (0, 5, 10, 15, 20, 25, 1000):
        damper.observe([link], now)
        damper.observe([], now + 1)
        waits.append(damper.waiting(now + 1)[link])
    assert waits == [10, 20, 40, 80, 160, 160, 10]
    assert damper.waiting(1011) == {}


async def test_a_second_and_a_third_failure_get_a_new_plan_and_a_true_status(tmp_path):
    async with running_daemon(tmp_path, *AT_ONCE, network=THETA) as daemon:
        client, plant, down = daemon.client, daemon.plant, []
        await client.create("c", "AB", 100, 0.6, "SHARED")
        for link, expected in [
            ("XB", ("ACTIVE", 100)),
            ("YB", ("AT_RISK", 100)),
            ("ZB", ("DOWN", 0)),
        ]:
            await plant.CutLinks(links=[link])
            await client.settle(down := [*down, link])
            assert await client.state("c") == expected
            assert await plant.delivered() == {"c": expected[1] * 1000}
        await plant.RepairLinks(links=down)
        await client.settle(down=[])
        assert await connections(client, "c") == [("working", "X")]


async def test_a_failed_node_and_a_failed_transponder_are_restored_around(tmp_path):
    async with running_daemon(tmp_path, *AT_ONCE, network=THETA) as daemon:
        client, plant = daemon.client, daemon.plant
        await client.create("c", "AB", 100)
        await plant.SetDeviceFault(node="X", failed=True)
        await eventually(lambda: connections(client, "c"), [("working", "X"), ("restoration", "Y")])
        await plant.SetDeviceFault(node="X", failed=False)
        await eventually(lambda: connections(client, "c"), [("working", "X")])
        await client.settle(down=[])  # the transponder is tuned back to lp1 by now
        await plant.SetTransponderFault(node="A", transponder="lp1", failed=True)
        await eventually(lambda: connections(client, "c"), [("working", "X"), ("restoration", "X")])
        await eventually(plant.delivered, {"c": 100_000})


async def test_restoration_goes_around_a_device_that_refuses_it(tmp_path):
    async with running_daemon(tmp_path, network=THETA) as daemon:
        await daemon.client.create("c", "AB", 100)
        await daemon.plant.SetDeviceFault(node="Y", refusing=True)
        await daemon.plant.CutLinks(links=["XB"])
        await eventually(daemon.plant.delivered, {"c": 100_000})
        assert await connections(daemon.client, "c") == [("working", "X"), ("restoration", "Z")]


async def test_a_change_that_a_device_refuses_is_rolled_back_everywhere(tmp_path):
    async with running_daemon(tmp_path, network=THETA) as daemon:
        client, plant = daemon.client, daemon.plant
        await client.create("old", "AB", 60)
        before, entries = await client.export(), await plant.entries()
        await plant.SetDeviceFault(node="Y", refusing=True)
        # At once, so that one of them rides the lightpath that the other is lighting.
        for call in (client.create("new", "AB", 40, 1), client.UpdateConnection(id="old", ratio=1)):
            code, info, message = await failure(call)
            assert (code, info.reason, "device Y refused" in message) == (
                "UNAVAILABLE",
                "DEVICE",
                True,
            )
        await client.settle()
        after = await client.export()
        assert (after.connections, after.lightpaths) == (before.connections, before.lightpaths)
        assert await plant.entries() == entries


async def test_a_rebooted_device_shows_in_the_status_and_is_mended(tmp_path):
    async with running_daemon(tmp_path, network=THETA) as daemon:
        client, plant = daemon.client, daemon.plant
        await client.create("c", "AB", 100)
        await plant.SetDeviceFault(node="A", refusing=True)
        await plant.RebootDevice(node="A")
        await eventually(lambda: client.state("c"), ("DOWN", 0))
        await plant.SetDeviceFault(node="A", refusing=False)
        await eventually(plant.delivered, {"c": 100_000})
        await client.settle()
        assert dict((await client.GetStatus()).connections) == {"STATE_ACTIVE": 1}


async def test_backups_that_wait_to_revert_give_way_to_a_guarantee(tmp_path):
    async with running_daemon(tmp_path, "--wait-to-restore", "1h", network=THETA) as daemon:
        client, plant = daemon.client, daemon.plant
        for via, other in ("XY", "YX"):
            limits = {"route": ["A", via, "B"], "exclude_nodes": [other]}
            await client.create(via, "AB", 100, 1, "SHARED", constraints=limits)
        assert audit(await client.export())["lightpaths"] == 3
        await client.ControlRestoration(action="RESTORATION_ACTION_FREEZE")
        for via in "XY":
            await plant.CutLinks(links=[f"{via}B"])
            await eventually(
                lambda v=via: connections(client, v), [("working", via), ("shared", "Z")]
            )
            await eventually(plant.delivered, {"X": 100_000, "Y": 100_000})
            await plant.RepairLinks(links=[f"{via}B"])


async def test_hold_off_rides_out_a_short_cut(tmp_path):
    async with running_daemon(tmp_path, "--hold-off", "1h", network=THETA) as daemon:
        await daemon.client.create("c", "AB", 100)
        await daemon.plant.CutLinks(links=["XB"])
        await eventually(lambda: daemon.client.state("c"), ("DOWN", 0))
        await daemon.plant.RepairLinks(links=["XB"])
        await eventually(lambda: daemon.client.state("c"), ("ACTIVE", 100))
        assert await connections(daemon.client, "c") == [("working", "X")]


async def test_an_operator_can_force_revert_and_keep(tmp_path):
    async with running_daemon(tmp_path, "--wait-to-restore", "1h", network=THETA) as daemon:
        client, plant = daemon.client, daemon.plant

        def control(action, name=""):
            return client.ControlRestoration(action=f"RESTORATION_ACTION_{action}", connection=name)

        await control("FREEZE")
        for name in ("back", "stay"):
            await client.create(name, "AB", 50)
        await plant.CutLinks(links=["XB"])
        await client.settle(down=["XB"])
        await control("FORCE", "back")
        assert await plant.delivered() == {"back": 50_000, "stay": 0}
        assert (await failure(control("REVERT", "back")))[0] == "FAILED_PRECONDITION"
        await control("FORCE", "stay")
        await control("KEEP", "stay")
        await plant.RepairLinks(links=["XB"])
        await eventually(lambda: _down(client), [])
        await control("REVERT", "back")
        assert await connections(client, "back") == [("working", "X")]
        assert await connections(client, "stay") == [("working", "Y")]


async def _down(client):
    return list((await client.GetStatus()).down_links)


async def test_a_drained_link_can_be_cut_without_loss_even_with_the_controller_dead(tmp_path):
    spur = network("AX XB AY:150 YB BS")
    async with running_daemon(tmp_path, *AT_ONCE, network=spur) as daemon:
        client, plant = daemon.client, daemon.plant
        await client.create("plain", "AB", 30)
        await client.create("shared", "AS", 30)
        await client.UpdateConnection(id="plain", ratio=0.5, scheme="SCHEME_SHARED")
        assert list((await client.DrainLink(link="BS")).stranded) == ["shared"]
        await client.DrainLink(link="BS", undrain=True)
        assert not (await client.DrainLink(link="XB")).stranded
        assert (await client.create("new", "AB", 1)).lightpaths[0].segments[0].nodes[1] == "Y"
        daemon.process.send_signal(signal.SIGSTOP)
        await plant.CutLinks(links=["XB"])
        assert await plant.delivered() == {"plain": 30_000, "shared": 30_000, "new": 1000}
        await plant.RepairLinks(links=["XB"])
        daemon.process.send_signal(signal.SIGCONT)
        await client.DrainLink(link="XB", undrain=True)
        await client.settle(down=[])
        assert await connections(client, "plain") == [("working", "X")]


async def test_what_if_foretells_the_losses(tmp_path):
    async with running_daemon(tmp_path, network=THETA) as daemon:
        client = daemon.client
        await client.create("c", "AB", 100, 0.6, "SHARED")
        (loss,) = (await client.WhatIf(failure={"nodes": ["X"]})).losses
        assert (loss.owed_gbps, loss.protected_gbps, loss.restored_gbps) == (60, 60, 100)
        worst = await client.FindWorstFailures(count=1)
        assert [
            (each.lost_gbps, each.guarantees_broken) for each in (*worst.singles, *worst.doubles)
        ] == [(40, 0), (100, 1)]


async def test_a_slow_device_holds_up_only_the_changes_that_pass_it(tmp_path):
    async with running_daemon(tmp_path, network=THETA) as daemon:
        client = daemon.client
        await daemon.plant.SetDeviceFault(node="Y", delay_ms=3000)
        slow = asyncio.ensure_future(client.create("slow", "AY", 10))
        await eventually(lambda: listed(client), ["slow"])
        await client.create("quick", "AX", 10)
        assert await client.state("slow") == ("PROVISIONING", 0)
        await slow
        assert await daemon.plant.delivered() == {"slow": 10_000, "quick": 10_000}


async def test_changes_that_wait_together_share_their_sets(tmp_path):
    async with running_daemon(tmp_path, network=THETA) as daemon:
        before = (await daemon.plant.sets())["A"]
        await daemon.plant.SetDeviceFault(node="A", delay_ms=50)
        await asyncio.gather(*(daemon.client.create(f"c{n}", "AB", 1) for n in range(60)))
        assert len(await daemon.plant.delivered()) == 60
        assert (await daemon.plant.sets())["A"] - before < 30
        assert scrape(daemon)["wavekeeper_journal_writes_total"] < 30


async def listed(client):
    return [each.id for each in (await client.ListConnections()).connections]


async def test_restoration_leaves_preemptible_bandwidth_that_carries_traffic(tmp_path):
    async with running_daemon(tmp_path, network=THETA) as daemon:
        client = daemon.client
        await client.create("plain", "AB", 50)
        await client.create("backed-up", "AB", 100, 0.3, "DEDICATED")
        await daemon.plant.CutLinks(links=["XB"])
        await client.settle(down=["XB"])
        assert await daemon.plant.delivered() == {"plain": 50_000, "backed-up": 100_000}
