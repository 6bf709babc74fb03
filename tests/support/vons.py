"""Small networks and VONs, and the published VON requests."""

import random
from itertools import combinations

from google.protobuf import json_format

from controller.formats.network_files import load_network
from controller.messages.services import von_spec_from_proto
from controller.model.network import Grooming, Link, Mode, Network, Node
from controller.model.service import Protection, Scheme, VirtualLink, VirtualNode, VonSpec
from tests.support.outside import CASES
from wavekeeper.v1 import controller_pb2

DEDICATED = Protection(1, Scheme.DEDICATED)
MIXED = (
    DEDICATED,
    Protection(),
    Protection(0.5),
    Protection(0.4, Scheme.DEDICATED),
    Protection(1, Scheme.SHARED),
    Protection(0.5, Scheme.MULTIPATH),
    Protection(1, node_diverse=True),
)
# Xie 2014, table 6.1.
MODES = (
    Mode("40G-QPSK", 40_000, 25_000, 1800, transponder_cost=1.2, regenerator_cost=2.4),
    Mode("40G-BPSK", 40_000, 50_000, 2500, transponder_cost=1.0, regenerator_cost=2.0),
    Mode("100G-QPSK", 100_000, 37_500, 1700, transponder_cost=2.4, regenerator_cost=4.8),
    Mode("100G-BPSK", 100_000, 50_000, 2000, transponder_cost=2.0, regenerator_cost=4.0),
)
# A ladder of three rungs. Its left end is the cheapest place for a protected link.
LADDER = {"AB": 100, "AC": 100, "BD": 100, "CD": 150, "CE": 300, "DF": 300, "EF": 200}


def network(km=LADDER, *, nodes=(), slots=256, grooming=Grooming.NONE, **more):
    """From link lengths by their two one-letter ends; `nodes` override the plain ones."""
    named = {name: Node(name) for ends in km for name in ends} | {node.id: node for node in nodes}
    links = tuple(Link(ends, ends[0], ends[1], length) for ends, length in km.items())
    more = {"modes": MODES, "cost_per_km_ghz": 1e-5, "links": links} | more
    nodes = tuple(named.values())
    return Network("test", nodes, slot_mhz=12_500, slots=slots, grooming=grooming, **more)


def von(candidates, gbps, protection=DEDICATED, separate=False):
    """`von({"x": "AB", "y": ""}, {"xy": 100})`: one-letter names, and "" for any host."""
    nodes = tuple(VirtualNode(name, tuple(hosts)) for name, hosts in candidates.items())
    links = tuple(VirtualLink(a, b, rate * 1000, protection) for (a, b), rate in gbps.items())
    return VonSpec(nodes, links, separate)


def random_network(seed, size=8, **more):
    """A ring with chords."""
    rng, names = random.Random(seed), "ABCDEFGHIJKL"[:size]
    ring = {"".join(sorted(names[i - 1] + names[i])) for i in range(size)}
    chords = {a + b for a, b in rng.sample(list(combinations(names, 2)), size // 2)}
    return network({ends: rng.uniform(200, 1500) for ends in sorted(ring | chords)}, **more)


def random_von(seed, plant, nodes=4, links=5, candidates=4, protections=(DEDICATED,)):
    """Connected, and with a host for every node. No `candidates` means any."""
    rng, hosts = random.Random(seed), [node.id for node in plant.nodes]
    virtual = []
    for index, own in enumerate(rng.sample(hosts, nodes)):
        others = rng.sample([host for host in hosts if host != own], max(0, candidates - 1))
        virtual.append(
            VirtualNode(f"v{index}", tuple(sorted([own, *others])) if candidates else ())
        )
    pairs = {(rng.randrange(index), index) for index in range(1, nodes)}
    while len(pairs) < links:
        pairs.add(tuple(sorted(rng.sample(range(nodes), 2))))
    return VonSpec(
        tuple(virtual),
        tuple(
            VirtualLink(
                f"v{a}", f"v{b}", rng.randrange(10_000, 300_000, 1000), rng.choice(protections)
            )
            for a, b in sorted(pairs)
        ),
    )


def published():
    """The CORONET network of the paper's experiments, and twenty specs for it."""
    lines = (CASES / "coronet-von.jsonl").read_text().splitlines()
    requests = (json_format.Parse(line, controller_pb2.CreateVonRequest()) for line in lines)
    specs = [von_spec_from_proto(request.spec) for request in requests]
    return load_network(str(CASES / "coronet-von.json")), specs
