"""Play a failure story on the simulator, and judge the guarantees."""

import click

from controller.cli import views
from controller.cli.client import server_option, sim_option, with_credentials
from controller.client.stubs import ClientCredentials, controller_at, simulator_at
from controller.drills.failures import play
from controller.formats.documents import reading
from controller.model.errors import WavekeeperError
from wavekeeper.v1.drill_pb2 import Drill


@click.command()
@click.argument("file")
@server_option
@sim_option
@with_credentials
def command(credentials: ClientCredentials, file: str, server: str, sim: str) -> None:
    """Play the scenario in FILE, and report each service's outage as the simulator measures it.

    It exits with 1 if a guarantee or an expectation broke.
    """
    controller = controller_at(server, credentials)
    with reading(file, Drill) as drill:
        deliveries, violations = play(drill, controller, simulator_at(sim, credentials))
    views.print_table(
        ("Connection", "Gb/s", "Owed", "Lowest", "Degraded (s)", "Below the guarantee (s)"),
        (
            (
                name,
                each.gbps,
                each.owed_gbps,
                each.lowest_gbps,
                round(each.degraded_seconds, 3),
                round(each.violated_seconds, 3),
            )
            for name, each in deliveries.items()
        ),
    )
    for violation in violations:
        click.echo(violation)
    if violations:
        raise WavekeeperError("the drill failed")
    click.echo("Every guarantee held.")
