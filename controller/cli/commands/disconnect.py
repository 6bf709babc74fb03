"""Delete connections."""

import click

from controller.cli.client import Controller, with_controller
from wavekeeper.v1 import controller_pb2 as pb


@click.command()
@click.argument("names", metavar="ID...", nargs=-1, required=True)
@with_controller
def command(controller: Controller, names: tuple[str, ...]) -> None:
    """Delete connections."""
    for name in names:
        controller.DeleteConnection(pb.DeleteConnectionRequest(id=name))
        click.echo(f"Deleted {name}.")
