"""k shortest paths, first fit: the baseline of the routing and spectrum assignment literature."""

from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.model.network import Mode
from controller.model.service import Connection, ConnectionSpec, Role, Scheme
from controller.model.spectrum import reaches
from controller.model.topology import Route, Topology
from controller.model.validation import check_range
from controller.policies.draft import Bundle, Draft
from controller.policies.papers.common import (
    MAX_ROUTES,
    Candidates,
    Metric,
    check_scheme,
    check_size,
)
from controller.routing.regeneration import fit, stretches, why_unfit
from controller.routing.slots import place


class _Ladder(NamedTuple):
    """For a route: rising rates, and the mode of choice for a bandwidth up to each."""

    rates: list[int]
    modes: list[Mode]
    transparent: bool


class KspFirstFit:
    """New lightpaths for every request, on the first route that has room for them.

    A protected request gets a dedicated backup in the same way, clear of its working route.
    """

    def __init__(self, *, k: int = 5, metric: Metric = Metric.KM) -> None:
        check_range("k", k, 1, MAX_ROUTES)
        self._candidates = Candidates(k, metric)
        self._ladder = lru_cache(32_768)(_ladder)

    def provision(self, ledger: Ledger, name: str, spec: ConnectionSpec) -> Connection:
        draft, mark = Draft(ledger, name, spec), ledger.mark()
        try:
            self._carry(draft, Role.WORKING, spec.mbps, draft.avoid_working)
            if spec.protection.ratio:
                check_scheme("ksp-ff", spec, Scheme.DEDICATED)
                avoid = draft.avoid | draft.exposure
                self._carry(draft, Role.DEDICATED_BACKUP, spec.owed_mbps, avoid)
            return draft.put()
        except Refusal:
            ledger.rollback(mark)
            raise

    def _carry(self, draft: Draft, role: Role, mbps: int, avoid: int) -> None:
        ledger, allowed = draft.ledger, draft.spec.constraints.modes
        routes = self._candidates.routes(draft, avoid)
        for route in routes:
            ladder = self._ladder(ledger.topology, route.fibres, allowed)
            if ladder.modes and _light(draft, role, mbps, route, ladder):
                return
        modes = self._ladder(ledger.topology, routes[0].fibres, allowed).modes
        raise why_unfit(
            ledger, routes[0], _needed(modes, mbps) or list(draft.modes), draft.spec.unidirectional
        )


def _needed(modes: list[Mode], mbps: int) -> list[Mode]:
    return [mode for mode in modes if mode.mbps >= mbps][:1] or modes[-1:]


def _light(draft: Draft, role: Role, mbps: int, route: Route, ladder: _Ladder) -> bool:
    """One lightpath, or several if no mode is fast enough. All of them or none."""
    ledger, one_way = draft.ledger, draft.spec.unidirectional
    rates, modes, transparent = ladder
    if mbps > rates[-1]:
        check_size(mbps, rates[-1])
    mark = ledger.mark()
    bundle: Bundle = []
    while mbps:
        share = min(mbps, rates[-1])
        mode = modes[bisect_left(rates, share)]
        if not transparent:
            segments = fit(ledger, route, mode, one_way)
        else:
            segment = place(ledger.spectrum, route, mode, one_way)
            segments = (segment,) if segment else None
        if not segments:
            if bundle:
                ledger.rollback(mark)
            return False
        bundle.append((draft.light(route, mode, segments), share))
        mbps -= share
    for port, share in bundle:
        draft.add(role, share, (port,))
    return True


def _ladder(topology: Topology, fibres: tuple[int, ...], allowed: tuple[str, ...]) -> _Ladder:
    """The narrowest mode wins, then the cheapest. Regenerators serve only where none reaches."""
    route = topology.route(fibres)
    modes = [mode for mode in topology.network.modes if not allowed or mode.id in allowed]
    reaching = [mode for mode in modes if reaches(mode, route.km, len(fibres))]
    usable = reaching or [mode for mode in modes if stretches(topology, route, mode)]
    chosen: list[Mode] = []
    for mode in sorted(usable, key=lambda m: (m.width_mhz, m.transponder_cost, -m.mbps)):
        if not chosen or mode.mbps > chosen[-1].mbps:
            chosen.append(mode)
    return _Ladder([mode.mbps for mode in chosen], chosen, bool(reaching))
