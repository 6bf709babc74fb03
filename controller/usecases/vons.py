"""Create, change, delete and find virtual optical networks."""

from controller.daemon.changes import DEFAULT_OPTIONS, ChangeOptions, Outcome
from controller.daemon.errors import AlreadyExists, NotFound
from controller.daemon.events import EventKind
from controller.daemon.writer import Transaction
from controller.model.ledger import Ledger
from controller.model.service import Von, VonSpec
from controller.model.validation import check_name
from controller.planning.von_methods import place
from controller.usecases import reports
from controller.usecases.call import Call, given_or_new_id
from controller.usecases.reports import VonReport
from controller.von import Method, Query, VonJob


async def create(
    call: Call,
    name: str,
    spec: VonSpec,
    method: Method = Method.DEFAULT,
    options: ChangeOptions = DEFAULT_OPTIONS,
) -> Outcome[VonReport]:
    """An empty name gets a new one. Repeating a request returns the VON that it made."""
    return await _Mapping(call, given_or_new_id(name, "von"), spec, method, creating=True).run(
        options
    )


async def update(
    call: Call, name: str, spec: VonSpec, options: ChangeOptions = DEFAULT_OPTIONS
) -> Outcome[VonReport]:
    return await _Mapping(call, name, spec, Method.DEFAULT, creating=False).run(options)


async def delete(call: Call, name: str) -> None:
    def job(transaction: Transaction) -> None:
        von = _find(transaction.ledger, name)
        transaction.ledger.remove_von(name)
        transaction.note(EventKind.VON_DELETED, name, _summary(von.spec))

    await call.engine.changes.make(job, call.actor)


async def get(call: Call, name: str) -> VonReport:
    return await call.engine.writer.read(
        lambda transaction: reports.live_von(call.engine, _find(transaction.ledger, name))
    )


async def page(call: Call, after: str, size: int) -> tuple[list[VonReport], bool]:
    """In order of id, and whether there are more."""

    def job(transaction: Transaction) -> tuple[list[VonReport], bool]:
        vons = transaction.ledger.vons
        return reports.page(vons, after, size, lambda x: reports.live_von(call.engine, vons[x]))

    return await call.engine.writer.read(job)


class _Mapping:
    """Alternates between the writer, which carries links, and a worker, which chooses hosts."""

    def __init__(
        self, call: Call, name: str, spec: VonSpec, method: Method, creating: bool
    ) -> None:
        self._call = call
        self._name, self._spec, self._method = name, spec, method
        self._creating = creating
        self._job: VonJob | None = None
        self._ledger: Ledger | None = None

    async def run(self, options: ChangeOptions) -> Outcome[VonReport]:
        engine, name = self._call.engine, self._name
        async with engine.von_lock(name):
            while True:
                outcome = await engine.changes.make(
                    self._advance, self._call.actor, options, von=name
                )
                if isinstance(report := outcome.value, VonReport):
                    break
                if report and self._job:
                    self._job.accept(await engine.mapper.run(place, report))
        if not options.dry_run:
            live = [reports.with_live_status(engine, each) for each in report.connections]
            report = report._replace(connections=live)
        return Outcome(report, outcome.added_cost, outcome.interrupted)

    def _advance(self, transaction: Transaction) -> VonReport | Query | None:
        """The VON; or a question for the worker; or None, if this slice of time has run out."""
        ledger, name = transaction.ledger, self._name
        existing = ledger.vons.get(name) if self._creating else _find(ledger, name)
        if existing and existing.spec == self._spec:
            return _on_paper(ledger, existing)
        if existing and self._creating:
            raise AlreadyExists("VON", name)
        if self._job is None or self._ledger is not ledger:  # the network may have grown
            self._job = VonJob(ledger, self._call.engine.policy, name, self._spec, self._method)
            self._ledger = ledger
        step = self._job.advance(transaction.expired)
        if not isinstance(step, Von):
            return step
        kind = EventKind.VON_UPDATED if existing else EventKind.VON_CREATED
        transaction.note(kind, name, _summary(self._spec))
        return _on_paper(ledger, step)


def _on_paper(ledger: Ledger, von: Von) -> VonReport:
    return VonReport(
        von, [reports.on_paper(ledger, ledger.connections[x]) for x in von.connections]
    )


def _find(ledger: Ledger, name: str) -> Von:
    check_name("id", name)
    if name not in ledger.vons:
        raise NotFound("VON", name)
    return ledger.vons[name]


def _summary(spec: VonSpec) -> str:
    return f"{len(spec.nodes)} nodes and {len(spec.links)} links"
