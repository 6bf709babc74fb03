"""The gNMI driver."""

import asyncio
from collections.abc import AsyncGenerator, Collection, Iterator, Sequence
from contextlib import aclosing, contextmanager
from typing import Any

import grpc
import orjson
from pygnmi.spec.v080 import gnmi_pb2 as gnmi
from pygnmi.spec.v080.gnmi_pb2_grpc import gNMIStub

from controller.model.network import Network
from controller.southbound.alarms import Alarm
from controller.southbound.driver import Deposed, NoRoom, Refused, Telemetry, Unreachable
from controller.southbound.entries import Entry, Held, Key, key_of
from controller.southbound.gnmi_data import Tree
from controller.southbound.openconfig import MODES, DeviceModel, Edit, Json, items_at, local

# A gRPC server sheds calls at random once about a thousand wait for it.
_CALLS_AT_ONCE = 128
_CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", 256 << 20),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
    # Pings find a peer that has vanished without closing its connection.
    ("grpc.keepalive_time_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.enable_http_proxy", 0),
    ("grpc.enable_retries", 0),
)
_NO_ANSWER = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.CANCELLED,
    grpc.StatusCode.UNKNOWN,
    grpc.StatusCode.INTERNAL,
)
_ALARMS = ("system", "alarms")
_OUT_OF_BAND = ("switching", "state", "out-of-band-changes")
_COMPONENTS = ("components", "component")
_SWITCHES = ("aps", "aps-modules", "aps-module")
_SIGNALS = ((*_COMPONENTS, "state", "oper-status"), (*_SWITCHES, "state", "secondary-signal"))


class _UnknownPath(Refused):
    """The device does not implement a path that it was asked for."""


class GnmiChannel:
    """One address, which may serve many devices that are told apart by their target."""

    def __init__(
        self, address: str, credentials: grpc.ChannelCredentials | None, token: str, timeout: float
    ) -> None:
        if credentials:
            self._channel = grpc.aio.secure_channel(address, credentials, _CHANNEL_OPTIONS)
        else:
            self._channel = grpc.aio.insecure_channel(address, _CHANNEL_OPTIONS)
        self._stub = gNMIStub(self._channel)
        self._metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self._timeout = timeout
        self._calls = asyncio.Semaphore(_CALLS_AT_ONCE)
        self._openings = asyncio.Semaphore(_CALLS_AT_ONCE)

    async def close(self) -> None:
        await self._channel.close()

    async def get(self, target: str, path: Sequence[str], kind: str) -> Json:
        request = gnmi.GetRequest(
            prefix={"target": target}, path=[_path(path)], type=kind, encoding="JSON_IETF"
        )
        tree = Tree()
        with _translated():
            async with self._calls:
                reply = await self._stub.Get(
                    request, timeout=self._timeout, metadata=self._metadata
                )
            for notification in reply.notification:
                tree.take(notification)
        return tree.root

    async def set(self, target: str, election_id: int, edit: Edit) -> None:
        request = gnmi.SetRequest()
        request.prefix.target = target
        claim = request.extension.add().master_arbitration.election_id
        claim.high, claim.low = divmod(election_id, 1 << 64)
        for where, name in edit.delete:
            elems = request.delete.add().elem
            for step in where.path:
                last = elems.add(name=step)
            last.key[where.key] = str(name)
        if edit.update:
            # One document costs far less, on both sides, than a path for each entry.
            update = request.update.add()
            update.path.SetInParent()
            update.val.json_ietf_val = orjson.dumps(edit.update)
        with _translated(writing=True):
            async with self._calls:
                await self._stub.Set(request, timeout=self._timeout, metadata=self._metadata)

    async def subscribe(
        self, target: str, paths: Sequence[Sequence[str]]
    ) -> AsyncGenerator[Json, None]:
        """All that is under some paths, at once and after each change. Ends only by raising."""
        request = gnmi.SubscribeRequest(
            subscribe={
                "prefix": {"target": target},
                "subscription": [{"path": _path(path), "mode": "ON_CHANGE"} for path in paths],
                "encoding": "JSON_IETF",
            }
        )
        # Each stream starts from nothing, since an alarm that cleared in a gap is never replayed.
        tree = Tree()
        call = None
        try:
            with _translated():
                async with self._openings, asyncio.timeout(self._timeout):
                    call = self._stub.Subscribe(iter([request]), metadata=self._metadata)
                    while not (reply := await _next_reply(call)).sync_response:
                        tree.take(reply.update)
                while True:
                    yield tree.root
                    tree.take((await _next_reply(call)).update)
        finally:
            if call is not None:
                call.cancel()


