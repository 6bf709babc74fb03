"""The reachability graph: two nodes are neighbours if a mode joins them without regeneration."""

import math
from collections.abc import Callable, Mapping
from heapq import heappop, heappush
from itertools import pairwise

from controller.model.network import Mode
from controller.model.topology import Route, Topology
from controller.model.units import RiskMask

# The nodes at which a lightpath begins, is regenerated, and ends.
Stops = tuple[str, ...]
# What it costs to regenerate at a node; `math.inf` where that cannot be.
Toll = Callable[[str], float]

# Of equally cheap ways, the one with fewer regenerators wins, and then the shorter.
_PER_STOP = 1e-8
_PER_KM = 1e-13


class ReachGraph:
    def __init__(self, topology: Topology, mode: Mode, avoid: RiskMask = 0) -> None:
        self.topology = topology
        self.mode = mode
        self._avoid = avoid
        self._near: dict[str, dict[str, float]] = {}
        self._fibres: dict[str, dict[str, tuple[int, ...]]] = {}

    def near(self, node: str) -> Mapping[str, float]:
        """The neighbours of a node, with the km of the shortest route within reach."""
        if node not in self._near:
            self._explore(node)
        return self._near[node]

    def _explore(self, source: str) -> None:
        # Bellman-Ford by rounds, so that the round is the number of links.
        km, fibres = {source: 0.0}, dict[str, tuple[int, ...]]({source: ()})
        frontier = [source]
        while frontier:
            reached: dict[str, None] = {}
            for node, so_far, way in [(node, km[node], fibres[node]) for node in frontier]:
                for hop in self.topology.exits[node]:
                    further = so_far + hop.km
                    if (
                        further < km.get(hop.end, math.inf)
                        and not hop.risks & self._avoid
                        and self.topology.reach[self.mode.id].covers((*way, hop.fibre))
                    ):
                        km[hop.end], fibres[hop.end] = further, (*way, hop.fibre)
                        reached[hop.end] = None
            frontier = list(reached)
        del km[source]
        self._near[source], self._fibres[source] = km, fibres

    def spread(
        self, source: str, toll: Toll, per_km: float = 0.0
    ) -> tuple[dict[str, float], dict[str, str]]:
        """The least price of ending at each node, and the stop before it (Dijkstra)."""
        price, before = {source: 0.0}, dict[str, str]()
        heap, per_km = [(0.0, source)], per_km + _PER_KM
        done = set()
        while heap:
            leaving, node = heappop(heap)
            if node in done:
                continue
            done.add(node)
            for end, km in self.near(node).items():
                if (arriving := leaving + km * per_km) < price.get(end, math.inf):
                    price[end], before[end] = arriving, node
                    if (onward := arriving + toll(end) + _PER_STOP) < math.inf:
                        heappush(heap, (onward, end))
        return price, before

    def cheapest(self, source: str, target: str, toll: Toll, per_km: float = 0.0) -> Stops:
        """The stops of the cheapest way, or none if there is no way."""
        return stops_to(self.spread(source, toll, per_km)[1], target)

    def km(self, stops: Stops) -> float:
        return sum(self.near(start)[end] for start, end in pairwise(stops))

    def stretch(self, start: str, end: str) -> Route:
        self.near(start)
        return self.topology.route(self._fibres[start][end])

    def segment_routes(self, stops: Stops) -> list[Route]:
        return [self.stretch(start, end) for start, end in pairwise(stops)]


def stops_to(before: Mapping[str, str], target: str) -> Stops:
    stops = [target]
    while stops[-1] in before:
        stops.append(before[stops[-1]])
    return tuple(reversed(stops)) if len(stops) > 1 else ()


def windows(topology: Topology, route: Route, mode: Mode) -> list[tuple[str, ...]]:
    """Runs of a route's inner nodes. A mode covers the route if each run has a regenerator."""
    found, hops = [], len(route.fibres)
    for start in range(hops):
        for stop in range(start + 1, hops + 1):
            if not topology.reach[mode.id].covers(route.fibres[start:stop]):
                found.append(route.nodes[start + 1 : stop])
                break
    return found
