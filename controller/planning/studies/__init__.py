"""Questions about a finished plan or an exported state. None of them changes its routes.

- `availability`: how much of the time does each connection deliver?
- `growth`: as the demands grow, when does which link or pool run out?
- `spares`: what equipment does restoration need on top of the plan's?
"""

from typing import NamedTuple

from controller.planning.studies.availability import Availability, CutRates
from controller.planning.studies.growth import Growth
from controller.planning.studies.spares import Spares


class Studies(NamedTuple):
    """The results of those that were made."""

    rates: CutRates = CutRates()
    availability: dict[str, Availability] | None = None
    growth: Growth | None = None
    spares: Spares | None = None


NO_STUDIES = Studies()
