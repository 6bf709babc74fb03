"""What makes a request for a VON well formed."""

from collections import Counter

from controller.model import validation
from controller.model.errors import InvalidInput, unknown
from controller.model.service import VonSpec
from controller.model.topology import Topology
from controller.model.units import to_gbps
from controller.policies.von.problem import Method

MAX_VIRTUAL_NODES = 100
MAX_VIRTUAL_LINKS = 300


def method_named(name: str) -> Method:
    """The empty name means the default."""
    try:
        return Method(name or Method.DEFAULT.value)
    except ValueError:
        raise unknown("method", "method", name, [method.value for method in Method]) from None


def check_von(topology: Topology, spec: VonSpec) -> None:
    validation.check_count("nodes", spec.nodes, 2, MAX_VIRTUAL_NODES)
    validation.check_count("links", spec.links, 1, MAX_VIRTUAL_LINKS)
    names = [node.id for node in spec.nodes]
    validation.check_ids("nodes", names)
    for index, node in enumerate(spec.nodes):
        field = f"nodes[{index}].candidates"
        validation.check_count(field, node.candidates, 0, validation.MAX_NODES)
        validation.check_known(field, "node", node.candidates, topology.nodes)
        for host, count in Counter(node.candidates).most_common(1):
            if count > 1:
                raise InvalidInput(field, f"names {host!r} twice")
    joined: dict[frozenset[str], int] = {}
    for index, (a, b, mbps, protection) in enumerate(spec.links):
        field = f"links[{index}]"
        validation.check_known(f"{field}.a", "virtual node", [a], names)
        validation.check_known(f"{field}.b", "virtual node", [b], names)
        if a == b:
            raise InvalidInput(field, f"joins {a!r} to itself")
        if (first := joined.setdefault(frozenset((a, b)), index)) != index:
            raise InvalidInput(field, f"joins {a!r} and {b!r} again, after links[{first}]")
        validation.check_positive(f"{field}.gbps", to_gbps(mbps), validation.MAX_GBPS)
        validation.check_protection(f"{field}.protection", protection)
