"""Handlers for an operator's controls: restoration, drains and growth."""

import re
from copy import deepcopy

from controller.api.call import MAX_LISTED, Call, find_connection
from controller.changes.resize import reroute
from controller.daemon.errors import WrongState
from controller.daemon.recovery import as_failed
from controller.daemon.startup import drained_risks, ledger_on
from controller.daemon.writer import Transaction
from controller.messages.networks import network_from_proto, network_to_proto
from controller.messages.snapshots import snapshot_of
from controller.model.errors import InvalidInput
from controller.model.survival import Outage
from controller.model.validation import check_known
from controller.recovery import restoration
from controller.store import records
from controller.von import policy_for
from wavekeeper.v1 import operations_pb2 as pb
from wavekeeper.v1.event_pb2 import EVENT_KIND_OPERATION
from wavekeeper.v1.network_pb2 import Network


async def control(
    call: Call, request: pb.ControlRestorationRequest
) -> pb.ControlRestorationResponse:
    engine, action, name = call.engine, request.action, request.connection
    if action in (pb.RESTORATION_ACTION_FREEZE, pb.RESTORATION_ACTION_THAW):
        if name:
            raise InvalidInput("connection", "freezing and thawing apply to the whole network")
        await _freeze(call, action == pb.RESTORATION_ACTION_FREEZE)
        return pb.ControlRestorationResponse()
    jobs = {
        pb.RESTORATION_ACTION_FORCE: _force,
        pb.RESTORATION_ACTION_REVERT: _revert,
        pb.RESTORATION_ACTION_KEEP: _keep,
    }
    if action not in jobs:
        raise InvalidInput("action", "must be freeze, thaw, force, revert or keep")

    def job(transaction: Transaction) -> None:
        find_connection(transaction.ledger, name)
        with as_failed(transaction.ledger, transaction.ledger.drained):
            transaction.note(EVENT_KIND_OPERATION, name, jobs[action](call, transaction, name))

    async with engine.exclusive(f"connection/{name}"):
        await engine.change(job, call.actor)
        if action == pb.RESTORATION_ACTION_FORCE:
            await engine.recovery.force(name)
            await engine.recovery.lit()
    return pb.ControlRestorationResponse()


async def _freeze(call: Call, frozen: bool) -> None:
    def job(transaction: Transaction) -> None:
        transaction.operator = deepcopy(transaction.operator)
        transaction.operator.restoration_frozen = frozen
        transaction.note(
            EVENT_KIND_OPERATION, "", f"restoration {'frozen' if frozen else 'thawed'}"
        )

    await call.engine.change(job, call.actor)
    call.engine.recovery.wake()


def _force(call: Call, transaction: Transaction, name: str) -> str:
    return "restoration forced"


def _revert(call: Call, transaction: Transaction, name: str) -> str:
    ledger = transaction.ledger
    if restoration.is_displaced(ledger.connections[name]) and not restoration.revert(ledger, name):
        raise WrongState(f"{name!r} cannot revert while one of its own routes is down or drained")
    return "reverted"


def _keep(call: Call, transaction: Transaction, name: str) -> str:
    ledger, connection = transaction.ledger, transaction.ledger.connections[name]
    if not restoration.is_displaced(connection):
        raise WrongState(f"{name!r} is on its working route already")
    if not restoration.keep(ledger, name):
        reroute(ledger, policy_for(ledger, call.engine.policy, connection), name)
    return "moved for good"


async def drain(call: Call, request: pb.DrainLinkRequest) -> pb.DrainLinkResponse:
    engine, link = call.engine, request.link

    def mark(transaction: Transaction) -> None:
        check_known("link", "link", [link], transaction.ledger.topology.links)
        others = [name for name in transaction.operator.drained_links if name != link]
        transaction.operator = deepcopy(transaction.operator)
        transaction.operator.drained_links[:] = others if request.undrain else [*others, link]
        transaction.note(
            EVENT_KIND_OPERATION, link, "back in service" if request.undrain else "drained"
        )

    def stranded(transaction: Transaction) -> list[str]:
        ledger, fleet, risk = (
            transaction.ledger,
            engine.fleet,
            transaction.ledger.topology.link_risk[link],
        )
        cut = ledger.outage._replace(risks=ledger.outage.risks | risk)
        names = restoration.affected(ledger, Outage(risk))
        return [n for n in names if fleet.delivered_mbps(n, cut) < fleet.delivered_mbps(n)]

    await engine.change(mark, call.actor)
    engine.writer.ledger.drained = drained_risks(engine.writer.ledger, engine.writer.operator)
    await engine.recovery.recover(forced=not request.undrain)
    await engine.recovery.lit()
    left = [] if request.undrain else await engine.writer.read(stranded)
    return pb.DrainLinkResponse(stranded=left[:MAX_LISTED])


async def grow(call: Call, request: pb.GrowNetworkRequest) -> pb.GrowNetworkResponse:
    engine, writer = call.engine, call.engine.writer
    if not request.nodes and not request.links:
        raise InvalidInput("links", "give at least one node or link")
    async with writer.paused(call.actor) as transaction:
        message = network_to_proto(transaction.ledger.network)
        # What is already there, unchanged, is passed over, so that a retry is safe.
        nodes = [node for node in request.nodes if node not in message.nodes]
        links = [link for link in request.links if link not in message.links]
        message.nodes.extend(nodes)
        message.links.extend(links)
        try:
            network = network_from_proto(message)
        except InvalidInput as error:
            raise InvalidInput(
                _as_requested(error.field, message, request), error.problem
            ) from None
        # New risks renumber the old ones, so every route is read again.
        ledger = ledger_on(network, snapshot_of(transaction.ledger), transaction.operator)
        operator = deepcopy(transaction.operator)
        operator.added_nodes.extend(node.id for node in nodes)
        operator.added_links.extend(link.id for link in links)
        transaction.note(
            EVENT_KIND_OPERATION, "", f"added {len(nodes)} nodes and {len(links)} links"
        )
        await writer.record(
            {records.NETWORK: message.SerializeToString()}, transaction.events, operator
        )
        if engine.plant.child:
            await engine.plant.child.extend(network)
        await engine.adopt(ledger)
    return pb.GrowNetworkResponse()


def _as_requested(field: str, grown: Network, request: pb.GrowNetworkRequest) -> str:
    """Number `links[104].km` of the grown network by its place in the request."""
    if match := re.fullmatch(r"(nodes|links)\[(\d+)\](.*)", field):
        kind, index, rest = match.groups()
        culprit, asked = getattr(grown, kind)[int(index)], list(getattr(request, kind))
        if culprit in asked:
            return f"{kind}[{asked.index(culprit)}]{rest}"
    return field
