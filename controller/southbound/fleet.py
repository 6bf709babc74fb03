"""All the devices as the daemon sees them: committed changes go down, outages come up."""

import asyncio
from collections.abc import Callable, Coroutine, Iterable
from contextlib import aclosing
from typing import Any

import grpc

from controller.model.change import Change
from controller.model.errors import WavekeeperError
from controller.model.ledger import Ledger
from controller.model.survival import NO_OUTAGE, Outage
from controller.model.topology import Topology
from controller.southbound.alarms import Alarms
from controller.southbound.entries import key_of
from controller.southbound.gnmi import Deposed, Driver, Refused, Unreachable
from controller.southbound.intent import Intent, Touched
from controller.southbound.presence import Presence
from controller.southbound.reconciler import (
    FIRST_RETRY_SECONDS,
    LAST_RETRY_SECONDS,
    Health,
    Outcome,
    Reconciler,
)

__all__ = ["Deposed", "DeviceError", "Fleet", "Health"]

_DEVICES_NAMED = 3


class DeviceError(WavekeeperError):
    """Some devices do not hold their part of a change. The fleet goes on trying."""

    def __init__(self, errors: dict[str, WavekeeperError]) -> None:
        self.refused = any(isinstance(error, Refused) for error in errors.values())
        self.devices = {
            node: f"device {node} {'refused' if isinstance(error, Refused) else 'is unreachable'}"
            f": {error}"
            for node, error in sorted(errors.items())
        }
        named = list(self.devices.values())[:_DEVICES_NAMED]
        if more := len(errors) - len(named):
            named.append(f"and {more} more")
        super().__init__("; ".join(named))


