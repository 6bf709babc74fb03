"""Routes that depend only on the topology, computed once and remembered within bounds."""

import math
from collections.abc import Iterator
from functools import lru_cache

from controller.model.topology import Route, Topology
from controller.model.units import RiskMask
from controller.routing.disjoint import disjoint_routes
from controller.routing.paths import Weights, distances, shortest_routes

_REMEMBERED = 8192


class PathCache:
    def __init__(self, topology: Topology, weights: Weights | None = None) -> None:
        self.topology = topology
        self._weights = weights
        self._listing = lru_cache(_REMEMBERED)(self._start_listing)
        self.disjoint = lru_cache(_REMEMBERED)(self._disjoint)
        self.km_from = lru_cache(1024)(self._km_from)

    def routes(self, source: str, target: str, count: int, avoid: RiskMask = 0) -> list[Route]:
        """Up to `count` routes, shortest first."""
        known, more = self._listing(source, target, avoid)
        try:
            while len(known) < count and (route := next(more, None)):
                known.append(route)
        except BaseException:
            # An abandoned search has ended its generator, which would now say there are no more.
            self._listing.cache_clear()
            raise
        return known[:count]

    def _start_listing(
        self, source: str, target: str, avoid: RiskMask
    ) -> tuple[list[Route], Iterator[Route]]:
        return [], shortest_routes(self.topology, source, target, avoid, self._weights)

    def _disjoint(
        self,
        source: str,
        target: str,
        count: int = 2,
        node_diverse: bool = False,
        avoid: RiskMask | tuple[int, ...] = 0,
        max_km: float = math.inf,
    ) -> list[Route] | None:
        """See `disjoint_routes`. The list is shared: do not change it."""
        return disjoint_routes(
            self.topology,
            source,
            target,
            count,
            node_diverse=node_diverse,
            avoid=avoid,
            weights=self._weights,
            max_km=max_km,
        )

    def _km_from(self, source: str) -> dict[str, float]:
        return distances(self.topology, source)
