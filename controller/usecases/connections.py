"""Create, change, delete and find connections."""

import time
from collections.abc import Callable, Container
from typing import NamedTuple

from msgspec.structs import replace

from controller.access.tokens import Denied
from controller.changes.advice import advised
from controller.changes.amend import amend
from controller.changes.resize import resize
from controller.daemon.changes import DEFAULT_OPTIONS, ChangeOptions, Outcome
from controller.daemon.clock import now_ms, schedule_text
from controller.daemon.errors import AlreadyExists, NotFound, WrongState
from controller.daemon.events import EventKind
from controller.daemon.jobs import Transaction
from controller.model.errors import InvalidInput, Refusal
from controller.model.ledger import Ledger
from controller.model.service import (
    Channel,
    Connection,
    ConnectionSpec,
    Labels,
    Schedule,
    Scheme,
    State,
)
from controller.model.survival import Outage
from controller.model.units import Mbps, to_gbps
from controller.model.validation import check_known, check_name, check_spec
from controller.usecases import bookings, labels, quota, reports
from controller.usecases.call import Call, scoped
from controller.usecases.reports import ConnectionReport

# The search for a hint runs on the writer, so it delays other requests by up to this much.
_ADVICE_SECONDS = 0.15


class Update(NamedTuple):
    """What is `None` stays as it is, and so do the labels that are not named."""

    mbps: Mbps | None = None
    ratio: float | None = None
    scheme: Scheme | None = None
    labels: Labels = ()
    schedule: Schedule | None = None
    remove_labels: tuple[str, ...] = ()
    channel: Channel | None = None
    # Takes the place of the whole spec, and of all the above.
    whole: ConnectionSpec | None = None

    @property
    def only_amends(self) -> bool:
        """Whether it is about labels or the schedule alone, and so must move no leg."""
        amends = bool(self.labels or self.remove_labels or self.schedule is not None)
        resizes = (self.mbps, self.ratio, self.scheme, self.channel)
        return amends and all(each is None for each in resizes)

    def of(self, spec: ConnectionSpec) -> ConnectionSpec:
        if self.whole:
            timed = bookings.rescheduled(spec, self.whole.schedule, now_ms())
            return replace(self.whole, schedule=timed.schedule, booked=timed.booked)
        if self.mbps and spec.channel:
            raise InvalidInput("gbps", "a spectrum channel has a width instead")
        if self.channel and not spec.channel:
            raise InvalidInput("channel", "only a spectrum channel has a width; give a bandwidth")
        if self.schedule is not None:
            spec = bookings.rescheduled(spec, self.schedule, now_ms())
        protection = spec.protection
        ratio = protection.ratio if self.ratio is None else self.ratio
        return replace(
            spec,
            mbps=self.mbps or spec.mbps,
            channel=self.channel or spec.channel,
            protection=replace(protection, ratio=ratio, scheme=self.scheme or protection.scheme),
            labels=labels.edited(spec.labels, self.labels, self.remove_labels),
        )


class Filter(NamedTuple):
    """Every field that is set must match."""

    node: str = ""  # one of the two ends
    link: str = ""  # crossed by any leg
    state: State | None = None
    von: str = ""
    search: str = ""  # part of the id or of an end's name, in any letter case
    labels: Labels = ()


@scoped
async def create(
    call: Call,
    name: str,
    spec: ConnectionSpec,
    options: ChangeOptions = DEFAULT_OPTIONS,
    *,
    repeatable: bool = True,
) -> Outcome[ConnectionReport]:
    """An empty name gets a new one. Repeating a request returns the connection that it made, or is
    refused if it is not `repeatable`.
    """
    name, asked = call.given_or_new_id(name, "conn"), call.stored_spec(spec)

    def job(transaction: Transaction) -> Connection:
        ledger, policy = transaction.ledger, transaction.policy
        check_spec(ledger.topology, asked)
        if name in ledger.connections and not repeatable:
            raise AlreadyExists("connection", name, whatever_spec=True)
        if existing := made_before(ledger, name, asked):
            return existing
        check_diverse_from(asked, ledger.connections)
        spec = bookings.accepted(asked, now_ms())
        quota.check(call, ledger, {name: spec})
        try:
            connection = policy.provision(ledger, name, spec)
        except Refusal as refusal:
            raise advised(ledger, policy, name, spec, refusal, _advice_deadline()) from None
        transaction.note(EventKind.CONNECTION_CREATED, name, summary(spec))
        return connection

    return await change(call, name, job, options)


