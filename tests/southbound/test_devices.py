"""The simulated devices, spoken to with pygnmi's client and with bare gNMI."""

import asyncio
import json
import re
import zlib
from importlib import resources

import grpc
import pytest
from msgspec.structs import replace
from pygnmi.client import gNMIclient
from pygnmi.create_gnmi_path import gnmi_path_generator as path
from pygnmi.spec.v080 import gnmi_pb2 as gnmi
from pygnmi.spec.v080.gnmi_pb2_grpc import gNMIStub

from controller.model.ledger import Ledger
from controller.model.service import Connection, ConnectionSpec, Leg, Lightpath, Role, Segment
from controller.southbound import openconfig
from controller.southbound.entries import (
    CrossConnect,
    LogicalChannel,
    MediaChannel,
    OpticalChannel,
    Regenerator,
    key_of,
)
from controller.southbound.layout import cross_connects, optical_entries
from southbound_sim import schema
from southbound_sim.yang import Branch, local
from tests.support.plant import eventually, running_rig
from tests.support.shapes import FAST, SLOW, connect, light, mesh

Code = grpc.StatusCode
START = 191_325_000
CHANNELS = "/wavelength-router/media-channels/channel"


def to_tree(entries):
    """As the controller would write them to a device that had a third mode."""
    numbers = {"100G": 1, "200G": 2, "odd": 3}
    return openconfig.document(
        (openconfig.LISTS[type(entry)], openconfig.to_json(entry, index_of(entry), numbers))
        for entry in entries
    )


def index_of(entry):
    return zlib.crc32(repr(key_of(entry)[1]).encode())


def numbered(index, channel):
    """A media channel's JSON, under an index of the writer's choice."""
    (router,) = to_tree([channel]).values()
    (item,) = router["media-channels"]["channel"]
    item["index"] = item["config"]["index"] = index
    del item["config"]["name"]
    return item


class Console:
    """Writes to devices as someone other than the controller."""

    def __init__(self, stub, plant):
        self.stub, self.plant = stub, plant

    async def set(self, node="A", *, update=(), replace=(), delete=(), **more):
        def updates(pairs):
            return [
                {"path": path(where), "val": {"json_ietf_val": json.dumps(value).encode()}}
                for where, value in pairs
            ]

        request = gnmi.SetRequest(
            prefix={"target": node},
            update=updates(update),
            replace=updates(replace),
            delete=[path(where) for where in delete],
            **more,
        )
        return await self.stub.Set(request)

    async def get(self, where, node="A", kind="CONFIG"):
        request = gnmi.GetRequest(prefix={"target": node}, path=[path(where)], type=kind)
        reply = await self.stub.Get(request)
        return [json.loads(update.val.json_val) for update in reply.notification[0].update]

    async def add(self, *entries, node="A"):
        await self.set(node, update=[("/", to_tree(entries))])

    async def build(self, name, nodes, slot, mode):
        """A lightpath with one service on it, whatever the ledger would have said."""
        ledger = Ledger(mesh())
        route = ledger.topology.follow(nodes, [link_of(nodes, at) for at in range(len(nodes) - 1)])
        lightpath = Lightpath(name, mode, route, (Segment(route, slot),))
        legs = (Leg(Role.WORKING, 10_000, (name,)),)
        connection = Connection(name, ConnectionSpec(nodes[0], nodes[-1], 10_000), legs)
        placed = [*optical_entries(mesh(), lightpath)]
        placed += cross_connects(connection, {name: lightpath})[0]
        for node in nodes:
            await self.add(*(entry for at, entry in placed if at == node), node=node)

    def subscribe(self, where, mode="STREAM", **wish):
        subscription = {
            "prefix": {"target": "A"},
            "mode": mode,
            "subscription": [{"path": path(where), **wish}],
        }
        return gnmi.SubscribeRequest(subscribe=subscription)


def link_of(nodes, at):
    return next(link.id for link in mesh().links if {link.a, link.b} == set(nodes[at : at + 2]))


