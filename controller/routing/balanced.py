"""Disjoint routes of nearly the same length, for traffic that is split and put together again."""

from collections.abc import Iterator
from itertools import count, islice, takewhile

from controller.model.topology import Route, Topology
from controller.model.units import EPSILON, RiskMask
from controller.routing.paths import shortest_routes

# The problem is NP-hard, so the search looks at this many routes for each leg, and in all.
_ROUTES_PER_LEG = 12
_ROUTES_IN_ALL = 250


def balanced_routes(
    topology: Topology,
    ends: tuple[str, str],
    legs: int,
    *,
    avoid: RiskMask,
    covered: RiskMask,
    max_km: float,
    differential_km: float,
) -> Iterator[tuple[Route, ...]]:
    """Sets of `legs` routes that share no `covered` risk and differ by `differential_km` at most.

    Sets with short routes tend to come first.
    """
    examined = count()

    def listed(avoid: RiskMask, longest_km: float) -> Iterator[Route]:
        return takewhile(
            lambda route: route.km <= longest_km + EPSILON and next(examined) < _ROUTES_IN_ALL,
            islice(shortest_routes(topology, *ends, avoid), _ROUTES_PER_LEG),
        )

    def completed(chosen: tuple[Route, ...], avoid: RiskMask) -> Iterator[tuple[Route, ...]]:
        if len(chosen) == legs:
            yield chosen
            return
        avoid |= chosen[-1].risks & covered
        lengths = [route.km for route in chosen]
        for route in listed(avoid, min(max_km, min(lengths) + differential_km)):
            if route.km >= max(lengths) - differential_km - EPSILON:
                yield from completed((*chosen, route), avoid)

    firsts = list(listed(avoid, max_km))
    if firsts and legs > 1:
        # In a large network the shortest routes are all variants of one; add some that are not.
        firsts += listed(avoid | firsts[0].risks & covered, max_km)
    seen = set()
    for first in dict.fromkeys(firsts):
        for routes in completed((first,), avoid):
            if frozenset(routes) not in seen:
                seen.add(frozenset(routes))
                yield routes
