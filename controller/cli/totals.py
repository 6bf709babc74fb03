"""A network's state in a few lines, for `plan` and `verify`."""

from collections import Counter
from collections.abc import Mapping

from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.model.ledger import Ledger
from controller.model.margins import margins
from controller.model.units import to_gbps
from controller.planning.objective import highest_slot


def number(value: float) -> str:
    return f"{value:.2f}".rstrip("0").rstrip(".") if value >= 1 else f"{value:.3g}"


def totals(ledger: Ledger) -> dict[str, str]:
    network, equipment = ledger.network, ledger.equipment
    lit = Counter(lightpath.mode.id for lightpath in ledger.lightpaths.values())
    by_mode = ", ".join(f"{lit[mode.id]} of {mode.id}" for mode in network.modes if lit[mode.id])
    regenerators = sum(equipment.regenerators.used.values())
    facts = {
        "Cost": number(ledger.cost),
        "Power": f"{number(equipment.watts)} W" if equipment.watts else "",
        "Connections": f"{len(ledger.connections)}, {number(to_gbps(ledger.requested_mbps))} Gb/s",
        "Lightpaths": by_mode or "none",
        "Transponders": str(sum(equipment.transponders.used.values())),
        "Regenerators": f"{regenerators} at {equipment.sites} sites" if regenerators else "none",
        "Spectrum": f"{highest_slot(ledger)} of {network.slots} slots "
        f"of {network.slot_mhz / 1000:g} GHz",
        "Signal": _thinnest_margin(ledger),
    }
    return {label: text for label, text in facts.items() if text}


def _thinnest_margin(ledger: Ledger) -> str:
    qualities = [each.quality for each in margins(ledger)]
    if not qualities:
        return ""
    estimated = sum(quality.estimated for quality in qualities)
    return (
        f"thinnest margin {min(quality.margin_db for quality in qualities):.2f} dB beyond the "
        f"system margin of {ledger.network.system_margin_db:g} dB"
    ) + f"; estimated on {estimated} of {len(qualities)} segments" * bool(estimated)


def show(facts: Mapping[str, str], console: Console) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in facts.items():
        table.add_row(label, Text(text))
    console.print(table)
