"""Find and read a network: a built-in name, a TopoHub name, or a file in any known format."""

from dataclasses import dataclass, replace
from pathlib import Path

from controller.formats.documents import message_of, reading
from controller.formats.imports.hub import from_topohub
from controller.formats.imports.recognition import recognise
from controller.formats.imports.sketch import Sketch, complete
from controller.formats.text_files import note, read_bytes
from controller.formats.trees import Tree, read_tree
from controller.messages.networks import network_from_proto
from controller.model import validation
from controller.model.errors import InvalidInput, unknown
from controller.model.network import Network
from wavekeeper.v1 import network_pb2 as pb

BUILT_IN = ("coronet", "nsfnet", "cost239", "eon")
# The first is the default.
PRESETS = ("flexgrid", "mixed-line-rate")
TOPOHUB = "topohub:"
MAX_DETOUR = 10

_HERE = Path(__file__).parent
_TOPOHUB_GROUPS = ("backbone", "caida", "gabriel", "sndlib", "topozoo")
# Stands in while a catalogue is validated on its own.
_TWO_NODES = pb.Network(
    nodes=[pb.Node(id="a"), pb.Node(id="b")], links=[pb.Link(id="a-b", a="a", b="b", km=1)]
)


@dataclass(frozen=True)
class NetworkSource:
    """Where a network is, and what settles the things that its file leaves open."""

    name: str
    # A preset or a file. It replaces the modes, grid and costs that the network has.
    equipment: str | None = None
    # Fibre km per great-circle km, for lengths that come from coordinates.
    detour: float | None = None
    # For links with neither a length nor coordinates.
    default_km: float | None = None

    def load(self) -> Network:
        """A validated network. What had to be assumed is said on standard error."""
        if self.detour is not None:
            validation.check_range("--detour", self.detour, 1, MAX_DETOUR)
        if self.default_km is not None:
            validation.check_positive("--default-km", self.default_km, validation.MAX_KM)
        found = find(self.name)
        return self._from_own(found) if isinstance(found, Tree) else self._from_foreign(found)

    def _from_own(self, tree: Tree) -> Network:
        if self.detour is not None or self.default_km is not None:
            note(tree.origin, "--detour and --default-km do not apply: it gives its own lengths")
        message = message_of(tree, pb.Network)
        if self.equipment or (message.links and not message.modes):
            catalogue = _catalogue(self.equipment, tree.origin)
            if self.equipment:
                if message.slot_ghz not in (0, catalogue.slot_ghz) and _reserves(message):
                    raise InvalidInput("--equipment", "has another grid than the reserved slots")
                message = pb.Network(name=message.name, nodes=message.nodes, links=message.links)
            catalogue.MergeFrom(message)
            message = catalogue
        try:
            return network_from_proto(message)
        except InvalidInput as error:
            raise tree.locate(error) from None

    def _from_foreign(self, sketch: Sketch) -> Network:
        nodes, links = complete(sketch, self.detour or 1, self.default_km)
        equipped = _on_two_nodes(_catalogue(self.equipment, sketch.origin))
        name = (sketch.name or Path(sketch.origin).stem)[: validation.MAX_NAME_LENGTH].strip()
        network = replace(equipped, name=name, nodes=nodes, links=links)
        try:
            validation.check_network(network)
        except InvalidInput as error:
            raise InvalidInput(f"{sketch.origin}, {error.field}", error.problem) from None
        return network


def load_network(name: str | Path, equipment: str | None = None) -> Network:
    return NetworkSource(str(name), equipment).load()


def find(name: str) -> Sketch | Tree:
    """What a name stands for: a foreign file's sketch, or a tree in our own format."""
    if name in BUILT_IN:
        return read_tree(_HERE / "networks" / f"{name}.json")
    if name.startswith(TOPOHUB):
        return from_topohub(name.removeprefix(TOPOHUB))
    path = Path(name)
    if name != "-" and not path.suffix and not path.exists():
        if name.partition("/")[0] in _TOPOHUB_GROUPS:
            return from_topohub(name)
        error = unknown("--network", "file or built-in network", name, BUILT_IN)
        raise InvalidInput(error.field, f"{error.problem} (built in: {', '.join(BUILT_IN)})")
    return recognise(read_bytes(name), name)


def _reserves(message: pb.Network) -> bool:
    return any(link.reserved for link in message.links)


def _catalogue(equipment: str | None, origin: str) -> pb.Network:
    """A network's fields but for its name, nodes and links. Any network can lend its own."""
    name = equipment or PRESETS[0]
    path = Path(name)
    if name in PRESETS:
        path = _HERE / "equipment" / f"{name}.yaml"
    elif not path.suffix and not path.exists():
        problem = f"{name[:80]!r} is neither a file nor one of {', '.join(PRESETS)}"
        raise InvalidInput("--equipment", problem)
    with reading(path, pb.Network) as message:
        catalogue = _equipment_of(message)
    if not equipment:
        modes = ", ".join(f"{mode.id} to {mode.reach_km:g} km" for mode in catalogue.modes)
        note(origin, f"no equipment is given, so {name} is assumed ({modes}); see --equipment")
    return catalogue


def _equipment_of(message: pb.Network) -> pb.Network:
    for field in ("name", "nodes", "links"):
        message.ClearField(field)
    _on_two_nodes(message)
    return message


def _on_two_nodes(catalogue: pb.Network) -> Network:
    message = pb.Network()
    message.MergeFrom(catalogue)
    message.MergeFrom(_TWO_NODES)
    return network_from_proto(message)
