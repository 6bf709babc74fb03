"""Print events as they happen."""

import time

import click
import grpc
from google.protobuf.json_format import MessageToJson

from controller.cli import views
from controller.cli.client import CallFailed, Controller, with_controller
from wavekeeper.v1.event_pb2 import WatchEventsRequest


@click.command()
@click.option(
    "--after", type=click.IntRange(0, 2**63), metavar="REVISION", help="Start in the past."
)
@click.option("--count", type=click.IntRange(1), help="Stop after so many events.")
@views.json_option
@with_controller
def command(controller: Controller, after: int | None, count: int | None, as_json: bool) -> None:
    """Print events as they happen. If the controller goes away, wait for it and miss nothing."""
    request, connected, printed = WatchEventsRequest(after_revision=after), False, 0
    while True:
        try:
            for reply in controller.WatchEvents(request):
                for event in reply.events:
                    if as_json:
                        click.echo(
                            MessageToJson(event, preserving_proto_field_name=True, indent=None)
                        )
                    else:
                        click.echo(views.event_line(event))
                    if (printed := printed + 1) == count:
                        return
                request.after_revision, connected = reply.revision, True
        except CallFailed as error:
            if not connected or error.code is not grpc.StatusCode.UNAVAILABLE:
                raise
            time.sleep(0.5)
