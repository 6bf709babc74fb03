"""The MILP of Vadrevu et al. (2014), section III: flows over lightpaths on the shortest routes."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations

from controller.model.equipment import lightpath_cost
from controller.model.network import Grooming
from controller.model.service import Role
from controller.model.spectrum import reaches
from controller.model.topology import Route
from controller.model.units import bits
from controller.planning.blueprint import Blueprint
from controller.planning.grooming.legs import Path, lay
from controller.planning.job import CANDIDATE_ROUTES, Bound, Job, Plan, best_of
from controller.planning.milp import Model, Solution, Variable, total
from controller.planning.papers import vadrevu
from controller.planning.papers.common import assign_spectrum, verdict
from controller.planning.papers.optics import Beam, Optics
from controller.policies.draft import Draft
from controller.policies.papers.ds_mlr import DsMlr
from controller.routing.atlas import Atlas

_ROUTES = 5
_TRICKLE = 1e-7


def exact(job: Job, link_disjoint: bool) -> Plan:
    """With `link_disjoint`, no two lightpaths of a demand share a link (constraint 6)."""
    start = vadrevu.heuristic(job.within(0.3), DsMlr())
    start.notes.clear()
    model = _FlowModel(job, start, link_disjoint)
    solution = model.solve()
    plan = best_of(model.plan(solution), start) if solution.found else start
    if plan is start:
        plan.notes.append(verdict("ds-mlr's plan is kept; the model", solution))
    return plan.bounded(Bound(job.base.cost + solution.bound, list(model.flows), CANDIDATE_ROUTES))


class _FlowModel:
    def __init__(self, job: Job, start: Plan, link_disjoint: bool) -> None:
        self._job, self._start, self._link_disjoint = job, start, link_disjoint
        self._milp = Model()
        self._optics = Optics(self._milp, job.base)
        self._unit = max(mode.mbps for mode in job.network.modes)
        self._routes: list[Route] = []
        # Lightpaths that can stand in for one another: by route, direction and allowed modes.
        self._spans: dict[tuple[tuple[int, ...], bool, tuple[str, ...]], int] = {}
        self._beams: list[list[Beam]] = []
        self._riders: dict[int, list[tuple[Variable, float]]] = defaultdict(list)
        # By demand, the share of it on each route.
        self.flows: dict[str, dict[Route, Variable]] = {}

    def solve(self) -> Solution:
        job, milp = self._job, self._milp
        self._list_routes()
        for name in job.demands:
            self._add(name)
            if job.clock.expired or not milp.manageable(job.clock.left):
                return Solution()
        ends = defaultdict(list)
        for span, beams in enumerate(self._beams):
            lit = [(x, beam) for beam in beams for x in self._optics.lit[beam].values()]
            offered = [(x, -beam.mode.mbps / self._unit) for x, beam in lit]
            milp.row(self._riders[span] + offered, upper=0)  # (4)
            for x, beam in lit:
                ends[beam.route.nodes[0]].append(x)
                ends[beam.route.nodes[-1]].append(x)
        for node, variables in ends.items():
            if (spare := job.base.equipment.transponders.spare(node)) < math.inf:
                milp.row(total(variables), upper=spare)
        self._optics.close()  # (5)
        return milp.solve(job.clock.part(0.9), start=self._known(), seed=job.seed)

    def _list_routes(self) -> None:
        topology, atlas = self._job.base.topology, Atlas(self._job.base.topology)
        routes = [each.route for each in self._start.ledger.lightpaths.values()]
        clock = self._job.clock.part(0.3)
        for a, b in permutations(topology.nodes, 2):
            if a < b and not clock.expired:
                routes += atlas.routes(a, b, _ROUTES, self._job.base.unusable)
        self._routes = list(dict.fromkeys([*routes, *map(topology.reverse, routes)]))

    def _span(self, draft: Draft, route: Route) -> int:
        one_way, allowed = draft.spec.unidirectional, draft.spec.constraints.modes
        if not one_way and route.nodes[0] > route.nodes[-1]:
            route = draft.ledger.topology.reverse(route)
        if (key := (route.fibres, one_way, allowed)) not in self._spans:
            span = self._spans[key] = len(self._beams)
            modes = [mode for mode in draft.modes if reaches(mode, route.km, len(route.links))]
            self._beams.append([Beam(route, mode, one_way, span) for mode in modes])
            for beam in self._beams[span]:
                self._optics.add(beam, lightpath_cost(draft.ledger.network, beam.mode, route.km, 0))
        return self._spans[key]

    def _add(self, name: str) -> None:
        milp, draft = self._milp, Draft(self._job.base, name, self._job.demands[name])
        spec, grooms = draft.spec, self._job.network.grooming is Grooming.MULTI_HOP
        reserved = milp.variable(lower=1, integer=False)  # (2), as a share of the demand
        balance = defaultdict(
            list, {spec.source: [(reserved, 1)], spec.destination: [(reserved, -1)]}
        )
        flows, lost = self.flows.setdefault(name, {}), defaultdict(list)
        for route in self._routes:
            start, end = route.nodes[0], route.nodes[-1]
            if (
                (grooms or (start, end) == (spec.source, spec.destination))
                and (start != spec.destination and end != spec.source)
                and not route.risks & draft.avoid_working
                and self._beams[span := self._span(draft, route)]
            ):
                flows[route] = flow = milp.continuous(upper=1)
                self._riders[span].append((flow, spec.mbps / self._unit))
                balance[start].append((flow, -1))
                balance[end].append((flow, 1))
                for risk in bits(route.risks & draft.covered):
                    lost[risk].append(flow)
        for terms in balance.values():
            milp.equal(terms, 0)  # (1)
        for hit in lost.values() if spec.owed_mbps else ():
            milp.row([(reserved, 1), *total(hit, -1)], lower=spec.owed_mbps / spec.mbps)  # (3)
        if self._link_disjoint:
            used = {flow: milp.binary() for flow in flows.values()}
            for flow, flag in used.items():
                milp.row({flow: 1, flag: -1}, upper=0)
            for hit in lost.values():
                milp.row(total(used[flow] for flow in hit), upper=1)  # (6)

    def _known(self) -> dict[Variable, float]:
        """The heuristic's lightpaths, for the solver to start from."""
        counts, ledger = defaultdict[Variable, float](float), self._start.ledger
        for name, lightpath in ledger.lightpaths.items():
            if name not in self._job.base.lightpaths:
                user = ledger.connections[min(ledger.port(name).users)]
                for beam in self._beams[self._span(Draft(ledger, "", user.spec), lightpath.route)]:
                    for variable in self._optics.lit[beam].values():
                        counts[variable] += beam.mode == lightpath.mode
        return counts

    def plan(self, solution: Solution) -> Plan:
        job, blueprint, rooms = self._job, Blueprint(self._job), defaultdict(list)
        for (route, mode, one_way, span), _ in self._optics.channels(solution):
            rooms[span].append((blueprint.light(mode, [route], one_way), mode.mbps))
        paths = {name: list(self._paths(name, solution)) for name in self.flows}
        blueprint.legs = lay(job.base.topology, job.demands, paths, rooms)
        return assign_spectrum(blueprint)

    def _paths(self, name: str, solution: Solution) -> Iterator[Path]:
        """Take a demand's flow apart into chains, dropping any loops."""
        draft = Draft(self._job.base, name, self._job.demands[name])
        left = {
            r: solution.values[x]
            for r, x in self.flows[name].items()
            if solution.values[x] > _TRICKLE
        }
        chain: list[Route] = []
        while True:
            visited = [draft.spec.source, *(route.nodes[-1] for route in chain)]
            onward = next((route for route in left if route.nodes[0] == visited[-1]), None)
            if onward is None and not chain:
                return
            if onward is None:
                del left[chain.pop()]
                continue
            chain.append(onward)
            if (end := onward.nodes[-1]) in visited:
                chain = chain[visited.index(end) :]
            elif end == draft.spec.destination:
                risks = 0
                for route in chain:
                    risks |= route.risks
                yield Path(Role.WORKING, tuple(self._span(draft, route) for route in chain), risks)
            else:
                continue
            amount = min(left[route] for route in chain)
            left = {
                r: rest for r, x in left.items() if (rest := x - amount * (r in chain)) > _TRICKLE
            }
            chain = []
