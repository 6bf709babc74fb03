"""Handlers that tell the whole state and its history."""

import asyncio
from collections.abc import AsyncIterator, Iterator
from itertools import islice

from google.protobuf.message import Message

from controller.api.call import MAX_PAGE, PAGE_BYTES, Call, page_size
from controller.daemon.writer import Transaction
from controller.messages import services as messages
from controller.messages.networks import network_to_proto
from controller.model.errors import InvalidInput
from controller.model.status import worst_state
from controller.model.units import to_gbps
from wavekeeper.v1 import controller_pb2, event_pb2
from wavekeeper.v1 import operations_pb2 as pb
from wavekeeper.v1.service_pb2 import Snapshot, State

# Small, so that making one part does not hold up the event loop.
_ITEMS_PER_PART = 400
_STATUS_WAIT_SECONDS = 0.05


async def export(
    call: Call, request: controller_pb2.ExportSnapshotRequest
) -> AsyncIterator[controller_pb2.ExportSnapshotResponse]:
    def job(transaction: Transaction) -> Iterator[Snapshot]:
        # The values are immutable, so shallow copies are one consistent state.
        ledger = transaction.ledger
        statuses = {
            name: call.engine.status_cache.status(c) for name, c in ledger.connections.items()
        }
        lightpaths, vons = list(ledger.lightpaths.values()), list(ledger.vons.values())
        connections = list(ledger.connections.values())
        down = ledger.topology.links_hit(ledger.outage.risks)

        def items() -> Iterator[tuple[str, Message]]:
            for lightpath in lightpaths:
                yield "lightpaths", messages.lightpath_to_proto(lightpath)
            for each in connections:
                yield "connections", messages.connection_to_proto(each, statuses[each.id])
            for von in vons:
                state = worst_state(statuses[name].state for name in von.connections)
                yield "vons", messages.von_to_proto(von, state)

        network = network_to_proto(ledger.network)
        return _parts(
            Snapshot(network=network, down_links=down, revision=transaction.revision), items()
        )

    for part in await call.engine.writer.read(job):
        yield controller_pb2.ExportSnapshotResponse(part=part)
        await asyncio.sleep(0)


def _parts(head: Snapshot, items: Iterator[tuple[str, Message]]) -> Iterator[Snapshot]:
    overflow = []
    while head.ByteSize() > PAGE_BYTES and head.network.links:
        overflow.append(Snapshot(network={"links": head.network.links[-MAX_PAGE:]}))  # type: ignore[arg-type]
        del head.network.links[-MAX_PAGE:]
    yield head
    yield from reversed(overflow)
    part, size, count = Snapshot(), 0, 0
    for field, message in items:
        getattr(part, field).append(message)
        size, count = size + message.ByteSize(), count + 1
        if size > PAGE_BYTES or count == _ITEMS_PER_PART:
            yield part
            part, size, count = Snapshot(), 0, 0
    if count:
        yield part


async def watch(
    call: Call, request: event_pb2.WatchEventsRequest
) -> AsyncIterator[event_pb2.WatchEventsResponse]:
    log, revision = call.engine.writer.events, request.after_revision
    if not request.HasField("after_revision"):
        revision = log.revision
        yield event_pb2.WatchEventsResponse(revision=revision)
    while True:
        events = await log.after(revision, MAX_PAGE)
        revision = events[-1].revision
        yield event_pb2.WatchEventsResponse(events=events, revision=revision)


async def list_events(
    call: Call, request: event_pb2.ListEventsRequest
) -> event_pb2.ListEventsResponse:
    log, token, size = call.engine.writer.events, request.page_token, page_size(request.page_size)
    if token and not (token.isdecimal() and len(token) <= 20):
        raise InvalidInput("page_token", "must come from the page before")
    older = log.backwards_from(int(token) if token else log.revision)
    found = list(islice((e for e in older if e.actor or not request.changes_only), size + 1))
    token = str(found[size].revision) if len(found) > size else ""
    return event_pb2.ListEventsResponse(events=found[:size], next_page_token=token)


async def status(call: Call, request: pb.GetStatusRequest) -> pb.GetStatusResponse:
    engine, status_cache = call.engine, call.engine.status_cache

    def job(transaction: Transaction) -> pb.GetStatusResponse:
        ledger = transaction.ledger
        states = {
            State.Name(messages.STATES[state]): n for state, n in status_cache.states.items() if n
        }
        return pb.GetStatusResponse(
            network=ledger.network.name,
            policy=engine.settings.policy,
            revision=transaction.revision,
            connections=states,
            vons=len(ledger.vons),
            lightpaths=len(ledger.lightpaths),
            cost=ledger.cost,
            watts=ledger.equipment.watts,
            requested_gbps=to_gbps(ledger.requested_mbps),
            delivered_gbps=to_gbps(status_cache.delivered_mbps),
            guaranteed_gbps=to_gbps(status_cache.guaranteed_mbps),
            down_links=ledger.topology.links_hit(ledger.outage.risks),
            drained_links=transaction.operator.drained_links,
            restoration_frozen=transaction.operator.restoration_frozen,
            device_problems={
                n: h.problem[:300] for n, h in engine.fleet.health().items() if h.problem
            },
            settled=engine.settled,
        )

    await status_cache.catch_up(_STATUS_WAIT_SECONDS)
    return await engine.writer.read(job)


async def network(call: Call, request: pb.GetNetworkRequest) -> pb.GetNetworkResponse:
    return pb.GetNetworkResponse(network=network_to_proto(call.engine.writer.ledger.network))
