"""Change a connection's bandwidth or protection."""

import click

from controller.cli import connection_view, views
from controller.cli.channel_option import centre_option, read_size
from controller.cli.client import Controller, with_controller
from controller.formats.quantities import parse_ratio
from controller.messages.services import SCHEMES
from controller.model.errors import InvalidInput
from controller.model.service import Scheme
from wavekeeper.v1 import controller_pb2 as pb


@click.command()
@click.argument("name", metavar="ID")
@click.argument("bandwidth", required=False)
@click.option("--ratio", help="The share that must survive a failure: 0.6 or 60%.")
@click.option("--scheme", type=click.Choice([each.value for each in Scheme]))
@centre_option
@views.hitless_option
@views.no_wait_option
@views.dry_run_option
@views.configuration_option
@views.json_option
@with_controller
def command(
    controller: Controller,
    name: str,
    bandwidth: str | None,
    ratio: str | None,
    scheme: str | None,
    centre: str | None,
    hitless: bool,
    no_wait: bool,
    dry_run: bool,
    show_configuration: bool,
    as_json: bool,
) -> None:
    """Change a connection's bandwidth or protection. If that is refused, it stays as it was.

    For a spectrum channel, give its new width, such as 75GHz.
    """
    gbps, channel = read_size(bandwidth, centre)
    if bandwidth is None and ratio is None and scheme is None:
        raise InvalidInput("resize", "give a bandwidth, --ratio or --scheme")
    request = pb.UpdateConnectionRequest(
        id=name,
        gbps=gbps,
        channel=channel,
        validate_only=dry_run or show_configuration,
        hitless=hitless,
        no_wait=no_wait,
        show_configuration=show_configuration,
    )
    if ratio is not None:
        request.ratio = parse_ratio("--ratio", ratio)
    if scheme is not None:
        request.scheme = SCHEMES[Scheme(scheme)]
    connection_view.print_answer(controller, controller.UpdateConnection(request), as_json)
