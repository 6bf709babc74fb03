"""The ledger's rules, one at a time, on networks small enough to check by eye."""

from dataclasses import replace

import pytest

from controller.model.conditions import Conditions
from controller.model.errors import Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.network import Grooming, Interference, Link, Node
from controller.model.service import Connection, Leg, Role, Scheme, State
from controller.model.status import status
from controller.model.survival import Outage
from tests.support.networks import HUNDRED, TEN, light, network, spec

WORKING, DEDICATED, SHARED = Role.WORKING, Role.DEDICATED_BACKUP, Role.SHARED_BACKUP


def put(ledger, name, request, *legs):
    legs = (Leg(role, gbps * 1000, (via,), *more) for role, gbps, via, *more in legs)
    ledger.put(Connection(name, request, tuple(legs)))


def refused(reason, action, *args, **kwargs):
    with pytest.raises(Refusal) as caught:
        action(*args, **kwargs)
    assert caught.value.reason is reason, caught.value
    return str(caught.value)


@pytest.fixture
def theta():
    """Three disjoint lightpaths from A to B, named after the node that each passes."""
    ledger = Ledger(network("AX XB AY YB AZ ZB"))
    for via in "XYZ":
        light(ledger, via, f"A{via}B")
    return ledger


def test_backups_share_room_only_if_their_working_legs_cannot_fail_together(theta):
    put(theta, "one", spec("AB", 60, 1), (WORKING, 60, "X"), (SHARED, 60, "Z"))
    put(theta, "two", spec("AB", 60, 1), (WORKING, 60, "Y"), (SHARED, 60, "Z"))
    assert theta.te_link("Z").spare == 60_000
    put(theta, "other", spec("AB", 30), (WORKING, 30, "Z"))
    rival = spec("AB", 20, 1), (WORKING, 20, "X"), (SHARED, 20, "Z")
    assert refused(Reason.NO_CAPACITY, put, theta, "three", *rival) == "lightpath Z lacks 10 Gb/s"


def test_a_backup_that_falls_short_names_the_failure(theta):
    legs = (WORKING, 100, "X"), (DEDICATED, 59, "Y")
    message = refused(Reason.GUARANTEE, put, theta, "c", spec("AB", 100, 0.6), *legs)
    assert message == "c would keep 59 of 60 Gb/s without link AX"


def test_lent_bandwidth_is_taken_back_and_is_part_of_the_change(theta):
    put(theta, "c", spec("AB", 100, 0.5), (WORKING, 100, "X"), (DEDICATED, 50, "Y", "", 50_000))
    theta.commit()
    put(theta, "d", spec("AB", 30), (WORKING, 30, "Y"))
    assert theta.changes().connections["c"].legs[1].extra_mbps == 20_000
    theta.rollback()
    assert theta.connections["c"].legs[1].extra_mbps == 50_000


def test_a_second_failure_finds_the_shared_room_taken(theta):
    put(theta, "one", spec("AB", 60, 1), (WORKING, 60, "X"), (SHARED, 60, "Z", "", 0, True))
    put(theta, "two", spec("AB", 60, 1), (WORKING, 60, "Y"), (SHARED, 60, "Z"))
    theta.observe(Conditions(Outage(theta.topology.mask(links=["AX"]))))
    for connection in theta.connections.values():
        assert status(theta, connection) == (State.AT_RISK, 60_000, 0)


def test_a_backup_on_shared_transponders_costs_none_and_closes_both_lightpaths():
    ledger = Ledger(network("AB AC CB", nodes=[Node("A", transponders=1)]))
    light(ledger, "work", "AB")
    refused(Reason.POOL_EMPTY, light, ledger, "spare", "ACB")
    light(ledger, "spare", "ACB", shares_with="work")
    put(ledger, "c", spec("AB", 40, 1), (WORKING, 40, "work"), (DEDICATED, 40, "spare", "work"))
    assert ledger.cost == 4
    refused(Reason.CONSTRAINT, put, ledger, "d", spec("AB", 1), (WORKING, 1, "work"))
    refused(Reason.CONSTRAINT, put, ledger, "c", spec("AB", 1), (WORKING, 1, "spare"))


def test_a_new_lightpath_may_not_push_an_old_one_out_of_reach():
    rule = Interference("100G", "10G", 0.2, 100_000)
    ledger = Ledger(network("AB:900", (HUNDRED, TEN), interference=(rule,)))
    light(ledger, "victim", "AB")
    refused(Reason.OUT_OF_REACH, light, ledger, "near", "AB", mode=TEN, slot=2)
    light(ledger, "far", "AB", mode=TEN, slot=3)


def test_reach_is_inclusive_in_km_and_in_hops():
    ledger = Ledger(network("AB:500 BC:500 CD:1", (HUNDRED, replace(TEN, reach_hops=2))))
    light(ledger, "km", "ABC")
    light(ledger, "hops", "BCD", mode=ledger.network.modes[1], slot=1)
    for mode in ledger.network.modes:
        refused(Reason.OUT_OF_REACH, light, ledger, "long", "ABCD", mode=mode, slot=2)


