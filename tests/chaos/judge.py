"""What callers have been told and what has been done to the plant, and the checks of both.

It uses only what a client sees: the API, and what the simulator measures.
"""

from collections import Counter
from contextlib import asynccontextmanager

import grpc
from google.protobuf.text_format import MessageToString

from tests.support.meter import lowest_delivery
from tests.support.outside import audit, verify
from wavekeeper.v1 import event_pb2, service_pb2

_EXPECTED_REFUSALS = ("RESOURCE_EXHAUSTED", "FAILED_PRECONDITION", "NOT_FOUND", "ABORTED")


class Broken(AssertionError):
    """A promise that did not hold, and the move in which it did not."""


def mbps(gbps):
    return round(1000 * gbps)


def services_in(snapshot):
    """Gb/s by connection, and by VON."""
    own = {each.id: each.spec.gbps for each in snapshot.connections if not each.von}
    return own, {each.id: [link.gbps for link in each.spec.links] for each in snapshot.vons}


class Judge:
    def __init__(self, plant):
        self.plant = plant
        self.daemon = self.client = None
        self.snapshot = None  # the export at the last calm moment
        self.cut, self.drained, self.frozen = set(), set(), False
        self.aged = None  # the link with added loss
        # What callers have been told: Gb/s by connection, and by VON.
        self.told, self.told_vons = {}, {}
        self.counts, self.move = Counter(), ""

    @property
    def undisturbed(self):
        return not (self.cut or self.drained or self.frozen or self.aged)

    def need(self, holds, promise, details=""):
        self.counts["checks"] += 1
        if not holds:
            raise Broken(f"{self.move}: {promise}", details)

    async def ask(self, call):
        """The reply, or None if the request was refused."""
        try:
            reply = await call
        except grpc.aio.AioRpcError as error:
            self.need(error.code().name in _EXPECTED_REFUSALS, "a refusal has a cause", error)
            self.counts["refused"] += 1
            return None
        self.counts["acknowledged"] += 1
        return reply

    @asynccontextmanager
    async def hitless(self, promise="no hit that was not announced"):
        """Yields a set, for the connections that are allowed to suffer."""
        excused, revision = set(), (await self.client.GetStatus()).revision
        before = await self.plant.delivered()
        async with lowest_delivery(self.plant) as lowest:
            yield excused
            await self.client.settle(down=self.cut)
        for event in (await self.client.ListEvents(page_size=300)).events:
            recovery = event.kind == event_pb2.EVENT_KIND_RECOVERY
            if recovery and event.revision > revision and event.message.startswith("interrupted"):
                excused.add(event.subject)
        asked = {each.id: mbps(each.spec.gbps) for each in (await self.client.export()).connections}
        hit = {
            name: (before[name], lowest[name])
            for name in before.keys() & asked.keys() - excused
            if lowest[name] < min(before[name], asked[name])
        }
        self.need(not hit, promise, hit)

    async def check_calm(self):
        await self.client.settle(down=self.cut)
        self.snapshot = snapshot = await self.client.export()
        own, vons = services_in(snapshot)
        stands = (own, vons) == (self.told, self.told_vons)
        self.need(stands, "what was acknowledged stands, and nothing else", (own, self.told, vons))
        said = {each.id: mbps(each.delivered_gbps) for each in snapshot.connections}
        measured = dict.fromkeys(said, 0) | await self.plant.delivered()
        self.need(said == measured, "status tells what arrives", (said, measured))
        if self.undisturbed:
            states = {each.state for each in snapshot.connections}
            whole = states <= {service_pb2.STATE_ACTIVE, service_pb2.STATE_SCHEDULED}
            self.need(whole, "all is whole after the repair", snapshot)

    def check_export(self):
        modes = {each.id: each.mode for each in self.snapshot.lightpaths}
        # The audit allows another mode on the same transponders only while the cut lasts.
        slower = any(
            x.mode != modes.get(x.shares_transponders_with, x.mode)
            for x in self.snapshot.lightpaths
        )
        (verify if slower else audit)(self.snapshot)
        for each in self.snapshot.connections:
            explained = bool(each.cause.code) == (each.state != service_pb2.STATE_ACTIVE)
            self.need(explained, "what is not whole has a cause", each)

    async def story(self):
        """The latest events, and the legs before the move that went wrong."""
        events = (await self.client.ListEvents(page_size=25)).events
        lines = [f"{each.revision} {each.subject}: {each.message}" for each in reversed(events)]
        parts = [*self.snapshot.lightpaths, *self.snapshot.connections]
        return "\n".join([*lines, *(MessageToString(each, as_one_line=True) for each in parts)])
