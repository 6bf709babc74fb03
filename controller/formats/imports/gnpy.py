"""GNPy topologies: JSON, legacy or YANG-style, and the workbook.

A node is a ROADM. A link is a chain of fibres, amplifiers and splices between two of them.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from controller.formats.imports.sketch import Site, Sketch, Span, some
from controller.formats.imports.values import mapping, number, records, text
from controller.formats.quantities import parse_km, parse_number
from controller.formats.tables import Columns, Table
from controller.formats.text_files import note
from controller.model.errors import InvalidInput, unknown

NODES = Columns({"city": "", "latitude": "", "longitude": "", "type": ""}, required=["city"])
LINKS = Columns({"node_a": "", "node_z": "", "distance": ""}, required=["node_a", "node_z"])


def topology_in(root: dict[str, Any]) -> dict[str, Any] | None:
    """The elements and connections, at the top or under YANG's module-prefixed container."""
    for candidate in (root, *map(mapping, root.values())):
        plain = {key.rpartition(":")[2]: value for key, value in candidate.items()}
        if "elements" in plain:
            return plain
    return None


def from_json(topology: dict[str, Any], origin: str) -> Sketch:
    elements: dict[str, dict[str, Any]] = {}
    for element in records(f"{origin}, elements", topology["elements"]):
        if elements.setdefault(text(element.get("uid")), element) is not element:
            raise InvalidInput(origin, f"the uid {text(element.get('uid'))!r} is used twice")
    onward: dict[str, list[str]] = defaultdict(list)
    connections = records(f"{origin}, connections", topology.get("connections", []))
    for index, connection in enumerate(connections):
        start, end = text(connection.get("from_node")), text(connection.get("to_node"))
        for uid in (start, end):
            if uid not in elements:
                raise unknown(f"{origin}, connections[{index}]", "element", uid, elements)
        onward[start] += [] if end in onward[start] else [end]
    kinds = {uid: text(each.get("type")).rpartition(":")[2] for uid, each in elements.items()}
    ends = _ends(kinds, onward)
    name = text(topology.get("network_name"))
    sites = [_site(origin, uid, elements[uid]) for uid in elements if uid in ends]
    # Fibre, RamanFiber: everything else is of no length.
    km = {uid: _fibre_km(origin, uid, elements[uid]) for uid in kinds if "Fiber" in kinds[uid]}
    spans = list(_chains(origin, [site.key for site in sites], onward, km))
    return Sketch(origin, name, sites, spans, directed=True)


def _ends(kinds: Mapping[str, str], onward: Mapping[str, list[str]]) -> set[str]:
    """ROADMs, and transceivers that sit straight on a line."""
    roadms = {uid for uid, kind in kinds.items() if kind == "Roadm"}
    pairs = [(start, end) for start, ends in onward.items() for end in ends]
    attached = {uid for pair in pairs if roadms.intersection(pair) for uid in pair}
    return roadms | {uid for uid, kind in kinds.items() if kind == "Transceiver"} - attached


def _site(origin: str, uid: str, element: dict[str, Any]) -> Site:
    location = mapping(mapping(element.get("metadata")).get("location"))
    place = f"{origin}, element {uid[:80]!r}"
    latitude, longitude = (number(place, location.get(key)) for key in ("latitude", "longitude"))
    label = text(location.get("city")) or uid.removeprefix("roadm ")
    return Site(uid, label, latitude, longitude)


def _fibre_km(origin: str, uid: str, element: dict[str, Any]) -> float:
    params = mapping(element.get("params"))
    length = text(params.get("length"))
    unit = text(params.get("length_units")) if length else ""
    return parse_km(f"{origin}, element {uid[:80]!r}, length", f"{length} {unit}")


def _chains(
    origin: str, sites: list[str], onward: Mapping[str, list[str]], km: Mapping[str, float]
) -> Iterator[Span]:
    ends, seen, used = set(sites), set[str](), set[str]()
    for start in sites:
        for uid in onward.get(start, ()):
            chain = []
            while uid not in ends and len(onward.get(uid, ())) == 1 and uid not in seen:
                seen.add(uid)
                chain.append(uid)
                uid = onward[uid][0]
            fibres = [each for each in chain if each in km]
            if uid in ends and (fibres or uid != start):  # else it is an add and drop port
                used.update(fibres)
                length = sum(km[fibre] for fibre in fibres)
                yield Span(f"{origin}, line from {start[:80]!r}", start, uid, length)
            elif fibres and onward.get(uid):
                raise InvalidInput(f"{origin}, element {uid[:80]!r}", "lines branch or merge here")
    if stray := [uid for uid in km if uid not in used]:
        note(origin, f"fibres that do not join two ROADMs are left out: {some(stray)}")


def from_workbook(nodes: Table, links: Table, origin: str) -> Sketch:
    sections = list(_sections(links))
    degree = Counter(end for section in sections[::2] for end in (section.a, section.b))
    sites, inline = [], set()
    for site, kind in _cities(nodes):
        # As in GNPy: a site without a type is an amplifier, unless lines branch or end there.
        if kind != "ROADM" and degree[site.key] == 2:
            inline.add(site.key)
            continue
        if kind in ("ILA", "FUSED"):
            note(origin, f"the {kind} site {site.key!r} is not between two spans, so it is a node")
        sites.append(site)
    known = inline | {site.key for site in sites}
    exits = defaultdict(list)
    for index, section in enumerate(sections):
        if section.a not in known:
            raise unknown(section.place, "node", section.a, known)
        exits[section.a].append(index)
    spans = []
    for index in (index for site in sites for index in exits[site.key]):
        span = sections[index]
        while span.b in inline:
            # Sections come in pairs, so `index ^ 1` is the way back.
            index = next(other for other in exits[span.b] if other != index ^ 1)
            km = (span.km or 0) + (sections[index].km or 0)
            span = span._replace(b=sections[index].b, km=km)
        spans.append(span)
    return Sketch(origin, sites=sites, spans=spans, directed=True)


def _cities(table: Table) -> Iterator[tuple[Site, str]]:
    names = [NODES.name(heading) for heading in table.header]
    for row, cells in table.rows:
        values = dict(zip(names, cells, strict=True))
        latitude, longitude = (
            parse_number(f"{table.origin}, row {row}, {key}", text) if text else None
            for key in ("latitude", "longitude")
            for text in [values.get(key)]
        )
        if values["city"]:
            yield Site(values["city"], "", latitude, longitude), values.get("type", "").upper()


def _sections(table: Table) -> Iterator[Span]:
    """For each row, the fibre east and then the fibre west. A blank west copies east."""
    names = [LINKS.name(heading) for heading in table.header]
    for row, cells in table.rows:
        place = f"{table.origin}, row {row}"
        a, z = cells[names.index("node_a")], cells[names.index("node_z")]
        lengths = [cell for name, cell in zip(names, cells, strict=True) if name == "distance"]
        east, west = [*lengths, "", ""][:2]
        if a or z:
            yield Span(place, a, z, parse_km(f"{place}, distance", east))
            yield Span(place, z, a, parse_km(f"{place}, distance", west or east))