def test_reserved_spectrum_stays_dark_and_directions_are_separate():
    ledger = Ledger(network([Link("AB", "A", "B", 1, reserved=(range(2),))]))
    refused(Reason.NO_SPECTRUM, light, ledger, "low", "BA", slot=1, one_way=True)
    light(ledger, "there", "AB", slot=2, one_way=True)
    light(ledger, "back", "BA", slot=2, one_way=True)
    refused(Reason.CONSTRAINT, put, ledger, "c", spec("AB", 1), (WORKING, 1, "there"))


def test_without_grooming_a_lightpath_carries_one_connection():
    ledger = Ledger(network("AB", grooming=Grooming.NONE))
    light(ledger, "only", "AB")
    put(ledger, "c", spec("AB", 1), (WORKING, 1, "only"))
    refused(Reason.CONSTRAINT, put, ledger, "d", spec("AB", 1), (WORKING, 1, "only"))


@pytest.mark.parametrize(
    ("limits", "reason"),
    [
        ({"modes": ("10G",)}, Reason.CONSTRAINT),
        ({"route": tuple("AYB")}, Reason.CONSTRAINT),
        ({"exclude_nodes": ("X",)}, Reason.CONSTRAINT),
        ({"exclude_links": ("XB",)}, Reason.CONSTRAINT),
        ({"max_latency_ms": 0.9}, Reason.LATENCY),
    ],
)
def test_constraints_are_enforced(theta, limits, reason):
    refused(reason, put, theta, "c", spec("AB", 1, **limits), (WORKING, 1, "X"))


def test_diversity_binds_both_connections(theta):
    put(theta, "first", spec("AB", 1), (WORKING, 1, "X"))
    diverse = spec("AB", 1, diverse_from=("first",))
    refused(Reason.CONSTRAINT, put, theta, "second", diverse, (WORKING, 1, "X"))
    put(theta, "second", diverse, (WORKING, 1, "Y"))
    refused(Reason.CONSTRAINT, put, theta, "first", spec("AB", 1), (WORKING, 1, "Y"))


def test_the_segments_of_one_lightpath_harm_a_neighbour_together():
    rule = Interference("100G", "10G", 0.2, 50_000)
    ledger = Ledger(network("AB:450 BC:450", (HUNDRED, TEN), interference=(rule,)))
    light(ledger, "victim", "ABC")
    refused(Reason.OUT_OF_REACH, light, ledger, "both", "AB", "BC", mode=TEN, slot=1)
    light(ledger, "one", "AB", mode=TEN, slot=1)


@pytest.mark.parametrize(
    ("scheme", "leg", "problem"),
    [
        (Scheme.ANY, (DEDICATED, 0, "Y"), "no bandwidth"),
        (Scheme.ANY, (SHARED, 10, "Y", "", 5000), "only a dedicated backup can have preemptible"),
        (Scheme.ANY, (WORKING, 10, "Y", "", 0, True), "only a backup can be activated"),
        (Scheme.ANY, (WORKING, 10, "Y", "X"), "only a backup can protect a lightpath"),
        (Scheme.ANY, (DEDICATED, 10, "Y", "Z"), "Z is not one of its working lightpaths"),
        (Scheme.MULTIPATH, (DEDICATED, 10, "Y"), "no idle backup"),
        (Scheme.DEDICATED, (SHARED, 10, "Y"), "no shared backup"),
    ],
)
def test_a_leg_must_suit_its_role_and_the_scheme(theta, scheme, leg, problem):
    request = spec("AB", 10, 1, scheme)
    assert problem in refused(Reason.CONSTRAINT, put, theta, "c", request, (WORKING, 10, "X"), leg)
    assert not theta.connections


def test_a_guarantee_is_checked_again_whenever_anything_that_it_rests_on_changes(theta):
    working, backup, extra = (WORKING, 60, "X"), (SHARED, 30, "Y"), (Role.RESTORATION, 60, "Z")
    put(theta, "c", half := spec("AB", 60, 0.5), working, backup)
    put(theta, "c", half, working, (*backup, "", 0, True), extra)
    assert (theta.te_link("Y").spare, theta.te_link("Y").active) == (30_000, 30_000)
    for request, legs in (
        (spec("AB", 60, 0.6), [backup]),
        (half, [(SHARED, 29, "Y")]),
        (half, [(SHARED, 30, "X")]),
        (half, []),
    ):
        refused(Reason.GUARANTEE, put, theta, "c", request, working, *legs, extra)
    put(theta, "c", half, working, (SHARED, 40, "Z"))
    assert (theta.te_link("Y").spare, theta.te_link("Z").spare) == (0, 40_000)
