"""The one task that owns the ledger.

Jobs are plain functions that run one after another. A group of them shares one journal write, and
stays in the ledger's undo log until that write is done. Only then do their callers, the devices
and the watchers hear of it. Reads are answered between groups, so they see only what is durable.
"""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from controller.daemon.errors import NotLeader
from controller.daemon.events import KEPT, EventKind, EventLog, new_event
from controller.daemon.meters import Meters
from controller.messages.networks import network_to_proto
from controller.model.change import Change
from controller.model.ledger import Ledger, Mark
from controller.model.network import Network
from controller.model.status import Status
from controller.store import records
from controller.store.journal import Journal, JournalError, LeadershipLost, Writes
from wavekeeper.v1.event_pb2 import Event
from wavekeeper.v1.journal_pb2 import OperatorState

_T = TypeVar("_T")
# The longest that work which can be cut into slices keeps the event loop.
SLICE_SECONDS = 0.02
# How long a group takes in jobs that are waiting. Its changes share each device's Set, which costs
# more than computing them.
_GROUP_SECONDS = 0.1
# The longest that ordinary jobs leave the processor to a recovery on its way to the devices.
_RECOVERY_SECONDS = 0.25


@dataclass
class Transaction:
    """What a job is given."""

    ledger: Ledger
    operator: OperatorState
    revision: int
    actor: str
    started: float
    events: list[Event] = field(default_factory=list)

    def note(
        self, kind: EventKind, subject: str, message: str, status: Status | None = None
    ) -> None:
        self.revision += 1
        self.events.append(new_event(self.revision, kind, subject, message, self.actor, status))

    def note_services(self, mark: Mark, message: str) -> None:
        """An event for each service that has been created, changed or deleted since `mark`."""
        ledger, before = self.ledger, self.ledger.replaced(mark)
        for kind, olds, live in (
            ("CONNECTION", before.connections, ledger.connections),
            ("VON", before.vons, ledger.vons),
        ):
            for name, old in olds.items():
                verb = "DELETED" if name not in live else "UPDATED" if old else "CREATED"
                self.note(EventKind[f"{kind}_{verb}"], name, message)

    def edit_operator(self) -> OperatorState:
        """The operator's settings, to be changed in place and stored with this transaction."""
        self.operator = deepcopy(self.operator)
        return self.operator

    def expired(self) -> bool:
        return time.monotonic() - self.started > SLICE_SECONDS


@dataclass
class Commit(Generic[_T]):
    """What a job did."""

    value: _T
    revision: int
    added_cost: float = 0.0
    change: Change = field(default_factory=Change)
    replaced: Change = field(default_factory=Change)
    operator_changed: bool = False
    # False only for a job that could do without the journal, and had to.
    durable: bool = True
    # Done when the devices have accepted the change, and when it has light. None if there was none.
    configured: asyncio.Future[None] | None = None
    lit: asyncio.Future[None] | None = None


@dataclass
class _Ticket:
    job: Callable[[Transaction], Any]
    actor: str
    dry_run: bool
    journal_optional: bool
    answer: asyncio.Future[Commit[Any]]
    queued: float


@dataclass
class _Group:
    """Jobs that share one journal write."""

    operator: OperatorState
    done: list[tuple[_Ticket, Commit[Any]]] = field(default_factory=list)
    writes: dict[str, bytes | None] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    recovering: bool = False

    @property
    def optional(self) -> list[_Ticket]:
        """The jobs that go ahead even if the write is refused."""
        return [ticket for ticket, _ in self.done if ticket.journal_optional]