class GnmiDriver:
    """A `Driver` for one gNMI target."""

    def __init__(
        self, channel: GnmiChannel, target: str, election_id: int, network: Network
    ) -> None:
        self._channel = channel
        self._target = target
        self._election_id = election_id
        self._model = DeviceModel(network)

    async def announce(self) -> None:
        await self._channel.set(self._target, self._election_id, Edit([], {}))

    async def read(self) -> Held:
        modes = await self._channel.get(self._target, MODES[:-1], "STATE")
        configuration = await self._channel.get(self._target, (), "CONFIG")
        with _translated():
            self._model.learn_modes(modes)
            return self._model.decode(configuration)

    def unsupported(self, entries: Collection[Entry]) -> dict[Key, str]:
        return self._model.unsupported(entries)

    async def write(self, delete: Collection[Key], add: Collection[Entry]) -> None:
        await self._channel.set(self._target, self._election_id, self._model.encode(delete, add))
        if delete:
            self._model.forget(set(delete).difference(map(key_of, add)))

    async def watch(self) -> AsyncGenerator[Telemetry, None]:
        for signals in (_SIGNALS, ()):
            stream = self._channel.subscribe(self._target, (_ALARMS, _OUT_OF_BAND, *signals))
            try:
                async with aclosing(stream):
                    async for tree in stream:
                        with _translated():
                            telemetry = _telemetry(tree, reports_signal=bool(signals))
                        yield telemetry
            except _UnknownPath:
                if not signals:
                    raise


def _path(steps: Sequence[str]) -> Json:
    return {"elem": [{"name": step} for step in steps]}


def _telemetry(tree: Json, reports_signal: bool) -> Telemetry:
    states = [item.get("state", {}) for item in items_at(tree, (*_ALARMS, "alarm"))]
    alarms = [
        Alarm(local(state["type-id"]), state["resource"])
        for state in states
        if "type-id" in state and "resource" in state
    ]
    changes = tree.get("switching", {}).get("state", {}).get(_OUT_OF_BAND[-1], 0)
    return Telemetry(alarms, frozenset(_receiving(tree)) if reports_signal else None, int(changes))


def _receiving(tree: Json) -> Iterator[str]:
    for item in items_at(tree, _COMPONENTS):
        if local(item.get("state", {}).get("oper-status", "")) == "ACTIVE":
            yield item["name"]
    for item in items_at(tree, _SWITCHES):
        if item.get("state", {}).get("secondary-signal"):
            yield item["name"]


async def _next_reply(call: Any) -> Any:
    reply = await call.read()
    if reply is grpc.aio.EOF:
        raise Unreachable("it closed its alarm stream")
    return reply


@contextmanager
def _translated(writing: bool = False) -> Iterator[None]:
    try:
        yield
    except grpc.aio.AioRpcError as error:
        code, details = error.code(), error.details() or error.code().name
        if code in _NO_ANSWER:
            raise Unreachable(details) from None
        if writing and code is grpc.StatusCode.PERMISSION_DENIED and "election" in details:
            raise Deposed(details) from None
        if code is grpc.StatusCode.UNIMPLEMENTED:
            raise _UnknownPath(details) from None
        no_room = code is grpc.StatusCode.FAILED_PRECONDITION
        raise (NoRoom if no_room else Refused)(details) from None
    except TimeoutError:
        raise Unreachable("it did not answer in time") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise Unreachable(f"its answer does not follow the device model ({error!r})") from None
