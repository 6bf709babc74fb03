"""Handlers for virtual optical networks."""

from typing import TypeVar

from controller.api.call import Call, given_or_new_id, lightpaths_of, page
from controller.daemon.errors import AlreadyExists, NotFound
from controller.daemon.writer import Transaction
from controller.messages import services as messages
from controller.model.ledger import Ledger
from controller.model.service import State, Von, VonSpec
from controller.model.status import planned, worst_state
from controller.model.validation import check_name
from controller.planning.von_methods import place
from controller.von import Method, Query, VonJob, method_named
from wavekeeper.v1 import controller_pb2 as pb
from wavekeeper.v1 import event_pb2 as events
from wavekeeper.v1 import service_pb2

_Reply = TypeVar("_Reply", pb.CreateVonResponse, pb.UpdateVonResponse, pb.GetVonResponse)


async def create(call: Call, request: pb.CreateVonRequest) -> pb.CreateVonResponse:
    name, spec = given_or_new_id(request.id, "von"), messages.von_spec_from_proto(request.spec)
    mapping = _Mapping(call, name, spec, method_named(request.method), creating=True)
    reply = pb.CreateVonResponse()
    reply.added_cost = await mapping.run(reply, request.validate_only)
    return reply


async def update(call: Call, request: pb.UpdateVonRequest) -> pb.UpdateVonResponse:
    spec, reply = messages.von_spec_from_proto(request.spec), pb.UpdateVonResponse()
    mapping = _Mapping(call, request.id, spec, Method.DEFAULT, creating=False)
    reply.added_cost = await mapping.run(reply, request.validate_only)
    return reply


async def delete(call: Call, request: pb.DeleteVonRequest) -> pb.DeleteVonResponse:
    def job(transaction: Transaction) -> None:
        von = _find(transaction.ledger, request.id)
        transaction.ledger.remove_von(von.id)
        transaction.note(events.EVENT_KIND_VON_DELETED, von.id, _summary(von.spec))

    async with call.engine.exclusive(f"von/{request.id}"):
        await call.engine.change(job, call.actor)
    return pb.DeleteVonResponse()


async def get(call: Call, request: pb.GetVonRequest) -> pb.GetVonResponse:
    def job(transaction: Transaction) -> pb.GetVonResponse:
        reply = pb.GetVonResponse()
        _describe(reply, transaction.ledger, _find(transaction.ledger, request.id))
        _refresh(call, reply)
        return reply

    return await call.engine.writer.read(job)


async def list_(call: Call, request: pb.ListVonsRequest) -> pb.ListVonsResponse:
    def job(transaction: Transaction) -> pb.ListVonsResponse:
        ledger = transaction.ledger

        def describe(name: str) -> service_pb2.Von:
            connections = (ledger.connections[each] for each in ledger.vons[name].connections)
            state = worst_state(call.engine.status_cache.status(each).state for each in connections)
            return messages.von_to_proto(ledger.vons[name], state)

        found, token = page(ledger.vons, request.page_token, request.page_size, describe)
        return pb.ListVonsResponse(vons=found, next_page_token=token)

    return await call.engine.writer.read(job)


class _Mapping:
    """Takes turns between the writer, which carries links, and a worker, which chooses hosts."""

    def __init__(
        self, call: Call, name: str, spec: VonSpec, method: Method, creating: bool
    ) -> None:
        self._call = call
        self._name, self._spec, self._method = name, spec, method
        self._creating = creating
        self._job: VonJob | None = None
        self._ledger: Ledger | None = None

    async def run(self, reply: _Reply, dry_run: bool) -> float:
        """Fill in the reply, and return the added cost."""

        def job(transaction: Transaction) -> Von | Query | None:
            if isinstance(step := self._advance(transaction), Von):
                _describe(reply, transaction.ledger, step)
            return step

        engine = self._call.engine
        async with engine.exclusive(f"von/{self._name}"):
            while True:
                commit = await engine.change(job, self._call.actor, dry_run=dry_run)
                if isinstance(commit.value, Von):
                    break
                if commit.value and self._job:
                    self._job.accept(await engine.mapper.run(place, commit.value))
        if not dry_run:
            _refresh(self._call, reply)
        return commit.added_cost

    def _advance(self, transaction: Transaction) -> Von | Query | None:
        ledger, name = transaction.ledger, self._name
        existing = ledger.vons.get(name) if self._creating else _find(ledger, name)
        if existing and existing.spec == self._spec:
            return existing
        if existing and self._creating:
            raise AlreadyExists("VON", name)
        if self._job is None or self._ledger is not ledger:  # the network may have grown
            self._job = VonJob(ledger, self._call.engine.policy, name, self._spec, self._method)
            self._ledger = ledger
        step = self._job.advance(transaction.expired)
        if isinstance(step, Von):
            kind = events.EVENT_KIND_VON_UPDATED if existing else events.EVENT_KIND_VON_CREATED
            transaction.note(kind, name, _summary(self._spec))
        return step


def _find(ledger: Ledger, name: str) -> Von:
    check_name("id", name)
    if name not in ledger.vons:
        raise NotFound("VON", name)
    return ledger.vons[name]


def _describe(reply: _Reply, ledger: Ledger, von: Von) -> None:
    connections = [ledger.connections[name] for name in von.connections]
    reply.von.CopyFrom(messages.von_to_proto(von, State.PLANNED))
    reply.connections.extend(
        messages.connection_to_proto(c, planned(ledger, c)) for c in connections
    )
    reply.lightpaths.extend(lightpaths_of(ledger, connections))


def _refresh(call: Call, reply: _Reply) -> None:
    call.refresh(reply.connections)
    states = (
        messages.enum_from_proto("state", messages.STATES, c.state) for c in reply.connections
    )
    reply.von.state = messages.STATES[worst_state(states)]


def _summary(spec: VonSpec) -> str:
    return f"{len(spec.nodes)} nodes and {len(spec.links)} links"