class Writer:
    def __init__(
        self,
        ledger: Ledger,
        stored: records.Stored,
        journal: Journal,
        meters: Meters,
        on_commit: Callable[[Commit[Any]], None],
    ) -> None:
        self.ledger = ledger
        self.operator = stored.operator
        self.events = EventLog(stored.events)
        self._journal = journal
        self._meters = meters
        self._on_commit = on_commit
        self._urgent: deque[_Ticket] = deque()
        self._ordinary: deque[_Ticket] = deque()
        self._reads: deque[_Ticket] = deque()
        self._wake = asyncio.Event()
        self._devices_busy: asyncio.Future[Any] | None = None
        self._busy = asyncio.Lock()
        self._stopped = False
        # What the ledger and the devices have, and the journal has refused so far.
        self._unwritten: dict[str, bytes | None] = {}

    @property
    def waiting(self) -> int:
        return len(self._urgent) + len(self._ordinary) + len(self._reads)

    async def submit(
        self,
        job: Callable[[Transaction], _T],
        actor: str = "",
        *,
        urgent: bool = False,
        dry_run: bool = False,
        journal_optional: bool = False,
    ) -> Commit[_T]:
        """Run a job, and return when its change is durable. If it raises, nothing has changed.

        With `journal_optional` the change takes effect even if the journal refuses it. It is then
        stored with the next write that succeeds, without its events.
        """
        queue = self._urgent if urgent else self._ordinary
        return await self._enqueue(queue, job, actor, dry_run, journal_optional)

    async def read(self, job: Callable[[Transaction], _T]) -> _T:
        """Run a job that changes nothing, ahead of the changes that wait."""
        return (await self._enqueue(self._reads, job, "", dry_run=True)).value

    async def _enqueue(
        self,
        queue: deque[_Ticket],
        job: Callable[[Transaction], _T],
        actor: str,
        dry_run: bool,
        journal_optional: bool = False,
    ) -> Commit[_T]:
        if self._stopped:
            raise NotLeader
        answer: asyncio.Future[Commit[_T]] = asyncio.get_running_loop().create_future()
        queue.append(_Ticket(job, actor, dry_run, journal_optional, answer, time.monotonic()))
        self._wake.set()
        return await answer

    @asynccontextmanager
    async def paused(self, actor: str) -> AsyncIterator[Transaction]:
        """Hold all jobs back, for one that has to wait on the way. It calls `record_network`."""
        async with self._busy:
            if self._stopped:
                raise NotLeader
            yield Transaction(
                self.ledger, self.operator, self.events.revision, actor, time.monotonic()
            )

    async def record_network(self, network: Network, transaction: Transaction) -> None:
        writes = {records.NETWORK: network_to_proto(network).SerializeToString()}
        await self._record(writes, transaction.events, transaction.operator)

    async def _record(self, writes: Writes, events: list[Event], operator: OperatorState) -> None:
        everything = {**self._unwritten, **writes}
        if operator is not self.operator:
            everything[records.OPERATOR] = operator.SerializeToString()
        for event in events:
            everything[records.event_key(event.revision)] = event.SerializeToString()
            if event.revision > KEPT:
                everything[records.event_key(event.revision - KEPT)] = None
        if not everything:
            return
        with self._meters.stage_seconds.labels("journal").time():
            try:
                await self._journal.write(everything)
            except JournalError:
                self._meters.journal_errors.inc()
                raise
        self._meters.journal_writes.inc()
        self.operator, self._unwritten = operator, {}
        self.events.extend(events)

    async def run(self) -> None:
        """Raises `LeadershipLost` once the journal is someone else's."""
        try:
            while True:
                while not (self._group_is_due or self._reads):
                    self._wake.clear()
                    await self._wake.wait()
                async with self._busy:
                    if self._group_is_due:
                        await self._group()
                    await self._answer_reads()
        finally:
            self._stopped = True
            self.events.close()
            _fail([*self._urgent, *self._ordinary, *self._reads], NotLeader())

    @property
    def _group_is_due(self) -> bool:
        return bool(
            self._urgent
            or (self._ordinary and (not self._devices_busy or self._devices_busy.done()))
        )

    async def _answer_reads(self) -> None:
        deadline = time.monotonic() + SLICE_SECONDS
        while self._reads and time.monotonic() < deadline:
            ticket = self._reads.popleft()
            transaction = Transaction(
                self.ledger, self.operator, self.events.revision, "", time.monotonic()
            )
            if commit := self._perform(ticket, transaction):
                ticket.answer.set_result(commit)
            await asyncio.sleep(0)

    async def _group(self) -> None:
        group, durable = _Group(self.operator), True
        try:
            await self._fill(group)
            try:
                if (
                    group.writes
                    or group.events
                    or group.operator is not self.operator
                    or group.optional
                ):
                    await self._record(group.writes, group.events, group.operator)
            except JournalError as error:
                if isinstance(error, LeadershipLost) or len(group.optional) < len(group.done):
                    raise
                self._unwritten |= group.writes
                durable = False
        except BaseException as error:
            self.ledger.rollback()
            tickets = [ticket for ticket, _ in group.done]
            if not isinstance(error, JournalError) or isinstance(error, LeadershipLost):
                _fail(tickets, NotLeader())
                raise
            # Those that can do without the journal get another go, without the others.
            _fail([ticket for ticket in tickets if not ticket.journal_optional], error)
            self._urgent.extendleft(group.optional)
            return
        self.ledger.commit()
        for ticket, commit in group.done:
            commit.durable = durable
            if commit.change or commit.operator_changed:
                self._on_commit(commit)
            if not ticket.answer.done():
                ticket.answer.set_result(commit)
        if sets := [commit.configured for _, commit in group.done if commit.configured]:
            # While the devices are busy with this group, the next one fills up.
            longest = _RECOVERY_SECONDS if group.recovering else _GROUP_SECONDS
            self._devices_busy = asyncio.ensure_future(asyncio.wait(sets, timeout=longest))
            self._devices_busy.add_done_callback(lambda _: self._wake.set())

    async def _fill(self, group: _Group) -> None:
        deadline = time.monotonic() + _GROUP_SECONDS
        # Recovery ends a group, so that it never waits for a create to be computed.
        while self._urgent or (self._ordinary and not group.recovering):
            group.recovering = bool(self._urgent)
            ticket = (self._urgent or self._ordinary).popleft()
            revision = self.events.revision + len(group.events)
            transaction = Transaction(
                self.ledger, group.operator, revision, ticket.actor, time.monotonic()
            )
            if commit := self._perform(ticket, transaction):
                group.done.append((ticket, commit))
                if not ticket.dry_run:
                    commit.operator_changed = transaction.operator is not group.operator
                    group.writes |= records.writes_of(commit.change)
                    group.events += transaction.events
                    group.operator = transaction.operator
            await asyncio.sleep(0)
            if time.monotonic() > deadline:
                break

    def _perform(self, ticket: _Ticket, transaction: Transaction) -> Commit[Any] | None:
        if ticket.answer.done():
            return None
        ledger, stages, cost = self.ledger, self._meters.stage_seconds, self.ledger.cost
        try:
            with ledger.trial() if ticket.dry_run else ledger.atomic() as mark:
                commit = Commit(ticket.job(transaction), transaction.revision)
                ledger.sweep()
                commit.added_cost = round(ledger.cost - cost, 9)
                if not ticket.dry_run:
                    commit.change, commit.replaced = ledger.changes(mark), ledger.replaced(mark)
        except Exception as error:
            ticket.answer.set_exception(error)
            return None
        if ticket.actor:
            stages.labels("queue").observe(transaction.started - ticket.queued)
            stages.labels("compute").observe(time.monotonic() - transaction.started)
        return commit


def _fail(tickets: list[_Ticket], error: BaseException) -> None:
    for ticket in tickets:
        if not ticket.answer.done():
            ticket.answer.set_exception(error)
