"""Configuration that someone else has put on the devices. It is left alone, and routed round."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from controller.model.units import SlotMask


class Foreign(NamedTuple):
    """What other people's channels take, as the devices report it."""

    # By link.
    spectrum: Mapping[str, SlotMask] = MappingProxyType({})
    # By node and add/drop bank.
    banks: Mapping[tuple[str, str], SlotMask] = MappingProxyType({})
    # Each as its node and its id.
    transponders: frozenset[tuple[str, str]] = frozenset()


NOTHING_FOREIGN = Foreign()
