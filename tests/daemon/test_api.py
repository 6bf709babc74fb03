"""The northbound API, as an orchestrator meets it."""

import asyncio
import math

import grpc
import pytest
from google.rpc import status_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from controller.api import gate
from controller.api.grpc_server import SERVICE
from controller.model.errors import Reason
from controller.model.network import Link
from tests.support.daemon import failure, running_daemon, scrape
from tests.support.networks import network
from tests.support.plant import eventually
from wavekeeper.v1 import controller_pb2, event_pb2, service_pb2

NETWORK = network("AX XB AY:150 YB AZ:200 ZB BS")


@pytest.fixture
async def daemon(tmp_path):
    async with running_daemon(tmp_path, network=NETWORK) as running:
        yield running


def test_every_rpc_has_a_handler_and_every_reason_a_code():
    assert {*gate.READS, *gate.CHANGES} == set(SERVICE.methods_by_name)
    assert {f"REASON_{reason.name}" for reason in Reason} < set(event_pb2.Reason.keys())


async def test_a_create_can_be_rehearsed_and_repeated(daemon):
    client = daemon.client
    spec = {"source": "A", "destination": "B", "gbps": 40, "protection": {"ratio": 1}}
    dry = await client.CreateConnection(id="c", spec=spec, validate_only=True)
    assert (dry.connection.state, dry.added_cost) == (service_pb2.STATE_PLANNED, 8)
    assert ((await client.export()).revision, await daemon.plant.entries()) == (0, {})

    first, again = await asyncio.gather(*(client.CreateConnection(id="c", spec=spec) for _ in "12"))
    assert first.connection == again.connection
    assert (first.lightpaths, first.added_cost + again.added_cost) == (dry.lightpaths, 8)
    other = client.CreateConnection(id="c", spec=spec | {"gbps": 41})
    assert (await failure(other))[0] == "ALREADY_EXISTS"
    assert (await client.CreateConnection(spec=spec)).connection.id.startswith("conn-")
    assert (await failure(client.DeleteConnection(id="nobody")))[0] == "NOT_FOUND"


async def test_bad_requests_name_their_field_and_change_nothing(daemon):
    client = daemon.client
    for call, field in [
        (client.create("c", "AB", math.nan), "gbps"),
        (client.create("c", "AB", 1, 2), "protection.ratio"),
        (client.create("c", "AA", 1), "destination"),
        (client.create("c", ("é" * 100_000, "B"), 1), "source"),
        (client.create("line\nbreak", "AB", 1), "id"),
        (
            client.create("c", "AB", 1, constraints={"diverse_from": ["c"]}),
            "constraints.diverse_from",
        ),
        (client.ListConnections(link="nowhere"), "link"),
        (client.ListEvents(page_token="x"), "page_token"),
        (client.WhatIf(), "failure"),
        (client.ControlRestoration(), "action"),
    ]:
        code, info, _ = await failure(call)
        assert (code, info.metadata["field"]) == ("INVALID_ARGUMENT", field)
    garbage = daemon.channel.unary_unary(f"/{SERVICE.full_name}/CreateConnection")(b"\xff\xff")
    assert (await failure(garbage))[0] == "INVALID_ARGUMENT"
    assert (await client.export()).revision == 0


async def test_a_refusal_is_typed_and_says_what_would_help(daemon):
    with pytest.raises(grpc.aio.AioRpcError) as caught:
        await daemon.client.create("c", "AS", 10, 0.5)
    assert caught.value.code() is grpc.StatusCode.RESOURCE_EXHAUSTED
    status = status_pb2.Status.FromString(
        caught.value.trailing_metadata()["grpc-status-details-bin"]
    )
    refusal = event_pb2.Refusal()
    assert status.details[1].Unpack(refusal)
    assert refusal.reason == event_pb2.REASON_NO_DISJOINT_ROUTE
    assert refusal.message.endswith(
        "link BS; the highest ratio that this pair of nodes can have is 0"
    )
    counted = "wavekeeper_requests_total", "no_disjoint_route", "CreateConnection", "refused"
    assert scrape(daemon)[counted] == 1


