"""A list of links in CSV or a workbook, perhaps with a sheet of nodes beside it."""

from collections.abc import Iterator

from controller.formats.imports.sketch import Site, Sketch, Span
from controller.formats.quantities import parse_km, parse_number
from controller.formats.tables import Columns, Table, split_unit, with_unit
from controller.formats.text_files import note
from controller.model.errors import InvalidInput

LINKS = Columns(
    {
        "a": "source src from node_a a_end site_a node1 start",
        "b": "destination dst dest target to z node_b node_z b_end z_end site_b site_z node2 end",
        "km": "length distance length_km distance_km dist",
        "id": "link link_id name",
        "srlgs": "srlg",
    },
    required=("a", "b"),
)
NODES = Columns(
    {"id": "node name site city", "latitude": "lat", "longitude": "lon long lng"},
    required=("id", "latitude", "longitude"),
)


def from_tables(links: Table, nodes: Table | None, origin: str) -> Sketch:
    spans = list(_spans(links))
    ends = dict.fromkeys(end for span in spans for end in (span.a, span.b))
    sites = list(_sites(nodes)) if nodes else [Site(end) for end in ends]
    if not nodes:
        spellings: dict[str, str] = {}
        for end in ends:
            if (other := spellings.setdefault(end.casefold(), end)) != end:
                note(origin, f"{other!r} and {end!r} are taken as two nodes")
    pairs = {(span.a, span.b) for span in spans}
    directed = bool(pairs) and all((b, a) in pairs for a, b in pairs)
    if directed:
        note(origin, "every link is listed both ways, so each such pair of rows is one link")
    elif any((b, a) in pairs for a, b in pairs if a != b):
        note(origin, "rows that join the same nodes in opposite directions are parallel links")
    return Sketch(origin, sites=sites, spans=spans, directed=directed)


def _spans(table: Table) -> Iterator[Span]:
    columns = LINKS.find(table)
    unit = split_unit(table.header[columns["km"]])[1] if "km" in columns else ""
    marks = table.marks([columns["km"]] if "km" in columns else [])
    for row, cells in table.rows:
        place = f"{table.origin}, row {row}"
        values = {name: cells[position] for name, position in columns.items()}
        if not values["a"] or not values["b"]:
            raise InvalidInput(place, "a link needs both of its ends")
        length = with_unit(values.get("km", ""), unit)
        yield Span(
            place,
            values["a"],
            values["b"],
            parse_km(f"{place}, km", length, marks) if length else None,
            values.get("id", ""),
            tuple(filter(None, map(str.strip, values.get("srlgs", "").split("|")))),
        )


def _sites(table: Table) -> Iterator[Site]:
    columns = NODES.find(table)
    for row, cells in table.rows:
        # No coordinate reaches a thousand, so either mark is a decimal one.
        latitude, longitude = (
            parse_number(f"{table.origin}, row {row}, {key}", text.replace(",", "."))
            if (text := cells[columns[key]])
            else None
            for key in ("latitude", "longitude")
        )
        yield Site(cells[columns["id"]], "", latitude, longitude)
