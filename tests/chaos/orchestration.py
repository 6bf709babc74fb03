"""The night shift's moves for tenants, labels, batches and schedules."""

import time

from tests.chaos.judge import mbps
from tests.chaos.night_shift import SCHEMES, SIZES, NightShift
from tests.support.daemon import Client
from tests.support.plant import eventually
from tests.support.schedules import TOMORROW, period
from wavekeeper.v1 import service_pb2

QUOTA_GBPS = 150
TOKENS = f"noc operator secret-noc\nacme tenant secret-acme gbps={QUOTA_GBPS}\n"
MOVES = [
    *["book", "start_a_booking", "batch"] * 2,
    "create_as_a_tenant",
    "end_a_service",
    "relabel",
    "drain_for_a_while",
]


class OrchestratedShift(NightShift):
    # Set if the daemon has tokens.
    tenant = None

    def sign_in(self):
        self.client.metadata = [("authorization", "Bearer secret-noc")]
        self.tenant = Client(self.daemon.channel, "secret-acme")

    @property
    def bookings(self):
        return [x for x in self.snapshot.connections if x.state == service_pb2.STATE_SCHEDULED]

    async def check_calm(self):
        await super().check_calm()
        if self.undisturbed:
            doubted = [each for each in self.bookings if each.cause.code != "SCHEDULED"]
            self.need(not doubted, "a booking is whole after the repair", doubted)
        if self.tenant:
            own = {f"acme/{x.id}": x.state for x in (await self.tenant.export()).connections}
            owned = {x.id: x.state for x in self.snapshot.connections if x.id.startswith("acme/")}
            self.need(own == owned, "a tenant sees its own, and nothing else", (own, owned))

    def some_spec(self, **more):
        rng = self.rng
        source, destination = "AB" if rng.random() < 0.6 else rng.sample(self.nodes, 2)
        protection = {"ratio": rng.choice([0, 0.5, 1]), "scheme": f"SCHEME_{rng.choice(SCHEMES)}"}
        ends = {"source": source, "destination": destination}
        return ends | {"gbps": rng.choice(SIZES[:3]), "protection": protection, **more}

    async def create_as_a_tenant(self):
        if not self.tenant:
            return
        name, spec = self.new_name("c"), self.some_spec(gbps=self.rng.choice(SIZES))
        async with self.hitless():
            if await self.ask(self.tenant.CreateConnection(id=name, spec=spec)):
                self.told[f"acme/{name}"] = spec["gbps"]
                owned = sum(gbps for x, gbps in self.told.items() if x.startswith("acme/"))
                self.need(owned <= QUOTA_GBPS, "a tenant stays within its quota", owned)

    async def book(self):
        name, spec = self.new_name("b"), self.some_spec(schedule=period(TOMORROW))
        entries = await self.plant.entries()
        async with self.hitless():
            if await self.ask(self.client.CreateConnection(id=name, spec=spec)):
                self.told[name] = spec["gbps"]
        self.need(await self.plant.entries() == entries, "a booking lights nothing")

    async def start_a_booking(self):
        if not self.bookings:
            await self.book()
            return
        booking = self.rng.choice(self.bookings)

        async def has_started():
            return (await self.client.state(booking.id))[0] not in ("SCHEDULED", "PROVISIONING")

        async with self.hitless():
            await self.client.UpdateConnection(id=booking.id, schedule=period(time.time() + 0.2))
            await eventually(has_started)
        if booking.cause.code == "SCHEDULED":
            state = await self.client.state(booking.id)
            self.need(state == ("ACTIVE", booking.spec.gbps), "a booking is a promise", state)

    async def end_a_service(self):
        name = self.some_connection()
        if name not in self.told or name in [each.id for each in self.bookings]:
            return

        async def is_there():
            return name in [each.id for each in (await self.client.export()).connections]

        async with self.hitless():
            await self.client.UpdateConnection(id=name, schedule=period(end=time.time() + 1))
            await eventually(is_there, False)
            del self.told[name]

    async def relabel(self):
        name, sets = self.some_connection(), await self.plant.sets()
        if await self.ask(
            self.client.UpdateConnection(id=name, labels={"move": self.new_name("")})
        ):
            self.need(await self.plant.sets() == sets, "a label touches no device")

    async def batch(self):
        rng, first, second = self.rng, self.new_name("c"), self.new_name("c")
        specs = {
            first: self.some_spec(),
            second: self.some_spec(constraints={"diverse_from": [first]}),
        }
        existing = rng.sample(sorted(self.told), min(2, len(self.told)))
        sizes, gone = {name: rng.choice(SIZES) for name in existing[:1]}, existing[1:]
        call = self.client.ApplyBatch
        async with self.hitless() as excused:
            if reply := await self.ask(
                call(
                    creates=[{"id": name, "spec": spec} for name, spec in specs.items()],
                    updates=[{"id": name, "gbps": gbps} for name, gbps in sizes.items()],
                    deletes=[{"id": name} for name in gone],
                )
            ):
                self.told = {name: gbps for name, gbps in self.told.items() if name not in gone}
                self.told |= sizes | {name: spec["gbps"] for name, spec in specs.items()}
                excused.update(reply.interrupted)
                arrives = await self.plant.delivered()
                lit = all(arrives.get(name) == mbps(spec["gbps"]) for name, spec in specs.items())
                self.need(lit, "acknowledged means lit", arrives)

    async def drain_for_a_while(self):
        link = self.rng.choice(self.links)

        async def windows():
            return len((await self.client.GetStatus()).windows)

        async with self.hitless("a maintenance window lowers nothing"):
            now = time.time()
            await self.client.DrainLink(link=link, window=period(now + 0.3, now + 1.5))
            await eventually(windows, 0)
        drained = set((await self.client.GetStatus()).drained_links)
        self.need(drained == self.drained, "a window leaves other drains alone", drained)
