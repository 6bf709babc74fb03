"""Send the simulator's traffic to a running controller."""

from typing import Any

import click

from controller.cli.client import Controller, with_controller
from controller.cli.figures import print_figures
from controller.cli.override_options import override_options
from controller.cli.traffic import progress_bar, traffic_options
from controller.drills.load import offer
from controller.formats.traffic import TrafficOptions
from controller.messages.networks import network_from_proto
from controller.reports import simulation_reports
from wavekeeper.v1.operations_pb2 import GetNetworkRequest


@click.command()
@traffic_options
@override_options
@click.option("--keep", is_flag=True, help="Leave the services that are up at the last arrival.")
@with_controller
def command(controller: Controller, json_output: bool, keep: bool, **traffic: Any) -> None:
    """Send a controller the creates and deletes that `simulate` plays, without pause."""
    network = network_from_proto(controller.GetNetwork(GetNetworkRequest()).network)
    experiment = TrafficOptions(**traffic).experiment(network)
    with progress_bar(experiment.requests) as progress:
        point = offer(controller, experiment, progress, keep=keep)
    if json_output:
        click.echo(simulation_reports.as_json([point]))
    else:
        print_figures([point])
