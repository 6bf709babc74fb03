"""How much room for future lightpaths a new one would destroy.

Likely future routes serve as probes. A probe's capacity is the number of places where a channel
could start on it. Taking slots removes some of those from every probe that shares a fibre, and a
place counts for more the fewer its probe has left. This is the least-capacity-loss rule (MSCL),
weighted by where the network is tight.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from controller.model.network import Mode
from controller.model.service import Segment
from controller.model.spectrum import Spectrum
from controller.model.topology import Route, Topology
from controller.model.units import bits
from controller.routing.paths import by_hops, nearest_routes

# Until this share of a fibre's slots is in use, first fit does no harm.
TIGHT = 0.4
# A place is worth (places left + CUSHION) ** -SCARCITY.
SCARCITY = 1.5
CUSHION = 4
PROBES_PER_NODE = 16

_Floats = NDArray[np.float32]


class Probes:
    """The probes of one topology."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        network = topology.network
        self.slots = network.slots
        widths = sorted(network.width(mode) for mode in network.modes)
        # Counting the places for one narrow and one wide mode is nearly as good as for every mode.
        self.widths = sorted({widths[len(widths) // 5], widths[len(widths) * 3 // 5]})
        self.ones = np.ones(self.slots + 1, np.float32)
        self.fibres = lru_cache(1)(self._list_probes)
        self.crossing = lru_cache(4096)(self._crossing)

    def is_tight(self, spectrum: Spectrum, route: Route) -> bool:
        return spectrum.fewest_free(route.fibres) < (1 - TIGHT) * self.slots

    def _list_probes(self) -> NDArray[np.intp]:
        """A column of fibres for each probe. Short ones repeat their last fibre."""
        topology, weights = self._topology, by_hops(self._topology)
        routes = [
            route.fibres
            for source in topology.nodes
            for route in nearest_routes(topology, source, PROBES_PER_NODE, weights)
        ]
        longest = max(map(len, routes))
        return np.array([each + each[-1:] * (longest - len(each)) for each in routes]).T.copy()

    def _crossing(self, fibres: tuple[int, ...], unidirectional: bool) -> NDArray[np.intp]:
        """The probes that share a fibre with a route."""
        both = fibres if unidirectional else (*fibres, *(fibre ^ 1 for fibre in fibres))
        return np.flatnonzero(np.isin(self.fibres(), both).any(axis=0))


class CapacityLoss:
    """The worth of every place on the probes that cross some routes, at one moment."""

    def __init__(
        self, probes: Probes, spectrum: Spectrum, routes: list[Route], unidirectional: bool
    ) -> None:
        self._spectrum = spectrum
        self._one_way = unidirectional
        self._row = {route.fibres: row for row, route in enumerate(routes)}
        crosses = np.zeros((len(routes), probes.fibres().shape[1]), np.float32)
        for row, route in enumerate(routes):
            crosses[row, probes.crossing(route.fibres, unidirectional)] = 1
        (involved,) = np.add.reduce(crosses).nonzero()
        crosses = crosses.take(involved, axis=1)

        size = (probes.slots + 7) // 8
        packed = b"".join([mask.to_bytes(size, "little") for mask in spectrum.free_by_fibre()])
        fibres = np.frombuffer(packed, np.uint8).reshape(-1, size)
        along = np.bitwise_and.reduce(fibres.take(probes.fibres().take(involved, axis=1), axis=0))
        # One dark column at the end keeps a channel from running over the band's edge.
        free = np.unpackbits(along, axis=1, count=probes.slots + 1, bitorder="little")
        # For each width and route: the worth of all places that start below each slot.
        self._below: list[tuple[int, _Floats]] = []
        covered = 1
        for width in probes.widths:
            while covered < width:
                step = min(covered, width - covered)
                free[:, :-step] &= free[:, step:]
                covered += step
            places = free.astype(np.float32)
            worth = (places @ probes.ones + CUSHION) ** -SCARCITY
            at_slot = (crosses * worth) @ places
            self._below.append((width, np.add.accumulate(at_slot, axis=1) - at_slot))

    def best_slot(self, segment: Segment, mode: Mode) -> tuple[Segment, float]:
        """The same segment on the slot where it destroys least, and how much that is."""
        route, spectrum = segment.route, self._spectrum
        width, row = spectrum.width[mode.id], self._row[route.fibres]
        openings = spectrum.openings(route, mode, self._one_way)
        # The middle of a free block is never better than its edges.
        slots = list(bits(openings & ~(openings << 1 & openings >> 1) | 1 << segment.first_slot))
        losses = [0.0] * len(slots)
        for probe_width, table in self._below:
            below = table[row].item
            for index, slot in enumerate(slots):
                lowest = slot - probe_width + 1
                losses[index] += below(slot + width) - (below(lowest) if lowest > 0 else 0.0)
        for loss, slot in sorted(zip(losses, slots, strict=True)):
            if self.tolerates([moved := Segment(route, slot)], mode):
                return moved, loss
        raise AssertionError("the segment's own slot is among them")

    def tolerates(self, segments: list[Segment], mode: Mode) -> bool:
        return self._spectrum.tolerates(segments, mode, self._one_way)
