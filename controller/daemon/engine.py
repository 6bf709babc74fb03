"""One term of leadership: the writer, the devices, recovery and the status cache, joined up."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import structlog

from controller.daemon import garbage
from controller.daemon.bridges import Bridges
from controller.daemon.changes import Changes
from controller.daemon.device_access import DeviceAccess, fleet_at
from controller.daemon.events import EventKind
from controller.daemon.jobs import Commit, Transaction
from controller.daemon.live_services import LiveServices
from controller.daemon.margin_alerts import MarginAlerts
from controller.daemon.meters import Meters
from controller.daemon.observer import Observer
from controller.daemon.orders import OperatorOrders
from controller.daemon.recovery import Recovery
from controller.daemon.replica import Replica
from controller.daemon.settings import Settings
from controller.daemon.standby import Watched
from controller.daemon.status_cache import StatusCache
from controller.daemon.timetable import Timetable
from controller.daemon.workers import Worker
from controller.daemon.writer import Writer
from controller.model.conditions import Conditions
from controller.model.errors import WavekeeperError
from controller.model.ledger import Ledger
from controller.model.survival import NO_OUTAGE, Outage
from controller.slices import in_foreground
from controller.southbound.fleet import DeviceError, Health, Listeners
from controller.store.journal import Journal

log = structlog.get_logger()

_FIRST_SIGNAL_SECONDS = 1.0


class Engine:
    def __init__(
        self,
        replica: Replica,
        watched: Watched | None,
        journal: Journal,
        devices: DeviceAccess,
        settings: Settings,
        meters: Meters,
        on_deposed: Callable[[], None],
    ) -> None:
        self.settings = settings
        self.devices = devices
        self.writer = writer = Writer(
            replica.ledger,
            settings.policy,
            replica.operator,
            replica.events,
            journal,
            meters,
            self._committed,
        )
        self._has_watched, self._has_had_services = bool(watched), replica.has_had_services
        self.fleet = fleet = watched.fleet if watched else fleet_at(devices, settings)
        self.live = watched.live if watched else LiveServices()
        fleet.listeners = Listeners(
            self._outage_changed,
            self._health_changed,
            self._signal_changed,
            self._margins_changed,
            on_deposed,
        )
        self.observer = Observer(writer, fleet, settings.wait_to_restore)
        self._bridges = bridges = Bridges(writer, fleet, lambda: self.recovery.retry_soon())
        self.recovery: Recovery = Recovery(
            writer, fleet, self.observer, bridges, meters, settings.hold_off
        )
        self.status_cache = StatusCache(writer, fleet, self.recovery)
        self.changes = Changes(writer, fleet, bridges, self.recovery, self.status_cache, meters)
        self.orders = OperatorOrders(writer, fleet, self.recovery, self.changes)
        self._timetable = Timetable(writer, self.recovery, self.status_cache, self.orders)
        # One process chooses hosts for VONs, one answers what-if questions, and one routes batches.
        self.mapper, self.analyst, self.batch_router = Worker(), Worker(), Worker()
        self._von_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._margin_alerts = MarginAlerts(writer, fleet.margins)
        self._device_news: asyncio.Queue[tuple[str, Health]] = asyncio.Queue()

    async def run(self, election_id: int, on_ready: Callable[[], None]) -> None:
        """Serve until cancelled, or until a part fails."""
        writer = self.writer
        try:
            if self._has_watched:
                await self.fleet.take_over(election_id)
            else:
                await self._load(election_id)
            self.status_cache.invalidate(writer.ledger.connections)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(writer.run())
                tasks.create_task(self.recovery.run())
                tasks.create_task(self.status_cache.run())
                tasks.create_task(self._timetable.run())
                tasks.create_task(self._report_devices())
                tasks.create_task(self._margin_alerts.run())
                self.recovery.wake()
                if not self._has_watched:
                    # Devices that were just written report their signal a moment later.
                    with suppress(TimeoutError, DeviceError):
                        lit = self.fleet.wait_lit(writer.ledger.connections)
                        await asyncio.wait_for(lit, _FIRST_SIGNAL_SECONDS)
                on_ready()
        finally:
            self.changes.close()
            self.mapper.close()
            self.analyst.close()
            self.batch_router.close()
            await self.fleet.close()

    async def _load(self, election_id: int) -> None:
        ledger = self.writer.ledger
        must_be_empty = not (self.settings.take_over or self._has_had_services)
        self.observer.refresh()
        with garbage.not_collected():
            live = await in_foreground(partial(self.live.narrow, ledger.contents()))
            await self.fleet.load(ledger.topology, live, election_id, must_be_empty=must_be_empty)

    @property
    def settled(self) -> bool:
        devices = self.fleet.health().values()
        lighting = self.fleet.lighting or self.status_cache.awaiting_devices
        return (
            self.recovery.settled
            and self.status_cache.settled
            and (not lighting or any(device.problem for device in devices))
            and all(device.in_sync or device.problem for device in devices)
        )

    def von_lock(self, name: str) -> asyncio.Lock:
        """Mapping a VON takes several jobs. Another request for it must wait for them all."""
        return self._von_locks.setdefault(name, asyncio.Lock())

    def adopt(self, ledger: Ledger) -> asyncio.Future[None]:
        """Go on with the same services on another network, while the writer is paused.

        The result says when the new devices have been tried.
        """
        old = self.writer.ledger
        self.writer.switch_to(ledger)
        # The same failures, in the new numbering, are no news.
        down = set(old.topology.named(old.outage.risks)).intersection(ledger.topology.risks)
        ledger.observe(Conditions(old.outage._replace(risks=ledger.topology.mask_of(down))))
        self.live.renumber(ledger.lightpaths)
        tried = self.fleet.adopt(ledger)
        self.observer.refresh()
        self.recovery.wake()
        return tried

    def _committed(self, commit: Commit[Any]) -> None:
        self._timetable.committed(commit)
        if commit.operator_changed:
            self.observer.refresh()
            self.recovery.wake()
        if commit.change:
            commit.configured, commit.lit = self.fleet.roll_out(self.live.narrow(commit.change))
            self.status_cache.committed(commit)
            self._bridges.review()

    def _outage_changed(self, outage: Outage) -> None:
        before = self.writer.ledger.outage
        self.observer.refresh()
        news = Outage(before.risks ^ outage.risks, before.lightpaths ^ outage.lightpaths)
        if news != NO_OUTAGE:
            self.recovery.outage_changed(before)
            self.status_cache.invalidate(sorted(self.fleet.crossing(news)))

    def _signal_changed(self, connections: set[str]) -> None:
        self.status_cache.invalidate(sorted(connections), guarantees=False)
        self._bridges.review()
        if not connections.isdisjoint(self.writer.ledger.displaced):
            self.recovery.retry_soon()  # a reversion may have been waiting for this light

    def _margins_changed(self) -> None:
        self.observer.refresh()
        self.recovery.wake()
        self._margin_alerts.wake()

    def _health_changed(self, node: str, health: Health) -> None:
        if self.fleet.foreign() != self.writer.ledger.conditions.foreign:
            self.observer.refresh()
        self._device_news.put_nowait((node, health))

    async def _report_devices(self) -> None:
        while True:
            news = [await self._device_news.get()]
            news += [self._device_news.get_nowait() for _ in range(self._device_news.qsize())]
            self._invalidate_through([node for node, _ in news])
            with suppress(WavekeeperError):
                await self.writer.submit(partial(_note_devices, news))
            self.recovery.retry_soon()

    def _invalidate_through(self, nodes: list[str]) -> None:
        topology = self.writer.ledger.topology
        risks = topology.mask(nodes=topology.nodes.keys() & nodes)
        self.status_cache.invalidate(sorted(self.fleet.crossing(Outage(risks))))


def _note_devices(news: list[tuple[str, Health]], transaction: Transaction) -> None:
    for node, health in news:
        message = health.problem or f"answering; drift found {health.drifts} times"
        message = "; ".join((message, *health.notices))
        log.info("device", node=node, state=message)
        transaction.note(EventKind.DEVICE, node, message[:500])
