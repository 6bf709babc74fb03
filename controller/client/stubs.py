"""Stubs that carry the user's credentials, find the leader, and outlast a failover.

A controller can stop between making a change and answering. Every change is therefore sent in a
form that is safe to repeat, and is repeated until a leader answers:

    create           has an id before it is first sent, so a repeat finds the same service
    delete           counts as done if a repeat finds nothing to delete
    everything else  states the wanted result, so a repeat has nothing left to change
"""

import functools
import secrets
import time
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any, NamedTuple, cast

import grpc

from controller.access.tls import Tls
from controller.client.errors import CallFailed, OutcomeUnknown
from controller.client.older_servers import Fields, check_understood, fields_known_to
from controller.model.errors import InvalidInput
from wavekeeper.v1 import controller_pb2 as pb
from wavekeeper.v1.controller_pb2_grpc import ControllerServiceStub
from wavekeeper.v1.simulator_pb2_grpc import SimulatorServiceStub

Controller = ControllerServiceStub
Simulator = SimulatorServiceStub

# How long to wait for a leader after losing one. A failover takes a few seconds.
PATIENCE_SECONDS = 20.0
RETRY_SECONDS = 0.25
_READ_SECONDS = 120.0
# Long enough never to end first: a change waits for lasers, and the controller times that out.
_CHANGE_SECONDS = 3600.0
_SERVICE = pb.DESCRIPTOR.services_by_name["ControllerService"].full_name
_READS = ("Get", "List", "Find", "WhatIf")
_ID_PREFIXES = {"CreateConnection": "conn", "CreateVon": "von"}
_DELETED = {"DeleteConnection": pb.DeleteConnectionResponse, "DeleteVon": pb.DeleteVonResponse}
_CHANNEL_OPTIONS = (
    ("grpc.max_receive_message_length", 64 << 20),
    ("grpc.enable_http_proxy", 0),
    # A frozen server keeps its sockets open, and only pings show that it is gone. Our servers
    # allow one every five seconds.
    ("grpc.keepalive_time_ms", 6000),
    ("grpc.keepalive_timeout_ms", 4000),
    ("grpc.http2.ping_timeout_ms", 4000),
    ("grpc.http2.max_pings_without_data", 0),
    # Despite its name, this is the time allowed for connecting.
    ("grpc.min_reconnect_backoff_ms", 5000),
    # A new channel then connects afresh, and does not inherit the last one's back-off.
    ("grpc.use_local_subchannel_pool", 1),
)


class ClientCredentials(NamedTuple):
    tls: Tls
    token: str


def controller_at(addresses: str, credentials: ClientCredentials) -> Controller:
    """`addresses` names one controller, or several with commas between."""
    stub = _RetryingStub(Controller, "controller", addresses.split(","), credentials)
    return cast("Controller", stub)


def simulator_at(address: str, credentials: ClientCredentials) -> Simulator:
    """Its calls are never repeated: a second reboot is a second fault."""
    return cast("Simulator", _Stub(Simulator, "simulator", [address], credentials))


class _Stub:
    """Stands in for a generated stub. A call tries each server once, and raises `CallFailed`."""

    def __init__(
        self,
        kind: Callable[[grpc.Channel], Any],
        server: str,
        addresses: list[str],
        credentials: ClientCredentials,
    ) -> None:
        self._kind, self._server = kind, server
        # The likeliest to lead comes first.
        self._addresses = [address.strip() for address in addresses]
        self._tls = credentials.tls.channel_credentials()
        token = credentials.token
        self._metadata = [("authorization", f"Bearer {token}")] if token else []
        self._dial()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        streams = isinstance(getattr(self._stub, method), grpc.UnaryStreamMultiCallable)
        return functools.partial(self._stream if streams else self._call, method)

    def _call(self, method: str, request: Any, timeout: float = _READ_SECONDS) -> Any:
        tried: set[str] = set()
        while True:
            try:
                return self._send(method, request, timeout)
            except grpc.RpcError as error:
                self._move_on_or_raise(error, tried)

    def _send(self, method: str, request: Any, timeout: float) -> Any:
        # A stream of requests comes as a list, so that it can be sent again.
        sent = iter(request) if isinstance(request, list) else request
        return getattr(self._stub, method)(sent, timeout=timeout, metadata=self._metadata)

    def _stream(self, method: str, request: Any) -> Iterator[Any]:
        tried: set[str] = set()
        begun = False
        while True:
            try:
                for reply in getattr(self._stub, method)(request, metadata=self._metadata):
                    begun = True
                    yield reply
                return
            except grpc.RpcError as error:
                # Starting again would repeat what the caller has had.
                self._move_on_or_raise(error, tried, may_repeat=not begun)

    def _move_on_or_raise(
        self, error: grpc.RpcError, tried: set[str], *, may_repeat: bool = True
    ) -> None:
        """Turn to the next server, if this one did not answer and there is one not yet `tried`."""
        failed, *others = self._addresses
        failure = CallFailed(error, self._server, failed)
        if failure.code is grpc.StatusCode.INVALID_ARGUMENT and (
            field := failure.info.metadata.get("field")
        ):
            raise InvalidInput(field, str(failure).removeprefix(f"{field}: ")) from None
        if not failure.unanswered:
            raise failure from None
        tried.add(failed)
        known = dict.fromkeys(filter(None, [failure.leader, *others, failed]))
        self._addresses = sorted(known, key=tried.__contains__) or [failed]
        self._channel.close()
        self._dial()
        if not may_repeat or tried.issuperset(self._addresses):
            raise failure from None

    def _dial(self) -> None:
        if self._tls:
            self._channel = grpc.secure_channel(self._addresses[0], self._tls, _CHANNEL_OPTIONS)
        else:
            self._channel = grpc.insecure_channel(self._addresses[0], _CHANNEL_OPTIONS)
        self._stub = self._kind(self._channel)
        self._connected = False
        self._known_fields: Fields | None = None


