"""Create a connection."""

from typing import Any

import click

from controller.cli import connection_view, views
from controller.cli.channel_option import centre_option, read_size
from controller.cli.client import Controller, with_controller
from controller.client.links import as_known, named_nodes
from controller.formats.quantities import parse_ratio
from controller.messages.services import SCHEMES
from controller.model.service import Scheme
from wavekeeper.v1 import controller_pb2 as pb
from wavekeeper.v1.operations_pb2 import GetNetworkRequest
from wavekeeper.v1.service_pb2 import ConnectionSpec, Constraints, Protection


@click.command()
@click.argument("source")
@click.argument("destination")
@click.argument("bandwidth")
@click.option("--ratio", default="0", help="The share that must survive a failure: 0.6 or 60%.")
@click.option(
    "--scheme",
    type=click.Choice([each.value for each in Scheme]),
    default="any",
    help="[default: the cheapest]",
)
@click.option("--id", "name", default="", help="With an id, repeating the command is harmless.")
@click.option("--node-diverse", is_flag=True, help="Survive the failure of a transit node too.")
@click.option("--one-way", is_flag=True, help="From the source to the destination only.")
@click.option("--priority", type=click.IntRange(0, 7), default=0, help="Higher is restored first.")
@click.option("--mode", "modes", multiple=True, help="Allow this mode, and only those named.")
@click.option("--route", metavar="NODE,...", default="", help="The exact working route.")
@click.option("--exclude-node", "exclude_nodes", multiple=True, metavar="NODE")
@click.option("--exclude-link", "exclude_links", multiple=True, metavar="LINK")
@click.option("--max-latency-ms", type=float, help="The most one-way fibre delay.")
@click.option(
    "--max-differential-delay-ms",
    type=float,
    help="The most by which the working legs' delays may differ; 0 for one route.",
)
@click.option("--diverse-from", multiple=True, metavar="ID", help="Never fail together with it.")
@click.option("--no-restoration", is_flag=True, help="Seek no new route after a failure.")
@centre_option
@views.no_wait_option
@views.dry_run_option
@views.configuration_option
@views.json_option
@with_controller
def command(controller: Controller, as_json: bool, dry_run: bool, **given: Any) -> None:
    """Create a connection, such as: wavekeeper connect Boston Denver 100G --ratio 60%

    A width in place of the bandwidth, such as 50GHz, asks for a bare spectrum channel.
    """
    gbps, channel = read_size(given["bandwidth"], given["centre"])
    ratio = parse_ratio("--ratio", given["ratio"])
    network = controller.GetNetwork(GetNetworkRequest()).network
    source, destination = named_nodes(network, [given["source"], given["destination"]])
    route = [node.strip() for node in given["route"].split(",") if node.strip()]
    spec = ConnectionSpec(
        source=source,
        destination=destination,
        gbps=gbps or 0,
        protection=Protection(
            ratio=ratio,
            scheme=SCHEMES[Scheme(given["scheme"])],
            node_diverse=given["node_diverse"],
        ),
        constraints=Constraints(
            modes=as_known((mode.id for mode in network.modes), given["modes"]),
            route=named_nodes(network, route),
            exclude_nodes=named_nodes(network, given["exclude_nodes"]),
            exclude_links=as_known((link.id for link in network.links), given["exclude_links"]),
            max_latency_ms=given["max_latency_ms"],
            max_differential_delay_ms=given["max_differential_delay_ms"],
            diverse_from=given["diverse_from"],
        ),
        unidirectional=given["one_way"],
        priority=given["priority"],
        channel=channel,
        no_restoration=given["no_restoration"],
    )
    request = pb.CreateConnectionRequest(
        id=given["name"],
        spec=spec,
        validate_only=dry_run or given["show_configuration"],
        no_wait=given["no_wait"],
        show_configuration=given["show_configuration"],
    )
    connection_view.print_answer(controller, controller.CreateConnection(request), as_json)
