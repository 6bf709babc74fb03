"""Hold the planner's studies against the simulator and a real daemon, through the command line.

    python -m benchmarks.studies [SECTION ...]

It prints the tables of docs/results/studies.md, in Markdown.
"""

import asyncio
import csv
import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.blocking import head, row
from controller.formats.network_files import load_network
from controller.planning.studies.availability import HOURS_A_YEAR
from tests.support.daemon import WAVEKEEPER, running_daemon


def wavekeeper(folder: Path, line: str) -> str:
    done = subprocess.run([*WAVEKEEPER, *line.split()], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{line}: {done.stderr}")
    return done.stdout


def random_demands(network: str, count: int, gbps: list[int], ratios: list[float]) -> list[str]:
    """Rows of source, destination, Gb/s and ratio."""
    rng, nodes = random.Random(1), [node.id for node in load_network(network).nodes]
    return [
        ",".join(map(str, (*rng.sample(nodes, 2), rng.choice(gbps), rng.choice(ratios))))
        for _ in range(count)
    ]


def _read_csv(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


class Unavailability(NamedTuple):
    computed: float
    simulated: float
    margin: float  # of the simulated figure, at 95% confidence


def unavailability(
    folder: Path, network: str, demands: list[str], links_down: float, cuts: int, restoration: bool
) -> Unavailability:
    """Of connections that stay, while `links_down` links are down on average. Time is in hours."""
    repair, replications = 12, 8
    every = repair / links_down
    end = every * cuts / replications
    trace = [f"{demand},0,{2 * end}" for demand in demands]
    # The simulation ends at the last arrival.
    trace.append(f"{demands[0].rsplit(',', 2)[0]},0.001,0,{end},1")
    (folder / "trace.csv").write_text(
        "\n".join(["source,destination,gbps,ratio,arrival,holding", *trace])
    )
    offer = f"simulate --network {network} --trace trace.csv --json"
    wavekeeper(folder, f"{offer} --out state.json")
    flags = f"--cuts {every} {repair} --replications {replications} --jobs 1"
    simulated = json.loads(
        wavekeeper(folder, f"{offer} {flags}" + " --protection-only" * (not restoration))
    )
    km = sum(link.km for link in load_network(network).links)
    rates = f"--cuts-per-km-year {HOURS_A_YEAR / every / km} --repair-hours {repair}"
    wavekeeper(folder, f"plan --onto state.json --availability expected.csv {rates}")
    rows = _read_csv(folder / "expected.csv")
    column = "with_restoration" if restoration else "availability"
    lost = sum(float(each["gbps"]) * (1 - float(each[column])) for each in rows)
    return Unavailability(
        lost / sum(float(each["gbps"]) for each in rows),
        1 - simulated["availability"],
        simulated["ci95"]["availability"],
    )


def availability() -> None:
    head("Network", "Ratio", "Recovery", "Cuts", "Computed", "Simulated")
    for network, ratio, restoration, cuts in (
        ("nsfnet", 0, False, 8000),
        ("nsfnet", 0.5, False, 8000),
        ("nsfnet", 1, False, 16_000),
        ("coronet", 1, False, 8000),
        ("eon", 0, True, 8000),
    ):
        demands = random_demands(network, 40, [10, 40], [ratio])
        with tempfile.TemporaryDirectory() as folder:
            found = unavailability(Path(folder), network, demands, 0.4, cuts, restoration)
        how = "restoration" if restoration else "protection"
        simulated = f"{found.simulated:.4%} ± {found.margin:.4%}"
        row(network, ratio, how, f"{cuts:,}", f"{found.computed:.4%}", simulated)


async def restored_shares(folder: Path, network: str, plan: str) -> dict[str, float]:
    """Cut each link of a daemon in turn. By link, the share of the lost bandwidth that came back.

    The bandwidth is what the simulated devices deliver. Links that lose nothing are left out.
    """
    shares = {}
    async with running_daemon(folder, "--wait-to-restore", "0s", network=network) as daemon:
        client, devices = daemon.client, daemon.plant

        async def settled_mbps(down: list[str]) -> int:
            await client.settle(down)
            return sum((await devices.delivered()).values())

        await asyncio.to_thread(wavekeeper, folder, f"apply {plan} --server {daemon.grpc}")
        whole = await settled_mbps([])
        for link in load_network(network).links:
            await client.ControlRestoration(action="RESTORATION_ACTION_FREEZE")
            await devices.CutLinks(links=[link.id])
            protected = await settled_mbps([link.id])
            await client.ControlRestoration(action="RESTORATION_ACTION_THAW")
            if protected < whole:
                shares[link.id] = (await settled_mbps([link.id]) - protected) / (whole - protected)
            await devices.RepairLinks(links=[link.id])
            if await settled_mbps([]) != whole:
                raise RuntimeError(f"not all traffic came back after {link.id} was repaired")
    return shares


def _spares(network: str, shares: tuple[float, ...]) -> None:
    head("Share asked", "Transponders", "Regenerators", "Whole bill", "Worst cut", "Fully restored")
    demands = random_demands(network, 100, [10, 40, 100], [0, 0, 0.5, 1])
    with tempfile.TemporaryDirectory() as name:
        (plans := Path(name)).joinpath("d.csv").write_text(
            "\n".join(["source,destination,gbps,ratio", *demands])
        )
        wavekeeper(plans, f"plan --network {network} --demands d.csv --time-limit 15 --out p.json")
        for share in shares:
            (folder := plans / str(share)).mkdir()
            outputs = "--bom bill.csv --equipped built.json"
            wavekeeper(folder, f"plan --onto ../p.json --spares {share} {outputs}")
            bill = _read_csv(folder / "bill.csv")
            found = asyncio.run(restored_shares(folder, str(folder / "built.json"), "../p.json"))
            counts = (
                sum(int(each["quantity"]) for each in bill if each["item"] == f"spare {item}")
                for item in ("transponder", "regenerator")
            )
            cost = f"{sum(float(each['cost']) for each in bill):.0f}"
            whole = f"{sum(each == 1 for each in found.values())} of {len(found)} cuts"
            row(f"{share:.0%}", *counts, cost, f"{min(found.values()):.0%}", whole)


if __name__ == "__main__":
    sections = {
        "availability": availability,
        "spares-nsfnet": lambda: _spares("nsfnet", (0, 0.5, 1)),
        "spares-coronet": lambda: _spares("coronet", (0.9,)),
    }
    for section in sys.argv[1:] or sections:
        sections[section]()
