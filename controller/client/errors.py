"""What a failed call means to the user and to the shell."""

from typing import Any, cast

import grpc
from google.rpc import error_details_pb2, status_pb2

from controller.model.errors import WavekeeperError

_UNAVAILABLE = 5
_EXIT_CODES = {
    grpc.StatusCode.INVALID_ARGUMENT: 2,
    grpc.StatusCode.RESOURCE_EXHAUSTED: 3,
    grpc.StatusCode.NOT_FOUND: 4,
    grpc.StatusCode.UNAVAILABLE: _UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED: _UNAVAILABLE,
    grpc.StatusCode.UNAUTHENTICATED: 6,
    grpc.StatusCode.PERMISSION_DENIED: 6,
}
# How gRPC itself reports a server that is absent, hung or shutting down.
_SILENCE = (
    grpc.StatusCode.UNAVAILABLE,
    grpc.StatusCode.DEADLINE_EXCEEDED,
    grpc.StatusCode.CANCELLED,
)
# The reasons that a controller gives while it stands by, starts or stops.
_NOT_SERVING = ("NOT_LEADER", "UNAVAILABLE")


class CallFailed(WavekeeperError):
    def __init__(self, error: grpc.RpcError, server: str, address: str) -> None:
        self.code = error.code()
        self.exit_code = _EXIT_CODES.get(self.code, 1)
        self.info = error_details_pb2.ErrorInfo()
        for key, value in cast("Any", error.trailing_metadata()) or ():
            if key == "grpc-status-details-bin":
                for detail in status_pb2.Status.FromString(value).details:
                    detail.Unpack(self.info)
        message = str(error.details())
        silent = self.code in _SILENCE and not self.info.reason
        if silent:
            self.exit_code = _UNAVAILABLE
            message = (
                f"no {server} answers at {address}; is it running, and do the TLS options match?"
            )
        elif self.code is grpc.StatusCode.RESOURCE_EXHAUSTED and self.info.reason:
            message = f"refused ({self.info.reason.lower().replace('_', ' ')}): {message}"
        # No leader has judged the request, so it is worth asking another controller, or later.
        self.unanswered = silent or self.info.reason in _NOT_SERVING
        # Where a standby says that the leader is.
        self.leader = self.info.metadata.get("leader", "")
        super().__init__(message)


class OutcomeUnknown(WavekeeperError):
    """A change was sent, and no controller has said what became of it."""

    exit_code = _UNAVAILABLE
