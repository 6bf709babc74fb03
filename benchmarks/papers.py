"""The papers' heuristics against their exact models, on instances small enough to solve.

    python -m benchmarks.papers [SECTION ...]

It prints the tables of docs/results/papers.md, in Markdown.
"""

import math
import random
import sys
from dataclasses import replace
from itertools import permutations
from statistics import mean

from benchmarks.blocking import head, row
from benchmarks.planning import case, solve
from controller.model.ledger import Ledger
from controller.model.network import Link, Node
from controller.model.service import ConnectionSpec, Protection, Scheme
from controller.planning.clock import Clock
from controller.planning.job import Job, Plan
from controller.planning.objective import highest_slot
from controller.planning.papers.christodoulopoulos import Sequential

# The paper's own six nodes are only in a figure. These are a ring with two chords.
_SIX_NODES = {
    "AB": 250,
    "BC": 300,
    "CD": 350,
    "DE": 250,
    "EF": 300,
    "FA": 350,
    "BF": 400,
    "CE": 400,
}
_MATRICES = 5


def _planned(job: Job, method: str, seconds: float = 60) -> Plan:
    return solve(replace(job, clock=Clock(seconds)), method)


def six_nodes(load_gbps: float, seed: int) -> Job:
    """Christodoulopoulos's first experiment: an exponential demand for every ordered pair."""
    network = replace(
        case("germany17").network,
        nodes=tuple(Node(name, regenerators=0) for name in "ABCDEF"),
        links=tuple(Link(name, name[0], name[1], km) for name, km in _SIX_NODES.items()),
    )
    rng = random.Random(seed)
    demands = {
        a + b: ConnectionSpec(
            a, b, 1000 * math.ceil(rng.expovariate(1 / load_gbps)), unidirectional=True
        )
        for a, b in permutations("ABCDEF", 2)
    }
    return Job(Ledger(network), demands)


def christodoulopoulos() -> None:
    methods = ("reach-adapt", "reach-adapt-anneal", "reach-adapt-ilp")
    head("Load, Gb/s", *(f"`{each}`" for each in methods), "Proven", "Same cost")
    for load in (10, 40, 70, 100):
        runs = [[_planned(six_nodes(load, x), m) for m in methods] for x in range(_MATRICES)]
        slots = [[highest_slot(plan.ledger) for plan in plans] for plans in runs]
        proven = sum(
            plans[-1].notes[-1].endswith(f"bound {own[-1]}")
            for plans, own in zip(runs, slots, strict=True)
        )
        same = sum(len({plan.score for plan in plans}) == 1 for plans in runs)
        means = (f"{mean(column):.1f}" for column in zip(*slots, strict=True))
        row(load, *means, f"{proven} of {_MATRICES}", f"{same} of {_MATRICES}")


def bottleneck() -> None:
    """Whom highest-demand-first leaves out of germany17, as the wavelengths get fewer."""
    job = case("germany17")
    heuristic = Sequential(job)
    head("Wavelengths", "Demands blocked", "Their Gb/s")
    for slots in (81, 80, 70, 60, 52, 47):
        blocked = heuristic.run(heuristic.highest_first, slots).unserved
        row(slots, len(blocked), sum(job.demands[name].mbps for name in blocked) // 1000)


def part_of_cost239(name: str, size: int) -> Job:
    """The best-connected `size` nodes of a COST 239 case, with their links and demands."""
    job = case(name)
    exits = job.base.topology.exits
    kept = [max(exits, key=lambda node: len(exits[node]))]
    while len(kept) < size:
        others = [node for node in exits if node not in kept]
        kept.append(max(others, key=lambda node: sum(hop.end in kept for hop in exits[node])))
    network = replace(
        job.network,
        nodes=tuple(node for node in job.network.nodes if node.id in kept),
        links=tuple(link for link in job.network.links if link.a in kept and link.b in kept),
    )
    demands = {
        name: ConnectionSpec(
            *spec.ends, spec.mbps, Protection(0.6, Scheme.MULTIPATH), unidirectional=True
        )
        for name, spec in job.demands.items()
        if spec.source in kept and spec.destination in kept
    }
    return Job(Ledger(network), demands)


def vadrevu() -> None:
    methods = ("ds-mlr", "ds-mlr-milp", "ds-mlr-milp-disjoint")
    head("Case", "Nodes", *(f"`{each}`" for each in methods))
    for name in ("cost239-x1", "cost239-x5", "cost239-x10"):
        for size in (3, 4):
            plans = [_planned(part_of_cost239(name, size), each) for each in methods]
            row(name, size, *map(_cost_and_bound, plans))


def _cost_and_bound(plan: Plan) -> str:
    if plan.bound is None:
        return f"{plan.value:g}"
    return f"{plan.value:g}, " + ("optimal" if plan.optimal else f"bound {plan.bound.value:.1f}")


if __name__ == "__main__":
    sections = {each.__name__: each for each in (christodoulopoulos, bottleneck, vadrevu)}
    for section in sys.argv[1:] or sections:
        sections[section]()
