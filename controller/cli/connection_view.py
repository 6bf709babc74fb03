"""One connection in full, as `show`, `connect` and `resize` print it."""

from collections.abc import Iterable, Iterator, Sequence, Set

import click
from msgspec.structs import replace

from controller.cli import views
from controller.cli.booking_options import labels_text, period_text
from controller.cli.client import Controller
from controller.client.errors import CallFailed
from controller.messages.networks import network_from_proto
from controller.messages.services import connection_from_proto, lightpath_from_proto
from controller.model.delay import leg_km, working_delay
from controller.model.service import WORKING, Connection, Lightpath
from controller.model.survival import Lightpaths, carried, leg_start
from controller.model.topology import Route, Topology
from controller.model.transponders import client_ports
from controller.model.units import KM_PER_MS, to_gbps
from wavekeeper.v1 import service_pb2 as pb
from wavekeeper.v1.controller_pb2 import (
    CreateConnectionResponse,
    GetConnectionResponse,
    UpdateConnectionResponse,
)
from wavekeeper.v1.operations_pb2 import GetNetworkRequest
from wavekeeper.v1.service_pb2 import STATE_PLANNED


def print_answer(
    controller: Controller,
    reply: CreateConnectionResponse | UpdateConnectionResponse | GetConnectionResponse,
    as_json: bool,
) -> None:
    if as_json:
        views.print_json(reply)
        return
    views.print_connections([reply.connection])
    print_terms(reply.connection.spec)
    if (cause := reply.connection.cause).code not in ("", "SCHEDULED"):
        click.echo(f"\nCause: {cause.message}")
    if isinstance(reply, UpdateConnectionResponse) and reply.interrupted:
        click.echo()
        views.print_interruption(reply.interrupted, reply.connection.state == STATE_PLANNED)
    try:
        network = controller.GetNetwork(GetNetworkRequest()).network
    except CallFailed as failure:
        # The change was made. To fail now would invite a repeat, and so a second connection.
        click.echo(f"Its routes cannot be shown: {failure}", err=True)
        return
    topology = Topology(network_from_proto(network))
    dark = set(reply.dark_lightpaths if isinstance(reply, GetConnectionResponse) else ())
    print_legs(topology, connection_from_proto(reply.connection), reply.lightpaths, dark)
    if not isinstance(reply, GetConnectionResponse):
        click.echo(f"\nAdded cost: {reply.added_cost:.2f}")
        for node, text in sorted(reply.configuration.items()):
            click.echo(f"\nTo {node}:\n{text.rstrip()}")


def print_terms(spec: pb.ConnectionSpec | pb.VonSpec) -> None:
    terms = {"Schedule": period_text(spec.schedule), "Labels": labels_text(spec.labels)}
    if lines := [f"{name}: {text}" for name, text in terms.items() if text]:
        click.echo("\n".join(["", *lines]))


def print_legs(
    topology: Topology, connection: Connection, messages: Iterable[pb.Lightpath], dark: Set[str]
) -> None:
    """Each leg, with the mode, channel and route of every segment in order from the source."""
    reported = {each.id: each for each in messages}
    lightpaths = {name: lightpath_from_proto(topology, each) for name, each in reported.items()}
    latency_ms, differential_ms = working_delay(connection.legs, lightpaths)
    click.echo(f"\nLatency {latency_ms:.1f} ms, differential delay {differential_ms:.1f} ms")
    for leg, mark in zip(connection.legs, _marks(connection, dark), strict=True):
        km = leg_km(leg, lightpaths)
        size = "spectrum only" if connection.spec.channel else f"{to_gbps(leg.mbps):g} Gb/s"
        facts = [size, f"{km:,.0f} km", f"{km / KM_PER_MS:.1f} ms"]
        facts += [f"{to_gbps(leg.extra_mbps):g} Gb/s more, preemptible"] * bool(leg.extra_mbps)
        facts += [f"for {leg.protects_lightpath}"] * bool(leg.protects_lightpath)
        facts += [mark] * bool(mark)
        click.echo(f"\n{leg.role.value.replace('_', ' ').capitalize()}: {', '.join(facts)}")
        rows: list[Sequence[str]] = []
        at = leg_start(connection, leg, lightpaths)
        for name in leg.lightpaths:
            rows += _segment_rows(topology, lightpaths[name], reported[name], at, name in dark)
            at = lightpaths[name].far_end(at)
        views.print_table((), rows)
    _print_ports(topology, connection, lightpaths)


def _print_ports(topology: Topology, connection: Connection, lightpaths: Lightpaths) -> None:
    """Where a technician plugs in, at the ends that have named transponders."""
    used = client_ports(connection, lightpaths)
    rows = [
        (node, each.id, each.client_port, each.line_port, each.add_drop_port)
        for node in connection.spec.ends
        for each in topology.nodes[node].installed
        if each.id == used.get(node)
    ]
    if rows:
        click.echo()
        views.print_table(
            ("Site", "Transponder", "Client port", "Line port", "Add/drop port"), rows
        )


def _marks(connection: Connection, dark: Set[str]) -> Iterator[str]:
    """For each leg, whether it is cut; and for a backup, whether the traffic needs it now."""
    counted = [leg for leg in connection.legs if leg.role is WORKING]

    def arriving() -> int:
        return carried(replace(connection, legs=tuple(counted)), dark)

    for leg in connection.legs:
        if not dark.isdisjoint(leg.lightpaths):
            yield "cut"
        elif leg.role is WORKING:
            yield ""
        else:
            before = arriving()
            counted.append(leg)
            yield "in use" if leg.active or arriving() > before else "standing by"


def _segment_rows(
    topology: Topology, lightpath: Lightpath, reported: pb.Lightpath, start: str, dark: bool
) -> Iterator[Sequence[str]]:
    forward = lightpath.ends[0] == start
    segments = list(zip(lightpath.segments, reported.segments, strict=True))
    for index, (segment, report) in enumerate(segments[:: 1 if forward else -1]):
        route = segment.route if forward else topology.reverse(segment.route)
        lower_mhz, upper_mhz = topology.network.band_mhz(lightpath.mode, segment.first_slot)
        yield (
            "  regenerated" if index else f"  {lightpath.id}{' (dark)' * dark}",
            lightpath.mode.id or "customer's signal",
            f"{(lower_mhz + upper_mhz) / 2e6:.5f} THz",
            f"{(upper_mhz - lower_mhz) / 1000:g} GHz",
            f"{route.km:,.0f} km",
            *_signal_cells(topology, report),
            _route_text(topology, route),
        )


def _signal_cells(topology: Topology, segment: pb.Segment) -> list[str]:
    """As the controller reports it, since only it knows how the fibres have aged."""
    if not segment.HasField("gsnr_db"):
        return ["", ""] * topology.has_signal_quality
    gsnr = f"{'estimated ' * segment.estimated}GSNR {segment.gsnr_db:.1f} dB"
    return [gsnr, f"margin {segment.margin_db:.1f} dB"]


def _route_text(topology: Topology, route: Route) -> str:
    """Its nodes, with the link's id between two nodes that several links join."""
    text = route.nodes[0]
    for hop in (topology.hops[fibre] for fibre in route.fibres):
        parallel = sum(other.end == hop.end for other in topology.exits[hop.start]) > 1
        text += f" -[{hop.link}]- {hop.end}" if parallel else f" - {hop.end}"
    return text
