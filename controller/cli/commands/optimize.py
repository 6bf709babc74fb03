"""Find a cheaper or less fragmented arrangement, and move to it."""

import click

from controller.cli.client import Controller, export, upload, with_controller
from controller.messages.services import connection_to_proto, lightpath_to_proto
from controller.messages.snapshots import ledger_of
from controller.model.conditions import Conditions
from controller.model.validation import check_positive
from controller.planning.clock import Clock
from controller.planning.objective import Objective
from controller.planning.rearrange import gaps, rearrange
from controller.policies.registry import make_policy
from wavekeeper.v1.controller_pb2 import ApplySnapshotRequest
from wavekeeper.v1.operations_pb2 import GetStatusRequest
from wavekeeper.v1.service_pb2 import Snapshot


@click.command()
@click.option(
    "--objective", type=click.Choice(["cost", "spectrum"]), default="cost", show_default=True
)
@click.option("--time-limit", type=float, default=10, show_default=True, metavar="SECONDS")
@click.option("--apply", "applying", is_flag=True, help="Move to it. Without this, only propose.")
@with_controller
def command(controller: Controller, objective: str, time_limit: float, applying: bool) -> None:
    """Find a better arrangement of the live network that can be reached make-before-break.

    Connections move one at a time, and the controller checks every guarantee at each step. If
    anything else changes the network meanwhile, it stops where it is.
    """
    check_positive("--time-limit", time_limit, 86_400)
    drained = controller.GetStatus(GetStatusRequest()).drained_links
    ledger = ledger_of(snapshot := export(controller))
    ledger.observe(Conditions(drained=ledger.topology.mask(links=drained)))
    cost, gap, known = ledger.cost, gaps(ledger), dict(ledger.lightpaths)
    moves = rearrange(ledger, make_policy(), Objective(objective), Clock(time_limit))
    steps = [step for move in moves for step in move.steps]
    click.echo(
        f"{len(steps)} moves: cost {cost:.2f} to {ledger.cost:.2f}, "
        f"slots in gaps {gap} to {gaps(ledger)}"
    )
    if not steps or not applying:
        click.echo("Run it with --apply to make them." if steps else "Nothing better was found.")
        return
    revision = snapshot.revision
    for connection, new in steps:
        known |= {lightpath.id: lightpath for lightpath in new}
        part = Snapshot(
            lightpaths=[lightpath_to_proto(known[name]) for name in connection.lightpaths],
            connections=[connection_to_proto(connection)],
        )
        revision = upload(
            controller, part, ApplySnapshotRequest(expected_revision=revision)
        ).revision
    click.echo("Done.")
