"""Rerun the comparison of online policies, and print the tables of docs/results/policies.md.

python -m benchmarks.blocking [SECTION ...]
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

_CASES = Path(__file__).with_name("cases")
_MIXED_RATES = ("--load", "800", "--requests", "9000", "--warmup", "4000")


def simulate(case: str, policy: str, *flags: str) -> dict[str, Any]:
    command = [sys.executable, "-m", "controller", "simulate", "--json", "--policy", policy]
    command += ["--network", str(_CASES / f"{case}.json"), *flags]
    figures: dict[str, Any] = json.loads(subprocess.check_output(command))
    return figures


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def elastic() -> None:
    head("Network", "Policy", "Requests blocked")
    for case, load in (("nsfnet-elastic", "171.75"), ("cost239-elastic", "412.2")):
        for policy in ("ksp-ff", "default:split=false", "default"):
            found = simulate(
                case, policy, "--load", load, "--requests", "203000", "--warmup", "3000"
            )
            row(case, f"`{policy}`", f"{found['blocked_ratio']:.2%}")


def cost() -> None:
    head("Network", "Ratio", "Policy", "Mean cost", "Bandwidth blocked")
    for case in ("nsfnet-mlr", "eon-mlr"):
        for ratio, rivals in (("1", ["sb-srrwa"]), ("0.6", ["ds-mlr", "salc"])):
            for policy in (*rivals, "default", "default:stretch=inf"):
                found = simulate(case, policy, *_MIXED_RATES, "--ratio", ratio)
                blocked = f"{found['bandwidth_blocked_ratio']:.1%}"
                row(case, ratio, f"`{policy}`", f"{found['mean_cost']:.0f}", blocked)


def algin() -> None:
    head("Selection", "Sharing", "Mean cost", "Bandwidth blocked", "Sharing gain")
    strategies = [("least-used", sharing) for sharing in ("fine", "coarse", "fixed", "dedicated")]
    for selection, sharing in (*strategies, ("least-cost", "fine")):
        policy = f"sb-srrwa:selection={selection},sharing={sharing}"
        found = simulate("nsfnet-mlr", policy, *_MIXED_RATES, "--ratio", "1")
        shares = (f"{found[name]:.1%}" for name in ("bandwidth_blocked_ratio", "sharing_gain"))
        row(selection, sharing, f"{found['mean_cost']:.0f}", *shares)


def fang() -> None:
    head("Ratio", "Requests blocked")
    traffic = ("--load", "40", "--requests", "11000", "--warmup", "1000", "--gbps", "3,12")
    for ratio in ("1", "0.8", "0.6", "0.4"):
        found = simulate("groomed10", "salc", *traffic, "--one-way", "--ratio", ratio)
        row(ratio, f"{found['blocked_ratio']:.2%}")


if __name__ == "__main__":
    sections = {each.__name__: each for each in (elastic, cost, algin, fang)}
    for name in sys.argv[1:] or sections:
        sections[name]()
