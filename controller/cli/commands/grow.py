"""Add nodes and links to the running network."""

import click

from controller.cli.client import Controller, with_controller
from controller.formats.documents import reading
from controller.formats.risk_groups import unify_in_message
from wavekeeper.v1.operations_pb2 import GetNetworkRequest, GrowNetworkRequest


@click.command()
@click.argument("file")
@with_controller
def command(controller: Controller, file: str) -> None:
    """Add the `nodes` and `links` of FILE, in JSON or YAML as in a network file."""
    with reading(file, GrowNetworkRequest) as request:
        links = controller.GetNetwork(GetNetworkRequest()).network.links
        unify_in_message(
            file, request.links, dict.fromkeys(x for link in links for x in link.srlgs)
        )
        controller.GrowNetwork(request)
    click.echo("The network has grown.")
