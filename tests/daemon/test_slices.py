"""Long functions that share the event loop."""

import asyncio
import json
import pickle
import time
from pathlib import Path

import pytest
from google.protobuf import json_format

from controller.api.json_messages import from_json, to_fields
from controller.daemon.workers import Worker
from controller.formats.network_files import load_network
from controller.messages.snapshots import snapshot_of
from controller.model.errors import InvalidInput
from controller.model.ledger import Ledger
from controller.model.pauses import on_pause_point, pause_point
from controller.model.validation import check_name
from controller.policies.default import DefaultPolicy
from controller.slices import Interrupted, in_foreground, in_slices
from controller.southbound.tasks import Tasks
from tests.support.networks import spec
from tests.support.plant import eventually
from wavekeeper.v1.controller_pb2 import ApplySnapshotRequest


def spin(until):
    while not until():
        pause_point()


async def test_several_functions_and_the_loop_all_make_progress():
    seen = []

    def work(name):
        seen.append(name)
        spin(lambda: len(seen) == 3)
        return name.upper()

    asyncio.get_running_loop().call_later(0.02, seen.append, "loop")
    assert await asyncio.gather(in_slices(work, "a"), in_slices(work, "b")) == ["A", "B"]


async def test_a_thread_gets_the_interpreter_many_times_while_a_function_is_busy():
    turns, here = [], Path()

    def thread():
        for _ in range(600):
            here.stat()  # each call lets go of the interpreter
            turns.append(None)

    def busy():
        deadline = time.thread_time() + 20  # only so that a failure ends
        spin(lambda: len(turns) == 600 or time.thread_time() > deadline)
        return len(turns)

    assert (await asyncio.gather(in_slices(busy), asyncio.to_thread(thread)))[0] == 600


async def test_an_abandoned_function_may_pause_again_while_it_cleans_up():
    cleaned = []

    def work():
        try:
            spin(lambda: False)
        finally:
            asyncio.get_running_loop().call_later(0.02, cleaned.append, "loop")
            spin(lambda: cleaned)
            cleaned.append("work")

    with pytest.raises(Interrupted):
        await in_foreground(work, abandon=lambda: True)
    assert cleaned == ["loop", "work"]


async def test_cancelling_unwinds_the_function():
    steps = []

    def work():
        try:
            steps.append("started")
            spin(lambda: False)
        finally:
            steps.append("unwound")

    task = asyncio.ensure_future(in_slices(work))
    await eventually(lambda: steps, ["started"])
    task.cancel()
    await asyncio.wait([task])
    assert (task.cancelled(), steps) == (True, ["started", "unwound"])


async def test_the_fleets_tasks_stand_still_while_they_are_held():
    tasks, go, steps = Tasks(), asyncio.Event(), []

    async def work():
        steps.append("started")
        try:
            async with asyncio.timeout(0.01):
                await go.wait()
        except TimeoutError:
            steps.append("timed out")

    done = tasks.start(work())
    await asyncio.sleep(0)
    with tasks.pacer.held():
        await asyncio.wait([done], timeout=0.05)
        assert steps == ["started"]
    await done
    assert steps == ["started", "timed out"]


async def test_a_worker_gives_back_large_results_and_errors():
    worker, large = Worker(), [str(number) for number in range(100_000)]
    try:
        assert await worker.run("alice", pickle.loads, pickle.dumps(large)) == large
        with pytest.raises(InvalidInput, match="id"):
            await worker.run("alice", check_name, "id", "")
    finally:
        worker.close()


def test_a_large_message_has_the_json_that_protobuf_gives_it_and_pauses_on_the_way():
    ledger, policy = Ledger(load_network("nsfnet")), DefaultPolicy()
    nodes = list(ledger.topology.nodes)
    for number in range(400):
        policy.provision(ledger, f"c{number}", spec((nodes[number % 13], nodes[13]), 1, 0.5))
    message = ApplySnapshotRequest(part=snapshot_of(ledger), prune=True)
    message.part.connections[0].spec.labels["a"] = "b"
    expected = json_format.MessageToDict(
        message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
    )
    pauses = []
    token = on_pause_point.set(lambda: pauses.append(None))
    try:
        assert to_fields(message) == expected
        assert len(pauses) > 400
        assert from_json(json.dumps(expected).encode(), ApplySnapshotRequest) == message
    finally:
        on_pause_point.reset(token)


@pytest.mark.parametrize(
    "text",
    [b"[]", b'{"prune": NaN}', b"\xff", b'{"nothing": 1}', b'{"part": 3}', b"[" * 100_000],
    ids=lambda text: repr(text[:20]),
)
def test_what_is_not_the_message_in_json_is_a_value_error(text):
    with pytest.raises(ValueError, match=r"\w"):
        from_json(text, ApplySnapshotRequest)
