"""Perform a sweep's runs on this machine's cores."""

import gc
import multiprocessing
import os
import signal
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing.sharedctypes import Synchronized
from multiprocessing.synchronize import Event

from controller.model.errors import WavekeeperError
from controller.model.ledger import Ledger
from controller.simulation.experiment import Experiment, Progress, Run
from controller.simulation.tally import Figures

_POLL_SECONDS = 0.2


def collect_garbage_seldom() -> None:
    """For a process that simulates: it makes next to no cycles, and its caches live long."""
    gc.set_threshold(50_000, 20, 100)


def run_locally(
    experiment: Experiment, runs: Sequence[Run], jobs: int | None, progress: Progress
) -> Generator[tuple[Run, Figures]]:
    """Each run as it finishes, in `jobs` processes or one for each core."""
    jobs = min(jobs or _cores(), len(runs))
    if jobs <= 1:
        yield from ((run, experiment.perform(run, progress)[0]) for run in runs)
        return
    context = multiprocessing.get_context("spawn")
    offered, stop, reported = context.Value("q"), context.Event(), 0
    with ProcessPoolExecutor(jobs, context, _start_worker, (experiment, offered, stop)) as pool:
        try:
            waiting = {pool.submit(_work, run): run for run in runs}
            while waiting:
                for future in wait(waiting, _POLL_SECONDS, FIRST_COMPLETED).done:
                    yield waiting.pop(future), future.result()
                progress((total := offered.value) - reported)
                reported = total
        except BrokenProcessPool:
            raise WavekeeperError("a process of the sweep was killed; is memory short?") from None
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


# In a worker process: performs one run of its experiment.
_perform: Callable[[Run], tuple[Figures, Ledger]]


def _start_worker(experiment: Experiment, offered: "Synchronized[int]", stop: Event) -> None:
    def progress(count: int) -> None:
        parent = multiprocessing.parent_process()
        if not (parent and parent.is_alive()):
            os._exit(1)
        if stop.is_set():
            raise InterruptedError
        with offered.get_lock():
            offered.value += count

    global _perform
    collect_garbage_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, through `stop`
    _perform = partial(experiment.perform, progress=progress)


def _work(run: Run) -> Figures:
    return _perform(run)[0]
