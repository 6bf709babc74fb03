"""The one recovery sequence. The daemon, what-if and the traffic simulator all run it.

It looks only at the ledger and the conditions, never at what has just happened. So a first failure,
a second one, a repair, a drain and a restart are the same code, and running it again is harmless.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from enum import Enum
from functools import partial
from typing import NamedTuple

from controller.model.conditions import Conditions
from controller.model.errors import Refusal
from controller.model.ledger import Ledger
from controller.policies.default.router import GroomingRouter
from controller.recovery import drain
from controller.recovery.legs import affected
from controller.recovery.protection import protect
from controller.recovery.restoration import Restorer
from controller.recovery.retuning import relight, return_transponders
from controller.recovery.reversion import is_due_back, revert

# A bound on `recover`, in case two steps should ever undo each other.
_MOST_RUNS = 8


class Phase(Enum):
    """In the order that they run. The value says what a phase has done to a connection."""

    PROTECT = "switched the backups of"
    REVERT = "reverted"
    RELEASE_STUCK = "gave up a route that a device would not take for"
    RESTORE_GUARANTEE = "restored the guarantee of"
    RESTORE = "restored"
    DRAIN = "moved off the drained links or thin lightpaths"
    REPROTECT = "renewed the protection of"


class Orders(NamedTuple):
    """What an operator has asked for by name. It is done even while restoration is frozen."""

    restore: Collection[str] = ()
    drain: bool = False


NO_ORDERS = Orders()


class Step(NamedTuple):
    """A short piece of recovery. Running it gives the reason if its connection is left short."""

    phase: Phase
    connection: str  # empty if it is about no single one
    run: Callable[[], Refusal | None]


def recover(ledger: Ledger, conditions: Conditions, router: GroomingRouter) -> None:
    """Run the sequence again and again, as the daemon does, as if every laser tuned at once.

    What one run lights may have room for a connection that it left short, and the users of a
    lightpath that has got its transponders back revert in the next.
    """
    for _ in range(_MOST_RUNS):
        mark, parked = ledger.mark(), set(ledger.stand_ins)
        short = [step for step in steps(ledger, conditions, router) if step.run()]
        unfinished = short or parked - ledger.stand_ins.keys()
        if not (unfinished and ledger.changes(mark)):
            return


def steps(
    ledger: Ledger, conditions: Conditions, router: GroomingRouter, orders: Orders = NO_ORDERS
) -> Iterator[Step]:
    """Run each step before asking for the next. Other changes may come between two of them."""
    restorer = Restorer(ledger, conditions, router)

    def each(
        phase: Phase, names: Iterable[str], action: Callable[[str], Refusal | None]
    ) -> Iterator[Step]:
        for name in names:
            if name in ledger.connections:
                yield Step(phase, name, partial(action, name))

    def restore_guarantee(name: str) -> Refusal | None:
        return restorer.restore(name, ledger.connections[name].spec.owed_mbps)

    def restore(name: str) -> Refusal | None:
        return restorer.restore(name, ledger.connections[name].spec.mbps)

    def revert_if_trusted(name: str) -> None:
        revert(ledger, conditions, name)

    def leave(name: str) -> None:
        drain.move_traffic(ledger, conditions, restorer, name)
        drain.move_backups(ledger, conditions, router, name)

    yield Step(Phase.PROTECT, "", partial(protect, ledger, conditions))
    for parked in sorted(ledger.stand_ins):
        if parked in ledger.stand_ins and not conditions.outage.breaks(ledger.lightpaths[parked]):
            yield Step(Phase.REVERT, "", partial(relight, ledger, parked))
    if not conditions.frozen:
        yield from each(Phase.REVERT, sorted(ledger.displaced), revert_if_trusted)
        for parked in sorted(ledger.stand_ins):
            if parked in ledger.stand_ins and is_due_back(ledger, conditions, parked):
                yield Step(
                    Phase.REVERT, "", partial(return_transponders, ledger, conditions, parked)
                )

    hit = _due_restoration(ledger, conditions, orders)
    leaving = drain.due_to_leave(ledger, conditions)
    if conditions.frozen:
        hit = [name for name in hit if name in orders.restore]
        leaving = leaving if orders.drain else []
    everyone = list(dict.fromkeys([*hit, *leaving]))
    if conditions.shunned:
        yield from each(Phase.RELEASE_STUCK, everyone, restorer.release_stuck_legs)
    yield from each(Phase.RESTORE_GUARANTEE, hit, restore_guarantee)
    yield from each(Phase.RESTORE, hit, restore)
    if any(ledger.connections[x].spec.channel for x in hit if x in ledger.connections):
        # A channel that has moved has freed its old spectrum, for those that came before it too.
        yield from each(Phase.RESTORE, hit, restore)
    yield from each(Phase.DRAIN, leaving, leave)
    yield from each(Phase.REPROTECT, everyone, restorer.reprotect)


def _due_restoration(ledger: Ledger, conditions: Conditions, orders: Orders) -> list[str]:
    connections, hit = ledger.connections, affected(ledger, conditions.outage)
    if conditions.shunned:  # a channel that was moved onto a failing device must move again
        unlit = {name for name, _ in conditions.unlit_legs} & connections.keys()
        hit += sorted(name for name in unlit.difference(hit) if connections[name].spec.channel)
    return [name for name in hit if connections[name].spec.restorable or name in orders.restore]
