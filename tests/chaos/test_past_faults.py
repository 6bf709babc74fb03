"""The night shift must find the faults that the first release had, or it proves nothing.

Each search draws from the moves that bear on one fault. To draw from all of them instead:
SHIFT_ALL_MOVES=1 pytest tests/chaos/test_past_faults.py -s --timeout 0
"""

import os
import random

import pytest

from tests.chaos.judge import Broken
from tests.chaos.night_shift import MOVES, NightShift
from tests.support.daemon import running_daemon
from tests.support.networks import network
from tests.support.release import FIRST_RELEASE, running_from, unpack_release

ALL_MOVES = bool(os.environ.get("SHIFT_ALL_MOVES"))
MOST_MOVES = 1000 if ALL_MOVES else 300
FAILED_CHANGE = "fail_a_change_while_another_goes_ahead"


@pytest.mark.parametrize(
    ("moves", "fault"),
    [
        (["cut_a_working_route", "drain", "undrain"], "a drain lowers nothing"),
        (
            ["create", "drain", "undrain", "cut_a_working_route", "repair"],
            "what is guaranteed arrives",
        ),
        (["resize", FAILED_CHANGE], "what was acknowledged stands, and nothing else"),
    ],
    ids=["a drain during a cut", "a backup on a drained link", "undoing a failed apply"],
)
async def test_it_finds(tmp_path, moves, fault):
    release = running_from(unpack_release(tmp_path / "release", FIRST_RELEASE))
    rng, triangle = random.Random(1), network("AB AC CB CD")
    if ALL_MOVES:
        moves = [move for move in MOVES if move != "grow_or_shrink"]
    flags = ("--wait-to-restore", "0s")
    async with running_daemon(tmp_path, *flags, network=triangle, **release) as daemon:
        shift = NightShift(daemon.plant, rng, triangle)
        shift.daemon, shift.client = daemon, daemon.client
        await daemon.client.create("plain", "AB", 40)
        await daemon.client.create("shared", "AB", 40, 1, "SHARED")
        await shift.start_afresh()
        for number in range(1, MOST_MOVES + 1):
            try:
                await shift.make(rng.choice(moves))
            except Broken as broken:
                if broken.args[0].endswith(fault):
                    print(f"\nfound in move {number}, {broken.args}")
                    return
                await shift.start_afresh()
    pytest.fail(f"not found in {MOST_MOVES} moves")
