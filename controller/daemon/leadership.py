"""A controller's life: stand by, lead, and stand by again."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Any

import structlog

from controller.daemon import garbage
from controller.daemon.device_access import device_access
from controller.daemon.engine import Engine
from controller.daemon.errors import NotLeader
from controller.daemon.meters import Meters
from controller.daemon.settings import Settings
from controller.daemon.standby import Standby
from controller.messages.networks import network_to_proto
from controller.model.errors import WavekeeperError
from controller.southbound.fleet import Deposed
from controller.store import records
from controller.store.journal import Journal, JournalError, LeadershipLost, StoreUnavailable

log = structlog.get_logger()


class DevicesTaken(WavekeeperError):
    # Its own code, so that a service manager knows that a restart will not help.
    exit_code = 7

    def __init__(self) -> None:
        super().__init__(
            "another controller, with another state, has taken these devices over; "
            "to take them back and clear its services, stop it and say --take-over"
        )


class Daemon:
    def __init__(self, settings: Settings, journal: Journal) -> None:
        self.settings = settings
        self.meters = Meters()
        # Set while this controller leads and can serve.
        self.engine: Engine | None = None
        self._journal = journal
        self._address = ""

    def leading(self) -> Engine:
        leader = self._journal.leader
        if self.engine is None or leader != self._address:
            raise NotLeader("" if leader == self._address else leader)
        return self.engine

    async def run(self, address: str, on_change: Callable[[], None]) -> None:
        """`on_change` is called whenever `engine` comes or goes."""
        self._address, take_over = address, self.settings.take_over
        while True:
            try:
                await self._lead_once(take_over, on_change)
            except Deposed:
                # If this state has no other leader, the devices obey a controller of another.
                if await self._still_leads():
                    raise DevicesTaken from None
                log.warning("leadership lost; standing by")
            except (LeadershipLost, NotLeader, StoreUnavailable) as error:
                log.warning("leadership lost; standing by", problem=str(error))
            finally:
                await self._journal.resign()
            take_over = False
            await asyncio.sleep(0.5)  # lets a standby have its turn
            garbage.collect_everything()  # the last term's state is full of cycles

    async def _lead_once(self, take_over: bool, on_change: Callable[[], None]) -> None:
        """Wait to lead, and serve until that ends. Raises the reason."""
        ended: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()

        def end(reason: Exception) -> None:
            if not ended.done():
                ended.set_result(reason)

        standby = Standby(self._journal, lambda: self.settings)
        elected = asyncio.ensure_future(
            self._journal.lead(
                self._address, lambda: end(LeadershipLost("the lease ran out")), take_over=take_over
            )
        )
        try:
            await standby.follow(elected)
            self.meters.terms.inc()
            term = self._term(standby, elected.result(), lambda: end(Deposed()), on_change)
            await self._serve(asyncio.create_task(term), ended, on_change)
        finally:
            elected.cancel()
            await standby.close()

    async def _serve(
        self,
        term: asyncio.Task[None],
        ended: asyncio.Future[Exception],
        on_change: Callable[[], None],
    ) -> None:
        outcomes: list[asyncio.Future[Any]] = [term, ended]
        try:
            await asyncio.wait(outcomes, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self.engine = None
            on_change()
            term.cancel()
            await asyncio.wait([term])
        error = None if term.cancelled() else term.exception()
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        raise error or ended.result()

    async def _still_leads(self) -> bool:
        try:
            await self._journal.write({})
        except JournalError as error:
            return not isinstance(error, LeadershipLost)
        return True

    async def _term(
        self,
        standby: Standby,
        election_id: int,
        on_deposed: Callable[[], None],
        on_change: Callable[[], None],
    ) -> None:
        replica, watched = await standby.hand_over()
        settings, journal, network = self.settings, self._journal, replica.ledger.network
        async with AsyncExitStack() as stack:
            if watched:
                stack.push_async_callback(watched.fleet.close)
            devices = await stack.enter_async_context(device_access(settings, network))
            if not replica.has_stored_network:
                message = network_to_proto(network)
                await journal.write({records.NETWORK: message.SerializeToString()})
            engine = Engine(replica, watched, journal, devices, settings, self.meters, on_deposed)
            del replica  # and with it the stored records

            def ready() -> None:
                self.engine = engine
                on_change()

            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(engine.run(election_id, ready))
                if devices.child:
                    code = await devices.child.wait()
                    raise WavekeeperError(f"the simulator has stopped, with exit code {code}")
