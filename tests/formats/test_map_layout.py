import math
from dataclasses import replace
from statistics import mean

import pytest

from benchmarks.loaded import continent
from controller.formats.network_files import load_network
from controller.model.network import Node
from controller.reports.plan_drawings import WIDTH, positions


@pytest.mark.parametrize("islands", [(), (Node("island"),)])
def test_a_large_network_without_coordinates_is_drawn_with_short_links(islands):
    network = continent(load_network("nsfnet"), 500)
    at = positions(replace(network, nodes=network.nodes + islands))
    assert len({(round(x), round(y)) for x, y in at.values()}) > 450
    assert mean(math.dist(at[link.a], at[link.b]) for link in network.links) < WIDTH / 20
