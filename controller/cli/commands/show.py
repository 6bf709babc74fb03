"""Show a connection's routes, modes and frequencies."""

import click

from controller.cli import connection_view, views
from controller.cli.client import Controller, with_controller
from wavekeeper.v1 import controller_pb2 as pb


@click.command()
@click.argument("name", metavar="ID")
@views.json_option
@with_controller
def command(controller: Controller, name: str, as_json: bool) -> None:
    """Show a connection's routes, modes and frequencies."""
    reply = controller.GetConnection(pb.GetConnectionRequest(id=name))
    connection_view.print_answer(controller, reply, as_json)
