"""One line of the speed table."""

from collections.abc import Sequence
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    measured: float
    unit: str
    floor: float = 0
    floor_is: str = ""

    def __str__(self) -> str:
        cells = [self.work, self._amount(self.measured), "", ""]
        if self.floor:
            ratio = f"{self.measured / self.floor:.3g}"
            cells[2:] = f"{self._amount(self.floor)}, {self.floor_is}", ratio
        return f"| {' | '.join(cells)} |"

    def _amount(self, value: float) -> str:
        return f"{value:,.0f} {self.unit}" if value >= 100 else f"{value:.3g} {self.unit}"


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[min(len(values) - 1, int(share * len(values)))]
