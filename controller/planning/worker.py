"""Run a task in a process of its own: to use a second core, or to be able to stop it.

HiGHS can go many seconds without a look at its clock, and only a process can be stopped at any
moment. A task reports each result as it finds it, so little is lost.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, Generic, Self, TypeVar

from controller.planning.clock import Clock

_Result = TypeVar("_Result")
# A task calls its argument with each result so far.
Task = Callable[[Callable[[_Result], None]], None]

_POLL_SECONDS = 0.02
# In a worker process: what `PlanningProcess.send` has sent to the task.
inbox: SimpleQueue[Any] = SimpleQueue()


class PlanningProcess(Generic[_Result]):
    """Nothing here waits for the process, which may be slow to start on a busy machine."""

    def __init__(self, task: Task[_Result]) -> None:
        self._outgoing: SimpleQueue[object] = SimpleQueue()
        self._results: SimpleQueue[_Result] = SimpleQueue()
        path = os.pathsep.join(filter(None, sys.path))
        # In a session of its own, so that Ctrl-C is ours to handle.
        self._child = child = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        self._reader = threading.Thread(target=_read, args=(child.stdout, self._results))
        self._writer = threading.Thread(target=self._write, args=(child.stdin,))
        self._reader.start()
        self._writer.start()
        self.send(task)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._child.kill()
        self._outgoing.put(None)
        self._writer.join()
        self._reader.join()
        with suppress(OSError):
            self._child.communicate()

    @property
    def finished(self) -> bool:
        return not self._reader.is_alive()

    def send(self, message: object) -> None:
        """Put a message, which must not be changed afterwards, into the task's `inbox`."""
        self._outgoing.put(message)

    def results(self) -> Iterator[_Result]:
        """What the task has reported since the last call."""
        while not self._results.empty():
            yield self._results.get()

    def wait(self, clock: Clock) -> None:
        while not self.finished and not clock.expired:
            self._reader.join(min(clock.left, _POLL_SECONDS))

    def _write(self, pipe: IO[bytes]) -> None:
        with suppress(OSError):
            for message in iter(self._outgoing.get, None):
                _dump(message, pipe)


def latest(task: Task[_Result], clock: Clock, result: _Result) -> _Result:
    """The last result that `task` reports before the clock runs out, or else `result`."""
    with PlanningProcess(task) as worker:
        worker.wait(clock)
    return [result, *worker.results()][-1]


def has_second_core() -> bool:
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return (len(allowed) or os.cpu_count() or 1) > 1


def serve() -> None:
    """The worker process."""

    def listen() -> None:
        _read(pipe, inbox)
        os._exit(0)  # the parent is gone

    # Not `sys.stdin`, which Python cannot close at exit while a thread reads it.
    pipe = os.fdopen(os.dup(0), "rb")
    task = pickle.load(pipe)
    threading.Thread(target=listen, daemon=True).start()
    task(lambda result: _dump(result, sys.stdout.buffer))


def _dump(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _read(pipe: IO[bytes], messages: SimpleQueue[Any]) -> None:
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))
