"""Keeps one device as it is wanted: wanted minus known, in one Set.

Start-up, retry, rollback, reboot and drift are all this one pass. They differ only in which keys
are in doubt, and in whether the device has to be read first.
"""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import NamedTuple

from controller.model.errors import WavekeeperError
from controller.southbound.entries import Entry, Json, Key
from controller.southbound.gnmi import Deposed, Driver, NoRoom, Refused, Unreachable

FIRST_RETRY_SECONDS = 0.05
LAST_RETRY_SECONDS = 1.0
_TRIES_FOR_ROOM = 5

# How a pass ended. `None` is success.
Outcome = WavekeeperError | None


class Health(NamedTuple):
    reachable: bool
    in_sync: bool
    problem: str
    # Since the start: times that the device was found changed, Sets that it took, failed passes.
    drifts: int
    sets: int
    failures: int


class Reconciler:
    def __init__(
        self,
        node: str,
        driver: Driver,
        make_room: Callable[[str], None],
        after_pass: Callable[["Reconciler"], None],
    ) -> None:
        self.node = node
        self.wanted: Mapping[Key, Entry] = {}
        # What the device held when it last answered. `None` is an entry that nobody asked for.
        self.known: dict[Key, Entry | None] = {}
        # While set, entries that are not wanted stay: they may still carry traffic.
        self.keeps_strays = False
        self.error: Outcome = None
        self.watch_error: Outcome = None
        self._driver = driver
        self._make_room = make_room
        self._after_pass = after_pass
        self._invalid: set[Key] = set()  # the only keys where wanted and known may differ
        self._unanswered: dict[Key, Entry | None] = {}  # a Set that is under way, or was lost
        self._version = 0  # of what is wanted
        self._must_read = True
        self._was_read = False
        self._next_pass: asyncio.Future[Outcome] | None = None
        self._wake = asyncio.Event()
        self._drifts = self._sets = self._failures = 0

    @property
    def in_sync(self) -> bool:
        return not self._invalid and not self._unanswered

    def health(self) -> Health:
        errors = (self.error, self.watch_error)
        reachable = not any(isinstance(error, Unreachable) for error in errors)
        problem = str(self.error or self.watch_error or "")
        in_sync = self.in_sync and self._was_read
        return Health(reachable, in_sync, problem, self._drifts, self._sets, self._failures)

    def holds(self, keys: Iterable[Key]) -> bool:
        """Whether the device has what is wanted under these keys. Leftovers do not count."""
        return all(self.known.get(key) == self.wanted[key] for key in keys if key in self.wanted)

    def invalidate(self, keys: Iterable[Key]) -> None:
        self._invalid.update(keys)
        self._version += 1

    def reread(self) -> None:
        self._must_read = True
        self.flush()

    def flush(self) -> asyncio.Future[Outcome]:
        """Ask for a pass. All who ask before it starts share it, so none may cancel it."""
        if self._next_pass is None:
            self._next_pass = asyncio.get_running_loop().create_future()
            self._wake.set()
        return self._next_pass

    async def run(self) -> None:
        delay = FIRST_RETRY_SECONDS
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(delay if self.error else None):
                    await self._wake.wait()
            done = self.flush()
            self._next_pass = None
            self._wake.clear()
            try:
                await self._reconcile()
            except (Unreachable, Refused, Deposed) as error:
                delay = min(2 * delay, LAST_RETRY_SECONDS) if self.error else FIRST_RETRY_SECONDS
                self.error = error.with_traceback(None)
                self._failures += 1
            else:
                self.error = None
            self._after_pass(self)
            done.set_result(self.error)

    async def _reconcile(self) -> None:
        fresh = False
        for tries_left in reversed(range(_TRIES_FOR_ROOM)):
            if self._must_read:
                await self._read()
                fresh = True
            version = self._version
            try:
                await self._write()
                return
            except NoRoom:
                # Break before making. Another device may have set that off while this one wrote.
                self._make_room(self.node)
                unchanged = self._version == version and not self.keeps_strays
                if not tries_left or (unchanged and fresh):
                    raise
                self.keeps_strays = False
                self._must_read |= unchanged  # something unknown may be in the way

    async def _read(self) -> None:
        self._must_read = False
        try:
            # The announcement comes first, so that no old master writes after the reading.
            with suppress(Refused):  # what a device holds matters even if it takes no more
                await self._driver.write(self.node, (), [])
            self._learn(await self._driver.read(self.node))
        except WavekeeperError:
            self._must_read = True
            raise

    def _learn(self, found: list[tuple[Key, Json]]) -> None:
        known: dict[Key, Entry | None] = {}
        wrong = set()
        for key, held in found:
            if (entry := self.wanted.get(key)) and entry.json() == held:
                known[key] = entry
            else:
                earlier = (self.known.get(key), self._unanswered.get(key))
                known[key] = next((old for old in earlier if old and old.json() == held), None)
                wrong.add(key)
        if self._was_read:
            changed = {key for key, _ in known.items() ^ self.known.items()}
            self._drifts += bool(changed - self._unanswered.keys())
        self._invalid = wrong | self.wanted.keys() - known.keys()
        self.known, self._unanswered, self._was_read = known, {}, True

    async def _write(self) -> None:
        wanted, known = self.wanted, self.known
        strays = {key for key in self._invalid if key in known and key not in wanted}
        edits = {
            key: entry
            for key in self._invalid
            if (entry := wanted.get(key)) and entry != known.get(key)
        }
        self._unanswered = {**edits, **dict.fromkeys(() if self.keeps_strays else strays)}
        self._invalid = strays if self.keeps_strays else set()
        if not self._unanswered:
            return
        # An update only merges, so an entry that changes is deleted in the same transaction.
        delete = [key for key in self._unanswered if key in known]
        try:
            await self._driver.write(self.node, delete, list(edits.values()))
        except WavekeeperError as error:
            self._invalid.update(self._unanswered)
            if isinstance(error, Unreachable):
                self._must_read = True
            else:
                self._unanswered = {}
            raise
        for key in delete:
            del known[key]
        known.update(edits)
        self._unanswered = {}
        self._sets += 1
