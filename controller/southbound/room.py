"""Which bridges must break first, when a device has no room for both old and new legs.

Spectrum is not judged here: the intent rolls a bridge as soon as its spectrum is given away.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from controller.model.units import Mbps
from controller.southbound.entries import CrossConnect, Held, LogicalChannel, Regenerator, key_of
from controller.southbound.intent import Intent
from controller.southbound.layout import cross_connects

# A line, and whether the direction is out of the node.
_Direction = tuple[str, bool]
_Pooled = type[LogicalChannel] | type[Regenerator]


class Crowding:
    """One device at one moment. `loss` says what a connection would lose if it were rolled now."""

    def __init__(self, intent: Intent, node: str, held: Held, loss: Callable[[str], Mbps]) -> None:
        self._intent = intent
        self._node = node
        self._wanted = intent.wanted[node]
        self._held = held
        self._loss = loss

    def in_the_way(self) -> set[str]:
        """As few bridges as make the wanted entries fit the node's pools and its lines."""
        node = self._intent.topology.nodes.get(self._node)
        if node is None or not self._intent.bridges:
            return set()
        retired: list[str] = []
        pools: dict[_Pooled, int | None] = {
            LogicalChannel: node.transponders,
            Regenerator: node.regenerators,
        }
        for kind, pool in pools.items():
            if pool is not None:
                excess = sum(key[0] is kind for key in self._wanted) - pool
                retired += self._holders(kind)[: max(0, excess)]
        rolled = self._intent.users_of(retired)
        return rolled | self._overfilling(rolled)

    def suspects(self) -> set[str]:
        """The bridges that may be in the way if the device has smaller pools than the network."""
        kinds: tuple[_Pooled, ...] = (LogicalChannel, Regenerator)
        lacking = {kind for kind, _ in self._wanted.keys() - self._held.keys()}
        retired = [name for kind in kinds if kind in lacking for name in self._holders(kind)]
        return self._intent.users_of([x for x in retired if self._delays_itself(x)] or retired)

    def _holders(self, kind: _Pooled) -> list[str]:
        """The retired lightpaths with such equipment here, the cheapest to give up first."""

        def cost(name: str) -> tuple[bool, bool, str]:
            hurts = any(map(self._loss, self._intent.users[name]))
            return hurts, not self._delays_itself(name), name

        holders = [
            name
            for name in self._intent.retired
            if any(at == self._node and type(e) is kind for at, e in self._intent.optics[name])
        ]
        return sorted(holders, key=cost)

    def _delays_itself(self, retired: str) -> bool:
        """Whether a lightpath's own traffic is what waits for entries here."""
        intent = self._intent
        return any(
            node == self._node and key_of(entry) not in self._held
            for user in intent.users[retired]
            for name in intent.configured[user].connection.lightpaths
            for node, entry in intent.optics[name]
        )

    def _overfilling(self, rolled: set[str]) -> set[str]:
        """The bridges to roll, beyond those that are rolled anyway, for every line to fit."""
        entries = defaultdict(list)
        for entry in self._wanted.values():
            if isinstance(entry, CrossConnect):
                entries[entry.service].append(entry)
        loads = {service: _load(own) for service, own in entries.items()}
        excess: Counter[_Direction] = Counter()
        for load in loads.values():
            excess.update(load)
        for line, outward in excess:
            frame = self._wanted[LogicalChannel, line]
            assert isinstance(frame, LogicalChannel)
            excess[line, outward] -= frame.mbps
        found: set[str] = set()
        bridged = self._intent.bridges.keys() & loads.keys() if +excess else set()
        for name in sorted(bridged, key=lambda name: (name not in rolled, self._loss(name), name)):
            legs = cross_connects(self._intent.configured[name].connection, self._intent.lightpaths)
            freed = loads[name] - _load(e for leg in legs for at, e in leg if at == self._node)
            if freed & excess:
                found.add(name)
                excess.subtract(freed)
        return found


def _load(entries: Iterable[CrossConnect]) -> Counter[_Direction]:
    """What one service takes of each line. Its retiring legs and its others share."""
    loads: dict[bool, Counter[_Direction]] = {False: Counter(), True: Counter()}
    for entry in entries:
        for line, outward in ((entry.west, False), (entry.east, True)):
            if line:
                loads[entry.retiring][line, outward] += entry.mbps
                loads[entry.retiring][line, not outward] += entry.mbps * entry.two_way
    return loads[False] | loads[True]
