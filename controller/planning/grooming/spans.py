"""The spans that a group of like demands may use, and the lightpaths lit on them."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

from controller.model.change import Change
from controller.model.equipment import lightpath_cost
from controller.model.errors import Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.network import Grooming, Mode
from controller.model.service import ConnectionSpec, Lightpath
from controller.model.te_link import TeLink
from controller.model.topology import Route
from controller.model.units import Mbps, RiskMask
from controller.planning.clock import Clock
from controller.planning.routes import Routes
from controller.policies.default.schemes import MAX_PATHS
from controller.policies.draft import Draft
from controller.routing.mixes import cheapest_mix
from controller.routing.regeneration import fit, split_for_reach

# Beyond so many pairs of nodes, only neighbours and the ends of demands get spans.
_MAX_PAIRS = 400
_SHORTEST = 2

# On a network with every slot lit, one slot of one link counts as this part of a cheap lightpath.
_SLOT_PRICE = 0.2


class Level(NamedTuple):
    """Parallel lightpaths on a span, with their capacity and price."""

    mbps: Mbps = 0
    price: float = 0.0
    modes: tuple[Mode, ...] = ()


class Lit(NamedTuple):
    level: Level = Level()
    lightpaths: tuple[Lightpath, ...] = ()


DARK = Lit()


class Arc(NamedTuple):
    span: int
    route: Route


class Spans:
    """Works on a ledger from which the group is absent, and leaves its idle lightpaths unswept."""

    def __init__(self, ledger: Ledger, specs: Sequence[ConnectionSpec]) -> None:
        self.ledger = ledger
        self.one_way = specs[0].unidirectional
        self.modes = Draft(ledger, "", specs[0]).modes
        self.arcs: list[Arc] = []
        self.between: dict[tuple[str, str], list[int]] = {}  # arcs by their ends
        self.routes: list[Route] = []  # by span
        self._arc_of: dict[tuple[int, ...], int] = {}
        # By span: the lightpaths that are ours to change, and the room on those that are not.
        self.own: dict[int, Lit] = {}
        self.borrowed: dict[int, list[tuple[str, int]]] = {}
        self.spare = Counter[int]()  # the sum of `borrowed`
        self.offers = lru_cache(None)(self._offers)
        self.level = lru_cache(65_536)(self._level)
        self.steps = lru_cache(65_536)(self._steps)
        spectrum, network = ledger.spectrum, ledger.network
        free = spectrum.free_by_fibre()
        fill = 1 - sum(map(int.bit_count, free)) / (len(free) * network.slots)
        cheap = min(
            lightpath_cost(network, mode, 0, 0) / network.width(mode) for mode in self.modes
        )
        self._slot_price = _SLOT_PRICE * cheap * fill**2
        self._take_stock(Draft(ledger, "", specs[0]))

    def _take_stock(self, draft: Draft) -> None:
        for name, lightpath in self.ledger.lightpaths.items():
            forward = self.ledger.te_link(name)
            for te_link in filter(None, (forward, forward.back if self.one_way else None)):
                if not draft.may_use(te_link):
                    continue
                span = self.arcs[self.arc_at(te_link)].span
                if not te_link.users and lightpath.unidirectional == self.one_way:
                    lit = (*self.own.get(span, DARK).lightpaths, lightpath)
                    self.own[span] = Lit(self._sum(span, [each.mode for each in lit]), lit)
                elif (room := draft.room(te_link)) > 0:
                    self.borrowed.setdefault(span, []).append((name, room))
                    self.spare[span] += room

    def arc_at(self, te_link: TeLink) -> int:
        route = te_link.lightpath.route
        return self.arc(
            route if route.nodes[0] == te_link.start else self.ledger.topology.reverse(route)
        )

    def arc(self, route: Route) -> int:
        """The arc along a route, which is added if it is new."""
        if route.fibres not in self._arc_of:
            self.routes.append(route)
            for way in (route,) if self.one_way else (route, self.ledger.topology.reverse(route)):
                self._arc_of[way.fibres] = len(self.arcs)
                self.between.setdefault((way.nodes[0], way.nodes[-1]), []).append(len(self.arcs))
                self.arcs.append(Arc(len(self.routes) - 1, way))
        return self._arc_of[route.fibres]

    def propose(self, specs: Sequence[ConnectionSpec], clock: Clock) -> None:
        """Add short and disjoint routes between the nodes that a lightpath might join."""
        ledger, topology = self.ledger, self.ledger.topology
        path_cache, protected = Routes(topology), any(spec.protection.ratio for spec in specs)
        avoid = ledger.unusable | path_cache.too_long(Draft(ledger, "", specs[0]))
        for a, b in self._pairs(specs):
            if clock.expired:
                break
            routes = path_cache.by_km.routes(a, b, 1, avoid) + path_cache.by_hops.routes(
                a, b, _SHORTEST, avoid
            )
            degree = min(MAX_PATHS, len(topology.exits[a]), len(topology.exits[b]))
            for count in range(2, degree + 1) if protected else ():
                routes += path_cache.by_hops.disjoint(a, b, count, False, avoid) or ()
            for route in filter(self._worthwhile, routes):
                self.arc(route)
                self.arc(topology.reverse(route))

    def _pairs(self, specs: Sequence[ConnectionSpec]) -> Iterable[tuple[str, str]]:
        network = self.ledger.network
        pairs = [(spec.source, spec.destination) for spec in specs]
        if network.grooming is Grooming.MULTI_HOP:
            pairs = [(link.a, link.b) for link in network.links] + pairs
            ends = sorted({node for spec in specs for node in (spec.source, spec.destination)})
            for nodes in (ends, [node.id for node in network.nodes]):
                if math.comb(len(nodes), 2) <= _MAX_PAIRS:
                    pairs += combinations(nodes, 2)
        return dict.fromkeys((min(pair), max(pair)) for pair in pairs)

    def _worthwhile(self, route: Route) -> bool:
        """Whether some mode covers a route for less than a chain of shorter lightpaths costs."""
        grooms = self.ledger.network.grooming is Grooming.MULTI_HOP
        return any(
            not (grooms and regenerators and mode.regenerator_cost >= 2 * mode.transponder_cost)
            for mode, regenerators in self._covering(route)
        )

    def _covering(self, route: Route) -> Iterator[tuple[Mode, int]]:
        size = self.ledger.equipment.regenerators.size
        for mode in self.modes:
            parts = split_for_reach(
                self.ledger.topology, route, mode, lambda x: 1 if size[x] else math.inf
            )
            if parts:
                yield mode, len(parts) - 1

    def _offers(self, span: int) -> dict[Mode, float]:
        """What a lightpath costs on a span, for each mode that can cover it."""
        route, network = self.routes[span], self.ledger.network
        per_slot = self._slot_price * len(route.links)
        return {
            mode: lightpath_cost(network, mode, route.km, count) + per_slot * network.width(mode)
            for mode, count in self._covering(route)
        }

    def _sum(self, span: int, modes: Sequence[Mode]) -> Level:
        price = sum(self.offers(span)[mode] for mode in modes)
        return Level(sum(mode.mbps for mode in modes), price, tuple(modes))

    def _level(self, span: int, mbps: Mbps) -> Level:
        """The cheapest level that holds `mbps`."""
        modes = list(offers := self.offers(span))
        if mbps <= 0 or not modes:
            return Level()
        mix = cheapest_mix([(mode.mbps, offers[mode]) for mode in modes], mbps)
        return self._sum(span, [modes[index] for index in mix])

    def _steps(self, span: int, mbps: Mbps) -> list[Level]:
        """The levels near `mbps`: a lightpath more, less or exchanged, or all of one mode."""
        rates = [0, *(mode.mbps for mode in self.offers(span))]
        own = {0, *(mode.mbps for mode in self.level(span, mbps).modes)}
        levels = [self.level(span, mbps + new - old) for new in rates for old in sorted(own)]
        levels += [self._sum(span, [m] * (mbps // m.mbps + 1)) for m in self.offers(span)]
        return list(dict.fromkeys(levels))

    def risks(self, arcs: Iterable[int]) -> RiskMask:
        risks = 0
        for arc in arcs:
            risks |= self.arcs[arc].route.risks
        return risks

    def lit(self, span: int) -> Level:
        return self.own.get(span, DARK).level

    def rooms(self, span: int) -> list[tuple[str, int]]:
        """Each lightpath of a span, with the Mb/s that the group may have of it."""
        own = [(each.id, each.mode.mbps) for each in self.own.get(span, DARK).lightpaths]
        return self.borrowed.get(span, []) + own

    def relight(self, span: int, level: Level) -> bool:
        """Bring a span's own lightpaths to a level, if there is spectrum and equipment."""
        ledger, route, wanted = self.ledger, self.routes[span], list(level.modes)
        kept, dark = [], Change()
        for lightpath in self.own.get(span, DARK).lightpaths:
            if lightpath.mode in wanted:
                wanted.remove(lightpath.mode)
                kept.append(lightpath)
            else:
                dark.lightpaths[lightpath.id] = None
        try:
            with ledger.atomic():
                ledger.apply(dark)
                for mode in wanted:
                    kept.append(self._light(route, mode))
        except Refusal:
            return False
        # Replaced, never changed, so that holding on to the old table is enough to go back.
        self.own = {**self.own, span: Lit(level, tuple(kept))}
        if not kept:
            del self.own[span]
        return True

    def _light(self, route: Route, mode: Mode) -> Lightpath:
        ledger, allowed = self.ledger, dict(self._covering(route))[mode]
        # One regenerator more than reach asks for would cost more than the level says.
        segments = fit(
            ledger, route, mode, self.one_way, price=None if allowed else lambda _: math.inf
        )
        if not segments:
            raise Refusal(Reason.NO_SPECTRUM, "the span is full")
        lightpath = Lightpath(ledger.next_lightpath_id(), mode, route, segments, self.one_way)
        ledger.light(lightpath)
        return lightpath
