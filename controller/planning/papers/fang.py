"""Partial protection in groomed networks: the two ILPs of Fang et al. (2005), section 4.

A wavelength-link is a lightpath over one link. A demand has two disjoint routes, one to work on
and one for its backup, and keeps one wavelength along each.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from controller.model.errors import InvalidInput, Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.network import Grooming, Mode
from controller.model.service import DEDICATED_BACKUP, WORKING, Leg, Role
from controller.model.topology import Route
from controller.model.units import ceil_div, to_gbps
from controller.planning.blueprint import Blueprint
from controller.planning.candidate_routes import CandidateRoutes
from controller.planning.channels import ChannelGroup, ChannelModel
from controller.planning.job import Job, Plan
from controller.planning.milp import Model, Solution, Variable, total
from controller.planning.papers.common import verdict
from controller.policies.draft import Draft

SHARING_PENALTY = 3.0
_ROLES = WORKING, DEDICATED_BACKUP

Pairs = Mapping[str, Sequence[Route]]


def two_phase(job: Job, given: Pairs | None = None, penalty: float = SHARING_PENALTY) -> Plan:
    """`given` names each demand's two routes; without it they are the pair of fewest links."""
    if job.network.grooming is not Grooming.MULTI_HOP:
        raise InvalidInput("--method", "Fang's model needs a network that grooms at every node")
    blueprint, mode = Blueprint(job), max(job.network.modes, key=lambda each: each.mbps)
    pairs = _pairs(blueprint, mode, given)
    first = _FewestWavelengthLinks(job, mode, pairs, penalty)
    solution = first.solve()
    if solution.found:
        first.add_to(blueprint, solution)
    plan = blueprint.build()
    plan.notes.append(verdict("wavelength-links plus sharing penalty", solution))
    plan.notes.append(f"wavelength-links: {len(plan.ledger.lightpaths) - len(job.base.lightpaths)}")
    plan.notes.append(_most_protection(job, plan.ledger))
    return plan


def _pairs(blueprint: Blueprint, mode: Mode, given: Pairs | None) -> Pairs:
    job, pairs = blueprint.job, {}
    routes = CandidateRoutes(job.base.topology)
    for name, spec in job.demands.items():
        if job.clock.expired:
            break
        draft = Draft(job.base, name, spec)
        if spec.mbps > mode.mbps or mode not in draft.modes:
            problem = f"this method carries a demand whole, on one {mode.id} wavelength"
            blueprint.refusals[name] = Refusal(Reason.UNSUPPORTED, problem)
            continue
        draft.modes = [mode]
        if pair := given[name] if given else routes.fewest_links(draft, _ROLES):
            pairs[name] = pair
        else:
            problem = f"no two disjoint routes lead from {spec.source} to {spec.destination}"
            blueprint.refusals[name] = Refusal(Reason.NO_DISJOINT_ROUTE, problem)
    return pairs


