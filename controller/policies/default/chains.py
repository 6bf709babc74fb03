"""The cheapest chain of lit and new lightpaths, on a network that grooms at every node.

The search runs on a layered graph. The electrical layer's edges are the lit lightpaths with room.
Each mode has an optical layer whose edges are fibres, entered by paying for two transponders.
Optical layers are opened only once lighting something could be cheaper than going on over
lit lightpaths.
"""

import math
from collections.abc import Mapping
from heapq import heappop, heappush
from typing import Any

from controller.model.network import Mode
from controller.model.service import SHARED_BACKUP
from controller.model.spectrum import starts
from controller.model.te_link import TeLink
from controller.model.topology import Route
from controller.model.units import Fibres, SlotMask
from controller.policies.default.prices import SHARING, Need, Prices
from controller.policies.draft import Draft
from controller.routing.regeneration import site_price

# A lit lightpath, or the route for a new one.
ChainPart = TeLink | Route

# Weighted A*: the estimate of the price still to pay is far too low, so it counts twice. That
# makes the search several times quicker, and its answer at worst twice the best price.
HEURISTIC_WEIGHT = 2.0
_ELECTRICAL = -1
_TRANSPONDER = -2  # on the way from the electrical layer to all the optical ones

# Plain tuples, as a search makes hundreds: the estimate and a serial number to sort by; the price,
# node, layer and km so far; the label before, and the TE link or fibre that led from it; and in
# an optical layer the fibres since the last regeneration, and the slots free on all of them.
_OpenSegment = tuple[Fibres, SlotMask]
_Label = tuple[float, int, float, str, int, float, Any, TeLink | int | None, _OpenSegment]
_FRESH: _OpenSegment = ((), -1)


def cheapest_chain(
    draft: Draft, need: Need, prices: Prices, km_to_go: Mapping[str, float]
) -> list[ChainPart] | None:
    """The parts in order from the source. `km_to_go` steers the search to the destination (A*)."""
    if draft.spec.source not in km_to_go:
        return None
    return _Search(draft, need, prices, km_to_go).run()


