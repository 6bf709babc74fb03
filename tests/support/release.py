"""The last release, taken from the repository's history."""

import io
import os
import subprocess
import tarfile

from tests.support.outside import ROOT, missing, program

FIRST_RELEASE = "ca9803f2ca8c522182420b95dd2b72d424720bf8"
# To hold the code to a newer release, put its commit here.
RELEASE = FIRST_RELEASE


def unpack_release(folder, commit=RELEASE):
    """Write the release's source to `folder`. It runs on the dependencies installed here."""
    command = [program("git"), "archive", commit, "controller", "proto", "southbound_sim"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        missing(f"the release's commit {commit[:7]}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)  # new in Python 3.11.4
        tar.extractall(folder)
    return folder


def running_from(tree):
    """Options for a subprocess, so that it imports this tree and not the installed one."""
    path = os.pathsep.join([str(tree), str(tree / "proto")])
    return {"env": os.environ | {"PYTHONPATH": path, "PYTHONSAFEPATH": "1"}}
