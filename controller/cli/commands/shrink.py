"""Remove nodes and links that nothing uses from the running network."""

import click

from controller.cli.client import Controller, with_controller
from controller.client.links import as_known, named_nodes
from wavekeeper.v1.operations_pb2 import GetNetworkRequest, ShrinkNetworkRequest


@click.command()
@click.option("--link", "links", multiple=True, metavar="LINK", help="Remove this link.")
@click.option("--node", "nodes", multiple=True, metavar="NODE", help="Remove it, with its links.")
@with_controller
def command(controller: Controller, links: tuple[str, ...], nodes: tuple[str, ...]) -> None:
    """Remove nodes and links that no service crosses or names. `grow` adds them again."""
    network = controller.GetNetwork(GetNetworkRequest()).network
    ids = as_known((link.id for link in network.links), links)
    controller.ShrinkNetwork(ShrinkNetworkRequest(nodes=named_nodes(network, nodes), links=ids))
    click.echo("The network has shrunk.")
