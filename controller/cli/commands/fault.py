"""Make the simulated devices fail, stall, reboot or drift."""

from collections.abc import Iterator
from typing import Any

import click

from controller.cli.client import Simulator, with_simulator
from controller.client.links import named_links, named_nodes
from controller.model.errors import InvalidInput
from controller.southbound.layout import transponder_of
from wavekeeper.v1 import simulator_pb2 as pb

_MS = click.IntRange(0, 3_600_000)
_clear = click.option("--clear", is_flag=True, help="End the fault.")


@click.group()
def command() -> None:
    """Make the simulated devices fail, stall, reboot or drift, or a fibre age. See also `cut`."""


def _nodes(simulator: Simulator, *names: str) -> list[str]:
    return named_nodes(simulator.InspectPlant(pb.InspectPlantRequest()).network, names)


def _lasting_fault(name: str, field: str, summary: str, state: str) -> None:
    @command.command(name, help=summary)
    @click.argument("node")
    @_clear
    @with_simulator
    def switch(simulator: Simulator, node: str, clear: bool) -> None:
        [node] = _nodes(simulator, node)
        fault: dict[str, Any] = {field: not clear}
        simulator.SetDeviceFault(pb.SetDeviceFaultRequest(node=node, **fault))
        click.echo(f"{node} is {'no longer ' if clear else ''}{state}.")


_lasting_fault("node", "failed", "Take a node's power: no light passes it.", "without power")
_lasting_fault("unreachable", "unreachable", "Silence a device; its traffic flows.", "unreachable")
_lasting_fault("refusing", "refusing", "Make a device refuse every change.", "refusing changes")


@command.command()
@click.argument("node")
@click.argument("ms", type=_MS)
@with_simulator
def slow(simulator: Simulator, node: str, ms: int) -> None:
    """Delay a device's answers. 0 ends it."""
    [node] = _nodes(simulator, node)
    simulator.SetDeviceFault(pb.SetDeviceFaultRequest(node=node, delay_ms=ms))
    click.echo(f"{node} answers {f'{ms} ms late' if ms else 'at once'}.")


@command.command()
@click.argument("node")
@click.argument("lightpath")
@_clear
@with_simulator
def transponder(simulator: Simulator, node: str, lightpath: str, clear: bool) -> None:
    """Fail the transponder at one end of a lightpath."""
    [node] = _nodes(simulator, node)
    name = transponder_of(lightpath)
    simulator.SetTransponderFault(
        pb.SetTransponderFaultRequest(node=node, transponder=name, failed=not clear)
    )
    click.echo(f"The transponder of {lightpath} at {node} {'works' if clear else 'has failed'}.")


@command.command()
@click.argument("links", nargs=-1, required=True, metavar="LINK | NODE NODE")
@click.option("--times", type=click.IntRange(1, 10_000), default=3, show_default=True, help="Cuts.")
@click.option(
    "--interval-ms", type=_MS, default=500, show_default=True, help="Of a cut or a pause."
)
@with_simulator
def flap(simulator: Simulator, links: tuple[str, ...], times: int, interval_ms: int) -> None:
    """Cut and repair a link several times."""
    link = _one_link(simulator, links)
    request = pb.FlapLinkRequest(link=link, times=times, interval_ms=interval_ms)
    simulator.FlapLink(request, timeout=2 * times * interval_ms / 1000 + 30)
    click.echo(f"{link} has flapped, and is whole again.")


@command.command()
@click.argument("links", nargs=-1, required=True, metavar="LINK | NODE NODE")
@click.option("--db", type=float, required=True, help="All that is added. 0 ends the fault.")
@with_simulator
def loss(simulator: Simulator, links: tuple[str, ...], db: float) -> None:
    """Age a link. This harms the modes whose reach signal quality decides."""
    link = _one_link(simulator, links)
    simulator.SetAddedLoss(pb.SetAddedLossRequest(link=link, db=db))
    click.echo(f"{link} loses {f'{db:g} dB more than' if db else 'as much as'} when it was new.")


def _one_link(simulator: Simulator, names: tuple[str, ...]) -> str:
    link, *others = named_links(simulator.InspectPlant(pb.InspectPlantRequest()).network, names)
    if others:
        raise InvalidInput("links", f"name only one of {', '.join([link, *others])}")
    return link


@command.command()
@click.argument("node")
@click.option("--down-ms", type=_MS, default=0, help="How long it stays without power.")
@with_simulator
def reboot(simulator: Simulator, node: str, down_ms: int) -> None:
    """Reboot a device, which comes back empty."""
    [node] = _nodes(simulator, node)
    simulator.RebootDevice(pb.RebootDeviceRequest(node=node, down_ms=down_ms))
    click.echo(f"{node} has lost its configuration.")


@command.command()
@click.argument("node")
@click.option("--seed", type=click.IntRange(0, 2**63), default=0, help="Chooses the change.")
@click.option("--silent", is_flag=True, help="The device does not tell of the change.")
@with_simulator
def tamper(simulator: Simulator, node: str, seed: int, silent: bool) -> None:
    """Change a device behind the controller's back."""
    [node] = _nodes(simulator, node)
    reply = simulator.TamperDevice(pb.TamperDeviceRequest(node=node, seed=seed, silent=silent))
    click.echo(f"{node}: {reply.change}.")


@command.command()
@click.argument("nodes", nargs=-1)
@with_simulator
def streams(simulator: Simulator, nodes: tuple[str, ...]) -> None:
    """Break the alarm streams of some devices, or of all."""
    named = _nodes(simulator, *nodes)
    simulator.BreakStreams(pb.BreakStreamsRequest(nodes=named))
    click.echo(f"Broke the streams of {', '.join(named) or 'every device'}.")


@command.command(no_args_is_help=True)
@click.option("--configure-ms", type=_MS, help="Before a change takes effect.")
@click.option("--tuning-ms", type=_MS, help="From a Set until its new channels pass light.")
@click.option("--protection-ms", type=_MS, help="Until dedicated protection has switched.")
@click.option("--alarm-ms", type=_MS, help="Until an alarm is raised or cleared.")
@with_simulator
def delays(simulator: Simulator, **delays: Any) -> None:
    """Set the switching delays of all devices."""
    simulator.SetDelays(pb.SetDelaysRequest(**delays))
    click.echo("The delays are set.")


@command.command("list")
@with_simulator
def list_faults(simulator: Simulator) -> None:
    """Show the faults that are in force."""
    click.echo("\n".join(_faults(simulator.InspectPlant(pb.InspectPlantRequest()))) or "No faults.")


def _faults(plant: pb.InspectPlantResponse) -> Iterator[str]:
    yield from (f"{link}: cut" for link in plant.cut_links)
    yield from (
        f"{link}: {db:g} dB of added loss" for link, db in sorted(plant.added_loss_db.items())
    )
    for node, device in sorted(plant.devices.items()):
        faults = [name for name in ("failed", "unreachable", "refusing") if getattr(device, name)]
        faults += [f"slow by {device.delay_ms} ms"] * bool(device.delay_ms)
        faults += [f"transponder {name} failed" for name in device.failed_transponders]
        if faults:
            yield f"{node}: {', '.join(faults)}"
