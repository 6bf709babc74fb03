"""Print what the core answers to many requests, for comparing one build of it with another."""

import hashlib
import json
import tempfile
from pathlib import Path

from click.testing import CliRunner

from controller.cli.main import wavekeeper
from controller.policies.registry import POLICIES
from tests.support.outside import CASES

MIXED = "--ratio 0,0.6,1"
SIMULATIONS = [
    *(
        (CASES / "eon-mlr.json", f"--load 100 --requests 250 --policy {policy} {ratios}")
        for policy in POLICIES
        for ratios in ["" if policy == "reach-adapt" else MIXED]
    ),
    (CASES / "nsfnet-elastic.json", "--load 200 --requests 3000 --policy ksp-ff"),
    (CASES / "nsfnet-elastic.json", "--load 200 --requests 2000"),
    (CASES / "cost239-elastic.json", "--load 450 --requests 2000 --policy default:split=false"),
    (CASES / "nsfnet-mlr.json", "--load 800 --requests 2000"),
    (CASES / "nsfnet-mlr.json", f"--load 40 --requests 200 {MIXED} --cuts 0.5 0.3"),
    ("coronet", f"--load 100 --requests 120 {MIXED}"),
    ("nsfnet", "--load 4 --requests 10 --von 3-4 --ratio 1"),
]


def main():
    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder, "state.json")
        for network, line in SIMULATIONS:
            words = ["simulate", "--json", f"--network={network}", f"--out={state}", *line.split()]
            result = CliRunner().invoke(wavekeeper, words, catch_exceptions=False)
            assert result.exit_code == 0, result.output
            print(Path(network).stem, line)
            # Protobuf writes a map's keys in an order that differs between processes.
            in_order = json.dumps(json.loads(state.read_bytes()), sort_keys=True)
            print(result.stdout, "state", hashlib.sha256(in_order.encode()).hexdigest())


if __name__ == "__main__":
    main()
