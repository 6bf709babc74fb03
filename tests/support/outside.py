"""Programs from outside the project: a laptop may lack them, CI may not."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from google.protobuf import json_format

from controller.formats.documents import reading

ROOT = Path(__file__).parents[2]
CASES = ROOT / "benchmarks" / "cases"


def _missing(what):
    if os.environ.get("CI"):
        pytest.fail(f"{what} is needed in CI")
    pytest.skip(f"{what} is not installed")


def program(name):
    """The path of a program on PATH."""
    return shutil.which(name) or _missing(name)


def audit(snapshot):
    """Have the independent checker pass a Snapshot message, and return its totals."""
    checker = Path(os.environ.get("WAVEKEEPER_AUDIT", ROOT.parent / "shared" / "audit"))
    if not checker.exists():
        _missing("the independent audit")
    done = subprocess.run(
        [sys.executable, checker, "-"],
        input=json_format.MessageToJson(snapshot, indent=None),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def read_message(path, kind):
    with reading(path, kind) as message:
        return message
