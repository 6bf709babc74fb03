"""Tell a topology file's format from what is in it, whatever it is called."""

import io
import re

from controller.formats import tables
from controller.formats.imports import gnpy, graphs, link_lists, sndlib
from controller.formats.imports.sketch import Sketch
from controller.formats.imports.values import mapping, parse_xml
from controller.formats.text_files import decode
from controller.formats.trees import Tree, parse_tree
from controller.model.errors import InvalidInput

_HEAD = 1 << 16
_LINK_LIST = "a link list needs a header with the columns a, b and km"


def recognise(data: bytes, origin: str) -> Sketch | Tree:
    """A sketch of a foreign file, or the tree of one that is taken to be our own."""
    if tables.is_workbook(data):
        return _workbook(data, origin)
    document = decode(data, origin)
    head = document[:_HEAD].lstrip()
    if head.startswith("<"):
        return _xml(document, origin)
    if head.startswith("?SNDlib") or re.search(r"^NODES *\(", head, re.M):
        return sndlib.from_native(document, origin)
    if re.search(r"^[ \t]*graph\s*\[", head, re.M):
        return graphs.from_gml(document, origin)
    if not head or head[0] in "{[" or re.search(r"""^ *["']?(nodes|links)["']? *:""", head, re.M):
        return _tree(parse_tree(document, origin))
    if table := tables.csv_table(io.StringIO(document), origin, link_lists.LINKS.match):
        return link_lists.from_tables(table, None, origin)
    if origin.lower().endswith((".yaml", ".yml", ".json")):
        return _tree(parse_tree(document, origin))
    raise InvalidInput(origin, f"is in no known network format; {_LINK_LIST}")


def _tree(tree: Tree) -> Sketch | Tree:
    root = mapping(tree.root)
    if topology := gnpy.topology_in(root):
        return gnpy.from_json(topology, tree.origin)
    edges = root.get("links", root.get("edges"))
    first = mapping(edges[0]) if isinstance(edges, list) and edges else {}
    if "modes" not in root and ("source" in first or "graph" in root or "edges" in root):
        return graphs.from_node_link(root, tree.origin)
    return tree


def _xml(document: str, origin: str) -> Sketch:
    root = parse_xml(document, origin)
    if root.tag == "graphml":
        return graphs.from_graphml(root, origin)
    if root.tag == "network":
        return sndlib.from_xml(root, origin)
    raise InvalidInput(origin, f"is XML, but <{root.tag[:40]}> begins neither GraphML nor SNDlib")


def _workbook(data: bytes, origin: str) -> Sketch:
    sheets = tables.read_workbook(io.BytesIO(data), origin)

    def first(columns: tables.Columns, *names: str) -> tables.Table | None:
        """A sheet with one of these names is preferred: demands have two ends as well."""
        ranked = dict(sorted(sheets.items(), key=lambda sheet: sheet[0].lower() not in names))
        return next(iter(tables.sheet_tables(ranked, origin, columns.match)), None)

    if (cities := first(gnpy.NODES, "nodes")) and (sections := first(gnpy.LINKS, "links")):
        return gnpy.from_workbook(cities, sections, origin)
    if links := first(link_lists.LINKS, "links", "fibres", "fibers", "edges"):
        return link_lists.from_tables(links, first(link_lists.NODES, "nodes", "sites"), origin)
    raise InvalidInput(origin, f"no sheet holds links; {_LINK_LIST}")
