"""Phrases that messages share."""

from collections.abc import Sequence


def abridged(names: Sequence[str], limit: int = 12) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(name if name.isprintable() else repr(name) for name in names[:limit]) + more
