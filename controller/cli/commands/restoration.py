"""Freeze, thaw, force, revert or keep restoration."""

import click

from controller.cli.client import Controller, with_controller
from wavekeeper.v1 import operations_pb2 as pb


@click.command()
@click.argument("action", type=click.Choice(["freeze", "thaw", "force", "revert", "keep"]))
@click.argument("name", metavar="[ID]", default="")
@with_controller
def command(controller: Controller, action: str, name: str) -> None:
    """Control restoration.

    \b
    freeze     Stop restoring and reverting. Protection still switches.
    thaw       Go on again.
    force ID   Restore this connection now, even while frozen.
    revert ID  Return it to its working route without the wait.
    keep ID    Make its present route its working route.
    """
    number = pb.RestorationAction.Value(f"RESTORATION_ACTION_{action.upper()}")
    controller.ControlRestoration(pb.ControlRestorationRequest(action=number, connection=name))
    click.echo("Done.")
