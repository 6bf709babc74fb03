"""The table of capacity loss, against counting every place on every probe."""

from random import Random

import pytest

from controller.formats.network_files import load_network
from controller.model.ledger import Ledger
from controller.model.service import ConnectionSpec
from controller.model.units import bits
from controller.policies.default import capacity_loss
from controller.policies.default.capacity_loss import CapacityLoss, Probes
from controller.policies.registry import make_policy
from controller.routing.paths import by_hops, shortest_route
from controller.routing.slots import place
from tests.support.outside import CASES


def counted_loss(spectrum, probe_routes, probe_width, taken_fibres, taken_slots):
    loss = 0.0
    for probe in probe_routes:
        if taken_fibres & set(probe.fibres):
            free = set(bits(spectrum.free_along(probe.fibres, True)))
            places = [
                each for slot in free if (each := set(range(slot, slot + probe_width))) <= free
            ]
            worth = (len(places) + capacity_loss.CUSHION) ** -capacity_loss.SCARCITY
            loss += worth * sum(bool(each & taken_slots) for each in places)
    return loss


@pytest.mark.parametrize("one_way", [True, False])
def test_the_chosen_slot_destroys_the_least(one_way):
    ledger, rng = Ledger(load_network(CASES / "cost239-elastic.json")), Random(1)
    topology, spectrum, policy = ledger.topology, ledger.spectrum, make_policy("ksp-ff")
    nodes, mode, probes = list(topology.nodes), ledger.network.modes[2], Probes(topology)
    routes = [
        shortest_route(topology, a, b, weights=by_hops(topology))
        for a in nodes
        for b in nodes
        if a != b
    ]
    for turn in range(4):  # the same probes see the spectrum change
        for index in range(50):
            spec = ConnectionSpec(*rng.sample(nodes, 2), 60_000, unidirectional=True)
            policy.provision(ledger, f"{turn}-{index}", spec)
        for name in rng.sample(sorted(ledger.connections), 25):
            ledger.remove(name)
        ledger.commit()
        route, width = rng.choice(routes), spectrum.width[mode.id]
        fibres = {*route.fibres, *(fibre ^ (not one_way) for fibre in route.fibres)}
        losses = {
            slot: counted_loss(spectrum, routes, probes.width, fibres, {*range(slot, slot + width)})
            for slot in bits(spectrum.openings(route, mode, one_way))
        }
        table = CapacityLoss(probes, spectrum, one_way)
        segment, loss = table.best_slot(place(spectrum, route, mode, one_way), mode)
        occupancy = capacity_loss.OCCUPANCY * width * len(route.fibres) / ledger.network.slots
        assert loss == pytest.approx(losses[segment.first_slot] + occupancy, rel=1e-5)
        assert losses[segment.first_slot] == pytest.approx(min(losses.values()), rel=1e-5)
