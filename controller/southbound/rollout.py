"""A change on its way to the devices, and the ways in which it can fail to arrive."""

import asyncio
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any, NamedTuple

from controller.model.errors import WavekeeperError
from controller.southbound.driver import Refused
from controller.southbound.presence import Obstacle

_DEVICES_NAMED = 3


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


@dataclass(eq=False)
class _Wait:
    pending: dict[str, Awaited]
    over: asyncio.Future[None]


class LightWaits:
    """Those who wait for light. `obstacle` says what keeps a connection from being as awaited."""

    def __init__(self, obstacle: Callable[[str, Awaited], Obstacle | None]) -> None:
        self._obstacle = obstacle
        self._waits: dict[str, list[_Wait]] = {}  # by connection

    def connections(self) -> Set[str]:
        return self._waits.keys()

    def review(self, names: Iterable[str]) -> None:
        """Look again at connections for which something has changed."""
        for name in self._waits.keys() & names:
            for wait in self._waits[name]:
                if name in wait.pending and not self._obstacle(name, wait.pending[name]):
                    del wait.pending[name]
                    if not wait.pending:
                        wait.over.set_result(None)

    async def wait(
        self, awaited: Mapping[str, Awaited], seconds: float, stop: asyncio.Future[WavekeeperError]
    ) -> None:
        """Raises `DeviceError` after `seconds`, and returns early once `stop` is done."""
        pending = {name: what for name, what in awaited.items() if self._obstacle(name, what)}
        if not pending:
            return
        wait, names = _Wait(pending, asyncio.get_running_loop().create_future()), list(pending)
        for name in names:
            self._waits.setdefault(name, []).append(wait)
        try:
            either: list[asyncio.Future[Any]] = [wait.over, stop]
            await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for name in names:
                self._waits[name].remove(wait)
                if not self._waits[name]:
                    del self._waits[name]
        obstacles = filter(None, (self._obstacle(name, what) for name, what in pending.items()))
        problems = {node: f"{problem}, after {seconds:g} s" for node, problem in obstacles}
        if problems and not stop.done():
            raise DeviceError(problems)
