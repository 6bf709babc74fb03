import math

import pytest

from controller.messages.networks import network_from_proto, network_to_proto
from controller.messages.services import spec_from_proto
from controller.model.errors import InvalidInput
from controller.model.topology import Topology
from controller.model.validation import check_spec
from tests.support.networks import network, spec
from wavekeeper.v1.service_pb2 import ConnectionSpec

NETWORK = network("AB BC")


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        *(({"gbps": value}, "gbps") for value in (0, -1, math.nan, math.inf, 1e9)),
        *(({"protection": {"ratio": x}}, "protection.ratio") for x in (-0.1, 1.1, math.nan)),
        ({"protection": {"scheme": 9}}, "protection.scheme"),
        ({"source": "Z"}, "source"),
        ({"destination": "A"}, "destination"),
        ({"priority": 8}, "priority"),
        ({"constraints": {"modes": ["1G"]}}, "constraints.modes"),
        ({"constraints": {"route": ["A", "C"]}}, "constraints.route"),
        ({"constraints": {"exclude_nodes": ["A"]}}, "constraints.exclude_nodes"),
        ({"constraints": {"max_latency_ms": 0}}, "constraints.max_latency_ms"),
        *(
            (
                {"constraints": {"max_differential_delay_ms": value}},
                "constraints.max_differential_delay_ms",
            )
            for value in (-1, math.nan, math.inf)
        ),
        ({"constraints": {"diverse_from": ["x", "x"]}}, "constraints.diverse_from"),
    ],
)
def test_a_bad_spec_names_its_field(fields, field):
    message = ConnectionSpec(**{"source": "A", "destination": "C", "gbps": 1} | fields)
    with pytest.raises(InvalidInput) as caught:
        check_spec(Topology(NETWORK), spec_from_proto(message))
    assert caught.value.field == field


@pytest.mark.parametrize(
    ("spoil", "field"),
    [
        (lambda m: setattr(m.links[1], "km", math.nan), "links[1].km"),
        (lambda m: setattr(m.links[1], "id", "AB"), "links[1].id"),
        (lambda m: setattr(m.links[0], "b", "A"), "links[0]"),
        (lambda m: m.links[0].reserved.add(first_slot=7, slots=2), "links[0].reserved"),
        (lambda m: setattr(m.modes[0], "width_ghz", 1000), "modes[0].width_ghz"),
        (lambda m: setattr(m.modes[0], "reach_hops", 0), "modes[0].reach_hops"),
        (lambda m: setattr(m, "slots", 0), "slots"),
        (lambda m: m.interference.add(victim_mode="1G"), "interference[0].victim_mode"),
    ],
)
def test_a_bad_network_names_its_field(spoil, field):
    message = network_to_proto(NETWORK)
    assert network_from_proto(message) == NETWORK
    spoil(message)
    with pytest.raises(InvalidInput) as caught:
        network_from_proto(message)
    assert caught.value.field == field


@pytest.mark.parametrize(
    ("gbps", "ratio", "owed"), [(100, 0.6, 60_000), (3, 0.666666666, 2000), (0.001, 1e-9, 1)]
)
def test_rounding_favours_the_guarantee(gbps, ratio, owed):
    assert spec("AB", gbps, ratio).owed_mbps == owed
