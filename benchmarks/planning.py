"""Plan an operator's backbone, and rerun every method on the papers' cases.

    python -m benchmarks.planning [--share 0.25] [--seed 0] [SECTION ...]

It prints the tables of docs/results/planning.md, in Markdown.
"""

import argparse
import csv
import json
import math
import random
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

from google.protobuf import json_format

from benchmarks.blocking import head, row
from benchmarks.rows import percentile
from controller.formats.demands import read_demands
from controller.formats.network_files import load_network
from controller.messages.snapshots import ledger_of, snapshot_of
from controller.messages.verification import examine
from controller.model.delay import working_delay
from controller.model.ledger import Ledger
from controller.model.network import Grooming, Mode
from controller.model.service import ConnectionSpec
from controller.model.topology import Route
from controller.model.units import KM_PER_MS
from controller.planning import methods
from controller.planning.clock import Clock
from controller.planning.job import Job, Plan
from controller.planning.objective import Objective, highest_slot
from controller.planning.papers import fang
from controller.planning.papers.common import PlanningMethod
from controller.routing.path_cache import PathCache
from controller.routing.paths import off_route, shortest_route
from wavekeeper.v1.service_pb2 import Snapshot

CASES = Path(__file__).with_name("cases")
# Vadrevu's table II, and the bounds over five routes a pair that come with the cases.
COST239 = {"cost239-x1": (58.5, 49.1), "cost239-x5": (188.6, 182.5), "cost239-x10": (310.9, 328.2)}

Row = tuple[str, Job, float, str, str]  # case, job, seconds, method, what was published


def case(name: str) -> Job:
    family = name.rpartition("-")[0]
    own = CASES / f"{'groomed10' if family == 'groomed10' else name}.json"
    base = Ledger(load_network({"cost239": "cost239", "backbone": "coronet"}.get(family, own)))
    return Job(base, dict(read_demands(CASES / f"{name}.csv", base.topology)))


def fang_routes(job: Job) -> dict[str, list[Route]]:
    """Each demand's two routes in Fang's table 2."""
    topology, routes = job.base.topology, {}
    with (CASES / "groomed10-routes.csv").open() as file:
        for line in csv.DictReader(file):
            ends = line["source"], line["destination"]
            masks = (off_route(topology, line[column].split("|")) for column in ("first", "second"))
            routes[ends] = [r for mask in masks if (r := shortest_route(topology, *ends, mask))]
    return {name: routes[spec.source, spec.destination] for name, spec in job.demands.items()}


def energy_case() -> Job:
    """Xie's table 5.1 and reaches, on NSFNET with few enough wavelengths to force detours."""
    modes = tuple(
        Mode(f"{gbps}G", gbps * 1000, 50_000, math.inf, hops, 0, 0, transponder, regenerator)
        for gbps, hops, transponder, regenerator in (
            (10, 5, 35, 85),
            (40, 3, 73, 161),
            (100, 2, 140, 295),
        )
    )
    network = replace(
        load_network("nsfnet"),
        modes=modes,
        slot_mhz=50_000,
        slots=48,
        grooming=Grooming.NONE,
        interference=(),
    )
    rng, pairs = random.Random(1), combinations([node.id for node in network.nodes], 2)
    demands = {f"{a}-{b}": ConnectionSpec(a, b, 10_000 * rng.randint(1, 31)) for a, b in pairs}
    return Job(Ledger(network), demands, objective=Objective.WATTS)


def _rows(name: str, job: Job, seconds: float, published: dict[str, str]) -> Iterator[Row]:
    for method, claim in published.items():
        yield name, job, seconds, method, claim


def _reference(name: str) -> str:
    known = json.loads((CASES / "reference.json").read_text())[name]
    return f"reference {known['best']:g}" if "best" in known else f"bound {known['bound']:g}"


