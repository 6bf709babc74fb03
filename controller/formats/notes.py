"""What a reader tells the user besides its result. All of it goes to standard error."""

import sys
from collections.abc import Sequence
from functools import lru_cache

from controller.model.wording import abridged


@lru_cache(1024)
def note(origin: str, assumption: str) -> None:
    """Say what was assumed. It is said once, although a sweep reads its trace for every run."""
    print(f"Note: {origin}: {assumption}", file=sys.stderr)


def say_read(origin: str, summary: str) -> None:
    """Say what a file was understood to hold, so that a wrong total is seen at once."""
    print(f"Read {origin}: {summary}", file=sys.stderr)


def quoted(names: Sequence[str]) -> str:
    return abridged([repr(name[:40]) for name in names], 20)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
