"""Whatever lights a segment keeps to signal quality and bands, and makes use of them."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest

from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.model.network import Grooming
from controller.model.service import Scheme
from controller.planning.methods import METHODS
from controller.policies.default import DefaultPolicy
from controller.policies.registry import POLICIES, make_policy
from controller.von import map_von
from tests.support.networks import spec
from tests.support.plans import planned, sites
from tests.support.signal import coherent, failing_segments, measured, random_coherent_network
from tests.support.vons import von


def bands_used(ledger):
    return {s.first_slot // 9 for each in ledger.lightpaths.values() for s in each.segments}


def proposed_what_cannot_work(refusal):
    """The ledger's own check says this; a search that knows the reach never gets that far."""
    return "does not reach" in refusal.message or "does not work" in refusal.message


@pytest.mark.parametrize("name", POLICIES)
def test_every_policy(name):
    used = set()
    for seed in range(8):
        rng = random.Random(seed)
        ledger, policy = Ledger(random_coherent_network(rng)), make_policy(name)
        for number in range(25):
            wanted = spec(rng.sample("ABCDEF", 2), rng.choice([8, 35, 90]), rng.choice([0, 0.5]))
            try:
                policy.provision(ledger, f"c{number}", wanted)
            except Refusal as refusal:
                assert not proposed_what_cannot_work(refusal)
        assert failing_segments(ledger) == []
        used |= bands_used(ledger)
    assert used == {0, 1}


@pytest.mark.parametrize("method", METHODS)
def test_every_planning_method(method):
    rng = random.Random(3)
    net, protection = replace(random_coherent_network(rng, 5), grooming=Grooming.NONE), ()
    if method == "fang-ilp":
        net = replace(net, grooming=Grooming.MULTI_HOP, modes=net.modes[1:2])
        protection = 1, Scheme.DEDICATED
    demands = [spec(ends, 40, *protection) for ends in ("AB", "AE", "CD", "BE")]
    option = ":3" if method == "reach-adapt-anneal" else ""
    plan = planned(net, demands, method + option, seconds=20)
    assert plan.ledger.lightpaths and failing_segments(plan.ledger) == []
    assert not any(map(proposed_what_cannot_work, plan.unserved.values()))
    if plan.bound and not plan.unserved and method == "default":
        assert plan.bound.value <= plan.ledger.cost + 1e-6


@pytest.mark.parametrize("grooming", list(Grooming))
def test_the_planner_takes_a_longer_route_that_saves_a_regenerator(grooming):
    figures = {"AC:100": 22, "AB:60": 35, "BC:60": 35, "CD:100": 24}
    plan = planned(measured(figures, [coherent(400, 21)], grooming=grooming), [spec("AD", 400)])
    assert sites(plan) == set()
    assert plan.ledger.cost == pytest.approx(8) and plan.bound.value <= 8 + 1e-6


def test_vons():
    made = 0
    for seed in range(8):
        ledger = Ledger(random_coherent_network(random.Random(seed)))
        with suppress(Refusal):
            map_von(
                ledger, DefaultPolicy(), "v", von(dict.fromkeys("xyz", ""), {"xy": 40, "yz": 90})
            )
            made += 1
        assert failing_segments(ledger) == []
    assert made >= 4
