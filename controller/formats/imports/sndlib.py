"""SNDlib networks and their demands, in XML and in the native text format."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from controller.formats.imports.sketch import Flow, Site, Sketch, Span
from controller.formats.imports.values import number, text
from controller.formats.text_files import note
from controller.model.errors import InvalidInput

_GBPS_IN = {"KBITPERSEC": 1e-6, "MBITPERSEC": 1e-3, "GBITPERSEC": 1.0}
# A name, then perhaps two values in brackets, then the rest.
_RECORD = re.compile(r"([^\s(]+)\s*+(?:\(\s*+([^\s)]+)\s++([^\s)]+)\s*+\)(.*))?")


def from_xml(root: Element, origin: str) -> Sketch:
    sketch = Sketch(origin)
    drawn = root.find("networkStructure/nodes[@coordinatesType='pixel']") is not None
    if drawn:
        note(origin, "coordinates are left out: they are pixels")
    for node in root.iterfind("networkStructure/nodes/node"):
        name = node.get("id", "")
        x, y = (
            None if drawn else number(f"{origin}, node {name!r}", node.findtext(f"coordinates/{c}"))
            for c in "xy"
        )
        sketch.sites.append(Site(name, latitude=y, longitude=x))
    for link in root.iterfind("networkStructure/links/link"):
        name = link.get("id", "")
        sketch.spans.append(Span(f"{origin}, link {name!r}", *_ends(link), id=name))
    for demand in root.iterfind("demands/demand"):
        name = demand.get("id", "")
        value = number(f"{origin}, demand {name!r}", demand.findtext("demandValue"))
        sketch.flows.append(Flow(name, *_ends(demand), value or 0))
    return _finished(sketch, text(root.findtext("meta/unit")))


def _ends(element: Element) -> tuple[str, str]:
    return text(element.findtext("source")), text(element.findtext("target"))


def from_native(document: str, origin: str) -> Sketch:
    sketch, unit = Sketch(origin), ""
    for section, place, line in _lines(document, origin):
        if section == "META" and line.startswith("unit"):
            unit = line.partition("=")[2].strip()
        if section not in ("NODES", "LINKS", "DEMANDS"):
            continue
        record = _RECORD.fullmatch(line)
        if record is None or (section != "NODES" and record[2] is None):
            raise InvalidInput(place, f"{line[:80]!r} is not a record of {section}")
        name, first, second, rest = record.groups()
        if section == "NODES":
            sketch.sites.append(Site(name, "", number(place, second), number(place, first)))
        elif section == "LINKS":
            sketch.spans.append(Span(place, first, second, id=name))
        elif len(values := rest.split()) < 2:
            raise InvalidInput(place, "a demand needs a routing unit and a value")
        else:
            sketch.flows.append(Flow(name, first, second, number(place, values[1]) or 0))
    return _finished(sketch, unit)


def _lines(document: str, origin: str) -> Iterator[tuple[str, str, str]]:
    """Each line inside a section, with the section's name and the line's place."""
    section, depth = "", 0
    for count, raw in enumerate(document.split("\n"), 1):
        line = raw.partition("#")[0].strip()
        if not depth:
            section = line.partition("(")[0].strip()
        elif line not in ("", ")"):
            yield section, f"{origin}, line {count}", line
        depth += line.count("(") - line.count(")")
    if depth:
        raise InvalidInput(origin, f"ends inside {section[:40]}, as if cut short")


def _finished(sketch: Sketch, unit: str) -> Sketch:
    if unit in _GBPS_IN:
        sketch.flows = [flow._replace(gbps=flow.gbps * _GBPS_IN[unit]) for flow in sketch.flows]
        sketch.flows_have_unit = True
    # Some instances list every link once in each direction, and the format does not say which.
    ends = {(span.a, span.b) for span in sketch.spans}
    if ends and all((b, a) in ends for a, b in ends):
        note(sketch.origin, "every link is listed both ways, so each such pair is one link")
        sketch.directed = True
    return sketch
