"""Run the simulated devices on their own, for `serve --devices`."""

import asyncio
import signal
from contextlib import suppress
from pathlib import Path

import click

from controller.access.tls import Tls
from controller.access.tokens import read_tokens
from controller.cli.client import DEFAULT_SIM, FILE
from controller.cli.network_option import network_option
from controller.formats.network_files import NetworkSource
from controller.messages.networks import network_to_proto
from controller.model.errors import InvalidInput, WavekeeperError
from controller.southbound.simulator import Guard, guard_for
from southbound_sim.dialects import Dialect
from southbound_sim.plant import Plant
from southbound_sim.server import CannotListen, listening, run


@click.command()
@network_option()
@click.option(
    "--listen",
    default=DEFAULT_SIM,
    show_default=True,
    metavar="ADDR",
    help="Port 0 picks a free one.",
)
@click.option("--tokens", type=FILE, help="Lines of NAME, operator or read-only, and TOKEN.")
@click.option("--tls-cert", type=FILE, help="Use TLS, with this certificate.")
@click.option("--tls-key", type=FILE, help="The key of --tls-cert.")
@click.option("--tls-client-ca", type=FILE, help="Demand client certificates that it signed.")
@click.option("--insecure", is_flag=True, help="Listen beyond loopback without authentication.")
@click.option(
    "--dialect",
    "dialects",
    type=click.Choice([dialect.value for dialect in Dialect]),
    multiple=True,
    metavar="NAME",
    help=f"Behave as some real devices do. Repeat it for several: {', '.join(Dialect)}.",
)
def command(
    network: NetworkSource,
    listen: str,
    tokens: Path | None,
    tls_cert: Path | None,
    tls_key: Path | None,
    tls_client_ca: Path | None,
    insecure: bool,
    dialects: tuple[str, ...],
) -> None:
    """Run the simulated devices on their own, for `serve --devices`.

    One address serves gNMI for every device, and takes the faults of `cut`, `repair` and `fault`.
    """
    if tls_client_ca and not tls_cert:
        raise InvalidInput("--tls-client-ca", "needs --tls-cert and --tls-key")
    tls = Tls(tls_cert, tls_key, tls_client_ca)
    guard = guard_for(tls, read_tokens(tokens) if tokens else {}, insecure)
    plant = Plant(network_to_proto(network.load()), frozenset(map(Dialect, dialects)))
    try:
        run(_serve(plant, listen, guard))
    except CannotListen as error:
        raise WavekeeperError(str(error)) from None


async def _serve(plant: Plant, listen: str, guard: Guard) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # Windows
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with listening(plant, listen, guard) as address:
        click.echo(f"Simulating {len(plant.devices)} devices on {address}")
        await stop.wait()
