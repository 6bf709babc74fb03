"""Run the simulated devices on their own, for `serve --devices`."""

import asyncio
import signal
from contextlib import suppress
from pathlib import Path

import click

from controller.cli import bench
from controller.formats.network_files import load_network
from controller.formats.network_messages import network_to_proto
from controller.model.errors import InvalidInput, WavekeeperError
from southbound_sim.guard import Guard, digest
from southbound_sim.plant import Plant
from southbound_sim.server import CannotListen, listening, run


@click.command()
@click.option("--network", default="coronet", show_default=True, help="A file or a built-in name.")
@click.option(
    "--listen",
    default=bench.DEFAULT_SIM,
    show_default=True,
    metavar="ADDR",
    help="Port 0 picks a free one.",
)
@bench.identity_options
@click.option("--tls-client-ca", type=bench.FILE, help="Ask callers for a certificate it signed.")
@click.option("--insecure", is_flag=True, help="Listen beyond loopback without authentication.")
def command(
    network: str,
    listen: str,
    tls_cert: Path | None,
    tls_key: Path | None,
    token_file: Path | None,
    tls_client_ca: Path | None,
    insecure: bool,
) -> None:
    """Run the simulated devices on their own, for `serve --devices`.

    One address serves gNMI for every device, and the bench that `cut`, `repair` and `fault` use.
    """
    if tls_client_ca and not tls_cert:
        raise InvalidInput("--tls-client-ca", "needs --tls-cert and --tls-key")
    token = bench.read_token(token_file)
    guard = Guard(
        *bench.read_identity(tls_cert, tls_key),
        client_ca=bench.read_authority("--tls-client-ca", tls_client_ca),
        operators=(digest(token),) if token else (),
        insecure=insecure,
    )
    plant = Plant(network_to_proto(load_network(network)))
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
