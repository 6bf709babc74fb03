"""Whether a mode works on a transparent segment. Nothing else decides that.

`Topology.reach[mode.id]` answers for one mode. A segment is given as its fibres, in order; a
search extends one with `(*fibres, fibre)`. Two rules hold for every mode, and searches rely on
them: a segment works in one direction exactly if it works in the other, and every part of a
working segment works.
"""

from dataclasses import replace

from controller.model.network import Mode, Network
from controller.model.units import EPSILON, SlotMask

# The fibres of a transparent segment, as `Route.fibres` gives them.
Fibres = tuple[int, ...]

# Searches ask about the same segments again and again. This many answers are kept for each mode.
_REMEMBERED = 32_768


class Reach:
    """Where one mode works on an empty network. `Spectrum` adds the effect of lit neighbours."""

    def __init__(self, network: Network, mode: Mode) -> None:
        self._mode = mode
        self._km = [link.km for link in network.links for _ in range(2)]
        self._first_slots = (1 << network.slots) - 1 >> network.width(mode) - 1
        self._known: dict[Fibres, SlotMask] = {}
        # No segment that works is longer, or has more links. Bounds may rely on both.
        self.longest_km = mode.reach_km
        self.most_hops = mode.reach_hops

    def covers(self, fibres: Fibres) -> bool:
        """Whether the mode works on a segment, on some slot."""
        return bool(self._known.get(fibres) or self.first_slots(fibres))

    def first_slots(self, fibres: Fibres) -> SlotMask:
        """The slots at which a channel that works on a segment may begin, be they free or not."""
        slots = self._known.get(fibres)
        if slots is None:
            if len(self._known) >= _REMEMBERED:
                self._known.clear()
            slots = self._known[fibres] = self._find_first_slots(fibres)
        return slots

    def covers_lengthened(self, fibres: Fibres, added_km: float) -> bool:
        """Whether a segment works although interference adds to its effective length."""
        return added_km <= self.spare_km(fibres) + EPSILON and self.covers(fibres)

    def spare_km(self, fibres: Fibres) -> float:
        """How much effective length interference may add to a segment before it fails."""
        return self._mode.reach_km - sum([self._km[fibre] for fibre in fibres])

    def _find_first_slots(self, fibres: Fibres) -> SlotMask:
        if len(fibres) > self._mode.reach_hops or self.spare_km(fibres) < -EPSILON:
            return 0
        return self._first_slots


def derated(mode: Mode, lengthening: float) -> Mode:
    """A mode for which every fibre counts as `1 + lengthening` times its length."""
    return replace(mode, reach_km=mode.reach_km / (1 + lengthening))
