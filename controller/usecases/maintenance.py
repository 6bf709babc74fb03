"""An operator's controls over recovery: freeze, force, revert, keep and drain."""

from collections.abc import Collection
from contextlib import suppress

from controller.daemon.changes import DEFAULT_OPTIONS, ChangeOptions, Outcome
from controller.daemon.engine import Engine
from controller.daemon.errors import WrongState
from controller.daemon.events import EventKind
from controller.daemon.writer import Transaction
from controller.model.service import Connection
from controller.model.validation import check_known
from controller.recovery import keep as keeping
from controller.recovery.drain import is_stranded, on_drained_links
from controller.recovery.reversion import revert_now
from controller.recovery.sequence import Orders
from controller.southbound.fleet import DeviceError
from controller.usecases import connections
from controller.usecases.call import Call
from controller.usecases.reports import ConnectionReport

# Each try routes round the devices that failed the one before.
_TRIES = 3


async def freeze(call: Call, frozen: bool) -> None:
    def job(transaction: Transaction) -> None:
        transaction.edit_operator().restoration_frozen = frozen
        transaction.note(EventKind.OPERATION, "", f"restoration {'frozen' if frozen else 'thawed'}")

    await call.engine.changes.make(job, call.actor)


async def force(call: Call, name: str) -> ConnectionReport:
    """Restore one connection, even while frozen. The report has the cause if it is still short."""

    def job(transaction: Transaction) -> None:
        connections.find(transaction.ledger, name)
        transaction.note(EventKind.OPERATION, name, "restoration forced")

    await call.engine.changes.make(job, call.actor)
    await _carry_out(call.engine, Orders(restore=[name]), [name])
    return await connections.get(call, name)


async def revert(
    call: Call, name: str, options: ChangeOptions = DEFAULT_OPTIONS
) -> Outcome[ConnectionReport]:
    def job(transaction: Transaction) -> Connection:
        ledger = transaction.ledger
        connections.find(ledger, name)
        if name in ledger.displaced and not revert_now(ledger, ledger.conditions, name):
            raise WrongState(f"{name!r} cannot revert while its working route is down or drained")
        transaction.note(EventKind.OPERATION, name, "reverted")
        return ledger.connections[name]

    return await connections.change(call, name, job, options)


async def keep(
    call: Call, name: str, options: ChangeOptions = DEFAULT_OPTIONS
) -> Outcome[ConnectionReport]:
    engine = call.engine

    def job(transaction: Transaction) -> Connection:
        ledger = transaction.ledger
        connections.find(ledger, name)
        if name not in ledger.displaced:
            raise WrongState(f"{name!r} is on its working route already")
        conditions, router = engine.observer.conditions(), engine.recovery.router
        kept = keeping.keep(ledger, conditions, router, engine.policy, name)
        transaction.note(EventKind.OPERATION, name, "moved for good")
        return kept

    return await connections.change(call, name, job, options)


async def drain(call: Call, link: str) -> list[str]:
    """Move traffic off a link. Returns those whom cutting the drained links would hurt."""
    engine = call.engine
    await _mark_drained(call, link, True)
    leaving = await engine.writer.read(lambda t: on_drained_links(t.ledger, t.ledger.conditions))
    await _carry_out(engine, Orders(drain=True), leaving)

    def stranded(transaction: Transaction) -> list[str]:
        ledger, fleet, conditions = transaction.ledger, engine.fleet, transaction.ledger.conditions
        after_cut = conditions.after_maintenance_cut
        # The ledger knows what is still to be lit, and the fleet which old legs are still in use.
        return [
            name
            for name in dict.fromkeys(
                [*on_drained_links(ledger, conditions), *sorted(fleet.bridged)]
            )
            if is_stranded(ledger, conditions, name)
            or fleet.delivered_mbps(name, after_cut) < fleet.delivered_mbps(name)
        ]

    return await engine.writer.read(stranded)


async def undrain(call: Call, link: str) -> None:
    await _mark_drained(call, link, False)
    await call.engine.recovery.carry_out(Orders())


async def _mark_drained(call: Call, link: str, drained: bool) -> None:
    def job(transaction: Transaction) -> None:
        check_known("link", "link", [link], transaction.ledger.topology.links)
        links = transaction.edit_operator().drained_links
        links[:] = [*(name for name in links if name != link), *[link] * drained]
        transaction.note(EventKind.OPERATION, link, "drained" if drained else "back in service")

    await call.engine.changes.make(job, call.actor)


async def _carry_out(engine: Engine, orders: Orders, names: Collection[str]) -> None:
    """Have recovery do an order, and wait until the connections that it is about have light."""
    for _ in range(_TRIES):
        await engine.recovery.carry_out(orders)
        with suppress(DeviceError):
            await engine.changes.wait_for(engine.fleet.wait_lit(names))
            return
