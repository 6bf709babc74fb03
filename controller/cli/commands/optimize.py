"""Find a cheaper or less fragmented arrangement, and move to it."""

import click

from controller.cli.client import Controller, with_controller
from controller.client.optimization import carry_out, propose
from controller.model.validation import check_positive
from controller.planning.objective import Objective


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
    proposal = propose(controller, Objective(objective), time_limit)
    click.echo(
        f"{len(proposal.moves)} moves: "
        f"cost {proposal.cost_before:.2f} to {proposal.cost_after:.2f}, "
        f"slots in gaps {proposal.gap_slots_before} to {proposal.gap_slots_after}"
    )
    if not proposal.moves:
        click.echo("Nothing better was found.")
    elif applying:
        carry_out(controller, proposal)
        click.echo("Done.")
    else:
        click.echo("Run it with --apply to make them.")
