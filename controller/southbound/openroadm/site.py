"""A site's entries and ports in its devices' terms, and its devices' state in the model's."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from controller.model.network import Network
from controller.model.units import HIGHEST_MHZ
from controller.southbound.alarms import Alarm
from controller.southbound.entries import (
    CrossConnect,
    Entry,
    Key,
    LogicalChannel,
    MediaChannel,
    OpticalChannel,
    ProtectionSwitch,
)
from controller.southbound.inventory import Inventory
from controller.southbound.layout import ADD_DROP, BANK, DEGREE
from controller.southbound.openroadm import objects
from controller.southbound.openroadm.device import (
    DeviceAlarm,
    NetconfDevice,
    port_under,
    rests_on,
    type_of,
)
from controller.southbound.openroadm.equipment import Degree, DeviceDescription, Port
from controller.southbound.openroadm.objects import MC, NMC, OMS, OTS, ConfigObject, LinePort
from controller.southbound.openroadm.xml_data import Body, Element, number, text
from wavekeeper.v1 import inventory_pb2 as pb

_NO_LIGHT = ("lossOfSignal", "portLossOfLight")
_NO_FRAME = (*_NO_LIGHT, "lossOfFrame", "lossOfMultiframe", "alarmIndicationSignal")
_BROKEN = ("equipmentFault", "equipmentRemoved")


class Unsupported(Exception):
    """Says why the site cannot hold an entry."""


class Rendered(NamedTuple):
    """The objects of one entry, all on one device."""

    device: NetconfDevice
    objects: list[ConfigObject]
    # The values that turn the last of them up, each with the seconds to wait afterwards.
    turn_up: list[tuple[Body, float]]


class Site:
    def __init__(
        self,
        inventory: Inventory,
        node: str,
        network: Network,
        timeout: float,
        on_news: Callable[[], None],
    ) -> None:
        def device(described: pb.RoadmDevice | pb.Shelf) -> NetconfDevice:
            return NetconfDevice(described.id, inventory.ssh_access(described), timeout, on_news)

        self.described = site = inventory.sites[node]
        self.roadm = device(site.roadm)
        self.shelves = [device(shelf) for shelf in site.shelves]
        self._network = network
        self._settings = inventory.openroadm
        self._degrees = {DEGREE + degree.link: degree for degree in site.roadm.degrees}
        # By the port that entries name.
        self._transponders = {
            ADD_DROP + each.id: (shelf, each)
            for shelf, described in zip(self.shelves, site.shelves, strict=True)
            for each in described.transponders
            if each.add_drop
        }

    def render(self, entry: Entry, entries: Mapping[Key, Entry]) -> Rendered:
        """`entries` has the optical channel that an entry may depend on."""
        match entry:
            case MediaChannel():
                return self._media_channel(entry)
            case OpticalChannel(name, centre_mhz, _, port):
                shelf, _, line = self._line(port)
                power = objects.laser_power(line, self._settings.transmit_dbm)
                laser = objects.laser(line, name, centre_mhz)
                return Rendered(shelf, [laser], [(power, self._settings.laser_seconds)])
            case LogicalChannel(name):
                shelf, _, line = self._line(_port_of(name, entries))
                return Rendered(shelf, objects.frames(line), [])
            case CrossConnect(west=west, east=east) if not ((west and east) or entry.protects):
                shelf, transponder, line = self._line(_port_of(west or east, entries))
                client = objects.client(
                    line, Port.parse(transponder.client), entry.service, west or east
                )
                return Rendered(shelf, [client], [({"administrative-state": "inService"}, 0)])
            case CrossConnect():
                raise Unsupported("it cannot groom or switch traffic")
            case ProtectionSwitch():
                raise Unsupported("it has no 1+1 protection switch")
        raise Unsupported("it cannot regenerate")

    def foreign(self) -> Iterator[MediaChannel]:
        """Other people's channels, each as the port that it is on in both directions."""
        equipment = self.roadm.equipment
        assert equipment
        places = {port: name for name, each in self._known_degrees() for port in each.line}
        for bank_number, bank in equipment.banks.items():
            for port in () if bank.contentionless else bank.ports:
                places |= dict.fromkeys(equipment.pair_of(port), f"{BANK}{bank_number}")
        interfaces = self.roadm.others.values()
        with_mc = {_name_of(each) for each in interfaces if type_of(each) == MC}
        for each in interfaces:
            place, band = places.get(port_under(each)), _band_mhz(each)
            if place and band and with_mc.isdisjoint(rests_on(each)):
                yield MediaChannel(*band, place, place)
        for name in filter(self._is_someone_elses, self._transponders):
            yield MediaChannel(0, HIGHEST_MHZ, name, name)

    def alarms(self, entries: Mapping[Key, Entry]) -> Iterator[Alarm]:
        raised = [(x, _port_of_alarm(self.roadm, x, (OTS, OMS))) for x in self.roadm.alarms or ()]
        for name, degree in self._known_degrees():
            for alarm, port in raised:
                here = port in degree.line or alarm.degree == str(self._degrees[name].number)
                broken = (
                    alarm.cause in _BROKEN and alarm.circuit_pack == degree.line.rx.circuit_pack
                )
                if broken or (here and alarm.cause in _NO_LIGHT):
                    yield Alarm("LOS", name)
        for channel, shelf, line in self._lines_in_use(entries):
            for alarm in shelf.alarms or ():
                pack = alarm.circuit_pack or alarm.port.circuit_pack
                if alarm.cause in _BROKEN and pack == line.circuit_pack:
                    yield Alarm("EQPT", channel.name)

    def receiving(self, entries: Mapping[Key, Entry]) -> Iterator[str]:
        """The optical channels on whose line a shelf reports neither an alarm nor a failure."""
        for channel, shelf, line in self._lines_in_use(entries):
            down = [port_under(shelf.own[x]) for x in shelf.out_of_service & shelf.own.keys()]
            down += [_port_of_alarm(shelf, x) for x in shelf.alarms or () if x.cause in _NO_FRAME]
            if shelf.alarms is not None and line not in down:
                yield channel.name

    def span_loss_db(self, port: str) -> float | None:
        """What the ROADM or else the inventory knows of a degree's first span."""
        ots = self._interface_on(self._degree(port).line.tx, OTS)
        if (loss := number(ots, "ots", "span-loss-transmit")) is not None:
            return float(loss)
        described = self._degrees[port]
        return described.span_loss_db if described.HasField("span_loss_db") else None

    def _media_channel(self, channel: MediaChannel) -> Rendered:
        source = self._channel_end(channel, channel.source, "rx")
        dest = self._channel_end(channel, channel.dest, "tx")
        steps: list[tuple[Body, float]] = [({"opticalControlMode": "power"}, 0)]
        if channel.dest in self._degrees:
            loss_db = self.span_loss_db(channel.dest)
            loss_db = self._estimated_loss_db(channel.dest) if loss_db is None else loss_db
            level = {**steps[0][0], "target-output-power": objects.target_dbm(channel, loss_db)}
            steps = [(level, self._settings.level_seconds), ({"opticalControlMode": "gainLoss"}, 0)]
        joined = objects.connection(source[-1], dest[-1])
        return Rendered(self.roadm, [*source, *dest, joined], steps)

    def _channel_end(self, channel: MediaChannel, name: str, side: str) -> list[ConfigObject]:
        equipment = _equipment_of(self.roadm)
        if name.startswith(DEGREE):
            pair, grid, _ = self._degree(name)
            below, oms = self._fibre_layers(getattr(pair, side))
        else:
            patched = Port.parse(self._transponder(name)[1].add_drop)
            if equipment.kind_of(patched) != "roadm-external":
                raise Unsupported(f"{self.roadm.node_id} has no add/drop port {patched}")
            pair, below, oms = equipment.pair_of(patched), [], ""
            grid = next((x.grid for x in equipment.banks.values() if pair.rx in x.ports), None)
        if grid and not grid.allows(channel.lower_mhz, channel.upper_mhz):
            raise Unsupported(f"{name} cannot pass {channel}, which is off its grid")
        return below + objects.channel_end(equipment.version, getattr(pair, side), channel, oms)

    def _fibre_layers(self, port: Port) -> tuple[list[ConfigObject], str]:
        """The OTS and OMS that Wavekeeper must make itself on a port, and the name of the OMS."""
        version, made, below = _equipment_of(self.roadm).version, [], ""
        for kind in (OTS, OMS):
            ours, theirs = objects.fibre_layer(version, port, kind, below), None
            if ours.name not in self.roadm.own:
                theirs = self._interface_on(port, kind)
            if theirs is None or _name_of(theirs) == ours.name:
                made.append(ours)
            else:
                made = []
            below = ours.name if made else _name_of(theirs)
        return made, below

    def _interface_on(self, port: Port, kind: str) -> "Element | None":
        held = (*self.roadm.others.values(), *self.roadm.own.values())
        return next((x for x in held if type_of(x) == kind and port_under(x) == port), None)

    def _estimated_loss_db(self, port: str) -> float:
        line = self._network.line
        km = next(
            (link.km for link in self._network.links if DEGREE + link.id == port), line.span_km
        )
        return km / math.ceil(km / line.span_km) * line.loss_db_per_km

    def _degree(self, port: str) -> Degree:
        if port not in self._degrees:
            raise Unsupported(f"the inventory gives link {port.removeprefix(DEGREE)} no degree")
        degree_number = self._degrees[port].number
        if degree := _equipment_of(self.roadm).degrees.get(degree_number):
            return degree
        raise Unsupported(f"{self.roadm.node_id} has no degree {degree_number}")

    def _known_degrees(self) -> list[tuple[str, Degree]]:
        found = self.roadm.equipment.degrees if self.roadm.equipment else {}
        return [(name, found[x.number]) for name, x in self._degrees.items() if x.number in found]

    def _transponder(self, port: str) -> tuple[NetconfDevice, pb.PatchedTransponder]:
        if port not in self._transponders:
            raise Unsupported(f"the inventory has no transponder for {port}")
        return self._transponders[port]

    def _line(self, port: str) -> tuple[NetconfDevice, pb.PatchedTransponder, LinePort]:
        shelf, transponder = self._transponder(port)
        equipment, line = _equipment_of(shelf), Port.parse(transponder.line)
        for each in (line, Port.parse(transponder.client)):
            if equipment.kind_of(each) is None:
                raise Unsupported(f"{shelf.node_id} has no port {each}")
        if transponder.gbps == 400 and not equipment.uses_otsi(line):
            raise Unsupported(f"{transponder.id} cannot run at 400 Gb/s")
        if self._is_someone_elses(port):
            raise Unsupported(f"someone else has configured {transponder.id}")
        made = LinePort(line, equipment.version, int(transponder.gbps), equipment.uses_otsi(line))
        return shelf, transponder, made

    def _is_someone_elses(self, port: str) -> bool:
        shelf, transponder = self._transponders[port]
        on_shelf = {Port.parse(transponder.line), Port.parse(transponder.client)}
        patched = Port.parse(transponder.add_drop)
        return any(port_under(x) in on_shelf for x in shelf.others.values()) or any(
            port_under(x) == patched and type_of(x) == NMC for x in self.roadm.others.values()
        )

    def _lines_in_use(
        self, entries: Mapping[Key, Entry]
    ) -> Iterator[tuple[OpticalChannel, NetconfDevice, Port]]:
        for entry in entries.values():
            if isinstance(entry, OpticalChannel):
                shelf, transponder = self._transponders[entry.port]
                yield entry, shelf, Port.parse(transponder.line)


