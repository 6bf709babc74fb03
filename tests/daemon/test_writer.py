"""Whose turn it is, on a real journal."""

import asyncio

import pytest

from controller.daemon.errors import Overloaded
from controller.daemon.events import EventLog
from controller.daemon.fairness import MAX_WAITING
from controller.daemon.meters import Meters
from controller.daemon.writer import Writer
from controller.model.ledger import Ledger
from controller.model.pauses import pause_point
from controller.policies.default import DefaultPolicy
from controller.store.locations import open_journal
from tests.support.networks import network, spec
from tests.support.plant import eventually
from wavekeeper.v1.journal_pb2 import OperatorState


@pytest.fixture
async def writer(tmp_path):
    journal, committed = await open_journal(str(tmp_path)), []
    await journal.lead("", lambda: None)
    writer = Writer(
        Ledger(network("AB")),
        "default",
        OperatorState(),
        EventLog([]),
        journal,
        Meters(),
        committed.append,
    )
    writer.committed = committed
    running = asyncio.create_task(writer.run())
    yield writer
    running.cancel()
    await asyncio.wait([running])
    await journal.close()


def create(name):
    return lambda transaction: DefaultPolicy().provision(transaction.ledger, name, spec("AB", 1)).id


async def test_recovery_goes_before_the_changes_that_wait(writer):
    jobs = [
        writer.submit(create(name), urgent=name == "recovery") for name in ("a", "b", "recovery")
    ]
    await asyncio.gather(*jobs)
    assert [commit.value for commit in writer.committed] == ["recovery", "a", "b"]


async def test_a_read_is_answered_during_a_recovery_and_sees_only_what_is_durable(writer):
    def look(transaction):
        return list(transaction.ledger.connections), [commit.value for commit in writer.committed]

    reading, steps = asyncio.ensure_future(writer.read(look)), 0
    while not reading.done() and steps < 50:
        steps += 1
        await writer.submit(create(f"step{steps}"), urgent=True)
    seen, durable = await reading
    assert seen == durable == ["step1"]


class LongJob:
    """Creates a connection, and then computes until it is told to finish."""

    def __init__(self, name):
        self.name, self.ledgers, self.may_finish = name, [], False

    def __call__(self, transaction):
        self.ledgers.append(transaction.ledger)
        create(self.name)(transaction)
        while not self.may_finish:
            pause_point()
        return sorted(transaction.ledger.connections)

    async def started(self, times):
        await eventually(lambda: len(self.ledgers), times)


def names(transaction):
    return sorted(transaction.ledger.connections)


async def test_a_long_change_gives_way_to_recovery_and_is_made_after_it(writer):
    long = LongJob("long")
    change = asyncio.ensure_future(writer.submit(long, "alice"))
    await long.started(1)
    writer.begin_emergency()
    assert (await writer.submit(names, urgent=True)).value == []
    await writer.submit(create("restored"), urgent=True)
    assert len(long.ledgers) == 1
    long.may_finish = True
    writer.end_emergency()
    assert (await change).value == ["long", "restored"]


async def test_a_flapping_link_cannot_keep_a_change_from_being_made(writer):
    long = LongJob("long")
    change = asyncio.ensure_future(writer.submit(long, "alice"))
    for times in (1, 2, 3):
        await long.started(times)
        writer.begin_emergency()
        await writer.submit(names, urgent=True)
        writer.end_emergency()
    await long.started(4)
    writer.begin_emergency()
    asyncio.get_running_loop().call_later(0.1, setattr, long, "may_finish", True)
    assert (await change).value == ["long"]
    assert len(long.ledgers) == 4


async def test_a_long_dry_run_moves_to_a_copy_while_changes_and_reads_go_on(writer):
    await writer.submit(create("before"))
    for others in (["before"], ["before", "meanwhile1"]):  # the second time, the copy catches up
        long = LongJob("tried")
        dry_run = asyncio.ensure_future(writer.dry_run(long, "reader"))
        await long.started(2)
        await writer.submit(create(new := f"meanwhile{len(others)}"), "alice")
        assert await writer.read(names) == [*others, new]
        long.may_finish = True
        assert (await dry_run).value == [*others, "tried"]
        assert [each is writer.ledger for each in long.ledgers] == [True, False]


async def test_a_dry_run_on_the_copy_stands_still_during_a_recovery(writer):
    long = LongJob("tried")
    dry_run = asyncio.ensure_future(writer.dry_run(long, "reader"))
    await long.started(2)
    writer.begin_emergency()
    long.may_finish = True
    for step in range(3):
        await writer.submit(create(f"restored{step}"), urgent=True)
    assert not dry_run.done()
    writer.end_emergency()
    assert (await dry_run).value == ["tried"]


async def test_one_callers_long_dry_runs_neither_crowd_out_nor_precede_anothers(writer):
    jobs = [LongJob(f"c{number}") for number in range(MAX_WAITING + 1)]
    flood = [asyncio.ensure_future(writer.dry_run(job, "greedy")) for job in jobs]
    with pytest.raises(Overloaded, match="of your long requests"):
        await flood.pop()
    modest = LongJob("modest")
    asked = asyncio.ensure_future(writer.dry_run(modest, "modest"))
    await modest.started(1)
    await writer.read(names)
    jobs[0].may_finish = True
    await modest.started(2)
    assert [len(job.ledgers) for job in jobs[:3]] == [2, 1, 1]
    for job in (modest, *jobs):
        job.may_finish = True
    await asyncio.gather(asked, *flood)


async def test_callers_take_turns(writer):
    asked = [("alice", "a1"), ("alice", "a2"), ("alice", "a3"), ("bob", "b1"), ("bob", "b2")]
    await asyncio.gather(*(writer.submit(create(name), actor) for actor, name in asked))
    assert [commit.value for commit in writer.committed] == ["a1", "b1", "a2", "b2", "a3"]


async def test_after_a_long_turn_a_caller_rests_while_another_asks_one_thing_after_another(writer):
    await writer.submit(names, "bob")
    long = LongJob("long")
    greedy = [asyncio.ensure_future(writer.submit(x, "alice")) for x in (long, create("next"))]
    asyncio.get_running_loop().call_later(1, setattr, long, "may_finish", True)
    await greedy[0]
    for _ in range(3):
        assert (await writer.submit(names, "bob")).value == ["long"]
    assert (await greedy[1]).value == "next"


async def test_at_rest_nobody_sees_what_a_paused_job_is_trying(writer):
    long = LongJob("tried")

    def refused(transaction):
        long(transaction)
        raise LookupError

    change = asyncio.ensure_future(writer.submit(refused, "alice"))
    await long.started(1)
    assert list(writer.ledger.connections) == ["tried"]
    asyncio.get_running_loop().call_soon(setattr, long, "may_finish", True)
    await writer.at_rest()
    assert not writer.ledger.connections
    with pytest.raises(LookupError):
        await change
