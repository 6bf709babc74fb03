"""Create, resize, delete and find connections."""

import time
from collections.abc import Callable
from typing import NamedTuple

from msgspec.structs import replace

from controller.changes import resize as resizing
from controller.changes.advice import advised
from controller.daemon.changes import DEFAULT_OPTIONS, ChangeOptions, Outcome
from controller.daemon.errors import AlreadyExists, NotFound, WrongState
from controller.daemon.events import EventKind
from controller.daemon.writer import Transaction
from controller.model.errors import InvalidInput, Refusal
from controller.model.ledger import Ledger
from controller.model.service import Connection, ConnectionSpec, Scheme, State
from controller.model.survival import Outage
from controller.model.units import Mbps, to_gbps
from controller.model.validation import check_known, check_name, check_spec
from controller.usecases import reports
from controller.usecases.call import Call, given_or_new_id
from controller.usecases.reports import ConnectionReport

# The search for a hint runs on the writer, so it delays recovery by up to this much.
_ADVICE_SECONDS = 0.15


class Resize(NamedTuple):
    """What is `None` stays as it is."""

    mbps: Mbps | None = None
    ratio: float | None = None
    scheme: Scheme | None = None

    def of(self, spec: ConnectionSpec) -> ConnectionSpec:
        protection = spec.protection
        ratio = protection.ratio if self.ratio is None else self.ratio
        protection = replace(protection, ratio=ratio, scheme=self.scheme or protection.scheme)
        return replace(spec, mbps=self.mbps or spec.mbps, protection=protection)


class Filter(NamedTuple):
    """Every field that is set must match."""

    node: str = ""  # one of the two ends
    link: str = ""  # crossed by any leg
    state: State | None = None
    von: str = ""
    search: str = ""  # part of the id or of an end's name, in any letter case


async def create(
    call: Call, name: str, spec: ConnectionSpec, options: ChangeOptions = DEFAULT_OPTIONS
) -> Outcome[ConnectionReport]:
    """An empty name gets a new one. Repeating a request returns the connection that it made."""
    name = given_or_new_id(name, "conn")

    def job(transaction: Transaction) -> Connection:
        ledger, policy = transaction.ledger, call.engine.policy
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
            raise advised(ledger, policy, name, spec, refusal, _advice_deadline()) from None
        transaction.note(EventKind.CONNECTION_CREATED, name, _summary(spec))
        return connection

    return await change(call, name, job, options)


async def resize(
    call: Call, name: str, wanted: Resize, options: ChangeOptions = DEFAULT_OPTIONS
) -> Outcome[ConnectionReport]:
    def job(transaction: Transaction) -> Connection:
        ledger, policy = transaction.ledger, call.engine.policy
        old = _outside_any_von(ledger, name)
        check_spec(ledger.topology, spec := wanted.of(old.spec))
        try:
            connection = resizing.resize(ledger, policy, name, spec)
        except Refusal as refusal:
            raise advised(ledger, policy, name, spec, refusal, _advice_deadline()) from None
        if connection != old:
            transaction.note(EventKind.CONNECTION_UPDATED, name, _summary(spec))
        return connection

    return await change(call, name, job, options)


async def delete(call: Call, name: str) -> None:
    def job(transaction: Transaction) -> None:
        spec = _outside_any_von(transaction.ledger, name).spec
        transaction.ledger.remove(name)
        transaction.note(EventKind.CONNECTION_DELETED, name, _summary(spec))

    await call.engine.changes.make(job, call.actor)


async def get(call: Call, name: str) -> ConnectionReport:
    return await call.engine.writer.read(
        lambda transaction: reports.live(call.engine, find(transaction.ledger, name))
    )


async def page(
    call: Call, wanted: Filter, after: str, size: int
) -> tuple[list[ConnectionReport], bool]:
    """In order of id, and whether there are more."""
    engine, search = call.engine, wanted.search.casefold()

    def job(transaction: Transaction) -> tuple[list[ConnectionReport], bool]:
        ledger, topology = transaction.ledger, transaction.ledger.topology
        check_known("node", "node", filter(None, [wanted.node]), topology.nodes)
        check_known("link", "link", filter(None, [wanted.link]), topology.links)
        risk = topology.link_risk.get(wanted.link, 0)

        def report(name: str) -> ConnectionReport | None:
            each = ledger.connections[name]
            if (
                (wanted.node and wanted.node not in each.spec.ends)
                or (search and search not in f"{name} {' '.join(each.spec.ends)}".casefold())
                or (wanted.von and each.von != wanted.von)
                or (risk and not Outage(risk).broken(each, ledger.lightpaths))
                or (wanted.state and engine.status_cache.status(each).state is not wanted.state)
            ):
                return None
            return reports.live(engine, each)

        return reports.page(ledger.connections, after, size, report)

    return await engine.writer.read(job)


def find(ledger: Ledger, name: str) -> Connection:
    check_name("id", name)
    if name not in ledger.connections:
        raise NotFound("connection", name)
    return ledger.connections[name]


async def change(
    call: Call, name: str, job: Callable[[Transaction], Connection], options: ChangeOptions
) -> Outcome[ConnectionReport]:
    """Make a job's change to one connection, and report on that connection."""

    def reported(transaction: Transaction) -> ConnectionReport:
        return reports.on_paper(transaction.ledger, job(transaction))

    outcome = await call.engine.changes.make(reported, call.actor, options, connection=name)
    if options.dry_run:
        return outcome
    return outcome._replace(value=reports.with_live_status(call.engine, outcome.value))


def _advice_deadline() -> Callable[[], bool]:
    deadline = time.thread_time() + _ADVICE_SECONDS
    return lambda: time.thread_time() > deadline


def _outside_any_von(ledger: Ledger, name: str) -> Connection:
    connection = find(ledger, name)
    if connection.von:
        raise WrongState(f"{name!r} belongs to the VON {connection.von!r}; change that instead")
    return connection


def _summary(spec: ConnectionSpec) -> str:
    ends = f"{spec.source} to {spec.destination}"
    return f"{to_gbps(spec.mbps):g} Gb/s from {ends}, ratio {spec.protection.ratio:g}"
