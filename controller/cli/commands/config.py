"""Check the settings of `serve` without starting it."""

import click
from click.core import ParameterSource

from controller.cli.commands import serve
from controller.cli.network_option import bundle_network
from controller.cli.settings import settings_of, variable


@click.group()
def command() -> None:
    """Check the settings of `serve` without starting it."""


@command.command(context_settings={"ignore_unknown_options": True})
@click.argument("arguments", metavar="[FILE] [SERVE FLAGS]", nargs=-1, type=click.UNPROCESSED)
def check(arguments: tuple[str, ...]) -> None:
    """Read the file, the environment and the flags as `serve` would, and say what came from where.

    The network and the files that the settings name are read too. No port or store is opened.
    """
    flags = list(arguments)
    if flags and not flags[0].startswith("-"):
        flags.insert(0, "--config")
    with serve.command.make_context("serve", flags) as context:
        serve.check(**bundle_network(context.params))
        for key, option in settings_of(serve.command).items():
            name = str(option.name)
            source = {
                ParameterSource.COMMANDLINE: "flag",
                ParameterSource.ENVIRONMENT: variable(key),
                ParameterSource.DEFAULT_MAP: "file",
            }.get(context.get_parameter_source(name) or ParameterSource.DEFAULT, "default")
            if not option.hidden:
                click.echo(f"{key:<22} {_shown(context.params[name]):<36} {source}")
    click.echo("The settings are valid.")


def _shown(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(str, value)) or "-"
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if value is None else str(value)
