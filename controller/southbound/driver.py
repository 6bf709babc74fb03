"""What the reconciler asks of the equipment at one node, whatever protocol that speaks."""

from collections.abc import AsyncGenerator, Collection
from typing import NamedTuple, Protocol

from controller.model.errors import WavekeeperError
from controller.southbound.alarms import Alarm
from controller.southbound.entries import Entry, Held, Key


class Unreachable(WavekeeperError):
    """No answer came, so a write may or may not have happened."""


class Refused(WavekeeperError):
    """The device said no, and changed nothing."""


class NoRoom(Refused):
    """The entries are well formed, but do not fit beside each other."""


class Deposed(WavekeeperError):
    """A device has heard from a controller with a higher election id."""


class Telemetry(NamedTuple):
    alarms: list[Alarm]
    # The optical channels and protection switches that receive a signal, or `None` from a device
    # that does not report this.
    receiving: frozenset[str] | None
    # Goes up whenever anyone but the master changes the configuration.
    out_of_band_changes: int


class Driver(Protocol):
    async def announce(self) -> None:
        """Claim the device, so that it takes no more writes from an earlier controller."""

    async def read(self) -> Held:
        """Every entry that the device holds. It changes nothing."""

    def unsupported(self, entries: Collection[Entry]) -> dict[Key, str]:
        """Those of the entries that the device, as last read, could never take, and why."""

    async def write(self, delete: Collection[Key], add: Collection[Entry]) -> None:
        """Delete and then add, all or nothing. An entry that changes is in both."""

    def watch(self) -> AsyncGenerator[Telemetry, None]:
        """All of the device's state, at once and after each change. Ends only by raising."""
