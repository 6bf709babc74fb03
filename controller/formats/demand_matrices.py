"""A traffic matrix: a row for each source and a column for each destination."""

from controller.formats import quantities
from controller.formats.demand_rows import Names
from controller.formats.tables import Table
from controller.formats.text_files import note
from controller.messages.services import bandwidth
from controller.model.errors import InvalidInput
from controller.model.service import ConnectionSpec

_NO_TRAFFIC = ("", "-", "\u2013", "\u2014", "x", "X", "n/a", "N/A")


def heads_matrix(nodes: Names, cells: list[str]) -> bool:
    """A corner that is no node, then mostly nodes: a misspelt one gets its own error later."""
    names = [cell for cell in cells[1:] if cell]
    known = sum(nodes.find(name) is not None for name in names)
    return known >= 2 and known > len(names) / 2 and not nodes.find(cells[0])


def read_matrix(table: Table, nodes: Names) -> list[tuple[str, ConnectionSpec]]:
    rates = _matrix_rates(table, nodes)
    mirrored = [rates.get((end, start)) for start, end in rates]
    one_way = any(mirrored) and mirrored != list(rates.values())
    if one_way:
        note(table.origin, "the matrix is not symmetric, so each cell is a one-way demand")
    elif any(mirrored):
        note(table.origin, "the matrix is symmetric, so each pair of cells is one two-way demand")
    specs: dict[tuple[str, str], ConnectionSpec] = {}
    for (start, end), mbps in rates.items():
        if one_way or (end, start) not in specs:
            specs[start, end] = ConnectionSpec(start, end, mbps, unidirectional=one_way)
    return [(f"d{position}", spec) for position, spec in enumerate(specs.values(), 1)]


def _matrix_rates(table: Table, nodes: Names) -> dict[tuple[str, str], int]:
    """Mb/s from the node of each row to the node of each column."""
    # The rows' names are in the first column that is not empty.
    corner = min((cells.index(next(filter(None, cells))) for _, cells in table.sample), default=0)
    columns: dict[str, int] = {}
    sources: set[str] = set()
    rates = {}
    row = table.header_row
    try:
        for position, name in enumerate(table.header):
            if position > corner and not _is_margin(nodes, name):
                node = nodes.require(f"column {position + 1}", "node", name)
                if columns.setdefault(node, position) != position:
                    raise InvalidInput(f"column {position + 1}", f"{node!r} has two columns")
        marks = table.marks(columns.values())
        for row, cells in table.rows:  # noqa: B007 - the error below names it
            if _is_margin(nodes, cells[corner]):
                continue
            source = nodes.require("source", "node", cells[corner])
            if source in sources:
                raise InvalidInput("source", f"{source!r} has two rows")
            sources.add(source)
            for destination, position in columns.items():
                field, text = f"column {destination!r}", cells[position]
                if text in _NO_TRAFFIC or not (gbps := quantities.parse_gbps(field, text, marks)):
                    continue
                if source == destination:
                    raise InvalidInput(field, "is traffic from a node to itself; leave it empty")
                rates[source, destination] = bandwidth(field, gbps)
    except InvalidInput as error:
        raise table.error(row, error) from None
    return rates


def _is_margin(nodes: Names, name: str) -> bool:
    return name.casefold() in ("total", "sum", "grand total") and not nodes.find(name)
