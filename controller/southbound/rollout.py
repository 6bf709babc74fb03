"""A change on its way to the devices, and the ways in which it can fail to arrive."""

import asyncio
import time
from collections.abc import Callable, Iterable, Mapping, Set
from typing import Any, NamedTuple

from controller.model.errors import WavekeeperError
from controller.southbound.driver import Refused
from controller.southbound.presence import Obstacle

_DEVICES_NAMED = 3
_CHECKED_AT_ONCE = 200


class Rollout(NamedTuple):
    """Either future may be ignored. Both raise `DeviceError`, and the fleet goes on trying."""

    # The devices hold what the change adds or alters. What they could not remove is no error.
    configured: asyncio.Future[None]
    # Also, the lightpaths that its connections newly ride have signal, and the old legs are gone.
    lit: asyncio.Future[None]


class DeviceError(WavekeeperError):
    """Some devices do not hold their part of a change, or report no signal for it."""

    def __init__(self, problems: Mapping[str, str], refused: bool = False) -> None:
        self.refused = refused
        self.devices = {node: f"device {node} {problems[node]}" for node in sorted(problems)}
        named = list(self.devices.values())[:_DEVICES_NAMED]
        if more := len(problems) - len(named):
            named.append(f"and {more} more")
        super().__init__("; ".join(named))

    @classmethod
    def from_passes(cls, errors: Mapping[str, WavekeeperError]) -> "DeviceError":
        refusing = {node for node, error in errors.items() if isinstance(error, Refused)}
        problems = {
            node: f"{'refused' if node in refusing else 'is unreachable'}: {error}"
            for node, error in errors.items()
        }
        return cls(problems, bool(refusing))


class Awaited(NamedTuple):
    """What a rollout waits for on one connection, for as long as that still wants it."""

    lightpaths: Set[str]
    # Also for the connection's bridge to be rolled.
    roll: bool = False
    # Also for all of its cross-connects.
    whole: bool = False


class LightWaits:
    """Those who wait for light. `obstacle` says what keeps a connection from being as awaited.

    Each watches one of its connections at a time, so a wait for thousands costs no more to review.
    """

    def __init__(self, obstacle: Callable[[str, Awaited], Obstacle | None]) -> None:
        self._obstacle = obstacle
        self._news: dict[str, set[asyncio.Future[None]]] = {}  # by connection

    def connections(self) -> Set[str]:
        return self._news.keys()

    def review(self, names: Iterable[str]) -> None:
        """Have them look again at connections for which something has changed."""
        for name in self._news.keys() & names:
            for news in self._news[name]:
                if not news.done():
                    news.set_result(None)

    async def wait(
        self, awaited: Mapping[str, Awaited], seconds: float, stop: asyncio.Future[WavekeeperError]
    ) -> None:
        """Raises `DeviceError` after `seconds`, and returns early once `stop` is done."""
        deadline, problems = time.monotonic() + seconds, {}
        for number, (name, what) in enumerate(awaited.items(), 1):
            while (obstacle := self._obstacle(name, what)) and not stop.done():
                if (left := deadline - time.monotonic()) <= 0:
                    problems[obstacle.node] = f"{obstacle.problem}, after {seconds:g} s"
                    break
                await self._until_news_of(name, left, stop)
            if not number % _CHECKED_AT_ONCE:
                await asyncio.sleep(0)
        if problems and not stop.done():
            raise DeviceError(problems)

    async def _until_news_of(self, name: str, seconds: float, stop: asyncio.Future[Any]) -> None:
        news: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self._news.setdefault(name, set()).add(news)
        try:
            await asyncio.wait([news, stop], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._news[name].remove(news)
            if not self._news[name]:
                del self._news[name]
