"""Move all traffic off a link, for maintenance."""

import click

from controller.cli.client import Controller, with_controller
from controller.client.links import named_links
from controller.model.errors import Reason, Refusal
from wavekeeper.v1 import operations_pb2 as pb


@click.command()
@click.argument("links", nargs=-1, required=True, metavar="LINK... | NODE NODE")
@click.option("--undo", is_flag=True, help="Put the link back into service.")
@with_controller
def command(controller: Controller, links: tuple[str, ...], undo: bool) -> None:
    """Bridge all traffic around a link, so that it can be cut without loss."""
    for link in named_links(controller.GetNetwork(pb.GetNetworkRequest()).network, links):
        if stranded := controller.DrainLink(pb.DrainLinkRequest(link=link, undrain=undo)).stranded:
            named = ", ".join(stranded[:10]) + ", ..." * (len(stranded) > 10)
            problem = f"{link} is drained, but cutting it would still cost {named} bandwidth"
            raise Refusal(Reason.NO_CAPACITY, problem)
        click.echo(f"{link} is {'back in service' if undo else 'safe to cut'}.")
