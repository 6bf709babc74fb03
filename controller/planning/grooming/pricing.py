"""Cheap routings for all demands at once, given a price for each arc.

A search of the design prices every demand thousands of times, so the shortest paths run on
arrays: Bellman-Ford with one column for each demand.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.model.network import Grooming
from controller.model.service import ConnectionSpec, Role
from controller.model.units import EPSILON, Mbps
from controller.planning.grooming.spans import Spans
from controller.policies.default.schemes import MAX_PATHS, leg_plans
from controller.policies.draft import Draft

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_NOISE = 0.2
_DROPOUT = 0.15


class Chain(NamedTuple):
    role: Role
    mbps: Mbps
    arcs: tuple[int, ...]


class Routing(NamedTuple):
    demand: int
    chains: tuple[Chain, ...]


class Pricer:
    def __init__(self, spans: Spans, specs: Sequence[ConnectionSpec], seed: int) -> None:
        topology = spans.ledger.topology
        self._arcs, self._specs = spans.arcs, specs
        self._rng = np.random.default_rng(seed)
        self._nodes = len(topology.nodes)
        index = {node: position for position, node in enumerate(topology.nodes)}
        self._tail = np.array([index[arc.route.nodes[0]] for arc in spans.arcs])
        self._head = np.array([index[arc.route.nodes[-1]] for arc in spans.arcs])
        self._source = np.array([index[spec.source] for spec in specs])
        self._target = np.array([index[spec.destination] for spec in specs])
        self._direct = topology.network.grooming is not Grooming.MULTI_HOP

        def words(masks: list[int]) -> NDArray[np.uint64]:
            size = (len(topology.risks) + 63) // 64 * 8
            packed = b"".join(
                (mask & (1 << 8 * size) - 1).to_bytes(size, "little") for mask in masks
            )
            return np.frombuffer(packed, np.uint64).reshape(len(masks), -1).T

        drafts = [Draft(spans.ledger, "", spec) for spec in specs]
        self._risks = words([arc.route.risks for arc in spans.arcs])
        self._avoid = words([draft.avoid_working for draft in drafts])
        self._covered = words([draft.covered for draft in drafts])

        self._layouts = [list(leg_plans(spec, topology.network.grooming)) for spec in specs]
        self._paths = max(len(layout) for each in self._layouts for layout in each)
        # By demand, layout and chain, with the widest share first.
        self._shares = np.full((len(specs), max(map(len, self._layouts)), MAX_PATHS), np.nan)
        for demand, each in enumerate(self._layouts):
            for position, layout in enumerate(each):
                self._shares[demand, position] = 0
                self._shares[demand, position, : len(layout)] = [mbps for _, mbps in layout]

    def cheaper(self, arcs: Indices, prices: Floats, limits: Floats) -> Iterator[Routing]:
        """For each demand, a routing over `arcs` that costs less than its limit, if one is found.

        Chains are found one after another, which can walk into a trap. So each call blurs the
        prices, and hides a few arcs from the first chain.
        """
        if not len(arcs):
            return
        graph = _Graph(self._tail[arcs], self._head[arcs], self._nodes)
        risks, count = self._risks[:, arcs], len(self._specs)
        shape = len(arcs), count
        blurred = prices[:, None] * (1 + _NOISE * self._rng.random(shape))
        if self._direct:
            blurred[
                (graph.tail[:-1, None] != self._source) | (graph.head[:, None] != self._target)
            ] = np.inf
        avoid = self._avoid.copy()
        found, lengths = [], np.full((count, MAX_PATHS), np.inf)
        for rank in range(self._paths):
            weights = blurred.copy()
            if rank == 0 and self._paths > 1:
                weights[self._rng.random(shape) < _DROPOUT] *= 4
            for word, own in zip(avoid, risks, strict=True):
                weights[(own[:, None] & word) != 0] = np.inf
            steps = graph.shortest(weights, self._source, self._target)
            taken = steps >= 0
            if not taken.any():
                break
            lengths[:, rank] = np.where(taken[0], (prices[steps] * taken).sum(axis=0), np.inf)
            avoid |= np.bitwise_or.reduce(risks[:, steps] * taken, axis=1) & self._covered
            found.append(np.where(taken, arcs[steps], -1).T.tolist())
        yield from self._best_layouts(found, lengths, limits)

    def _best_layouts(
        self, found: list[list[list[int]]], lengths: Floats, limits: Floats
    ) -> Iterator[Routing]:
        order = lengths.argsort(axis=1, kind="stable")
        ranked = np.minimum(np.take_along_axis(lengths, order, axis=1), 1e30)
        costs = np.nan_to_num((self._shares * ranked[:, None, :]).sum(axis=2), nan=np.inf)
        best = costs.argmin(axis=1)
        for demand in np.flatnonzero(costs.min(axis=1) < np.minimum(limits, 1e29)).tolist():
            layout = self._layouts[demand][best[demand]]
            chains = tuple(
                Chain(role, mbps, tuple([a for a in reversed(found[rank][demand]) if a >= 0]))
                for (role, mbps), rank in zip(layout, order[demand].tolist(), strict=False)
            )
            limit = self._specs[demand].constraints.max_km + EPSILON
            if limit == np.inf or all(
                sum(self._arcs[arc].route.km for arc in chain.arcs) <= limit for chain in chains
            ):
                yield Routing(demand, chains)


class _Graph:
    """Arcs by the node that they enter, padded with one extra arc that is never usable."""

    def __init__(self, tail: Indices, head: Indices, nodes: int) -> None:
        self.tail, self.head = np.append(tail, 0), head
        order = head.argsort(kind="stable")
        place = np.arange(len(head)) - np.searchsorted(head[order], head[order])
        self._entering = np.full((place.max() + 1, nodes), len(head))
        self._entering[place, head[order]] = order

    def shortest(self, weights: Floats, source: Indices, target: Indices) -> Indices:
        """By step and demand, the arcs of a shortest path from its end backwards, then -1."""
        demands, entering = np.arange(len(source)), self._entering
        weights = np.vstack([weights, np.full(len(source), np.inf)])
        tails, steps = self.tail[entering], weights[entering]
        distance = np.full((entering.shape[1], len(source)), np.inf)
        distance[source, demands] = 0
        while True:
            further = (distance[tails] + steps).min(axis=0)
            # With positive weights, nothing beyond the target's distance can lead to it sooner.
            if not (further < np.minimum(distance, distance[target, demands])).any():
                break
            np.minimum(distance, further, out=distance)
        path, at = [], np.where(distance[target, demands] < np.inf, target, source)
        while (moving := at != source).any():
            choices = entering[:, at]
            way = (distance[tails[:, at], demands] + weights[choices, demands]).argmin(axis=0)
            path.append(np.where(moving, choices[way, demands], -1))
            at = np.where(moving, self.tail[path[-1]], at)
        return np.array(path or [np.full(len(source), -1)])
