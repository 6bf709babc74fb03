"""The cheapest chain of lit and new lightpaths, on a network that grooms at every node.

The search runs on a layered graph. The electrical layer's edges are the lit lightpaths with room.
Each mode has an optical layer whose edges are fibres, entered by paying for two transponders.
Optical layers are opened only once lighting something could be cheaper than riding on.
"""

import math
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from controller.model.capacity import Port
from controller.model.network import Mode
from controller.model.service import Role
from controller.model.spectrum import reaches, starts
from controller.model.topology import Route
from controller.model.units import EPSILON, ceil_div
from controller.policies.default.prices import SHARING_SHARE, Need, Prices
from controller.policies.draft import Draft
from controller.routing.regeneration import site_price

_ELECTRICAL = -1
_TRANSPONDER = -2  # on the way from the electrical layer to all the optical ones


class _Label(NamedTuple):
    node: str
    layer: int
    km: float
    parent: "_Label | None" = None
    step: Port | int | None = None  # the lightpath or fibre that led here
    # In an optical layer: the stretch since the last regeneration.
    stretch_km: float = 0.0
    stretch_hops: int = 0
    free: int = -1


def port_price(port: Port, need: Need, prices: Prices) -> float:
    """What a leg is charged for riding a lit lightpath."""
    mbps: float = need.mbps
    if need.role is Role.SHARED_BACKUP:
        growth = max(0, port.worst_call(need.callers) + need.mbps - port.shared)
        mbps = growth + SHARING_SHARE * (need.mbps - growth)
    return (port.cost + prices.slot * len(port.lightpath.route.fibres)) * mbps / port.capacity


class ChainSearch:
    def __init__(self, draft: Draft, need: Need, prices: Prices) -> None:
        self._draft = draft
        self._need = need
        self._prices = prices
        self._max_km = draft.spec.constraints.max_km + EPSILON
        # For each mode, how many of its lightpaths the leg is charged for.
        self._charge = []
        for mode in draft.modes:
            parallel = ceil_div(need.mbps, mode.mbps)
            self._charge.append(parallel * prices.share(need.mbps, parallel * mode.mbps))
        self._best: dict[int, dict[str, float]] = {
            layer: {} for layer in range(_TRANSPONDER, len(draft.modes))
        }
        self._heap: list[tuple[float, int, _Label]] = []
        self._order = count()

    def run(self) -> list[Port | Route] | None:
        """Lit lightpaths and routes for new ones, in order from the source."""
        spec, modes = self._draft.spec, self._draft.modes
        entries = [2 * m.transponder_cost * c for m, c in zip(modes, self._charge, strict=True)]
        cheapest_entry = min(entries)
        transponders = self._draft.ledger.equipment.transponders
        self._reach(0.0, _Label(spec.source, _ELECTRICAL, 0.0))
        while self._heap:
            price, _, label = heappop(self._heap)
            node, layer = label.node, label.layer
            if price > self._best[layer][node]:
                continue
            if layer == _ELECTRICAL:
                if node == spec.destination:
                    return self._chain(label)
                self._ride(price, label)
                self._reach(price + cheapest_entry, _Label(node, _TRANSPONDER, label.km, label))
            elif layer == _TRANSPONDER:
                for index, entry in enumerate(entries) if transponders.spare(node) >= 1 else ():
                    self._reach(
                        price - cheapest_entry + entry, _Label(node, index, label.km, label)
                    )
            else:
                if label.stretch_hops and transponders.spare(node) >= 1:
                    self._reach(price, _Label(node, _ELECTRICAL, label.km, label))
                self._shine(price, label, modes[layer])
        return None

    def _reach(self, price: float, label: _Label) -> None:
        best = self._best[label.layer]
        if price < best.get(label.node, math.inf) and label.km <= self._max_km:
            best[label.node] = price
            heappush(self._heap, (price, next(self._order), label))

    def _ride(self, price: float, label: _Label) -> None:
        draft, need, best = self._draft, self._need, self._best[_ELECTRICAL]
        role, mbps, avoid, callers, _ = need
        for port in draft.ledger.ports[label.node].values():
            route, known = port.lightpath.route, best.get(port.end, math.inf)
            # The cheapest tests first: this loop is most of a request's time.
            if known <= price or port.capacity - port.firm < mbps or route.risks & avoid:
                continue
            further = price + port_price(port, need, self._prices)
            if further < known and draft.room(port, role, callers) >= mbps and draft.may_use(port):
                self._reach(
                    further, _Label(port.end, _ELECTRICAL, label.km + route.km, label, port)
                )

    def _shine(self, price: float, label: _Label, mode: Mode) -> None:
        ledger, best = self._draft.ledger, self._best[label.layer]
        width, charge = ledger.spectrum.width[mode.id], self._charge[label.layer]
        per_km, per_hop = ledger.network.cost_per_km(mode), self._prices.slot * width
        for _, _, end, fibre, km, risks in ledger.topology.exits[label.node]:
            further = price + charge * (km * per_km + per_hop)
            if further >= best.get(end, math.inf) or risks & self._need.avoid:
                continue
            free = ledger.spectrum.free_along((fibre,), self._draft.spec.unidirectional)
            stretch = label.stretch_km + km, label.stretch_hops + 1, label.free & free
            if not (reaches(mode, *stretch[:2]) and starts(stretch[2], width)):
                if not (reaches(mode, km, 1) and starts(free, width)):
                    continue
                further += charge * site_price(ledger, mode)(label.node)
                stretch = km, 1, free
            self._reach(further, _Label(end, label.layer, label.km + km, label, fibre, *stretch))

    def _chain(self, last: _Label) -> list[Port | Route]:
        chain: list[Port | Route] = []
        fibres: list[int] = []
        label: _Label | None = last
        while label:
            if isinstance(label.step, Port):
                chain.append(label.step)
            elif label.step is not None:
                fibres.append(label.step)
            elif fibres:
                chain.append(self._draft.ledger.topology.route(fibres[::-1]))
                fibres = []
            label = label.parent
        return chain[::-1]
