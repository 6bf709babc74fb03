"""From alarms to repaired service, and back.

Each pass looks at the state afresh, so a first failure, a second one, a restart and a drain are
all the same code. A pass is cut into short urgent jobs, and starts over when the outage changes.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import structlog

from controller.daemon.damping import Damper
from controller.daemon.meters import Meters
from controller.daemon.settings import Settings
from controller.daemon.writer import Commit, Transaction, Writer
from controller.model.ledger import Ledger
from controller.model.service import RESTORATION, SHARED_BACKUP, WORKING, Connection
from controller.model.survival import Outage
from controller.model.units import Mbps, RiskMask
from controller.recovery import restoration
from controller.southbound.fleet import DeviceError, Fleet
from controller.store.journal import JournalError
from wavekeeper.v1 import event_pb2 as pb

log = structlog.get_logger()

HEAD_START_SECONDS = 0.15
_RETRY_SECONDS = 0.5
# How long restoration stays away from a device that failed to take a change.
_SHUN_SECONDS = 10.0

# Does something for one connection, and says whether it changed anything.
_Step = Callable[[Ledger, str], bool]


class Recovery:
    def __init__(self, writer: Writer, fleet: Fleet, settings: Settings, meters: Meters) -> None:
        self._writer = writer
        self._fleet = fleet
        self._hold_off = settings.hold_off
        self._damper = Damper(settings.wait_to_restore)
        self._meters = meters
        self._router = restoration.router_for(writer.ledger)
        self._displaced = {
            name
            for name, each in writer.ledger.connections.items()
            if restoration.is_displaced(each)
        }
        self._announced: set[str] = set()
        self._shunned: dict[str, float] = {}
        self._failed_at: float | None = None
        self._lighting: set[asyncio.Future[None]] = set()
        self._wake = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._passing = asyncio.Lock()

    @property
    def settled(self) -> bool:
        return not (self._wake.is_set() or self._passing.locked() or self._timer or self._lighting)

    def outage_changed(self, before: Outage) -> None:
        ledger, now = self._writer.ledger, time.monotonic()
        self._damper.observe(ledger.topology.named(ledger.outage.risks), now)
        if ledger.outage.risks & ~before.risks or ledger.outage.lightpaths - before.lightpaths:
            self._failed_at = self._failed_at or now
        self.wake()

    def committed(self, commit: Commit[Any]) -> None:
        for name, connection in commit.change.connections.items():
            if connection and restoration.is_displaced(connection):
                self._displaced.add(name)
            else:
                self._displaced.discard(name)
            # A loan that is called in may have carried traffic, even after this one's turn.
            if _lent_mbps(connection) < _lent_mbps(commit.replaced.connections[name]):
                self.retry_soon()

    def wake(self) -> None:
        self._wake.set()

    def retry_soon(self) -> None:
        """Capacity may have come free, or a device may be back."""
        if self._displaced or self._writer.ledger.unusable or self._writer.ledger.outage.lightpaths:
            self._wake_in(_RETRY_SECONDS)

    async def run(self) -> None:
        while True:
            await self._wake.wait()
            if self._failed_at and self._hold_off:
                await asyncio.sleep(self._failed_at + self._hold_off - time.monotonic())
            try:
                await self.recover()
            except JournalError as error:
                log.error("recovery is waiting for the journal", problem=str(error))
                self._wake_in(_RETRY_SECONDS)

    async def recover(self, *, forced: bool = False) -> None:
        """One pass. It returns when its changes are journalled; see `lit`."""
        async with self._passing:
            self._wake.clear()
            failed_at, self._failed_at = self._failed_at, None
            protected = await self._submit(self._protect)
            if failed_at:
                self._time("backups", failed_at)
            if protected.lit:  # guarantees first: searching would slow their way to the devices
                await asyncio.wait([protected.lit], timeout=HEAD_START_SECONDS)
            names = protected.value
            if forced or not self._writer.operator.restoration_frozen:
                await self._restore(names, forced)
                if failed_at:
                    self._time("restoration", failed_at)
                await self._each(sorted(self._displaced), self._revert_if_trusted, "reverted")
                await self._each(names, self._reprotect, "renewed the protection of")
            if names and (expiry := max(self._shunned.values(), default=0)) > time.monotonic():
                self._wake_in(expiry - time.monotonic())
            if self._displaced and (waiting := self._damper.waiting(time.monotonic())):
                self._wake_in(min(waiting.values()))

    async def force(self, name: str) -> None:
        """Restore one connection, even while frozen."""
        async with self._passing:
            await self._restore([name], forced=True)
            await self._each([name], self._reprotect, "renewed the protection of", forced=True)

    async def lit(self) -> None:
        """Wait until the devices have taken, or failed to take, what was decided so far."""
        if self._lighting:
            await asyncio.wait(self._lighting)

    async def _restore(self, names: list[str], forced: bool) -> None:
        def up_to(goal: str) -> _Step:
            def step(ledger: Ledger, name: str) -> bool:
                mbps = getattr(ledger.connections[name].spec, goal)
                with self._around_devices(ledger, name):
                    return restoration.restore(ledger, name, mbps, self._router)

            return step

        await self._each(names, up_to("owed_mbps"), "restored the guarantee of", forced)
        await self._each(names, up_to("mbps"), "restored", forced)

    # Jobs

    def _protect(self, transaction: Transaction) -> list[str]:
        """Activate shared backups. Returns every connection that the outage touches."""
        ledger = transaction.ledger
        if self._router.topology is not ledger.topology:
            self._router = restoration.router_for(ledger)
        self._announce(transaction)

        def short_of(names: Iterable[str], goal: str) -> list[str]:
            services = (ledger.connections[name] for name in names)
            return [
                each.id
                for each in services
                if restoration.delivered_mbps(ledger, each) < getattr(each.spec, goal)
            ]

        with as_failed(ledger, ledger.drained):
            names = restoration.affected(ledger)
            sharing = [
                name
                for name in names
                if any(leg.role is SHARED_BACKUP for leg in ledger.connections[name].legs)
            ]
            changed = restoration.activate_backups(ledger, short_of(sharing, "mbps"))
            # Backups that only wait to be reverted must not keep a guarantee from its room.
            if self._displaced and (short := short_of(sharing, "owed_mbps")):
                changed += [
                    name
                    for name in sorted(self._displaced & ledger.connections.keys())
                    if any(leg.active for leg in ledger.connections[name].legs)
                    and restoration.revert(ledger, name)
                ]
                changed += restoration.activate_backups(ledger, short)
        _note(transaction, changed, "switched the shared backups of")
        return names

    def _announce(self, transaction: Transaction) -> None:
        down = set(transaction.ledger.topology.links_hit(transaction.ledger.outage.risks))
        for link in sorted(down - self._announced):
            transaction.note(pb.EVENT_KIND_LINK_DOWN, link, "loss of signal")
            log.warning("link down", link=link)
            self._meters.failures.inc()
        for link in sorted(self._announced - down):
            transaction.note(pb.EVENT_KIND_LINK_UP, link, "signal is back")
            log.info("link up", link=link)
        self._announced = down

    async def _each(self, names: list[str], step: _Step, verb: str, forced: bool = False) -> None:
        queue = deque(names)

        def job(transaction: Transaction) -> None:
            ledger, changed = transaction.ledger, []
            with as_failed(ledger, ledger.drained):
                while queue and not transaction.expired():
                    if (name := queue.popleft()) in ledger.connections and step(ledger, name):
                        changed.append(name)
            _note(transaction, changed, verb)

        while queue and (forced or not self._wake.is_set()):
            await self._submit(job)

    def _reprotect(self, ledger: Ledger, name: str) -> bool:
        with self._around_devices(ledger, name):
            return restoration.reprotect(ledger, name, self._router)

    def _revert_if_trusted(self, ledger: Ledger, name: str) -> bool:
        legs = zip(ledger.connections[name].legs, self._fleet.legs_in_place(name), strict=False)
        if any(leg.role is WORKING and not in_place for leg, in_place in legs):
            self._wake_in(_RETRY_SECONDS)
            return False
        with as_failed(ledger, ledger.topology.mask_of(self._damper.waiting(time.monotonic()))):
            reverted = restoration.revert(ledger, name)
        if reverted:
            self.retry_soon()
        return reverted

    @contextmanager
    def _around_devices(self, ledger: Ledger, name: str) -> Iterator[None]:
        """Avoid the devices that fail to take changes, and give up on legs stuck at them."""
        connection, outage, drained = ledger.connections[name], ledger.outage, ledger.drained
        if self._shunned:
            now, ends = time.monotonic(), connection.spec.ends
            nodes = [n for n, until in self._shunned.items() if until > now and n not in ends]
            shunned = ledger.topology.mask(nodes=nodes)
            legs = zip(connection.legs, self._fleet.legs_in_place(name), strict=False)
            stuck = {
                lightpath
                for leg, in_place in legs
                if not in_place and (leg.active or leg.role is RESTORATION)
                for lightpath in leg.lightpaths
                if ledger.lightpaths[lightpath].route.risks & shunned
            }
            ledger.outage = outage._replace(lightpaths=outage.lightpaths | stuck)
            ledger.drained |= shunned
        try:
            yield
        finally:
            ledger.outage, ledger.drained = outage, drained

    # Waiting

    async def _submit(self, job: Callable[[Transaction], Any]) -> Commit[Any]:
        commit = await self._writer.submit(job, urgent=True)
        if commit.lit:
            self._lighting.add(commit.lit)
            commit.lit.add_done_callback(self._on_lit)
        return commit

    def _on_lit(self, lit: asyncio.Future[None]) -> None:
        self._lighting.discard(lit)
        if not lit.cancelled() and isinstance(error := lit.exception(), DeviceError):
            log.warning("a device did not take a recovery step", problem=str(error))
            now = time.monotonic()
            # A device that is already shunned has nothing new to teach.
            if any(self._shunned.get(node, 0) < now for node in error.devices):
                self.wake()
            self._shunned |= dict.fromkeys(error.devices, now + _SHUN_SECONDS)

    def _time(self, phase: str, since: float) -> None:
        def observe(_: object) -> None:
            self._meters.recovery_seconds.labels(phase).observe(time.monotonic() - since)

        asyncio.gather(*self._lighting, return_exceptions=True).add_done_callback(observe)

    def _wake_in(self, seconds: float) -> None:
        def ring() -> None:
            self._timer = None
            self.wake()

        loop = asyncio.get_running_loop()
        if self._timer is None or loop.time() + seconds < self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = loop.call_later(seconds, ring)


@contextmanager
def as_failed(ledger: Ledger, risks: RiskMask) -> Iterator[None]:
    """Let the ledger take more risks for failed, for a moment."""
    outage = ledger.outage
    ledger.outage = outage._replace(risks=outage.risks | risks)
    try:
        yield
    finally:
        ledger.outage = outage


def _lent_mbps(connection: Connection | None) -> Mbps:
    return sum(leg.extra_mbps for leg in connection.legs) if connection else 0


def _note(transaction: Transaction, changed: list[str], verb: str) -> None:
    if names := list(dict.fromkeys(changed)):
        subject = names[0] if len(names) == 1 else ""
        transaction.note(
            pb.EVENT_KIND_RECOVERY, subject, f"{verb} {subject or f'{len(names)} connections'}"
        )
