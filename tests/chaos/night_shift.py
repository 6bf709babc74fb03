"""An operator's actions and faults in random order, with the plant watched all the while.

Each move starts from calm and checks the promises that bear on it, with the means of `judge.py`.
"""

import asyncio
import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import grpc

from controller.model.network import LinkQuality, Node, Transceiver
from tests.chaos.judge import Broken, Judge, mbps, services_in
from tests.support.daemon import WAVEKEEPER, scrape
from tests.support.networks import HUNDRED, TEN, network
from tests.support.plant import eventually
from wavekeeper.v1 import service_pb2

SCHEMES = ["UNSPECIFIED", "DEDICATED", "SHARED", "MULTIPATH"]
SIZES = [5, 10, 40, 70, 100]


def tight_network(rng):
    """A triangle with one or two more ways round, and little spectrum or equipment to spare."""
    links = rng.choice(["AB AC CB AD:200 DB", "AB AC CB AD:200 DB CD", "AB AC CB CD DB:300"])
    nodes = [Node(name, transponders=rng.choice([3, 5, None])) for name in "ABCD"]
    return network(links, (TEN, HUNDRED), rng.choice([2, 3, 4]), nodes)


def with_signal_quality(tight):
    """100G has 0.2 dB beyond the system margin on AB, and 1.6 dB round two other links."""
    links = tuple(
        replace(link, quality=(LinkQuality(*[25 if link.id == "AB" else 29.5] * 2),))
        for link in tight.links
    )
    modes = tuple(
        replace(mode, reach_km=math.inf, transceiver=Transceiver(32, required_db))
        for mode, required_db in zip(tight.modes, (14, 22.46), strict=True)
    )
    return replace(tight, links=links, modes=modes, system_margin_db=2)


