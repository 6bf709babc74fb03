"""The physical plant as its owner describes it."""

import math
from dataclasses import dataclass
from enum import Enum

from controller.model.units import BAND_START_MHZ, Mbps, ceil_div


@dataclass(frozen=True, slots=True)
class Node:
    """A ROADM. A pool of `None` is unlimited."""

    id: str
    latitude: float | None = None
    longitude: float | None = None
    transponders: int | None = None
    regenerators: int | None = None


@dataclass(frozen=True, slots=True)
class Link:
    """A pair of fibres, one each way, that fail together."""

    id: str
    a: str
    b: str
    km: float
    srlgs: tuple[str, ...] = ()
    # Slots that the controller must leave dark, in both directions.
    reserved: tuple[range, ...] = ()


@dataclass(frozen=True, slots=True)
class Mode:
    """A line rate and modulation format. An unlimited reach is `math.inf`."""

    id: str
    mbps: Mbps
    width_mhz: int
    reach_km: float = math.inf
    reach_hops: float = math.inf
    transponder_cost: float = 0.0
    regenerator_cost: float = 0.0
    transponder_watts: float = 0.0
    regenerator_watts: float = 0.0


@dataclass(frozen=True, slots=True)
class Interference:
    """A fibre counts as `factor` longer for a victim with an aggressor within `within_mhz`."""

    victim_mode: str
    aggressor_mode: str
    factor: float
    within_mhz: int


class Grooming(Enum):
    NONE = "none"
    END_TO_END = "end_to_end"
    MULTI_HOP = "multi_hop"


@dataclass(frozen=True, slots=True)
class Network:
    name: str
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    modes: tuple[Mode, ...]
    slot_mhz: int
    slots: int
    grooming: Grooming = Grooming.MULTI_HOP
    interference: tuple[Interference, ...] = ()
    site_cost: float = 0.0
    cost_per_km_ghz: float = 0.0

    def width(self, mode: Mode) -> int:
        """The number of slots that a mode occupies."""
        return ceil_div(mode.width_mhz, self.slot_mhz)

    def band_mhz(self, mode: Mode, first_slot: int) -> tuple[int, int]:
        """The lower and upper edge of a channel."""
        lower = BAND_START_MHZ + first_slot * self.slot_mhz
        return lower, lower + self.width(mode) * self.slot_mhz

    def cost_per_km(self, mode: Mode) -> float:
        return self.cost_per_km_ghz * mode.width_mhz / 1000
