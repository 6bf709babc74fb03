"""Repair fibres in the simulated plant."""

import click

from controller.cli.client import Simulator, with_simulator
from controller.client.links import named_links
from controller.model.errors import InvalidInput
from wavekeeper.v1 import simulator_pb2 as pb


@click.command()
@click.argument("links", nargs=-1, metavar="[LINK... | NODE NODE]")
@click.option("--srlg", "srlgs", multiple=True, metavar="GROUP", help="Every link in this group.")
@click.option("--all", "everything", is_flag=True, help="Every link that is cut.")
@with_simulator
def command(
    simulator: Simulator, links: tuple[str, ...], srlgs: tuple[str, ...], everything: bool
) -> None:
    """Repair fibres in the simulated plant: links by id, or all the links between two nodes."""
    if everything and (links or srlgs):
        raise InvalidInput("--all", "takes no links or groups beside it")
    plant = simulator.InspectPlant(pb.InspectPlantRequest())
    names = plant.cut_links if everything else named_links(plant.network, links, srlgs)
    simulator.RepairLinks(pb.RepairLinksRequest(links=names))
    repaired = [name for name in names if name in plant.cut_links]
    click.echo(f"Repaired {', '.join(repaired)}." if repaired else "Nothing there was cut.")
