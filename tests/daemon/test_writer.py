"""Whose turn it is, on a real journal."""

import asyncio

import pytest

from controller.daemon.meters import Meters
from controller.daemon.writer import Writer
from controller.model.ledger import Ledger
from controller.policies.default import DefaultPolicy
from controller.store.locations import open_journal
from controller.store.records import Stored
from tests.support.networks import network, spec


@pytest.fixture
async def writer(tmp_path):
    journal, committed = await open_journal(str(tmp_path)), []
    await journal.lead("", lambda: None)
    writer = Writer(Ledger(network("AB")), Stored(), journal, Meters(), committed.append)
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
