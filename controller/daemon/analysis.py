"""What-if questions, answered in a worker process on a copy of the state."""

from typing import NamedTuple

from controller.model.change import Change
from controller.model.conditions import Conditions
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.model.units import Mbps, RiskMask
from controller.recovery.what_if import Loss, likely_worst, what_if

# The ranking is only an estimate for double failures, so more are tried than are wanted.
_SHORTLIST = 3


class Copy(NamedTuple):
    network: Network
    contents: Change
    conditions: Conditions

    def ledger(self) -> Ledger:
        ledger = Ledger(self.network)
        ledger.apply(self.contents)
        ledger.commit()
        ledger.observe(self.conditions)
        return ledger


def losses(copy: Copy, risks: RiskMask) -> list[Loss]:
    return what_if(copy.ledger(), copy.conditions, risks)


def worst_failures(copy: Copy, count: int) -> list[list[tuple[RiskMask, list[Loss]]]]:
    """The worst single and the worst double failures, each with its losses."""
    ledger, kinds = copy.ledger(), []
    for shortlist in likely_worst(ledger, _SHORTLIST * count):
        tried = [
            (risks, what_if(ledger, copy.conditions, risks, restore=False)) for risks in shortlist
        ]
        kinds.append(sorted(tried, key=lambda each: -lost_mbps(each[1]))[:count])
    return kinds


def lost_mbps(found: list[Loss]) -> Mbps:
    return sum(loss.requested_mbps - loss.protected_mbps for loss in found)
