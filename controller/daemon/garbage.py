"""Keeps Python's cycle collector from holding up a process with millions of long-lived objects."""

import asyncio
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_NEVER = 2**31 - 1
_CHECK_SECONDS = 10.0
# By how much the heap may grow before all of it is searched: in a calm moment, and in any.
_GROWTH_IF_CALM, _MOST_GROWTH = 1.25, 2.0


async def collect_without_stalling(is_calm: Callable[[], bool]) -> None:
    """Young objects are searched often, which takes milliseconds. A search of all of them takes
    tenths of a second, and finds only the cycles of calls that were under way during a young one.
    """
    gc.set_threshold(3_000, 1, _NEVER)
    await asyncio.sleep(_CHECK_SECONDS)
    least = sys.getallocatedblocks()
    while True:
        await asyncio.sleep(_CHECK_SECONDS)
        blocks = sys.getallocatedblocks()
        if blocks > least * (_GROWTH_IF_CALM if is_calm() else _MOST_GROWTH):
            gc.collect()
            least = sys.getallocatedblocks()


@contextmanager
def not_collected() -> Iterator[None]:
    """For loading a state, which makes many objects and no garbage."""
    gc.disable()
    try:
        yield
    finally:
        # This moves all that was loaded to the oldest generation, without a look at any of it.
        gc.freeze()
        gc.unfreeze()
        gc.enable()