def vadrevu() -> Iterator[Row]:
    for name, (paper, bound) in COST239.items():
        claims = {
            "default": f"LP bound {bound}",
            "ds-mlr": "15-20% above the MILP",
            "ds-mlr:rate=smallest": "the same",
            "ds-mlr-upgrade": "worse than ds-mlr on this network",
            "ds-mlr-slr": "14-18% above mixed rates, on NSFNET",
            "ds-mlr-dedicated": "multipath costs 44-67% of it, on NSFNET",
            "ds-mlr-milp": f"{paper}, in two days",
        }
        if name == "cost239-x1":
            claims["ds-mlr-milp-disjoint"] = "5% above the MILP"
        yield from _rows(name, case(name), 120, claims)


def christodoulopoulos() -> Iterator[Row]:
    claims = {
        "default": _reference("germany17"),
        "default, for spectrum": "",
        "reach-adapt": "the ILP's cost, in 12-20% more wavelengths",
        "reach-adapt-anneal": "the ILP's cost, in 0-5% more wavelengths",
        "reach-adapt-ilp": "",
        "reach-adapt-ilp-translucent": "the transparent plan, if wavelengths suffice",
        "reach-adapt-ilp-zero": "the ILP's cost and wavelengths",
        "reach-adapt-ilp-worst": "0-4% dearer, in more wavelengths",
    }
    yield from _rows("germany17", case("germany17"), 60, claims)


def fang_() -> Iterator[Row]:
    for name, paper in (("groomed10-100", "33"), ("groomed10-60", "28")):
        claims = {"default": _reference(name), "fang-ilp, on table 2": paper, "fang-ilp": ""}
        yield from _rows(name, case(name), 120, claims)


def xie() -> Iterator[Row]:
    sites = {
        "sites-independent": "26% above weighted",
        "sites-sequential-hlrf": "better than llrf",
        "sites-sequential-llrf": "",
        "sites-combined": "",
        "sites-weighted": "7.7% above the ILP, on 24 nodes",
        "sites-sdpe": "",
        "sites-ilp": "did not finish",
    }
    free = {
        "mars-baseline": "20% above mars-cost",
        "mars-cost": "4.3% above the ILP, on 24 nodes",
        "mars-cost:hlrf-hcf": "worse than lff-hcf",
        "mars-cost:llrf-hcf": "worse than lff-hcf",
        "mars-cost-ilp": "",
        "mars-sites": "14% more sites than the ILP, on 24 nodes",
        "mars-sites:hlrf-mrf": "more sites than lff-hlrf",
        "mars-sites:llrf-mrf": "more sites than hlrf-mrf",
        "mars-sites-ilp": "",
    }
    grid = {
        "fg-mc": "8.3% above the ILP",
        "fg-sp": "above fg-mc",
        "fg-slr": "above fg-sp",
        "fg-ilp": "",
    }
    for name, claims in (
        ("coronet-fixed", sites),
        ("coronet-flexible", free),
        ("nsfnet-flexgrid", grid),
    ):
        yield from _rows(name, case(name), 60, {"default": _reference(name), **claims})
    energy = {
        "default": "",
        "energy-hlrf": "0-3% above the ILP",
        "energy-reroute": "0-9% above the ILP",
        "energy-bound": "",
        "energy-ilp": "",
    }
    yield from _rows("nsfnet, in watts", energy_case(), 60, energy)


SECTIONS: dict[str, Callable[[], Iterator[Row]]] = {
    "vadrevu": vadrevu,
    "christodoulopoulos": christodoulopoulos,
    "fang": fang_,
    "xie": xie,
}


def solve(job: Job, label: str) -> Plan:
    name, _, variant = label.partition(", ")
    method: PlanningMethod = methods.choose(name)[0]
    if variant == "on table 2":
        method = partial(fang.two_phase, given=fang_routes(job))
    elif variant == "for spectrum":
        job = replace(job, objective=Objective.SPECTRUM)
    return methods.plan(job, method)


