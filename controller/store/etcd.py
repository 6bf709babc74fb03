"""The journal of several controllers, in etcd.

    /PREFIX/leader      the leader's address, on a lease
    /PREFIX/election    the latest election id
    /PREFIX/serial      changes with each of the leader's transactions
    /PREFIX/data/...    the format version, the records, and any large write under way

Every write is conditional on the leader key being the writer's own, and on the serial number: so
a deposed leader cannot write, and a retried transaction is applied once. A write too large for one
transaction is first staged in parts and then marked complete. From then on it counts: readers lay
it over the records, and if its writer dies, the next leader finishes copying it.
"""

import asyncio
import base64
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Self

import orjson

from controller.access.tls import Tls
from controller.store import etcd_cluster as etcd
from controller.store.etcd_cluster import Cluster, NoAnswer, pb
from controller.store.journal import (
    FORMAT_VERSION,
    JournalError,
    LeadershipLost,
    Writes,
    check_format,
)

LEASE_SECONDS = 3
_POLL_SECONDS = 0.15
_FOLLOW_SECONDS = 2.0
# etcd's defaults allow 128 operations and 1.5 MiB in a transaction.
_MAX_OPERATIONS = 120
_MAX_BYTES = 1_400_000
_FORMAT, _RECORD, _STAGED, _COMPLETE = b"format", b"record/", b"staged/", b"staged/complete"


