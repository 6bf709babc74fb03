"""Recovery, step by step, on a ledger alone."""

import random
from itertools import combinations

import pytest
from msgspec.structs import replace

from controller.formats.network_files import load_network
from controller.model.conditions import Conditions
from controller.model.ledger import Ledger
from controller.model.network import Grooming
from controller.model.rules import nodes_along
from controller.model.service import Role, Scheme, State
from controller.model.status import status
from controller.model.survival import NO_OUTAGE, Outage
from controller.policies.default import DefaultPolicy
from controller.recovery.restoration import router_for
from controller.recovery.sequence import NO_ORDERS, Phase, steps
from controller.recovery.what_if import Loss, likely_worst, what_if
from tests.support.networks import network, spec

THETA = "AX XB AY:150 YB AZ:200 ZB"


def ledger_with(links, *specs, **settings):
    ledger, policy = Ledger(network(links, **settings)), DefaultPolicy()
    for index, request in enumerate(specs):
        policy.provision(ledger, f"c{index}", request)
    ledger.commit()
    return ledger


def cut(ledger, *links):
    ledger.observe(Conditions(Outage(ledger.topology.mask(links=links))))


def recover(ledger, *phases, orders=NO_ORDERS):
    """Run the sequence, or only some of its phases. Returns the refusals by connection."""
    found = {}
    for step in steps(ledger, ledger.conditions, router_for(ledger), orders):
        if (not phases or step.phase in phases) and (refusal := step.run()):
            found[step.connection] = refusal
    return found


def now(ledger, name="c0"):
    state, delivered, guaranteed = status(ledger, ledger.connections[name])
    return state, delivered / 1000, guaranteed / 1000


@pytest.mark.parametrize("grooming", list(Grooming))
def test_the_steps_of_a_recovery_and_the_way_back(grooming):
    ledger = ledger_with(THETA, spec("AB", 100, 0.6, Scheme.SHARED), grooming=grooming)
    before = dict(ledger.connections), dict(ledger.lightpaths)
    assert now(ledger) == (State.ACTIVE, 100, 60)
    cut(ledger, "XB")
    assert now(ledger) == (State.DOWN, 0, 0)
    recover(ledger, Phase.PROTECT)
    assert now(ledger) == (State.DEGRADED, 60, 0)
    recover(ledger, Phase.RESTORE)
    assert now(ledger) == (State.AT_RISK, 100, 0)
    assert ledger.lightpaths == before[1], "the backup's lightpath had room for the rest"
    recover(ledger, Phase.REPROTECT)
    assert now(ledger) == (State.ACTIVE, 100, 100), "the cut lightpath's transponders carry it all"
    recover(ledger, Phase.REVERT)
    assert ledger.displaced == {"c0"}
    ledger.observe(Conditions())
    recover(ledger)
    assert (ledger.connections, ledger.lightpaths) == before


def test_a_second_cut_moves_the_restoration():
    ledger = ledger_with(THETA, spec("AB", 100))
    for links, via in ((["XB"], "Y"), (["XB", "YB"], "Z")):
        cut(ledger, *links)
        assert not recover(ledger)
        _, (extra, te_links) = ledger.walks(ledger.connections["c0"])
        assert (extra.role, nodes_along(te_links)[1]) == (Role.RESTORATION, via)


def test_scarce_room_goes_by_priority_and_what_is_left_is_still_used():
    low, high = spec("AB", 60), replace(spec("AB", 70), priority=3)
    ledger = ledger_with("AB AY:150 YB", low, high, slots=2, grooming=Grooming.END_TO_END)
    DefaultPolicy().provision(ledger, "filler", spec("AY", 100))
    cut(ledger, "AB")
    losses = what_if(ledger, ledger.conditions, ledger.outage.risks)
    assert [(loss.connection, loss.restored_mbps) for loss in losses] == [
        ("c1", 70_000),
        ("c0", 30_000),
    ]


def test_what_if_leaves_no_trace():
    ledger = ledger_with(THETA, spec("AB", 100, 0.6, Scheme.SHARED))
    risks = ledger.topology.mask(nodes=["X"])
    assert what_if(ledger, Conditions(), risks) == [Loss("c0", 100_000, 60_000, 60_000, 100_000)]
    assert not ledger.changes()
    assert ledger.outage == NO_OUTAGE


def test_the_worst_failures_are_those_that_trying_them_all_finds():
    rng, ledger, policy = random.Random(1), Ledger(load_network("nsfnet")), DefaultPolicy()
    for index in range(25):
        ends, ratio = rng.sample(list(ledger.topology.nodes), 2), rng.choice([0, 0.5, 1])
        policy.provision(
            ledger, f"c{index}", spec(ends, rng.randint(1, 99), ratio, Scheme.DEDICATED)
        )

    def lost(risks):
        losses = what_if(ledger, Conditions(), risks, restore=False)
        return sum(loss.requested_mbps - loss.protected_mbps for loss in losses)

    for size, found in enumerate(likely_worst(ledger, ledger.connections.values(), 3), 1):
        everything = map(sum, combinations(ledger.topology.link_risk.values(), size))
        assert list(map(lost, found)) == sorted(map(lost, everything), reverse=True)[:3]
