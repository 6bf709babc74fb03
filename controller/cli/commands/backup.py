"""Save the network and its services to a file."""

from pathlib import Path

import click

from controller.cli.client import Controller, Dialler, export, server_option, with_dialler
from controller.cli.offline import on_journal
from controller.formats.documents import write_message
from controller.model.errors import InvalidInput
from controller.store.backups import back_up
from controller.store.sqlite import FILE_NAME


@click.command()
@click.argument("file")
@click.option("--state", metavar="DIR|URL", help="Read this state instead of asking a controller.")
@server_option
@with_dialler
def command(dialler: Dialler, file: str, state: str | None, server: str) -> None:
    """Save the network and its services to FILE, as a Snapshot in JSON."""
    if state:
        if "://" not in state and not (Path(state).expanduser() / FILE_NAME).exists():
            raise InvalidInput("--state", f"{state} holds no state")
        snapshot = on_journal(state, dialler.tls, back_up)
    else:
        snapshot = export(dialler.stub(Controller, "controller", server))
    write_message(file, snapshot)
    click.echo(f"Saved {len(snapshot.connections)} connections at revision {snapshot.revision}.")
