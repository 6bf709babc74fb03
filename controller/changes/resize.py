"""Changes to a live connection. Each keeps the old service if it is refused."""

from collections.abc import Callable

from msgspec.structs import replace

from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.model.service import BACKUPS, WORKING, Connection, ConnectionSpec
from controller.model.units import ceil_div
from controller.policies.draft import first_that_works, grant_preemptible
from controller.policies.policy import Policy


def resize(ledger: Ledger, policy: Policy, name: str, spec: ConnectionSpec) -> Connection:
    """Give a connection another bandwidth or protection, moving it only if that is cheaper."""
    old = ledger.connections[name]
    if spec == old.spec:
        return old

    def in_place() -> Connection:
        ledger.put(_scaled(old, spec))
        ledger.sweep()
        return grant_preemptible(ledger, ledger.connections[name])

    attempts: list[Callable[[], Connection]] = [lambda: _replace(ledger, policy, old, spec)]
    if not ledger.outage.broken(old, ledger.lightpaths):
        attempts = sorted([in_place, *attempts], key=lambda attempt: _cost_of(ledger, attempt))
    # Last, reuse the old spectrum and transponders, at the price of a short hit.
    attempts.append(lambda: _replace(ledger, policy, old, spec, break_first=True))
    return first_that_works(ledger, attempts)


def reroute(ledger: Ledger, policy: Policy, name: str) -> Connection:
    """Provision a connection afresh, clear of what is down or drained, make-before-break."""
    old = ledger.connections[name]
    with ledger.atomic():
        return _replace(ledger, policy, old, old.spec)


def _replace(
    ledger: Ledger, policy: Policy, old: Connection, spec: ConnectionSpec, break_first: bool = False
) -> Connection:
    ledger.remove(old.id)
    if break_first:
        ledger.sweep()
    new = policy.provision(ledger, old.id, spec)
    if old.von:
        ledger.put(new := replace(new, von=old.von))
    ledger.sweep()
    return new


def _cost_of(ledger: Ledger, attempt: Callable[[], Connection]) -> float:
    with ledger.trial():
        try:
            attempt()
        except Refusal:
            return float("inf")
        return round(ledger.cost, 9)


def _scaled(old: Connection, spec: ConnectionSpec) -> Connection:
    """The same lightpaths with bandwidths in proportion. The ledger judges whether that will do."""
    legs = []
    for leg in old.legs:
        if leg.role is WORKING:
            legs.append(replace(leg, mbps=ceil_div(leg.mbps * spec.mbps, old.spec.mbps)))
        elif leg.role in BACKUPS and spec.owed_mbps and old.spec.owed_mbps:
            mbps = ceil_div(leg.mbps * spec.owed_mbps, old.spec.owed_mbps)
            legs.append(replace(leg, mbps=mbps, extra_mbps=0, active=False))
    return replace(old, spec=spec, legs=tuple(legs))