class Fleet:
    """Call `load` first. The callbacks run on the event loop, and must not raise."""

    _topology: Topology
    _intent: Intent
    _presence: Presence

    def __init__(
        self,
        address: str,
        credentials: grpc.ChannelCredentials | None = None,
        token: str = "",
        election_id: int = 1,
        *,
        timeout: float = 5.0,
        audit_seconds: float = 300.0,
        on_outage: Callable[[Outage], object] = lambda outage: None,
        on_health: Callable[[str, Health], object] = lambda node, health: None,
        on_deposed: Callable[[], object] = lambda: None,
    ) -> None:
        self.outage = NO_OUTAGE
        self._driver = Driver(address, credentials, token, election_id, timeout)
        self._audit_seconds = audit_seconds
        self._on_outage, self._on_health, self._on_deposed = on_outage, on_health, on_deposed
        self._devices: dict[str, Reconciler] = {}
        self._alarms = Alarms()
        self._reported: dict[str, tuple[bool, str, int]] = {}
        # By node, the bridged connections to look at again after its next pass.
        self._awaited: dict[str, set[str]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        # Holds the reason once nothing more will be written.
        self._ended: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()

    async def load(self, ledger: Ledger) -> None:
        """Want all of a ledger: at the start, and when its network has grown.

        Returns when every device has been tried, with `outage` up to date.
        """
        if not self._devices:
            self._spawn(self._audit())
        self._topology, self._intent = ledger.topology, Intent(ledger.topology)
        self._presence = Presence(self._intent, self._devices)
        self._intent.apply(ledger.contents())
        self._intent.take_touched()
        first_words = [self._adopt(node) for node in self._topology.nodes.keys() - self._devices]
        for node, device in self._devices.items():
            device.wanted = self._intent.wanted.get(node, {})
            device.invalidate([*device.wanted, *device.known])
            # A crash may have cut a make-before-break short: add everywhere, and only then remove.
            device.keeps_strays = True
        self._judge()
        await self._wait(first_words)
        await self._flush(self._devices)
        for device in self._devices.values():
            device.keeps_strays = False
        await self._flush(node for node, device in self._devices.items() if not device.error)

    def apply(self, change: Change) -> asyncio.Future[None]:
        """Want a committed change. The result says when the devices hold it, and may be ignored.

        It raises `DeviceError` if something that the change adds or alters is missing. What
        could not be removed is no error: like all else, that is tried again until it works.
        """
        boarded = self._boarded(change)
        self._intent.apply(change)
        touched = self._spread()
        # A lightpath that another change has lit may not be on the devices yet.
        for name in boarded:
            for node, entry in self._presence.missing(name):
                touched.setdefault(node, set()).add(key_of(entry))
        bridged = [name for name in change.connections if name in self._intent.bridges]
        # The nodes of the old legs, which are written once the new ones are in place.
        leaving = {
            node
            for name in bridged
            for used in self._intent.bridges[name].lightpaths
            for node in self._intent.lightpaths[used].route.nodes
        }
        self._roll(bridged)
        if change.lightpaths:
            self._judge()
        passes = {node: self._devices[node].flush() for node in touched}
        done = asyncio.ensure_future(self._verdict(passes, touched, leaving))
        done.add_done_callback(lambda done: done.cancelled() or done.exception())
        return done

    def holds(self, name: str) -> bool:
        """Whether the devices hold every leg of a connection."""
        return name in self._intent.connections and all(self.legs_in_place(name))

    def legs_in_place(self, name: str) -> tuple[bool, ...]:
        connection = self._intent.connections.get(name)
        return self._presence.legs_in_place(connection) if connection else ()

    def delivered_mbps(self, name: str, outage: Outage | None = None) -> int:
        """What arrives over the entries that are really in place, old legs of a bridge included.

        A device that cannot be reached is believed to hold what it last did.
        """
        connection = self._intent.connections.get(name)
        if connection is None:
            return 0
        configured = self._intent.bridges.get(name, connection)
        delivered = self._presence.delivered_mbps(configured, outage or self.outage)
        return min(delivered, connection.spec.mbps)

    def health(self) -> dict[str, Health]:
        return {node: self._devices[node].health() for node in sorted(self._devices)}

    async def settled(self) -> None:
        """Wait until each device is up to date, or has failed once more."""
        behind = list(self._devices)
        while behind:
            await self._flush(behind)
            behind = [n for n, d in self._devices.items() if not d.in_sync and not d.error]

    async def close(self) -> None:
        self._end(WavekeeperError("the controller is stopping"))
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self._driver.close()

    # Writing

    def _boarded(self, change: Change) -> set[str]:
        """The lightpaths, wanted before a change, that it puts a connection onto."""
        names: set[str] = set()
        for name, new in change.connections.items():
            if new:
                old = self._intent.connections.get(name)
                names |= set(new.lightpaths).difference(old.lightpaths if old else ())
        return names - change.lightpaths.keys()

    def _spread(self) -> Touched:
        touched = self._intent.take_touched()
        for node, keys in touched.items():
            self._devices[node].invalidate(keys)
            self._devices[node].flush()
        return touched

    def _roll(self, bridged: Iterable[str]) -> None:
        """Drop the old legs of the connections whose new ones are all in place."""
        for name in sorted(self._intent.bridges.keys() & bridged):
            node = self._presence.straggler(self._intent.connections[name])
            if node and not self.holds(name):
                self._awaited.setdefault(node, set()).add(name)
            else:
                self._intent.roll(name)
        self._spread()

    def _make_room(self, node: str) -> None:
        """Break before making, at a device that cannot hold both the old and the new."""
        for name in self._intent.bridges_at(node):
            self._intent.roll(name)
        self._spread()

    def _after_pass(self, device: Reconciler) -> None:
        if isinstance(device.error, Deposed) and not self._ended.done():
            self._end(device.error)
            self._on_deposed()
        if bridged := self._awaited.pop(device.node, None):
            self._roll(bridged)
        self._report(device)

    async def _verdict(
        self, passes: dict[str, asyncio.Future[Outcome]], touched: Touched, leaving: set[str]
    ) -> None:
        await self._wait(passes.values())
        errors = {
            node: error
            for node, done in passes.items()
            if (error := done.result()) and not self._devices[node].holds(touched[node])
        }
        if errors:
            raise DeviceError(errors)
        if behind := [node for node in leaving if not self._devices[node].in_sync]:
            await self._flush(behind)

    async def _flush(self, nodes: Iterable[str]) -> None:
        await self._wait([self._devices[node].flush() for node in nodes])

    async def _wait(self, futures: Iterable[asyncio.Future[Outcome]]) -> None:
        """Wait for futures that others share, without ever cancelling them."""
        everything: asyncio.Future[Any] = asyncio.gather(*futures)
        await asyncio.wait([everything, self._ended], return_when=asyncio.FIRST_COMPLETED)
        if self._ended.done() and (reason := self._ended.result()):
            raise type(reason)(*reason.args)

    # Watching

    def _adopt(self, node: str) -> asyncio.Future[Outcome]:
        device = Reconciler(node, self._driver, self._make_room, self._after_pass)
        self._devices[node] = device
        self._reported[node] = (True, "", 0)
        first_word: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self._spawn(device.run())
        self._spawn(self._watch(device, first_word))
        return first_word

    async def _watch(self, device: Reconciler, first_word: asyncio.Future[Outcome]) -> None:
        def tell(error: Outcome) -> None:
            device.watch_error = error
            self._judge()
            self._report(device)
            if not first_word.done():
                first_word.set_result(error)

        delay = FIRST_RETRY_SECONDS
        while True:
            changes = None  # so a new stream always rereads: the device may have rebooted
            try:
                async with aclosing(self._driver.watch(device.node)) as stream:
                    async for telemetry in stream:
                        self._alarms.report(device.node, telemetry.alarms)
                        if telemetry.out_of_band_changes != changes:
                            changes = telemetry.out_of_band_changes
                            device.reread()
                        delay = FIRST_RETRY_SECONDS
                        tell(None)
            except (Unreachable, Refused) as error:
                self._alarms.lose(device.node)
                tell(error.with_traceback(None))
            await asyncio.sleep(delay)
            delay = min(2 * delay, LAST_RETRY_SECONDS)

    async def _audit(self) -> None:
        """Reread each device in turn, for changes that it did not announce."""
        while True:
            for device in list(self._devices.values()):
                await asyncio.sleep(self._audit_seconds / len(self._devices))
                device.reread()

    def _judge(self) -> None:
        outage = self._alarms.outage(self._topology, self._intent.lightpaths)
        if outage != self.outage:
            self.outage = outage
            self._on_outage(outage)

    def _report(self, device: Reconciler) -> None:
        health = device.health()
        news = (health.reachable, health.problem, health.drifts)
        if news != self._reported[device.node]:
            self._reported[device.node] = news
            self._on_health(device.node, health)

    # Tasks

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        def ended(task: asyncio.Task[None]) -> None:
            # These run for ever. If one dies, those who wait must hear of it and not hang.
            if not task.cancelled() and (error := task.exception()):
                task.get_loop().call_exception_handler({"message": "fleet", "exception": error})
                self._end(WavekeeperError(f"the device driver has failed: {error!r}"))

        task = asyncio.create_task(work)
        task.add_done_callback(ended)
        self._tasks.add(task)

    def _end(self, reason: WavekeeperError) -> None:
        if not self._ended.done():
            self._ended.set_result(reason)
        for task in self._tasks:
            task.cancel()
