"""Delete, change and create many connections as one change.

`carry` routes a batch on a ledger. A long one is carried on a copy, in another process, and `land`
then repeats the result on the ledger itself, which takes a small part of the time.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from controller.changes.amend import amend
from controller.changes.diverse import groups, named, provision_together
from controller.changes.resize import resize
from controller.model.change import Change
from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.model.service import Connection, ConnectionSpec, Lightpath
from controller.policies.policy import Policy
from controller.policies.replay import replay

# What is refused goes to the front and the creates are tried again, this often.
_REORDERINGS = 3


class Batch(NamedTuple):
    """Valid specs by id. No id is there twice."""

    creates: dict[str, ConnectionSpec]
    updates: dict[str, ConnectionSpec]
    deletes: list[str]


class Routed(NamedTuple):
    """What `carry` did to a copy of the ledger."""

    connections: list[Connection]
    lit: dict[str, Lightpath]
    darkened: list[str]


class Outdated(Exception):
    """The ledger has moved on too far from the copy."""


def carry(
    ledger: Ledger, policy: Policy, batch: Batch, check_time: Callable[[], None] = lambda: None
) -> None:
    """What frees room goes first. `check_time` may raise, to give up between two connections."""
    with ledger.atomic():
        for name in batch.deletes:
            ledger.remove(name)
        ledger.sweep()
        for name in sorted(batch.updates, key=lambda x: _growth(ledger, x, batch.updates[x])):
            check_time()
            if amend(ledger, name, spec := batch.updates[name]).spec != spec:
                try:
                    resize(ledger, policy, name, spec)
                except Refusal as refusal:
                    raise named(name, refusal) from None
        _create(ledger, policy, batch.creates, check_time)


def rehearse(ledger: Ledger, policy: Policy, batch: Batch) -> Routed:
    with ledger.trial() as mark:
        carry(ledger, policy, batch)
        ledger.sweep()
        after, before = ledger.changes(mark).lightpaths, ledger.replaced(mark).lightpaths
        return Routed(
            [ledger.connections[name] for name in (*batch.updates, *batch.creates)],
            {name: each for name, each in after.items() if each and not before[name]},
            [name for name, each in after.items() if not each],
        )


def land(
    ledger: Ledger, policy: Policy, batch: Batch, routed: Routed, check_time: Callable[[], None]
) -> None:
    """A create whose room another request has taken is routed anew, after `check_time`."""
    with ledger.atomic():
        for name in (*batch.deletes, *batch.updates):
            ledger.remove(name)
        # Not a sweep: that would also darken the lightpaths that the updates are to stay on.
        idle = [name for name in routed.darkened if _is_idle_and_plain(ledger, name)]
        ledger.apply(Change(dict.fromkeys(idle)))
        renamed: dict[str, str] = {}
        displaced = {}
        for connection in routed.connections:
            with suppress(Refusal):
                replay(ledger, connection, routed.lit, renamed)
                continue
            if connection.id in batch.updates:
                raise Outdated
            displaced[connection.id] = connection.spec
        ledger.sweep()
        try:
            _create(ledger, policy, displaced, check_time)
        except Refusal:
            raise Outdated from None


def _create(
    ledger: Ledger,
    policy: Policy,
    specs: dict[str, ConnectionSpec],
    check_time: Callable[[], None],
) -> None:
    order, refusals, mark = groups(specs), list[Refusal](), ledger.mark()
    while True:
        for index, group in enumerate(order):
            try:
                provision_together(ledger, policy, {x: specs[x] for x in group}, check_time)
            except Refusal as refusal:
                refusals.append(refusal)
                if not index or len(refusals) > _REORDERINGS:
                    raise refusals[0] from None
                ledger.rollback(mark)
                order.insert(0, order.pop(index))
                break
        else:
            return


def _growth(ledger: Ledger, name: str, spec: ConnectionSpec) -> int:
    old = ledger.connections[name].spec
    return spec.mbps + spec.owed_mbps - old.mbps - old.owed_mbps


def _is_idle_and_plain(ledger: Ledger, name: str) -> bool:
    """Only a sweep may darken a parked lightpath, as its stand-in inherits the transponders."""
    idle = name in ledger.lightpaths and not ledger.te_link(name).users
    return idle and name not in ledger.stand_ins
