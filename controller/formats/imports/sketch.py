"""What a foreign file says about a network, and the stated assumptions that complete it."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.formats.text_files import note
from controller.model import validation
from controller.model.errors import InvalidInput, unknown
from controller.model.network import Link, Node

_EARTH_RADIUS_KM = 6371.0088
# For two sites with the same coordinates.
_SHORTEST_KM = 1.0


class Site(NamedTuple):
    # What the file's links call it.
    key: str
    label: str = ""
    latitude: float | None = None
    longitude: float | None = None


class Span(NamedTuple):
    """A link between two sites' keys, from `place` in the file."""

    place: str
    a: str
    b: str
    km: float | None = None
    id: str = ""
    srlgs: tuple[str, ...] = ()


class Flow(NamedTuple):
    """A demand between two sites' keys."""

    id: str
    a: str
    b: str
    gbps: float


@dataclass
class Sketch:
    origin: str
    name: str = ""
    sites: list[Site] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    # Whether each span is a single fibre, to be paired with one that runs back.
    directed: bool = False
    flows: list[Flow] = field(default_factory=list)
    # Whether the file says what its demands are measured in.
    flows_have_unit: bool = False

    def names(self) -> dict[str, str]:
        """Node ids by key: the label, with the key added where labels repeat."""
        labels = Counter(site.label for site in self.sites)
        names: dict[str, str] = {}
        for key, label, _, _ in self.sites:
            if key in names:
                raise InvalidInput(self.origin, f"the node {key[:80]!r} is listed twice")
            names[key] = label if label and labels[label] == 1 else f"{label} {key}".strip()
        return names


def complete(
    sketch: Sketch, detour: float, default_km: float | None
) -> tuple[tuple[Node, ...], tuple[Link, ...]]:
    origin, names = sketch.origin, sketch.names()
    for span in sketch.spans:
        _check_span(span, names)
    spans = [span._replace(a=names[span.a], b=names[span.b]) for span in sketch.spans]
    if loops := [span for span in spans if span.a == span.b]:
        note(origin, f"links from a node to itself are left out: {_some(loops)}")
        spans = [span for span in spans if span.a != span.b]
    if not spans:
        raise InvalidInput(origin, "no links were found in it")
    if renamed := [names[s.key] for s in sketch.sites if s.label and names[s.key] != s.label]:
        note(origin, f"nodes that share a name have their key added: {some(renamed)}")
    nodes = _nodes(sketch, names)
    spans = _paired(origin, spans) if sketch.directed else spans
    spans = _measured(origin, spans, {node.id: node for node in nodes}, detour, default_km)
    return nodes, _links(spans)


def some(names: Sequence[str], limit: int = 12) -> str:
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(name if name.isprintable() else repr(name) for name in names[:limit]) + more


def _some(spans: Iterable[Span]) -> str:
    return some([f"{span.a}-{span.b}" for span in spans])


def _check_span(span: Span, names: dict[str, str]) -> None:
    for end in (span.a, span.b):
        if end not in names:
            raise unknown(span.place, "node", end, names)
    if span.km is not None:
        validation.check_range(f"{span.place}, km", span.km, 0, validation.MAX_KM)


def _nodes(sketch: Sketch, names: dict[str, str]) -> tuple[Node, ...]:
    placed = {
        key: (latitude, longitude)
        for key, _, latitude, longitude in sketch.sites
        if latitude is not None and longitude is not None
    }
    for key, (latitude, longitude) in placed.items():
        if not (abs(latitude) <= 90 and abs(longitude) <= 180):
            note(sketch.origin, f"coordinates are left out: those of {key!r} are not degrees")
            return tuple(Node(name) for name in names.values())
    return tuple(Node(name, *placed.get(key, (None, None))) for key, name in names.items())


