"""Every way to choose hosts, against brute force."""

import math
import pickle
import random
from itertools import combinations, product

import networkx as nx
import pytest

from controller.model.errors import Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.network import Node
from controller.model.topology import Topology
from controller.planning import von_methods
from controller.planning.von_exact import optimal_hosts
from controller.policies.default import DefaultPolicy
from controller.routing.path_cache import PathCache
from controller.routing.regeneration import split_for_reach
from controller.von import Method, Placer, Query, map_von
from controller.von.cost_model import CostModel, RouteChoice
from controller.von.matching import match
from controller.von.xie import NodeMapping
from tests.support import vons


def query_of(network, spec, method=Method.DEFAULT):
    return Query(network, spec, method, dict(spec.nodes))


def cost_of(network, spec, method=Method.DEFAULT):
    ledger = Ledger(network)
    map_von(ledger, DefaultPolicy(), "v", spec, von_methods.place, method)
    return ledger.cost


def placements(candidates):
    for hosts in product(*candidates.values()):
        if len(set(hosts)) == len(hosts):
            yield dict(zip(candidates, hosts, strict=True))


@pytest.mark.parametrize("seed", range(40))
def test_matching_finds_a_placement_exactly_when_there_is_one(seed):
    rng = random.Random(seed)
    candidates = {node: rng.sample("ABCDEF", rng.randint(1, 3)) for node in "uvwxyz"}
    if possible := list(placements(candidates)):
        assert match(candidates) in possible
    else:
        with pytest.raises(Refusal):
            match(candidates)


def test_crowded_candidates_are_named_without_trying_placements():
    """Exhaustive search would try 59! of them."""
    hosts = [f"h{index:02}" for index in range(59)]
    with pytest.raises(Refusal, match=r"the 60 virtual nodes v00, .* h07 and 51 more") as caught:
        match({"free": ["elsewhere"]} | {f"v{index:02}": hosts for index in range(60)})
    assert caught.value.reason is Reason.NO_PLACEMENT


@pytest.mark.parametrize("seed", range(10))
def test_counted_regenerators_are_those_that_get_placed(seed):
    bare = random.Random(seed).sample("ABCDEFGH", 2)
    topology = Topology(vons.random_network(seed, nodes=[Node(x, regenerators=0) for x in bare]))
    path_cache = PathCache(topology)
    cost_model = CostModel(path_cache, RouteChoice.SHORTEST)
    for route, mode in product(path_cache.routes("A", "E", 12), vons.MODES):
        parts = split_for_reach(topology, route, mode, lambda x: math.inf if x in bare else 1)
        assert cost_model.regenerators(mode, route) == (len(parts) - 1 if parts else None)


@pytest.mark.parametrize("seed", range(12))
def test_a_switched_link_costs_the_least_of_all_pairs_and_mixes(seed):
    network = vons.random_network(seed, size=6)
    topology = Topology(network)
    graph = nx.Graph([(link.a, link.b) for link in network.links])
    routes = [
        topology.follow(nodes, ["".join(sorted(step)) for step in nx.utils.pairwise(nodes)])
        for nodes in nx.all_simple_paths(graph, "A", "D")
    ]

    def line(route, mode):
        regenerators = len(split_for_reach(topology, route, mode)) - 1
        return regenerators * mode.regenerator_cost + route.km * network.cost_per_km(mode)

    pairs = [(a, b) for a, b in combinations(routes, 2) if not set(a.links) & set(b.links)]
    prices = [
        2 * mode.transponder_cost + min(line(a, mode) + line(b, mode) for a, b in pairs)
        for mode in vons.MODES
    ]
    least = min(
        sum(count * price for count, price in zip(counts, prices, strict=True))
        for counts in product(range(7), repeat=4)
        if 40 * sum(counts[:2]) + 100 * sum(counts[2:]) >= 230
    )
    assert cost_of(network, vons.von({"x": "A", "y": "D"}, {"xy": 230})) == pytest.approx(least)


def test_a_longer_pair_is_taken_where_it_spares_a_regenerator():
    # The 3,300 km by way of B and C need two regenerators; the 3,400 by way of D need one.
    km = {"AZ": 500, "AB": 1100, "BC": 1100, "CZ": 1100, "AD": 1700, "DZ": 1700}
    network, spec = vons.network(km), vons.von({"x": "A", "y": "Z"}, {"xy": 100})
    assert cost_of(network, spec, Method.MC_SVONM) == pytest.approx(4 + 2 * 4 + 3800 * 5e-4)
    assert cost_of(network, spec) == pytest.approx(4 + 4 + 3900 * 5e-4)