def _equipment_of(device: NetconfDevice) -> DeviceDescription:
    if device.equipment is None:
        raise Unsupported(f"{device.node_id} has not answered yet")
    return device.equipment


def _port_of(line: str, entries: Mapping[Key, Entry]) -> str:
    channel = entries.get((OpticalChannel, line))
    if not isinstance(channel, OpticalChannel):
        raise Unsupported(f"it has no transponder for lightpath {line}")
    return channel.port


def _port_of_alarm(device: NetconfDevice, alarm: DeviceAlarm, kinds: tuple[str, ...] = ()) -> Port:
    """With `kinds`, an alarm on any other kind of interface is not the port's."""
    interface = device.own.get(alarm.interface, device.others.get(alarm.interface))
    if interface is not None and (not kinds or type_of(interface) in kinds):
        return port_under(interface)
    return alarm.port


def _name_of(interface: "Element | None") -> str:
    return text(interface, "name")


def _band_mhz(interface: Element) -> tuple[int, int] | None:
    lower, upper = (number(interface, "mc-ttp", leaf) for leaf in ("min-freq", "max-freq"))
    if lower and upper:
        return int(lower * 1_000_000), math.ceil(upper * 1_000_000)
    centre, width = (number(interface, "nmc-ctp", leaf) for leaf in ("frequency", "width"))
    if centre and width:
        return int(centre * 1_000_000 - width * 500), math.ceil(centre * 1_000_000 + width * 500)
    return None