def _paired(origin: str, fibres: list[Span]) -> list[Span]:
    """Join each fibre with one that runs back; among parallel ones, in order of length."""
    between: dict[tuple[str, str], list[Span]] = defaultdict(list)
    for fibre in fibres:
        between[fibre.a, fibre.b].append(fibre)
    spans, lonely, uneven = [], [], []
    for a, b in list(between):
        out, back = between.pop((a, b), []), between.pop((b, a), [])
        if len(out) < len(back):
            out, back = back, out
        # Equal lengths pair first, so that the odd fibre out is the one left over.
        lengths = {fibre.km for fibre in out} & {fibre.km for fibre in back}
        for side in (out, back):
            side.sort(key=lambda fibre: (fibre.km not in lengths, fibre.km or 0))
        for there, home in zip(out, back, strict=False):
            known = [km for km in (there.km, home.km) if km is not None]
            uneven += [there] if known and max(known) - min(known) > 1e-6 else []
            srlgs = tuple(dict.fromkeys(there.srlgs + home.srlgs))
            spans.append(there._replace(km=max(known, default=None), srlgs=srlgs))
        lonely += out[len(back) :]
    if uneven:
        note(origin, f"where the two directions differ, the longer is taken: {_some(uneven)}")
    if lonely:
        note(origin, f"no fibre runs back, so one of equal length is assumed: {_some(lonely)}")
    return spans + lonely


def _measured(
    origin: str, spans: list[Span], nodes: dict[str, Node], detour: float, default_km: float | None
) -> list[Span]:
    lengths = [span.km for span in spans]
    for index, span in enumerate(spans):
        if span.km is None and (km := _great_circle_km(nodes[span.a], nodes[span.b])) is not None:
            lengths[index] = round(km * detour, 1)
    if derived := sum(span.km != km for span, km in zip(spans, lengths, strict=True)):
        assumed = f"{detour:g} times the great-circle distance between the coordinates"
        note(origin, f"{derived} missing lengths are taken as {assumed}; see --detour")
    if missing := [span for span, km in zip(spans, lengths, strict=True) if km is None]:
        lack = f"{len(missing)} links have no length, and an end without coordinates"
        known = [km for km in lengths if km]
        if default_km is None and not known:
            raise InvalidInput(origin, f"{lack}; give them a length with --default-km")
        source = "as --default-km says" if default_km else "the median; see --default-km"
        default_km = default_km or round(statistics.median(known), 1)
        note(origin, f"{lack}. Each is assumed {default_km:g} km ({source}): {_some(missing)}")
    if zero := [span for span, km in zip(spans, lengths, strict=True) if km == 0]:
        note(origin, f"links of 0 km are assumed {_SHORTEST_KM:g} km: {_some(zero)}")
    return [
        span._replace(km=default_km if km is None else km)
        for span, km in zip(spans, lengths, strict=True)
    ]


def _great_circle_km(a: Node, b: Node) -> float | None:
    if a.latitude is None or a.longitude is None or b.latitude is None or b.longitude is None:
        return None
    north, east = math.radians(b.latitude - a.latitude), math.radians(b.longitude - a.longitude)
    shrink = math.cos(math.radians(a.latitude)) * math.cos(math.radians(b.latitude))
    haversine = math.sin(north / 2) ** 2 + shrink * math.sin(east / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(1, haversine)))


def _links(spans: list[Span]) -> tuple[Link, ...]:
    """A link without an id is named for its ends, and parallel ones are numbered."""
    taken = {span.id for span in spans}
    copies: Counter[str] = Counter()
    links = []
    for span in spans:
        name, stem = span.id, f"{span.a[:60]}-{span.b[:60]}"
        while not span.id and name in taken:
            copies[stem] += 1
            name = stem if copies[stem] == 1 else f"{stem}-{copies[stem]}"
        taken.add(name)
        km = round(span.km or 0, 6) or _SHORTEST_KM
        links.append(Link(name, span.a, span.b, km, span.srlgs))
    return tuple(links)