class EtcdJournal:
    def __init__(self, cluster: Cluster, prefix: str) -> None:
        self._leader = ""
        self._cluster = cluster
        self._leader_key, self._election_key, self._serial_key, self._data = (
            f"/{prefix}/{name}".encode() for name in ("leader", "election", "serial", "data/")
        )
        # A copy of all under `_data`, as of `_revision`.
        self._copy: dict[bytes, bytes] = {}
        self._revision = 0
        self._copying = threading.Lock()
        self._lease = self._elected_at = self._serial = 0
        self._resigned = threading.Event()
        self._leased_until = 0.0

    @property
    def leader(self) -> str:
        # After a pause, the lease may be gone before anything has had time to say so.
        return "" if self._elected_at and time.monotonic() > self._leased_until else self._leader

    @classmethod
    async def open(cls, url: str, tls: Tls) -> Self:
        members, prefix = etcd.parse_url(url)
        journal = cls(Cluster(members, tls), prefix)
        try:
            await journal.read()
        except BaseException:
            await journal.close()
            raise
        return journal

    async def lead(self, address: str, on_lost: Callable[[], None]) -> int:
        loop, followed = asyncio.get_running_loop(), time.monotonic()

        def lost() -> None:
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(on_lost)

        while True:
            try:
                if election_id := await asyncio.to_thread(self._campaign, address, lost):
                    return election_id
                if time.monotonic() - followed > _FOLLOW_SECONDS:
                    await self.read()
                    followed = time.monotonic()
            except (NoAnswer, LeadershipLost):
                await self.resign()
            await asyncio.sleep(_POLL_SECONDS)

    async def resign(self) -> None:
        self._resigned.set()
        lease, self._lease, self._elected_at, self._leader = self._lease, 0, 0, ""

        def revoke(member: etcd.Member, **how: Any) -> None:
            member.lease.LeaseRevoke(pb.LeaseRevokeRequest(ID=lease), **how)

        if lease:
            with suppress(JournalError):  # then it runs out by itself
                await asyncio.to_thread(self._cluster.call, revoke, 0.5, 0.5)

    async def read(self) -> dict[str, bytes]:
        copy = await asyncio.to_thread(self._catch_up)
        records: dict[str, bytes | None] = {
            key.removeprefix(_RECORD).decode(): value
            for key, value in copy.items()
            if key.startswith(_RECORD)
        }
        records |= _staged_in(copy)
        return {key: value for key, value in records.items() if value is not None}

    async def write(self, writes: Writes) -> None:
        await asyncio.to_thread(self._write, writes)

    async def close(self) -> None:
        await self.resign()
        self._cluster.close()

    # Leading. These block, and run in threads.

    def _campaign(self, address: str, lost: Callable[[], None]) -> int:
        """The election id, or 0 if another controller leads."""
        cluster, keys = self._cluster, (self._leader_key, self._election_key)
        leader, election = (
            each.response_range.kvs
            for each in cluster.transact([], list(map(etcd.get, keys)), []).responses
        )
        self._leader = leader[0].value.decode() if leader else ""
        if leader:
            return 0
        self._leased_until = time.monotonic() + LEASE_SECONDS
        grant = pb.LeaseGrantRequest(TTL=LEASE_SECONDS)
        self._lease = cluster.call(lambda member, **how: member.lease.LeaseGrant(grant, **how)).ID
        # From the clock, so that devices also accept a controller with a new or restored state.
        election_id = max(int(election[0].value) + 1 if election else 0, time.time_ns())
        unchanged = (
            etcd.has_value(keys[1], election[0].value) if election else etcd.created_at(keys[1], 0)
        )
        self._serial = election_id << 64
        claim = [
            etcd.put(self._leader_key, address.encode(), self._lease),
            etcd.put(self._election_key, b"%d" % election_id),
            etcd.put(self._serial_key, b"%d" % self._serial),
            etcd.put(self._data + _FORMAT, b"%d" % FORMAT_VERSION),
        ]
        self._catch_up()  # refuses a newer format before it is overwritten
        try:
            reply = cluster.transact([etcd.created_at(self._leader_key, 0), unchanged], claim, [])
        except JournalError as error:
            raise LeadershipLost(str(error)) from None  # the lease may have run out already
        if not reply.succeeded:
            raise LeadershipLost("another controller was quicker")
        self._elected_at, self._leader, self._resigned = (
            reply.header.revision,
            address,
            threading.Event(),
        )
        # A thread of its own, so that a busy event loop does not cost the lease.
        arguments = (self._lease, self._resigned, lost)
        threading.Thread(target=self._keep_alive, args=arguments, daemon=True).start()
        if unfinished := _staged_in(self._catch_up()):
            self._unstage(unfinished)
        return election_id

    def _keep_alive(self, lease: int, resigned: threading.Event, lost: Callable[[], None]) -> None:
        def renew(member: etcd.Member, **how: Any) -> int:
            replies = member.lease.LeaseKeepAlive(iter([pb.LeaseKeepAliveRequest(ID=lease)]), **how)
            return max((reply.TTL for reply in replies), default=0)

        with suppress(JournalError):
            while not resigned.wait(LEASE_SECONDS / 6):
                asked = time.monotonic()
                if self._cluster.call(renew, timeout=1.0, patience=LEASE_SECONDS) <= 0:
                    break
                self._leased_until = asked + LEASE_SECONDS
        if not resigned.is_set():
            lost()

    def _write(self, writes: Writes) -> None:
        first, *more = self._batches(writes)
        if not more:
            self._transact(first)
            return
        blob = orjson.dumps(dict(writes), default=lambda value: base64.b64encode(value).decode())
        self._transact([etcd.delete(self._data + _STAGED, prefix=True)])
        for start in range(0, len(blob), _MAX_BYTES):
            key = self._data + _STAGED + b"%012d" % start
            self._transact([etcd.put(key, blob[start : start + _MAX_BYTES])])
        self._transact([etcd.put(self._data + _COMPLETE, b"")])
        self._unstage(writes)

    def _unstage(self, writes: Writes) -> None:
        try:
            for batch in self._batches(writes):
                self._transact(batch)
            self._transact([etcd.delete(self._data + _STAGED, prefix=True)])
        except JournalError as error:
            raise LeadershipLost(str(error)) from None  # it is written, but we cannot go on

    def _batches(self, writes: Writes) -> Iterator[list[Any]]:
        batch: list[Any] = []
        size = 0
        for name, value in writes.items():
            key = self._data + _RECORD + name.encode()
            if (more := len(key) + len(value or b"") + 32) > _MAX_BYTES:
                raise JournalError(f"the record {name!r} is too large for etcd")
            if len(batch) == _MAX_OPERATIONS or size + more > _MAX_BYTES:
                yield batch
                batch, size = [], 0
            batch.append(etcd.delete(key) if value is None else etcd.put(key, value))
            size += more
        yield batch

    def _transact(self, operations: list[Any]) -> None:
        if not self._elected_at:
            raise LeadershipLost("this controller does not lead")
        before, after = b"%d" % self._serial, b"%d" % (self._serial + 1)
        ours = [
            etcd.created_at(self._leader_key, self._elected_at),
            etcd.has_value(self._serial_key, before),
        ]
        try:
            reply = self._cluster.transact(
                ours, [*operations, etcd.put(self._serial_key, after)], [etcd.get(self._serial_key)]
            )
        except NoAnswer as error:
            raise LeadershipLost(str(error)) from None
        # A retry fails its own condition if the first try did get through.
        if not reply.succeeded and [kv.value for kv in reply.responses[0].response_range.kvs] != [
            after
        ]:
            raise LeadershipLost("another controller leads")
        self._serial += 1

    # Following

    def _catch_up(self) -> dict[bytes, bytes]:
        """Fetch what has changed, and the list of keys to see what has gone.

        It needs no history, so etcd may compact whenever it likes.
        """
        span = {"key": self._data, "range_end": etcd.beyond(self._data)}
        with self._copying:
            ranges = (
                pb.RangeRequest(keys_only=True, **span),
                pb.RangeRequest(min_mod_revision=self._revision + 1, **span),
            )
            request = pb.TxnRequest(success=[pb.RequestOp(request_range=each) for each in ranges])
            reply = self._cluster.call(
                lambda member, **how: member.kv.Txn(request, **how), timeout=5.0
            )
            keys, changed = (each.response_range.kvs for each in reply.responses)
            skip = len(self._data)
            known = self._copy | {kv.key[skip:]: kv.value for kv in changed}
            if reply.header.revision < self._revision:
                raise JournalError("etcd has gone back in time; restart this controller")
            self._copy = copy = {kv.key[skip:]: known[kv.key[skip:]] for kv in keys}
            self._revision = reply.header.revision
        check_format("the state in etcd", int(copy.get(_FORMAT, FORMAT_VERSION)))
        return copy


def _staged_in(copy: dict[bytes, bytes]) -> dict[str, bytes | None]:
    """A large write that is complete, and may not have been copied to the records yet."""
    if _COMPLETE not in copy:
        return {}
    blob = b"".join(copy[key] for key in sorted(copy) if key.startswith(_STAGED))
    return {k: None if v is None else base64.b64decode(v) for k, v in orjson.loads(blob).items()}
