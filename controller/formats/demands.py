"""Demands and traces, from a list or a matrix in CSV or a workbook."""

import math
from collections.abc import Iterator
from pathlib import Path

from controller.formats import quantities
from controller.formats.demand_rows import HEADINGS, Names, SpecReader
from controller.formats.quantities import Marks
from controller.formats.service_messages import bandwidth
from controller.formats.tables import MAX_TITLE_ROWS, Columns, Table, open_table
from controller.formats.text_files import note, open_binary
from controller.model import validation
from controller.model.errors import InvalidInput
from controller.model.service import ConnectionSpec
from controller.model.topology import Topology

MAX_DEMANDS = 1_000_000

Demand = tuple[str, ConnectionSpec]
# The time of arrival, the holding time, the id and the spec.
Request = tuple[float, float, str, ConnectionSpec]

_LIST = Columns(HEADINGS, required=("source", "destination", "gbps"))
_TRACE = Columns(HEADINGS, required=(*_LIST.required, "arrival", "holding"))
_NO_TRAFFIC = ("", "-", "\u2013", "\u2014", "x", "X", "n/a", "N/A")


def read_demands(path: str | Path, topology: Topology) -> list[Demand]:
    """Every demand, validated. One without an id is named by its position: `d1`, `d2`, ..."""
    origin, nodes = str(path), Names(topology.nodes)

    def is_header(cells: list[str]) -> bool:
        return _LIST.match(cells) or _heads_matrix(nodes, cells)

    with open_binary(path) as stream, open_table(stream, origin, is_header, nodes) as table:
        if table is None:
            raise _no_header(origin, _LIST, ", or a matrix's row of node names")
        demands = _listed(table, topology) if _LIST.match(table.header) else _matrix(table, nodes)
    if not demands:
        raise InvalidInput(origin, "holds no demands")
    return demands


def read_trace(path: str | Path, topology: Topology) -> Iterator[Request]:
    """Requests in order of arrival, read as they are needed. Ids are not checked for repeats."""
    origin = str(path)
    with (
        open_binary(path) as stream,
        open_table(stream, origin, _TRACE.match, topology.nodes) as table,
    ):
        if table is None:
            raise _no_header(origin, _TRACE)
        if not table.sample:
            raise InvalidInput(origin, "holds no requests")
        yield from _requests(table, topology)


def _no_header(origin: str, columns: Columns, otherwise: str = "") -> InvalidInput:
    wanted = f"the columns {', '.join(columns.required)}{otherwise}"
    return InvalidInput(origin, f"needs a header in its first {MAX_TITLE_ROWS} rows: {wanted}")


def _id(cells: list[str], column: int | None, position: int) -> str:
    if column is None or not cells[column]:
        return f"d{position}"
    validation.check_name("id", cells[column])
    return cells[column]


def _listed(table: Table, topology: Topology) -> list[Demand]:
    columns = _LIST.find(table)
    if "arrival" in columns:
        note(table.origin, "arrival and holding times are ignored: every demand is present at once")
    reader = SpecReader(topology, table, columns)
    demands: dict[str, ConnectionSpec] = {}
    for position, (row, cells) in enumerate(table.rows, 1):
        try:
            name = _id(cells, columns.get("id"), position)
            if name in demands:
                raise InvalidInput("id", f"{name!r} is used twice")
            if position > MAX_DEMANDS:
                raise InvalidInput("demands", f"at most {MAX_DEMANDS:,} are read")
            demands[name] = reader.read(cells)
        except InvalidInput as error:
            raise table.error(row, error) from None
    return list(demands.items())


def _requests(table: Table, topology: Topology) -> Iterator[Request]:
    columns = _TRACE.find(table)
    reader = SpecReader(topology, table, columns)
    arrival_at, holding_at, id_at = columns["arrival"], columns["holding"], columns.get("id")
    latest = 0.0
    for position, (row, cells) in enumerate(table.rows, 1):
        try:
            arrival = _time("arrival", cells[arrival_at], reader.marks)
            holding = _time("holding", cells[holding_at], reader.marks)
            if not latest <= arrival < math.inf:
                problem = f"must be finite and no earlier than {latest}; sort the trace by arrival"
                raise InvalidInput("arrival", problem)
            request = arrival, holding, _id(cells, id_at, position), reader.read(cells)
        except InvalidInput as error:
            raise table.error(row, error) from None
        latest = arrival
        yield request


def _time(field: str, text: str, marks: Marks) -> float:
    try:
        # The quick way, unless the point may be a mark of thousands.
        if text[-4:-3] == "." and marks in (Marks.COMMA, Marks.LIKELY_COMMA):
            raise ValueError
        time = float(text)
    except ValueError:
        time = quantities.parse_number(field, text, marks)
    if not time >= 0:
        raise InvalidInput(field, f"must be 0 or more, not {text}")
    return time


def _heads_matrix(nodes: Names, cells: list[str]) -> bool:
    """A corner that is no node, then mostly nodes: a misspelt one gets its own error later."""
    names = [cell for cell in cells[1:] if cell]
    known = sum(nodes.find(name) is not None for name in names)
    return known >= 2 and known > len(names) / 2 and not nodes.find(cells[0])


def _matrix(table: Table, nodes: Names) -> list[Demand]:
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
