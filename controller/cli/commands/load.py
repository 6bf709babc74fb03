"""Send the simulator's traffic to a running controller."""

import secrets
import time
from heapq import heappop, heappush
from itertools import islice
from typing import Any

import click

from controller.cli.client import CallFailed, Controller, with_controller
from controller.cli.figures import print_figures
from controller.cli.traffic import TrafficOptions, progress_bar, traffic_options
from controller.messages.networks import network_from_proto
from controller.messages.services import spec_to_proto, von_spec_to_proto
from controller.model.errors import InvalidInput, Reason
from controller.model.service import ConnectionSpec, VonSpec
from controller.reports import simulation_reports
from controller.simulation.tally import Tally
from wavekeeper.v1 import controller_pb2 as pb
from wavekeeper.v1.operations_pb2 import GetNetworkRequest, GetStatusRequest


@click.command()
@traffic_options
@click.option("--keep", is_flag=True, help="Leave the services that are up at the last arrival.")
@with_controller
def command(controller: Controller, json_output: bool, keep: bool, **traffic: Any) -> None:
    """Send a controller the creates and deletes that `simulate` plays, without pause."""
    options = TrafficOptions(**traffic)
    experiment = options.experiment(
        network_from_proto(controller.GetNetwork(GetNetworkRequest()).network)
    )
    if len(experiment.runs) > 1:
        raise InvalidInput("--load", "takes one load here")
    (run,), prefix = experiment.runs, f"load-{secrets.token_hex(3)}"
    leaving: list[tuple[float, str, bool]] = []
    tally, seconds = Tally(), 0.0
    try:
        with progress_bar(options.requests) as progress:
            requests = islice(experiment.requests_of(run), options.requests)
            for index, (arrival, holding, _, spec) in enumerate(requests):
                while leaving and leaving[0][0] <= arrival:
                    _delete(controller, *heappop(leaving)[1:])
                name, started = f"{prefix}-{index}", time.monotonic()
                cause = _create(controller, name, spec, options.von_method)
                if not cause:
                    heappush(leaving, (arrival + holding, name, isinstance(spec, VonSpec)))
                if index >= options.warmup:
                    tally.count(spec, cause)
                    seconds += time.monotonic() - started
                progress(1)
    finally:
        for _, name, is_von in () if keep else leaving:
            _delete(controller, name, is_von)
    figures = tally.blocking()
    figures["mean_ms"] = 1000 * seconds / max(1, figures["requests"])
    (point,) = experiment.points([figures])
    points = [point._replace(policy=controller.GetStatus(GetStatusRequest()).policy)]
    if json_output:
        click.echo(simulation_reports.as_json(points))
    else:
        print_figures(points)


def _create(
    controller: Controller, name: str, spec: ConnectionSpec | VonSpec, method: str
) -> Reason | None:
    """Why it was refused, if it was."""
    try:
        if isinstance(spec, ConnectionSpec):
            controller.CreateConnection(
                pb.CreateConnectionRequest(id=name, spec=spec_to_proto(spec))
            )
        else:
            controller.CreateVon(
                pb.CreateVonRequest(id=name, spec=von_spec_to_proto(spec), method=method)
            )
    except CallFailed as error:
        if error.info.reason not in Reason.__members__:
            raise
        return Reason[error.info.reason]
    return None


def _delete(controller: Controller, name: str, is_von: bool) -> None:
    if is_von:
        controller.DeleteVon(pb.DeleteVonRequest(id=name))
    else:
        controller.DeleteConnection(pb.DeleteConnectionRequest(id=name))