@pytest.mark.parametrize("seed", range(15))
def test_the_default_and_the_exact_model_find_the_cheapest_placement(seed):
    network = vons.random_network(seed)
    spec = vons.random_von(seed, network)
    problem = Placer(network).problem(query_of(network, spec), RouteChoice.CHEAPEST)
    least = min(map(problem.total, placements(dict(spec.nodes))))
    assert cost_of(network, spec, Method.EXACT) == pytest.approx(least, abs=1e-3)
    assert cost_of(network, spec) == pytest.approx(least, abs=1e-3)
    assert cost_of(network, spec, Method.MC_SVONM) >= least - 1e-3


def backtrack(mapping, spec, waiting, hosts):
    """Algorithm 7 as it is printed."""
    if not waiting:
        return hosts
    link = spec.links[waiting[0]]
    for a, b in mapping.choices(waiting[0], hosts):
        if found := backtrack(mapping, spec, waiting[1:], hosts | {link.a: a, link.b: b}):
            return found
    return None


@pytest.mark.parametrize("look_ahead", [True, False])
@pytest.mark.parametrize("seed", range(20))
def test_matching_ends_where_backtracking_would(seed, look_ahead):
    network = vons.random_network(seed, size=6)
    spec = vons.random_von(seed, network, nodes=6, links=7, candidates=3)
    problem = Placer(network).problem(query_of(network, spec), RouteChoice.SHORTEST)
    mapping = NodeMapping(problem, lambda: False, look_ahead=look_ahead)
    by_traffic = sorted(range(7), key=lambda index: -spec.links[index].mbps)
    assert mapping.hosts() == backtrack(mapping, spec, by_traffic, {})


def test_the_metric_of_the_papers_example(monkeypatch):
    """Section 6.4.1. The paper gives the distances, and for D and E only their means."""
    candidates = {"A": "2", "B": "3", "C": "5", "D": "16", "E": "4"}
    spec = vons.von(candidates, {"BC": 400, "CA": 300, "CD": 200, "CE": 100})
    network = vons.network({"12": 1, "34": 1, "56": 1})
    problem = Placer(network).problem(query_of(network, spec), RouteChoice.SHORTEST)
    from_5 = {"2": 5100, "1": 7000, "6": 5000, "4": 2900}
    monkeypatch.setattr(problem, "km", lambda index, a, b: from_5[b])
    mapping = NodeMapping(problem, lambda: False, look_ahead=True)
    assert mapping.metric(0, "C", "5", {"A": "2", "B": "3"}) == 5687.5


def test_the_baseline_falls_into_a_trap_that_suurballe_escapes():
    network = vons.network({"AB": 100, "BC": 100, "CD": 100, "AC": 300, "BD": 300})
    spec = vons.von({"x": "A", "y": "D"}, {"xy": 100})
    assert cost_of(network, spec, Method.MC_SVONM) == pytest.approx(4 + 800 * 5e-4)
    with pytest.raises(Refusal, match="baseline method finds no routes"):
        cost_of(network, spec, Method.BASELINE)


def test_the_lower_bound_lets_links_share_hosts():
    spec = vons.von(dict.fromkeys("xyz", ""), {"xy": 100, "yz": 100})
    assert von_methods.lower_bound(vons.network(), spec) == pytest.approx(2 * (4 + 450 * 5e-4))


def test_out_of_time_the_default_answers_and_the_others_refuse():
    network = vons.random_network(1)
    spec, placer = vons.random_von(1, network), Placer(network)
    assert placer.place(query_of(network, spec), lambda: True).hosts in placements(dict(spec.nodes))
    with pytest.raises(Refusal, match="mc-svonm method ran out of time"):
        placer.place(query_of(network, spec, Method.MC_SVONM), lambda: True)
    with pytest.raises(Refusal, match="exact method ran out of time"):
        optimal_hosts(
            placer.problem(query_of(network, spec, Method.EXACT), RouteChoice.CHEAPEST), 0
        )


def test_the_answer_depends_on_neither_the_process_nor_what_it_remembers():
    network = vons.random_network(2)
    first, second = (query_of(network, vons.random_von(seed, network)) for seed in (1, 2))
    warm = Placer(network)
    warm.place(first)
    sent = pickle.loads(pickle.dumps(warm.place(pickle.loads(pickle.dumps(second)))))
    assert sent == Placer(network).place(second)


def test_the_published_requests_cost_less_than_exact_hosts_on_shortest_pairs():
    network, specs = vons.published()
    ledger, placer, total = Ledger(network), Placer(network), 0
    for spec in specs:
        with ledger.trial():
            map_von(ledger, DefaultPolicy(), "v", spec, placer.place)
            total += ledger.cost
    assert total < 4277.70
