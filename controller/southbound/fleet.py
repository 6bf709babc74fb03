"""All the devices as the daemon sees them: committed changes go down, outages come up."""

import asyncio
from collections.abc import Callable, Iterable, Set
from contextlib import suppress
from itertools import compress

import grpc
from msgspec.structs import replace

from controller.model.change import Change
from controller.model.errors import WavekeeperError
from controller.model.foreign import NOTHING_FOREIGN, Foreign
from controller.model.ledger import Ledger
from controller.model.service import Connection
from controller.model.survival import NO_OUTAGE, Outage
from controller.model.units import Mbps
from controller.southbound.driver import Deposed, Driver, Refused, Unreachable
from controller.southbound.drivers import Drivers
from controller.southbound.entries import Key, key_of
from controller.southbound.foreign import taken_by
from controller.southbound.gnmi_channel import GnmiAccess
from controller.southbound.intent import Intent, Touched
from controller.southbound.inventory import Inventory
from controller.southbound.margins import Margins
from controller.southbound.monitor import Monitor
from controller.southbound.presence import Obstacle, Presence
from controller.southbound.preview import edits_of
from controller.southbound.reconciler import (
    IN_USE_ADVICE,
    Health,
    PassError,
    Reconciler,
)
from controller.southbound.rollout import Awaited, DeviceError, LightWaits, Rollout
from controller.southbound.room import Crowding
from controller.southbound.tasks import Tasks
from controller.southbound.turn_up import TurnUp

__all__ = ["Deposed", "DeviceError", "DevicesInUse", "Fleet", "Health", "Rollout"]

DEVICE_TIMEOUT_SECONDS = 30.0
LIGHT_TIMEOUT_SECONDS = 600.0
# How long each stage of the start waits for a device that hangs. The others need protecting.
_PATIENCE_SECONDS = 10.0


class DevicesInUse(WavekeeperError):
    """The state is empty and the devices are not, so they are probably another controller's."""

    exit_code = 7  # as for being deposed: starting again would not help