@pytest.fixture
async def console():
    async with running_rig(mesh(transponders=2, regenerators=0)) as rig:
        await rig.fleet.close()
        async with grpc.aio.insecure_channel(rig.plant.address) as channel:
            yield Console(gNMIStub(channel), rig.plant)


def band(first, slots=4, source="degree/AB", dest="degree/AD"):
    return MediaChannel(START + first * 12_500, START + (first + slots) * 12_500, source, dest)


def laser(name, mode="100G"):
    return OpticalChannel(name, START + 25_000, mode, f"add-drop/{name}")


def client(name, gbps, line="t", two_way=True, side="east"):
    lines = ("", line) if side == "east" else (line, "")
    return CrossConnect(name, name, name, *lines, "", two_way, False, 0, gbps * 1000, gbps * 1000)


async def refusal(call):
    with pytest.raises(grpc.aio.AioRpcError) as caught:
        await call
    return caught.value.code(), caught.value.details()


async def test_pygnmi_reads_a_device():
    def read(address):
        with gNMIclient(target=tuple(address.split(":")), insecure=True) as device:
            wanted = ["/openconfig-wavelength-router:wavelength-router/media-channels"]
            return (
                device.capabilities(),
                device.get(path=wanted, target="B", encoding="json_ietf"),
                device.get(path=["/system/alarms/alarm/state/resource"], target="B"),
            )

    async with running_rig(mesh()) as rig:
        connect(rig.ledger, "c", "AC", 10, (light(rig.ledger, "ABC", slot=140),))
        await rig.commit()
        await rig.plant.CutLinks(links=["BE"])
        capabilities, channels, alarms = await asyncio.to_thread(read, rig.plant.address)
    assert "openconfig-terminal-device" in [m["name"] for m in capabilities["supported_models"]]
    value = channels["notification"][0]["update"][0]["val"]
    assert {
        (c["source"]["config"]["port-name"], c["state"]["lower-frequency"])
        for c in value["openconfig-wavelength-router:channel"]
    } == {("degree/AB", "193075000"), ("degree/BC", "193075000")}
    assert [update["val"] for update in alarms["notification"][0]["update"]] == ["degree/BE"]


async def test_a_device_refuses_what_hardware_could_not_do_and_keeps_none_of_it(console):
    frame = LogicalChannel("t", 100_000)
    await console.add(band(0), laser("t"), frame, client("held", 60))
    before = await console.get("/")
    for entries, code, words in [
        ([band(3, source="degree/FA")], Code.FAILED_PRECONDITION, "overlaps"),
        ([band(3, dest="degree/FA")], Code.FAILED_PRECONDITION, "overlaps"),
        ([band(158)], Code.INVALID_ARGUMENT, "not a band"),
        ([band(8, slots=0)], Code.INVALID_ARGUMENT, "not a band"),
        ([replace(band(8), lower_mhz=START + 99_000)], Code.INVALID_ARGUMENT, "off the"),
        ([band(8, dest="degree/CD")], Code.INVALID_ARGUMENT, "no port"),
        ([laser("u", mode="odd")], Code.INVALID_ARGUMENT, "operational-mode"),
        ([laser("u"), laser("v")], Code.FAILED_PRECONDITION, "only 2 transponders"),
        ([laser("u"), laser("v"), Regenerator("r", "u", "v")], Code.FAILED_PRECONDITION, "0 regen"),
        ([client("more", 41)], Code.FAILED_PRECONDITION, "overfull: 101 of 100"),
        ([client("more", 1, line="none")], Code.FAILED_PRECONDITION, "does not exist"),
        ([replace(client("more", 1), label="held")], Code.FAILED_PRECONDITION, "taken"),
        ([replace(frame, mbps=200_000)], Code.FAILED_PRECONDITION, "only 100"),
    ]:
        got, details = await refusal(console.add(band(100), *entries))
        assert (got, words in details) == (code, True), details
        assert await console.get("/") == before
    assert (await refusal(console.set(delete=["/components"])))[0] is Code.FAILED_PRECONDITION
    # Each direction has its own room.
    await console.add(client("out", 40, two_way=False), client("in", 40, "t", False, "west"))