class _RetryingStub(_Stub):
    """Once it has been in touch with a controller, it waits for one to lead again."""

    # Some controller has answered, so silence is a failover and not a wrong address.
    _in_touch = False
    # The change in hand may have been made by a try that got no answer.
    _in_doubt = False

    def _call(self, method: str, request: Any, timeout: float | None = None) -> Any:
        if method in _ID_PREFIXES and not request.id:
            request = deepcopy(request)
            request.id = f"{_ID_PREFIXES[method]}-{secrets.token_hex(6)}"
        timeout = timeout or (_CHANGE_SECONDS if _is_change(method, request) else _READ_SECONDS)
        self._in_doubt = False
        try:
            return self._call_patiently(method, request, timeout)
        except KeyboardInterrupt:
            if self._in_doubt or (self._connected and _is_change(method, request)):
                raise _outcome_unknown("interrupted", method, request) from None
            raise
        except CallFailed as failure:
            if not self._in_doubt:
                raise
            if failure.unanswered:
                raise _outcome_unknown(str(failure), method, request) from None
            if method in _DELETED and failure.code is grpc.StatusCode.NOT_FOUND:
                return _DELETED[method]()
            advice = _how_to_repeat(method, request)
            failure.args = (f"{failure} (an earlier try got no answer, and may count; {advice})",)
            raise

    def _call_patiently(self, method: str, request: Any, timeout: float) -> Any:
        deadline = None
        while True:
            try:
                return super()._call(method, request, timeout)
            except CallFailed as failure:
                if not failure.unanswered:
                    raise
                deadline = deadline or time.monotonic() + PATIENCE_SECONDS
                if not self._in_touch or time.monotonic() > deadline:
                    self._in_touch = False
                    raise
            time.sleep(RETRY_SECONDS)

    def _send(self, method: str, request: Any, timeout: float) -> Any:
        changing = _is_change(method, request)
        if changing and not self._connected:
            self._connect()
        self._check_understood(_first_message(request))
        try:
            reply = super()._send(method, request, timeout)
        except grpc.RpcError as error:
            failure = CallFailed(error, self._server, self._addresses[0])
            # A standby that names the leader has done nothing itself.
            self._in_doubt |= changing and failure.unanswered and not failure.leader
            raise
        self._connected = self._in_touch = True
        return reply

    def _check_understood(self, request: Any) -> None:
        if not request.ByteSize():  # it has no field to skip, so save the round trip
            return
        if self._known_fields is None:
            self._known_fields = fields_known_to(self._channel, _SERVICE)
        check_understood(request, self._known_fields)

    def _connect(self) -> None:
        """Make a harmless call first: if it fails, the change is known not to have been sent.

        gRPC gives the same error for a call that was never sent and one that was never answered.
        """
        check: Any = self._channel.unary_unary("/grpc.health.v1.Health/Check")
        try:
            check(b"", timeout=_READ_SECONDS)
        except grpc.RpcError as error:
            if error.code() is not grpc.StatusCode.UNIMPLEMENTED:  # behind a proxy, it may be
                raise
        self._connected = self._in_touch = True


def _is_change(method: str, request: Any) -> bool:
    dry_run = getattr(_first_message(request), "validate_only", False)
    return not (method.startswith(_READS) or dry_run)


def _first_message(request: Any) -> Any:
    """The request itself, or the first of a stream, which holds the options for all of it."""
    return request[0] if isinstance(request, list) else request


def _outcome_unknown(cause: str, method: str, request: Any) -> OutcomeUnknown:
    advice = _how_to_repeat(method, request)
    return OutcomeUnknown(f"the change may or may not have been made ({cause}); {advice}")


def _how_to_repeat(method: str, request: Any) -> str:
    with_id = f" with --id {request.id}" if method in _ID_PREFIXES else ""
    return f"it is safe to repeat the command{with_id}"
