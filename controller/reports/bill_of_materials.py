"""What to buy and where to put it. The lines add up to the ledger's cost."""

import csv
import io
from collections import Counter
from enum import Enum
from typing import NamedTuple

from controller.model.ledger import Ledger

COLUMNS = ("node", "item", "mode", "quantity", "unit_cost", "cost", "watts")


class Item(Enum):
    TRANSPONDER = "transponder"
    REGENERATOR = "regenerator"
    SITE = "regenerator site"
    SWITCH = "protection switch"
    # Belongs to no node. Its quantity is in km x GHz.
    SPECTRUM = "spectrum (km GHz)"


class Line(NamedTuple):
    node: str
    item: Item
    mode: str
    quantity: float
    unit_cost: float = 0.0
    unit_watts: float = 0.0

    @property
    def cost(self) -> float:
        return self.quantity * self.unit_cost

    @property
    def watts(self) -> float:
        return self.quantity * self.unit_watts


def materials(ledger: Ledger) -> list[Line]:
    """One line for each node, item and mode in use, by node; then the spectrum."""
    network = ledger.network
    counts: Counter[tuple[str, Item, str]] = Counter()
    km_ghz: dict[str, float] = {}
    for lightpath in ledger.lightpaths.values():
        mode = lightpath.mode
        at_ends = Item.SWITCH if lightpath.shares_transponders_with else Item.TRANSPONDER
        counts.update((node, at_ends, mode.id) for node in lightpath.ends)
        for node in lightpath.regenerators:
            counts[node, Item.REGENERATOR, mode.id] += 1
            counts[node, Item.SITE, ""] = 1
        km_ghz[mode.id] = km_ghz.get(mode.id, 0) + lightpath.route.km * mode.width_mhz / 1000

    prices = {(Item.SITE, ""): (network.site_cost, 0.0)}
    for mode in network.modes:
        prices[Item.TRANSPONDER, mode.id] = mode.transponder_cost, mode.transponder_watts
        prices[Item.REGENERATOR, mode.id] = mode.regenerator_cost, mode.regenerator_watts
    lines = [
        Line(node, item, name, count, *prices.get((item, name), (0.0, 0.0)))
        for (node, item, name), count in counts.items()
    ]
    lines.sort(key=lambda line: (line.node, list(Item).index(line.item), line.mode))
    return lines + [
        Line("", Item.SPECTRUM, name, amount, network.cost_per_km_ghz)
        for name, amount in sorted(km_ghz.items())
    ]


def bill_of_materials(ledger: Ledger) -> str:
    """CSV text. Save it as utf-8-sig with `newline=""`, for Excel to read every name right."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for line in materials(ledger):
        numbers = (line.quantity, line.unit_cost, line.cost, line.watts)
        names = (_inert(line.node), line.item.value, _inert(line.mode))
        writer.writerow([*names, *(f"{number:.12g}" for number in numbers)])
    return text.getvalue()


def _inert(name: str) -> str:
    """A name that no spreadsheet will run as a formula."""
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name
