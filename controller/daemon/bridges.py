"""Releases the room of old legs once the devices have let go of them."""

from collections.abc import Callable

from controller.daemon.writer import Writer
from controller.model.holds import Hold
from controller.southbound.fleet import Fleet


class Bridges:
    def __init__(self, writer: Writer, fleet: Fleet, on_release: Callable[[], None]) -> None:
        self._writer = writer
        self._fleet = fleet
        self._on_release = on_release
        self._open: list[Hold] = []

    def release_when_rolled(self, hold: Hold | None) -> None:
        if hold and not self._released(hold):
            self._open.append(hold)

    def review(self) -> None:
        """Call it when a bridge may have rolled."""
        self._open = [each for each in self._open if not self._released(each)]

    def _released(self, hold: Hold) -> bool:
        bridged = self._fleet.bridged
        if any(name in bridged for name in hold.connections):
            return False
        self._writer.ledger.release(hold)
        self._on_release()
        return True
