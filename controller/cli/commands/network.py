"""Convert a network file, or find its weak points."""

import json
from collections.abc import Callable, Iterator
from itertools import islice
from math import comb
from pathlib import Path
from typing import Any

import click

from controller.cli.network_option import import_options
from controller.formats.documents import to_json
from controller.formats.network_files import NetworkSource
from controller.formats.notes import abridged, note
from controller.formats.prices import repriced
from controller.formats.text_files import write_text
from controller.messages.networks import network_to_proto
from controller.model.errors import InvalidInput, WavekeeperError
from controller.model.network import Network
from controller.model.plausibility import implausible
from controller.model.topology import Topology
from controller.reports.network_maps import as_geojson, as_graphml
from controller.routing.survey import MAX_SEARCHED_PAIRS, Survey, estimated_links, survey

MAX_LISTED_PAIRS = 100_000
_MOST_SHOWN = 40
_WRITERS: dict[str, Callable[[Network], str]] = {
    "json": lambda network: to_json(network_to_proto(network)),
    "geojson": as_geojson,
    "graphml": as_graphml,
}


@click.group()
def command() -> None:
    """Convert a network file, or find its weak points.

    FILE is in any known format, a built-in name, or topohub:GROUP/NAME.
    """


def _file_argument(callback: Callable[..., None]) -> Callable[..., Any]:
    """FILE, or `--network FILE` as in the other commands."""

    def choose(context: click.Context, _: click.Parameter, name: str | None) -> str:
        flag = context.meta.get("network")
        if bool(name) == bool(flag):
            raise InvalidInput("FILE", "give one network: a file, or a built-in name")
        return str(name or flag)

    flag = click.option(
        "--network",
        "flag",
        hidden=True,
        is_eager=True,
        expose_value=False,
        callback=lambda context, _, name: context.meta.update(network=name),
    )
    argument = click.argument("network", metavar="FILE", required=False, callback=choose)
    return flag(argument(import_options(callback)))


@command.command()
@_file_argument
@click.option("--out", metavar="FILE", help="Write here, not to standard output.")
@click.option(
    "--format",
    "kind",
    type=click.Choice(list(_WRITERS), case_sensitive=False),
    help="GeoJSON and GraphML are for map tools.  [default: by the name of --out, or json]",
)
@click.option(
    "--price",
    "prices",
    multiple=True,
    metavar="MODE=T[/R]",
    help="What a transponder and a regenerator of a mode, or of a rate such as 400G, cost. "
    "R defaults to twice T. Repeatable.",
)
def convert(
    network: NetworkSource, out: str | None, kind: str | None, prices: tuple[str, ...]
) -> None:
    """Print a network as Wavekeeper's JSON, GeoJSON or GraphML. Notes go to standard error.

    With a GNPy library as --equipment, GNPy designs the lines and gives each link's signal quality.
    """
    converted = repriced(network.load(), prices)
    if estimated := estimated_links(Topology(converted)):
        note(network.name, f"the signal quality of {len(estimated)} links is an estimate from km")
    suffix = Path(out or "").suffix[1:].lower()
    text = _WRITERS.get(kind or suffix, _WRITERS["json"])(converted)
    if out:
        write_text(out, text)
    else:
        click.echo(text.encode(), nl=False)


@command.command()
@_file_argument
@click.option("--json", "as_json", is_flag=True, help="Print one object, with the lists in full.")
@click.option(
    "--strict", is_flag=True, help="Exit with 1 if a value, a link or a pair is at fault."
)
def check(network: NetworkSource, as_json: bool, strict: bool) -> None:
    """Report implausible values, bridges, links beyond reach, and unprotectable pairs."""
    topology = Topology(network.load())
    found, suspects = survey(topology), implausible(topology.network)
    if as_json:
        click.echo(json.dumps(_report(topology, found) | {"implausible": suspects}))
    else:
        click.echo("\n".join([*_lines(topology, found), *_implausible_lines(suspects)]))
    if strict and (suspects or found.beyond_reach or found.unprotectable_count):
        raise WavekeeperError("the network has weak points")


def _report(topology: Topology, found: Survey) -> dict[str, object]:
    return {
        "nodes": len(topology.nodes),
        "links": len(topology.links),
        "km": round(sum(link.km for link in topology.links.values()), 3),
        "beyond_reach": found.beyond_reach,
        "estimated_links": estimated_links(topology),
        "islands": found.islands,
        "bridges": found.bridges,
        "splitting_srlgs": found.splitting_srlgs,
        "cut_nodes": found.cut_nodes,
        "unprotectable_count": found.unprotectable_count,
        "unprotectable_pairs": list(islice(found.unprotectable(), MAX_LISTED_PAIRS)),
        "srlg_traps_searched": found.trapped is not None,
    }


def _implausible_lines(suspects: list[str]) -> Iterator[str]:
    yield f"Implausible values: {len(suspects) or 'none'}"
    yield from (f"  Warning: {suspect}" for suspect in suspects[:_MOST_SHOWN])
    if len(suspects) > _MOST_SHOWN:
        yield f"  and {len(suspects) - _MOST_SHOWN} more; see --json"


def _lines(topology: Topology, found: Survey) -> Iterator[str]:
    def listed(title: str, names: list[str]) -> str:
        return f"{title} ({len(names)}): {abridged(names, 40)}" if names else f"{title}: none"

    links = topology.links
    km = sum(link.km for link in links.values())
    name = topology.network.name or "network"
    yield f"{name}: {len(topology.nodes)} nodes, {len(links)} links, {km:,.1f} km"
    too_long = [f"{link} ({links[link].km:g} km)" for link in found.beyond_reach]
    yield listed("Links beyond every mode's reach", too_long)
    if estimated := estimated_links(topology):
        yield listed("Links whose signal quality is an estimate", estimated)
    if cut_off := [node for island in found.islands[1:] for node in island]:
        yield listed("Nodes that the rest cannot reach", cut_off)
    yield listed("Bridges", found.bridges)
    if topology.srlg_risk:
        yield listed("Shared-risk groups that split the network", found.splitting_srlgs)
    yield listed("Nodes that split the network", found.cut_nodes)
    pairs = comb(len(topology.nodes), 2)
    yield f"Pairs that cannot be protected: {found.unprotectable_count:,} of {pairs:,}"
    for zone in found.zones[1:41]:
        yield f"  between {abridged(zone)} and any other node"
    if len(found.zones) > 41:
        yield f"  and for {len(found.zones) - 41} more sets of nodes; see --json"
    if found.trapped:
        trapped = abridged([f"{a} and {b}" for a, b in found.trapped])
        yield f"  no two routes without a common shared-risk group were found for {trapped}"
    if found.trapped is None:
        yield f"  shared-risk traps are not searched for beyond {MAX_SEARCHED_PAIRS:,} pairs"
