"""Reach and free spectrum are each decided in one place."""

import ast
from pathlib import Path

import pytest

import controller

ROOT = Path(controller.__file__).parent
# These check or translate what a user wrote, and decide nothing about a segment.
DESCRIBE_MODES = {
    "model/validation.py",
    "model/plausibility.py",
    "messages/networks.py",
    "formats/network_files.py",
}


@pytest.mark.parametrize(
    ("attributes", "readers"),
    [
        ({"reach_km", "reach_hops"}, {"model/reach.py", *DESCRIBE_MODES}),
        ({"_free_slots", "_usable_slots"}, {"model/spectrum.py"}),
    ],
)
def test_only_their_owners_read(attributes, readers):
    found = {
        path.relative_to(ROOT).as_posix()
        for path in ROOT.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Attribute) and node.attr in attributes
    }
    assert found, "the attributes have been renamed"
    assert not found - readers, "ask `Topology.reach` or `Spectrum` instead"
