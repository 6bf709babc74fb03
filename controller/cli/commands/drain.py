"""Move all traffic off a link, for maintenance."""

import click

from controller.cli import views
from controller.cli.client import Controller, with_controller
from controller.client.links import named_links
from controller.model.errors import Reason, Refusal
from wavekeeper.v1 import operations_pb2 as pb


@click.command()
@click.argument("links", nargs=-1, required=True, metavar="LINK... | NODE NODE")
@click.option("--undo", is_flag=True, help="Put the link back into service.")
@with_controller
def command(controller: Controller, links: tuple[str, ...], undo: bool) -> None:
    """Bridge all traffic around links, so that they can be cut without loss."""
    names = named_links(controller.GetNetwork(pb.GetNetworkRequest()).network, links)
    replies = [controller.DrainLink(pb.DrainLinkRequest(link=x, undrain=undo)) for x in names]
    if stranded := replies[-1].stranded:  # each reply speaks of all the links drained so far
        problem = f"cutting the drained links would still cost {views.some_of(stranded)} bandwidth"
        raise Refusal(Reason.NO_CAPACITY, f"{', '.join(names)} drained, but {problem}")
    for link in names:
        click.echo(f"{link} is {'back in service' if undo else 'safe to cut'}.")
