"""The true status of every connection: the ledger's promises against what the devices hold."""

import asyncio
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import compress
from typing import Any

from msgspec.structs import replace

from controller.daemon.recovery import HEAD_START_SECONDS
from controller.daemon.writer import Commit, Transaction, Writer
from controller.messages.services import STATES
from controller.model.errors import WavekeeperError
from controller.model.service import Connection, State
from controller.model.status import Status, guaranteed_mbps, status_of
from controller.model.units import to_gbps
from controller.southbound.fleet import Fleet
from controller.store.journal import JournalError
from wavekeeper.v1.event_pb2 import EVENT_KIND_CONNECTION_STATE

# Gathers a burst of changes, and leaves the processor to shared backups first.
_PAUSE_SECONDS = 2 * HEAD_START_SECONDS
_RETRY_SECONDS = 1.0


class StatusCache:
    """`status` is always fresh. The totals and the state events follow within moments."""

    def __init__(self, writer: Writer, fleet: Fleet) -> None:
        self._writer = writer
        self._fleet = fleet
        self.states: Counter[State] = Counter()
        self.delivered_mbps = self.guaranteed_mbps = 0
        self._shown: dict[str, Status] = {}
        self._guarantees: dict[str, tuple[Connection, int]] = {}
        self._lighting: set[str] = set()
        self._stale: dict[str, None] = {}
        self._wake = asyncio.Event()

    @property
    def settled(self) -> bool:
        return not self._stale

    def status(self, connection: Connection) -> Status:
        name, ledger = connection.id, self._writer.ledger
        delivered, in_place = self._fleet.delivered_mbps(name), self._fleet.legs_in_place(name)
        if len(in_place) == len(connection.legs) and all(in_place):
            known, guaranteed = self._guarantees.get(name, (None, 0))
            if known is not connection:
                guaranteed = guaranteed_mbps(ledger, connection)
                self._guarantees[name] = connection, guaranteed
            return status_of(connection, delivered, guaranteed)
        if name in self._lighting or not in_place:
            return Status(State.PROVISIONING, delivered, 0)
        present = replace(connection, legs=tuple(compress(connection.legs, in_place)))
        return status_of(connection, delivered, guaranteed_mbps(ledger, present))

    def committed(self, commit: Commit[Any]) -> None:
        ledger, names = self._writer.ledger, list(commit.change.connections)
        new = {name for name in names if commit.replaced.connections[name] is None}
        self._lighting |= new
        # Where a backup is active, any change can alter the guarantee of the others who share.
        contended = {
            lightpath
            for table in (commit.change.connections, commit.replaced.connections)
            for connection in filter(None, table.values())
            for leg in connection.legs
            for lightpath in leg.lightpaths
            if lightpath in ledger.lightpaths and (leg.active or ledger.te_link(lightpath).active)
        }
        self.invalidate_users(contended)

        def lit(_: object) -> None:
            self._lighting -= new
            self.invalidate(names, guarantees=False)

        if commit.lit:
            commit.lit.add_done_callback(lit)

    def invalidate(self, names: Iterable[str], *, guarantees: bool = True) -> None:
        for name in names:
            self._stale[name] = None
            if guarantees:
                self._guarantees.pop(name, None)
        self._wake.set()

    def invalidate_users(self, lightpaths: Iterable[str]) -> None:
        self.invalidate(
            {user: None for name in lightpaths for user in self._writer.ledger.te_link(name).users}
        )

    async def run(self) -> None:
        while True:
            await self._wake.wait()
            await asyncio.sleep(_PAUSE_SECONDS)
            self._wake.clear()
            while self._stale:
                try:
                    await self._writer.submit(self._refresh)
                except JournalError:
                    await asyncio.sleep(_RETRY_SECONDS)

    async def catch_up(self, seconds: float) -> None:
        """Bring the totals up to date, if the writer has a turn free within `seconds`."""
        if self._stale:
            with suppress(TimeoutError, WavekeeperError):
                await asyncio.wait_for(self._writer.submit(self._refresh), seconds)

    def _refresh(self, transaction: Transaction) -> None:
        """A job: bring the totals up to date, as far as one turn allows."""
        while self._stale and not transaction.expired():
            name, _ = self._stale.popitem()
            old, connection = self._shown.pop(name, None), transaction.ledger.connections.get(name)
            if old:
                self._count(old, -1)
            if connection is None:
                self._guarantees.pop(name, None)
                continue
            new = self._shown[name] = self.status(connection)
            self._count(new, 1)
            if old and old[:2] != new[:2]:
                gbps, asked = to_gbps(new.delivered_mbps), to_gbps(connection.spec.mbps)
                message = f"{new.state.value.replace('_', ' ')}: {gbps:g} of {asked:g} Gb/s"
                kind, state = EVENT_KIND_CONNECTION_STATE, STATES[new.state]
                transaction.note(kind, name, message, state=state, delivered_gbps=gbps)

    def _count(self, status: Status, sign: int) -> None:
        self.states[status.state] += sign
        self.delivered_mbps += sign * status.delivered_mbps
        self.guaranteed_mbps += sign * status.guaranteed_mbps
