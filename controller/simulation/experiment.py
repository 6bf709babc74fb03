"""A sweep over policy and load, with replications, and how one of its runs is performed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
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


class Run(NamedTuple):
    policy: str
    erlang: float | None  # a trace has none
    replication: int = 0


class SweepPoint(NamedTuple):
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

    def points(self, finished: Mapping[Run, Figures]) -> list[SweepPoint]:
        """Summarise each policy and load whose replications have all finished."""
        points = []
        for policy, erlang in product(self.policies, self.loads):
            runs = [Run(policy, erlang, index) for index in range(self.replications)]
            if all(run in finished for run in runs):
                estimates = summarise([finished[run] for run in runs])
                points.append(SweepPoint(policy, erlang, self.replications, estimates))
        return points
