"""What the papers' policies share: candidate routes, and the words for a refusal."""

from collections.abc import Sequence
from enum import Enum

from controller.model.errors import Reason, Refusal
from controller.model.rules import MAX_LEGS
from controller.model.service import ConnectionSpec, Scheme
from controller.model.topology import Route, Topology
from controller.model.units import EPSILON
from controller.policies.draft import Draft
from controller.routing.atlas import Atlas
from controller.routing.paths import by_hops

MAX_ROUTES = 200


class Metric(Enum):
    KM = "km"
    HOPS = "hops"


class Candidates:
    """The `count` shortest routes between two nodes that suit a draft."""

    def __init__(self, count: int, metric: Metric) -> None:
        self._count = count
        self._metric = metric
        self._atlas: Atlas | None = None

    def atlas(self, topology: Topology) -> Atlas:
        if self._atlas is None or self._atlas.topology is not topology:
            weights = by_hops(topology) if self._metric is Metric.HOPS else None
            self._atlas = Atlas(topology, weights)
        return self._atlas

    def routes(self, draft: Draft, avoid: int) -> list[Route]:
        """Routes between the connection's ends, within its latency limit. Refuses if none."""
        spec = draft.spec
        atlas = self.atlas(draft.ledger.topology)
        routes = atlas.routes(spec.source, spec.destination, self._count, avoid)
        max_km = spec.constraints.max_km + EPSILON
        if quick := [route for route in routes if route.km <= max_km]:
            return quick
        raise no_route(draft, routes)


def no_route(draft: Draft, too_slow: Sequence[Route] = ()) -> Refusal:
    between = f"from {draft.spec.source} to {draft.spec.destination}"
    if too_slow:
        return Refusal(Reason.LATENCY, f"no candidate route {between} is within the latency limit")
    if draft.legs:
        problem = f"no usable route {between} is disjoint from the working route"
        return Refusal(Reason.NO_DISJOINT_ROUTE, problem)
    problem = f"no route {between} is up and keeps to the constraints asked for"
    return Refusal(Reason.NO_ROUTE, problem)


def check_scheme(policy: str, spec: ConnectionSpec, *offered: Scheme) -> None:
    """Refuse protection of a kind that a paper does not have."""
    ratio, scheme, _ = spec.protection
    if ratio and not (offered and scheme in (Scheme.ANY, *offered)):
        kinds = " or ".join(each.value for each in offered)
        has = f"only {kinds} protection" if offered else "no protection"
        raise Refusal(Reason.UNSUPPORTED, f"policy {policy} offers {has}; use the default policy")


def check_size(mbps: int, piece_mbps: int) -> None:
    if mbps > MAX_LEGS * piece_mbps:
        problem = f"it would take more than {MAX_LEGS} lightpaths; ask for it in parts"
        raise Refusal(Reason.TOO_LARGE, problem)
