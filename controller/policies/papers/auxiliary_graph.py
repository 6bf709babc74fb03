"""Vadrevu's two-layer graph: fibres below, lit lightpaths above, O-E-O conversion between."""

from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from controller.model.network import Grooming
from controller.model.spectrum import starts
from controller.model.te_link import TeLink
from controller.model.topology import Route
from controller.model.units import EPSILON, RiskMask, SlotMask
from controller.policies.draft import Draft

# A lit lightpath, or the route of a new one.
AuxiliaryEdge = TeLink | Route


class EdgeWeights(NamedTuple):
    physical: float
    logical: float
    oeo: float


class _Label(NamedTuple):
    weight: float
    km: float  # breaks ties
    node: str
    edges: tuple[AuxiliaryEdge, ...]
    # In the physical layer: the fibres of the new lightpath so far, and its free slots.
    fibres: tuple[int, ...] = ()
    free: SlotMask = -1


def lightest_path(
    draft: Draft, weights: EdgeWeights, avoid: RiskMask, has_room: Callable[[TeLink], bool]
) -> tuple[AuxiliaryEdge, ...]:
    """Dijkstra from source to destination, both in the lightpath layer. Empty if no path."""
    spec, tie_breakers = draft.spec, count()
    max_km = spec.constraints.max_km + EPSILON
    heap = [(0.0, 0.0, next(tie_breakers), _Label(0.0, 0.0, spec.source, ()))]
    settled: set[tuple[str, bool]] = set()
    while heap:
        label = heappop(heap)[-1]
        if (vertex := (label.node, bool(label.fibres))) in settled:
            continue
        if vertex == (spec.destination, False):
            return label.edges
        settled.add(vertex)
        for after in _edges(draft, weights, avoid, has_room, label, settled):
            if after.km <= max_km:
                heappush(heap, (round(after.weight, 9), after.km, next(tie_breakers), after))
    return ()


def _edges(
    draft: Draft,
    weights: EdgeWeights,
    avoid: RiskMask,
    has_room: Callable[[TeLink], bool],
    label: _Label,
    settled: set[tuple[str, bool]],
) -> Iterator[_Label]:
    weight, km, node, edges, fibres, free = label
    ledger, spec = draft.ledger, draft.spec
    multi_hop = ledger.network.grooming is Grooming.MULTI_HOP
    if not fibres:
        for te_link in ledger.te_links[node].values():
            route = te_link.lightpath.route
            if (
                (te_link.end, False) not in settled
                and not route.risks & avoid
                and (multi_hop or te_link.end == spec.destination)
                and has_room(te_link)
            ):
                yield _Label(
                    weight + weights.logical, km + route.km, te_link.end, (*edges, te_link)
                )
        weight += weights.oeo
    elif multi_hop or node == spec.destination:
        yield _Label(weight + weights.oeo, km, node, (*edges, ledger.topology.route(fibres)))
    width = min(ledger.spectrum.width[mode.id] for mode in draft.modes)
    for hop in ledger.topology.exits[node]:
        if hop.risks & avoid or (hop.end, True) in settled or (hop.end, False) in settled:
            continue
        left = free & ledger.spectrum.free_along((hop.fibre,), spec.unidirectional)
        if starts(left, width):
            further = (*fibres, hop.fibre)
            yield _Label(weight + weights.physical, km + hop.km, hop.end, edges, further, left)
