"""Everything that is asked of GNPy: design a network, and propagate a full band along its lines."""

import copy
import json
import logging
import math
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from gnpy.core.elements import Edfa, Fiber, Multiband_amplifier, RamanFiber, Roadm, Transceiver
from gnpy.core.parameters import SimParams
from gnpy.tools.convert import xls_to_json_data
from gnpy.tools.convert_legacy_yang import yang_to_legacy
from gnpy.tools.json_io import load_equipments_and_configs, network_from_json
from gnpy.tools.worker_utils import designed_network
from gnpy.topology.request import find_elements_common_range, propagate

from controller.formats.trees import Tree, read_tree
from controller.model import network as model
from controller.model.errors import InvalidInput, WavekeeperError
from controller.model.units import from_db, to_db
from controller.model.validation import MAX_DB

SOURCE = f"GNPy {version('gnpy')}"

# GNPy warns about each default that it takes and each gain that it adjusts, hundreds of times.
logging.getLogger("gnpy").setLevel(logging.CRITICAL + 1)

# In metres, as in GNPy's own example.
_RAMAN = {"flag": True, "result_spatial_resolution": 10e3, "solver_spatial_resolution": 50}
_CONFIG_KEYS = ("advanced_config_from_json", "default_config_from_json")


class Load(NamedTuple):
    """Equal channels from the first centre to the last. Frequencies are in Hz, as GNPy has them."""

    first_centre: float
    last_centre: float
    baud: float
    spacing: float
    power_offset_db: float


class Line(NamedTuple):
    """GNPy's elements in one direction of a link, and the ROADM or bare transceiver at each end."""

    start: Any
    elements: list[Any]
    end: Any

    @property
    def km(self) -> float:
        return sum(float(e.params.length) for e in self.elements if isinstance(e, Fiber)) / 1000


class Received(NamedTuple):
    """The worst channel after a line, without what the transmitter and the end ROADMs add."""

    gsnr_db: float
    dispersion_ps_nm: float
    pmd_ps: float
    pdl_db: float


@contextmanager
def blaming(origin: str, action: str) -> Iterator[None]:
    """GNPy meets bad input with exceptions of every kind, `KeyError` and `TypeError` among them."""
    try:
        yield
    except WavekeeperError:
        raise
    except Exception as error:
        cause = " ".join(_cause(error).split())[:500]
        raise InvalidInput(origin, f"GNPy cannot {action}: {cause}") from None


def _cause(error: Exception) -> str:
    if isinstance(error, KeyError):
        return f"{error} is missing"
    if type(error).__module__.startswith("oopt_gnpy_libyang") and any(error.args[1:]):
        return " ".join(f"{each.what} {each.where}" for each in error.args[1])
    return str(error)


def load_library(library: Tree) -> dict[str, Any]:
    """With the amplifiers' own files, if they lie beside it. GNPy reads only plain UTF-8 files."""
    beside = [Path(library.origin).parent / Path(name).name for name in _config_names(library.root)]
    with tempfile.TemporaryDirectory() as folder, blaming(library.origin, "read it"):
        configs = {
            Path(folder, path.name): read_tree(path).root for path in beside if path.is_file()
        }
        main = Path(folder, "library")
        for path, content in (configs | {main: library.root}).items():
            path.write_text(json.dumps(content), "utf-8")
        equipment: dict[str, Any] = load_equipments_and_configs(main, [], list(configs))
    if missing := [part for part in ("SI", "Span", "Fiber") if not equipment.get(part)]:
        raise InvalidInput(library.origin, f"a GNPy library needs a {missing[0]!r} entry")
    return equipment


