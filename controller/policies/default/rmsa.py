"""New lightpaths between two nodes: which route, which modes, which regenerators, which slots."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Final, NamedTuple

from controller.model.errors import Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.network import Mode
from controller.model.rules import MAX_LEGS
from controller.model.service import Segment
from controller.model.topology import Route, Topology
from controller.model.units import Mbps, ceil_div
from controller.policies.default.capacity_loss import CapacityLoss, Probes
from controller.policies.default.prices import Prices
from controller.policies.draft import Draft, LegSplit
from controller.routing.mixes import cheapest_mix
from controller.routing.refusals import why_unfit
from controller.routing.regeneration import fit, site_price, split_for_reach

# The mixes that are remembered for each route.
_REMEMBERED_MIXES: Final = 64


class _Mix(NamedTuple):
    first: Mode  # the highest rate
    lightpaths: int
    price_of_rest: float


class _FeasibleModes:
    """The modes that can cover a route on an empty network, with their (Mb/s, price)."""

    def __init__(self, prices: dict[Mode, float], cheapest: Callable[..., list[int]]) -> None:
        self.modes = list(prices)
        self.offers = tuple([(mode.mbps, price) for mode, price in prices.items()])
        self._cheapest = cheapest
        # Every mix's bandwidth is a multiple of this.
        self._step: Mbps = math.gcd(*[mode.mbps for mode in prices])
        self._mixes: dict[int, _Mix] = {}

    def cheapest_mix(self, mbps: Mbps) -> _Mix:
        steps = ceil_div(mbps, self._step)
        if steps not in self._mixes:
            if len(self._mixes) >= _REMEMBERED_MIXES:
                self._mixes.clear()
            first, *rest = self._cheapest(self.offers, steps * self._step)
            price_of_rest = sum([self.offers[index][1] for index in rest], 0.0)
            self._mixes[steps] = _Mix(self.modes[first], 1 + len(rest), price_of_rest)
        return self._mixes[steps]


class _Choice:
    """A lightpath that has room."""

    def __init__(
        self, price: float, route: Route, mode: Mode, segments: tuple[Segment, ...]
    ) -> None:
        self.price = price
        self.route = route
        self.mode = mode
        self.segments = segments


class Rmsa:
    def __init__(
        self, topology: Topology, prices: Prices, *, split: bool, least_capacity_loss: bool
    ) -> None:
        self._topology = topology
        self._prices = prices
        self._split = split
        self._least_capacity_loss = least_capacity_loss
        self._probes = Probes(topology)
        self._feasible_modes = lru_cache(16_384)(self._find_feasible_modes)
        self._mix = lru_cache(32_768)(cheapest_mix)

    def is_tight(self, ledger: Ledger, route: Route) -> bool:
        """Whether spectrum is scarce enough along a route to choose with care."""
        return self._least_capacity_loss and self._probes.is_tight(ledger.spectrum, route)

    def light(
        self, draft: Draft, routes: Sequence[Route], mbps: Mbps, for_growth: bool = False
    ) -> LegSplit:
        """Light enough for `mbps` on routes that all join the same two nodes.

        `for_growth` takes one lightpath with room to spare, if that is priced lower.
        """
        if mbps > MAX_LEGS * max(mode.mbps for mode in draft.modes):
            problem = f"it would take more than {MAX_LEGS} lightpaths; ask for it in parts"
            raise Refusal(Reason.TOO_LARGE, problem)
        bundle: LegSplit = []
        while mbps:
            for node in (routes[0].nodes[0], routes[0].nodes[-1]):
                draft.ledger.equipment.transponders.check(node)
            choice = None
            if bundle:  # staying on one route keeps the leg's risks few
                choice = self._cheapest(draft, [bundle[-1][0].lightpath.route], mbps)
            elif for_growth:
                choice = self._with_room_to_grow(draft, routes[0], mbps)
            choice = choice or self._cheapest(draft, routes, mbps)
            choice = choice or self._largest(draft, routes, mbps)
            if not choice:
                raise why_unfit(
                    draft.ledger, routes[0], list(draft.modes), draft.spec.unidirectional
                )
            route, mode, segments = choice.route, choice.mode, choice.segments
            share = min(mbps, mode.mbps)
            bundle.append((draft.light(route, mode, segments), share))
            price = self._prices.lightpath(route, mode, len(segments) - 1)
            draft.price += price * self._prices.share(draft.ledger, share, mode)
            mbps -= share
        return bundle

    def _with_room_to_grow(self, draft: Draft, route: Route, mbps: Mbps) -> _Choice | None:
        feasible = self._feasible_modes(route.fibres, draft.spec.constraints.modes)
        charges = [
            price * self._prices.share(draft.ledger, mbps, mode)
            for mode, (_, price) in zip(feasible.modes, feasible.offers, strict=True)
        ]
        if charges and (mode := feasible.modes[charges.index(min(charges))]).mbps >= mbps:
            return self._best(draft, [(route, mode, 0.0)])
        return None

    def _cheapest(self, draft: Draft, routes: Sequence[Route], mbps: Mbps) -> _Choice | None:
        """The first lightpath of the cheapest mix, on the route where that mix is cheapest."""
        pool = draft.ledger.equipment.transponders
        spare = min(pool.spare(routes[0].nodes[0]), pool.spare(routes[0].nodes[-1]))
        named = draft.ledger.equipment.named.installed
        if named and named.keys() & draft.spec.ends:
            spare = min(spare, 1)  # a client port that is wired to one line cannot be split
        wanted, allowed = [], draft.spec.constraints.modes
        for route in routes:
            feasible = self._feasible_modes(route.fibres, allowed)
            if feasible.modes and (mix := feasible.cheapest_mix(mbps)).lightpaths <= spare:
                wanted.append((route, mix.first, mix.price_of_rest))
        return self._best(draft, wanted)

    def _largest(self, draft: Draft, routes: Sequence[Route], mbps: Mbps) -> _Choice | None:
        """When no cheapest mix has room: the lightpath that takes the most of `mbps`."""
        by_share: dict[int, list[tuple[Route, Mode, float]]] = {}
        for route in routes:
            modes = self._feasible_modes(route.fibres, draft.spec.constraints.modes).modes
            least = min(mbps, max((mode.mbps for mode in modes), default=0))
            for mode in modes:
                if self._split or mode.mbps >= least:
                    by_share.setdefault(min(mbps, mode.mbps), []).append((route, mode, 0.0))
        for share in sorted(by_share, reverse=True):
            if choice := self._best(draft, by_share[share]):
                return choice
        return None

    def _best(self, draft: Draft, wanted: Sequence[tuple[Route, Mode, float]]) -> _Choice | None:
        """Of (route, mode, price of what would follow), the best that has room."""
        ledger, one_way = draft.ledger, draft.spec.unidirectional
        fitting = []
        for route, mode, rest in wanted:
            if segments := fit(ledger, route, mode, one_way):
                price = rest + self._price(ledger, route, mode, segments)
                fitting.append(_Choice(price, route, mode, segments))
        if not fitting:
            return None
        if not any(self.is_tight(ledger, choice.route) for choice in fitting):
            return _lowest_priced(fitting)
        # With the routes that have no room, so that the same ends bring the same list again.
        parts = [route for route, _, _ in wanted]
        parts += [segment.route for choice in fitting for segment in choice.segments]
        capacity_loss = CapacityLoss(self._probes, ledger.spectrum, parts, one_way)
        best = self._at_least_loss(capacity_loss, fitting[0])
        for choice in fitting[1:]:
            # A long route often loses on its occupancy alone, before any slot is weighed.
            occupancy = capacity_loss.occupancy(choice.route, choice.mode)
            if choice.price + self._prices.unit * occupancy < best.price:
                best = _lowest_priced([best, self._at_least_loss(capacity_loss, choice)])
        return best

    def _at_least_loss(self, capacity_loss: CapacityLoss, choice: _Choice) -> _Choice:
        """Move each segment to the slot of least capacity loss, and add that loss to the price."""
        price, mode, segments = choice.price, choice.mode, choice.segments
        moved = []
        for segment in segments:
            segment, loss = capacity_loss.best_slot(segment, mode)
            price += self._prices.unit * loss
            moved.append(segment)
        harmless = len(moved) == 1 or capacity_loss.tolerates(moved, mode)
        return _Choice(price, choice.route, mode, tuple(moved) if harmless else segments)

    def _price(
        self, ledger: Ledger, route: Route, mode: Mode, segments: tuple[Segment, ...]
    ) -> float:
        price = self._prices.lightpath(route, mode, 0)
        for segment in segments[1:]:
            price += site_price(ledger, mode)(segment.route.nodes[0])
        return price

    def _find_feasible_modes(
        self, fibres: tuple[int, ...], allowed: tuple[str, ...]
    ) -> _FeasibleModes:
        topology = self._topology
        route = topology.route(fibres)

        def installed(node: str) -> float:
            return math.inf if topology.nodes[node].regenerators == 0 else 1.0

        prices = {
            mode: self._prices.lightpath(route, mode, len(parts) - 1)
            for mode in (topology.network.modes if allowed else topology.undominated_modes)
            if not allowed or mode.id in allowed
            if (parts := split_for_reach(topology, route, mode, installed))
        }
        return _FeasibleModes(prices, self._mix)


def _lowest_priced(choices: list[_Choice]) -> _Choice:
    """The first, of several at the same price."""
    best = choices[0]
    for choice in choices:
        if choice.price < best.price:
            best = choice
    return best