async def test_an_update_that_is_refused_keeps_the_old_service(daemon):
    client = daemon.client
    await client.create("c", "AB", 40)
    grown = (await client.UpdateConnection(id="c", gbps=150, ratio=0.5)).connection
    assert (grown.delivered_gbps, grown.guaranteed_gbps) == (150, 75)
    assert (await failure(client.UpdateConnection(id="c", gbps=9000)))[0] == "RESOURCE_EXHAUSTED"
    assert (await client.GetConnection(id="c")).connection == grown
    assert await daemon.plant.delivered() == {"c": 150_000}


async def test_lists_are_paged_and_filtered(daemon):
    client = daemon.client
    for index in range(7):
        await client.create(f"c{index}", "BS" if index % 2 else "AX", 1)

    async def pages(**filters):
        found, token = [], ""
        while token or not found:
            reply = await client.ListConnections(page_size=2, page_token=token, **filters)
            found.append("".join(each.id[1] for each in reply.connections))
            token = reply.next_page_token
        return found

    assert await pages() == ["01", "23", "45", "6"]
    assert await pages(node="S") == ["13", "5"]
    assert await pages(link="AX") == ["02", "46"]
    assert await pages(state="STATE_DOWN") == [""]


async def test_events_resume_from_a_revision_even_after_a_restart(tmp_path):
    async with running_daemon(tmp_path, network=NETWORK) as daemon:
        stream = daemon.client.WatchEvents()
        assert (await stream.read()).revision == 0
        await daemon.client.create("c", "AB", 1)
        seen = await stream.read()
        assert seen.events[0].kind == event_pb2.EVENT_KIND_CONNECTION_CREATED
        await daemon.client.DeleteConnection(id="c")
    async with running_daemon(tmp_path) as daemon:
        (missed,) = (await daemon.client.WatchEvents(after_revision=seen.revision).read()).events
        assert (missed.kind, missed.subject) == (event_pb2.EVENT_KIND_CONNECTION_DELETED, "c")
        code, info, _ = await failure(daemon.client.WatchEvents(after_revision=99).read())
        assert (code, info.metadata["revision"]) == ("OUT_OF_RANGE", "2")


async def test_a_large_state_goes_in_and_out_in_parts(tmp_path):
    """Long ids make 9,000 small connections outgrow gRPC's limit of 4 MiB."""
    a, b, lightpath = ("a" * 128, "b" * 128, "p" * 128)
    wide = network([Link("ab", a, b, 1)])
    segment = {"nodes": [a, b], "links": ["ab"]}
    parts = [
        service_pb2.Snapshot(lightpaths=[{"id": lightpath, "mode": "100G", "segments": [segment]}])
    ]
    leg = {"role": "ROLE_WORKING", "gbps": 0.01, "lightpaths": [lightpath]}
    spec = {"source": a, "destination": b, "gbps": 0.01}
    for start in range(0, 9000, 1000):
        ids = (f"{index:0128}" for index in range(start, start + 1000))
        parts.append(
            service_pb2.Snapshot(connections=[{"id": n, "spec": spec, "legs": [leg]} for n in ids])
        )
    async with running_daemon(tmp_path, network=wide) as daemon:
        requests = (controller_pb2.ApplySnapshotRequest(part=part) for part in parts)
        assert (await daemon.client.stub.ApplySnapshot(requests, timeout=120)).added_cost == 4
        snapshot = await daemon.client.export()
        assert (len(snapshot.connections), snapshot.ByteSize() > 4 << 20) == (9000, True)
        assert (await daemon.client.ListConnections(page_size=9000)).next_page_token


async def test_a_cancelled_upload_applies_nothing(daemon):
    await daemon.client.create("c", "AB", 1)
    for _ in range(20):
        call = daemon.client.stub.ApplySnapshot()
        await call.write(controller_pb2.ApplySnapshotRequest(prune=True))
        await daemon.client.GetStatus()
        call.cancel()
    await daemon.client.settle()
    assert await daemon.client.state("c") == ("ACTIVE", 1)


