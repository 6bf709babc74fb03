"""What the two gRPC services share."""

import functools
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

import grpc

from southbound_sim.errors import Rejection

Context = grpc.aio.ServicerContext[Any, Any]
_Servicer = TypeVar("_Servicer")
_Request = TypeVar("_Request")
_Reply = TypeVar("_Reply")


def unary(
    method: Callable[[_Servicer, _Request], Awaitable[_Reply]],
) -> Callable[[_Servicer, _Request, Context], Coroutine[Any, Any, _Reply]]:
    """Make a handler of a method that raises `Rejection`."""

    @functools.wraps(method)
    async def handler(servicer: _Servicer, request: _Request, context: Context) -> _Reply:
        try:
            return await method(servicer, request)
        except Rejection as rejection:
            await context.abort(rejection.code, str(rejection))

    return handler
