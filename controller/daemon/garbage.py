"""Keeps Python's cycle collector from holding up a process with millions of long-lived objects.

A search of them all takes most of a second. So the new ones are searched often, and the survivors
are frozen, which leaves them out of later searches. A frozen object is still freed, unless it ends
in a cycle, as the errors of a few calls that were under way at that moment do.
"""

import asyncio
import gc
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_NEVER = 2**31 - 1
# What the busiest work makes in this time can be searched in some 20 ms.
_SEARCH_SECONDS = 0.05
# Survivors are frozen only once searching them takes this long, as they may still end in a cycle.
_FREEZE_AT_SECONDS = 0.0005
_SEARCHES_PER_WEIGHING = 30
# Everything is searched when the heap has doubled since it was loaded, and stayed so this long.
_DOUBLED_SECONDS = 60


async def collect_without_stalling() -> None:
    gc.set_threshold(10_000, 2, _NEVER)
    base, last_small = sys.getallocatedblocks(), time.monotonic()
    while True:
        was_loading = False
        for _ in range(_SEARCHES_PER_WEIGHING):
            await asyncio.sleep(_SEARCH_SECONDS)
            if gc.isenabled():
                _search_the_new()
            else:
                was_loading = True
        blocks = sys.getallocatedblocks()
        base = blocks if was_loading else base
        if blocks <= 2 * base:
            last_small = time.monotonic()
        elif time.monotonic() - last_small > _DOUBLED_SECONDS:
            collect_everything()
            base, last_small = sys.getallocatedblocks(), time.monotonic()


def _search_the_new() -> None:
    started = time.thread_time()
    gc.collect()
    if time.thread_time() - started > _FREEZE_AT_SECONDS:
        gc.freeze()


def collect_everything() -> None:
    gc.unfreeze()
    gc.collect()
    gc.freeze()


@contextmanager
def not_collected() -> Iterator[None]:
    """For loading a state, which makes many objects and no garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
