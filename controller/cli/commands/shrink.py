"""Remove nodes and links that nothing uses from the running network."""

import click

from controller.cli.client import Controller, with_controller
from wavekeeper.v1.operations_pb2 import ShrinkNetworkRequest


@click.command()
@click.option("--link", "links", multiple=True, metavar="LINK", help="Remove this link.")
@click.option("--node", "nodes", multiple=True, metavar="NODE", help="Remove it, with its links.")
@with_controller
def command(controller: Controller, links: tuple[str, ...], nodes: tuple[str, ...]) -> None:
    """Remove nodes and links that no service crosses or names. `grow` adds them again."""
    controller.ShrinkNetwork(ShrinkNetworkRequest(nodes=nodes, links=links))
    click.echo("The network has shrunk.")