def _config_names(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        yield from (value[key] for key in _CONFIG_KEYS if isinstance(value.get(key), str))
        value = list(value.values())
    for child in value if isinstance(value, list) else ():
        yield from _config_names(child)


def topology_of_workbook(data: bytes, origin: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, blaming(origin, "read it"):
        path = Path(folder, "topology.xlsx" if data.startswith(b"PK") else "topology.xls")
        path.write_bytes(data)
        return dict(xls_to_json_data(path))


class LineDesign:
    """A network in which GNPy has placed and set the amplifiers for the library's channel."""

    def __init__(self, topology: dict[str, Any], equipment: dict[str, Any]) -> None:
        self._equipment = equipment
        self._graph = graph = network_from_json(topology, equipment)
        # GNPy keeps this setting for the whole process, and a pumped fibre fails without it.
        pumped = any(isinstance(node, RamanFiber) for node in graph)
        SimParams.set_params({"raman_params": _RAMAN} if pumped else {})
        for roadm in [node for node in graph if isinstance(node, Roadm)]:
            if not any(isinstance(node, Transceiver) for node in graph.successors(roadm)):
                transceiver = Transceiver(uid=f"transceiver of {roadm.uid}")
                graph.add_edges_from([(roadm, transceiver), (transceiver, roadm)], weight=0.01)
        _, self._request, _ = designed_network(equipment, graph)
        self.elements = {node.uid: node for node in graph}
        # By the uids of their ends.
        self.lines: dict[tuple[str, str], list[Line]] = defaultdict(list)
        for start in graph:
            if isinstance(start, Roadm | Transceiver):
                for line in self._lines_from(start):
                    self.lines[start.uid, line.end.uid].append(line)

    def _lines_from(self, start: Any) -> Iterator[Line]:
        for node in self._graph.successors(start):
            elements = []
            while node is not None and not isinstance(node, Roadm | Transceiver):
                elements.append(node)
                node = next(self._graph.successors(node), None)
            if node is not None:
                yield Line(start, elements, node)

    def passbands(self, line: Line) -> list[tuple[float, float]]:
        """The ranges in Hz that every amplifier of a line amplifies."""
        ranges = find_elements_common_range(line.elements, self._equipment)
        return [(each["f_min"], each["f_max"]) for each in ranges]

    def roadm(self, uid: str, frequency: float) -> model.Roadm:
        """The worst of its add, drop and express paths."""
        node = self.elements[uid]
        noise = _noise(node, "add", frequency) + _noise(node, "drop", frequency)
        # `receive` charges half of this to each line, also where a segment ends and none is due.
        noise -= _noise(node, "express", frequency)
        pmd, pdl = (
            max(_impairments(node, name, ("add", "drop", "express"), frequency), default=0.0)
            for name in ("roadm-pmd", "roadm-pdl")
        )
        osnr_db = -to_db(max(noise, from_db(-MAX_DB)))
        return model.Roadm(round(osnr_db, 3), round(pmd * 1e12, 3), round(pdl, 3))

    def receive(self, line: Line, load: Load) -> Received:
        request = copy.copy(self._request)
        request.f_min, request.f_max, request.baud_rate, request.spacing, request.offset_db = load
        # An amplifier that saturates keeps its lowered gain, so each load gets fresh ones.
        elements = [
            copy.deepcopy(each) if isinstance(each, Edfa | Multiband_amplifier) else each
            for each in line.elements
        ]
        path = [line.start, *elements, line.end]
        ends = []  # each end ROADM, with the elements before and after it
        if isinstance(path[0], Roadm):
            path.insert(0, self._transceiver_of(path[0]))
            ends.append(path[:3])
        if isinstance(path[-1], Roadm):
            path.append(self._transceiver_of(path[-1]))
            ends.append(path[-3:])
        spectrum = propagate(path, request, self._equipment)

        def less_ends(name: str, total: Any) -> float:
            for before, roadm, after in ends:
                own = roadm.get_impairment(name, spectrum.frequency, before.uid, after.uid)
                total = abs(total**2 - own**2) ** 0.5
            return float(max(total))

        centre = (load.first_centre + load.last_centre) / 2
        express = sum(_noise(node, "express", centre) for node in (line.start, line.end)) / 2
        return Received(
            -to_db(from_db(-min(path[-1].raw_snr_01nm)) + express),
            float(max(abs(path[-1].chromatic_dispersion))),
            less_ends("roadm-pmd", spectrum.pmd) * 1e12,
            less_ends("roadm-pdl", spectrum.pdl),
        )

    def _transceiver_of(self, roadm: Any) -> Any:
        return next(node for node in self._graph.successors(roadm) if isinstance(node, Transceiver))


def _impairments(node: Any, name: str, kinds: Sequence[str], frequency: float) -> list[float]:
    """What each of a ROADM's paths of some kinds adds. A bare transceiver has none."""
    paths = [path for path in getattr(node, "roadm_paths", ()) if path.path_type in kinds]
    found = [node.get_impairment(name, [frequency], x.from_degree, x.to_degree) for x in paths]
    return [float(value[0]) for value in found if value is not None]


def _noise(node: Any, kind: str, frequency: float) -> float:
    return from_db(-min(_impairments(node, "roadm-osnr", [kind], frequency), default=math.inf))


def checked_topology(topology: dict[str, Any]) -> dict[str, Any]:
    """Through GNPy's schema, which refuses the `metadata` of GNPy's own CORONET file."""
    return dict(yang_to_legacy({key: topology[key] for key in ("elements", "connections")}))
