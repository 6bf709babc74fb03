"""Play a failure story on the simulator, and judge the guarantees."""

import click

from controller.cli import views
from controller.cli.bench import Bench, sim_option
from controller.cli.client import Controller, Dialler, server_option, with_dialler
from controller.cli.drilling import play
from controller.formats.documents import reading
from controller.model.errors import WavekeeperError
from wavekeeper.v1.drill_pb2 import Drill


@click.command()
@click.argument("file")
@server_option
@sim_option
@with_dialler
def command(dialler: Dialler, file: str, server: str, sim: str) -> None:
    """Play the scenario in FILE, and report each service's outage as the simulator measures it.

    It exits with 1 if a guarantee or an expectation broke.
    """
    controller = dialler.stub(Controller, "controller", server)
    with reading(file, Drill) as drill:
        records, faults = play(drill, controller, dialler.stub(Bench, "simulator", sim))
    views.print_table(
        ("Connection", "Gb/s", "Owed", "Lowest", "Degraded (s)", "Below the guarantee (s)"),
        (
            (name, r.gbps, r.owed, r.lowest, round(r.degraded, 3), round(r.short, 3))
            for name, r in records.items()
        ),
    )
    for fault in faults:
        click.echo(fault)
    if faults:
        raise WavekeeperError("the drill failed")
    click.echo("Every guarantee held.")
