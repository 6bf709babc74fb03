"""The ledger and the policies alone, in CPU time."""

import time
from contextlib import suppress
from itertools import islice

from benchmarks.loaded import loaded_ledger, small_requests
from benchmarks.rows import Row, percentile
from controller.formats.network_files import load_network
from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.policies.policy import Policy
from controller.policies.registry import make_policy


async def computing(quick: bool) -> list[Row]:
    policy = make_policy()
    times = compute_ms(loaded_ledger(load_network("coronet"), policy, 2000), policy)
    work = "Computing a protected request, CORONET with 2,000 connections"
    return [
        Row(f"{work}: median", percentile(times, 0.5), "ms"),
        Row("The same: p99", percentile(times, 0.99), "ms"),
    ]


def compute_ms(ledger: Ledger, policy: Policy, count: int = 1000) -> list[float]:
    """Each request takes the place of the oldest connection."""
    protected = (spec for spec in small_requests(ledger.network, seed=2) if spec.protection.ratio)
    times = []
    for index, spec in enumerate(islice(protected, count)):
        ledger.remove(next(iter(ledger.connections)))
        ledger.commit()
        started = time.process_time()
        with suppress(Refusal):
            policy.provision(ledger, f"timed{index}", spec)
        ledger.commit()
        times.append(1000 * (time.process_time() - started))
    return times
