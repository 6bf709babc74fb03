"""Transponders and regenerators in use, and what they cost."""

import math

from controller.model.errors import Reason, Refusal
from controller.model.network import Mode, Network
from controller.model.service import Lightpath

# Totals are kept in whole nano-units, so that they come back to exactly zero.
_NANO = 1e9


def lightpath_cost(
    network: Network, mode: Mode, km: float, regenerators: int, transponders: int = 2
) -> float:
    """What one lightpath costs, without the regenerator sites that it may open."""
    return (
        transponders * mode.transponder_cost
        + regenerators * mode.regenerator_cost
        + km * network.cost_per_km(mode)
    )


def lightpath_watts(mode: Mode, regenerators: int, transponders: int = 2) -> float:
    return transponders * mode.transponder_watts + regenerators * mode.regenerator_watts


class Pool:
    """One kind of equipment, counted by node."""

    def __init__(self, kind: str, sizes: dict[str, int | None]) -> None:
        self.kind = kind
        self.size = {node: math.inf if size is None else size for node, size in sizes.items()}
        self.used = dict.fromkeys(sizes, 0)

    def spare(self, node: str) -> float:
        return self.size[node] - self.used[node]

    def check(self, node: str, count: int = 1) -> None:
        if self.used[node] + count > self.size[node]:
            raise Refusal(
                Reason.POOL_EMPTY,
                f"{node} has {self.used[node]} of its {self.size[node]} {self.kind} in use; "
                "enlarge the pool or release a service there",
            )


class Equipment:
    """Read it freely; only the ledger changes it."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.transponders = Pool("transponders", {n.id: n.transponders for n in network.nodes})
        self.regenerators = Pool("regenerators", {n.id: n.regenerators for n in network.nodes})
        self.sites = 0
        self._cost = 0
        self._watts = 0

    @property
    def cost(self) -> float:
        return self._cost / _NANO + self.sites * self._network.site_cost

    @property
    def watts(self) -> float:
        return self._watts / _NANO

    def check(self, lightpath: Lightpath) -> None:
        if not lightpath.shares_transponders_with:
            self.transponders.check(lightpath.route.nodes[0])
            self.transponders.check(lightpath.route.nodes[-1])
        if len(lightpath.segments) > 1:
            sites = lightpath.regenerators
            for node in sites:
                self.regenerators.check(node, sites.count(node))

    def count(self, lightpath: Lightpath, sign: int) -> float:
        """Take (+1) or give back (-1) a lightpath's equipment, and return its cost."""
        _, mode, route, segments, _, twin = lightpath
        ends = 0 if twin else 2
        if ends:
            self.transponders.used[route.nodes[0]] += sign
            self.transponders.used[route.nodes[-1]] += sign
        regenerators = len(segments) - 1
        if regenerators:
            used = self.regenerators.used
            for node in lightpath.regenerators:
                self.sites += bool(used[node] + sign) - bool(used[node])
                used[node] += sign
        cost = lightpath_cost(self._network, mode, route.km, regenerators, ends)
        self._cost += sign * round(cost * _NANO)
        self._watts += sign * round(lightpath_watts(mode, regenerators, ends) * _NANO)
        return cost
