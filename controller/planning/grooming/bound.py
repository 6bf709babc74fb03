"""What any groomed design must cost at least, whatever its routes.

It counts lightpaths without routing them. A node's lightpaths must hold all its traffic, and the
guarantees when any one of its links is cut. Traffic that has no lightpath straight to its
destination fills two. And no Mb/s gets across for less than on full lightpaths.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial

import networkx as nx
from msgspec.structs import replace

from controller.model.equipment import lightpath_cost
from controller.model.network import Mode
from controller.model.service import ConnectionSpec, Scheme
from controller.model.topology import Topology
from controller.planning.clock import Clock
from controller.planning.milp import Model, Variable, total
from controller.planning.sites.reach import ReachGraph
from controller.policies.default.schemes import MAX_PATHS

_NODES = 200
# Keeps the coefficients near one.
_UNIT = 100_000


def lower_bound(topology: Topology, specs: Sequence[ConnectionSpec], clock: Clock) -> float:
    """The bound for an empty network. One-way demands alone are taken to get one-way lightpaths."""
    back = [replace(s, source=s.destination, destination=s.source) for s in specs]
    flows = [*specs, *(turned for turned in back if not turned.unidirectional)]
    # A two-way lightpath is two one-way ones at half the price each.
    share = 1.0 if len(flows) == len(specs) else 0.5
    far = _by_distance(topology, flows, clock)
    return share * max(far, _by_ends(topology, flows, clock))


def _by_ends(topology: Topology, flows: Sequence[ConnectionSpec], clock: Clock) -> float:
    network, model = topology.network, Model()
    shortest = min(link.km for link in network.links)
    lit = {m: model.variable(lightpath_cost(network, m, shortest, 0)) for m in network.modes}
    for end in (0, 1):
        by_node = defaultdict(list)
        for spec in flows:
            by_node[spec.ends[end]].append(spec)
        counts = [_node(model, topology, node, own) for node, own in by_node.items()]
        for mode, all_lit in lit.items():
            model.row([*total(x for each in counts for x in each[mode]), (all_lit, -1)], upper=0)

    by_pair = defaultdict(list)
    for spec in flows:
        by_pair[spec.source, spec.destination].append(spec)
    straight: dict[Mode, list[Variable]] = defaultdict(list)
    volumes = []
    for own in by_pair.values():
        mbps, spared = sum(spec.mbps for spec in own), sum(map(_spared, own))
        volumes.append(model.variable(lower=mbps / _UNIT, integer=False))
        terms = {volumes[-1]: 1.0}
        for mode in lit:
            straight[mode].append(model.continuous())
            terms[straight[mode][-1]] = min(mode.mbps, spared) / _UNIT
        model.row(terms, lower=2 * mbps / _UNIT)
    for mode, all_lit in lit.items():
        model.row([*total(straight[mode]), (all_lit, -1)], upper=0)
    model.row([*total(volumes), *((x, -mode.mbps / _UNIT) for mode, x in lit.items())], upper=0)
    return model.solve(clock, nodes=_NODES).bound if model.manageable(clock.left) else 0.0


def _node(
    model: Model, topology: Topology, node: str, flows: Sequence[ConnectionSpec]
) -> dict[Mode, list[Variable]]:
    """Count the lightpaths that leave a node, or that reach it, by mode and by link."""
    owed, modes = sum(spec.owed_mbps for spec in flows), topology.network.modes
    links = len(topology.exits[node]) if owed else 1
    counts = {mode: [model.variable() for _ in range(links)] for mode in modes}
    for cut in range(-1, links if owed else 0):
        terms = {x: m.mbps / _UNIT for m in modes for i, x in enumerate(counts[m]) if i != cut}
        model.row(terms, lower=(sum(spec.mbps for spec in flows) if cut < 0 else owed) / _UNIT)
    return counts


def _spared(spec: ConnectionSpec) -> float:
    """The most that each lightpath straight to its destination takes off twice a demand's Mb/s."""
    mbps, owed = spec.mbps, spec.owed_mbps
    if not owed or spec.protection.scheme in (Scheme.SHARED, Scheme.ANY):
        return mbps

    def volume(count: int) -> float:
        # Each carries `x`, and the rest goes round. The least is at a corner.
        corners = (0, mbps / count, mbps - owed, owed / max(1, count - 1))
        return min(
            count * x + 2 * max(0, mbps - count * x, owed - (count - 1) * x) for x in corners
        )

    beyond = mbps / (2 * MAX_PATHS)  # no count spares more than `mbps` in all
    return max(beyond, *((2 * mbps - volume(n)) / n for n in range(1, 2 * MAX_PATHS)))


def _by_distance(topology: Topology, flows: Sequence[ConnectionSpec], clock: Clock) -> float:
    """Each Mb/s pays its share of every transparent stretch on its cheapest way."""
    network = topology.network
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(topology.nodes)
    for mode in network.modes:
        reach = ReachGraph(topology, mode)
        equipment = min(2 * mode.transponder_cost, mode.regenerator_cost)
        for start in topology.nodes:
            if clock.expired:
                return 0.0
            for end, km in reach.near(start).items():
                price = (equipment + km * network.cost_per_km(mode)) / mode.mbps
                if price < graph.get_edge_data(start, end, {"weight": math.inf})["weight"]:
                    graph.add_edge(start, end, weight=price)
    prices = cache(partial(nx.single_source_dijkstra_path_length, graph))
    return sum(
        _reserved(topology, spec) * prices(spec.source).get(spec.destination, 0.0)
        for spec in flows
        if not clock.expired
    )


def _reserved(topology: Topology, spec: ConnectionSpec) -> float:
    """The least Mb/s that a demand holds for itself, given the links at its ends."""
    if spec.protection.scheme is Scheme.DEDICATED:
        return spec.mbps + spec.owed_mbps
    links = min(len(topology.exits[node]) for node in (spec.source, spec.destination))
    spread = spec.protection.scheme is Scheme.MULTIPATH and links > 1
    return max(spec.mbps, spec.owed_mbps * links / (links - 1) if spread else 0)
