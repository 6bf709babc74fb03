"""The most recent events. Each watcher keeps its own place, so a slow one delays nobody."""

import asyncio
from collections.abc import Iterable, Iterator

from controller.daemon.errors import EventsGone, NotLeader
from wavekeeper.v1.event_pb2 import Event

KEPT = 20_000


class EventLog:
    def __init__(self, events: Iterable[Event]) -> None:
        self._events = {event.revision: event for event in events}
        self.revision = max(self._events, default=0)
        self._news = asyncio.Event()
        self._closed = False

    def extend(self, events: Iterable[Event]) -> None:
        """Add events that are in the journal."""
        for event in events:
            self.revision = event.revision
            self._events[event.revision] = event
            self._events.pop(event.revision - KEPT, None)
        self._news.set()
        self._news = asyncio.Event()

    async def after(self, revision: int, limit: int) -> list[Event]:
        """The next events, as soon as there are any."""
        while revision == self.revision and not self._closed:
            await self._news.wait()
        if self._closed:
            raise NotLeader
        if revision + 1 not in self._events:
            raise EventsGone(revision, self.revision - len(self._events), self.revision)
        last = min(revision + limit, self.revision)
        return [self._events[number] for number in range(revision + 1, last + 1)]

    def backwards_from(self, revision: int) -> Iterator[Event]:
        revision = min(revision, self.revision)
        while event := self._events.get(revision):
            yield event
            revision -= 1

    def close(self) -> None:
        self._closed = True
        self._news.set()
