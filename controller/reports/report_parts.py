"""What the sections of the plan report are made of."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from controller.reports.markup import Child, tag

MAX_ROWS = 2_000
COLOURS = ("#2f6fdb", "#12a594", "#e8912d", "#8e55c9", "#d6457b", "#6b9e1f", "#3aa9d9")


def folded(summary: str, content: Element) -> Element:
    return tag("details", tag("summary", summary), content)


def section(title: str, *content: Child, kind: str = "plain") -> Element:
    return tag("section", tag("h2", title), content, class_=kind)


def legend(entries: Iterable[tuple[str, str]]) -> Element:
    marks = (tag("li", tag("i", style=f"background:{colour}"), text) for text, colour in entries)
    return tag("ul", marks, class_="legend")


def table(heads: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> Element:
    """The columns after the first `text_columns` hold numbers."""

    def line(cell: str, values: Sequence[str]) -> Element:
        cells = [tag(cell, value) for value in values[:text_columns]]
        return tag(
            "tr", cells, (tag(cell, value, class_="number") for value in values[text_columns:])
        )

    body = tag("tbody", (line("td", row) for row in rows[:MAX_ROWS]))
    more = tag("p", f"and {len(rows) - MAX_ROWS:,} more") if len(rows) > MAX_ROWS else None
    return tag("div", tag("table", tag("thead", line("th", heads)), body), more, class_="table")


def number(value: float) -> str:
    return f"{value:,.2f}".rstrip("0").rstrip(".")


def money(value: float) -> str:
    return f"{value:,.2f}"
