"""What services would lose if parts of the plant failed. Nothing here changes the ledger."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from controller.model.ledger import Ledger
from controller.model.survival import Outage
from controller.policies import restoration


class Loss(NamedTuple):
    connection: str
    requested_mbps: int
    owed_mbps: int
    # What arrives once protection has switched, and once restoration has done what it can.
    protected_mbps: int
    restored_mbps: int


def what_if(ledger: Ledger, risks: int, *, restore: bool = True) -> list[Loss]:
    """Each connection that `risks` would touch, on top of today's outage, by priority."""
    before = ledger.outage
    names = restoration.affected(ledger, Outage(risks))

    def delivered() -> list[int]:
        return [restoration.delivered_mbps(ledger, ledger.connections[name]) for name in names]

    ledger.outage = before._replace(risks=before.risks | risks)
    try:
        with ledger.trial():
            specs = [ledger.connections[name].spec for name in names]
            restoration.activate_backups(ledger, names)
            protected = delivered()
            for goal in ("owed_mbps", "mbps") if restore else ():
                for name, spec in zip(names, specs, strict=True):
                    restoration.restore(ledger, name, getattr(spec, goal))
            rows = zip(names, specs, protected, delivered(), strict=True)
            return [Loss(name, spec.mbps, spec.owed_mbps, *mbps) for name, spec, *mbps in rows]
    finally:
        ledger.outage = before


def failures(ledger: Ledger, size: int) -> Iterator[int]:
    """Every set of `size` links or shared-risk groups that are up and carry something."""
    used = 0
    for lightpath in ledger.lightpaths.values():
        used |= lightpath.route.risks
    used &= ledger.topology.fibre_risks & ~ledger.outage.risks
    singles = [1 << position for position in range(used.bit_length()) if used >> position & 1]
    return map(sum, combinations(singles, size))
