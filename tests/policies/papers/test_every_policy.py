"""What holds for every policy in the registry, whatever it is asked."""

from collections import Counter
from random import Random

import pytest

from controller.messages.snapshots import snapshot_of
from controller.model.conditions import Conditions
from controller.model.errors import InvalidInput, Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.survival import Outage
from controller.policies.registry import POLICIES, make_policy
from tests.support.networks import network, random_network, random_spec, spec
from tests.support.outside import audit

VARIANTS = [
    *POLICIES,
    "ksp-ff:metric=hops,k=2",
    "sb-srrwa:selection=least-cost,sharing=coarse,order=mhsb+mhtg+mhn+shn",
    "salc:reclaim=false",
    "ds-mlr:rate=smallest,upgrade=true",
    "reach-adapt:translucent=false",
]


@pytest.mark.parametrize("text", VARIANTS)
def test_random_requests_on_random_networks(text):
    accepted, fullest = Counter(), None
    for seed in range(25):
        rng = Random(seed)
        ledger, policy = Ledger(random_network(rng)), make_policy(text)
        for number in range(40):
            wanted, name = random_spec(rng, ledger), f"c{number}"
            ledger.observe(Conditions(Outage(rng.choice([0, 0, 1, 2]))))
            before = ledger.changes()
            try:
                made = policy.provision(ledger, name, wanted)
            except Refusal:
                assert ledger.changes() == before
            else:
                assert made == ledger.connections[name] and made.spec == wanted
                assert not ledger.outage.broken(made, ledger.lightpaths)
                # What a policy did can be journalled, and checked again from scratch.
                change = ledger.changes()
                ledger.rollback()
                ledger.apply(change)
                accepted[bool(wanted.protection.ratio)] += 1
            if ledger.connections and rng.random() < 0.3:
                ledger.remove(rng.choice(list(ledger.connections)))
            ledger.commit()
        ledger.observe(Conditions())
        fullest = max(fullest or ledger, ledger, key=lambda each: len(each.lightpaths))
    assert accepted[False] > 50
    assert accepted[True] > 50 or text.startswith("reach-adapt")
    assert audit(snapshot_of(fullest))["cost"] == pytest.approx(fullest.cost, abs=1e-3)


@pytest.mark.parametrize("text", POLICIES)
@pytest.mark.parametrize(
    ("links", "fields", "reason"),
    [
        ("AC BD", {}, Reason.NO_ROUTE),
        ("AB", {"exclude_links": ("AB",)}, Reason.NO_ROUTE),
        ("AB:900", {"max_latency_ms": 1}, Reason.LATENCY),
        ("AB:1200", {}, Reason.OUT_OF_REACH),
    ],
)
def test_a_refusal_names_its_cause(text, links, fields, reason):
    with pytest.raises(Refusal) as caught:
        make_policy(text).provision(Ledger(network(links)), "c", spec("AB", 10, **fields))
    assert caught.value.reason is reason


@pytest.mark.parametrize("text", [name for name in POLICIES if name != "reach-adapt"])
def test_a_bridge_cannot_be_protected(text):
    with pytest.raises(Refusal) as caught:
        make_policy(text).provision(Ledger(network("AB")), "c", spec("AB", 10, 0.5))
    assert caught.value.reason is Reason.NO_DISJOINT_ROUTE


@pytest.mark.parametrize("name", POLICIES)
def test_the_listed_defaults_can_be_typed_back(name):
    options = POLICIES[name].options.values()
    typed = ", ".join(f"{option.name} = {option.default_text}" for option in options)
    assert type(make_policy(f"{name}: {typed}")) is type(make_policy(name))


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("ksp_ff", "unknown policy 'ksp_ff'; did you mean 'ksp-ff'?"),
        ("", "unknown policy ''"),
        ("ksp-ff:metrc=km", "unknown option 'metrc'; did you mean 'metric'?"),
        ("ksp-ff:k=2.5", "k must be a whole number, not '2.5'"),
        ("ksp-ff:k", "k must be a whole number, not ''"),
        ("ksp-ff:k=0", "k must be from 1 to 200, not 0"),
        ("ksp-ff:k=" + "9" * 400, "k must be a whole number"),
        ("ksp-ff:k=1,k=2", "option k is set twice"),
        ("ksp-ff:metric=miles", "metric must be km or hops, not 'miles'"),
        ("ds-mlr:oeo=nan", "oeo must be from 0 to"),
        ("ds-mlr:upgrade=2", "upgrade must be true or false"),
        ("sb-srrwa:order=shtg+mhtg", "order needs shn or mhn"),
        ("sb-srrwa:order=shn+shn", "order names a way twice"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_choice_is_explained(text, problem):
    with pytest.raises(InvalidInput) as caught:
        make_policy(text, "--policy")
    assert str(caught.value).startswith(f"--policy: {problem}")
