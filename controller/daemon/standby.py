"""What a controller prepares while another leads, so that taking over takes no longer for a large
state than for a small one: the ledger, what the devices should hold, and what they do hold.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import structlog

from controller.daemon import garbage
from controller.daemon.device_access import access_to_others, fleet_at
from controller.daemon.live_services import LiveServices
from controller.daemon.replica import Replica, StartAgain
from controller.daemon.settings import Settings
from controller.model.errors import WavekeeperError
from controller.slices import in_foreground
from controller.southbound.fleet import Fleet
from controller.store.journal import Journal, JournalError, StoreUnavailable

log = structlog.get_logger()

_FOLLOW_SECONDS = 0.5
_RETRY_SECONDS = 10.0


class Watched(NamedTuple):
    """Devices that are read but not written, and the services that they should carry."""

    fleet: Fleet
    live: LiveServices


class Standby:
    """`settings` gives the current ones, as tokens and certificates may be reloaded."""

    def __init__(self, journal: Journal, settings: Callable[[], Settings]) -> None:
        self._journal, self._settings = journal, settings
        self._replica: Replica | None = None
        self._watched: Watched | None = None
        self._watched_with = settings()
        self._quiet_rounds = 0
        self._problem = ""

    async def follow(self, elected: asyncio.Future[int]) -> None:
        """Keep up with the leader, until this controller is `elected` or that has failed."""
        while not (await asyncio.wait([elected], timeout=_FOLLOW_SECONDS))[0]:
            try:
                replica = await self._catch_up()
                if not elected.done():
                    await self._watch_devices(replica)
            except StoreUnavailable:  # the election logs that
                continue
            except JournalError:  # such as a newer format, which no waiting will mend
                raise
            except WavekeeperError as error:
                if str(error) != self._problem:
                    self._problem = str(error)
                    log.error("this standby could not take over", problem=self._problem)
                await asyncio.wait([elected], timeout=_RETRY_SECONDS)

    async def hand_over(self) -> tuple[Replica, Watched | None]:
        """Once elected: the whole state. From now on the caller is to close the fleet."""
        replica = await self._catch_up()
        watched, self._watched, self._replica = self._watched, None, None
        return replica, watched

    async def close(self) -> None:
        watched, self._watched, self._replica = self._watched, None, None
        if watched:
            await watched.fleet.close()

    async def _catch_up(self) -> Replica:
        records = await self._journal.read()
        if replica := self._replica:
            # If that fails, starting from nothing either works or gives the real cause.
            with suppress(StartAgain, WavekeeperError):
                change = await in_foreground(lambda: replica.catch_up(records))
                self._quiet_rounds = 0 if change else self._quiet_rounds + 1
                if watched := self._watched:
                    await in_foreground(lambda: watched.fleet.follow(watched.live.narrow(change)))
                    self._renew(watched)
                return replica
            await self.close()
        with garbage.not_collected():
            self._replica = await in_foreground(lambda: Replica(self._settings(), records))
        return self._replica

    async def _watch_devices(self, replica: Replica) -> None:
        settings = self._settings()
        if self._watched:
            # A busy leader would outdate each reading at once. One that has died is quiet for most
            # of a lease. The waits double, as a device may be behind for good.
            if self._quiet_rounds.bit_count() == 1:
                self._watched.fleet.reread_those_behind()
        # The bundled simulator starts with the term, and an empty state must find empty devices.
        elif (settings.devices or settings.inventory) and replica.has_had_services:
            fleet, live = fleet_at(access_to_others(settings), settings), LiveServices()
            self._watched = Watched(fleet, live)
            self._watched_with = settings
            with garbage.not_collected():
                wanted = await in_foreground(lambda: live.narrow(replica.ledger.contents()))
                tried = await fleet.watch(replica.ledger.topology, wanted)
            tried.add_done_callback(lambda _: log.info("standing by"))

    def _renew(self, watched: Watched) -> None:
        if (settings := self._settings()) is not self._watched_with:
            self._watched_with = settings
            watched.fleet.renew(access_to_others(settings))
