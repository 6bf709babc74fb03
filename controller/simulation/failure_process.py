"""Random fibre cuts and repairs, each met by the same recovery sequence as in the daemon."""

import math
from collections.abc import Iterable
from functools import cached_property
from heapq import heappop, heappush
from random import Random
from typing import NamedTuple

from controller.model.conditions import Conditions
from controller.model.ledger import Ledger
from controller.model.survival import Outage
from controller.policies.default.router import GroomingRouter
from controller.recovery.legs import affected, receives
from controller.recovery.restoration import router_for
from controller.recovery.sequence import Phase, steps


class Cuts(NamedTuple):
    """The times are means of exponential times, in the traffic's unit of time."""

    every: float
    repair: float
    # Backups switch and revert, and nothing is restored.
    protection_only: bool = False


class FailureProcess:
    """A cut strikes a link that is up, with a chance in proportion to its length."""

    def __init__(self, ledger: Ledger, cuts: Cuts | None, rng: Random) -> None:
        self._ledger = ledger
        self._cuts = cuts
        self._rng = rng
        self._next_cut = math.inf
        self._repairs: list[tuple[float, int]] = []
        # The connections that an outage has touched, and the Mb/s that each goes without.
        self._shortfall: dict[str, int] = {}
        self.lost_mbps = 0
        self.next_change = math.inf

    def start(self, now: float) -> None:
        if self._cuts:
            self.next_change = self._next_cut = now + self._rng.expovariate(1 / self._cuts.every)

    def change(self) -> bool:
        """Make the change that is due at `next_change`. Says whether it was a cut."""
        assert self._cuts
        ledger, now, down = self._ledger, self.next_change, self._ledger.outage.risks
        if now < self._next_cut:
            down ^= heappop(self._repairs)[1]
        else:
            self._next_cut += self._rng.expovariate(1 / self._cuts.every)
            risk = ledger.topology.link_risk
            if up := [link for link in ledger.network.links if not risk[link.id] & down]:
                [link] = self._rng.choices(up, [link.km for link in up])
                mended = now + self._rng.expovariate(1 / self._cuts.repair)
                heappush(self._repairs, (mended, risk[link.id]))
                down |= risk[link.id]
        was_cut = down > ledger.outage.risks
        ledger.observe(Conditions(Outage(down)))
        self._recover(self._cuts.protection_only)
        self.next_change = min([self._next_cut, *(time for time, _ in self._repairs[:1])])
        return was_cut

    def forget(self, names: Iterable[str]) -> None:
        """These connections have left."""
        self.lost_mbps -= sum(self._shortfall.pop(name, 0) for name in names)

    def _recover(self, protection_only: bool) -> None:
        ledger, outage = self._ledger, self._ledger.outage
        for step in steps(ledger, ledger.conditions, self._router):
            if protection_only and step.phase not in (Phase.PROTECT, Phase.REVERT):
                break
            step.run()
        ledger.commit()
        self._shortfall = {
            name: ledger.connections[name].spec.mbps - receives(ledger, name, outage)
            for name in affected(ledger, outage)
        }
        self.lost_mbps = sum(self._shortfall.values())

    @cached_property
    def _router(self) -> GroomingRouter:
        return router_for(self._ledger)
