"""How a device, or fault injection, says no."""

from grpc import StatusCode


class Rejection(Exception):
    """A call that ends with a status, and with nothing changed."""

    def __init__(self, code: StatusCode, message: str) -> None:
        # Messages quote the caller, and gRPC drops a status that outgrows its metadata.
        super().__init__(message[:500])
        self.code = code


def invalid(message: str) -> Rejection:
    return Rejection(StatusCode.INVALID_ARGUMENT, message)


def conflict(message: str) -> Rejection:
    """Each entry is well formed, but together they are more than the hardware can do."""
    return Rejection(StatusCode.FAILED_PRECONDITION, message)
