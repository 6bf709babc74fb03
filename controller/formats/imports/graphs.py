"""GML, GraphML and node-link JSON: three spellings of nodes and edges with attributes.

networkx is not used: it refuses the Topology Zoo's parallel edges and repeated labels.
"""

import html
import re
from collections.abc import Iterable, Mapping
from typing import Any
from xml.etree.ElementTree import Element

from controller.formats.imports.sketch import Flow, Site, Sketch, Span
from controller.formats.imports.values import mapping, number, records, text
from controller.formats.quantities import parse_km
from controller.formats.text_files import note
from controller.formats.trees import MAX_DEPTH
from controller.model.errors import InvalidInput

_Attributes = Mapping[str, Any]
_LENGTHS = ("km", "length_km", "distance_km", "length", "distance", "dist")
_GML_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]]|[^\s\[\]]+')


def from_node_link(root: dict[str, Any], origin: str) -> Sketch:
    graph = mapping(root.get("graph"))
    nodes = records(f"{origin}, nodes", root.get("nodes"))
    edges = records(f"{origin}, links", root.get("links", root.get("edges")))
    # D3's nodes have no id: its links count them.
    nodes = [{"id": index} | node for index, node in enumerate(nodes)]
    sketch = _sketch(origin, graph | {"directed": root.get("directed")}, nodes, edges)
    for a, row in mapping(graph.get("demands")).items():  # as in TopoHub
        for b, value in mapping(row).items():
            sketch.flows.append(Flow("", str(a), str(b), number(f"{origin}, demands", value) or 0))
    return sketch


def from_graphml(root: Element, origin: str) -> Sketch:
    graph = root.find("graph")
    if graph is None:
        raise InvalidInput(origin, "holds no <graph>")
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name", key.get("id", "")) for key in keys}
    defaults = [(key, key.findtext("default")) for key in keys if key.findtext("default")]

    def attributes(element: Element) -> dict[str, Any]:
        values: dict[str, Any] = {
            names[key.get("id")]: default
            for key, default in defaults
            if key.get("for", "all") in (element.tag, "all")
        }
        values |= {names.get(data.get("key"), ""): data.text for data in element.findall("data")}
        # An attribute called `id` is not the id that edges refer to.
        return {key.lower(): value for key, value in values.items()} | element.attrib

    about = attributes(graph) | {"directed": graph.get("edgedefault") == "directed"}
    nodes, edges = graph.iter("node"), graph.iter("edge")
    return _sketch(origin, about, map(attributes, nodes), map(attributes, edges))


def from_gml(document: str, origin: str) -> Sketch:
    graph = mapping(_parse_gml(document, origin).get("graph"))
    nodes = records(f"{origin}, node", graph.get("node", []))
    return _sketch(origin, graph, nodes, records(f"{origin}, edge", graph.get("edge", [])))


def _parse_gml(document: str, origin: str) -> dict[str, Any]:
    """Keys with values or with lists in brackets. `node`, `edge` and `srlgs` may repeat."""
    nested: list[dict[str, Any]] = [{}]
    key = None
    for match in _GML_TOKEN.finditer(document):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(nested) > 1:
            nested.pop()
        elif key is None and token[0].isalpha():
            key = token.lower()
        elif key is None or token == "]" or len(nested) > MAX_DEPTH:
            line = document.count("\n", 0, match.start()) + 1
            raise InvalidInput(f"{origin}, line {line}", f"not valid GML at {token[:40]!r}")
        else:
            value: Any = {} if token == "[" else html.unescape(token.strip('"'))
            if key in ("node", "edge", "srlgs"):
                nested[-1].setdefault(key, []).append(value)
            else:
                nested[-1][key] = value
            nested += [value] if token == "[" else []
            key = None
    if len(nested) > 1 or key:
        raise InvalidInput(origin, "not valid GML: it ends inside a list, as if cut short")
    return nested[0]


def _sketch(
    origin: str, graph: _Attributes, nodes: Iterable[_Attributes], edges: Iterable[_Attributes]
) -> Sketch:
    lowered = [_lower(edge) for edge in edges]
    sketch = Sketch(
        origin,
        _first(_lower(graph), "name", "label"),
        [_site(origin, _lower(node)) for node in nodes],
        [_span(f"{origin}, edge {index}", edge) for index, edge in enumerate(lowered, 1)],
        directed=text(graph.get("directed")).lower() in ("1", "true"),
    )
    if any("weight" in edge for edge in lowered) and all(s.km is None for s in sketch.spans):
        note(origin, "`weight` is not read as a length; rename it to `km` if it is one")
    return sketch


def _lower(values: _Attributes) -> dict[str, Any]:
    return {key.lower(): value for key, value in values.items()}


def _first(values: _Attributes, *keys: str) -> str:
    return next(filter(None, (text(values.get(key)) for key in keys)), "")


def _site(origin: str, node: _Attributes) -> Site:
    key = text(node.get("id"))
    latitude, longitude = _first(node, "latitude", "lat"), _first(node, "longitude", "lon", "lng")
    if not latitude and isinstance(position := node.get("pos"), list) and len(position) == 2:
        longitude, latitude = position
    place = f"{origin}, node {key[:80]!r}"
    return Site(
        key,
        _first(node, "label", "name"),
        number(f"{place}, latitude", latitude),
        number(f"{place}, longitude", longitude),
    )


def _span(place: str, edge: _Attributes) -> Span:
    length = _first(edge, *_LENGTHS)
    groups = edge.get("srlgs", edge.get("srlg"))
    groups = groups if isinstance(groups, list) else text(groups).split("|")
    return Span(
        place,
        text(edge.get("source")),
        text(edge.get("target")),
        parse_km(f"{place}, length", length) if length else None,
        srlgs=tuple(filter(None, map(text, groups))),
    )
