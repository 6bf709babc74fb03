"""A process for long searches, so that they stall neither requests nor recovery."""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar, TypeVarTuple

from controller.daemon.errors import Overloaded

_T = TypeVar("_T")
_Args = TypeVarTuple("_Args")
MAX_WAITING = 32


class Worker:
    """Starts at its first task, and keeps its caches from one task to the next."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._waiting = 0

    async def run(self, task: Callable[[*_Args], _T], *args: *_Args) -> _T:
        if self._waiting >= MAX_WAITING:
            raise Overloaded(f"{MAX_WAITING} searches are already waiting; try again shortly")
        if self._pool is None:
            # Spawned: a process that has started gRPC cannot be forked.
            self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _settle_in)
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, task, *args)
        except BrokenProcessPool:
            self._pool = None
            raise Overloaded("the search process died; try again") from None
        finally:
            self._waiting -= 1

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=False, cancel_futures=True)
        for process in multiprocessing.active_children():  # or exiting would wait for its search
            process.terminate()


def _settle_in() -> None:
    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    threading.Thread(target=follow_parent, daemon=True).start()
