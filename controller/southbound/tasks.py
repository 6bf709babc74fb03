"""The fleet's background work, which all ends together and for a stated reason."""

import asyncio
from collections.abc import Coroutine, Iterable
from typing import Any

from controller.model.errors import WavekeeperError
from controller.southbound.pacer import Pacer


class Tasks:
    def __init__(self) -> None:
        # Holds the reason once nothing more will be written.
        self.ended: asyncio.Future[WavekeeperError] = asyncio.get_running_loop().create_future()
        self._endless: dict[asyncio.Task[None], str] = {}  # each with its owner
        self._finite: set[asyncio.Task[None]] = set()
        self.pacer = Pacer()

    def keep(self, work: Coroutine[None, None, None], owner: str = "") -> None:
        """Run something that never returns. If it dies, those who wait hear of it."""

        def ended(task: asyncio.Task[None]) -> None:
            del self._endless[task]
            if not task.cancelled() and (error := task.exception()):
                task.get_loop().call_exception_handler({"message": "fleet", "exception": error})
                self.end(WavekeeperError(f"the device driver has failed: {error!r}"))

        task = self._create(work)
        task.add_done_callback(ended)
        self._endless[task] = owner

    def start(self, work: Coroutine[None, None, None]) -> asyncio.Future[None]:
        """Run something whose result may be ignored, even if that is an error."""
        task = self._create(work)
        self._finite.add(task)
        task.add_done_callback(self._finished)
        return task

    def cancel(self, owner: str) -> None:
        for task in [task for task, its in self._endless.items() if its == owner]:
            task.cancel()

    async def wait(
        self, futures: Iterable[asyncio.Future[Any]], seconds: float | None = None
    ) -> None:
        """Wait for futures that others share, without ever cancelling them."""
        if pending := [future for future in futures if not future.done()]:
            either: list[asyncio.Future[Any]] = [asyncio.gather(*pending), self.ended]
            await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        self.check()

    def check(self) -> None:
        """Raise the reason, if the work has ended."""
        if self.ended.done():
            reason = self.ended.result()
            raise type(reason)(*reason.args)

    def end(self, reason: WavekeeperError) -> None:
        if not self.ended.done():
            self.ended.set_result(reason)
        for task in self._endless:
            task.cancel()

    async def close(self, reason: WavekeeperError) -> None:
        self.end(reason)
        await asyncio.gather(*self._endless, *self._finite, return_exceptions=True)

    def _create(self, work: Coroutine[None, None, None]) -> asyncio.Task[None]:
        async def run() -> None:
            await self.pacer.run(work)

        task = asyncio.create_task(run())
        task.add_done_callback(lambda _: work.close())  # it may be cancelled before its first step
        return task

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._finite.remove(task)
        if not task.cancelled():
            task.exception()