@scoped
async def update(
    call: Call, name: str, wanted: Update, options: ChangeOptions = DEFAULT_OPTIONS
) -> Outcome[ConnectionReport]:
    name = call.stored_id(name)
    wanted = wanted._replace(whole=wanted.whole and call.stored_spec(wanted.whole))

    def job(transaction: Transaction) -> Connection:
        ledger, policy = transaction.ledger, transaction.policy
        old = outside_any_von(ledger, name)
        check_spec(ledger.topology, spec := wanted.of(old.spec))
        if wanted.whole:
            if name in spec.constraints.diverse_from:
                raise InvalidInput("constraints.diverse_from", "names the connection itself")
            check_diverse_from(spec, ledger.connections)
        quota.check(call, ledger, {name: spec})
        connection = amend(ledger, name, spec)
        if not wanted.only_amends:
            try:
                connection = resize(ledger, policy, name, spec)
            except Refusal as refusal:
                raise advised(ledger, policy, name, spec, refusal, _advice_deadline()) from None
        if connection != old:
            transaction.note(EventKind.CONNECTION_UPDATED, name, summary(spec))
        return connection

    return await change(call, name, job, options)


@scoped
async def delete(call: Call, name: str) -> None:
    name = call.stored_id(name)

    def job(transaction: Transaction) -> None:
        spec = outside_any_von(transaction.ledger, name).spec
        transaction.ledger.remove(name)
        transaction.note(EventKind.CONNECTION_DELETED, name, summary(spec))

    await call.engine.changes.make(job, call.actor)


@scoped
async def get(call: Call, name: str) -> ConnectionReport:
    name = call.stored_id(name)
    return await call.engine.writer.read(
        lambda transaction: call.shown(reports.live(call.engine, find(transaction.ledger, name)))
    )


@scoped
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
            ends = each.spec.ends
            if (
                (wanted.node and wanted.node not in ends)
                or (search and search not in " ".join((call.shown_id(name), *ends)).casefold())
                or (wanted.von and each.von != call.prefix + wanted.von)
                or (wanted.labels and not labels.has_all(each.spec.labels, wanted.labels))
                or (risk and not Outage(risk).broken(each, ledger.lightpaths))
                or (
                    wanted.state
                    and engine.status_cache.last_counted(each).state is not wanted.state
                )
            ):
                return None
            return call.shown(reports.live(engine, each))

        return reports.page(call.visible(ledger.connections), call.prefix + after, size, report)

    return await engine.writer.read(job)


# Parts of use cases. They take stored ids.


async def change(
    call: Call, name: str, job: Callable[[Transaction], Connection], options: ChangeOptions
) -> Outcome[ConnectionReport]:
    """Make a job's change to one connection, and report on that connection."""

    if options.show_configuration and call.tenant:
        raise Denied("only an operator may see the devices' configuration")
    if options.show_configuration and not options.dry_run:
        raise InvalidInput("show_configuration", "goes only with validate_only")

    def reported(transaction: Transaction) -> ConnectionReport:
        ledger, mark = transaction.ledger, transaction.ledger.mark()
        report = reports.on_paper(ledger, job(transaction))
        if not options.show_configuration:
            return report
        ledger.sweep()
        return report._replace(
            configuration=call.engine.fleet.preview(ledger, ledger.replaced(mark))
        )

    outcome = await call.engine.changes.make(reported, call.actor, options, connection=name)
    report = outcome.value
    if not options.dry_run:
        await call.engine.writer.at_rest()
        report = reports.with_live_status(call.engine, report)
    return Outcome(call.shown(report), outcome.added_cost, call.shown_ids(outcome.interrupted))


def find(ledger: Ledger, name: str) -> Connection:
    check_name("id", name)
    if name not in ledger.connections:
        raise NotFound("connection", name)
    return ledger.connections[name]


def outside_any_von(ledger: Ledger, name: str) -> Connection:
    connection = find(ledger, name)
    if connection.von:
        raise WrongState(f"{name!r} belongs to the VON {connection.von!r}; change that instead")
    return connection


def made_before(ledger: Ledger, name: str, asked: ConnectionSpec) -> Connection | None:
    """The connection that the same request has made. Another one of that id is an error."""
    existing = ledger.connections.get(name)
    if existing and (replace(existing.spec, booked=False) != asked or existing.von):
        raise AlreadyExists("connection", name)
    return existing


def check_diverse_from(spec: ConnectionSpec, known: Container[str]) -> None:
    for other in spec.constraints.diverse_from:
        if other not in known:
            raise InvalidInput("constraints.diverse_from", f"unknown connection {other!r}")


def summary(spec: ConnectionSpec) -> str:
    ends = f"{spec.source} to {spec.destination}"
    words = f"{to_gbps(spec.mbps):g} Gb/s from {ends}, ratio {spec.protection.ratio:g}"
    if spec.channel:
        words = f"a {spec.channel.width_mhz / 1000:g} GHz channel from {ends}"
    return ", ".join(filter(None, (words, schedule_text(spec.schedule))))


def _advice_deadline() -> Callable[[], bool]:
    deadline = time.thread_time() + _ADVICE_SECONDS
    return lambda: time.thread_time() > deadline
