"""A controller's life: stand by, lead, and stand by again."""

import asyncio
import gc
from collections.abc import Callable

import structlog

from controller.daemon.device_access import device_access
from controller.daemon.engine import Engine
from controller.daemon.errors import NotLeader
from controller.daemon.meters import Meters
from controller.daemon.settings import Settings
from controller.daemon.startup import ledger_on, network_to_run
from controller.formats.network_files import load_network
from controller.messages.networks import network_to_proto
from controller.model.errors import WavekeeperError
from controller.southbound.fleet import Deposed
from controller.store import records
from controller.store.journal import Journal, LeadershipLost

log = structlog.get_logger()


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
        self._address = address
        while True:
            lost = asyncio.Event()
            election_id = await self._journal.lead(address, lost.set)
            self.meters.terms.inc()
            term = asyncio.create_task(self._term(election_id, lost, on_change))
            loss = asyncio.create_task(lost.wait())
            try:
                await asyncio.wait([term, loss], return_when=asyncio.FIRST_COMPLETED)
            finally:
                self.engine = None
                gc.enable()
                on_change()
                loss.cancel()
                term.cancel()
                await asyncio.wait([term])
                await self._journal.resign()
            if not term.cancelled() and (error := term.exception()):
                while isinstance(error, BaseExceptionGroup):
                    error = error.exceptions[0]
                if not isinstance(error, LeadershipLost | Deposed | NotLeader):
                    raise error
            if not self.settings.state.startswith("etcd://"):
                raise WavekeeperError("another controller has taken these devices over")
            log.warning("leadership lost; standing by")
            await asyncio.sleep(0.5)  # lets a standby have its turn

    async def _term(
        self, election_id: int, lost: asyncio.Event, on_change: Callable[[], None]
    ) -> None:
        settings, journal = self.settings, self._journal
        gc.disable()  # loading makes millions of objects, and no garbage
        stored = records.stored_in(await journal.read())
        network = network_to_run(stored, settings.network) or load_network(settings.fallback)
        ledger = ledger_on(network, stored.snapshot, stored.operator)
        message, before = network_to_proto(network), stored.snapshot.network
        async with device_access(settings, network) as plant:
            if message != before:
                await journal.write({records.NETWORK: message.SerializeToString()})
            engine = Engine(
                ledger, stored, journal, plant, election_id, settings, self.meters, lost.set
            )
            del stored, before

            def ready() -> None:
                _resume_collecting()
                self.engine = engine
                on_change()

            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(engine.run(ready))
                if plant.child:
                    code = await plant.child.wait()
                    raise WavekeeperError(f"the simulator has stopped, with exit code {code}")


def _resume_collecting() -> None:
    # This moves all that was loaded to the oldest generation, without a look at any of it.
    gc.freeze()
    gc.unfreeze()
    gc.enable()
