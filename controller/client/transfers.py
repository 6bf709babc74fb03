"""What takes more than one message: whole snapshots, paged lists, and the stream of events."""

import time
from collections.abc import Callable, Iterator
from typing import Any, cast

import grpc

from controller.client.errors import CallFailed
from controller.client.stubs import RETRY_SECONDS, Controller
from wavekeeper.v1 import controller_pb2 as pb
from wavekeeper.v1.event_pb2 import Event, WatchEventsRequest
from wavekeeper.v1.operations_pb2 import GetStatusRequest
from wavekeeper.v1.service_pb2 import Snapshot


def export(controller: Controller) -> Snapshot:
    snapshot = Snapshot()
    for reply in controller.ExportSnapshot(pb.ExportSnapshotRequest()):
        snapshot.MergeFrom(reply.part)
    return snapshot


def upload(
    controller: Controller, snapshot: Snapshot, options: pb.ApplySnapshotRequest
) -> pb.ApplySnapshotResponse:
    parts = [options]
    for field in ("lightpaths", "connections", "vons", "windows"):
        items = getattr(snapshot, field)
        for start in range(0, len(items), 100):
            parts.append(pb.ApplySnapshotRequest())
            getattr(parts[-1].part, field).extend(items[start : start + 100])
    return controller.ApplySnapshot(cast("Iterator[pb.ApplySnapshotRequest]", parts))


def pages(call: Callable[[Any], Any], request: Any, field: str) -> Iterator[Any]:
    """Every entry of a paged list."""
    while True:
        reply = call(request)
        yield from getattr(reply, field)
        request.page_token = reply.next_page_token
        if not request.page_token:
            return


def follow_events(
    controller: Controller, after: int | None, on_lost: Callable[[CallFailed], None]
) -> Iterator[Event]:
    """Every event after a revision, or from now on, exactly once.

    It fails only if no controller leads at the start. Later it calls `on_lost` and waits for one.
    """
    now = controller.GetStatus(GetStatusRequest()).revision
    request, told = WatchEventsRequest(after_revision=now if after is None else after), False
    while True:
        try:
            for reply in controller.WatchEvents(request):
                yield from reply.events
                request.after_revision, told = reply.revision, False
        except CallFailed as failure:
            if not (failure.unanswered or failure.code is grpc.StatusCode.UNAVAILABLE):
                raise
            if not told:
                on_lost(failure)
            told = True
            time.sleep(2 * RETRY_SECONDS)
