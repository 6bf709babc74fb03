"""The simulated plant works out signal quality for itself."""

import random
from contextlib import suppress
from dataclasses import replace

import pytest

from controller.messages.networks import network_to_proto
from controller.model.conditions import Ageing
from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.model.network import LineDesign, LinkQuality
from controller.model.topology import Topology
from controller.policies.default import DefaultPolicy
from controller.routing.paths import nearest_routes
from southbound_sim.dialects import Dialect
from southbound_sim.hardware import DEGREE, Hardware
from southbound_sim.noise import receive
from tests.support.networks import spec
from tests.support.plant import attached, eventually, running_plant, running_rig
from tests.support.signal import C, L, coherent, measured, random_coherent_network


def with_some_estimates(net, rng):
    """Some links lose their figures, and some have one for another channel shape only."""
    choices = [(), (LinkQuality(24, 26, "", 32, 50_000), LinkQuality(27, 25, "", 64, 75_000))]
    links = tuple(replace(x, quality=rng.choice([x.quality, *choices])) for x in net.links)
    bands = C, replace(L, line=LineDesign(80, 0.22, 6, 1, 19))
    return replace(net, links=links, bands=bands)


@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_the_controller(seed):
    rng = random.Random(seed)
    net = with_some_estimates(random_coherent_network(rng), rng)
    topology, hardware = Topology(net), Hardware(network_to_proto(net), frozenset())
    compared = 0
    for route in (r for node in topology.nodes for r in nearest_routes(topology, node, 5)):
        for mode, index in ((mode, index) for mode in net.modes for index in (0, 1)):
            band = hardware.bands[index]
            if all(hardware.amplifies(link, band) for link in route.links):
                ways = [
                    [
                        hardware.exits[n][DEGREE + x]
                        for n, x in zip(way.nodes, way.links, strict=False)
                    ]
                    for way in (route, topology.reverse(route))
                ]
                worse = min(receive(hardware, hardware.coherent[mode.id], band, w) for w in ways)
                ours = topology.reach[mode.id].quality(route.fibres, 9 * index + 4)
                assert worse == pytest.approx((ours.gsnr_db, ours.margin_db + net.system_margin_db))
                compared += 1
    assert compared > 30


async def test_what_the_controller_lights_in_two_bands_arrives():
    rng = random.Random(2)
    async with running_rig(random_coherent_network(rng)) as rig:
        for number in range(30):
            with suppress(Refusal):
                wanted = spec(rng.sample("ABCDEF", 2), 90, rng.choice([0, 1]))
                DefaultPolicy().provision(rig.ledger, f"c{number}", wanted)
        await rig.commit()
        assert {s.first_slot // 9 for x in rig.ledger.lightpaths.values() for s in x.segments} == {
            0,
            1,
        }
        assert await rig.plant.delivered() == rig.expected()


@pytest.mark.parametrize("truth", [{"quality": (LinkQuality(30, 20),)}, {"bands": ("L",)}])
async def test_what_the_fibre_cannot_carry_does_not_arrive(truth):
    believed = measured({"AB": 30, "BC": 30}, [coherent(400, 21)], slots=18, bands=(C, L))
    real = replace(believed, links=(replace(believed.links[0], **truth), believed.links[1]))
    async with running_plant(real) as plant, attached(Ledger(believed), plant) as rig:
        for ends in ("AB", "BC"):
            DefaultPolicy().provision(rig.ledger, ends, spec(ends, 400))
        rig.roll_out()
        await eventually(plant.delivered, {"AB": 0, "BC": 400_000})


@pytest.mark.parametrize("dialects", [(), tuple(Dialect)], ids=["plain", "every dialect"])
async def test_receivers_and_degrees_report_an_aged_fibre_over_gnmi(dialects):
    network = measured({"AB": (25, 27)}, [coherent(400, 21)], system_margin_db=2)
    async with running_rig(network, dialects) as rig:
        DefaultPolicy().provision(rig.ledger, "c", spec("AB", 400))
        await rig.commit()
        margins = rig.fleet.margins

        def seen():
            headroom_db = round(margins.health["lp1"].headroom_db, 2)
            return headroom_db, margins.ageing, rig.fleet.outage.lightpaths

        # 3.66 dB at first. A thin margin must recover to 1.5 dB, and only a dark one is an outage.
        for db, headroom_db, thin, dark in (
            (2, 1.78, (), ()),
            (3, 0.83, ["lp1"], ()),
            (2.6, 1.21, ["lp1"], ()),
            (5, -1.11, ["lp1"], ["lp1"]),
            (0, 3.66, (), ()),
        ):
            await rig.plant.SetAddedLoss(link="AB", db=db)
            ageing = Ageing((("AB", db),) if db else (), frozenset(thin))
            await eventually(seen, (headroom_db, ageing, frozenset(dark)))
            assert await rig.plant.delivered() == {"c": 0 if dark else 400_000}


async def test_a_receiver_that_does_worse_than_the_figures_is_thin_but_no_reason_to_move():
    believed = measured({"AB": 25}, [coherent(400, 21)], system_margin_db=2)
    real = measured({"AB": 22}, [coherent(400, 21)])
    async with running_plant(real) as plant, attached(Ledger(believed), plant) as rig:
        DefaultPolicy().provision(rig.ledger, "c", spec("AB", 400))
        await rig.commit()
        await eventually(lambda: rig.fleet.margins.thin, {"lp1"})
        assert rig.fleet.margins.ageing == Ageing()
