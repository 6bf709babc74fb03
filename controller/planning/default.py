"""The default method: whichever models suit the input, and then a search that knows every rule."""

import math
from dataclasses import replace

from controller.model.network import Grooming
from controller.planning.blueprint import Blueprint
from controller.planning.grooming.bound import lower_bound
from controller.planning.grooming.redesign import kinds, redesign
from controller.planning.job import Bound, Job, Plan, best_of
from controller.planning.objective import Objective, highest_slot
from controller.planning.packing import pack
from controller.planning.search import search
from controller.planning.sites import model
from controller.planning.sites.choices import Siting
from controller.planning.sites.selection import Selection, improve
from controller.policies.draft import lend
from controller.policies.registry import make_policy


def default(job: Job) -> Plan:
    """The job must be at its objective's prices."""
    if job.objective is Objective.SPECTRUM:
        quiet = replace(job, progress=lambda *_: None)
        found = _narrowest(job.within(0.9), _cheapest(quiet.within(0.4)))
    else:
        found = _cheapest(job.within(0.95))
    job.progress("packing the spectrum", *_standing(job, found))
    blueprint = pack(Blueprint.of(job, found), job.clock.part(0.5), patience=10, detours=True)
    plan = blueprint.build()
    for name in job.served(plan):
        lend(plan.ledger, plan.ledger.connections[name])
    plan.ledger.commit()
    if job.objective is not Objective.SPECTRUM:
        plan.bound = found.bound
    return plan


def _standing(job: Job, plan: Plan) -> tuple[float, int]:
    spectrum = job.objective is Objective.SPECTRUM
    return highest_slot(plan.ledger) if spectrum else plan.ledger.cost, len(plan.unserved)


def _cheapest(job: Job) -> Plan:
    alone = _unshared(job)
    plan, own_lightpaths = _by_sites(job.within(0.8 if alone else 0.3))
    bound = own_lightpaths if alone else None
    job.serve(plan, make_policy("default"), job.largest_first(plan.unserved))
    if plan.unserved or not plan.bounded(bound).optimal:
        plan = best_of(plan, job.serve(job.start(), make_policy("default"), job.largest_first()))
    job.tell("first plan", plan)
    if not alone and not job.base.lightpaths and (served := job.served(plan)):
        specs = [job.demands[name] for name in served]
        bound = Bound(lower_bound(job.base.topology, specs, job.clock.part(0.05)), served)
    target = bound.value if bound and not bound.scope else job.base.cost
    if not alone and (plan.unserved or plan.ledger.cost > target + 1e-6):
        share = sum(map(len, kinds(job, plan))) / len(job.demands)
        plan = redesign(job.within(0.97 * share), plan, target)
    plan = search(job, plan, make_policy("default"), target)
    plan.bound = None
    return plan.bounded(bound)


def _unshared(job: Job) -> bool:
    """Whether no demand can share a lightpath with another."""
    if job.network.grooming is Grooming.END_TO_END:
        pairs = {frozenset((spec.source, spec.destination)) for spec in job.demands.values()}
        lit = {frozenset(lightpath.ends) for lightpath in job.base.lightpaths.values()}
        return len(pairs - lit) == len(job.demands)
    return job.network.grooming is Grooming.NONE or not job.demands


def _by_sites(job: Job) -> tuple[Plan, Bound]:
    """Give each demand lightpaths of its own, regenerated at the best sites."""
    siting, chosen = Siting(job), []
    for name in job.largest_first():
        if job.clock.expired:
            break
        request = siting.request(name)
        if (choice := siting.choose(request, siting.candidates)).trunks:
            chosen.append((request, choice))
    selection = Selection(siting, chosen)
    bound = sum(choice.price for _, choice in chosen)
    pooled = any(siting.pool.spare(site) < math.inf for site in selection.sites)
    if selection.cost > bound or pooled:
        selection.prune(selection.least_used_first(), job.clock.part(0.5))
        selection = improve(selection, job.clock.part(0.05), patience=10)
        selection, proven = model.solve(selection, job.clock.part(0.6))
        bound = max(bound, proven)
        if selection.cost > bound * (1 + 1e-6):
            patience = 10 * len(siting.candidates)
            selection = improve(selection, job.clock.part(0.7), patience)
    blueprint = siting.blueprint(selection.chosen)
    plan = blueprint.build()
    if len(plan.unserved) > len(job.demands) - len(chosen):
        plan = best_of(
            plan, pack(blueprint, job.clock.part(0.5), patience=20, detours=True).build()
        )
    return plan, selection.bound(bound)


def _narrowest(job: Job, plan: Plan) -> Plan:
    """Take the highest slot away, and find room for those who used it, until that fails."""
    floor = max(1, highest_slot(job.base))
    while not job.clock.expired:
        plan = pack(Blueprint.of(job, plan), job.clock.part(0.1), patience=3, detours=True).build()
        job.progress("narrowing the band", *_standing(job, plan))
        if (top := highest_slot(plan.ledger)) <= floor:
            break
        narrow = replace(job.on(replace(job.network, slots=top - 1)), progress=lambda *_: None)
        trial = search(narrow, Blueprint.of(narrow, plan).build(), make_policy("default"), math.inf)
        if len(trial.unserved) > len(plan.unserved):
            break
        trial.unserved = {
            name: plan.unserved.get(name, why) for name, why in trial.unserved.items()
        }
        plan = trial
    return plan
