"""Carry one need from a connection's source to its destination, over lit and new lightpaths."""

from controller.model.capacity import Port
from controller.model.errors import Reason, Refusal
from controller.model.network import Grooming
from controller.model.spectrum import starts
from controller.model.topology import Route, Topology
from controller.model.units import EPSILON, KM_PER_MS
from controller.policies.default.chains import Step, cheapest_chain
from controller.policies.default.lighting import Lighting
from controller.policies.default.prices import Need, Prices
from controller.policies.draft import Bundle, Draft
from controller.routing.atlas import Atlas
from controller.routing.paths import by_hops
from controller.routing.regeneration import beyond_reach

_FEW_ROUTES = 2
_MANY_ROUTES = 6


class Carrier:
    def __init__(self, topology: Topology, *, split: bool = True, foresight: bool = True) -> None:
        """Without `foresight`, slots are taken by first fit, which is quicker."""
        self.topology = topology
        self.prices = Prices(topology.network)
        self.by_km = Atlas(topology)
        self.by_hops = Atlas(topology, by_hops(topology))
        self._lighting = Lighting(topology, self.prices, split=split, foresight=foresight)
        self._too_long = beyond_reach(topology, topology.network.modes)

    def too_long(self, draft: Draft) -> int:
        """The links that no allowed mode can cross."""
        if draft.spec.constraints.modes:
            return beyond_reach(self.topology, draft.modes)
        return self._too_long

    def carry(self, draft: Draft, need: Need, *, groom: bool = True) -> None:
        """Add legs for a need. Without `groom`, they do not change lightpath on the way."""
        if groom and self.topology.network.grooming is Grooming.MULTI_HOP:
            km_to_go = self.by_km.km_from(draft.spec.destination)
            chain = cheapest_chain(draft, need, self.prices, km_to_go)
            if not chain:
                raise Refusal(Reason.NO_CAPACITY, "no chain of lightpaths has room; ask for less")
            draft.add_bundles(need.role, [self._stage(draft, need, step) for step in chain])
        else:
            self._carry_directly(draft, need)

    def _stage(self, draft: Draft, need: Need, step: Step) -> Bundle:
        toll = self.prices.toll_per_km(need)
        if not isinstance(step, Port):
            draft.price += toll * step.km
            return self._lighting.light(draft, [step], need.mbps, for_growth=True)
        draft.price += self.prices.ride(step, need) + toll * step.lightpath.route.km
        return [(step, need.mbps)]

    def _carry_directly(self, draft: Draft, need: Need) -> None:
        lit = self._lit_between_ends(draft, need)
        if fitting := [(room, port) for port, room in lit if room >= need.mbps]:
            port = min(fitting, key=lambda each: each[0])[1]
            draft.add_bundles(need.role, [self._stage(draft, need, port)])
            return
        # Fill what is lit only where that spares a new lightpath, or none can be had.
        if sum(room for _, room in lit) < need.mbps:
            mark, price = draft.ledger.mark(), draft.price
            try:
                draft.add_bundles(need.role, [self._light(draft, need)])
                return
            except Refusal:
                if not lit:
                    raise
                draft.ledger.rollback(mark)
                draft.price = price
        bundle, left = [], need.mbps
        for port, room in sorted(lit, key=lambda each: -each[1]):
            if left:
                bundle += self._stage(draft, need._replace(mbps=min(room, left)), port)
                left -= min(room, left)
        if left:
            bundle += self._light(draft, need._replace(mbps=left))
        draft.add_bundles(need.role, [bundle])

    def _lit_between_ends(self, draft: Draft, need: Need) -> list[tuple[Port, int]]:
        spec = draft.spec
        return [
            (port, room)
            for port in draft.ledger.ports[spec.source].values()
            if port.end == spec.destination
            and not port.lightpath.route.risks & need.avoid
            and port.lightpath.route.km <= spec.constraints.max_km + EPSILON
            and draft.may_use(port)
            and (room := draft.room(port, need.role, need.callers)) > 0
        ]

    def _light(self, draft: Draft, need: Need) -> Bundle:
        avoid = need.avoid | self.too_long(draft)
        routes = self._routes(draft, need, avoid, _FEW_ROUTES)
        if not routes:
            raise self.why_no_route(draft, need.avoid)
        if self._lighting.is_tight(draft.ledger, routes[0]):
            routes = self._routes(draft, need, avoid, _MANY_ROUTES)
        try:
            with draft.ledger.atomic():
                return self._lighting.light(draft, routes, need.mbps)
        except Refusal as refusal:
            # The short routes are full or out of reach: look further, around the full links.
            further = self._routes(draft, need, avoid | self._full(draft), 2 * _MANY_ROUTES)
            if all(route in routes for route in further):
                raise
            try:
                return self._lighting.light(draft, further, need.mbps)
            except Refusal:
                raise refusal from None

    def _routes(self, draft: Draft, need: Need, avoid: int, count: int) -> list[Route]:
        spec = draft.spec
        found = [need.corridor] if need.corridor else []
        for atlas in (self.by_km, self.by_hops):
            found += atlas.routes(spec.source, spec.destination, count, avoid)
        max_km = spec.constraints.max_km + EPSILON
        return list({route.fibres: route for route in found if route.km <= max_km}.values())

    def _full(self, draft: Draft) -> int:
        """The links with no room either way for the narrowest allowed mode."""
        spectrum, free = draft.ledger.spectrum, draft.ledger.spectrum.free
        width = min(spectrum.width[mode.id] for mode in draft.modes)
        full = []
        for hop in self.topology.hops[::2]:
            there, back = free[hop.fibre], free[hop.fibre ^ 1]
            if not starts(there | back if draft.spec.unidirectional else there & back, width):
                full.append(hop.link)
        return self.topology.mask(links=full)

    def why_no_route(self, draft: Draft, avoid: int) -> Refusal:
        spec = draft.spec
        ends, between = (spec.source, spec.destination), f"from {spec.source} to {spec.destination}"
        if routes := self.by_km.routes(*ends, 1, avoid | self.too_long(draft)):
            return Refusal(
                Reason.LATENCY,
                f"the quickest route {between} takes {routes[0].km / KM_PER_MS:.2f} ms; "
                "raise the latency limit to that",
            )
        if routes := self.by_km.routes(*ends, 1, avoid):
            link = max((self.topology.links[name] for name in routes[0].links), key=lambda x: x.km)
            return Refusal(
                Reason.OUT_OF_REACH,
                f"every route {between} has a link beyond the allowed modes' reach, such as "
                f"{link.id} ({link.km:.0f} km); allow a mode with a longer reach",
            )
        if not self.by_km.routes(*ends, 1, 0):
            return Refusal(Reason.NO_ROUTE, f"no fibre leads {between}; add a link")
        if not self.by_km.routes(*ends, 1, draft.ledger.unusable):
            problem = f"every route {between} has a link that is down or drained; try again later"
            return Refusal(Reason.NO_ROUTE, problem)
        problem = f"no route {between} keeps to the constraints and diversity asked for; relax them"
        return Refusal(Reason.NO_ROUTE, problem)
