"""The handler that puts a whole plan onto the live network."""

from controller.api.call import MAX_LISTED, Call
from controller.changes.apply import apply_plan
from controller.daemon.errors import Stale
from controller.daemon.writer import Transaction
from controller.messages.snapshots import contents_of
from wavekeeper.v1 import controller_pb2 as pb
from wavekeeper.v1 import event_pb2 as events


async def apply(call: Call, request: pb.ApplySnapshotRequest) -> pb.ApplySnapshotResponse:
    def job(transaction: Transaction) -> pb.ApplySnapshotResponse:
        if (
            request.HasField("expected_revision")
            and request.expected_revision != transaction.revision
        ):
            raise Stale(f"the state is at revision {transaction.revision}; read it again")
        ledger, mark = transaction.ledger, transaction.ledger.mark()
        apply_plan(ledger, contents_of(ledger.topology, request.part), prune=request.prune)
        change, replaced = ledger.changes(mark), ledger.replaced(mark)
        reply = pb.ApplySnapshotResponse()
        for name, new in change.connections.items():
            if new is None:
                listed, kind = reply.removed, events.EVENT_KIND_CONNECTION_DELETED
            elif replaced.connections[name]:
                listed, kind = reply.changed, events.EVENT_KIND_CONNECTION_UPDATED
            else:
                listed, kind = reply.added, events.EVENT_KIND_CONNECTION_CREATED
            if len(listed) < MAX_LISTED:
                listed.append(name)
            transaction.note(kind, name, "by a plan")
        for name, von in change.vons.items():
            kind = (
                events.EVENT_KIND_VON_UPDATED
                if replaced.vons[name]
                else events.EVENT_KIND_VON_CREATED
            )
            transaction.note(kind if von else events.EVENT_KIND_VON_DELETED, name, "by a plan")
        return reply

    commit = await call.engine.change(job, call.actor, dry_run=request.validate_only)
    commit.value.added_cost = commit.added_cost
    commit.value.revision = call.engine.writer.events.revision
    return commit.value
