"""What every device should hold: the ledger, and for a short while what a change replaces.

Make-before-break lives here. When a change takes legs or bandwidth from a connection that goes
on, the connection is *bridged*: its old and new legs are both wanted, and so are the lightpaths
under the old ones, until `roll` is called.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable

from msgspec.structs import replace

from controller.model.change import Change
from controller.model.service import Connection, Leg, Lightpath
from controller.model.survival import configured_mbps
from controller.model.topology import Topology
from controller.southbound.entries import CrossConnect, Entry, Key, key_of
from controller.southbound.layout import Layout, Placed, cross_connects, labels, transponder_of

# By node, the keys whose wanted entry has changed.
Touched = dict[str, set[Key]]


class Intent:
    """Its tables are public to read."""

    def __init__(self, topology: Topology) -> None:
        self._layout = Layout(topology)
        self.wanted: dict[str, dict[Key, Entry]] = {node: {} for node in topology.nodes}
        self.connections: dict[str, Connection] = {}
        # A bridged connection with its old and new legs together.
        self.bridges: dict[str, Connection] = {}
        # Includes those that the ledger has removed and a bridge still uses.
        self.lightpaths: dict[str, Lightpath] = {}
        # The entries that make each of those lightpaths.
        self.optics: dict[str, list[Placed]] = {}
        self._retired: set[str] = set()
        self._bridged: Counter[str] = Counter()  # by lightpath, the bridges on it
        self._placed: dict[str, list[Placed]] = {}  # by connection
        self._unplaced: list[str] = []  # connections that wait for their lightpaths
        self._touched: Touched = defaultdict(set)

    def take_touched(self) -> Touched:
        """All that has changed since the last call."""
        touched, self._touched = self._touched, defaultdict(set)
        return touched

    def apply(self, change: Change) -> None:
        for name, connection in change.connections.items():
            self._hand_over(name, connection)
            self._unplaced.append(name)
        for name, lightpath in change.lightpaths.items():
            if name not in self.lightpaths or lightpath == self.lightpaths[name]:
                continue
            self._retired.add(name)
            if not self._bridged[name]:
                self._darken(name)
            elif lightpath:
                self._roll_off(name)
        for lightpath in filter(None, change.lightpaths.values()):
            self._light(lightpath)
        while self._unplaced:
            self._place(self._unplaced.pop())

    def roll(self, name: str) -> None:
        """End a bridge: want only what the ledger says."""
        self._unbridge(name)
        self._place(name)

    def bridges_at(self, node: str) -> list[str]:
        """The bridged connections that pass a node."""
        return [
            name
            for name, bridge in self.bridges.items()
            if any(node in self.lightpaths[used].route.nodes for used in bridge.lightpaths)
        ]

    def _hand_over(self, name: str, new: Connection | None) -> None:
        old = self.bridges.get(name) or self.connections.get(name)
        both = old and new and _bridge(old, new)
        if both:
            self._bridged.update(both.lightpaths)
        self._unbridge(name)
        if both:
            self.bridges[name] = both
        if new:
            self.connections[name] = new
        else:
            self.connections.pop(name, None)

    def _unbridge(self, name: str) -> None:
        bridge = self.bridges.pop(name, None)
        for used in bridge.lightpaths if bridge else ():
            self._bridged[used] -= 1
            if not self._bridged[used]:
                del self._bridged[used]
                if used in self._retired:
                    self._darken(used)

    def _roll_off(self, lightpath: str) -> None:
        """Give up make-before-break for the bridges on a lightpath whose place is needed."""
        for name in [name for name, old in self.bridges.items() if lightpath in old.lightpaths]:
            self._unbridge(name)
            self._unplaced.append(name)

    def _light(self, lightpath: Lightpath) -> None:
        if lightpath.id in self.lightpaths:
            self._retired.discard(lightpath.id)
            return
        placed = list(self._layout.lightpath(lightpath))
        if taken := {(n, key_of(e)) for n, e in placed if key_of(e) in self.wanted[n]}:
            for name in list(self._retired):
                if name in self._retired and any(
                    (node, key_of(entry)) in taken for node, entry in self.optics[name]
                ):
                    self._roll_off(name)
        self.lightpaths[lightpath.id], self.optics[lightpath.id] = lightpath, placed
        self._want(placed)

    def _darken(self, name: str) -> None:
        self._retired.discard(name)
        del self.lightpaths[name]
        self._unwant(self.optics.pop(name))

    def _place(self, name: str) -> None:
        before = set(self._placed.pop(name, ()))
        if connection := self.bridges.get(name) or self.connections.get(name):
            entries = [each for leg in cross_connects(connection, self.lightpaths) for each in leg]
            if name in self.bridges:
                entries = _with_old_legs_retiring(entries, self.connections[name])
            self._placed[name] = list(entries)
        after = self._placed.get(name, [])
        if before:
            self._unwant(before.difference(after))
            after = [placed for placed in after if placed not in before]
        self._want(after)

    def _want(self, placed: Iterable[Placed]) -> None:
        for node, entry in placed:
            key = key_of(entry)
            self.wanted[node][key] = entry
            self._touched[node].add(key)

    def _unwant(self, placed: Iterable[Placed]) -> None:
        for node, entry in placed:
            key = key_of(entry)
            del self.wanted[node][key]
            self._touched[node].add(key)


def _with_old_legs_retiring(
    entries: list[tuple[str, CrossConnect]], new: Connection
) -> list[tuple[str, CrossConnect]]:
    """Mark old legs where they meet the new. Elsewhere their devices need not even answer."""
    kept, lines = set(labels(new)), set(map(transponder_of, new.lightpaths))
    return [
        (node, replace(entry, retiring=True))
        if entry.label not in kept and (entry.west in lines or entry.east in lines)
        else (node, entry)
        for node, entry in entries
    ]


def _bridge(old: Connection, new: Connection) -> Connection | None:
    """Both connections' legs, each at its larger bandwidth; `None` if `new` takes nothing away."""
    was, now = old.spec, new.spec
    if (was.source, was.destination) != (now.source, now.destination):
        return None
    if len(old.legs) <= len(new.legs) and all(map(_goes_on, old.legs, new.legs)):
        return None
    legs: dict[str, Leg] = dict(zip(labels(new), new.legs, strict=True))
    for label, leg in zip(labels(old), old.legs, strict=True):
        if label not in legs or configured_mbps(leg) > configured_mbps(legs[label]):
            legs[label] = leg
    both = tuple(legs.values())
    if both == new.legs:
        return None
    return replace(new, spec=replace(now, mbps=max(was.mbps, now.mbps)), legs=both)


def _goes_on(old: Leg, new: Leg) -> bool:
    same_way = (old.lightpaths, old.protects_lightpath) == (new.lightpaths, new.protects_lightpath)
    return same_way and configured_mbps(old) <= configured_mbps(new)
