"""Handlers for connections."""

import time
from collections.abc import Callable
from typing import TypeVar

from msgspec.structs import replace

from controller.api.call import Call, find_connection, given_or_new_id, lightpaths_of, page
from controller.changes.advice import advised
from controller.changes.resize import resize
from controller.daemon.errors import AlreadyExists, WrongState
from controller.daemon.writer import Transaction
from controller.messages import services as messages
from controller.model.errors import InvalidInput, Refusal
from controller.model.ledger import Ledger
from controller.model.service import Connection, ConnectionSpec
from controller.model.status import planned
from controller.model.units import to_gbps
from controller.model.validation import check_known, check_spec
from wavekeeper.v1 import controller_pb2 as pb
from wavekeeper.v1 import event_pb2 as events
from wavekeeper.v1 import service_pb2

_ADVICE_SECONDS = 0.15

_Reply = TypeVar("_Reply", pb.CreateConnectionResponse, pb.UpdateConnectionResponse)


async def create(call: Call, request: pb.CreateConnectionRequest) -> pb.CreateConnectionResponse:
    name, spec = given_or_new_id(request.id, "conn"), messages.spec_from_proto(request.spec)
    policy = call.engine.policy

    def job(transaction: Transaction) -> Connection:
        ledger = transaction.ledger
        check_spec(ledger.topology, spec)
        if existing := ledger.connections.get(name):
            if existing.spec != spec or existing.von:
                raise AlreadyExists("connection", name)
            return existing
        for other in spec.constraints.diverse_from:
            if other not in ledger.connections:
                raise InvalidInput("constraints.diverse_from", f"unknown connection {other!r}")
        try:
            connection = policy.provision(ledger, name, spec)
        except Refusal as refusal:
            raise advised(ledger, policy, name, spec, refusal, _for_a_moment()) from None
        transaction.note(events.EVENT_KIND_CONNECTION_CREATED, name, _summary(spec))
        return connection

    return await _carry_out(call, name, job, pb.CreateConnectionResponse, request.validate_only)


async def update(call: Call, request: pb.UpdateConnectionRequest) -> pb.UpdateConnectionResponse:
    name, policy = request.id, call.engine.policy

    def job(transaction: Transaction) -> Connection:
        ledger = transaction.ledger
        old = _on_its_own(ledger, name)
        spec = _updated(old.spec, request)
        check_spec(ledger.topology, spec)
        try:
            connection = resize(ledger, policy, name, spec)
        except Refusal as refusal:
            raise advised(ledger, policy, name, spec, refusal, _for_a_moment()) from None
        if connection != old:
            transaction.note(events.EVENT_KIND_CONNECTION_UPDATED, name, _summary(spec))
        return connection

    return await _carry_out(call, name, job, pb.UpdateConnectionResponse, request.validate_only)


async def delete(call: Call, request: pb.DeleteConnectionRequest) -> pb.DeleteConnectionResponse:
    def job(transaction: Transaction) -> None:
        spec = _on_its_own(transaction.ledger, request.id).spec
        transaction.ledger.remove(request.id)
        transaction.note(events.EVENT_KIND_CONNECTION_DELETED, request.id, _summary(spec))

    async with call.engine.exclusive(f"connection/{request.id}"):
        await call.engine.change(job, call.actor)
    return pb.DeleteConnectionResponse()


async def get(call: Call, request: pb.GetConnectionRequest) -> pb.GetConnectionResponse:
    def job(transaction: Transaction) -> pb.GetConnectionResponse:
        connection = find_connection(transaction.ledger, request.id)
        lightpaths = lightpaths_of(transaction.ledger, [connection])
        return pb.GetConnectionResponse(connection=call.describe(connection), lightpaths=lightpaths)

    return await call.engine.writer.read(job)


async def list_(call: Call, request: pb.ListConnectionsRequest) -> pb.ListConnectionsResponse:
    state = request.state and messages.enum_from_proto("state", messages.STATES, request.state)

    search = request.search.casefold()

    def job(transaction: Transaction) -> pb.ListConnectionsResponse:
        ledger, topology = transaction.ledger, transaction.ledger.topology
        check_known("node", "node", filter(None, [request.node]), topology.nodes)
        check_known("link", "link", filter(None, [request.link]), topology.links)
        node, von, risk = request.node, request.von, topology.link_risk.get(request.link)

        def describe(name: str) -> service_pb2.Connection | None:
            each = ledger.connections[name]
            if (
                (node and node not in each.spec.ends)
                or (search and search not in f"{name} {' '.join(each.spec.ends)}".casefold())
                or (von and each.von != von)
                or (
                    risk
                    and not any(ledger.lightpaths[n].route.risks & risk for n in each.lightpaths)
                )
                or (state and call.engine.status_cache.status(each).state is not state)
            ):
                return None
            return call.describe(each)

        found, token = page(ledger.connections, request.page_token, request.page_size, describe)
        return pb.ListConnectionsResponse(connections=found, next_page_token=token)

    return await call.engine.writer.read(job)


async def _carry_out(
    call: Call,
    name: str,
    job: Callable[[Transaction], Connection],
    kind: type[_Reply],
    dry_run: bool,
) -> _Reply:
    def described(transaction: Transaction) -> _Reply:
        connection = job(transaction)
        status = planned(transaction.ledger, connection) if dry_run else None
        return kind(
            connection=messages.connection_to_proto(connection, status),
            lightpaths=lightpaths_of(transaction.ledger, [connection]),
        )

    async with call.engine.exclusive(f"connection/{name}"):
        commit = await call.engine.change(described, call.actor, dry_run=dry_run)
    commit.value.added_cost = commit.added_cost
    if not dry_run:
        call.refresh([commit.value.connection])
    return commit.value


def _for_a_moment() -> Callable[[], bool]:
    """Advice is a courtesy, and recovery waits while it is worked out."""
    deadline = time.thread_time() + _ADVICE_SECONDS
    return lambda: time.thread_time() > deadline


def _on_its_own(ledger: Ledger, name: str) -> Connection:
    connection = find_connection(ledger, name)
    if connection.von:
        raise WrongState(f"{name!r} belongs to the VON {connection.von!r}; change that instead")
    return connection


def _updated(spec: ConnectionSpec, request: pb.UpdateConnectionRequest) -> ConnectionSpec:
    protection = spec.protection
    if request.HasField("ratio"):
        protection = replace(protection, ratio=request.ratio)
    if request.HasField("scheme"):
        scheme = messages.enum_from_proto("scheme", messages.SCHEMES, request.scheme)
        protection = replace(protection, scheme=scheme)
    mbps = messages.bandwidth("gbps", request.gbps) if request.HasField("gbps") else spec.mbps
    return replace(spec, mbps=mbps, protection=protection)


def _summary(spec: ConnectionSpec) -> str:
    ends = f"{spec.source} to {spec.destination}"
    return f"{to_gbps(spec.mbps):g} Gb/s from {ends}, ratio {spec.protection.ratio:g}"
