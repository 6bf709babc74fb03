"""Prints the labelled totals of `plan` and `verify`."""

from collections.abc import Mapping

from rich.console import Console
from rich.table import Table
from rich.text import Text


def show(facts: Mapping[str, str], console: Console) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for label, text in facts.items():
        table.add_row(label, Text(text))
    console.print(table)
