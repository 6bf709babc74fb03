"""CSV text that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Sequence


def csv_text(columns: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
    """Save it after a byte-order mark, or Excel garbles the names that are not ASCII."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    for row in rows:
        writer.writerow(_as_text(x) if isinstance(x, str) else f"{x:.12g}" for x in row)
    return text.getvalue()


def _as_text(name: str) -> str:
    """A spreadsheet runs a cell that begins with one of these as a formula."""
    return "'" + name if name.lstrip().startswith(("=", "+", "-", "@")) else name
