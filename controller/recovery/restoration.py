"""What to do for a connection after a failure, and how to undo it after the repair.

The steps, in the order that a recovery takes them: `activate_backups`, `restore` to the
guarantee, `restore` to the full bandwidth, `reprotect`, and at last `revert`. Each reads
`ledger.outage`, does what it can, says whether it changed anything, and is never refused.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from msgspec.structs import replace

from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.model.service import RESTORATION, SHARED_BACKUP, WORKING, Connection, Leg
from controller.model.status import guaranteed_mbps
from controller.model.survival import Outage, carried, distinct_failures
from controller.model.units import Mbps, RiskMask
from controller.policies.default.prices import Need
from controller.policies.default.router import GroomingRouter
from controller.policies.draft import Draft

# A shortfall that has no room in one piece is halved, down to this part of it.
_SMALLEST_PART = 16


def router_for(ledger: Ledger) -> GroomingRouter:
    """Pass one to many steps, and they share its routes."""
    return GroomingRouter(ledger.topology, least_capacity_loss=False)


def is_displaced(connection: Connection) -> bool:
    """Whether there is anything to revert."""
    return any(leg.active or leg.role is RESTORATION for leg in connection.legs)


def delivered_mbps(ledger: Ledger, connection: Connection) -> Mbps:
    return carried(connection, ledger.outage.broken(connection, ledger.lightpaths))


def by_priority(ledger: Ledger, names: Iterable[str]) -> list[str]:
    """The order in which connections get scarce capacity."""

    def rank(name: str) -> tuple[int, bool, str]:
        spec = ledger.connections[name].spec
        return -spec.priority, not spec.protection.ratio, name

    return sorted(names, key=rank)


def affected(ledger: Ledger, outage: Outage | None = None) -> list[str]:
    """The connections with a leg that an outage breaks, by priority."""
    outage = outage or ledger.outage
    broken = [name for name, lightpath in ledger.lightpaths.items() if outage.breaks(lightpath)]
    return by_priority(ledger, {user for name in broken for user in ledger.te_link(name).users})


def activate_backups(ledger: Ledger, names: Iterable[str]) -> list[str]:
    """Switch on the shared backups that are called for. Returns the connections that changed."""
    ordered = by_priority(ledger, names)
    # A failed node also hits services that were promised nothing for it. They go last.
    if ledger.outage.risks & ~ledger.topology.fibre_risks:
        ordered.sort(key=lambda name: not ledger.connections[name].spec.protection.node_diverse)
    changed = [name for name in ordered if _release_broken(ledger, name)]
    changed += [name for name in ordered if _activate(ledger, name)]
    return list(dict.fromkeys(changed))


def restore(
    ledger: Ledger, name: str, goal_mbps: Mbps, router: GroomingRouter | None = None
) -> bool:
    """Add restoration legs until `goal_mbps` arrives, or as much of it as there is room for."""
    changed = _release_broken(ledger, name)
    connection = ledger.connections[name]
    lacking = min(goal_mbps, connection.spec.mbps) - delivered_mbps(ledger, connection)
    return _add_restoration(ledger, name, lacking, 0, router) or changed


def reprotect(ledger: Ledger, name: str, router: GroomingRouter | None = None) -> bool:
    """Add restoration legs that keep the guarantee through one more failure."""
    changed = _release_broken(ledger, name)
    connection = ledger.connections[name]
    owed = min(connection.spec.owed_mbps, delivered_mbps(ledger, connection))
    lacking = owed - guaranteed_mbps(ledger, connection)
    if lacking <= 0:
        return changed
    broken = ledger.outage.broken(connection, ledger.lightpaths)
    risks = Draft(ledger, name, connection.spec).covered & ~ledger.outage.risks
    dangers = 0
    for mask, more in distinct_failures(connection, risks, ledger.lightpaths):
        if carried(connection, broken | more, _standing_mbps) < owed:
            dangers |= mask
    return _add_restoration(ledger, name, lacking, dangers, router) or changed


def revert(ledger: Ledger, name: str) -> bool:
    """Drop restoration legs and switch shared backups off, if the working legs are whole.

    While a backup is still down, legs that stand in for it stay.
    """
    connection = ledger.connections[name]
    broken = ledger.outage.broken(connection, ledger.lightpaths)
    home = [replace(leg, active=False) for leg in connection.legs if leg.role is not RESTORATION]
    if any(leg.role is WORKING and broken.intersection(leg.lightpaths) for leg in home):
        return False
    if any(broken.intersection(leg.lightpaths) for leg in home):
        home = [replace(leg, active=False) for leg in connection.legs]
    return _set_legs(ledger, connection, home)


def keep(ledger: Ledger, name: str) -> bool:
    """Make the legs that carry a connection now its working legs, if they keep all its promises."""
    connection = ledger.connections[name]
    broken = ledger.outage.broken(connection, ledger.lightpaths)
    legs = [
        replace(leg, role=WORKING, active=False, protects_lightpath="")
        if leg.active or leg.role is RESTORATION
        else leg
        for leg in connection.legs
        if not broken.intersection(leg.lightpaths)
    ]
    try:
        return _set_legs(ledger, connection, legs)
    except Refusal:
        return False


def _standing_mbps(leg: Leg) -> Mbps:
    return 0 if leg.role is SHARED_BACKUP and not leg.active else leg.mbps


def _set_legs(ledger: Ledger, connection: Connection, legs: Sequence[Leg]) -> bool:
    if tuple(legs) == connection.legs:
        return False
    ledger.put(replace(connection, legs=tuple(legs)))
    ledger.sweep()
    return True


def _release_broken(ledger: Ledger, name: str) -> bool:
    """Give up restoration legs and active backups that have failed in their turn."""
    connection = ledger.connections[name]
    if not is_displaced(connection):
        return False
    broken = ledger.outage.broken(connection, ledger.lightpaths)
    legs = []
    for leg in connection.legs:
        if not broken.intersection(leg.lightpaths):
            legs.append(leg)
        elif leg.role is not RESTORATION:
            legs.append(replace(leg, active=False))
    return _set_legs(ledger, connection, legs)


def _activate(ledger: Ledger, name: str) -> bool:
    changed = False
    connection = ledger.connections[name]
    broken = ledger.outage.broken(connection, ledger.lightpaths)
    hit = {x for leg in connection.legs if leg.role is WORKING for x in leg.lightpaths} & broken
    for index, leg in enumerate(connection.legs):
        if (
            leg.role is SHARED_BACKUP
            and not leg.active
            and (leg.protects_lightpath in hit if leg.protects_lightpath else hit)
            and not broken.intersection(leg.lightpaths)
        ):
            now = ledger.connections[name]
            legs = (*now.legs[:index], replace(leg, active=True), *now.legs[index + 1 :])
            with suppress(Refusal):  # after several failures, others may have taken the room
                changed |= _set_legs(ledger, now, legs)
    return changed


def _add_restoration(
    ledger: Ledger, name: str, lacking: Mbps, avoid: RiskMask, router: GroomingRouter | None
) -> bool:
    if lacking <= 0:
        return False
    router, spec = router or router_for(ledger), ledger.connections[name].spec
    avoid |= Draft(ledger, name, spec).avoid
    if not router.by_km.routes(spec.source, spec.destination, 1, avoid):
        return False
    part, smallest, changed = lacking, max(1, lacking // _SMALLEST_PART), False
    while lacking and part >= smallest:
        connection, part = ledger.connections[name], min(part, lacking)
        try:
            with ledger.atomic():
                draft = Draft(ledger, name, spec, connection.legs, connection.von)
                router.carry(draft, Need(RESTORATION, part, avoid))
                draft.put()
        except Refusal:
            part //= 2
        else:
            lacking -= part
            changed = True
    return changed
