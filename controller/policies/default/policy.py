"""Try each way to keep the guarantee, and keep the cheapest."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from controller.model.change import Change
from controller.model.errors import Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.network import Grooming
from controller.model.service import WORKING, Connection, ConnectionSpec, Role
from controller.model.topology import Route
from controller.model.units import Mbps, RiskMask, bits
from controller.policies.default.prices import Need
from controller.policies.default.router import GroomingRouter
from controller.policies.default.schemes import LegPlan, is_frugal, leg_plans
from controller.policies.draft import Draft, grant_preemptible

_Build = Callable[[Draft], None]


class _Candidate(NamedTuple):
    added_cost: float
    price: float
    lit: int
    change: Change


class DefaultPolicy:
    def __init__(self, *, split: bool = True) -> None:
        """With `split`, a request that fits no free block is spread over several smaller ones."""
        self._split = split
        self._router: GroomingRouter | None = None

    def router(self, ledger: Ledger) -> GroomingRouter:
        if self._router is None or self._router.topology is not ledger.topology:
            self._router = GroomingRouter(ledger.topology, split=self._split)
        return self._router

    def provision(self, ledger: Ledger, name: str, spec: ConnectionSpec) -> Connection:
        router = self.router(ledger)
        if not spec.protection.ratio and ledger.network.grooming is not Grooming.MULTI_HOP:
            # There is only one thing to try, so it needs no trial.
            with ledger.atomic():
                draft = Draft(ledger, name, spec)
                router.carry(draft, Need(WORKING, spec.mbps, draft.avoid_working))
                return draft.put()
        ledger.apply(_Candidates(router, ledger, name, spec).cheapest())
        return grant_preemptible(ledger, ledger.connections[name])


class _Candidates:
    """The candidates for one request."""

    def __init__(
        self, router: GroomingRouter, ledger: Ledger, name: str, spec: ConnectionSpec
    ) -> None:
        self._router = router
        self._new_draft = partial(Draft, ledger, name, spec)
        self._blank = self._new_draft()
        self._best: _Candidate | None = None
        self._refusals: list[Refusal] = []

    def cheapest(self) -> Change:
        spec, network = self._blank.spec, self._blank.ledger.network
        possible = list(leg_plans(spec, network.grooming))
        for leg_plan in possible:
            # Nothing beats free, unless it is free too and holds less capacity.
            if not self._best or self._best.added_cost or is_frugal(spec, leg_plan):
                self._try_leg_plan(leg_plan)
        role, mbps = min(possible, key=len)[-1]
        if not self._best and role is not WORKING:
            self._try(partial(self._build_cover, role, mbps))
        if not self._best:
            raise self._refusal()
        return self._best.change

    def _try_leg_plan(self, leg_plan: LegPlan) -> None:
        """Try a layout with each leg free to take its best way, and then within disjoint corridors.

        The first finds lit lightpaths wherever they are; the second escapes traps.
        """
        spec, exits = self._blank.spec, self._router.topology.exits
        if len(leg_plan) > min(len(exits[spec.source]), len(exits[spec.destination])):
            return
        if len(leg_plan) > 2 and not self._corridors(leg_plan):
            return
        free = self._try(partial(self._build, leg_plan, None, True))
        if free and (free.lit < 2 or len(leg_plan) == 1):
            return
        corridors = self._corridors(leg_plan) if len(leg_plan) > 1 else None
        if corridors and (self._try(partial(self._build, leg_plan, corridors, True)) or free):
            return
        if not free and (corridors or len(leg_plan) == 1):
            self._try(partial(self._build, leg_plan, corridors, False))

    def _try(self, build: _Build) -> _Candidate | None:
        ledger = self._blank.ledger
        before, lit = ledger.cost, len(ledger.lightpaths)
        with ledger.trial() as mark:
            try:
                draft = self._new_draft()
                build(draft)
                candidate = _Candidate(
                    round(ledger.cost - before, 9),
                    draft.price,
                    len(ledger.lightpaths) - lit,
                    Change(),
                )
                if self._best is None or candidate[:2] < self._best[:2]:
                    draft.put()
                    self._best = candidate._replace(change=ledger.changes(mark))
            except Refusal as refusal:
                self._refusals.append(refusal)
                return None
        return candidate

    def _corridors(self, leg_plan: LegPlan) -> list[Route] | None:
        draft, spec = self._blank, self._blank.spec
        too_long = self._router.too_long(draft)
        masks = tuple(too_long | self._avoid(role) for role, _ in leg_plan)
        return self._router.by_km.disjoint(
            spec.source,
            spec.destination,
            len(leg_plan),
            spec.protection.node_diverse,
            masks[0] if len(set(masks)) == 1 else masks,
            spec.constraints.max_km,
        )

    def _avoid(self, role: Role) -> RiskMask:
        return self._blank.avoid_working if role is WORKING else self._blank.avoid

    def _build(
        self, leg_plan: LegPlan, corridors: list[Route] | None, groom: bool, draft: Draft
    ) -> None:
        covered = draft.covered
        for index, (role, mbps) in enumerate(leg_plan):
            exposure = draft.exposure
            avoid = self._avoid(role) | exposure
            for later in corridors[index + 1 :] if corridors else ():
                avoid |= later.risks & covered
            need = Need(role, mbps, avoid, exposure, corridors[index] if corridors else None)
            self._router.carry(draft, need, groom=groom)

    def _build_cover(self, role: Role, mbps: Mbps, draft: Draft) -> None:
        """Where no one backup is disjoint from the working route, several may share the job."""
        spec, router = draft.spec, self._router
        router.carry(draft, Need(WORKING, spec.mbps, draft.avoid_working))
        uncovered = exposure = draft.exposure
        while uncovered:
            avoid = draft.avoid | router.too_long(draft)
            for position in bits(uncovered):
                if router.by_km.routes(spec.source, spec.destination, 1, avoid | 1 << position):
                    avoid |= 1 << position
            if not avoid & uncovered:
                raise Refusal(Reason.NO_DISJOINT_ROUTE, "a failure has no way round")
            router.carry(draft, Need(role, mbps, avoid, exposure))
            uncovered &= ~avoid

    def _refusal(self) -> Refusal:
        """The most basic obstacle: the topology's if it has one, or else the resource lacking."""
        draft, router, spec = self._blank, self._router, self._blank.spec
        ends, too_long = (spec.source, spec.destination), router.too_long(draft)
        routes = router.by_km.routes(*ends, 1, draft.avoid_working | too_long)
        if not routes or routes[0].km > spec.constraints.max_km:
            return router.why_no_route(draft, draft.avoid_working)
        simplest = min(leg_plans(spec, draft.ledger.network.grooming), key=len)
        if len(simplest) > 1 and not self._corridors(simplest):
            return self._why_no_pair(routes[0])
        vague = (Reason.NO_CAPACITY, Reason.NO_ROUTE, Reason.LATENCY, Reason.NO_DISJOINT_ROUTE)
        return min(self._refusals, key=lambda refusal: refusal.reason in vague)

    def _why_no_pair(self, route: Route) -> Refusal:
        draft, router, spec = self._blank, self._router, self._blank.spec
        ends, avoid = (spec.source, spec.destination), draft.avoid | router.too_long(draft)
        between = f"from {spec.source} to {spec.destination}"
        for position in bits(route.risks & draft.covered):
            if not router.by_km.routes(*ends, 1, avoid | 1 << position):
                risk = " ".join(router.topology.risks[position])
                problem = f"every usable route {between} fails with {risk}"
                return Refusal(Reason.NO_DISJOINT_ROUTE, problem)
        pair = router.by_km.disjoint(*ends, 2, spec.protection.node_diverse, avoid)
        if pair and pair[-1].km > spec.constraints.max_km:
            problem = f"no two disjoint routes {between} are both within the latency limit"
            return Refusal(Reason.LATENCY, problem)
        problem = f"no two disjoint routes {between} suit the scheme and constraints asked for"
        return Refusal(Reason.NO_DISJOINT_ROUTE, problem)
