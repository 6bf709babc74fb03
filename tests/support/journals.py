"""A journal that is open, and by default leading."""

from contextlib import asynccontextmanager

from controller.store.locations import open_journal


@asynccontextmanager
async def opened(state, lead=True, tls=None):
    journal = await open_journal(str(state), tls)
    try:
        if lead:
            journal.election_id = await journal.lead("here", lambda: None)
        yield journal
    finally:
        await journal.close()
