"""What one run counts, in a fixed amount of memory, and the figures that follow from it."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from controller.model.errors import Reason
from controller.model.service import ConnectionSpec, VonSpec

# A figure's name, or `group/member` for one of a group, to its value.
Figures = dict[str, float]

# The upper edges of the bandwidth classes, in Mb/s: 1, 2, 5, 10, 20 Gb/s and so on.
_CLASS_EDGES: Final = [step * 10**power for power in range(3, 12) for step in (1, 2, 5)]


@dataclass(slots=True)
class _Counts:
    offered: int = 0
    blocked: int = 0
    offered_mbps: int = 0
    blocked_mbps: int = 0


class Tally:
    def __init__(self) -> None:
        # By the percentage protected, and the index of the bandwidth class.
        self._classes: defaultdict[tuple[int, int], _Counts] = defaultdict(_Counts)
        self._causes: Counter[Reason] = Counter()
        self.gauges: Counter[str] = Counter()
        self.cuts = 0
        # Integrals over time.
        self.time = self.cost = self.requested_mbps = self.lost_mbps = 0.0

    def count(self, spec: ConnectionSpec | VonSpec, cause: Reason | None) -> None:
        """A request, and why it was blocked if it was. A VON counts as the sum of its links."""
        if isinstance(spec, ConnectionSpec):
            mbps, ratio = spec.mbps, spec.protection.ratio
        else:
            mbps = sum(link.mbps for link in spec.links)
            ratio = max(link.protection.ratio for link in spec.links)
        counts = self._classes[round(ratio * 100) if ratio else 0, bisect_left(_CLASS_EDGES, mbps)]
        counts.offered += 1
        counts.offered_mbps += mbps
        if cause:
            counts.blocked += 1
            counts.blocked_mbps += mbps
            self._causes[cause] += 1

    def blocking(self) -> Figures:
        classes = self._classes.values()
        requests, blocked = sum(c.offered for c in classes), sum(c.blocked for c in classes)
        mbps = sum(counts.offered_mbps for counts in classes)
        blocked_mbps = sum(counts.blocked_mbps for counts in classes)
        figures = {
            "requests": requests,
            "blocked": blocked,
            "blocked_ratio": _share(blocked, requests),
            "bandwidth_blocked_ratio": _share(blocked_mbps, mbps),
        }
        for cause, count in self._causes.most_common():
            figures[f"blocked_by_cause/{cause.value}"] = count / requests
        for percent, share in self._blocked_by(lambda percent, size: percent):
            figures[f"blocked_by_ratio/{percent / 100:g}"] = share
        for size, share in self._blocked_by(lambda percent, size: size):
            figures[f"blocked_by_gbps/{_CLASS_EDGES[size] // 1000}"] = share
        return figures

    def figures(self, final_cost: float) -> Figures:
        """`final_cost` stands in for the mean if no time has passed."""
        gauges = self.gauges
        return self.blocking() | {
            "mean_cost": self.cost / self.time if self.time else final_cost,
            "mean_connections": _share(gauges["connections"], gauges["moments"]),
            "mean_lightpaths": _share(gauges["lightpaths"], gauges["moments"]),
            "lightpath_utilisation": _share(gauges["held"], gauges["capacity"]),
            "sharing_gain": _share(gauges["backup_saved"], gauges["backup"]),
            "fully_protected_ratio": _share(gauges["fully_protected"], gauges["connections"]),
            "cuts": self.cuts,
            "availability": 1 - _share(self.lost_mbps, self.requested_mbps),
        }

    def _blocked_by(self, group: Callable[[int, int], int]) -> list[tuple[int, float]]:
        offered: Counter[int] = Counter()
        blocked: Counter[int] = Counter()
        for key, counts in self._classes.items():
            offered[group(*key)] += counts.offered
            blocked[group(*key)] += counts.blocked
        return [(member, blocked[member] / offered[member]) for member in sorted(offered)]


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
