"""Improve a plan by redesigning the lightpaths of its demands, one kind of demand at a time."""

import random
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from controller.planning.blueprint import Blueprint
from controller.planning.clock import Clock
from controller.planning.grooming.annealing import Annealing, Design
from controller.planning.grooming.flows import Flows
from controller.planning.grooming.legs import GRACE, Path, lay
from controller.planning.grooming.pricing import Chain, Pricer, Routing
from controller.planning.grooming.sketch import sketches
from controller.planning.grooming.spans import Spans
from controller.planning.job import Job, Plan, transplant
from controller.policies.registry import make_policy

# The pricing holds a table of demands by arcs, several times over.
_MAX_TABLE = 4_000_000


def redesign(job: Job, plan: Plan, target: float = 0.0) -> Plan:
    """A plan that is no worse. The search ends early at a cost of `target`."""
    groups = sorted(kinds(job), key=len)
    waiting = sum(map(len, groups))
    for names in groups:
        if not job.clock.expired:
            plan = _redesign_group(job.within(len(names) / waiting), plan, names, target)
        waiting -= len(names)
    return plan


def kinds(job: Job) -> list[list[str]]:
    """The demands that a linear program can route, grouped by the lightpaths that suit them."""
    groups, tied = defaultdict(list), job.diverse()
    for name, spec in job.demands.items():
        if name not in tied and not (spec.constraints.route and spec.protection.ratio):
            groups[spec.unidirectional, frozenset(spec.constraints.modes)].append(name)
    return list(groups.values())


def _redesign_group(job: Job, plan: Plan, names: Sequence[str], target: float) -> Plan:
    specs = [job.demands[name] for name in names]
    ledger = transplant(plan.ledger, job.network)
    walks = {
        demand: ledger.walks(ledger.connections[name])
        for demand, name in enumerate(names)
        if name in ledger.connections
    }
    for demand in walks:
        ledger.remove(names[demand])
    spans = Spans(ledger, specs)
    first = [
        Routing(
            demand,
            tuple(Chain(leg.role, leg.mbps, tuple(map(spans.arc_at, via))) for leg, via in own),
        )
        for demand, own in walks.items()
    ]
    spans.propose(specs, job.clock.part(0.3))
    if not 0 < len(spans.arcs) * len(specs) <= _MAX_TABLE or job.clock.expired:
        return plan
    pricer = Pricer(spans, specs, job.seed)
    sketch = partial(sketches, spans, pricer, specs, random.Random(job.seed))
    if len(walks) < len(names):
        first += [each for each in next(sketch(job.clock.part(0.1))) if each.demand not in walks]
    if not first:
        return plan
    lacking = len(plan.unserved) - (len(first) - len(walks))
    designs: list[Design] = []
    clock = job.clock.part(0.95)
    annealing = Annealing(spans, Flows(spans, specs, pricer, first, clock), clock, job.seed)
    with suppress(TimeoutError):
        for design in annealing.designs(sketch):
            designs = [*designs[-2:], design]
            job.progress("designing lightpaths", design.cost, lacking)
            if design.cost <= target + 1e-6:
                break
    for design in reversed(designs):
        found = _draw(job, plan, names, spans, design).build()
        dropped = [name for name in found.unserved if name not in plan.unserved]
        replace(job, clock=Clock(GRACE)).serve(found, make_policy("default"), dropped)
        if found.score < plan.score:
            return found
        if job.clock.expired:
            break
    return plan


def _draw(job: Job, plan: Plan, names: Sequence[str], spans: Spans, design: Design) -> Blueprint:
    blueprint = Blueprint.of(job, plan)
    for name in names:
        blueprint.legs.pop(name, None)
    kept = {x for legs in blueprint.legs.values() for leg in legs for x in leg.lightpaths}
    kept.update(name for rooms in spans.borrowed.values() for name, _ in rooms)
    blueprint.lightpaths = {k: v for k, v in blueprint.lightpaths.items() if k in kept}
    spans.own = design.own
    blueprint.lightpaths.update(
        (each.id, each) for lit in design.own.values() for each in lit.lightpaths
    )
    paths = defaultdict(list)
    for routing, _ in design.fit.blend:
        for role, _, chain in routing.chains:
            path = Path(role, tuple(spans.arcs[arc].span for arc in chain), spans.risks(chain))
            paths[names[routing.demand]].append(path)
    rooms = {span: spans.rooms(span) for span in {**spans.own, **spans.borrowed}}
    blueprint.legs |= lay(job, paths, rooms)
    return blueprint
