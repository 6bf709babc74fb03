"""The floor of every gRPC figure: a server that answers with nothing. It prints its port."""

import grpc
import uvloop


async def _answer(request: bytes, context: object) -> bytes:
    return b""


async def _serve() -> None:
    server = grpc.aio.server()
    handlers = {"Call": grpc.unary_unary_rpc_method_handler(_answer)}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Empty", handlers)])
    print(server.add_insecure_port("127.0.0.1:0"), flush=True)
    await server.start()
    await server.wait_for_termination()


if __name__ == "__main__":
    uvloop.run(_serve())
