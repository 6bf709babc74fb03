"""Charts of a sweep: each policy's figures against load, or side by side at one load."""

import importlib.util
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from controller.extras import needs
from controller.model.errors import InvalidInput, WavekeeperError
from controller.simulation.experiment import SweepPoint

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUFFIXES = (".png", ".svg", ".pdf")
# A figure, its title, and the factor to its unit.
_PANELS = (
    ("blocked_ratio", "Requests blocked (%)", 100),
    ("bandwidth_blocked_ratio", "Bandwidth blocked (%)", 100),
    ("mean_cost", "Mean cost", 1),
    ("lightpath_utilisation", "Lightpath utilisation (%)", 100),
)
_MARKERS = "osD^vPX*"


def check_plot(field: str, path: Path) -> None:
    """Say before a long run what would keep its plot from being drawn."""
    if path.suffix.lower() not in SUFFIXES:
        raise InvalidInput(field, f"the name must end in one of {', '.join(SUFFIXES)}")
    if not importlib.util.find_spec("matplotlib"):
        raise WavekeeperError(f"{field} {needs('plot')}")


def plot(points: Sequence[SweepPoint], title: str, path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    is_sweep = len({point.erlang for point in points}) > 1
    for index, (name, label, factor) in enumerate(_PANELS):
        axes = figure.add_subplot(2, 2, index + 1, title=label)
        (_curves if is_sweep else _bars)(axes, points, name, factor)
        axes.spines[["top", "right"]].set_visible(False)
    if is_sweep:
        handles, labels = figure.axes[0].get_legend_handles_labels()
        figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)


def _series(
    points: Sequence[SweepPoint], name: str, factor: int
) -> tuple[list[float], list[float]]:
    estimates = [point.estimates[name] for point in points]
    return [e.mean * factor for e in estimates], [(e.margin or 0) * factor for e in estimates]


def _curves(axes: "Axes", points: Sequence[SweepPoint], name: str, factor: int) -> None:
    for index, policy in enumerate(dict.fromkeys(point.policy for point in points)):
        own = sorted((p for p in points if p.policy == policy), key=lambda p: p.erlang or 0)
        marker = _MARKERS[index % len(_MARKERS)]
        loads = [point.erlang or 0 for point in own]
        axes.errorbar(loads, *_series(own, name, factor), marker=marker, capsize=3, label=policy)
    if "blocked" in name and all(point.estimates[name].mean for point in points):
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    axes.set_xlabel("Load (Erlang)")
    axes.grid(alpha=0.3)


def _bars(axes: "Axes", points: Sequence[SweepPoint], name: str, factor: int) -> None:
    means, margins = _series(points, name, factor)
    colours = [f"C{index}" for index in range(len(points))]
    axes.barh([point.policy for point in points], means, xerr=margins, color=colours)
    axes.invert_yaxis()
    axes.set_xlim(left=0)
