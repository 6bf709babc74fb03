"""Transponders and regenerators in use, and what they cost."""

import math

from controller.model.errors import Reason, Refusal
from controller.model.network import Mode, Network
from controller.model.service import Lightpath
from controller.model.transponders import NamedTransponders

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
        # Freed in the ledger, and still needed on the devices: see `holds.py`.
        self.held = dict.fromkeys(sizes, 0)
        self.limited = min(self.size.values()) < math.inf
        self.installed = any(self.size.values())

    def spare(self, node: str) -> float:
        return self.size[node] - self.used[node] - self.held[node]

    def check(self, node: str, count: int = 1) -> None:
        if count > self.spare(node):
            in_use = self.used[node] + self.held[node]
            raise Refusal(
                Reason.POOL_EMPTY,
                f"{node} has {in_use} of its {self.size[node]} {self.kind} in use; "
                "enlarge the pool or release a service there",
            )


class Equipment:
    """Read it freely; only the ledger changes it."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.transponders = Pool("transponders", {n.id: n.transponders for n in network.nodes})
        self.regenerators = Pool("regenerators", {n.id: n.regenerators for n in network.nodes})
        self.named = NamedTransponders(network)
        self.sites = 0
        self.cost = 0.0
        self._nano_cost = self._nano_watts = 0

    @property
    def watts(self) -> float:
        return self._nano_watts / _NANO

    def check(self, lightpath: Lightpath) -> None:
        if self.transponders.limited and lightpath.takes_transponders:
            for node in lightpath.ends:
                self.transponders.check(node)
        if lightpath.transponders:
            self.named.check(lightpath)
        if len(lightpath.segments) > 1:
            sites = lightpath.regenerators
            for node in sites:
                self.regenerators.check(node, sites.count(node))

    def hold(self, lightpath: Lightpath, sign: int) -> None:
        """Keep (+1) or free (-1) the equipment of a lightpath that has left the ledger."""
        for node in lightpath.ends if lightpath.takes_transponders else ():
            self.transponders.held[node] += sign
        if lightpath.transponders:
            self.named.count(lightpath, sign)
        for node in lightpath.regenerators:
            self.regenerators.held[node] += sign

    def count(self, lightpath: Lightpath, sign: int) -> float:
        """Take (+1) or give back (-1) a lightpath's equipment, and return its cost."""
        mode, route, network = lightpath.mode, lightpath.route, self._network
        if ends := 2 if lightpath.takes_transponders else 0:
            used = self.transponders.used
            used[route.nodes[0]] += sign
            used[route.nodes[-1]] += sign
        if lightpath.transponders:
            self.named.count(lightpath, sign)
        if regenerators := len(lightpath.segments) - 1:
            used = self.regenerators.used
            for node in lightpath.regenerators:
                self.sites += bool(used[node] + sign) - bool(used[node])
                used[node] += sign
        if cost := lightpath_cost(network, mode, route.km, regenerators, ends):
            self._nano_cost += sign * round(cost * _NANO)
        if watts := lightpath_watts(mode, regenerators, ends):
            self._nano_watts += sign * round(watts * _NANO)
        self.cost = self._nano_cost / _NANO + self.sites * network.site_cost
        return cost
