"""An orchestrator in miniature: python examples/client.py [HOST:PORT]"""

import sys
import time

import grpc

from wavekeeper.v1 import controller_pb2 as pb
from wavekeeper.v1 import controller_pb2_grpc, event_pb2, operations_pb2, service_pb2

RETRIED = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


def retried(call, request):
    """A create that has an id can be repeated: it returns the service that is already there."""
    for wait in (0.2, 0.5, 1, 2, 5):
        try:
            return call(request, timeout=30)
        except grpc.RpcError as error:
            if error.code() not in RETRIED:
                raise
            time.sleep(wait)
    return call(request, timeout=30)


def main(address="127.0.0.1:50051"):
    stub = controller_pb2_grpc.ControllerServiceStub(grpc.insecure_channel(address))
    revision = retried(stub.GetStatus, operations_pb2.GetStatusRequest()).revision
    protection = service_pb2.Protection(ratio=0.6)

    spec = {"source": "Boston", "destination": "Denver", "gbps": 100, "protection": protection}
    reply = retried(stub.CreateConnection, pb.CreateConnectionRequest(id="example", spec=spec))
    print(f"example: {reply.connection.guaranteed_gbps:g} Gb/s guaranteed")

    von = service_pb2.VonSpec(
        nodes=[{"id": "a", "candidates": ["Seattle", "Portland"]}, {"id": "b"}],
        links=[{"a": "a", "b": "b", "gbps": 100, "protection": protection}],
    )
    reply = retried(stub.CreateVon, pb.CreateVonRequest(id="example", spec=von))
    print(f"hosts: {sorted(reply.von.hosts.values())}")

    while True:  # from the revision read at the start, so that no event is missed
        try:
            for news in stub.WatchEvents(event_pb2.WatchEventsRequest(after_revision=revision)):
                revision = news.revision
                for event in news.events:
                    print(event_pb2.EventKind.Name(event.kind), event.subject, flush=True)
        except grpc.RpcError as error:
            if error.code() not in RETRIED:
                raise
            time.sleep(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
