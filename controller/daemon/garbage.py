"""Keeps Python's cycle collector from holding up a process with millions of long-lived objects.

A search of them all takes most of a second. So whatever has survived for a second is frozen, and
left out of later searches. Freezing does not keep an object from being freed, unless it ends in a
cycle, as the errors of a few calls that were under way at that moment do.
"""

import asyncio
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_NEVER = 2**31 - 1
# More new blocks than this in a second are a state that grows, and would take too long to search.
_MOST_NEW_BLOCKS = 100_000
# Everything is searched when the heap has doubled since it was loaded, and stayed so this long.
_DOUBLED_SECONDS = 600


async def collect_without_stalling() -> None:
    gc.set_threshold(3_000, 1, _NEVER)
    base = blocks = sys.getallocatedblocks()
    seconds_doubled = 0
    while True:
        await asyncio.sleep(1)
        is_loading = not gc.isenabled()
        if sys.getallocatedblocks() - blocks < _MOST_NEW_BLOCKS and not is_loading:
            gc.collect()
        gc.freeze()
        blocks = sys.getallocatedblocks()
        base = blocks if is_loading else base
        seconds_doubled = seconds_doubled + 1 if blocks > 2 * base else 0
        if seconds_doubled > _DOUBLED_SECONDS:
            collect_everything()
            base = blocks = sys.getallocatedblocks()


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
