"""Each fast algorithm beside an exhaustive one, on seeded random inputs."""

import math
import random
from itertools import combinations, pairwise, product

import pytest

from controller.model.network import Mode
from controller.model.spectrum import starts
from controller.model.topology import Topology
from controller.model.units import lowest_bit
from controller.routing.disjoint import disjoint_routes
from controller.routing.mixes import cheapest_mix
from controller.routing.paths import shortest_routes
from controller.routing.regeneration import split_for_reach
from tests.support.networks import network, random_network


def all_routes(topology, source, target, fibres=(), seen=()):
    if source == target:
        yield topology.route(fibres)
        return
    for hop in topology.exits[source]:
        if hop.end not in seen:
            yield from all_routes(topology, hop.end, target, (*fibres, hop.fibre), (*seen, source))


def test_shortest_routes_lists_every_route_in_order():
    for seed in range(100):
        topology = Topology(random_network(random.Random(seed)))
        found = list(shortest_routes(topology, "A", "F"))
        assert sorted(found) == sorted(all_routes(topology, "A", "F"))
        assert all(a.km <= b.km for a, b in pairwise(found))


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("node_diverse", [False, True])
def test_disjoint_routes_are_the_shortest_there_are(count, node_diverse):
    solved = 0
    for seed in range(200):
        rng = random.Random(seed)
        topology, max_km = Topology(random_network(rng)), rng.choice([math.inf, 1100])
        covered = ~topology.mask(nodes="AB") if node_diverse else topology.fibre_risks
        short = [route for route in all_routes(topology, "A", "B") if route.km <= max_km]
        valid = [
            routes
            for routes in combinations(sorted(short), count)
            if not any(a.risks & b.risks & covered for a, b in combinations(routes, 2))
        ]
        found = disjoint_routes(topology, "A", "B", count, node_diverse=node_diverse, max_km=max_km)
        assert bool(found) == bool(valid), seed
        if found:
            solved += 1
            assert tuple(sorted(found)) in valid
            assert sum(r.km for r in found) == min(sum(r.km for r in each) for each in valid)
    assert solved > 20


def test_cheapest_mix_is_cheapest():
    for seed in range(200):
        rng = random.Random(seed)
        offers = [(rate, rng.uniform(1, 9)) for rate in rng.sample([10, 25, 40, 100], 3)]
        need = rng.randint(1, 300)
        mix = cheapest_mix(offers, need)
        least = min(
            sum(n * price for n, (_, price) in zip(counts, offers, strict=True))
            for counts in product(*(range(need // rate + 2) for rate, _ in offers))
            if sum(n * rate for n, (rate, _) in zip(counts, offers, strict=True)) >= need
        )
        assert sum(offers[index][0] for index in mix) >= need
        assert sum(offers[index][1] for index in mix) == pytest.approx(least)


def test_cheapest_mix_of_awkward_rates_still_covers_the_need():
    offers = [(1, 1.0), (99_991, 2.0), (400_009, 5.0)]
    assert cheapest_mix(offers, 10_000_000) == [2] * 25


def test_regenerators_go_where_they_are_cheapest():
    names, mode = "ABCDEFG", Mode("m", 1, 1, reach_km=1000, reach_hops=3)
    for seed in range(200):
        rng = random.Random(seed)
        kms = [rng.choice([200, 400, 700]) for _ in names[1:]]
        topology = Topology(
            network([f"{a}{b}:{kms[i]}" for i, (a, b) in enumerate(pairwise(names))], [mode])
        )
        prices = {name: rng.choice([1, 2, 5, math.inf]) for name in names}
        least = min(
            sum(prices[names[cut]] for cut in cuts)
            for count in range(6)
            for cuts in combinations(range(1, 6), count)
            if all(sum(kms[a:b]) <= 1000 and b - a <= 3 for a, b in pairwise((0, *cuts, 6)))
        )
        parts = split_for_reach(topology, topology.route(range(0, 12, 2)), mode, prices.get)
        assert (sum(prices[part.nodes[0]] for part in parts[1:]) if parts else math.inf) == least


def test_the_lowest_bit_is_the_first_of_all_bits():
    for mask, shift in product(range(1, 64), (0, 60, 300)):
        assert lowest_bit(mask << shift) == bin(mask << shift)[::-1].index("1")


def test_starts_finds_every_run_of_free_slots():
    for free, width in product(range(512), range(1, 8)):
        block = (1 << width) - 1
        assert starts(free, width) == sum(1 << s for s in range(9) if free >> s & block == block)