async def test_set_and_get_follow_the_specification(console):
    entry = f"{CHANNELS}[index=1]"
    await console.set(
        replace=[(entry, numbered(1, band(0)))], update=[(f"{entry}/config/name", "x")]
    )
    assert await console.get(f"{CHANNELS}[index=*]/state/name", kind="STATE") == ["x"]
    await console.set(replace=[(entry, numbered(1, band(8)))])
    assert (await refusal(console.get(f"{entry}/config/name")))[0] is Code.NOT_FOUND
    reply = await console.set(delete=[f"{entry}/config/admin-status", f"{CHANNELS}[index=5]"])
    assert [result.op for result in reply.response] == [gnmi.UpdateResult.DELETE] * 2
    assert len((await console.get(f"{entry}/config"))[0]) == 3
    for call, code in [
        (console.get("/interfaces"), Code.UNIMPLEMENTED),
        (console.get("/", node="Z"), Code.NOT_FOUND),
        (console.get("/", node=""), Code.INVALID_ARGUMENT),
        (console.get(f"{CHANNELS}[index=one]"), Code.INVALID_ARGUMENT),
        (console.set(update=[("/interfaces", {})]), Code.NOT_FOUND),
        (console.set(update=[(entry, {"colour": 1})]), Code.NOT_FOUND),
        (console.set(replace=[(entry, {})]), Code.INVALID_ARGUMENT),
        (console.set(replace=[(entry, numbered(2, band(0)))]), Code.INVALID_ARGUMENT),
        (console.set(update=[(f"{entry}/config/index", 2)]), Code.INVALID_ARGUMENT),
        (console.set(update=[(f"{entry}/config/lower-frequency", "red")]), Code.INVALID_ARGUMENT),
        (console.set(update=[(f"{entry}/state/name", "x")]), Code.INVALID_ARGUMENT),
        (console.set(update=[(CHANNELS, [3])]), Code.INVALID_ARGUMENT),
        (console.set(delete=[f"{entry}/source"]), Code.INVALID_ARGUMENT),
        (console.set(delete=["/system/alarms"]), Code.INVALID_ARGUMENT),
        (console.set(extension=[{"master_arbitration": {}}]), Code.INVALID_ARGUMENT),
        (
            console.set(extension=[{"master_arbitration": {"election_id": {}}}]),
            Code.PERMISSION_DENIED,
        ),
    ]:
        assert (await refusal(call))[0] is code
    await console.set(replace=[("/", {})])
    assert await console.plant.entries() == {}


async def test_subscriptions_stream_poll_and_end(console):
    stream = console.stub.Subscribe(iter([console.subscribe(CHANNELS, mode="STREAM")]))
    assert (await stream.read()).sync_response
    await console.set(update=[(CHANNELS, [numbered(1, band(0))])])
    assert len((await stream.read()).update.update) == 14
    await console.set(delete=[CHANNELS])
    assert list((await stream.read()).update.delete) == [path(f"{CHANNELS}[index=1]")]
    await console.plant.BreakStreams(nodes=["A"])
    assert (await refusal(stream.read()))[0] is Code.UNAVAILABLE

    counter, poll = "/switching/state/out-of-band-changes", gnmi.SubscribeRequest(poll={})
    for requests, rounds in [
        ([console.subscribe(counter, mode="ONCE")], 1),
        ([console.subscribe(counter, mode="POLL"), poll, poll], 3),
    ]:
        replies = [reply async for reply in console.stub.Subscribe(iter(requests))]
        assert [reply.sync_response for reply in replies] == [False, True] * rounds
        assert replies[-2].update.update[0].val.json_val == b'"2"'

    request = console.subscribe(counter)
    request.subscribe.subscription[0].mode = gnmi.SAMPLE
    stream = console.stub.Subscribe(iter([request]))
    assert [(await stream.read()).sync_response for _ in range(4)] == [False, True, False, False]
    stream.cancel()


