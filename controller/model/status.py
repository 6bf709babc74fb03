"""How a connection is doing, given the ledger's outage."""

from collections.abc import Iterable
from typing import NamedTuple

from controller.model.ledger import Ledger
from controller.model.service import RESTORATION, SHARED_BACKUP, Connection, Leg, State
from controller.model.survival import (
    NO_OUTAGE,
    carried,
    covered_risks,
    distinct_failures,
    worst_failure,
)
from controller.model.units import Mbps, RiskMask


class Status(NamedTuple):
    state: State
    delivered_mbps: Mbps
    guaranteed_mbps: Mbps


def status(ledger: Ledger, connection: Connection) -> Status:
    """The status of a connection whose devices hold what the ledger says."""
    broken = ledger.outage.broken(connection, ledger.lightpaths)
    return status_of(connection, carried(connection, broken), guaranteed_mbps(ledger, connection))


def status_of(connection: Connection, delivered: int, guaranteed: int) -> Status:
    if not delivered:
        state = State.DOWN
    elif delivered < connection.spec.mbps:
        state = State.DEGRADED
    else:
        state = State.AT_RISK if guaranteed < connection.spec.owed_mbps else State.ACTIVE
    return Status(state, delivered, min(delivered, guaranteed))


def planned(ledger: Ledger, connection: Connection) -> Status:
    """The status of a connection that exists only on paper."""
    return Status(State.PLANNED, 0, guaranteed_mbps(ledger, connection))


def worst_state(states: Iterable[State]) -> State:
    """The state of a VON, from those of its connections."""
    order = (State.ACTIVE, State.PLANNED, State.AT_RISK, State.PROVISIONING, State.DEGRADED)
    found = set(states)
    if found == {State.DOWN}:
        return State.DOWN
    if State.DOWN in found:
        return State.DEGRADED
    return max(found, key=order.index, default=State.ACTIVE)


def guaranteed_mbps(ledger: Ledger, connection: Connection) -> Mbps:
    """The least that a connection would carry after one more failure."""
    topology, lightpaths = ledger.topology, ledger.lightpaths
    if ledger.outage == NO_OUTAGE and not any(
        leg.role in (SHARED_BACKUP, RESTORATION) for leg in connection.legs
    ):
        return worst_failure(topology, connection, lightpaths)[0]
    broken = ledger.outage.broken(connection, lightpaths)
    risks = covered_risks(topology, connection.spec) & ~ledger.outage.risks
    return min(
        (
            _left_after(ledger, connection, mask, broken | more)
            for mask, more in distinct_failures(connection, risks, lightpaths)
        ),
        default=0,
    )


def _left_after(ledger: Ledger, connection: Connection, risks: RiskMask, broken: set[str]) -> int:
    def offer(leg: Leg) -> int:
        if leg.role is not SHARED_BACKUP or leg.active:
            return leg.mbps
        # Backups that are active for an earlier failure may have taken this one's room.
        for name in leg.lightpaths:
            forward = ledger.te_link(name)
            for te_link in filter(None, (forward, forward.back)):
                if te_link.active:
                    wanted = max(te_link.worst_backup_load(risks), leg.mbps)
                    if te_link.reserved + te_link.active + wanted > te_link.capacity:
                        return 0
        return leg.mbps

    return carried(connection, broken, offer)
