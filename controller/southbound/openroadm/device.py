"""One Open ROADM device: what it holds, its alarms, and the order in which it must be written."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager, suppress
from copy import deepcopy
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from lxml import etree

from controller.model.errors import WavekeeperError
from controller.southbound.driver import Refused, Unreachable
from controller.southbound.inventory import SshAccess
from controller.southbound.openroadm import xml_data
from controller.southbound.openroadm.equipment import DeviceDescription, Port, port_in
from controller.southbound.openroadm.netconf import BASE, NetconfSession
from controller.southbound.openroadm.objects import (
    CONNECTION,
    DEVICE,
    INTERFACE,
    KEYS,
    PREFIX,
    ConfigObject,
)
from controller.southbound.openroadm.xml_data import Body, Element, children, find, text, texts

_ROOT = f"{{{DEVICE}}}org-openroadm-device"
_ALARMS = "{http://org/openroadm/alarm}active-alarm-list"
_REFERENCES = ("supporting-interface", "supporting-interface-list", "src-if", "dst-if")
_POWERED_DOWN = {"opticalControlMode": "power", "target-output-power": Decimal(-60)}


class DeviceAlarm(NamedTuple):
    """It is on one of an interface, a port, a degree and a circuit pack."""

    cause: str
    interface: str
    port: Port
    degree: str
    circuit_pack: str


class EditPlan(NamedTuple):
    """Each edit must take effect before the next. Light takes time to fade after `power_down`."""

    power_down: list[Element]
    removal: list[Element]
    creation: list[Element]
    removed: Set[str]
    created: dict[str, Element]


class NetconfDevice:
    """`on_news` is called when its alarms have been read, or have failed to be."""

    def __init__(
        self, node_id: str, access: SshAccess, timeout: float, on_news: Callable[[], None]
    ) -> None:
        self.node_id = node_id
        # `None` until it has been read. So are `alarms`.
        self.equipment: DeviceDescription | None = None
        # Wavekeeper's interfaces and connections, and everyone else's, by name.
        self.own: dict[str, Element] = {}
        self.others: dict[str, Element] = {}
        self.alarms: list[DeviceAlarm] | None = None
        self.reports_alarms = False
        self.out_of_service: set[str] = set()
        self.trouble: WavekeeperError | None = None
        # Goes up whenever the configuration may have been changed by anyone else.
        self.changes = 0
        self._session = NetconfSession(access, timeout, self._notified)
        self._on_news = on_news
        self._equipment_generation = 0  # the session's when `equipment` was read
        self._lock = asyncio.Lock()
        self._notification = asyncio.Event()

    async def close(self) -> None:
        await self._session.close()

    async def describe(self) -> DeviceDescription:
        """Read the equipment, once for each connection."""
        if self.equipment and self._equipment_generation == self._session.generation:
            return self.equipment
        device = find(await self._session.get(xml_data.element(_ROOT, {})), "org-openroadm-device")
        if device is None:
            raise Refused("it is no Open ROADM device")
        with _understood():
            equipment = DeviceDescription(device, self._session.capabilities)
        if self.node_id and equipment.node_id != self.node_id:
            raise Refused(f"the device at its address is {equipment.node_id}")
        self.equipment, self._equipment_generation = equipment, self._session.generation
        return equipment

    async def read(self) -> None:
        async with self._lock:
            data = await self._session.get_config(
                xml_data.element(_ROOT, {INTERFACE: {}, CONNECTION: {}})
            )
            await self.describe()
            device = find(data, "org-openroadm-device")
            found = {text(x, key): x for kind, key in KEYS.items() for x in children(device, kind)}
            self.own = {name: x for name, x in found.items() if name.startswith(PREFIX)}
            self.others = {name: x for name, x in found.items() if name not in self.own}

    def holds(self, wanted: ConfigObject) -> bool:
        return xml_data.contains(self.own.get(wanted.name), wanted.body)

    def plan(self, wanted: Mapping[str, ConfigObject], spared: Iterable[str]) -> EditPlan:
        """How to get to the wanted objects. The `spared` stay unless they rest on one that goes."""
        own = self.own
        kept = {*spared, *(name for other in self.others.values() for name in rests_on(other))}
        for name in sorted(own, key=lambda name: -_height(name, own)):
            if name in kept:
                kept.update(rests_on(own[name]))
        stale: set[str] = set()
        for name in sorted(own, key=lambda name: _height(name, own)):
            is_right = self.holds(wanted[name]) if name in wanted else name in kept
            if not is_right or stale.intersection(rests_on(own[name])):
                stale.add(name)
        created = {
            name: _element(each)
            for name, each in wanted.items()
            if name in stale or name not in own
        }
        # Only a channel into a degree has a target power, and disturbs amplifiers if it vanishes.
        lit = [name for name in sorted(stale) if _is_launching(own[name])]
        power_down = [_edit(self._change(name, _POWERED_DOWN) for name in lit)] if lit else []
        creation = [_edit(created[name] for name in layer) for layer in _layers(created, created)]
        return EditPlan(power_down, self._removal(stale), creation, stale, created)

    async def remove(self, plan: EditPlan, fade_seconds: float) -> None:
        if plan.power_down:
            async with self._lock:
                await self._session.edit(plan.power_down)
                for name in plan.removed:  # so that no turn-up that is under way goes on with them
                    self.own.pop(name, None)
            await asyncio.sleep(fade_seconds)
        if plan.removal:
            async with self._lock:
                await self._session.edit(plan.removal)
                for name in plan.removed:
                    self.own.pop(name, None)

    async def create(self, plan: EditPlan) -> None:
        if plan.creation:
            async with self._lock:
                await self._session.edit(plan.creation)
                self.own |= plan.created

    async def adjust(self, wanted: ConfigObject, values: Body) -> None:
        """Set some leaves of an object, unless it has gone meanwhile."""
        async with self._lock:
            if self.holds(wanted):
                await self._session.edit([adjustment(wanted, values)])
                xml_data.merge(self.own[wanted.name], values)

    async def follow(self, poll_seconds: float, retry_seconds: float) -> None:
        """Read the alarms at each notification, and now and then besides. It never returns."""
        generation = 0
        while True:
            self._notification.clear()
            try:
                await self._session.subscribe()
                await self.poll()
                self.changes += bool(generation and generation != self._session.generation)
                self.changes += bool(self.trouble)
                generation, self.trouble = self._session.generation, None
            except (Unreachable, Refused) as error:
                self.trouble = error.with_traceback(None)
            self._on_news()
            if self.trouble:
                await asyncio.sleep(retry_seconds)
                continue
            with suppress(TimeoutError):
                await asyncio.wait_for(self._notification.wait(), poll_seconds)

    async def poll(self) -> None:
        equipment = await self.describe()
        try:
            data = await self._session.get(xml_data.element(_ALARMS, {}))
        except Refused:
            if self.reports_alarms:
                raise
            self.alarms = []
        else:
            raised = children(find(data, "active-alarm-list"), "activeAlarms")
            self.alarms = [_alarm(each) for each in raised if text(each, "severity") != "clear"]
            self.reports_alarms = True
        if not equipment.is_roadm:
            leaves: Body = {INTERFACE: {"name": {}, "operational-state": {}}}
            data = await self._session.get(xml_data.element(_ROOT, leaves))
            self.out_of_service = {
                text(each, "name")
                for each in children(find(data, "org-openroadm-device"), INTERFACE)
                if text(each, "operational-state") == "outOfService"
            }

    def _notified(self, configuration_changed: bool) -> None:
        self.changes += configuration_changed
        self._notification.set()

    def _removal(self, stale: Set[str]) -> list[Element]:
        """Connections go first. Interfaces are taken out of service, and go from the top down."""
        connections = sorted(name for name in stale if _list_of(self.own[name]) == CONNECTION)
        layers = _layers(stale - {*connections}, self.own)[::-1]
        off: Body = {"opticalControlMode": "off"}
        out: Body = {"administrative-state": "outOfService"}
        steps = [
            [self._change(name, off) for name in connections],
            [self._deletion(name) for name in connections],
            [self._change(name, out) for layer in layers for name in layer],
            *([self._deletion(name) for name in layer] for layer in layers),
        ]
        return [_edit(step) for step in steps if step]

    def _change(self, name: str, values: Body) -> Element:
        return _entry(_list_of(self.own[name]), name, values)

    def _deletion(self, name: str) -> Element:
        entry = self._change(name, {})
        entry.set(f"{{{BASE}}}operation", "delete")
        return entry


def rests_on(held: Element) -> list[str]:
    return [name for leaf in _REFERENCES for name in texts(held, leaf)]


def port_under(interface: Element) -> Port:
    return Port(text(interface, "supporting-circuit-pack-name"), text(interface, "supporting-port"))


def type_of(interface: Element) -> str:
    return xml_data.unprefixed(text(interface, "type"))


def adjustment(wanted: ConfigObject, values: Body) -> Element:
    return _edit([_entry(wanted.list_name, wanted.name, values)])


def _entry(list_name: str, name: str, values: Body) -> Element:
    return xml_data.element(f"{{{DEVICE}}}{list_name}", {KEYS[list_name]: name, **values})


def _element(wanted: ConfigObject) -> Element:
    entry = _entry(wanted.list_name, wanted.name, wanted.body)
    xml_data.merge(entry, wanted.initially)
    return entry


def _edit(entries: Iterable[Element]) -> Element:
    root = xml_data.element(_ROOT, {})
    root.extend(map(deepcopy, entries))
    return root


def _list_of(held: Element) -> str:
    return etree.QName(held).localname


def _is_launching(held: Element) -> bool:
    is_on = text(held, "opticalControlMode") not in ("", "off")
    return is_on and bool(text(held, "target-output-power"))


def _height(name: str, among: Mapping[str, Element], above: int = 0) -> int:
    """The number of objects in the longest chain below one. A ring of references ends it too."""
    below = [each for each in rests_on(among[name]) if each in among and above < 10]
    return max([1 + _height(each, among, above + 1) for each in below], default=0)


def _layers(names: Iterable[str], among: Mapping[str, Element]) -> list[list[str]]:
    """From the bottom up."""
    ordered = sorted((_height(name, among), name) for name in names)
    return [[name for _, name in layer] for _, layer in groupby(ordered, key=lambda x: x[0])]


def _alarm(alarm: Element) -> DeviceAlarm:
    where = find(alarm, "resource", "resource")
    return DeviceAlarm(
        text(alarm, "probableCause", "cause"),
        text(where, "interface-name"),
        port_in(find(where, "port")),
        text(where, "degree-number"),
        text(where, "circuit-pack-name"),
    )


@contextmanager
def _understood() -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError) as error:
        raise Refused(f"its answer does not follow the device model ({error!r})") from None
