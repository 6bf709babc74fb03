"""Random histories on random networks: the ledger accepts exactly what brute force does."""

import random

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from msgspec.structs import replace

from controller.changes.resize import resize
from controller.messages.snapshots import ledger_of, snapshot_of
from controller.model.conditions import Conditions
from controller.model.errors import Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.service import Role, State
from controller.model.status import status
from controller.model.survival import Outage
from controller.policies.default import DefaultPolicy
from controller.recovery.legs import affected
from controller.recovery.protection import protect
from controller.recovery.restoration import router_for
from controller.recovery.sequence import recover
from tests.support.brute_force import faults
from tests.support.networks import random_network, random_spec

seeds = st.integers(0, 2**32).map(random.Random)
busy = precondition(lambda machine: machine.ledger.connections)


def fingerprint(ledger):
    """Everything that the ledger knows, derived values included."""
    te_links = {
        (node, name): (
            p.reserved,
            p.preemptible,
            p.spare,
            p.active,
            dict(p.backup_load),
            p.protected_risks,
            dict(p.users),
        )
        for node, leaving in ledger.te_links.items()
        for name, p in leaving.items()
    }
    pools = dict(ledger.equipment.transponders.used), dict(ledger.equipment.regenerators.used)
    tables = dict(ledger.lightpaths), dict(ledger.connections), ledger.spectrum.free_by_fibre()
    return te_links, pools, tables, ledger.cost, ledger.equipment.watts, ledger.requested_mbps


def without_preemptible(legs):
    return tuple(replace(leg, extra_mbps=0) for leg in legs)


class LedgerMachine(RuleBasedStateMachine):
    @initialize(rng=seeds)
    def start(self, rng):
        self.ledger = Ledger(random_network(rng))
        self.policy = DefaultPolicy()
        self.created = 0

    def attempt(self, change):
        before = fingerprint(self.ledger)
        try:
            change()
        except Refusal as refusal:
            assert fingerprint(self.ledger) == before
            return refusal
        self.ledger.commit()
        return None

    def pick(self, rng):
        return self.ledger.connections[rng.choice(sorted(self.ledger.connections))]

    @rule(rng=seeds)
    def create(self, rng):
        for _ in range(3):
            self.created += 1
            spec = random_spec(rng, self.ledger)
            self.attempt(lambda s=spec: self.policy.provision(self.ledger, f"c{self.created}", s))

    @busy
    @rule(rng=seeds)
    def delete(self, rng):
        self.attempt(lambda: self.ledger.remove(self.pick(rng).id))

    @busy
    @rule(rng=seeds)
    def change_size(self, rng):
        old = self.pick(rng)
        protection = replace(old.spec.protection, ratio=rng.choice([0, 0.4, 1]))
        spec = replace(old.spec, mbps=rng.choice([500, 9000, 70_000]), protection=protection)
        if not self.attempt(lambda: resize(self.ledger, self.policy, old.id, spec)):
            assert self.ledger.connections[old.id].spec == spec

    @busy
    @rule(rng=seeds)
    def tamper_with_a_leg(self, rng):
        ledger, old = self.ledger, self.pick(rng)
        legs = list(old.legs)
        index = rng.randrange(len(legs))
        legs[index] = replace(legs[index], mbps=max(1, round(legs[index].mbps * rng.uniform(0, 6))))
        new = replace(old, legs=tuple(legs))
        firm = {
            name: replace(each, legs=without_preemptible(each.legs))
            for name, each in (ledger.connections | {old.id: new}).items()
        }
        expected = faults(ledger.network, ledger.lightpaths, firm)
        assert bool(self.attempt(lambda: ledger.put(new))) == bool(expected), expected

    @busy
    @rule(rng=seeds)
    def light_a_copy_elsewhere(self, rng):
        ledger = self.ledger
        model = ledger.lightpaths[rng.choice(sorted(ledger.lightpaths))]
        slot = rng.randrange(ledger.network.slots)
        segments = tuple(replace(segment, first_slot=slot) for segment in model.segments)
        copy = replace(model, id="copy", mode=rng.choice(ledger.network.modes), segments=segments)
        expected = faults(ledger.network, ledger.lightpaths | {"copy": copy}, ledger.connections)
        expected.remove("copy carries 0 connections")
        refusal = self.attempt(lambda: ledger.light(copy))
        assert bool(refusal) == bool(expected), expected
        assert not refusal or refusal.reason is not Reason.CONSTRAINT

    @busy
    @rule(rng=seeds)
    def cut_recover_and_repair(self, rng):
        ledger = self.ledger
        before = dict(ledger.connections)
        cuts = rng.sample(sorted(ledger.topology.links), 2)
        for count in (1, 2):
            ledger.observe(Conditions(Outage(ledger.topology.mask(links=cuts[:count]))))
            names = affected(ledger, ledger.outage)
            promised = {n: status(ledger, ledger.connections[n]) for n in names}
            protect(ledger, ledger.conditions)
            for name in names:
                now = status(ledger, ledger.connections[name])
                assert now.delivered_mbps >= promised[name].delivered_mbps
                assert count == 2 or now.delivered_mbps >= before[name].spec.owed_mbps
            recover(ledger, ledger.conditions, router_for(ledger))
        ledger.observe(Conditions())
        recover(ledger, ledger.conditions, router_for(ledger))
        for name, old in before.items():
            legs = ledger.connections[name].legs
            assert without_preemptible(legs) == without_preemptible(old.legs)
            assert not any(leg.active or leg.role is Role.RESTORATION for leg in legs)
        ledger.commit()

    @invariant()
    def promises_hold(self):
        ledger = self.ledger
        assert faults(ledger.network, ledger.lightpaths, ledger.connections) == []
        assert all(status(ledger, c).state is State.ACTIVE for c in ledger.connections.values())

    def teardown(self):
        if not hasattr(self, "ledger"):
            return
        assert fingerprint(ledger_of(snapshot_of(self.ledger))) == fingerprint(self.ledger)
        for name in list(self.ledger.connections):
            self.ledger.remove(name)
        self.ledger.commit()
        assert fingerprint(self.ledger) == fingerprint(Ledger(self.ledger.network))


TestLedger = LedgerMachine.TestCase
TestLedger.settings = settings(max_examples=50, stateful_step_count=25)
