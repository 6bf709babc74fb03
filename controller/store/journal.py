"""What the daemon needs of a store: named records, changed atomically, by one leader."""

from collections.abc import Callable, Mapping
from typing import Protocol

from controller.model.errors import WavekeeperError

# Raise it when an older release would misread what this one stores. Format 2 only adds fields to
# the records of format 1, so an older state needs no conversion.
FORMAT_VERSION = 2

# By key: a new value, or None to delete the record.
Writes = Mapping[str, bytes | None]


class JournalError(WavekeeperError):
    """The store is damaged, full or unusable. If a write raises it, nothing was written."""


class LeadershipLost(JournalError):
    """Another controller may be leading. A write that raises it may or may not have happened."""


def check_format(state: str, version: int) -> None:
    """Refuse a state that a newer release has led."""
    if not 1 <= version <= FORMAT_VERSION:
        raise JournalError(
            f"{state} has format {version}, and this release reads formats 1 to {FORMAT_VERSION}; "
            "upgrade Wavekeeper"
        )


class Journal(Protocol):
    @property
    def leader(self) -> str:
        """The address that the leading controller gave, or "" if none is known."""
        ...

    async def lead(self, address: str, on_lost: Callable[[], None]) -> int:
        """Wait to become the leader. Returns an election id above that of every earlier one.

        It marks the state as being in this release's format, which locks older releases out.
        """
        ...

    async def resign(self) -> None:
        """Stop leading, so that a standby can take over at once. `lead` may be called again."""
        ...

    async def read(self) -> dict[str, bytes]:
        """Every record, as of one moment."""
        ...

    async def write(self, writes: Writes) -> None:
        """All or nothing, and durable on return. Only the leader writes, one call at a time."""
        ...

    async def close(self) -> None: ...
