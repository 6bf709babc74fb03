"""What is installed in an Open ROADM device, as it describes itself."""

from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from controller.southbound.driver import Refused
from controller.southbound.openroadm.xml_data import (
    Element,
    children,
    find,
    number,
    text,
    texts,
    unprefixed,
)

# By the revision of org-openroadm-device.
_VERSIONS = {"2018-10-19": "2.2.1", "2020-05-29": "7.1"}
_ANCHOR_MHZ = 193_100_000


class Port(NamedTuple):
    circuit_pack: str
    name: str

    def __str__(self) -> str:
        return f"{self.circuit_pack}:{self.name}"

    @classmethod
    def parse(cls, words: str) -> "Port":
        circuit_pack, _, name = words.rpartition(":")
        return cls(circuit_pack, name)


class PortPair(NamedTuple):
    """Both are the same port where that is bidirectional."""

    rx: Port
    tx: Port


class Grid(NamedTuple):
    """The media channels that a degree or a bank can pass. Frequencies are in MHz."""

    width_step: int
    centre_step: int
    fewest_steps: int
    most_steps: int

    def allows(self, lower_mhz: int, upper_mhz: int) -> bool:
        steps, rest = divmod(upper_mhz - lower_mhz, self.width_step)
        off_centre = (lower_mhz + upper_mhz - 2 * _ANCHOR_MHZ) % (2 * self.centre_step)
        return not rest and not off_centre and self.fewest_steps <= steps <= self.most_steps


class Degree(NamedTuple):
    line: PortPair
    grid: Grid | None
    # The node-id that LLDP sees at the far end, if any.
    neighbour: str


class Bank(NamedTuple):
    ports: list[Port]
    contentionless: bool
    grid: Grid | None


class WiredTransponder(NamedTuple):
    """A line port that is wired to one client port. A rate that the device does not state is 0."""

    line: Port
    client: Port
    gbps: int


class DeviceDescription:
    """From a `get` of the device. A server that holds no state leaves some of it unknown."""

    def __init__(self, device: Element, capabilities: Iterable[str]) -> None:
        self.node_id = text(device, "info", "node-id")
        self.site = text(device, "info", "clli")
        self.is_roadm = text(device, "info", "node-type") == "rdm"
        self.version = _version(device, capabilities)
        self._device = device
        self._ports = {
            Port(text(pack, "circuit-pack-name"), text(port, "port-name")): port
            for pack in children(device, "circuit-packs")
            for port in children(pack, "ports")
        }
        self.degrees = {
            int(text(each, "degree-number")): self._degree(each)
            for each in children(device, "degree")
            if children(each, "connection-ports")
        }
        self.banks = {
            int(text(each, "srg-number")): self._bank(each)
            for each in children(device, "shared-risk-group")
        }

    def kind_of(self, port: Port) -> str | None:
        """Its port-qual, such as "xpdr-network", or `None` if there is no such port."""
        return text(self._ports[port], "port-qual") if port in self._ports else None

    def ports_of_kind(self, *kinds: str) -> list[Port]:
        return [port for port in self._ports if self.kind_of(port) in kinds]

    def pair_of(self, port: Port) -> PortPair:
        partner = port_in(find(self._ports[port], "partner-port"))
        direction = text(self._ports[port], "port-direction")
        if direction not in ("rx", "tx") or partner not in self._ports:
            return PortPair(port, port)
        return PortPair(port, partner) if direction == "rx" else PortPair(partner, port)

    def transponders(self) -> list[WiredTransponder]:
        lines, found = self.ports_of_kind("xpdr-network"), []
        for wiring in children(self._device, "connection-map"):
            client = port_in(find(wiring, "source"))
            ends = [port_in(each) for each in children(wiring, "destination")]
            if self.kind_of(client) == "xpdr-client" and len(ends) == 1 and ends[0] in lines:
                rates = [gbps for gbps in (400, 100) if f"if-{gbps}GE" in self._abilities(client)]
                found.append(WiredTransponder(ends[0], client, max(rates, default=0)))
        return sorted(found)

    def uses_otsi(self, line: Port) -> bool:
        """Whether a line is set up as OTSi and OTUCn, rather than as OCh and OTU4."""
        abilities = self._abilities(line)
        return self.version == "7.1" and (not abilities or any("otsi" in x for x in abilities))

    def _abilities(self, port: Port) -> set[str]:
        leaves = ("supported-interface-capability", "if-cap-type")
        found = [x for leaf in leaves for x in texts(self._ports[port], leaf)]
        return set(map(unprefixed, found))

    def _degree(self, degree: Element) -> Degree:
        ports = [port_in(each) for each in children(degree, "connection-ports")]
        by_direction = {text(self._ports.get(port), "port-direction"): port for port in ports}
        line = PortPair(by_direction.get("rx", ports[0]), by_direction.get("tx", ports[0]))
        packs = frozenset(texts(degree, "circuit-pack-name"))
        interfaces = {
            text(each, "name")
            for each in children(self._device, "interface")
            if text(each, "supporting-circuit-pack-name") in packs
        }
        seen = children(find(self._device, "protocols", "lldp", "nbr-list"), "if-name")
        neighbours = [text(x, "remoteSysName") for x in seen if text(x, "ifName") in interfaces]
        return Degree(line, self._grid(degree), next(iter(neighbours), ""))

    def _bank(self, bank: Element) -> Bank:
        packs = texts(bank, "circuit-pack-name")
        # One port stands for each transmit and receive pair.
        ports = [
            port
            for port in self.ports_of_kind("roadm-external")
            if port.circuit_pack in packs and self.pair_of(port).rx == port
        ]
        contentionless = text(bank, "wavelength-duplication") == "one-per-degree"
        return Bank(ports, contentionless, self._grid(bank))

    def _grid(self, owner: Element) -> Grid | None:
        names = texts(owner, "mc-capability-profile-name")
        profiles = children(self._device, "mc-capability-profile")
        found = children(owner, "mc-capabilities")
        found += [each for each in profiles if text(each, "profile-name") in names]
        if len(found) != 1 or not len(found[0]):
            return None
        # What a device leaves out is the model's default, which is a fixed grid of 50 GHz.
        width, centre = (
            int(1000 * (number(found[0], leaf) or Decimal(50)))
            for leaf in ("slot-width-granularity", "center-freq-granularity")
        )
        fewest, most = (int(number(found[0], leaf) or 1) for leaf in ("min-slots", "max-slots"))
        return Grid(width, centre, fewest, most)


def port_in(reference: "Element | None") -> Port:
    return Port(text(reference, "circuit-pack-name"), text(reference, "port-name"))


def _version(device: Element, capabilities: Iterable[str]) -> str:
    for capability in capabilities:
        if capability.startswith("http://org/openroadm/device?"):
            revision = capability.partition("revision=")[2][:10]
            if revision not in _VERSIONS:
                raise Refused(f"its device model, of {revision}, is neither 2.2.1 nor 7.1")
            return _VERSIONS[revision]
    # A server may list its modules in its YANG library only.
    stated = text(device, "info", "openroadm-version")
    if version := {"2.2": "2.2.1", "2.2.1": "2.2.1", "7.1": "7.1"}.get(stated):
        return version
    raise Refused("it is no Open ROADM device of version 2.2.1 or 7.1")
