"""How much room for future lightpaths a new one would destroy.

Likely future routes serve as probes. A probe's capacity is the number of places where a channel
could start on it. Taking slots removes some of those from every probe that shares a fibre, and a
place counts for more the fewer its pair of nodes has left. This is the least-capacity-loss rule
(MSCL), weighted by where the network is tight.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from controller.model.ledger import Ledger
from controller.model.network import Mode
from controller.model.service import Segment
from controller.model.topology import Route, Topology
from controller.routing.paths import by_hops, distances, shortest_routes

# Below this share of a fibre's slots in use, first fit does no harm.
TIGHT = 0.3
_TARGETS_PER_NODE = 16
_ROUTES_PER_PAIR = 2
POWER = 1
SOFT = 4
WIDTHS = (1, 3, 5)

_Floats = NDArray[np.float32]


class Headroom:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._tight_below = (1 - TIGHT) * topology.network.slots
        self.crossing = lru_cache(16_384)(self._crossing)

    def is_tight(self, ledger: Ledger, route: Route) -> bool:
        free = ledger.spectrum.free
        return any(free[fibre].bit_count() < self._tight_below for fibre in route.fibres)

    def outlook(self, ledger: Ledger, unidirectional: bool, routes: Sequence[Route]) -> "Outlook":
        return Outlook(self, ledger, unidirectional)

    @cached_property
    def probes(self) -> NDArray[np.intp]:
        """Fibres by position, then pair, then route. Short routes repeat their last fibre."""
        topology, weights = self._topology, by_hops(self._topology)
        pairs = []
        for source in topology.nodes:
            away = distances(topology, source, weights=weights)
            for target in sorted(away, key=away.__getitem__)[1 : _TARGETS_PER_NODE + 1]:
                routes = list(
                    islice(shortest_routes(topology, source, target, 0, weights), _ROUTES_PER_PAIR)
                )
                pairs.append([routes[i % len(routes)].fibres for i in range(_ROUTES_PER_PAIR)])
        longest = max(len(fibres) for pair in pairs for fibres in pair)
        padded = [f + f[-1:] * (longest - len(f)) for pair in pairs for f in pair]
        return np.array(padded).T.copy()

    def _crossing(self, fibres: tuple[int, ...], unidirectional: bool) -> _Floats:
        both = fibres if unidirectional else (*fibres, *(fibre ^ 1 for fibre in fibres))
        return np.isin(self.probes, both).any(axis=0).astype(np.float32)


class Outlook:
    """The worth of every place on every probe, at one moment."""

    def __init__(self, headroom: Headroom, ledger: Ledger, unidirectional: bool) -> None:
        self._headroom = headroom
        self._spectrum = ledger.spectrum
        self._one_way = unidirectional
        self._slots = slots = ledger.network.slots
        size = (slots + 7) // 8
        packed = np.frombuffer(
            b"".join([m.to_bytes(size, "little") for m in ledger.spectrum.free]), np.uint8
        )
        along = np.bitwise_and.reduce(packed.reshape(-1, size)[headroom.probes])
        free = np.unpackbits(along, axis=1, count=slots, bitorder="little")
        self._worth = []
        places, covered = free, 1
        for width in WIDTHS:
            while covered < width:
                step = min(covered, width - covered)
                places = places[:, :-step] & places[:, step:]
                covered += step
            f = places.astype(np.float32)
            left = (f @ np.ones(f.shape[1], np.float32)).reshape(-1, _ROUTES_PER_PAIR).sum(axis=1)
            self._worth.append((width, f, np.repeat((left + SOFT) ** -POWER, _ROUTES_PER_PAIR)))

    def best_slot(self, segment: Segment, mode: Mode) -> tuple[Segment, float]:
        route, width = segment.route, self._spectrum.width[mode.id]
        crossing = self._headroom.crossing(route.fibres, self._one_way)
        openings = self._spectrum.openings(route, mode, self._one_way)
        from controller.model.units import bits

        sums = [
            (w, [0.0, *((crossing * scarcity) @ places).cumsum().tolist()])
            for w, places, scarcity in self._worth
        ]
        edges = openings & ~(openings << 1 & openings >> 1)
        loss, slot = min(
            (sum(c[min(slot + width, len(c) - 1)] - c[max(0, slot - w + 1)] for w, c in sums), slot)
            for slot in bits(edges)
        )
        return Segment(route, slot), loss
