"""Configuration that someone else has put on the devices. It is left alone, and routed round."""

from typing import NamedTuple

from controller.model.units import SlotMask


class Foreign(NamedTuple):
    """What other people's channels take, as the devices report it."""

    # Each as a link and its slots.
    spectrum: tuple[tuple[str, SlotMask], ...] = ()
    # Each as a node and one of its add/drop banks, and the slots there.
    banks: tuple[tuple[tuple[str, str], SlotMask], ...] = ()
    # Each as its node and its id.
    transponders: frozenset[tuple[str, str]] = frozenset()


NOTHING_FOREIGN = Foreign()
