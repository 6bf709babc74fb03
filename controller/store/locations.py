"""From the text of `--state` to a journal."""

import os
from pathlib import Path

from controller.access.tls import Tls
from controller.store.journal import Journal
from controller.store.sqlite import SqliteJournal


def default_state() -> str:
    base = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return str(Path(base) / "wavekeeper")


async def open_journal(state: str, tls: Tls | None = None, *, create: bool = True) -> Journal:
    """`state` is a folder or an etcd:// address. `tls` is for etcd."""
    if "://" in state:
        from controller.store.etcd import EtcdJournal  # its stubs are slow to load

        return await EtcdJournal.open(state, tls or Tls())
    return SqliteJournal(Path(state), create=create)