async def test_light_beyond_its_reach_delivers_nothing(console):
    await console.build("far", "ABCDE", 0, FAST)  # 400 km is within reach, but not 4 hops
    await console.build("near", "BCDE", 40, FAST)
    assert await console.plant.delivered() == {"far": 0, "near": 10_000}


async def test_a_neighbour_can_push_a_lightpath_out_of_reach(console):
    await console.build("victim", "ABCD", 0, FAST)
    await console.build("aggressor", "FABCDE", 5, SLOW)  # 300 km now counts as 480
    assert await console.plant.delivered() == {"victim": 0, "aggressor": 10_000}
    await console.plant.CutLinks(links=["FA", "DE"])
    assert await console.plant.delivered() == {"victim": 10_000, "aggressor": 0}


async def test_the_worse_direction_is_measured(console):
    await console.build("c", "ABC", 0, SLOW)
    back = next(
        channel["openconfig-wavelength-router:index"]
        for channel in await console.get(CHANNELS, "B")
        if channel["openconfig-wavelength-router:source"]["config"]["port-name"] == "degree/BC"
    )
    await console.set("B", delete=[f"{CHANNELS}[index={back}]"])
    assert await console.plant.delivered() == {"c": 0}


async def test_even_a_brief_misconnection_is_counted(console):
    await console.build("c", "AB", 0, SLOW)
    service = "/switching/cross-connects/cross-connect[name=c/c/1]/config/service"
    await console.set("B", update=[(service, "stranger")])
    await console.set("B", update=[(service, "c")])
    reply = await console.plant.MeasureDelivery()
    assert (dict(reply.gbps), reply.misconnections) == ({"c": 10}, 2)


async def test_alarms_wait_for_their_delay(console):
    await console.plant.SetDelays(alarm_ms=600_000)
    await console.plant.CutLinks(links=["AB"])
    assert (await refusal(console.get("/system", kind="STATE")))[0] is Code.NOT_FOUND


async def test_the_simulator_refuses_nonsense_and_changes_nothing(console):
    plant = console.plant
    for call, words in [
        (plant.CutLinks(links=["AB", "ABB"]), "unknown link 'ABB'; did you mean 'AB'?"),
        (plant.CutLinks(links=["AB"], srlgs=["bridge"]), "unknown shared-risk group"),
        (plant.RebootDevice(node="Z" * 100_000), "unknown node"),
        (plant.SetTransponderFault(node="A", transponder="lp1", failed=True), "unknown transp"),
        (plant.FlapLink(link="AB"), "times"),
        (plant.SetDelays(alarm_ms=4_000_000_000), "alarm_ms"),
        (plant.ExtendNetwork(nodes=[{"id": "G"}], links=[{"id": "x", "a": "A", "b": "Z"}]), "'x'"),
        (plant.ExtendNetwork(links=[{"id": "AB", "a": "A", "b": "C", "km": 1}]), "already"),
    ]:
        code, details = await refusal(call)
        assert (code, words in details) == (Code.INVALID_ARGUMENT, True), details
    seen = await plant.InspectPlant()
    assert (list(seen.cut_links), len(seen.devices)) == ([], 6)


async def test_a_reboot_darkens_a_node_for_as_long_as_it_takes(console):
    await console.plant.RebootDevice(node="B", down_ms=600_000)
    await console.plant.RebootDevice(node="D", down_ms=20)
    assert (await refusal(console.get("/", node="B")))[0] is Code.UNAVAILABLE

    async def dark():
        return sorted(await console.get("/system/alarms/alarm/state/resource", kind="STATE"))

    await eventually(dark, ["degree/A/B 2", "degree/AB"])


def test_the_yang_module_names_what_the_devices_implement():
    def names(branch, ours):
        for member, node in branch.members.items():
            own = member.startswith("wavekeeper-device:") or ours
            if own:
                yield local(member)
            if isinstance(node, Branch):
                yield from names(node, own)

    text = (resources.files("southbound_sim") / "wavekeeper-device.yang").read_text()
    declared = re.findall(r"^\s*(?:container|list|leaf) ([\w-]+) \{", text, re.MULTILINE)
    assert set(declared) == set(names(schema.ROOT, False))
