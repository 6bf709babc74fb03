"""Algin's six ways to set up a path along one physical route, and the rules for sharing."""

from collections.abc import Callable
from enum import Enum
from functools import partial
from typing import NamedTuple

from controller.model.capacity import Port
from controller.model.equipment import lightpath_cost
from controller.model.network import Mode
from controller.model.service import SHARED_BACKUP
from controller.model.spectrum import starts
from controller.model.topology import Route
from controller.model.units import ceil_div
from controller.policies.draft import Draft
from controller.policies.papers.common import Lit, fastest


class Way(Enum):
    """Single or multiple hops; on new lightpaths, by traffic grooming, or on shared backup."""

    SHN = "shn"
    MHN = "mhn"
    SHTG = "shtg"
    MHTG = "mhtg"
    SHSB = "shsb"
    MHSB = "mhsb"


MULTI_HOP = (Way.MHN, Way.MHTG, Way.MHSB)
NEW = (Way.SHN, Way.MHN)
SHARING = (Way.SHSB, Way.MHSB)


class Sharing(Enum):
    """How a lightpath's sharing capacity grows when a larger backup wants to join it."""

    FIXED = "fixed"  # not at all
    COARSE = "coarse"  # by all that is idle
    FINE = "fine"  # by what is lacking
    DEDICATED = "dedicated"  # nothing is shared


class Stage(NamedTuple):
    """One hop of an alternative: a lit lightpath, or new ones from `start` to `stop` on a route."""

    start: int
    stop: int
    mode: Mode
    port: Port | None = None
    lightpaths: int = 1
    cost: float = 0.0


class Explorer:
    """Finds how each way could carry `mbps`. `callers` are the failures that call on a backup."""

    def __init__(
        self, draft: Draft, lit: Lit, sharing: Sharing, mbps: int, callers: int = 0
    ) -> None:
        self._draft = draft
        self._lit = lit
        self._sharing = sharing
        self._mbps = mbps
        self._callers = callers
        self._ports: dict[tuple[str, int, bool], Port | None] = {}

    def stages(self, way: Way, route: Route) -> list[Stage]:
        """Empty if the way is not open along this route."""
        stage = (
            partial(self._new, route) if way in NEW else partial(self._old, route, way in SHARING)
        )
        if way in MULTI_HOP:
            return _best_chain(len(route.fibres), stage)
        return list(filter(None, [stage(0, len(route.fibres))]))

    def _new(self, route: Route, start: int, stop: int) -> Stage | None:
        ledger, fibres = self._draft.ledger, route.fibres[start:stop]
        km = sum(ledger.topology.hops[fibre].km for fibre in fibres)
        if mode := fastest(self._draft.modes, km, len(fibres)):
            free = ledger.spectrum.free_along(fibres, self._draft.spec.unidirectional)
            count = ceil_div(self._mbps, mode.mbps)
            if starts(free, ledger.spectrum.width[mode.id]).bit_count() >= count:
                cost = count * lightpath_cost(ledger.network, mode, km, 0)
                return Stage(start, stop, mode, None, count, cost)
        return None

    def _old(self, route: Route, share: bool, start: int, stop: int) -> Stage | None:
        hops, risks = self._draft.ledger.topology.hops, 0
        for fibre in route.fibres[start:stop]:
            risks |= hops[fibre].risks
        key = route.nodes[start], risks, share
        if key not in self._ports:
            fitting = filter(
                self._can_share if share else self._can_groom, self._lit.along(*key[:2])
            )
            self._ports[key] = max(fitting, key=lambda port: port.capacity, default=None)
        port = self._ports[key]
        return Stage(start, stop, port.lightpath.mode, port) if port else None

    def _can_groom(self, port: Port) -> bool:
        if self._sharing is Sharing.COARSE and port.shared > _first_share(port):
            return False
        return self._draft.room(port) >= self._mbps

    def _can_share(self, port: Port) -> bool:
        """Only backups whose working lightpaths are disjoint share a resource."""
        if not port.shared or port.called_by & self._callers:
            return False
        if self._sharing is Sharing.FIXED and self._mbps > port.shared:
            return False
        return self._draft.room(port, SHARED_BACKUP, self._callers) >= self._mbps


def _first_share(port: Port) -> int:
    """The rate of the oldest backup that shares a lightpath: no failure calls on two of them."""
    return next(iter(port.calls.values()), 0)


def _best_chain(hops: int, stage: Callable[[int, int], Stage | None]) -> list[Stage]:
    """Two stages or more that cover a route: the cheapest, and then the fewest lightpaths."""
    best: dict[int, tuple[float, int, list[Stage]]] = {0: (0.0, 0, [])}
    for start in range(hops):
        if start not in best:
            continue
        cost, count, chain = best[start]
        for stop in range(start + 1, hops + bool(start)):
            if found := stage(start, stop):
                rank = round(cost + found.cost, 9), count + found.lightpaths
                if stop not in best or rank < best[stop][:2]:
                    best[stop] = (*rank, [*chain, found])
    return best[hops][2] if hops in best else []
