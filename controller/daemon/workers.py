"""A process for long searches, so that they stall neither requests nor recovery."""

import asyncio
import io
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar, TypeVarTuple

from controller.daemon.errors import Overloaded
from controller.daemon.fairness import FairLock
from controller.model.pauses import pause_point
from controller.slices import in_slices

_T = TypeVar("_T")
_Args = TypeVarTuple("_Args")


class Worker:
    """Starts at its first task, and keeps its caches from one task to the next."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._turns = FairLock()

    async def run(self, caller: str, task: Callable[[*_Args], _T], *args: *_Args) -> _T:
        async with self._turns.held_by(caller):
            question = await in_slices(_pickled, (task, args))
            if self._pool is None:
                # Spawned: a process that has started gRPC cannot be forked.
                context = multiprocessing.get_context("spawn")
                self._pool = ProcessPoolExecutor(1, context, _settle_in)
            try:
                answer = await asyncio.wrap_future(self._pool.submit(_answer, question))
            except BrokenProcessPool:
                self._pool = None
                raise Overloaded("the search process died; try again") from None
        result: _T = await in_slices(pickle.load, _PausingFile(answer))
        return result

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
        for process in multiprocessing.active_children():  # or exiting would wait for its search
            process.terminate()


class _PausingFile(io.BytesIO):
    """Pickle reads and writes in frames of 64 kB, and a large state has hundreds of them."""

    def read(self, size: int | None = -1, /) -> bytes:
        pause_point()
        return super().read(size)

    def write(self, data: Any, /) -> int:
        pause_point()
        return super().write(data)


def _pickled(value: object) -> bytes:
    pickle.dump(value, file := _PausingFile())
    return file.getvalue()


# The rest runs in the worker.


def _answer(question: bytes) -> bytes:
    task, args = pickle.loads(question)
    return pickle.dumps(task(*args))


def _settle_in() -> None:
    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    threading.Thread(target=follow_parent, daemon=True).start()