class _Search:
    def __init__(
        self, draft: Draft, need: Need, prices: Prices, km_to_go: Mapping[str, float]
    ) -> None:
        self._draft = draft
        self._need = need
        self._prices = prices
        self._km_to_go = km_to_go
        self._max_km = need.longest_km(draft.spec)
        self._least_share = need.mbps * (SHARING if need.role is SHARED_BACKUP else 1)
        self._toll = prices.toll_per_km(need)
        self._per_km_to_go = HEURISTIC_WEIGHT * (
            prices.least_per_km * self._least_share + self._toll
        )
        allowed = draft.spec.constraints.modes
        self._modes = draft.modes if allowed else draft.ledger.topology.undominated_modes
        # For each mode, how many of its lightpaths the leg is charged for.
        self._charge = [prices.share(draft.ledger, need.mbps, mode) for mode in self._modes]
        self._best: list[dict[str, float]] = [{} for _ in range(len(self._modes) + 2)]
        self._heap: list[_Label] = []
        self._serial = 0

    def run(self) -> list[ChainPart] | None:
        spec, modes = self._draft.spec, self._modes
        entries = [2 * m.transponder_cost * c for m, c in zip(modes, self._charge, strict=True)]
        cheapest_entry = min(entries)
        transponders = self._draft.ledger.equipment.transponders
        self._offer(0.0, spec.source, _ELECTRICAL, 0.0, None)
        while self._heap:
            label = heappop(self._heap)
            _, _, price, node, layer, km, _, edge, _ = label
            if price > self._best[layer][node]:
                continue
            if layer == _ELECTRICAL:
                if node == spec.destination:
                    return self._chain(label)
                self._extend_over_lit(label)
                self._offer(price + cheapest_entry, node, _TRANSPONDER, km, label)
            elif layer == _TRANSPONDER:
                for index, entry in enumerate(entries) if transponders.spare(node) >= 1 else ():
                    self._offer(price - cheapest_entry + entry, node, index, km, label)
            else:
                if edge is not None and transponders.spare(node) >= 1:
                    self._offer(price, node, _ELECTRICAL, km, label)
                self._extend_optically(label, modes[layer])
        return None

    def _offer(
        self,
        price: float,
        node: str,
        layer: int,
        km: float,
        parent: _Label | None,
        edge: TeLink | int | None = None,
        open_segment: _OpenSegment = _FRESH,
    ) -> None:
        best, to_go = self._best[layer], self._km_to_go[node]
        if price < best.get(node, math.inf) and km + to_go <= self._max_km:
            best[node] = price
            self._serial += 1
            estimate = price + to_go * self._per_km_to_go
            heappush(
                self._heap,
                (estimate, self._serial, price, node, layer, km, parent, edge, open_segment),
            )

    def _extend_over_lit(self, label: _Label) -> None:
        _, _, price, node, _, km, _, _, _ = label
        draft, need, known = self._draft, self._need, self._best[_ELECTRICAL].get
        role, mbps, avoid, protected_risks = need.role, need.mbps, need.avoid, need.protected_risks
        least, toll, inf = self._least_share, self._toll, math.inf
        arrived = known(draft.spec.destination, inf)
        to_go, per_km_to_go = self._km_to_go, self._per_km_to_go
        for te_link in draft.ledger.te_links[node].values():
            # The cheapest tests first: this loop is most of a request's time.
            route = te_link.lightpath.route
            if route.risks & avoid or te_link.capacity - te_link.reserved < mbps:
                continue
            end, further = te_link.end, price + toll * route.km
            limit = known(end, inf)
            if (useless := arrived - to_go[end] * per_km_to_go) < limit:
                limit = useless
            if (
                further + least * te_link.cost / te_link.capacity < limit
                and (further := further + self._prices.lit_capacity(te_link, need)) < limit
                and draft.room(te_link, role, protected_risks) >= mbps
                and draft.may_use(te_link)
            ):
                self._offer(further, end, _ELECTRICAL, km + route.km, label, te_link)

    def _extend_optically(self, label: _Label, mode: Mode) -> None:
        _, _, price, node, layer, km_so_far, _, _, (run_fibres, run_free) = label
        ledger, known, avoid = self._draft.ledger, self._best[layer].get, self._need.avoid
        free_on, one_way = ledger.spectrum.free_on, self._draft.spec.unidirectional
        width, charge = ledger.spectrum.width[mode.id], self._charge[layer]
        per_km, per_hop = ledger.network.cost_per_km(mode), self._prices.slot * width
        first_slots = ledger.spectrum.aged.reach[mode.id].first_slots
        for _, _, end, fibre, km, risks in ledger.topology.exits[node]:
            further = price + charge * (km * per_km + per_hop) + self._toll * km
            if further >= known(end, math.inf) or risks & avoid:
                continue
            dark = free_on(fibre, one_way)
            open_segment = fibres, free = (*run_fibres, fibre), run_free & dark
            if not first_slots(fibres) & starts(free, width):
                if not first_slots((fibre,)) & starts(dark, width):
                    continue
                further += charge * site_price(ledger, mode)(node)
                open_segment = (fibre,), dark
            self._offer(further, end, layer, km_so_far + km, label, fibre, open_segment)

    def _chain(self, last: _Label) -> list[ChainPart]:
        chain: list[ChainPart] = []
        fibres: list[int] = []
        label: _Label | None = last
        while label:
            *_, label, edge, _ = label
            if isinstance(edge, TeLink):
                chain.append(edge)
            elif edge is not None:
                fibres.append(edge)
            elif fibres:
                chain.append(self._draft.ledger.topology.route(fibres[::-1]))
                fibres = []
        return chain[::-1]
