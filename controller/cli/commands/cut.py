"""Cut fibres in the simulated plant."""

import click

from controller.cli.client import Simulator, with_simulator
from controller.client.links import named_links
from wavekeeper.v1 import simulator_pb2 as pb


@click.command()
@click.argument("links", nargs=-1, metavar="[LINK... | NODE NODE]")
@click.option("--srlg", "srlgs", multiple=True, metavar="GROUP", help="Every link in this group.")
@with_simulator
def command(simulator: Simulator, links: tuple[str, ...], srlgs: tuple[str, ...]) -> None:
    """Cut fibres in the simulated plant: links by id, or all the links between two nodes."""
    names = named_links(simulator.InspectPlant(pb.InspectPlantRequest()).network, links, srlgs)
    simulator.CutLinks(pb.CutLinksRequest(links=names))
    click.echo(f"Cut {', '.join(names)}.")