class NightShift(Judge):
    def __init__(self, plant, rng, network):
        super().__init__(plant)
        self.rng = rng
        self.nodes, self.links = [x.id for x in network.nodes], [x.id for x in network.links]
        self.grown = False
        self.plans = []  # exports from undisturbed moments, to apply again

    # Services

    def some_connection(self):
        return self.rng.choice(sorted(self.told) or ["none"])

    def new_name(self, prefix):
        self.counts["names"] += 1
        return f"{prefix}{self.counts['names']}"

    async def create(self):
        rng, name = self.rng, self.new_name("c")
        ends = "AB" if rng.random() < 0.6 else rng.sample(self.nodes, 2)
        gbps, ratio, scheme = rng.choice(SIZES), rng.choice([0, 0, 0.5, 1]), rng.choice(SCHEMES)
        async with self.hitless():
            if await self.ask(self.client.create(name, ends, gbps, ratio, scheme)):
                self.told[name] = gbps
                arrives = (await self.plant.delivered()).get(name)
                self.need(arrives == mbps(gbps), "acknowledged means lit", arrives)

    async def create_without_waiting(self):
        name, gbps = self.new_name("c"), self.rng.choice(SIZES)
        spec = {"source": "A", "destination": "B", "gbps": gbps}
        async with self.hitless():
            if await self.ask(self.client.CreateConnection(id=name, spec=spec, no_wait=True)):
                self.told[name] = gbps

    async def resize(self):
        rng, name = self.rng, self.some_connection()
        fields = {"id": name, "gbps": rng.choice(SIZES)}
        if rng.random() < 0.4:
            fields |= {"ratio": rng.choice([0, 0.5, 1]), "scheme": f"SCHEME_{rng.choice(SCHEMES)}"}
        rehearsal = await self.ask(self.client.UpdateConnection(**fields, validate_only=True))
        async with self.hitless() as excused:
            if reply := await self.ask(self.client.UpdateConnection(**fields)):
                self.told[name] = fields["gbps"]
                excused.update(reply.interrupted)
                foretold = rehearsal and rehearsal.interrupted == reply.interrupted
                self.need(foretold, "a dry run foretells a hit")

    async def delete(self):
        async with self.hitless():
            if await self.ask(self.client.DeleteConnection(id=(name := self.some_connection()))):
                del self.told[name]

    async def change_von(self):
        rng, client = self.rng, self.client
        sizes = rng.choices([5, 10, 40], k=rng.choice([1, 2]))
        protection = {"ratio": rng.choice([0, 1])}
        spec = {
            "nodes": [{"id": name.lower(), "candidates": [name]} for name in "ABC"],
            "links": [
                {"a": "a", "b": b, "gbps": gbps, "protection": protection}
                for b, gbps in zip("bc", sizes, strict=False)
            ],
        }
        async with self.hitless() as excused:
            if self.told_vons and rng.random() < 0.3:
                await self.ask(client.DeleteVon(id="v"))
                self.told_vons = {}
            elif reply := await self.ask(
                (client.UpdateVon if self.told_vons else client.CreateVon)(id="v", spec=spec)
            ):
                self.told_vons = {"v": sizes}
                excused.update(getattr(reply, "interrupted", ()))

    def earlier_plan(self):
        """The connections as they were at some calm moment."""
        plan = self.rng.choice(self.plans or [service_pb2.Snapshot()])
        kept = [each for each in plan.connections if not each.von]
        used = {name for each in kept for leg in each.legs for name in leg.lightpaths}
        return service_pb2.Snapshot(
            connections=kept, lightpaths=[each for each in plan.lightpaths if each.id in used]
        )

    async def apply(self):
        plan, prune = self.earlier_plan(), self.rng.random() < 0.5
        async with self.hitless() as excused:
            if reply := await self.ask(self.client.ApplySnapshot(part=plan, prune=prune)):
                self.applied(plan, prune)
                excused.update(reply.interrupted)

    def applied(self, plan, prune):
        if prune:
            self.told, self.told_vons = {}, {}
        self.told |= {each.id: each.spec.gbps for each in plan.connections}

    async def optimize(self):
        objective = self.rng.choice(["cost", "spectrum"])
        flags = ("--apply", "--objective", objective, "--time-limit", "0.3")
        async with self.hitless():
            command = await asyncio.create_subprocess_exec(
                *WAVEKEEPER, "optimize", *flags, "--server", self.daemon.grpc,
                stdout=asyncio.subprocess.DEVNULL, stderr=asyncio.subprocess.PIPE,
            )  # fmt: skip
            _, complaint = await command.communicate()
            self.need(b"Traceback" not in complaint, "a refusal has a cause", complaint)

    async def fail_a_change_while_another_goes_ahead(self):
        """A device dawdles and then refuses. Meanwhile someone changes one of the same services."""
        rng, client, plan = self.rng, self.client, self.earlier_plan()
        name, gbps, node = self.some_connection(), rng.choice(SIZES), rng.choice("CD")

        async def succeeds(call):
            with suppress(grpc.aio.AioRpcError):
                return await call is not None
            return False

        await self.plant.SetDeviceFault(node=node, refusing=True, delay_ms=300)
        applying = asyncio.ensure_future(succeeds(client.ApplySnapshot(part=plan)))

        async def under_way():
            newest = (await client.ListEvents(page_size=1, changes_only=True)).events
            return applying.done() or any(x.revision > self.snapshot.revision for x in newest)

        await eventually(under_way)
        deleting = rng.random() < 0.5
        second = (
            client.DeleteConnection if deleting else partial(client.UpdateConnection, gbps=gbps)
        )
        changed = await succeeds(second(id=name))
        if await applying:  # it took effect first, even if it was answered last
            self.applied(plan, prune=False)
        if changed and deleting:
            del self.told[name]
        elif changed:
            self.told[name] = gbps
        await self.plant.SetDeviceFault(node=node, refusing=False, delay_ms=0)

        async def devices_are_back():
            return not (await client.GetStatus()).device_problems

        await eventually(devices_are_back)

    # The plant

    async def cut_a_link(self, among=None):
        link = self.rng.choice(sorted(set(among or self.links) - self.cut) or [None])
        if link is None or len(self.cut) == 2:
            await self.repair()
            return
        promised = {each.id: mbps(each.guaranteed_gbps) for each in self.snapshot.connections}
        foretold = (await self.client.WhatIf(failure={"links": [link]})).losses
        async with self.hitless("a cut spares those who are not on it") as excused:
            excused.update(each.connection for each in foretold)
            self.cut.add(link)
            await self.plant.CutLinks(links=[link])
        arrives = await self.plant.delivered()
        short = {
            name: arrives.get(name, 0) for name, x in promised.items() if arrives.get(name, 0) < x
        }
        self.need(not short, "what is guaranteed arrives", (short, promised))
        wrong = [x for x in foretold if arrives.get(x.connection, 0) != mbps(x.restored_gbps)]
        self.need(not wrong, "what what-if foretells arrives", (wrong, arrives))

    async def cut_a_working_route(self):
        await self.cut_a_link(["AB"])

    async def cut_while_lasers_tune(self):
        """A resize, a create and a drain are under way. Others' guarantees do not wait for them."""
        rng, client = self.rng, self.client
        if len(self.cut) == 2:
            return
        link, drained = rng.choice(sorted(set(self.links) - self.cut)), rng.choice(self.links)
        resized, created, gbps = self.some_connection(), self.new_name("c"), rng.choice(SIZES)
        self.drained.add(drained)
        under_way = asyncio.gather(
            self.ask(client.UpdateConnection(id=resized, gbps=gbps)),
            self.ask(client.create(created, "AB", gbps, rng.choice([0, 1]))),
            client.DrainLink(link=drained),
        )
        await asyncio.sleep(rng.uniform(0, 0.1))  # spreads the cut over the stages of the changes
        self.cut.add(link)
        await self.plant.CutLinks(links=[link])
        replies = await under_way
        self.told |= {name: gbps for name, x in zip((resized, created), replies, strict=False) if x}
        await client.settle(down=self.cut)
        if len(self.cut) == 1:
            arrives = await self.plant.delivered()
            short = [
                each.id
                for each in (await client.export()).connections
                if each.state != service_pb2.STATE_SCHEDULED  # a booking is owed nothing yet
                and arrives.get(each.id, 0) < mbps(each.spec.gbps * each.spec.protection.ratio)
            ]
            self.need(not short, "one cut breaks no guarantee", short)

    async def upset_a_device(self):
        """It reboots empty or is tampered with, and the controller puts it right."""
        before, node = await self.plant.delivered(), self.rng.choice(self.nodes)
        if self.rng.random() < 0.5:
            await self.plant.RebootDevice(node=node)
        else:
            await self.plant.TamperDevice(node=node, seed=self.rng.randrange(1000))

        async def is_mended():
            now, status = await self.plant.delivered(), await self.client.GetStatus()
            agreed = mbps(status.delivered_gbps) == sum(now.values())
            return agreed and all(now.get(name, 0) >= x for name, x in before.items())

        await eventually(is_mended)

    async def repair(self):
        if self.cut:
            async with self.hitless():
                self.cut.remove(link := self.rng.choice(sorted(self.cut)))
                await self.plant.RepairLinks(links=[link])

    async def add_loss(self, link, db):
        await self.plant.SetAddedLoss(link=link, db=db)
        self.aged = link if db else None
        gauge = "wavekeeper_link_added_loss_db", link
        await eventually(lambda: scrape(self.daemon).get(gauge, 0), db)

        async def status_agrees():
            said = {x.id: mbps(x.delivered_gbps) for x in (await self.client.export()).connections}
            return said == dict.fromkeys(said, 0) | await self.plant.delivered()

        await eventually(status_agrees)

    async def age_or_renew_a_link(self):
        """Within the system margin nothing may suffer. Far beyond it, it is like a cut."""
        if self.aged:
            async with self.hitless():
                await self.add_loss(self.aged, 0)
            return
        link = self.rng.choice(["AB", *self.links])
        async with self.hitless("loss within the system margin costs nothing"):
            await self.add_loss(link, 1.9)
        if self.rng.random() < 0.5:
            connections = (await self.client.export()).connections
            await self.add_loss(link, self.rng.choice([8, 25]))
            await self.client.settle(down=self.cut)
            arrives = await self.plant.delivered()
            short = [x for x in connections if arrives.get(x.id, 0) < mbps(x.guaranteed_gbps)]
            self.need(not short, "what is guaranteed arrives", (short, arrives))

    async def grow_or_shrink(self):
        link = {"id": "BD", "a": "B", "b": "D", "km": 900}
        async with self.hitless():
            if not self.grown:
                await self.plant.ExtendNetwork(links=[link])
                self.grown = bool(await self.ask(self.client.GrowNetwork(links=[link])))
            elif await self.ask(self.client.ShrinkNetwork(links=["BD"])):
                self.grown, self.plans = False, []

    # Maintenance

    async def drain(self):
        """Drain a link and, now and then, cut all that is drained, as the crews would."""
        link = self.rng.choice(self.links)
        async with self.hitless("a drain lowers nothing"):
            self.drained.add(link)
            stranded = (await self.client.DrainLink(link=link)).stranded
        to_cut = sorted(self.drained - self.cut)
        if to_cut and self.rng.random() < 0.5:
            async with self.hitless("safe to cut means safe") as excused:
                excused.update(stranded)
                self.cut.update(to_cut)
                await self.plant.CutLinks(links=to_cut)
            async with self.hitless():
                self.cut.difference_update(to_cut)
                await self.plant.RepairLinks(links=to_cut)

    async def undrain(self):
        if self.drained:
            async with self.hitless():
                self.drained.remove(link := self.rng.choice(sorted(self.drained)))
                await self.client.DrainLink(link=link, undrain=True)

    async def freeze_or_thaw(self):
        self.frozen = not self.frozen and self.rng.random() < 0.6
        async with self.hitless():
            await self.control("FREEZE" if self.frozen else "THAW")

    async def force_keep_or_revert(self):
        name = self.rng.choice([each.id for each in self.snapshot.connections] or ["none"])
        async with self.hitless() as excused:
            if reply := await self.ask(
                self.control(self.rng.choice(["FORCE", "KEEP", "REVERT"]), name)
            ):
                excused.update(reply.interrupted)

    def control(self, action, name=""):
        return self.client.ControlRestoration(
            action=f"RESTORATION_ACTION_{action}", connection=name
        )

    async def start_afresh(self):
        """After a broken promise, take the controller's word for what there is."""
        for node in self.nodes:
            await self.plant.SetDeviceFault(node=node, refusing=False, delay_ms=0)
        await self.client.settle(down=self.cut)
        self.snapshot = await self.client.export()
        self.told, self.told_vons = services_in(self.snapshot)

    async def make(self, move):
        self.move = move
        self.counts["moves"] += 1
        try:
            await getattr(self, move)()
            await self.check_calm()
        except Broken as broken:
            broken.add_note(await self.story())
            raise
        if self.undisturbed:
            self.plans.append(self.snapshot)


# Each as often as it is to be drawn.
MOVES = [
    *["create", "resize", "cut_a_link", "repair", "drain", "undrain"] * 2,
    *["cut_a_working_route", "repair", "force_keep_or_revert"],
    "create_without_waiting",
    "delete",
    "change_von",
    "apply",
    "optimize",
    "cut_while_lasers_tune",
    "upset_a_device",
    "fail_a_change_while_another_goes_ahead",
    "grow_or_shrink",
    "freeze_or_thaw",
    "force_keep_or_revert",
]