async def test_a_caller_that_gives_up_leaves_a_whole_service(daemon):
    await daemon.plant.SetDelays(configure_ms=500)
    call = asyncio.ensure_future(daemon.client.create("c", "AB", 10, 1))
    await eventually(lambda: _has(daemon.client, "c"))
    call.cancel()
    await eventually(lambda: daemon.client.state("c"), ("ACTIVE", 10))
    assert await daemon.plant.delivered() == {"c": 10_000}


async def _has(client, name):
    return any(each.id == name for each in (await client.ListConnections()).connections)


async def test_overload_is_told_apart_from_a_full_network(daemon):
    await daemon.plant.SetDelays(configure_ms=2000)
    # The first waits for the devices, which is no load. Its repeats queue up behind it.
    calls = [daemon.client.create("c", "AB", 0.1) for _ in range(gate.MAX_CALLS + 200)]
    results = await asyncio.gather(*calls, return_exceptions=True)
    errors = [each for each in results if isinstance(each, Exception)]
    assert {(error.code().name, "under way" in error.details()) for error in errors} == {
        ("UNAVAILABLE", True)
    }
    assert await daemon.plant.delivered() == {"c": 100}


async def test_changes_that_wait_for_light_are_no_overload(daemon):
    await daemon.plant.SetDelays(tuning_ms=50_000)
    waiting = []
    while len(waiting) <= gate.MAX_CALLS:
        names = [f"c{len(waiting) + index}" for index in range(50)]
        waiting += [asyncio.ensure_future(daemon.client.create(x, "AB", 0.1)) for x in names]
        await eventually(lambda: _count(daemon.client), len(waiting))
    assert not any(call.done() for call in waiting)
    for call in waiting:
        call.cancel()


async def _count(client):
    return len((await client.ListConnections(page_size=1000)).connections)


async def test_health_and_reflection(daemon):
    health = await health_pb2_grpc.HealthStub(daemon.channel).Check(health_pb2.HealthCheckRequest())
    assert health.status == health.SERVING
    question = reflection_pb2.ServerReflectionRequest(list_services="")
    call = reflection_pb2_grpc.ServerReflectionStub(daemon.channel).ServerReflectionInfo([question])
    assert SERVICE.full_name in [s.name for s in (await call.read()).list_services_response.service]


async def test_a_plan_may_double_back_from_a_regenerator_on_other_slots(daemon):
    def plan(slot):
        there = {"nodes": ["X", "B", "S"], "links": ["XB", "BS"]}
        back = {"nodes": ["S", "B", "Y"], "links": ["BS", "YB"], "first_slot": slot}
        spec = {"source": "X", "destination": "Y", "gbps": 10}
        leg = {"role": "ROLE_WORKING", "gbps": 10, "lightpaths": ["p"]}
        return {
            "lightpaths": [{"id": "p", "mode": "100G", "segments": [there, back]}],
            "connections": [{"id": "c", "spec": spec, "legs": [leg]}],
        }

    assert "runs in a loop" in (await failure(daemon.client.ApplySnapshot(part=plan(0))))[2]
    assert list((await daemon.client.ApplySnapshot(part=plan(1))).added) == ["c"]
    assert await daemon.plant.delivered() == {"c": 10_000}
    assert not (await daemon.client.ApplySnapshot(part=plan(1))).changed


async def test_a_plan_for_an_older_revision_is_stale(daemon):
    old = await daemon.client.export()
    await daemon.client.create("newer", "AB", 1)
    call = daemon.client.ApplySnapshot(part=old, prune=True, expected_revision=old.revision)
    code, info, _ = await failure(call)
    assert (code, info.reason) == ("ABORTED", "STALE")
    assert await daemon.client.state("newer") == ("ACTIVE", 1)
