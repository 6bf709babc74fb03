"""Signal quality against GNPy: `python -m benchmarks.signal_quality FOLDER [PART...]`.

FOLDER is not part of this repository. It holds `reference.csv` (GNPy's GSNR of 400 routes),
`gnpy_check.py` (which propagates a route end to end in GNPy) and `data/` (GNPy's examples).
It exits with 1 if a stored figure is off by 0.1 dB, or if a planned segment fails in GNPy.
"""

import csv
import importlib.util
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path
from random import Random
from typing import Any

from controller.formats.network_files import load_network
from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.model.network import Mode, Network, Roadm
from controller.model.service import ConnectionSpec, Protection
from controller.model.topology import Topology
from controller.planning import methods
from controller.planning.clock import Clock
from controller.planning.job import Job
from controller.policies.registry import make_policy
from controller.routing.paths import nearest_routes

TOLERANCE_DB = 0.1
CORONET, SWEDEN = "CORONET_CONUS_Topology", "Sweden_OpenROADMv5_example_network"
LIBRARIES = {
    CORONET: "eqpt_config.json",
    SWEDEN: "eqpt_config_openroadm_ver5.json",
    "meshTopologyExampleV2": "eqpt_config.json",
    "multiband_example_network": "eqpt_config_multiband.json",
}


@cache
def converted(folder: Path, name: str, equipment: str = "") -> Network:
    """With its own library, unless a preset is named."""
    data = folder / "data"
    return load_network(data / f"{name}.json", equipment or str(data / LIBRARIES[name]))


def reference_errors(folder: Path, name: str) -> tuple[list[float], list[float]]:
    """For each reference route, the error in dB of the stored figures and of the closed form."""
    with (folder / "reference.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["network"] == name]
    shapes = sorted({(float(row["baud"]), float(row["spacing"])) for row in rows})
    network = _with_shapes(folder, name, shapes)
    stored, estimated = [], []
    for row in rows:
        mode = network.modes[shapes.index((float(row["baud"]), float(row["spacing"])))]
        line = _one_way(network, row["route"].split("|"), mode)
        # The closed form knows only km, so it also has the default transmitter and ROADMs.
        bare = replace(
            line,
            nodes=tuple(replace(node, roadm=None) for node in line.nodes),
            links=tuple(replace(link, quality=()) for link in line.links),
            modes=(replace(mode, transceiver=replace(mode.transceiver, tx_osnr_db=40)),),
            roadm=Roadm(),
        )
        for errors, each in ((stored, line), (estimated, bare)):
            fibres = tuple(range(0, 2 * len(each.links), 2))
            quality = Topology(each).reach[mode.id].quality(fibres, first_slot=100)
            errors.append(quality.gsnr_db - float(row["gsnr_db_01nm"]))
    return stored, estimated


def _with_shapes(folder: Path, name: str, shapes: list[tuple[float, float]]) -> Network:
    """Converted with a library whose modes have the reference's shapes and transmitter."""
    library = json.loads((folder / "data" / LIBRARIES[name]).read_text("utf-8"))
    transceiver = library["Transceiver"][0]
    like = transceiver["mode"][0] | {"tx_osnr": library["SI"][0]["tx_osnr"]}
    transceiver["mode"] = [
        like | {"format": f"shape {i}", "baud_rate": round(b * 1e9), "min_spacing": s * 1e9}
        for i, (b, s) in enumerate(shapes)
    ]
    library["Transceiver"] = [transceiver]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "library.json")
        path.write_text(json.dumps(library), "utf-8")
        return load_network(folder / "data" / f"{name}.json", str(path))


def _one_way(network: Network, nodes: list[str], mode: Mode) -> Network:
    """A route's links, each with the figure of the direction travelled for both directions."""
    links = []
    for start, end in pairwise(nodes):
        link = next(x for x in network.links if {x.a, x.b} == {start, end})
        quality = [
            replace(each, gsnr_db=db, reverse_gsnr_db=db)
            for each in link.quality
            for db in [each.gsnr_db if link.a == start else each.reverse_gsnr_db]
        ]
        links.append(replace(link, a=start, b=end, quality=tuple(quality)))
    return replace(network, links=tuple(links), modes=(mode,))


def demands(network: Network, count: int) -> dict[str, ConnectionSpec]:
    """Random pairs of 100 to 400 Gb/s. Every fourth is fully protected."""
    rng, nodes = Random(1), [node.id for node in network.nodes]
    return {
        f"d{number}": ConnectionSpec(
            *rng.sample(nodes, 2), 100_000 * rng.randint(1, 4), Protection(number % 4 == 0)
        )
        for number in range(count)
    }


def planned(network: Network, count: int, seconds: float) -> Ledger:
    return methods.plan(Job(Ledger(network), demands(network, count), Clock(seconds))).ledger


