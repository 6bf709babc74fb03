"""What `simulate` and `load` share: the options that describe traffic, and a progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import click
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from controller.formats.traffic import USUAL_VON_CANDIDATES
from controller.model.service import Scheme
from controller.von import Method

_Command = TypeVar("_Command", bound=Callable[..., object])

_OPTIONS = (
    click.option(
        "--trace",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="Replay this file of demands, which has arrival and holding columns.",
    ),
    click.option("--load", metavar="ERLANG", help="Offer Poisson traffic at this load."),
    click.option(
        "--requests",
        type=click.IntRange(1, 10**12),
        metavar="COUNT",
        help="How many to offer, with the warm-up.",
    ),
    click.option(
        "--warmup",
        type=click.IntRange(0),
        default=0,
        metavar="COUNT",
        help="Leave the first so many requests out of the figures.",
    ),
    click.option(
        "--gbps",
        metavar="MIX",
        help="Bandwidths: 1-10, or with weights 10:3,100:1.  [default: by the network's modes]",
    ),
    click.option(
        "--ratio", metavar="MIX", help="Protection ratios: 0.6, or 0:2,1:1.  [default: 0]"
    ),
    click.option(
        "--scheme",
        type=click.Choice([scheme.value for scheme in Scheme]),
        help="The protection scheme.  [default: any]",
    ),
    click.option(
        "--one-way/--two-way", default=None, help="[default: one-way if the network cannot groom]"
    ),
    click.option("--von", metavar="MIX", help="Offer VONs with this many nodes, such as 3-5."),
    click.option(
        "--von-candidates",
        type=int,
        metavar="COUNT",
        help=f"Candidate hosts for each virtual node.  [default: {USUAL_VON_CANDIDATES}]",
    ),
    click.option(
        "--von-method",
        type=click.Choice([method.value for method in Method if method is not Method.EXACT]),
        default=Method.DEFAULT.value,
        help="How VONs are mapped.",
    ),
    click.option("--seed", type=int, default=0, help="The same seed gives the same traffic."),
    click.option("--json", "json_output", is_flag=True, help="Print one JSON object."),
)


def traffic_options(command: _Command) -> _Command:
    """Adds the arguments that `TrafficOptions` takes, and `json_output`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@contextmanager
def progress_bar(total: int | None) -> Iterator[Callable[[int], None]]:
    """Shown on a terminal only."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        yield partial(bar.advance, bar.add_task("Requests", total=total))
