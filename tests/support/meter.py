"""Watches what the plant delivers all the time, so that a short hit is not missed."""

import asyncio
from contextlib import asynccontextmanager

_POLL_SECONDS = 0.004


@asynccontextmanager
async def lowest_delivery(plant):
    """Yields a dict that keeps, for each connection there at the start, the least Mb/s seen."""
    lowest = await plant.delivered()

    async def sample():
        now = await plant.delivered()
        for name in lowest:
            lowest[name] = min(lowest[name], now.get(name, 0))

    async def watch():
        while True:
            await sample()
            await asyncio.sleep(_POLL_SECONDS)

    watcher = asyncio.create_task(watch())
    try:
        yield lowest
        assert not watcher.done(), watcher.exception()
    finally:
        watcher.cancel()
        await asyncio.wait([watcher])
    await sample()
