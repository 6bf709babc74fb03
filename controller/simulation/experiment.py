"""Sweeps over policy and load, with replications, on several cores."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from dataclasses import dataclass
from functools import partial
from itertools import islice, product
from multiprocessing.sharedctypes import Synchronized
from multiprocessing.synchronize import Event
from random import Random
from typing import NamedTuple

from controller.model.errors import InvalidInput
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.policies.registry import DEFAULT, make_policy
from controller.simulation.engine import Simulation
from controller.simulation.estimates import Estimate, summarise
from controller.simulation.failure_process import Cuts
from controller.simulation.tally import Figures
from controller.simulation.traffic import Request, Traffic
from controller.von import Method

# Called with the number of requests offered since the last call.
Progress = Callable[[int], None]
# Reads a trace from its start. It must be picklable, as each process reads for itself.
Trace = Callable[[], Iterable[Request]]

_BATCH = 100
_POLL_SECONDS = 0.2


class Run(NamedTuple):
    policy: str
    erlang: float | None  # a trace has none
    replication: int = 0


class Point(NamedTuple):
    """One policy at one load, over all replications."""

    policy: str
    erlang: float | None
    replications: int
    estimates: dict[str, Estimate]


def _no_progress(count: int) -> None:
    pass


@dataclass(frozen=True)
class Experiment:
    """Every policy meets the same requests and the same cuts, replication by replication."""

    network: Network
    traffic: Traffic | Trace
    policies: Sequence[str] = (DEFAULT,)
    loads: Sequence[float | None] = (None,)
    # For each run, with the warm-up. Without it, a trace is read to its end.
    requests: int | None = None
    warmup: int = 0
    replications: int = 1
    seed: int = 0
    cuts: Cuts | None = None
    von_method: Method = Method.DEFAULT

    @property
    def runs(self) -> list[Run]:
        return [Run(*x) for x in product(self.policies, self.loads, range(self.replications))]

    def requests_of(self, run: Run) -> Iterable[Request]:
        if not isinstance(self.traffic, Traffic):
            return islice(self.traffic(), self.requests)
        assert run.erlang and self.requests
        rng = Random(f"traffic {self.seed} {run.replication}")
        return islice(self.traffic.requests(run.erlang, rng), self.requests)

    def perform(self, run: Run, progress: Progress = _no_progress) -> tuple[Figures, Ledger]:
        """One run's figures, and its state at the last arrival."""
        simulation = Simulation(
            self.network,
            make_policy(run.policy),
            warmup=self.warmup,
            cuts=self.cuts,
            rng=Random(f"cuts {self.seed} {run.replication}"),
            von_method=self.von_method,
        )
        requests = iter(self.requests_of(run))
        while batch := list(islice(requests, _BATCH)):
            simulation.offer(batch)
            progress(len(batch))
        if simulation.offered <= self.warmup:
            problem = f"leaves nothing to measure of {simulation.offered} requests"
            raise InvalidInput("--warmup", problem)
        return simulation.figures(), simulation.ledger

    def sweep(self, jobs: int | None = None, progress: Progress = _no_progress) -> list[Point]:
        """All runs, in `jobs` processes or one for each core. The figures do not depend on it."""
        jobs = min(jobs or _cores(), len(self.runs))
        if jobs == 1:
            return self.points([self.perform(run, progress)[0] for run in self.runs])
        return self.points(_in_parallel(self, jobs, progress))

    def points(self, results: Sequence[Figures]) -> list[Point]:
        """Summarise the figures of `runs`."""
        count = self.replications
        return [
            Point(run.policy, run.erlang, count, summarise(results[index : index + count]))
            for index, run in enumerate(self.runs)
            if not run.replication
        ]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_parallel(experiment: Experiment, jobs: int, progress: Progress) -> list[Figures]:
    context = multiprocessing.get_context("spawn")
    offered, stop, reported = context.Value("q"), context.Event(), 0
    with ProcessPoolExecutor(jobs, context, _start_worker, (experiment, offered, stop)) as pool:
        try:
            futures = [pool.submit(_work, run) for run in experiment.runs]
            waiting = set(futures)
            while waiting:
                done, waiting = wait(waiting, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in done:
                    future.result()
                progress((total := offered.value) - reported)
                reported = total
            return [future.result() for future in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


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
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, through `stop`
    _perform = partial(experiment.perform, progress=progress)


def _work(run: Run) -> Figures:
    return _perform(run)[0]
