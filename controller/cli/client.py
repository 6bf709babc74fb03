"""How commands reach a controller or a simulator, and what its errors mean to the shell."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import click
import grpc
from google.rpc import error_details_pb2, status_pb2

from controller.access.tls import Tls
from controller.access.tokens import read_token
from controller.model.errors import InvalidInput, WavekeeperError
from wavekeeper.v1 import controller_pb2 as pb
from wavekeeper.v1.controller_pb2_grpc import ControllerServiceStub
from wavekeeper.v1.service_pb2 import Snapshot

_Stub = TypeVar("_Stub")
Command = Callable[..., None]
Controller = ControllerServiceStub

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_SECONDS = 120
_CHANNEL_OPTIONS = (("grpc.max_receive_message_length", 64 << 20), ("grpc.enable_http_proxy", 0))
_UNREACHABLE = 5
_EXIT_CODES = {
    grpc.StatusCode.INVALID_ARGUMENT: 2,
    grpc.StatusCode.RESOURCE_EXHAUSTED: 3,
    grpc.StatusCode.NOT_FOUND: 4,
    grpc.StatusCode.UNAVAILABLE: _UNREACHABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED: _UNREACHABLE,
    grpc.StatusCode.UNAUTHENTICATED: 6,
    grpc.StatusCode.PERMISSION_DENIED: 6,
}


class CallFailed(WavekeeperError):
    def __init__(self, error: grpc.RpcError, peer: str) -> None:
        self.code = error.code()
        self.exit_code = _EXIT_CODES.get(self.code, 1)
        self.info = error_details_pb2.ErrorInfo()
        for key, value in cast("Any", error.trailing_metadata()) or ():
            if key == "grpc-status-details-bin":
                for detail in status_pb2.Status.FromString(value).details:
                    detail.Unpack(self.info)
        message = str(error.details())
        if self.code is grpc.StatusCode.UNAVAILABLE and not self.info.reason:
            message = f"no {peer}; is it running, and do the TLS options match?"
        elif self.code is grpc.StatusCode.RESOURCE_EXHAUSTED and self.info.reason:
            message = f"refused ({self.info.reason.lower().replace('_', ' ')}): {message}"
        super().__init__(message)


class Dialler:
    """Makes stubs whose calls carry the user's credentials and raise `CallFailed`."""

    def __init__(self, tls: Tls, token: str) -> None:
        self.tls = tls
        self._credentials = tls.channel_credentials()
        self.metadata = [("authorization", f"Bearer {token}")] if token else []

    def stub(self, kind: Callable[[grpc.Channel], _Stub], what: str, address: str) -> _Stub:
        return cast("_Stub", _Follower(self, kind, what, address))

    def channel(self, address: str) -> grpc.Channel:
        if self._credentials:
            return grpc.secure_channel(address, self._credentials, _CHANNEL_OPTIONS)
        return grpc.insecure_channel(address, _CHANNEL_OPTIONS)


class _Follower:
    """Stands in for a stub. If a standby answers, it moves to the leader that the standby names."""

    def __init__(
        self, dialler: Dialler, kind: Callable[[grpc.Channel], object], what: str, address: str
    ) -> None:
        self._dialler, self._kind, self._what, self._home = dialler, kind, what, address
        self._dial(address)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        streams = isinstance(getattr(self._stub, name), grpc.UnaryStreamMultiCallable)
        return functools.partial(self._stream if streams else self._call, name)

    def _call(self, name: str, request: Any, timeout: float = _SECONDS, follow: bool = True) -> Any:
        sent = iter(request) if isinstance(request, list) else request
        try:
            return getattr(self._stub, name)(sent, timeout=timeout, metadata=self._dialler.metadata)
        except grpc.RpcError as error:
            self._follow_or_raise(error, follow)
        return self._call(name, request, timeout, follow=False)

    def _stream(self, name: str, request: Any, follow: bool = True) -> Iterator[Any]:
        try:
            for reply in getattr(self._stub, name)(request, metadata=self._dialler.metadata):
                follow = False  # starting again would repeat what was yielded
                yield reply
        except grpc.RpcError as error:
            self._follow_or_raise(error, follow)
            yield from self._stream(name, request, follow=False)

    def _follow_or_raise(self, error: grpc.RpcError, follow: bool) -> None:
        failure = CallFailed(error, f"{self._what} answers at {self._address}")
        if follow and (leader := failure.info.metadata.get("leader")):
            self._dial(leader)
            return
        if failure.code is grpc.StatusCode.INVALID_ARGUMENT and (
            field := failure.info.metadata.get("field")
        ):
            raise InvalidInput(field, str(failure).removeprefix(f"{field}: ")) from None
        if failure.exit_code == _UNREACHABLE:
            self._dial(self._home)  # which will know the next leader
        raise failure from None

    def _dial(self, address: str) -> None:
        self._address, self._stub = address, self._kind(self._dialler.channel(address))


def with_dialler(command: Command) -> Command:
    """Add the options for TLS and a token. The command gets a `dialler`."""

    @click.option("--tls-ca", type=FILE, help="Use TLS, and trust this authority.")
    @click.option("--tls-cert", type=FILE, help="Show this client certificate.")
    @click.option("--tls-key", type=FILE, help="The key of --tls-cert.")
    @click.option(
        "--token-file", type=FILE, envvar="WAVEKEEPER_TOKEN_FILE", help="Holds your token."
    )
    @functools.wraps(command)
    def dialling(**options: Any) -> None:
        tls = Tls(options.pop("tls_cert"), options.pop("tls_key"), options.pop("tls_ca"))
        file = options.pop("token_file")
        command(dialler=Dialler(tls, read_token(file) if file else ""), **options)

    return dialling


server_option = click.option(
    "--server",
    default="127.0.0.1:50051",
    envvar="WAVEKEEPER_SERVER",
    show_default=True,
    metavar="ADDR",
    help="The controller.",
)


def with_controller(command: Command) -> Command:
    """Add the options that reach a controller. The command gets its stub first."""

    @server_option
    @with_dialler
    @functools.wraps(command)
    def connected(dialler: Dialler, server: str, **options: Any) -> None:
        command(dialler.stub(Controller, "controller", server), **options)

    return connected


def export(controller: Controller) -> Snapshot:
    snapshot = Snapshot()
    for reply in controller.ExportSnapshot(pb.ExportSnapshotRequest()):
        snapshot.MergeFrom(reply.part)
    return snapshot


def upload(
    controller: Controller, snapshot: Snapshot, options: pb.ApplySnapshotRequest
) -> pb.ApplySnapshotResponse:
    parts = [options]
    for field in ("lightpaths", "connections", "vons"):
        items = getattr(snapshot, field)
        for start in range(0, len(items), 100):
            parts.append(pb.ApplySnapshotRequest())
            getattr(parts[-1].part, field).extend(items[start : start + 100])
    # A list, so that it can be sent again to the leader.
    return controller.ApplySnapshot(cast("Iterator[pb.ApplySnapshotRequest]", parts))


def pages(call: Callable[[Any], Any], request: Any, field: str) -> Iterator[Any]:
    """Every entry of a paged list."""
    while True:
        reply = call(request)
        yield from getattr(reply, field)
        request.page_token = reply.next_page_token
        if not request.page_token:
            return