def backbones(share: float, seed: int) -> None:
    """The whole command, as a user runs it, since starting and writing count against its limit."""
    head(
        "Demands", "Limit", "`--stretch`", "Served", "First plan", "Cost", "Bound", "Gap", "Seconds"
    )
    detours = []
    with tempfile.TemporaryDirectory() as folder:
        plain, out = Path(folder, "backbone-3000, unprotected.csv"), Path(folder, "plan.json")
        small, large = CASES / "backbone-300.csv", CASES / "backbone-3000.csv"
        plain.write_text(re.sub(r",[\d.]+$", ",0", large.read_text(), flags=re.M))
        runs = [(file, 60, stretch) for file in (plain, small, large) for stretch in ("inf", "2")]
        for file, seconds, stretch in [*runs, (large, 10, "inf")]:
            flags = f"--time-limit {seconds * share} --stretch {stretch} --seed {seed}".split()
            printed = _command("plan", "--network=coronet", "--demands", file, "--out", out, *flags)
            _command("verify", out)
            rows = "Served", ".*first plan: cost", "Cost", "Lower bound", "Lower bound.*gap", "Time"
            cells = [re.search(rf"^{label} +([\d.]+%?)", printed, re.M) for label in rows]
            row(file.stem, f"{seconds * share:g} s", stretch, *(x[1] if x else "" for x in cells))
            if file != plain and seconds == 60:
                detours.append([file.stem, stretch, *_detours_in(out)])
    head(
        "Demands",
        "`--stretch`",
        "Median",
        "One in ten is above",
        "Worst",
        "Largest differential delay",
    )
    for cells in detours:
        row(*cells)


def _detours_in(plan: Path) -> list[str]:
    """Of each connection's longest working leg, as a multiple of the shortest route."""
    ledger = ledger_of(json_format.Parse(plan.read_text(), Snapshot()))
    shortest, factors, differential_ms = PathCache(ledger.topology), [], 0.0
    for connection in ledger.connections.values():
        spec, delay = connection.spec, working_delay(connection.legs, ledger.lightpaths)
        factors.append(
            delay.latency_ms * KM_PER_MS / shortest.km_from(spec.source)[spec.destination]
        )
        differential_ms = max(differential_ms, delay.differential_ms)
    return [*(f"{percentile(factors, x):.2f}" for x in (0.5, 0.9, 1)), f"{differential_ms:.1f} ms"]


def _command(*arguments: str | Path) -> str:
    line = [sys.executable, "-m", "controller", *arguments]
    return subprocess.run(
        line, check=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ).stdout


def papers(section: str, share: float, seed: int) -> None:
    print("\n| Case | Method | Result | Bound | Sites | Slots | Seconds | Published |")
    print("|---|---|--:|--:|--:|--:|--:|---|")
    for name, job, seconds, label, claim in SECTIONS[section]():
        clock = Clock(seconds * share)
        # No paper limits detours.
        plan = solve(replace(job, clock=clock, seed=seed, stretch=math.inf), label)
        taken, ledger = clock.elapsed, plan.ledger
        if faults := examine(snapshot_of(ledger))[1]:
            raise SystemExit(f"{label} on {name}: {faults[0]}")
        value = f"{ledger.equipment.watts if job.objective is Objective.WATTS else ledger.cost:g}"
        value += f" ({len(plan.unserved)} unserved)" * bool(plan.unserved)
        bound = f"{plan.bound.value:g}{'*' * bool(plan.bound.scope)}" if plan.bound else ""
        cells = value, bound, ledger.equipment.sites or "", highest_slot(ledger), f"{taken:.0f}"
        print(f"| {name} | `{label}` |", *(f"{x} |" for x in cells), claim, "|", flush=True)


def main() -> None:
    known = ["backbones", *SECTIONS]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(known))
    parser.add_argument("--share", type=float, default=1.0, help="of each time limit")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(known):
        parser.error(f"there is no section {min(unknown)}")
    for section in options.sections or known:
        if section == "backbones":
            backbones(options.share, options.seed)
        else:
            papers(section, options.share, options.seed)


if __name__ == "__main__":
    main()
