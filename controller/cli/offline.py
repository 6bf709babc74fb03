"""Work on a journal without a controller."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from controller.access.tls import Tls
from controller.store.journal import Journal
from controller.store.locations import open_journal

_T = TypeVar("_T")


def on_journal(
    state: str, tls: Tls, work: Callable[[Journal], Awaitable[_T]], *, create: bool = True
) -> _T:
    async def run() -> _T:
        journal = await open_journal(state, tls, create=create)
        try:
            return await work(journal)
        finally:
            await journal.close()

    return asyncio.run(run())
