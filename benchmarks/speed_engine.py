"""The ledger and the policies alone, in CPU time."""

import time
from contextlib import suppress
from heapq import heappop, heappush
from itertools import islice, permutations
from pathlib import Path
from random import Random

from benchmarks.loaded import loaded_ledger, small_requests
from benchmarks.rows import Row, percentile
from controller.formats.network_files import load_network
from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.model.service import ConnectionSpec
from controller.model.topology import Topology
from controller.policies.policy import Policy
from controller.policies.registry import make_policy
from controller.routing.path_cache import PathCache
from controller.simulation.engine import Simulation

_Request = tuple[float, float, str, ConnectionSpec]


async def simulation(quick: bool) -> list[Row]:
    network = load_network(Path(__file__).with_name("cases") / "nsfnet-elastic.json")
    rng, nodes, now = Random(1), [node.id for node in network.nodes], 0.0
    requests: list[_Request] = []
    for index in range(50_000):
        now += rng.expovariate(171.75)
        source, destination = rng.sample(nodes, 2)
        spec = ConnectionSpec(source, destination, 1000 * rng.randint(25, 100), unidirectional=True)
        requests.append((now, rng.expovariate(1), f"r{index}", spec))

    def rate(policy: str, count: int) -> float:
        run, started = Simulation(network, make_policy(policy)), time.process_time()
        run.offer(requests[:count])
        return count / (time.process_time() - started)

    bare = _bare_rate(network, requests)
    return [
        Row(
            f"Simulating `{policy}` on nsfnet-elastic",
            rate(policy, count),
            "/s",
            bare,
            "a bare loop",
        )
        for policy, count in (("ksp-ff", 50_000), ("default", 15_000))
    ]


def _bare_rate(network: Network, requests: list[_Request]) -> float:
    """First fit on nothing but bit masks, with every route and width looked up in a table."""
    topology = Topology(network)
    path_cache, dark = PathCache(topology), [(1 << network.slots) - 1] * len(topology.hops)
    table = {
        (a, b, mbps): [
            (
                route.fibres,
                min(
                    network.width(m)
                    for m in network.modes
                    if m.mbps >= mbps and m.reach_km >= route.km
                ),
            )
            for route in path_cache.routes(a, b, 5)
        ]
        for a, b in permutations(topology.nodes, 2)
        for mbps in range(25_000, 100_001, 1000)
    }
    lit: list[tuple[float, int, tuple[int, ...]]] = []
    started = time.process_time()
    for arrival, holding, _, spec in requests:
        while lit and lit[0][0] <= arrival:
            _, block, fibres = heappop(lit)
            for fibre in fibres:
                dark[fibre] ^= block
        for fibres, width in table[spec.source, spec.destination, spec.mbps]:
            common = -1
            for fibre in fibres:
                common &= dark[fibre]
            for _ in range(1, width):
                common &= common >> 1
            if common:
                block = (1 << width) - 1 << (common & -common).bit_length() - 1
                heappush(lit, (arrival + holding, block, fibres))
                for fibre in fibres:
                    dark[fibre] ^= block
                break
    return len(requests) / (time.process_time() - started)


async def computing(quick: bool) -> list[Row]:
    policy = make_policy()
    times = compute_ms(loaded_ledger(load_network("coronet"), policy, 2000), policy)
    work = "Computing a protected request, CORONET with 2,000 connections"
    return [
        Row(f"{work}: median", percentile(times, 0.5), "ms"),
        Row("The same: p99", percentile(times, 0.99), "ms"),
    ]


def compute_ms(ledger: Ledger, policy: Policy, count: int = 1000) -> list[float]:
    """Each request takes the place of the oldest connection."""
    protected = (spec for spec in small_requests(ledger.network, seed=2) if spec.protection.ratio)
    times = []
    for index, spec in enumerate(islice(protected, count)):
        ledger.remove(next(iter(ledger.connections)))
        ledger.commit()
        started = time.process_time()
        with suppress(Refusal):
            policy.provision(ledger, f"timed{index}", spec)
        ledger.commit()
        times.append(1000 * (time.process_time() - started))
    return times