class Fleet:
    """Call `load` first. The callbacks run on the event loop, and must not raise.

    `on_signal` is given the connections whose delivered bandwidth or legs in place may have changed
    through a report of signal, a pass or a roll.
    """

    _intent: Intent
    _monitor: Monitor
    _presence: Presence
    _turn_up: TurnUp

    def __init__(
        self,
        address: str,
        credentials: grpc.ChannelCredentials | None = None,
        token: str = "",
        election_id: int = 1,
        *,
        username: str = "",
        password: str = "",
        inventory: Inventory | None = None,
        timeout: float = DEVICE_TIMEOUT_SECONDS,
        light_timeout: float = LIGHT_TIMEOUT_SECONDS,
        audit_seconds: float = 300.0,
        on_outage: Callable[[Outage], object] = lambda outage: None,
        on_health: Callable[[str, Health], object] = lambda node, health: None,
        on_signal: Callable[[set[str]], object] = lambda connections: None,
        on_margins: Callable[[], object] = lambda: None,
        on_deposed: Callable[[], object] = lambda: None,
    ) -> None:
        self.outage = NO_OUTAGE
        others = GnmiAccess(address, credentials, token, username, password)
        self._drivers = Drivers(others, inventory, election_id, timeout)
        self._light_timeout = light_timeout
        self._audit_seconds = audit_seconds
        self.margins, self._on_margins = Margins(), on_margins
        self._on_outage, self._on_health = on_outage, on_health
        self._on_signal, self._on_deposed = on_signal, on_deposed
        self._devices: dict[str, Reconciler] = {}
        self._waits = LightWaits(self._awaited_obstacle)
        self._reported: dict[str, tuple[bool, str, int, tuple[str, ...]]] = {}
        self._must_be_empty = False
        self._tasks = Tasks()

    async def load(
        self, ledger: Ledger, may_clear: bool = True, wanted: Change | None = None
    ) -> None:
        """Want all of a ledger. Returns when every device has been tried, with `outage` up to date.

        Unless it `may_clear` them, a ledger without connections takes over only empty devices.
        `wanted` stands for the ledger's contents, if a part of them is not for the devices yet.
        """
        self._intent = intent = Intent(ledger.topology)
        self._monitor = Monitor(
            intent, self.margins, self._on_margins, self._outage_changed, self._review, self._report
        )
        self._turn_up = TurnUp(
            intent,
            self._devices,
            self._tasks,
            lambda: self.outage,
            lambda lightpaths: self._review(intent.users_of(lightpaths)),
        )
        self._presence = Presence(intent, self._devices, self._monitor.signals, self._turn_up)
        self._must_be_empty = not may_clear and not ledger.connections
        if self._must_be_empty:
            await self._check_empty()
        self._intent.apply(ledger.contents() if wanted is None else wanted)
        self._intent.take_touched()
        self._tasks.keep(self._audit())
        await self._try(self._attach(ledger.topology.nodes, keeps_strays=True))
        if moving := self._sort_strays():
            self._tasks.start(self._drop_strays_when_lit(moving))
        else:
            self._drop_strays()
        await self._tasks.wait(self._passes_due(self._devices), _PATIENCE_SECONDS)

    def adopt(self, ledger: Ledger) -> asyncio.Future[None]:
        """Go on at once with the same services, on a network that has grown or shrunk.

        The result says when the new devices have been tried, and may be ignored.
        """
        nodes = ledger.topology.nodes
        rolled = self._intent.move_to(ledger.topology, ledger.lightpaths)
        self._spread()
        for node in self._devices.keys() - nodes.keys():
            self._tasks.start(self._detach(node))
        first_words = self._attach([node for node in nodes if node not in self._devices])
        self._monitor.judge()
        self._review(rolled)
        return self._tasks.start(self._try(first_words))

    def roll_out(self, change: Change) -> Rollout:
        """Want a committed change."""
        intent = self._intent
        before = {name: intent.configured.get(name) for name in change.connections}
        changed = intent.apply(change)
        touched = self._spread()
        awaited: dict[str, Awaited] = {}
        leaving: set[str] = set()  # the nodes that are written again when the bridges are rolled
        for name in before.keys() & intent.configured.keys():
            was, new = before[name], intent.configured[name].connection
            boarded = set(new.lightpaths).difference(was.connection.lightpaths if was else ())
            # A lightpath that another change has lit may not be on the devices yet.
            for used in boarded - change.lightpaths.keys():
                for node, entry in self._presence.missing(used):
                    touched.setdefault(node, set()).add(key_of(entry))
            bridge = intent.bridges.get(name)
            for used in bridge.lightpaths if bridge else ():
                leaving.update(intent.lightpaths[used].route.nodes)
            moves = bool(bridge and was and not _is_only_preempted(was.connection, new))
            if boarded or moves:
                awaited[name] = Awaited(boarded, roll=moves)
        if change.lightpaths:
            self.margins.invalidate(change.lightpaths)
            self._monitor.judge()
        self._review(changed, news=changed - change.connections.keys())
        passes = {node: self._devices[node].flush() for node in touched}
        configured = self._tasks.start(self._until_configured(passes, touched))
        lit = self._tasks.start(self._until_lit(configured, awaited, leaving))
        return Rollout(configured, lit)

    def wait_lit(self, names: Iterable[str]) -> asyncio.Future[None]:
        """Like `Rollout.lit`, for all the legs of connections that are wanted already."""
        awaited = {name: Awaited(frozenset(), whole=True) for name in names}
        return self._tasks.start(self._wait_for_light(awaited))

    @property
    def bridged(self) -> Set[str]:
        """The connections whose old legs are still wanted beside the new."""
        return self._intent.bridges.keys()

    @property
    def lighting(self) -> bool:
        """Whether light is awaited, by a caller or by old legs that stay until it comes."""
        return bool(self._waits.connections() or self._intent.bridges or self._turn_up.is_busy)

    def is_in_place(self, name: str) -> bool:
        """Whether every leg of a connection is in place."""
        return name in self._intent.connections and all(self.legs_in_place(name))

    def legs_in_place(self, name: str) -> tuple[bool, ...]:
        """For each leg, whether the devices hold it and, unless it is cut, report its signal."""
        if name not in self._intent.configured:
            return ()
        connection, places = self._intent.configured[name]
        in_place = self._presence.legs_in_place(connection, self.outage)
        return tuple([place is not None and in_place[place] for place in places])

    def delivered_mbps(self, name: str, outage: Outage | None = None) -> Mbps:
        """What arrives over the legs that are in place and lit, old legs of a bridge included.

        A device that cannot be reached is believed to hold what it last did.
        """
        if name not in self._intent.configured:
            return 0
        connection = self._intent.configured[name].connection
        both = self._intent.bridges.get(name, connection)
        return min(self._presence.delivered_mbps(both, outage or self.outage), connection.spec.mbps)

    def obstacle(self, name: str) -> str:
        """A sentence on the device or laser that a connection waits for, if there is one."""
        found = self._obstacle(name)
        return f"device {found.node} {found.problem}" if found else ""

    def foreign(self) -> Foreign:
        """What other people's channels take. `on_health` is called when it changes."""
        channels = [(node, x) for node, device in self._devices.items() for x in device.foreign]
        return taken_by(channels, self._intent.topology.network) if channels else NOTHING_FOREIGN

    def preview(self, ledger: Ledger, replaced: Change) -> dict[str, str]:
        """By node, what would be sent for a change that the ledger has not committed."""
        return {
            node: self._devices[node].preview(delete, add)
            for node, delete, add in edits_of(ledger, replaced)
        }

    def renew(self, access: GnmiAccess) -> None:
        """Use other credentials from now on, towards the devices that are in no inventory."""
        self._drivers.renew(access)

    def health(self) -> dict[str, Health]:
        return {node: self._devices[node].health() for node in sorted(self._intent.topology.nodes)}

    async def settled(self) -> None:
        """Wait until each device is up to date, or has failed once more. Lasers may still tune."""
        passes = [device.flush() for device in self._devices.values()]
        while passes:
            await self._tasks.wait(passes)
            passes = self._passes_due(self._devices)

    async def close(self) -> None:
        await self._tasks.close(WavekeeperError("the controller is stopping"))
        await self._drivers.close()

    # Starting and stopping devices

    def _driver(self, node: str) -> Driver:
        return self._drivers.at(node, self._intent.topology.network)

    async def _check_empty(self) -> None:
        """Read every device before claiming any, so that a mistaken start deposes nobody."""

        async def is_in_use(node: str) -> bool:
            with suppress(Unreachable, Refused, TimeoutError):
                reading = await asyncio.wait_for(self._driver(node).read({}), _PATIENCE_SECONDS)
                return bool(reading.held)
            return False  # its reconciler looks again when it answers

        nodes = sorted(self._intent.topology.nodes)
        if in_use := list(compress(nodes, await asyncio.gather(*map(is_in_use, nodes)))):
            named = ", ".join(in_use[:3]) + (f" and {len(in_use) - 3} more" if in_use[3:] else "")
            raise DevicesInUse(
                f"the state is empty, but the devices at {named} carry services; {IN_USE_ADVICE}"
            )

    def _attach(
        self, nodes: Iterable[str], keeps_strays: bool = False
    ) -> dict[str, asyncio.Future[None]]:
        """Start on some devices. Returns, for each, when its telemetry first came or failed."""
        first_words = {}
        for node in nodes:
            wanted = self._intent.wanted[node]
            callbacks = self._make_room, self._after_pass, self._turn_up.held_back
            device = Reconciler(node, self._driver(node), wanted, *callbacks)
            device.must_be_empty, device.keeps_strays = self._must_be_empty, keeps_strays
            self._devices[node], self._reported[node] = device, (True, "", 0, ())
            first_words[node] = asyncio.get_running_loop().create_future()
            self._tasks.keep(device.run(), owner=node)
            self._tasks.keep(self._monitor.watch(device, first_words[node]), owner=node)
        return first_words

    async def _try(self, first_words: dict[str, asyncio.Future[None]]) -> None:
        await self._tasks.wait(first_words.values(), _PATIENCE_SECONDS)
        devices = [self._devices[node] for node in first_words if node in self._devices]
        await self._tasks.wait([device.flush() for device in devices], _PATIENCE_SECONDS)

    async def _detach(self, node: str) -> None:
        """Let go of a device that has left the network, after one more try at clearing it."""
        await self._tasks.wait([self._devices[node].flush()])
        if node in self._devices and node not in self._intent.topology.nodes:
            self._tasks.cancel(owner=node)
            self._devices.pop(node).abandon()
            self._monitor.forget(node)

    def _sort_strays(self) -> set[str]:
        """Remove the cross-connects of deleted services. Returns the others that lack light."""
        moving: set[str] = set()
        for device in self._devices.values():
            services = device.stray_services()
            moving.update(services.values())
            if gone := [key for key, x in services.items() if x not in self._intent.connections]:
                device.invalidate(gone)
        return set(filter(self._obstacle, moving))

    async def _drop_strays_when_lit(self, names: set[str]) -> None:
        with suppress(DeviceError):
            await self.wait_lit(names)
        self._drop_strays()

    def _drop_strays(self) -> None:
        for device in self._devices.values():
            device.drop_strays()

    # Writing

    def _spread(self) -> Touched:
        touched = self._intent.take_touched()
        for node, keys in touched.items():
            self._devices[node].invalidate(keys)
        return touched

    def _passes_due(self, nodes: Iterable[str]) -> list[asyncio.Future[PassError]]:
        """A pass of each device that is behind, unless it is failing anyway."""
        devices = filter(None, map(self._devices.get, nodes))
        return [device.flush() for device in devices if not device.in_sync and not device.error]

    def _review(self, names: set[str], news: set[str] | None = None) -> None:
        """Roll the bridges and end the waits that are ready among some connections.

        `on_signal` hears of those that were rolled, and of the `news`, which by default is all.
        """
        bridged = sorted(self._intent.bridges.keys() & names)
        rolled = [name for name in bridged if not self._obstacle(name)]
        for name in rolled:
            self._intent.roll(name)
        self._spread()
        self._waits.review(names)
        if news := names if news is None else news.union(rolled):
            self._on_signal(news)

    def _make_room(self, device: Reconciler, guess: bool) -> None:
        """Break before making, at a device that cannot hold both the old and the new."""

        def loss(name: str) -> Mbps:
            new = self._intent.configured[name].connection
            return self.delivered_mbps(name) - self._presence.delivered_mbps(new, self.outage)

        crowding = Crowding(self._intent, device.node, device.known, loss)
        rolled = crowding.suspects() if guess else crowding.in_the_way()
        for name in sorted(rolled):
            self._intent.roll(name)
        self._review(rolled)

    def _after_pass(self, device: Reconciler, changed: set[Key]) -> None:
        if isinstance(device.error, Deposed) and not self._tasks.ended.done():
            self._tasks.end(device.error)
            self._on_deposed()
        if changed:
            self._turn_up.retry_held_back()
        self._turn_up.review(device.node)
        self._review(self._intent.users_of_entries(device.node, changed))
        self._report(device)

    # Waiting

    async def _until_configured(
        self, passes: dict[str, asyncio.Future[PassError]], touched: Touched
    ) -> None:
        await self._tasks.wait(passes.values())
        errors = {
            node: error
            for node, done in passes.items()
            if (error := done.result())
            and node in self._devices
            and not self._devices[node].holds(touched[node])
        }
        if errors:
            raise DeviceError.from_passes(errors)

    async def _until_lit(
        self, configured: asyncio.Future[None], awaited: dict[str, Awaited], leaving: set[str]
    ) -> None:
        await asyncio.shield(configured)
        await self._wait_for_light(awaited)
        await self._tasks.wait(self._passes_due(leaving))

    async def _wait_for_light(self, awaited: dict[str, Awaited]) -> None:
        await self._waits.wait(awaited, self._light_timeout, self._tasks.ended)
        self._tasks.check()

    def _obstacle(self, name: str) -> Obstacle | None:
        configured = self._intent.configured.get(name)
        return configured and self._presence.obstacle(configured.connection, self.outage)

    def _awaited_obstacle(self, name: str, awaited: Awaited) -> Obstacle | None:
        configured = self._intent.configured.get(name)
        if not configured or awaited.whole or (awaited.roll and name in self._intent.bridges):
            return self._obstacle(name)
        wanted = [used for used in configured.connection.lightpaths if used in awaited.lightpaths]
        return self._presence.unlit(wanted, self.outage)

    # Watching

    async def _audit(self) -> None:
        """Reread each device in turn, for changes that it did not announce."""
        while True:
            for device in list(self._devices.values()):
                await asyncio.sleep(self._audit_seconds / len(self._devices))
                device.reread()

    def _outage_changed(self, outage: Outage) -> None:
        self.outage = outage
        self._on_outage(outage)
        self._turn_up.review()
        self._review({*self._intent.bridges, *self._waits.connections()}, news=set())

    def _report(self, device: Reconciler) -> None:
        health = device.health()
        news = (health.reachable, health.problem, health.drifts, health.notices)
        if news != self._reported[device.node] and device.node in self._intent.topology.nodes:
            self._reported[device.node] = news
            self._on_health(device.node, health)


def _is_only_preempted(old: Connection, new: Connection) -> bool:
    """Such a connection is a bystander of the change, which need not wait for its lasers."""
    return [replace(leg, extra_mbps=0) for leg in old.legs] == [
        replace(leg, extra_mbps=0) for leg in new.legs
    ]