class Judge:
    """GNPy's own verdict on a segment, end to end and with GNPy's own penalties."""

    def __init__(self, folder: Path, name: str) -> None:
        spec = importlib.util.spec_from_file_location("gnpy_check", folder / "gnpy_check.py")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        self.plant = module.Plant(
            folder / "data" / f"{name}.json", folder / "data" / LIBRARIES[name]
        )
        transceivers = self.plant.equipment["Transceiver"].values()
        self._entries = [entry for each in transceivers for entry in each.mode]
        self.margin_db = cache(self._margin_db)

    def margins_db(self, ledger: Ledger) -> Iterator[float]:
        for lightpath in ledger.lightpaths.values():
            for segment in lightpath.segments:
                nodes = segment.route.nodes
                yield min(self.margin_db(way, lightpath.mode) for way in (nodes, nodes[::-1]))

    def _margin_db(self, nodes: tuple[str, ...], mode: Mode) -> float:
        entry = self._entry(mode)
        receiver, _ = self.plant.receive(
            nodes,
            entry["baud_rate"] / 1e9,
            entry["min_spacing"] / 1e9,
            tx_osnr=entry["tx_osnr"],
            penalties=entry["penalties"],
        )
        usable_db = min(receiver.snr_01nm - receiver.total_penalty)
        return float(usable_db - entry["OSNR"] - self.plant.si.sys_margins)

    def _entry(self, mode: Mode) -> dict[str, Any]:
        """The library's own mode. One with a reach in km gets the most tolerant of its rate."""
        entries = [entry for entry in self._entries if entry["bit_rate"] == mode.mbps * 1e6]
        if mode.transceiver:
            entries = [e for e in entries if e["OSNR"] == mode.transceiver.required_gsnr_db]
        return min(entries, key=lambda entry: entry["OSNR"])


def agreement(folder: Path) -> bool:
    print("| Network | Routes | Stored: mean | worst | Closed form: mean | worst | bias |")
    print("|---|---|---|---|---|---|---|")
    worst = 0.0
    for name in LIBRARIES:
        stored, estimated = reference_errors(folder, name)
        cells = [
            f"{statistics.mean(map(abs, errors)):.3f} | {max(errors, key=abs):+.3f}"
            for errors in (stored, estimated)
        ]
        print(
            f"| {name} | {len(stored)} | {' | '.join(cells)} | {statistics.mean(estimated):+.2f} |"
        )
        worst = max(worst, *map(abs, stored))
    return worst <= TOLERANCE_DB


def plans(folder: Path) -> bool:
    print("| Network | Reach by | Served | Cost | Segments | Failing | Least margin |")
    print("|---|---|---|---|---|---|---|")
    passed, count = True, 60
    for name in (SWEDEN, CORONET):
        judge = Judge(folder, name)
        for label, preset in (("GSNR", ""), ("km", "flexgrid")):
            ledger = planned(converted(folder, name, preset), count, seconds=10)
            margins = list(judge.margins_db(ledger))
            failing = sum(margin < 0 for margin in margins)
            print(
                f"| {name} | {label} | {len(ledger.connections)} of {count} | {ledger.cost:.1f} "
                f"| {len(margins)} | {failing} | {min(margins):.2f} dB |"
            )
            passed &= bool(preset) or not failing
    return passed


def speed(folder: Path) -> bool:
    print("| Network | Modes | ms by GSNR | Same modes by km | Ratio | `flexgrid` | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for name in (SWEDEN, CORONET):
        for label, preset in (("its library", ""), ("`coherent`", "coherent")):
            network = converted(folder, name, preset)
            rivals = network, _by_km(network), converted(folder, name, "flexgrid")
            rounds = [[_ms_per_request(each) for each in rivals] for _ in range(9)]
            gsnr, same, flexgrid = map(min, zip(*rounds, strict=True))
            print(
                f"| {name} | {label} | {gsnr:.2f} | {same:.2f} | {gsnr / same:.2f} "
                f"| {flexgrid:.2f} | {gsnr / flexgrid:.2f} |"
            )
    return True


def _by_km(network: Network) -> Network:
    """Each mode gets the reach in km that lets it cover as many of the shortest routes."""
    topology = Topology(network)
    routes = [
        r for node in topology.nodes for r in nearest_routes(topology, node, len(topology.nodes))
    ]
    lengths = sorted(route.km for route in routes)

    def limited(mode: Mode) -> Mode:
        covered = sum(topology.reach[mode.id].covers(route.fibres) for route in routes)
        return replace(mode, transceiver=None, reach_km=lengths[max(0, covered - 1)])

    return replace(network, modes=tuple(map(limited, network.modes)))


def _ms_per_request(network: Network) -> float:
    """From a cold start, with nothing remembered."""
    wanted = demands(network, 120)
    ledger, policy, started = Ledger(network), make_policy(), time.process_time()
    for name, spec in wanted.items():
        with suppress(Refusal):
            policy.provision(ledger, name, spec)
        ledger.commit()
    return 1000 * (time.process_time() - started) / len(wanted)


PARTS = {"agreement": agreement, "plans": plans, "speed": speed}

if __name__ == "__main__":
    results = [PARTS[part](Path(sys.argv[1])) for part in sys.argv[2:] or PARTS]
    sys.exit(not all(results))
