"""Convert a network file, or find its weak points."""

import json
from collections.abc import Callable, Iterator
from itertools import islice
from math import comb
from typing import Any

import click

from controller.cli.network_option import import_options
from controller.formats.documents import to_json, write_message
from controller.formats.imports.sketch import some
from controller.formats.network_files import NetworkSource
from controller.formats.prices import repriced
from controller.formats.text_files import note
from controller.messages.networks import network_to_proto
from controller.model.errors import InvalidInput, WavekeeperError
from controller.model.topology import Topology
from controller.routing.survey import MAX_SEARCHED_PAIRS, Survey, estimated_links, survey

MAX_LISTED_PAIRS = 100_000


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
    "--price",
    "prices",
    multiple=True,
    metavar="MODE=T[/R]",
    help="What a transponder and a regenerator of a mode, or of a rate such as 400G, cost. "
    "R defaults to twice T. Repeatable.",
)
def convert(network: NetworkSource, out: str | None, prices: tuple[str, ...]) -> None:
    """Print a network in Wavekeeper's JSON. What was assumed goes to standard error.

    With a GNPy library as --equipment, GNPy designs the lines and gives each link's signal quality.
    """
    converted = repriced(network.load(), prices)
    if estimated := estimated_links(Topology(converted)):
        note(network.name, f"the signal quality of {len(estimated)} links is an estimate from km")
    message = network_to_proto(converted)
    if out:
        write_message(out, message)
    else:
        click.echo(to_json(message).encode(), nl=False)


@command.command()
@_file_argument
@click.option("--json", "as_json", is_flag=True, help="Print one object, with the lists in full.")
@click.option("--strict", is_flag=True, help="Exit with 1 if a link or a pair is at fault.")
def check(network: NetworkSource, as_json: bool, strict: bool) -> None:
    """Report bridges, links beyond every mode's reach, and pairs that cannot be protected."""
    topology = Topology(network.load())
    found = survey(topology)
    if as_json:
        click.echo(json.dumps(_report(topology, found)))
    else:
        click.echo("\n".join(_lines(topology, found)))
    if strict and (found.beyond_reach or found.unprotectable_count):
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


def _lines(topology: Topology, found: Survey) -> Iterator[str]:
    def listed(title: str, names: list[str]) -> str:
        return f"{title} ({len(names)}): {some(names, 40)}" if names else f"{title}: none"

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
        yield f"  between {some(zone)} and any other node"
    if len(found.zones) > 41:
        yield f"  and for {len(found.zones) - 41} more sets of nodes; see --json"
    if found.trapped:
        trapped = some([f"{a} and {b}" for a, b in found.trapped])
        yield f"  no two routes without a common shared-risk group were found for {trapped}"
    if found.trapped is None:
        yield f"  shared-risk traps are not searched for beyond {MAX_SEARCHED_PAIRS:,} pairs"
