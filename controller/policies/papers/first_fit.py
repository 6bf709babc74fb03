"""How `ksp-ff` lights a request. It stands apart from the policy so that it can be compiled."""

from bisect import bisect_left
from typing import NamedTuple

from controller.model.ledger import Ledger
from controller.model.network import Mode
from controller.model.service import (
    DEDICATED_BACKUP,
    WORKING,
    Connection,
    ConnectionSpec,
    Role,
    Scheme,
)
from controller.model.topology import Route, Topology
from controller.model.units import Mbps, RiskMask
from controller.policies.draft import Draft
from controller.policies.papers.common import CandidateRoutes, check_scheme, check_size
from controller.routing.refusals import why_unfit
from controller.routing.regeneration import fit, split_for_reach
from controller.routing.slots import place

_CACHE_SIZE = 8192


class _RouteModes(NamedTuple):
    """For a route: rising rates, and the mode of choice for a bandwidth up to each."""

    route: Route
    rates: list[int]
    modes: list[Mode]
    transparent: bool


class FirstFit:
    def __init__(self, candidates: CandidateRoutes) -> None:
        self._candidates = candidates
        self._cache: dict[tuple[object, ...], list[_RouteModes]] = {}

    def provision(self, ledger: Ledger, name: str, spec: ConnectionSpec) -> Connection:
        if (protected := spec.protection.ratio) or spec.channel:
            check_scheme("ksp-ff", spec, Scheme.DEDICATED)
        draft = Draft(ledger, name, spec)
        with ledger.atomic():
            self._carry(draft, WORKING, spec.mbps, draft.avoid_working)
            if protected:
                avoid = draft.avoid | draft.exposure
                self._carry(draft, DEDICATED_BACKUP, spec.owed_mbps, avoid)
            return draft.put()

    def _carry(self, draft: Draft, role: Role, mbps: Mbps, avoid: RiskMask) -> None:
        ledger, spec = draft.ledger, draft.spec
        key = ledger.topology, spec.source, spec.destination, avoid, spec.constraints
        candidates = self._cache.get(key) or self._find_candidates(key, draft, avoid)
        for candidate in candidates:
            route, rates, modes, transparent = candidate
            if transparent and mbps <= rates[-1]:
                mode = modes[bisect_left(rates, mbps)]
                if segment := place(ledger.spectrum, route, mode, spec.unidirectional):
                    return draft.add(role, mbps, (draft.light(route, mode, (segment,)),))
            elif modes and _light_in_parts(draft, role, mbps, candidate):
                return None
        route, rates, modes, _ = candidates[0]
        tried = modes[bisect_left(rates, mbps) :][:1] or modes[-1:] or list(draft.modes)
        raise why_unfit(ledger, route, tried, spec.unidirectional)

    def _find_candidates(
        self, key: tuple[object, ...], draft: Draft, avoid: RiskMask
    ) -> list[_RouteModes]:
        if len(self._cache) >= _CACHE_SIZE:
            self._cache.clear()
        routes = self._candidates.routes(draft, avoid)
        self._cache[key] = [
            _route_modes(draft.ledger.topology, x, list(draft.modes)) for x in routes
        ]
        return self._cache[key]


def _light_in_parts(draft: Draft, role: Role, mbps: Mbps, candidate: _RouteModes) -> bool:
    """Several lightpaths where no mode is fast enough, regenerated where none reaches."""
    route, rates, modes, transparent = candidate
    check_size(mbps, rates[-1])
    mark, lit = draft.ledger.mark(), []
    for left in range(mbps, 0, -rates[-1]):
        share = min(left, rates[-1])
        mode = modes[bisect_left(rates, share)]
        segments = fit(draft.ledger, route, mode, draft.spec.unidirectional)
        if not segments or (transparent and len(segments) > 1):
            draft.ledger.rollback(mark)
            return False
        lit.append((share, draft.light(route, mode, segments)))
    for share, te_link in lit:
        draft.add(role, share, (te_link,))
    return True


def _route_modes(topology: Topology, route: Route, modes: list[Mode]) -> _RouteModes:
    """The narrowest mode wins, then the cheapest. Regenerators serve only where none reaches."""
    reaching = [mode for mode in modes if topology.reach[mode.id].covers(route.fibres)]
    usable = reaching or [mode for mode in modes if split_for_reach(topology, route, mode)]
    chosen: list[Mode] = []
    for mode in sorted(usable, key=lambda m: (m.width_mhz, m.transponder_cost, -m.mbps)):
        if not chosen or mode.mbps > chosen[-1].mbps:
            chosen.append(mode)
    return _RouteModes(route, [mode.mbps for mode in chosen], chosen, bool(reaching))
