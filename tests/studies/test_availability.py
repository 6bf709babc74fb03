"""Expected availability, against arithmetic, brute force and the traffic simulator."""

import math
import random
from contextlib import suppress
from itertools import combinations, permutations

import networkx as nx
import pytest

from benchmarks.studies import random_demands, unavailability
from controller.formats.network_files import load_network
from controller.model.conditions import Conditions
from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.model.service import SHARED_BACKUP, WORKING, Connection, Leg, Scheme
from controller.model.survival import Outage
from controller.model.topology import Topology
from controller.planning.studies.availability import HOURS_A_YEAR, CutRates, availabilities
from controller.planning.studies.separation import Separation
from controller.policies.default import DefaultPolicy
from controller.recovery.legs import receives
from controller.recovery.protection import protect
from tests.support.networks import light, network, random_network, random_spec, spec

# A link of 100 km is down for a hundredth of the time.
ONE_PERCENT = CutRates(1 / 99 / 100, HOURS_A_YEAR)


def test_the_defaults_give_a_thousand_km_a_day_a_year():
    ledger = Ledger(network("AB:1000"))
    DefaultPolicy().provision(ledger, "c", spec("AB", 10))
    found = availabilities(ledger, CutRates())["c"]
    assert found.minutes_a_year == pytest.approx(24 * 60, rel=0.005)
    assert found.bandwidth == pytest.approx(found.guarantee) == found.restorable


@pytest.mark.parametrize(
    ("ratio", "scheme", "bandwidth", "guarantee"),
    [
        (0, Scheme.ANY, 0.99, 0.99),
        (1, Scheme.DEDICATED, 1 - 0.01 * 0.0199, 1 - 0.01 * 0.0199),
        (0.6, Scheme.SHARED, 0.99 + 0.01 * 0.9801 * 0.6, 1 - 0.01 * 0.0199),
        (0.5, Scheme.MULTIPATH, (0.99 + 0.9801) / 2, 1 - 0.01 * 0.0199),
    ],
)
def test_each_scheme_on_a_triangle(ratio, scheme, bandwidth, guarantee):
    ledger = Ledger(network("AB AX XB"))
    DefaultPolicy().provision(ledger, "c", spec("AB", 100, ratio, scheme))
    expected = bandwidth, guarantee, 1 - 0.01 * 0.0199
    assert availabilities(ledger, ONE_PERCENT)["c"] == pytest.approx(expected, abs=1e-12)


def test_three_links_at_each_end_do_not_make_a_connection_certain():
    ledger = Ledger(network("AB AX AY BX BY XY"))
    DefaultPolicy().provision(ledger, "c", spec("AB", 10))
    lost = 1 - availabilities(ledger, ONE_PERCENT)["c"].restorable
    assert lost == pytest.approx(2 * 0.01**3)


def test_a_shared_backup_is_lost_when_its_rival_was_cut_first():
    ledger = Ledger(network("AX XB AY YB AZ ZB"))
    for via in "XYZ":
        light(ledger, via, f"A{via}B")
    for name in "XY":
        legs = Leg(WORKING, 100_000, (name,)), Leg(SHARED_BACKUP, 100_000, ("Z",))
        ledger.put(Connection(name, spec("AB", 100, 1), legs))
    lost = 1 - availabilities(ledger, ONE_PERCENT)["X"].bandwidth
    assert lost == pytest.approx(1.5 * 0.02**2, rel=0.01)


def losses_by_recovery(ledger, down):
    """Play every cut, and every two cuts in both orders, through the daemon's own protection."""
    losses = dict.fromkeys(ledger.connections, 0.0)
    links = range(len(down))
    for cuts in (*permutations(links, 1), *permutations(links, 2)):
        chance = math.prod(down[x] if x in cuts else 1 - down[x] for x in links) / len(cuts)
        with ledger.trial():
            for count in range(len(cuts)):
                outage = Outage(sum(1 << link for link in cuts[: count + 1]))
                protect(ledger, Conditions(outage))
            for name, each in ledger.connections.items():
                losses[name] += chance * (1 - receives(ledger, name, outage) / each.spec.mbps)
    return losses


@pytest.mark.parametrize("seed", range(12))
def test_any_plan_loses_what_its_recovery_loses_over_all_double_cuts(seed):
    rng, policy = random.Random(seed), DefaultPolicy()
    ledger = Ledger(random_network(rng) if seed else load_network("nsfnet"))
    for number in range(30):
        wanted = spec(rng.sample(list(ledger.topology.nodes), 2), 20, 1, Scheme.SHARED)
        with suppress(Refusal):
            policy.provision(ledger, f"c{number}", random_spec(rng, ledger) if seed else wanted)
        ledger.commit()
    rates = CutRates(1e-5)
    down = [rates.unavailability(link.km) for link in ledger.network.links]
    found = {name: 1 - each.bandwidth for name, each in availabilities(ledger, rates).items()}
    # Within a thousandth of the chance of a double cut.
    assert found == pytest.approx(losses_by_recovery(ledger, down), abs=sum(down) ** 2 / 2000)


@pytest.mark.parametrize("seed", range(20))
def test_separation_counts_the_cuts_that_networkx_finds(seed):
    topology = Topology(random_network(random.Random(seed), size=7))
    links = topology.network.links
    down = [1e-8 * link.km for link in links]
    separated = dict.fromkeys(combinations(topology.nodes, 2), 0.0)
    for cuts in (*combinations(range(len(links)), 1), *combinations(range(len(links)), 2)):
        graph = nx.MultiGraph((x.a, x.b) for index, x in enumerate(links) if index not in cuts)
        graph.add_nodes_from(topology.nodes)
        chance = math.prod(x if index in cuts else 1 - x for index, x in enumerate(down))
        for ends in separated:
            separated[ends] += chance * (not nx.has_path(graph, *ends))
    separation = Separation(topology, 0, down)
    found = {ends: 1 - separation.connected(*ends) for ends in separated}
    assert found == pytest.approx(separated, abs=2e-14)


def test_the_simulator_measures_what_is_computed(tmp_path):
    demands = random_demands("cost239", 6, [10], [1])
    found = unavailability(tmp_path, "cost239", demands, 1, cuts=4000, restoration=False)
    assert found.margin < 0.3 * found.simulated
    assert found.computed == pytest.approx(found.simulated, abs=found.margin)
