"""Retune a cut lightpath's transponders onto another route, and back again.

The new lightpath is a *stand-in*: it has the same ends and mode, and takes no transponders from the
pools. Each working leg on the cut lightpath gets a detour over it. The cut lightpath is *parked*:
it keeps its spectrum, and stays dark even after the repair, until it has its transponders back.
"""

from collections.abc import Callable
from contextlib import suppress

from msgspec.structs import replace

from controller.model.conditions import Conditions
from controller.model.errors import Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.rules import excluded_risks
from controller.model.service import BACKUPS, RESTORATION, WORKING, Leg, Lightpath
from controller.model.survival import Outage
from controller.model.units import RiskMask
from controller.policies.default.router import GroomingRouter
from controller.recovery.legs import by_priority, receives, set_legs
from controller.routing.regeneration import beyond_reach, fit

_CANDIDATE_ROUTES = 4


def can_retune(ledger: Ledger, outage: Outage, name: str) -> bool:
    """Whether a lightpath is cut or has faded, and its transponders are sound and serve nothing
    else.
    """
    te_link = ledger.te_link(name)
    if name in outage.lightpaths:  # it has faded, or one of its cards has failed
        fibre_at_fault = name in ledger.conditions.ageing.thin
    else:
        fibre_at_fault = bool(te_link.lightpath.route.risks & outage.risks)
    if not fibre_at_fault or te_link.one_plus_one or te_link.lightpath.retuned:
        return False
    # A backup round this one lightpath is cross-connected to its transponders.
    legs = (leg for user in te_link.users for leg in ledger.connections[user].legs)
    return not any(leg.role in BACKUPS and leg.protects_lightpath == name for leg in legs)


def retune(ledger: Ledger, router: GroomingRouter, cut: str, avoid: RiskMask) -> None:
    """Light a stand-in if there is none and a route has room, and move the working legs onto it."""
    if cut not in ledger.stand_ins:
        _light_stand_in(ledger, router, ledger.lightpaths[cut], avoid)
    stand_in = ledger.stand_ins.get(cut)
    if stand_in is None or ledger.lightpaths[stand_in].route.risks & avoid:
        return
    for user in by_priority(ledger, ledger.te_link(cut).users):
        connection = ledger.connections[user]
        detours = [
            Leg(RESTORATION, leg.mbps, (stand_in,), cut)
            for leg in connection.legs
            if leg.role is WORKING and cut in leg.lightpaths
        ]
        if detours and not any(leg.protects_lightpath == cut for leg in connection.legs):
            with suppress(Refusal):  # its own constraints may rule the new route out
                ledger.put(replace(connection, legs=(*connection.legs, *detours)))


def return_transponders(ledger: Ledger, conditions: Conditions, parked: str) -> None:
    """Put a repaired lightpath back into service, unless someone would receive less for it.

    With a spare transponder at each end this is make-before-break. Without, the traffic is dark
    while the lasers tune back.
    """
    stand_in = ledger.stand_ins[parked]
    outage = conditions.outage
    before = {user: receives(ledger, user, outage) for user in ledger.te_link(stand_in).users}

    def drop_legs(unwanted: Callable[[Leg], bool]) -> None:
        for user in sorted(before):
            legs = ledger.connections[user].legs
            set_legs(ledger, user, [leg for leg in legs if not unwanted(leg)])

    with suppress(Refusal), ledger.atomic():
        drop_legs(lambda leg: leg.protects_lightpath == parked and stand_in in leg.lightpaths)
        if parked in ledger.stand_ins:  # other restoration legs still ride the stand-in
            try:
                ledger.equip(stand_in)
            except Refusal:
                drop_legs(lambda leg: stand_in in leg.lightpaths)
        if any(receives(ledger, user, outage) < mbps for user, mbps in before.items()):
            raise Refusal(Reason.POOL_EMPTY, f"{stand_in} still carries traffic")


def _light_stand_in(
    ledger: Ledger, router: GroomingRouter, cut: Lightpath, avoid: RiskMask
) -> None:
    topology = ledger.topology
    avoid |= beyond_reach(ledger.spectrum.aged, [cut.mode])
    for_everyone = avoid
    for user in ledger.te_link(cut.id).users:
        for_everyone |= excluded_risks(topology, ledger.connections[user].spec)
    for risks in dict.fromkeys((for_everyone, avoid)):
        fitting = [
            Lightpath(
                ledger.next_lightpath_id(),
                cut.mode,
                route,
                segments,
                cut.unidirectional,
                shares_transponders_with=cut.id,
                retuned=True,
            )
            for route in router.by_km.routes(*cut.ends, _CANDIDATE_ROUTES, risks)
            if (segments := fit(ledger, route, cut.mode, cut.unidirectional))
        ]
        if fitting:
            with suppress(Refusal):
                ledger.light(min(fitting, key=lambda each: len(each.segments)))
            return
