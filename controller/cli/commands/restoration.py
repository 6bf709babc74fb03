"""Freeze, thaw, force, revert or keep restoration."""

import click

from controller.cli import views
from controller.cli.client import Controller, with_controller
from controller.model.errors import Reason, Refusal
from wavekeeper.v1 import operations_pb2 as pb


@click.command()
@click.argument("action", type=click.Choice(["freeze", "thaw", "force", "revert", "keep"]))
@click.argument("name", metavar="[ID]", default="")
@views.hitless_option
@with_controller
def command(controller: Controller, action: str, name: str, hitless: bool) -> None:
    """Control restoration.

    \b
    freeze     Stop restoring and reverting. Protection still switches.
    thaw       Go on again.
    force ID   Restore this connection now, even while frozen.
    revert ID  Return it to its working route without the wait.
    keep ID    Make its present route its working route.
    """
    number = pb.RestorationAction.Value(f"RESTORATION_ACTION_{action.upper()}")
    request = pb.ControlRestorationRequest(action=number, connection=name, hitless=hitless)
    reply = controller.ControlRestoration(request)
    found = reply.connection
    if action == "force" and found.spec.HasField("channel") and found.cause.message:
        raise Refusal(Reason.NO_SPECTRUM, f"{name} is dark: {found.cause.message}")
    if action == "force" and found.delivered_gbps < found.spec.gbps:
        receives = f"{name} receives {found.delivered_gbps:g} of {found.spec.gbps:g} Gb/s"
        raise Refusal(Reason.NO_CAPACITY, f"{receives}: {found.cause.message}")
    views.print_interruption(reply.interrupted)
    click.echo("Done.")
