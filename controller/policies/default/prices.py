"""What capacity is worth, as against what it costs today.

Room on a lit lightpath costs nothing now, but the next request will have to pay for more. So a
leg is charged its share of every lightpath that it rides, and lighting a new one is charged for
part of the room that it leaves idle.
"""

from typing import NamedTuple

from controller.model.equipment import lightpath_cost
from controller.model.ledger import Ledger
from controller.model.network import Mode, Network
from controller.model.service import Role
from controller.model.topology import Route

# A new lightpath is expected to attract this part of the network's traffic per link.
GROWTH = 0.5
# How much dearer new capacity counts than lit capacity, so that lit lightpaths fill first.
RELUCTANCE = 2.5
FILL = 0.0
TOLL = 0.3
TOLLS = 0.5
RELS = 1.0
CONG = 0.0
# A backup that fits wholly within room already set aside still narrows later sharing.
SHARING_SHARE = 0.1
# Spectrum is cheap until it runs short; until then it only breaks ties.
SLOT_TIE_BREAK = 1e-4


class Need(NamedTuple):
    """Bandwidth to be carried from a connection's source to its destination, in one role."""

    role: Role
    mbps: int
    avoid: int
    # The failures that would call on a shared backup.
    callers: int = 0
    # A route known to leave a way open for the connection's other legs.
    corridor: Route | None = None


class Prices:
    def __init__(self, network: Network) -> None:
        self._network = network
        km = sum(link.km for link in network.links) / len(network.links)
        costs = (lightpath_cost(network, mode, km, 0) for mode in network.modes)
        # The scale of money on this network: its cheapest lightpath that is not free.
        self.unit = min(filter(None, costs), default=1.0)
        self.slot = self.unit * SLOT_TIE_BREAK
        self.toll = (
            TOLL * min(lightpath_cost(network, m, km, 0) / m.mbps for m in network.modes) / km
        )
        # No lightpath carries one Mb/s over one km for less.
        self.least_per_km = min(
            (min(2 * m.transponder_cost, m.regenerator_cost) / m.reach_km + network.cost_per_km(m))
            / m.mbps
            for m in network.modes
        )

    def lightpath(self, route: Route, mode: Mode, regenerators: int) -> float:
        cost = lightpath_cost(self._network, mode, route.km, regenerators)
        return cost + self.slot * self._network.width(mode) * len(route.fibres)

    def share(self, ledger: Ledger, mbps: int, capacity: int) -> float:
        """The multiple of a new lightpath's price that a leg of `mbps` is charged."""
        expected = mbps + GROWTH * ledger.requested_mbps / len(self._network.links)
        return RELUCTANCE * mbps / min(capacity, expected)
