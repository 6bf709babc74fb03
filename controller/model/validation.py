"""The one validator of networks and requests, whichever way they came in.

Every limit stands well above real use, and is there to refuse nonsense quickly.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

from controller.model.errors import InvalidInput, unknown
from controller.model.network import Link, Mode, Network, Node
from controller.model.service import ConnectionSpec, Protection, VonSpec
from controller.model.topology import Topology
from controller.model.units import to_gbps

MAX_NAME_LENGTH = 128
MAX_NODES = 5_000
MAX_LINKS = 10_000
MAX_SRLGS = 10_000
MAX_MODES = 256
MAX_SLOTS = 4_096
MAX_INTERFERENCE_RULES = 4_096
MAX_KM = 100_000
MAX_GBPS = 100_000
MAX_GHZ = 20_000
MAX_COST = 1e12
MAX_LATENCY_MS = 10_000
MAX_DIVERSE_FROM = 64
MAX_PRIORITY = 7
MAX_VIRTUAL_NODES = 100
MAX_VIRTUAL_LINKS = 300


def check_name(field: str, name: str) -> None:
    if not name.strip():
        raise InvalidInput(field, "must not be empty")
    if len(name) > MAX_NAME_LENGTH:
        raise InvalidInput(field, f"is longer than {MAX_NAME_LENGTH} characters")
    if not name.isprintable():
        raise InvalidInput(field, f"{name!r} has a character that cannot be printed")


def check_range(field: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:  # written this way round so that NaN fails
        raise InvalidInput(field, f"must be from {low:g} to {high:g}, not {value:g}")


def check_positive(field: str, value: float, high: float) -> None:
    if not 0 < value <= high:
        raise InvalidInput(field, f"must be above 0 and at most {high:g}, not {value:g}")


def check_count(field: str, items: Collection[object], low: int, high: int) -> None:
    if not low <= len(items) <= high:
        raise InvalidInput(field, f"needs from {low} to {high} entries, not {len(items)}")


def check_known(field: str, kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise unknown(field, kind, name, known)


def check_ids(field: str, ids: Sequence[str]) -> None:
    seen = set()
    for index, name in enumerate(ids):
        check_name(f"{field}[{index}].id", name)
        if name in seen:
            raise InvalidInput(f"{field}[{index}].id", f"{name!r} is used twice")
        seen.add(name)


def check_network(network: Network) -> None:
    check_count("nodes", network.nodes, 2, MAX_NODES)
    check_count("links", network.links, 1, MAX_LINKS)
    check_count("modes", network.modes, 1, MAX_MODES)
    check_count("interference", network.interference, 0, MAX_INTERFERENCE_RULES)
    check_count("srlgs", {group for link in network.links for group in link.srlgs}, 0, MAX_SRLGS)
    if network.name:
        check_name("name", network.name)
    check_range("slots", network.slots, 1, MAX_SLOTS)
    check_positive("slot_ghz", network.slot_mhz / 1000, MAX_GHZ)
    check_range("site_cost", network.site_cost, 0, MAX_COST)
    check_range("cost_per_km_ghz", network.cost_per_km_ghz, 0, MAX_COST)
    check_ids("nodes", [node.id for node in network.nodes])
    check_ids("links", [link.id for link in network.links])
    check_ids("modes", [mode.id for mode in network.modes])
    nodes, modes = {node.id for node in network.nodes}, {mode.id for mode in network.modes}
    for index, node in enumerate(network.nodes):
        _check_node(f"nodes[{index}]", node)
    for index, link in enumerate(network.links):
        _check_link(f"links[{index}]", link, nodes, network.slots)
    for index, mode in enumerate(network.modes):
        _check_mode(f"modes[{index}]", mode, network)
    for index, rule in enumerate(network.interference):
        field = f"interference[{index}]"
        check_known(f"{field}.victim_mode", "mode", [rule.victim_mode], modes)
        check_known(f"{field}.aggressor_mode", "mode", [rule.aggressor_mode], modes)
        check_range(f"{field}.factor", rule.factor, 0, 1000)


def _check_node(field: str, node: Node) -> None:
    if node.latitude is not None:
        check_range(f"{field}.latitude", node.latitude, -90, 90)
    if node.longitude is not None:
        check_range(f"{field}.longitude", node.longitude, -180, 180)


def _check_link(field: str, link: Link, nodes: Collection[str], slots: int) -> None:
    check_known(f"{field}.a", "node", [link.a], nodes)
    check_known(f"{field}.b", "node", [link.b], nodes)
    if link.a == link.b:
        raise InvalidInput(field, f"{link.id!r} joins {link.a!r} to itself")
    check_positive(f"{field}.km", link.km, MAX_KM)
    for group in link.srlgs:
        check_name(f"{field}.srlgs", group)
    for span in link.reserved:
        if not span or span.stop > slots:
            raise InvalidInput(
                f"{field}.reserved", f"needs at least one slot, all from 0 to {slots - 1}"
            )


def _check_mode(field: str, mode: Mode, network: Network) -> None:
    check_positive(f"{field}.gbps", mode.mbps / 1000, MAX_GBPS)
    band_ghz = network.slots * network.slot_mhz / 1000
    check_positive(f"{field}.width_ghz", mode.width_mhz / 1000, band_ghz)
    check_positive(f"{field}.reach_km", mode.reach_km, math.inf)
    check_positive(f"{field}.reach_hops", mode.reach_hops, math.inf)
    for price in ("transponder_cost", "regenerator_cost", "transponder_watts", "regenerator_watts"):
        check_range(f"{field}.{price}", getattr(mode, price), 0, MAX_COST)


def check_protection(field: str, protection: Protection) -> None:
    check_range(f"{field}.ratio", protection.ratio, 0, 1)


def check_differential_delay(limit_ms: float) -> None:
    check_range("constraints.max_differential_delay_ms", limit_ms, 0, MAX_LATENCY_MS)


def check_spec(topology: Topology, spec: ConnectionSpec) -> None:
    check_known("source", "node", [spec.source], topology.nodes)
    check_known("destination", "node", [spec.destination], topology.nodes)
    if spec.source == spec.destination:
        raise InvalidInput("destination", "must differ from the source")
    check_positive("gbps", spec.mbps / 1000, MAX_GBPS)
    check_protection("protection", spec.protection)
    check_range("priority", spec.priority, 0, MAX_PRIORITY)

    limits = spec.constraints
    for field, kind, names, known in (
        ("modes", "mode", limits.modes, topology.modes),
        ("route", "node", limits.route, topology.nodes),
        ("exclude_nodes", "node", limits.exclude_nodes, topology.nodes),
        ("exclude_links", "link", limits.exclude_links, topology.links),
    ):
        check_count(f"constraints.{field}", names, 0, MAX_LINKS)
        check_known(f"constraints.{field}", kind, names, known)
    if limits.max_latency_ms != math.inf:
        check_positive("constraints.max_latency_ms", limits.max_latency_ms, MAX_LATENCY_MS)
    if limits.max_differential_delay_ms != math.inf:
        check_differential_delay(limits.max_differential_delay_ms)
    check_count("constraints.diverse_from", limits.diverse_from, 0, MAX_DIVERSE_FROM)
    for name in limits.diverse_from:
        check_name("constraints.diverse_from", name)
    if len(set(limits.diverse_from)) < len(limits.diverse_from):
        raise InvalidInput("constraints.diverse_from", "names a connection twice")
    for node in (spec.source, spec.destination, *limits.route):
        if node in limits.exclude_nodes:
            raise InvalidInput("constraints.exclude_nodes", f"the connection needs {node!r}")
    if limits.route:
        _check_fixed_route(topology, spec)


def _check_fixed_route(topology: Topology, spec: ConnectionSpec) -> None:
    field, route = "constraints.route", spec.constraints.route
    if (route[0], route[-1]) != (spec.source, spec.destination):
        raise InvalidInput(field, f"must run from {spec.source!r} to {spec.destination!r}")
    if len(set(route)) < len(route):
        raise InvalidInput(field, "visits a node twice")
    for start, end in pairwise(route):
        if not any(hop.end == end for hop in topology.exits[start]):
            raise InvalidInput(field, f"no link joins {start!r} and {end!r}")


def check_von(topology: Topology, spec: VonSpec) -> None:
    check_count("nodes", spec.nodes, 2, MAX_VIRTUAL_NODES)
    check_count("links", spec.links, 1, MAX_VIRTUAL_LINKS)
    names = [node.id for node in spec.nodes]
    check_ids("nodes", names)
    for index, node in enumerate(spec.nodes):
        field = f"nodes[{index}].candidates"
        check_count(field, node.candidates, 0, MAX_NODES)
        check_known(field, "node", node.candidates, topology.nodes)
        for host, count in Counter(node.candidates).most_common(1):
            if count > 1:
                raise InvalidInput(field, f"names {host!r} twice")
    joined: dict[frozenset[str], int] = {}
    for index, (a, b, mbps, protection) in enumerate(spec.links):
        field = f"links[{index}]"
        check_known(f"{field}.a", "virtual node", [a], names)
        check_known(f"{field}.b", "virtual node", [b], names)
        if a == b:
            raise InvalidInput(field, f"joins {a!r} to itself")
        if (first := joined.setdefault(frozenset((a, b)), index)) != index:
            raise InvalidInput(field, f"joins {a!r} and {b!r} again, after links[{first}]")
        check_positive(f"{field}.gbps", to_gbps(mbps), MAX_GBPS)
        check_protection(f"{field}.protection", protection)
