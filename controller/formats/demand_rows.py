"""One row of a demand list as a validated `ConnectionSpec`."""

import math
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache
from operator import itemgetter

from msgspec.structs import replace

from controller.formats import quantities
from controller.formats.tables import Table, split_unit, with_unit
from controller.messages.services import bandwidth
from controller.model import validation
from controller.model.errors import InvalidInput, unknown
from controller.model.service import ConnectionSpec, Constraints, Protection, Scheme
from controller.model.topology import Topology

# Each column, with the other headings that it goes by.
HEADINGS = {
    "source": "src from origin a a_end node_a source_node",
    "destination": "dst dest to target sink b z z_end b_end node_z node_b destination_node",
    "gbps": "gb/s gbit/s rate bitrate bandwidth bw capacity demand traffic rate_gbps "
    "bandwidth_gbps",
    "id": "name demand_id",
    "ratio": "protection_ratio protection",
    "scheme": "protection_scheme",
    "unidirectional": "one_way",
    "node_diverse": "",
    "priority": "",
    "modes": "mode",
    "route": "path",
    "exclude_nodes": "",
    "exclude_links": "",
    "max_latency_ms": "max_latency",
    "diverse_from": "",
    "arrival": "arrival_time",
    "holding": "holding_time duration",
}
# The columns that few rows differ in.
_TERMS = [name for name in HEADINGS if name not in ("gbps", "id", "arrival", "holding")][2:]
_NUMBERS = ("gbps", "ratio", "max_latency_ms", "arrival", "holding")
_SCHEMES = {scheme.value: scheme for scheme in Scheme} | {"1+1": Scheme.DEDICATED}
# Bounds the memory that a long trace takes.
_CACHED = 4096


class Names(dict[str, str]):
    """Known names, found also in another case or with accents composed another way."""

    def __init__(self, known: Collection[str]) -> None:
        super().__init__((name, name) for name in known)
        self._folded: dict[str, str | None] = {}
        for name in known:
            self._folded[_fold(name)] = None if _fold(name) in self._folded else name

    def find(self, name: str) -> str | None:
        return self.get(name) or self._folded.get(_fold(name))

    def require(self, field: str, kind: str, name: str) -> str:
        if not name:
            raise InvalidInput(field, "is empty")
        found = self.find(name)
        if found is None:
            raise unknown(field, kind, name, self)
        return found


def _fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


class SpecReader:
    """Most rows repeat a rate and a set of terms, so each is parsed and validated once."""

    def __init__(self, topology: Topology, table: Table, columns: Mapping[str, int]) -> None:
        self._topology = topology
        self._nodes = Names(topology.nodes)
        self._modes = Names(topology.modes)
        self._units = {name: split_unit(table.header[at])[1] for name, at in columns.items()}
        self.marks = table.marks(columns[name] for name in _NUMBERS if name in columns)
        self._term_names = [name for name in _TERMS if name in columns]
        wanted = ("source", "destination", "gbps", *self._term_names)
        self._pick = itemgetter(*(columns[name] for name in wanted))
        self._mbps = lru_cache(_CACHED)(self._parse_mbps)
        self._checked: dict[tuple[str, ...], ConnectionSpec] = {}

    def read(self, cells: list[str]) -> ConnectionSpec:
        picked, nodes = self._pick(cells), self._nodes
        source = nodes.get(picked[0]) or nodes.require("source", "node", picked[0])
        destination = nodes.get(picked[1]) or nodes.require("destination", "node", picked[1])
        mbps, terms = self._mbps(picked[2]), picked[3:]
        like = self._checked.get(terms)
        if like and source != destination:
            return replace(like, source=source, destination=destination, mbps=mbps)
        spec = self._parse(source, destination, mbps, terms)
        try:
            validation.check_spec(self._topology, spec)
        except InvalidInput as error:
            raise InvalidInput(error.field.rpartition(".")[2], error.problem) from None
        # These two are valid or not depending on the ends.
        tied_to_ends = spec.constraints.route or spec.constraints.exclude_nodes
        if not tied_to_ends and len(self._checked) < _CACHED:
            self._checked[terms] = spec
        return spec

    def _parse_mbps(self, text: str) -> int:
        text = with_unit(text, self._units["gbps"])
        return bandwidth("gbps", quantities.parse_gbps("gbps", text, self.marks))

    def _parse(
        self, source: str, destination: str, mbps: int, cells: tuple[str, ...]
    ) -> ConnectionSpec:
        terms = {name: cell for name, cell in zip(self._term_names, cells, strict=True) if cell}
        priority = quantities.parse_number("priority", terms.get("priority", "0"))
        if priority % 1:
            raise InvalidInput("priority", f"must be a whole number, not {priority:g}")
        return ConnectionSpec(
            source,
            destination,
            mbps,
            self._protection(terms),
            self._constraints(terms),
            quantities.parse_flag("unidirectional", terms.get("unidirectional", "no")),
            int(priority),
        )

    def _protection(self, terms: Mapping[str, str]) -> Protection:
        unit = "%" if self._units.get("ratio") == "%" else ""
        ratio = quantities.parse_ratio(
            "ratio", with_unit(terms.get("ratio", "0"), unit), self.marks
        )
        scheme = terms.get("scheme", "any").casefold().removeprefix("scheme_")
        if scheme in ("none", "unprotected") and not ratio:
            scheme = "any"
        if scheme not in _SCHEMES:
            choices = ", ".join(each.value for each in Scheme)
            raise InvalidInput("scheme", f"must be one of {choices}, not {scheme[:80]!r}")
        if scheme != "any" and "ratio" not in terms:
            raise InvalidInput("ratio", f"is needed with the scheme {scheme}; 1 protects it all")
        node_diverse = quantities.parse_flag("node_diverse", terms.get("node_diverse", "no"))
        return Protection(ratio, _SCHEMES[scheme], node_diverse)

    def _constraints(self, terms: Mapping[str, str]) -> Constraints:
        def listed(column: str) -> tuple[str, ...]:
            return tuple(filter(None, map(str.strip, terms.get(column, "").split("|"))))

        def nodes(column: str) -> tuple[str, ...]:
            return tuple(self._nodes.require(column, "node", name) for name in listed(column))

        latency = math.inf
        if text := terms.get("max_latency_ms"):
            text = with_unit(text, self._units["max_latency_ms"])
            units = {"": 1.0, "ms": 1.0, "s": 1e3}
            latency = quantities.parse_quantity(
                "max_latency_ms", text, units, "a delay such as 20 or 20ms", self.marks
            )
        return Constraints(
            tuple(self._modes.require("modes", "mode", name) for name in listed("modes")),
            nodes("route"),
            nodes("exclude_nodes"),
            listed("exclude_links"),
            latency,
            listed("diverse_from"),
        )
