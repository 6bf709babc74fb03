"""The state of the plant that a decision depends on, as one value."""

from typing import NamedTuple

from controller.model.survival import NO_OUTAGE, Outage
from controller.model.units import RiskMask


class Conditions(NamedTuple):
    """Only the outage carries nothing. All the rest is healthy, and is merely to be avoided."""

    outage: Outage = NO_OUTAGE
    # Links that an operator is about to work on. Traffic leaves them, and nothing new takes them.
    drained: RiskMask = 0
    # Repaired, but within wait-to-restore. Traffic does not return there yet.
    waiting: RiskMask = 0
    # Nodes whose device has just failed to take a change. Restoration routes round them.
    shunned: RiskMask = 0

    @property
    def unusable(self) -> RiskMask:
        """The risks that no new leg may cross."""
        return self.outage.risks | self.drained

    def failing(self, risks: RiskMask) -> "Conditions":
        """The conditions that there would be if `risks` failed as well."""
        return self._replace(outage=self.outage._replace(risks=self.outage.risks | risks))
