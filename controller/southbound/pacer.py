"""Decides when the fleet's tasks may take their next step."""

import asyncio
import time
import types
from collections import deque
from collections.abc import Coroutine, Generator, Iterator
from contextlib import contextmanager
from typing import Any

from controller.slices import SLICE_SECONDS

# Those that find no time left line up again, so waking them all would be wasted.
_WOKEN_AT_ONCE = 16


class Pacer:
    """A change to many devices wakes hundreds of tasks at once. When they have had a slice of one
    round of the event loop, the rest line up for the next rounds.
    """

    def __init__(self) -> None:
        self._is_held = False
        self._line: deque[asyncio.Future[None]] = deque()
        self._slice_ends: float | None = None

    @contextmanager
    def held(self) -> Iterator[None]:
        """No task takes a step meanwhile, so none sees a change that is paused halfway."""
        was_held, self._is_held = self._is_held, True
        try:
            yield
        finally:
            self._is_held = was_held
            self._wake_some()

    @types.coroutine
    def run(self, work: Coroutine[Any, None, None]) -> Generator[Any, None, None]:
        """Like `await work`, but after each of the work's own awaits it waits for its turn."""
        error: BaseException | None = None  # to be raised in the work
        while True:
            while self._is_held or not self._has_time_left():
                self._line.append(turn := asyncio.get_running_loop().create_future())
                try:
                    yield from turn
                except asyncio.CancelledError as cancellation:
                    error = cancellation
            try:
                awaited = work.send(None) if error is None else work.throw(error)
            except StopIteration:
                return
            try:
                error = None
                yield awaited
            except (Exception, asyncio.CancelledError) as raised:
                error = raised

    def _has_time_left(self) -> bool:
        if self._slice_ends is None:
            self._slice_ends = time.monotonic() + SLICE_SECONDS
            asyncio.get_running_loop().call_soon(self._end_round)
            return True
        return time.monotonic() < self._slice_ends

    def _end_round(self) -> None:
        self._slice_ends = None
        self._wake_some()

    def _wake_some(self) -> None:
        woken = 0
        while self._line and not self._is_held and woken < _WOKEN_AT_ONCE:
            if not (turn := self._line.popleft()).cancelled():
                turn.set_result(None)
                woken += 1
