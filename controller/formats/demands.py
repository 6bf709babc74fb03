"""Demands and traces, from a list or a matrix in CSV or a workbook, or from an SNDlib instance."""

import io
import math
import re
from collections.abc import Iterator
from pathlib import Path

from controller.formats import quantities
from controller.formats.demand_matrices import heads_matrix, read_matrix
from controller.formats.demand_rows import HEADINGS, Names, SpecReader
from controller.formats.imports.recognition import recognise
from controller.formats.imports.sketch import Sketch
from controller.formats.network_files import TOPOHUB, find
from controller.formats.quantities import Marks
from controller.formats.tables import MAX_TITLE_ROWS, Columns, Table, is_workbook, open_table
from controller.formats.text_files import note, open_binary, read_bytes
from controller.formats.trees import Tree
from controller.messages.services import bandwidth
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
# XML, SNDlib's native text or JSON, after any byte-order mark.
_INSTANCE = re.compile(rb"\A[^!-~]*(<|\?SNDlib|\{)|^DEMANDS *\(", re.M)
_HEAD = 1 << 16


def read_demands(path: str | Path, topology: Topology) -> list[Demand]:
    """Every demand, validated. One without an id is named by its position: `d1`, `d2`, ..."""
    origin = str(path)
    if origin.startswith(TOPOHUB):
        demands = _of_instance(find(origin), topology)
    else:
        data = read_bytes(path)
        if _INSTANCE.search(data[:_HEAD].replace(b"\0", b"")) and not is_workbook(data):
            demands = _of_instance(recognise(data, origin), topology)
        else:
            demands = _of_table(data, origin, topology)
    if not demands:
        raise InvalidInput(origin, "holds no demands")
    return demands


def _of_instance(sketch: Sketch | Tree, topology: Topology) -> list[Demand]:
    """The demands that come with an SNDlib or TopoHub network."""
    if isinstance(sketch, Tree) or not sketch.flows:
        return []
    if not sketch.flows_have_unit:
        note(sketch.origin, "its demands have no unit, so they are taken as Gb/s")
    nodes, names = Names(topology.nodes), sketch.names()
    flows = [flow for flow in sketch.flows if flow.gbps and flow.a != flow.b]
    pairs = {(flow.a, flow.b) for flow in flows}
    one_way = any((b, a) in pairs for a, b in pairs)
    if one_way:
        note(sketch.origin, "some pairs have a demand each way, so every demand is one-way")
    demands: dict[str, ConnectionSpec] = {}
    for position, flow in enumerate(flows, 1):
        name = flow.id or f"d{position}"
        place = f"{sketch.origin}, demand {name[:80]!r}"
        validation.check_name(place, name)
        if name in demands:
            raise InvalidInput(place, "is listed twice")
        a, b = (nodes.require(place, "node", names.get(end, end)) for end in (flow.a, flow.b))
        demands[name] = ConnectionSpec(a, b, bandwidth(place, flow.gbps), unidirectional=one_way)
    return list(demands.items())


def _of_table(data: bytes, origin: str, topology: Topology) -> list[Demand]:
    nodes = Names(topology.nodes)

    def is_header(cells: list[str]) -> bool:
        return _LIST.match(cells) or heads_matrix(nodes, cells)

    with open_table(io.BytesIO(data), origin, is_header, nodes) as table:
        if table is None:
            raise _no_header(origin, _LIST, ", or a matrix's row of node names")
        return _listed(table, topology) if _LIST.match(table.header) else read_matrix(table, nodes)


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
