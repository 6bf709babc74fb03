"""Planning small inputs, and checking what comes out."""

from controller.model.ledger import Ledger
from controller.planning import methods
from controller.planning.clock import Clock
from controller.planning.job import Job
from tests.support.brute_force import faults


def planned(network, demands, method="default", objective=None, seconds=120, seed=0, **job):
    """A checked plan. `network` may be a ledger to add to, and `demands` a list of specs."""
    base = network if isinstance(network, Ledger) else Ledger(network)
    if not isinstance(demands, dict):
        demands = {f"d{number}": spec for number, spec in enumerate(demands, 1)}
    run, objective = methods.choose(method, objective)
    plan = methods.plan(Job(base, demands, Clock(seconds), objective, seed, **job), run)
    ledger = plan.ledger
    assert faults(ledger.network, ledger.lightpaths, ledger.connections) == []
    served = {name: each.spec for name, each in ledger.connections.items() if name in demands}
    assert served == {name: spec for name, spec in demands.items() if name not in plan.unserved}
    return plan


def sites(plan):
    return {node for each in plan.ledger.lightpaths.values() for node in each.regenerators}


def lit(plan):
    return sorted(each.mode.id for each in plan.ledger.lightpaths.values())
