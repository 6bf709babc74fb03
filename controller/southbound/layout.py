"""Which entries, on which devices, make a lightpath or a leg.

Names and indexes follow from the ledger's content alone, so that a restarted controller wants
exactly what the last one wrote. A leg is named after its lightpaths, never after its place among
the legs, and its label is unique in the network. A receiver takes only its own label, so devices
can be written in any order without one customer's signal reaching another's port.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from urllib.parse import unquote

from controller.model.service import DEDICATED_BACKUP, WORKING, Connection, Leg, Lightpath, Segment
from controller.model.survival import Lightpaths, configured_mbps
from controller.model.topology import Topology
from controller.model.validation import MAX_SLOTS
from controller.southbound.entries import (
    CrossConnect,
    Entry,
    LogicalChannel,
    MediaChannel,
    OpticalChannel,
    ProtectionSwitch,
    Regenerator,
)

DEGREE = "degree/"
_ADD_DROP = "add-drop/"

# An entry, and the node whose device holds it.
Placed = tuple[str, Entry]


class Layout:
    """The optical layer's entries on one topology."""

    def __init__(self, topology: Topology) -> None:
        self._network = topology.network
        self._hops = topology.hops
        self._modes = {mode: number for number, mode in enumerate(topology.modes, 1)}
        self._ports = [DEGREE + hop.link for hop in topology.hops]
        # By fibre: its place among those that leave the same node.
        self._degrees = {
            hop.fibre: degree
            for exits in topology.exits.values()
            for degree, hop in enumerate(exits)
        }

    def lightpath(self, lightpath: Lightpath) -> Iterator[Placed]:
        line, last = _escaped(lightpath.id), len(lightpath.segments) - 1
        for place, segment in enumerate(lightpath.segments):
            head = f"{line}/{place}/east" if place else line
            tail = f"{line}/{place + 1}/west" if place < last else line
            nodes, fibres, slot = segment.route.nodes, segment.route.fibres, segment.first_slot
            yield from self._end(lightpath, nodes[0], head, fibres[0], slot)
            yield from self._end(lightpath, nodes[-1], tail, fibres[-1] ^ 1, slot, receives=True)
            if place:
                yield nodes[0], Regenerator(f"{line}/{place}", f"{line}/{place}/west", head)
            yield from self._beam(lightpath, segment, fibres, head, tail)
            if not lightpath.unidirectional:
                back = tuple([fibre ^ 1 for fibre in reversed(fibres)])
                yield from self._beam(lightpath, segment, back, tail, head)

    def _end(
        self,
        lightpath: Lightpath,
        node: str,
        name: str,
        outward: int,
        slot: int,
        receives: bool = False,
    ) -> Iterator[Placed]:
        """What ends a segment at a node: a transponder, a switch, or half a regenerator."""
        mode, shares_with = lightpath.mode, lightpath.shares_transponders_with
        centre, port = sum(self._network.band_mhz(mode, slot)) // 2, _ADD_DROP + name
        terminal = "/" not in name
        if terminal and shares_with:
            yield node, ProtectionSwitch(name, _escaped(shares_with), centre, port)
            return
        yield node, OpticalChannel(name, centre, self._modes[mode.id], port)
        if terminal:
            yield node, LogicalChannel(self._index(outward, slot, receives), name, mode.mbps)

    def _beam(
        self, lightpath: Lightpath, segment: Segment, fibres: tuple[int, ...], head: str, tail: str
    ) -> Iterator[Placed]:
        """One direction of one segment: a media channel at every node on it."""
        slot = segment.first_slot
        lower, upper = self._network.band_mhz(lightpath.mode, slot)
        source = _ADD_DROP + head
        for fibre in fibres:
            index, dest = self._index(fibre, slot, False), self._ports[fibre]
            yield self._hops[fibre].start, MediaChannel(index, lower, upper, source, dest)
            source = dest
        index = self._index(fibres[-1] ^ 1, slot, True)
        drop = MediaChannel(index, lower, upper, source, _ADD_DROP + tail)
        yield self._hops[fibres[-1]].end, drop

    def _index(self, outward: int, slot: int, inbound: bool) -> int:
        """Unique on a device, because no two channels start at the same slot of one fibre."""
        return (2 * self._degrees[outward] + inbound) * MAX_SLOTS + slot + 1


def labels(connection: Connection) -> list[str]:
    """The label of each leg."""
    found: dict[str, None] = {}
    for leg in connection.legs:
        label = stem = f"{_escaped(connection.id)}/{'+'.join(map(_escaped, leg.lightpaths))}"
        if leg.protects_lightpath:
            label = stem = f"{stem}/for/{_escaped(leg.protects_lightpath)}"
        repeats = 1
        while label in found:
            repeats += 1
            label = f"{stem}/again{repeats}"
        found[label] = None
    return list(found)


def cross_connects(
    connection: Connection, lightpaths: Lightpaths
) -> list[list[tuple[str, CrossConnect]]]:
    """For each leg, its entry at every node where it enters, leaves or changes lightpath."""
    spec = connection.spec
    detours = any(leg.protects_lightpath for leg in connection.legs)
    turns = count(1)
    placed = []
    for leg, label in zip(connection.legs, labels(connection), strict=True):
        turn = next(turns) if detours and leg.role is WORKING else 0
        entries: list[tuple[str, CrossConnect]] = []
        placed.append(entries)
        mbps = configured_mbps(leg)
        # Behind a protection switch, the backup is the transponder's own signal.
        if not mbps or lightpaths[leg.lightpaths[0]].shares_transponders_with:
            continue
        lines = ["", *map(_escaped, leg.lightpaths), ""]
        protects, standby = _escaped(leg.protects_lightpath), leg.role is DEDICATED_BACKUP
        for hop, node in enumerate(_stops(_start(connection, leg, lightpaths), leg, lightpaths)):
            west, east = lines[hop], lines[hop + 1]
            entry = CrossConnect(
                f"{label}/{hop}",
                connection.id,
                label,
                west,
                east,
                "" if west and east else protects,
                not spec.unidirectional,
                standby,
                turn,
                mbps,
                0 if protects or (west and east) else spec.mbps,
            )
            entries.append((node, entry))
    return placed


def transponder_of(lightpath: str) -> str:
    """The name of the optical channel at each end of a lightpath."""
    return _escaped(lightpath)


def lightpath_of(optical_channel: str) -> str:
    """The lightpath that a transponder or one half of a regenerator serves."""
    return unquote(optical_channel.partition("/")[0])


def is_transponder(entry: Entry) -> bool:
    """Whether both sides of a protection switch depend on an entry."""
    terminal = isinstance(entry, OpticalChannel) and "/" not in entry.name
    return terminal or isinstance(entry, LogicalChannel)


def _start(connection: Connection, leg: Leg, lightpaths: Lightpaths) -> str:
    """The source, or where the lightpath that a leg protects is entered."""
    source = connection.spec.source
    if leg.protects_lightpath:
        for other in connection.legs:
            if other.role is WORKING and leg.protects_lightpath in other.lightpaths:
                place = other.lightpaths.index(leg.protects_lightpath)
                return _stops(source, other, lightpaths)[place]
    return source


def _stops(start: str, leg: Leg, lightpaths: Lightpaths) -> list[str]:
    stops = [start]
    for name in leg.lightpaths:
        stops.append(lightpaths[name].far_end(stops[-1]))
    return stops


@lru_cache(16_384)
def _escaped(name: str) -> str:
    """Ids are free text, and these three characters give names their structure."""
    return name.replace("%", "%25").replace("/", "%2F").replace("+", "%2B")
