"""The JSON API: the same handlers and rules as gRPC, closed to other sites."""

import json

import aiohttp

from tests.support.daemon import running_daemon
from tests.support.networks import network

RING = network("AX XB AY YB")
CREATE = {"id": "c", "spec": {"source": "A", "destination": "B", "gbps": 10}}


async def test_calls_errors_and_streams(tmp_path):
    async with (
        running_daemon(tmp_path, network=RING) as daemon,
        aiohttp.ClientSession(f"http://{daemon.http}") as session,
    ):
        reply = await (await session.post("/v1/CreateConnection", json=CREATE)).json()
        assert (reply["connection"]["state"], reply["added_cost"]) == ("STATE_ACTIVE", 4)
        for method, body, status, reason in [
            ("UpdateConnection", {"id": "c", "gbps": 9000}, 429, "NO_SPECTRUM"),
            ("GetConnection", {"id": "d"}, 404, "NOT_FOUND"),
            ("GetConnection", {"idd": "c"}, 400, "INVALID"),
            ("GetConnection", [1], 400, "INVALID"),
            ("WatchEvents", {"after_revision": 99}, 400, "EVENTS_GONE"),
            ("Nothing", {}, 404, "NOT_FOUND"),
        ]:
            response = await session.post(f"/v1/{method}", json=body)
            assert (response.status, (await response.json())["error"]["reason"]) == (status, reason)
        async with session.post("/v1/WatchEvents", json={"after_revision": 0}) as stream:
            assert json.loads(await stream.content.readline())["events"][0]["subject"] == "c"


async def test_another_site_cannot_drive_it(tmp_path):
    async with (
        running_daemon(tmp_path, network=RING) as daemon,
        aiohttp.ClientSession(f"http://{daemon.http}") as session,
    ):
        for headers, status in [
            ({"Content-Type": "text/plain"}, 400),
            ({"Origin": "http://other.example"}, 403),
            ({"Origin": "null"}, 403),
            ({"Origin": "http://other.example", "Host": "other.example"}, 403),
        ]:
            for path in ("/v1/CreateConnection", "/ui/cut"):
                assert (await session.post(path, json=CREATE, headers=headers)).status == status
        assert (await daemon.client.export()).revision == 0


async def test_a_reader_can_neither_change_nor_cut(tmp_path):
    (tokens := tmp_path / "tokens").write_text("guest read-only secret-two\n")
    async with (
        running_daemon(tmp_path, "--tokens", tokens, network=RING) as daemon,
        aiohttp.ClientSession(f"http://{daemon.http}") as session,
    ):
        assert (await session.post("/v1/GetStatus", json={})).status == 401
        session.headers["Authorization"] = "Bearer secret-two"
        assert (await session.post("/v1/GetStatus", json={})).status == 200
        assert (await session.post("/v1/CreateConnection", json=CREATE)).status == 403
        assert (await session.post("/ui/cut", json={"links": ["AX"]})).status == 403