class _FewestWavelengthLinks:
    """Formulation I. A demand may go unserved at a prohibitive price, so there is always a plan."""

    def __init__(self, job: Job, mode: Mode, pairs: Pairs, penalty: float) -> None:
        self._job, self._mode, self._pairs, self._penalty = job, mode, pairs, penalty
        self._model = Model()
        load = Counter[int]()
        for name, pair in pairs.items():
            load.update({f: job.demands[name].mbps for route in pair for f in route.fibres})
        # More wavelengths than this would only add equivalent solutions.
        wavelengths = 2 * ceil_div(max(load.values(), default=0), mode.mbps)
        taken = job.network.slots - min(
            free.bit_count() for free in job.base.spectrum.free_by_fibre()
        )
        band = min(job.network.slots, taken + wavelengths * job.network.width(mode))
        self._channels = ChannelModel(self._model, job.base, band)
        self._picks: dict[tuple[str, Role, Route, int], Variable] = {}
        self._riders: dict[Variable, list[tuple[Variable, float]]] = defaultdict(list)
        self._primaries: dict[int, list[Variable]] = defaultdict(list)

    def solve(self) -> Solution:
        model, clock, skips = self._model, self._job.clock, {}
        for name in self._pairs:
            skips[self._add(name)] = 1.0
            if clock.expired or not model.manageable(clock.left):
                return Solution()
        for wavelength, riders in self._riders.items():
            model.row([*riders, (wavelength, -1)], upper=0)  # (11)
        for primaries in self._primaries.values():
            model.row([*total(primaries), (model.continuous(self._penalty), -1)], upper=1)  # (19)
        self._channels.close()
        return model.solve(clock.part(0.9), start=skips, seed=self._job.seed)

    def _add(self, name: str) -> Variable:
        model, spec, pair = self._model, self._job.demands[name], self._pairs[name]
        skip = model.binary((1 + self._penalty) * 10 * len(self._job.base.topology.hops))
        works = [model.binary(), model.variable(upper=0 if spec.constraints.route else 1)]
        model.equal(total([skip, *works]), 1)  # (5), (6)
        for index, route in enumerate(pair):
            links = [self._channels.add(self._group(name, fibre), 1.0) for fibre in route.fibres]
            for fibre in route.fibres:
                self._primaries[fibre].append(works[index])
            for slot in (slots := [s for s in links[0] if all(s in each for each in links)]):
                picks = [model.binary() for _ in _ROLES]
                for role, mbps, pick in zip(
                    _ROLES, (spec.mbps, spec.owed_mbps), picks, strict=True
                ):
                    self._picks[name, role, route, slot] = pick
                    for each in links:
                        self._riders[each[slot]].append((pick, mbps / self._mode.mbps))
                for each in links:
                    model.row([*total(picks), (each[slot], -1)], upper=0)  # (14), without big-M
            for role, chosen in zip(_ROLES, (works[index], works[1 - index]), strict=True):
                own = [self._picks[name, role, route, slot] for slot in slots]
                model.equal([*total(own), (chosen, -1)], 0)  # (7), (8)
        return skip

    def _group(self, name: str, fibre: int) -> ChannelGroup:
        one_way = self._job.demands[name].unidirectional
        route = self._job.base.topology.route([fibre if one_way else fibre & ~1])
        return ChannelGroup(route, self._mode, one_way)

    def add_to(self, blueprint: Blueprint, solution: Solution) -> None:
        lit = {
            (group, slot): blueprint.light(group.mode, [group.route], group.one_way, [slot])
            for group, slot in self._channels.chosen(solution)
        }
        for (name, role, route, slot), pick in self._picks.items():
            if solution.count(pick):
                spec = self._job.demands[name]
                chain = tuple(lit[self._group(name, fibre), slot] for fibre in route.fibres)
                mbps = spec.mbps if role is WORKING else spec.owed_mbps
                blueprint.legs.setdefault(name, []).append(Leg(role, mbps, chain))
        full = Refusal(Reason.NO_SPECTRUM, "the model left no wavelength for it on its two routes")
        if solution.optimal:
            blueprint.refusals |= {x: full for x in self._pairs if x not in blueprint.legs}


def _most_protection(job: Job, ledger: Ledger) -> str:
    """Formulation II: what is left of each wavelength becomes preemptible backup bandwidth."""
    model, extras, riders = Model(), {}, defaultdict(list)
    for name in [name for name in job.demands if name in ledger.connections]:
        spec = job.demands[name]
        for index, (leg, te_links) in enumerate(ledger.walks(ledger.connections[name])):
            if leg.role is DEDICATED_BACKUP:
                extras[name, index] = extra = model.variable(-1, upper=spec.mbps - leg.mbps)
                for te_link in te_links:
                    riders[ledger.te_link(te_link.lightpath.id)].append(extra)
    for te_link, variables in riders.items():
        model.row(total(variables), upper=te_link.slack)
    solution = model.solve(job.clock)
    for (name, index), extra in extras.items() if solution.found else ():
        legs = list(ledger.connections[name].legs)
        legs[index] = replace(legs[index], extra_mbps=solution.count(extra))
        ledger.put(replace(ledger.connections[name], legs=tuple(legs)))
    ledger.commit()
    if not solution.found:
        return verdict("extra protection", solution)
    full = sum(solution.count(extra) == model.upper[extra] for extra in extras.values())
    preemptible = to_gbps(round(-solution.objective))
    return (
        f"extra protection: {preemptible:g} Gb/s; {full} of {len(extras)} demands fully protected"
    )
