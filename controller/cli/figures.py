"""A simulation's figures as a table for people."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from controller.simulation.estimates import Estimate
from controller.simulation.experiment import SweepPoint

# Each figure or group, in order: its label and its format.
_ROWS = {
    "requests": ("Requests", ",.0f"),
    "blocked_ratio": ("Blocked", ".2%"),
    "blocked_by_cause": ("  for {}", ".2%"),
    "blocked_by_ratio": ("  of those at ratio {}", ".2%"),
    "blocked_by_gbps": ("  of the class up to {} Gb/s", ".2%"),
    "bandwidth_blocked_ratio": ("Bandwidth blocked", ".2%"),
    "mean_cost": ("Mean cost", ",.1f"),
    "mean_connections": ("Mean connections", ",.1f"),
    "mean_lightpaths": ("Mean lightpaths", ",.1f"),
    "lightpath_utilisation": ("Utilisation", ".1%"),
    "sharing_gain": ("Sharing gain", ".1%"),
    "fully_protected_ratio": ("Fully protected", ".1%"),
    "cuts": ("Cuts", ",.0f"),
    "availability": ("Availability", ".4%"),
    "mean_ms": ("Mean reply (ms)", ",.1f"),
}
_SWEPT = ("blocked_ratio", "bandwidth_blocked_ratio", "mean_cost", "lightpath_utilisation")


def print_figures(points: Sequence[SweepPoint]) -> None:
    """One point in full, or a row for each of several."""
    Console().print(_in_full(points[0]) if len(points) == 1 else _compared(points))


def _in_full(point: SweepPoint) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("Policy")
    table.add_column(Text(point.policy), justify="right")
    for group, (label, style) in _ROWS.items():
        members = {
            name.partition("/")[2]: estimate
            for name, estimate in point.estimates.items()
            if name.partition("/")[0] == group
        }
        if group in ("cuts", "availability") and not _had_cuts([point]):
            continue
        if group == "blocked_by_cause" or len(members) > 1 or "" in members:
            for member, estimate in members.items():
                table.add_row(label.format(member.replace("_", " ")), _cell(estimate, style))
    return table


def _compared(points: Sequence[SweepPoint]) -> Table:
    names = [*_SWEPT, "availability"] if _had_cuts(points) else _SWEPT
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column("Policy", overflow="fold")
    for label in ("Erlang", *(_ROWS[name][0] for name in names)):
        table.add_column(label, justify="right")
    for policy, erlang, _, estimates in points:
        cells = [_cell(estimates[name], _ROWS[name][1]) for name in names]
        table.add_row(Text(policy), f"{erlang:g}" if erlang else "", *cells)
    return table


def _had_cuts(points: Sequence[SweepPoint]) -> bool:
    return any(point.estimates.get("cuts", Estimate(0)).mean for point in points)


def _cell(estimate: Estimate, style: str) -> str:
    margin = f" ± {estimate.margin:{style}}" if estimate.margin else ""
    return f"{estimate.mean:{style}}{margin}"
