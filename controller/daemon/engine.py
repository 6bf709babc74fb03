"""One term of leadership: the writer, the devices, recovery and the status board, joined up."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

import structlog
from msgspec.structs import replace

from controller.daemon.device_access import DeviceAccess
from controller.daemon.meters import Meters
from controller.daemon.recovery import Recovery
from controller.daemon.settings import Settings
from controller.daemon.status_cache import StatusCache
from controller.daemon.workers import Worker
from controller.daemon.writer import Commit, Transaction, Writer
from controller.model.change import Change
from controller.model.errors import Refusal, WavekeeperError
from controller.model.ledger import Ledger
from controller.model.service import Connection
from controller.model.survival import NO_OUTAGE, Outage
from controller.policies.registry import make_policy
from controller.southbound.fleet import DeviceError, Fleet, Health
from controller.store.journal import Journal
from controller.store.records import Stored
from wavekeeper.v1 import event_pb2 as pb

log = structlog.get_logger()
_T = TypeVar("_T")


class Engine:
    def __init__(
        self,
        ledger: Ledger,
        stored: Stored,
        journal: Journal,
        plant: DeviceAccess,
        election_id: int,
        settings: Settings,
        meters: Meters,
        on_deposed: Callable[[], None],
    ) -> None:
        self.settings = settings
        self.plant = plant
        self.policy = make_policy(settings.policy)
        self.writer = Writer(ledger, stored, journal, meters, self._committed)
        self.fleet = Fleet(
            plant.address,
            plant.credentials,
            plant.token,
            election_id,
            on_outage=self._outage_changed,
            on_health=self._health_changed,
            on_deposed=on_deposed,
        )
        self.status_cache = StatusCache(self.writer, self.fleet)
        self.recovery = Recovery(self.writer, self.fleet, settings, meters)
        self.mapper, self.analyst = Worker(), Worker()
        self._meters = meters
        self._locks: dict[str, asyncio.Lock] = {}
        self._holders: Counter[str] = Counter()
        self._troubled: asyncio.Queue[tuple[str, Health]] = asyncio.Queue()

    async def run(self, on_ready: Callable[[], None]) -> None:
        """Serve until cancelled, or until a part fails."""
        try:
            await self.fleet.load(self.writer.ledger)
            self.status_cache.invalidate(self.writer.ledger.connections)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self.writer.run())
                tasks.create_task(self.recovery.run())
                tasks.create_task(self.status_cache.run())
                tasks.create_task(self._report_devices())
                self.recovery.wake()
                on_ready()
        finally:
            self.mapper.close()
            self.analyst.close()
            await self.fleet.close()

    @property
    def settled(self) -> bool:
        devices = self.fleet.health().values()
        return (
            self.recovery.settled
            and self.status_cache.settled
            and all(device.in_sync or device.problem for device in devices)
        )

    @asynccontextmanager
    async def exclusive(self, service: str) -> AsyncIterator[None]:
        """Requests about one service take turns, so that a repeat waits for the first's outcome."""
        self._holders[service] += 1
        try:
            async with self._locks.setdefault(service, asyncio.Lock()):
                yield
        finally:
            self._holders[service] -= 1
            if not self._holders[service]:
                del self._holders[service], self._locks[service]

    async def change(
        self, job: Callable[[Transaction], _T], actor: str, *, dry_run: bool = False
    ) -> Commit[_T]:
        """Journal a job's change and light it. If a device does not take it, undo it everywhere."""
        commit = await self.writer.submit(job, actor, dry_run=dry_run)
        if commit.lit:
            started = time.monotonic()
            try:
                await asyncio.shield(commit.lit)
            except DeviceError as error:
                await self._undo(commit, error)
                raise
            self._meters.stage_seconds.labels("devices").observe(time.monotonic() - started)
            if any(commit.replaced.connections.values()):
                self.recovery.retry_soon()
        return commit

    async def adopt(self, ledger: Ledger) -> None:
        """Go on with the same services on a larger network, while the writer is paused."""
        old, self.writer.ledger = self.writer.ledger, ledger
        down = old.topology.named(old.outage.risks)
        ledger.outage = old.outage._replace(risks=ledger.topology.mask_of(down))
        self.policy = make_policy(self.settings.policy)
        await self.fleet.load(ledger)
        self.recovery.wake()

    def _outage_changed(self, outage: Outage) -> None:
        ledger = self.writer.ledger
        before, ledger.outage = ledger.outage, outage
        self.recovery.outage_changed(before)
        news = Outage(before.risks ^ outage.risks, before.lightpaths ^ outage.lightpaths)
        if news != NO_OUTAGE:
            self.status_cache.invalidate_users(
                n for n, each in ledger.lightpaths.items() if news.breaks(each)
            )

    async def _undo(self, commit: Commit[Any], cause: DeviceError) -> None:
        def job(transaction: Transaction) -> None:
            ledger, connections, vons = (
                transaction.ledger,
                _own_connections(commit),
                commit.replaced.vons,
            )
            known = ledger.lightpaths | commit.replaced.lightpaths
            for name in sorted(connections.keys() & ledger.connections.keys()):
                ledger.remove(name)
            ledger.sweep()
            needed = {n for each in connections.values() if each for n in each.lightpaths}
            ledger.apply(
                Change(
                    {n: known.get(n) for n in sorted(needed - ledger.lightpaths.keys())},
                    connections,
                    vons,
                )
            )
            for name, old in connections.items():
                kind = pb.EVENT_KIND_CONNECTION_UPDATED if old else pb.EVENT_KIND_CONNECTION_DELETED
                transaction.note(kind, name, f"rolled back: {cause}"[:500])
            for name, von in vons.items():
                kind = pb.EVENT_KIND_VON_UPDATED if von else pb.EVENT_KIND_VON_DELETED
                transaction.note(kind, name, f"rolled back: {cause}"[:500])

        try:
            undone = await self.writer.submit(job, urgent=True)
        except Refusal as refusal:
            # Another request has taken the room that this one freed.
            cause.args = (f"{cause}; the change stands and is being retried, as {refusal}",)
            return
        if undone.lit:
            with suppress(DeviceError):
                await asyncio.shield(undone.lit)
        self.recovery.retry_soon()

    def _committed(self, commit: Commit[Any]) -> None:
        commit.lit = self.fleet.apply(commit.change)
        self.recovery.committed(commit)
        self.status_cache.committed(commit)

    def _health_changed(self, node: str, health: Health) -> None:
        self._troubled.put_nowait((node, health))

    async def _report_devices(self) -> None:
        def invalidate(nodes: list[str]) -> None:
            ledger = self.writer.ledger
            risks = ledger.topology.mask(nodes=nodes)
            self.status_cache.invalidate_users(
                n for n, x in ledger.lightpaths.items() if x.route.risks & risks
            )

        while True:
            news = [await self._troubled.get()]
            news += [self._troubled.get_nowait() for _ in range(self._troubled.qsize())]

            def job(transaction: Transaction, news: list[tuple[str, Health]] = news) -> None:
                for node, health in news:
                    message = health.problem or f"answering; drift found {health.drifts} times"
                    log.info("device", node=node, state=message)
                    transaction.note(pb.EVENT_KIND_DEVICE, node, message[:500])

            invalidate([node for node, _ in news])
            with suppress(WavekeeperError):
                await self.writer.submit(job)
                await self.fleet.settled()
            invalidate([node for node, _ in news])
            self.recovery.retry_soon()


def _own_connections(commit: Commit[Any]) -> dict[str, Connection | None]:
    """What a commit replaced, without the other connections whose loans it only called in."""

    def without_loans(connection: Connection | None) -> object:
        return connection and (
            connection.spec,
            [replace(leg, extra_mbps=0) for leg in connection.legs],
        )

    return {
        name: old
        for name, old in commit.replaced.connections.items()
        if without_loans(old) != without_loans(commit.change.connections[name])
    }
