"""Run a long, plain function on the event loop without holding the loop up.

The function runs in a greenlet, which is a stack of its own. When it comes to a pause point
(`model/pauses.py`) and its slice of time is over, the loop gets a turn. Nothing runs beside it, as
a thread would, and nothing else sees its data except at those points.
"""

import asyncio
import sys
import time
from collections.abc import Awaitable, Callable
from functools import lru_cache, partial
from typing import TypeVar, TypeVarTuple

from greenlet import getcurrent, greenlet

from controller.model.pauses import on_pause_point

_T = TypeVar("_T")
_Args = TypeVarTuple("_Args")

SLICE_SECONDS = 0.003
# How long the loop may stay busy with other work between two slices, before the next one is due.
_BACKGROUND_GAP_SECONDS = 4 * SLICE_SECONDS
_FOREGROUND_GAP_SECONDS = SLICE_SECONDS
# A round of the loop that is over this soon had nothing to do.
_IDLE_ROUND_SECONDS = 0.0001

# A thread insists on the interpreter only after waiting this long without a break, and each round
# of the loop is a break. Were it more than a slice, the journal's and lease's threads would starve.
sys.setswitchinterval(SLICE_SECONDS / 4)


class Interrupted(BaseException):
    """Not an `Exception`, so that the abandoned function cannot take it for an error of its own."""


async def in_slices(
    work: Callable[[*_Args], _T], *args: *_Args, only_while: asyncio.Event | None = None
) -> _T:
    """All such work takes turns, and together leaves a busy loop most of its time."""

    async def wait_for_turn() -> None:
        await next_slice()
        if only_while:
            await only_while.wait()

    if _turnstile(asyncio.get_running_loop()).locked():
        await next_slice()
    return await _run(partial(work, *args), wait_for_turn)


async def next_slice() -> None:
    """Wait for a turn, as `in_slices` does. It is for work that keeps its own time."""
    async with _turnstile(asyncio.get_running_loop()):
        await _let_others_run(_BACKGROUND_GAP_SECONDS)


async def in_foreground(work: Callable[[], _T], abandon: Callable[[], bool] = lambda: False) -> _T:
    """For work that others queue behind. It gets at least half of the time.

    If `abandon` says so after a pause, `Interrupted` is raised in the work. That happens only once,
    so that the work can pause again while it cleans up.
    """
    abandoned = False

    async def wait_for_turn() -> None:
        nonlocal abandoned
        await _let_others_run(_FOREGROUND_GAP_SECONDS)
        if not abandoned and abandon():
            abandoned = True
            raise Interrupted

    return await _run(work, wait_for_turn)


async def _run(work: Callable[[], _T], wait_for_turn: Callable[[], Awaitable[None]]) -> _T:
    loop_stack, slice_ends = getcurrent(), time.monotonic() + SLICE_SECONDS

    def pause_if_due() -> None:
        # A task that the work has started inherits this hook, but runs on the loop's stack.
        if time.monotonic() > slice_ends and getcurrent() is not loop_stack:
            loop_stack.switch()

    def start() -> _T:
        on_pause_point.set(pause_if_due)  # a greenlet has its own context variables
        return work()

    own_stack = greenlet(start)
    result: _T = own_stack.switch()
    while not own_stack.dead:
        resume = own_stack.switch
        try:
            await wait_for_turn()
        except BaseException as error:  # also a cancellation, which must unwind the work too
            resume = partial(own_stack.throw, error)
        slice_ends = time.monotonic() + SLICE_SECONDS
        result = resume()
    return result


async def _let_others_run(seconds: float) -> None:
    """Until the loop is idle, or for about this long. One call takes several of its rounds."""
    now = time.monotonic()
    deadline, idle_rounds = now + seconds, 0
    while idle_rounds < 2 and now < deadline:
        await asyncio.sleep(0)
        before, now = now, time.monotonic()
        idle_rounds = idle_rounds + 1 if now - before < _IDLE_ROUND_SECONDS else 0


@lru_cache(1)
def _turnstile(loop: asyncio.AbstractEventLoop) -> asyncio.Lock:
    return asyncio.Lock()
