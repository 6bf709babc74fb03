"""The gNMI driver: read, write and watch devices that share one address."""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import grpc
import orjson
from pygnmi.spec.v080 import gnmi_pb2 as gnmi
from pygnmi.spec.v080.gnmi_pb2_grpc import gNMIStub

from controller.model.errors import WavekeeperError
from controller.southbound.alarms import Alarm
from controller.southbound.entries import LISTS, Entry, Json, Key, from_tree, to_tree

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


class Unreachable(WavekeeperError):
    """No answer came, so a write may or may not have happened."""


class Refused(WavekeeperError):
    """The device said no, and changed nothing."""


class NoRoom(Refused):
    """The entries are well formed, but do not fit beside each other."""


class Deposed(WavekeeperError):
    """A device has heard from a controller with a higher election id."""


class Telemetry(NamedTuple):
    alarms: list[Alarm]
    # Goes up whenever anyone but the master changes the configuration.
    out_of_band_changes: int


class Driver:
    def __init__(
        self,
        address: str,
        credentials: grpc.ChannelCredentials | None,
        token: str,
        election_id: int,
        timeout: float,
    ) -> None:
        if credentials:
            self._channel = grpc.aio.secure_channel(address, credentials, _CHANNEL_OPTIONS)
        else:
            self._channel = grpc.aio.insecure_channel(address, _CHANNEL_OPTIONS)
        self._stub = gNMIStub(self._channel)
        self._metadata = (("authorization", f"Bearer {token}"),) if token else ()
        self._election_id = divmod(election_id, 1 << 64)
        self._timeout = timeout
        self._calls = asyncio.Semaphore(_CALLS_AT_ONCE)
        self._openings = asyncio.Semaphore(_CALLS_AT_ONCE)

    async def close(self) -> None:
        await self._channel.close()

    async def read(self, node: str) -> list[tuple[Key, Json]]:
        """A device's whole configuration."""
        request = gnmi.GetRequest(
            prefix={"target": node}, path=[{}], type="CONFIG", encoding="JSON_IETF"
        )
        with _translated():
            async with self._calls:
                reply = await self._stub.Get(
                    request, timeout=self._timeout, metadata=self._metadata
                )
            return [
                found
                for notification in reply.notification
                for update in notification.update
                for found in from_tree(orjson.loads(update.val.json_ietf_val))
            ]

    async def write(self, node: str, delete: Iterable[Key], add: list[Entry]) -> None:
        """One transaction, deletions first. An empty one announces the election id."""
        request = gnmi.SetRequest()
        request.prefix.target = node
        election_id = request.extension.add().master_arbitration.election_id
        election_id.high, election_id.low = self._election_id
        for kind, name in delete:
            where, elems = LISTS[kind], request.delete.add().elem
            for step in where.path:
                last = elems.add(name=step)
            last.key[where.key] = str(name)
        if add:
            # One document costs far less, on both sides, than a path for each entry.
            update = request.update.add()
            update.path.SetInParent()
            update.val.json_ietf_val = orjson.dumps(to_tree(add))
        with _translated(writing=True):
            async with self._calls:
                await self._stub.Set(request, timeout=self._timeout, metadata=self._metadata)

    async def watch(self, node: str) -> AsyncGenerator[Telemetry, None]:
        """All of a device's alarms, at once and after each change. Ends only by raising."""
        paths = [{"elem": [{"name": step} for step in path]} for path in (_ALARMS, _OUT_OF_BAND)]
        request = gnmi.SubscribeRequest(
            subscribe={
                "prefix": {"target": node},
                "subscription": [{"path": path, "mode": "ON_CHANGE"} for path in paths],
                "encoding": "JSON_IETF",
            }
        )
        view = _View()
        call = None
        try:
            with _translated():
                async with self._openings, asyncio.timeout(self._timeout):
                    call = self._stub.Subscribe(iter([request]), metadata=self._metadata)
                    while not (reply := await _next_reply(call)).sync_response:
                        view.take(reply.update)
                while True:
                    yield view.telemetry()
                    view.take((await _next_reply(call)).update)
        finally:
            if call is not None:
                call.cancel()


class _View:
    """What one stream has said. It starts empty: a clear during a gap is never replayed."""

    def __init__(self) -> None:
        self._alarms: dict[str, dict[str, Any]] = {}
        self._out_of_band_changes = 0

    def take(self, notification: Any) -> None:
        prefix = list(notification.prefix.elem)
        for path in notification.delete:
            elems = [*prefix, *path.elem]
            if len(elems) > len(_ALARMS) and "id" in elems[2].key:
                self._alarms.pop(elems[2].key["id"], None)
            elif tuple(elem.name for elem in elems[:2]) == _ALARMS[: len(elems)]:
                self._alarms.clear()
        for update in notification.update:
            elems = [*prefix, *update.path.elem]
            value = orjson.loads(update.val.json_ietf_val)
            if elems[-1].name == _OUT_OF_BAND[-1]:
                self._out_of_band_changes = int(value)
            else:
                self._alarms.setdefault(elems[2].key["id"], {})[elems[-1].name] = value

    def telemetry(self) -> Telemetry:
        alarms = [
            Alarm(leaves["type-id"].rpartition(":")[2], leaves["resource"])
            for leaves in self._alarms.values()
            if "type-id" in leaves and "resource" in leaves
        ]
        return Telemetry(alarms, self._out_of_band_changes)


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
        no_room = code is grpc.StatusCode.FAILED_PRECONDITION
        raise (NoRoom if no_room else Refused)(details) from None
    except TimeoutError:
        raise Unreachable("it did not answer in time") from None
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise Unreachable(f"its answer does not follow the device model ({error!r})") from None
