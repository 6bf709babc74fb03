"""Solve a large model in a process of its own.

HiGHS can go many seconds without a look at its clock, and only a process can be stopped at any
moment. This one reports each solution and bound as it finds them, so little is lost.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from controller.planning.clock import Clock

_Result = TypeVar("_Result")
# A job calls its argument with each result so far.
Task = Callable[[Callable[[_Result], None]], None]

_POLL_SECONDS = 0.05


def latest(task: Task[_Result], clock: Clock, result: _Result) -> _Result:
    """The last result that `task` reports before the clock runs out, or else `result`."""
    results = [result]
    # In a session of its own, so that Ctrl-C is ours to handle.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        start_new_session=True,
    ) as child:
        talk = threading.Thread(target=_talk, args=(child, task, results))
        talk.start()
        try:
            while talk.is_alive() and not clock.expired:
                talk.join(min(clock.left, _POLL_SECONDS))
        finally:
            child.kill()
            talk.join()
            with suppress(OSError):
                child.communicate()
    return results[0]


def _talk(child: Any, task: object, results: list[Any]) -> None:
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        pickle.dump(task, child.stdin)
        child.stdin.flush()
        while True:
            results[0] = pickle.load(child.stdout)


def _serve() -> None:
    def report(result: object) -> None:
        pickle.dump(result, sys.stdout.buffer)
        sys.stdout.buffer.flush()

    def die_with_parent() -> None:
        os.read(0, 1)
        os._exit(0)

    task = pickle.load(sys.stdin.buffer)
    threading.Thread(target=die_with_parent, daemon=True).start()
    task(report)


if __name__ == "__main__":
    _serve()
