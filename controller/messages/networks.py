"""Networks to and from their protobuf message."""

import math

from controller.model import validation
from controller.model.errors import InvalidInput
from controller.model.network import Grooming, Interference, Link, Mode, Network, Node
from controller.model.units import EPSILON, mbps_down, to_gbps
from wavekeeper.v1 import network_pb2 as pb

_GROOMING = {
    Grooming.NONE: pb.GROOMING_NONE,
    Grooming.END_TO_END: pb.GROOMING_END_TO_END,
    Grooming.MULTI_HOP: pb.GROOMING_MULTI_HOP,
}
_GROOMING_OF = {number: grooming for grooming, number in _GROOMING.items()} | {
    pb.GROOMING_UNSPECIFIED: Grooming.MULTI_HOP
}


def network_from_proto(message: pb.Network) -> Network:
    """A validated network. Raises `InvalidInput`."""
    if message.grooming not in _GROOMING_OF:
        raise InvalidInput("grooming", f"unknown value {message.grooming}")
    network = Network(
        name=message.name,
        nodes=tuple(map(_node_from_proto, message.nodes)),
        links=tuple(map(_link_from_proto, message.links)),
        modes=tuple(_mode_from_proto(f"modes[{i}]", mode) for i, mode in enumerate(message.modes)),
        slot_mhz=_mhz("slot_ghz", message.slot_ghz),
        slots=message.slots,
        grooming=_GROOMING_OF[message.grooming],
        interference=tuple(
            Interference(
                rule.victim_mode,
                rule.aggressor_mode,
                rule.factor,
                _mhz(f"interference[{index}].within_ghz", rule.within_ghz),
            )
            for index, rule in enumerate(message.interference)
        ),
        site_cost=message.site_cost,
        cost_per_km_ghz=message.cost_per_km_ghz,
    )
    validation.check_network(network)
    return network


def network_to_proto(network: Network) -> pb.Network:
    return pb.Network(
        name=network.name,
        nodes=[
            pb.Node(
                id=node.id,
                latitude=node.latitude,
                longitude=node.longitude,
                transponders=node.transponders,
                regenerators=node.regenerators,
            )
            for node in network.nodes
        ],
        links=map(_link_to_proto, network.links),
        modes=map(_mode_to_proto, network.modes),
        slot_ghz=network.slot_mhz / 1000,
        slots=network.slots,
        grooming=_GROOMING[network.grooming],
        interference=[
            pb.Interference(
                victim_mode=rule.victim_mode,
                aggressor_mode=rule.aggressor_mode,
                factor=rule.factor,
                within_ghz=rule.within_mhz / 1000,
            )
            for rule in network.interference
        ],
        site_cost=network.site_cost,
        cost_per_km_ghz=network.cost_per_km_ghz,
    )


def _mhz(field: str, ghz: float) -> int:
    validation.check_range(field, ghz, 0, validation.MAX_GHZ)
    return math.ceil(ghz * 1000 - EPSILON)


def _node_from_proto(node: pb.Node) -> Node:
    return Node(
        node.id,
        node.latitude if node.HasField("latitude") else None,
        node.longitude if node.HasField("longitude") else None,
        node.transponders if node.HasField("transponders") else None,
        node.regenerators if node.HasField("regenerators") else None,
    )


def _link_from_proto(link: pb.Link) -> Link:
    reserved = (range(span.first_slot, span.first_slot + span.slots) for span in link.reserved)
    return Link(link.id, link.a, link.b, link.km, tuple(link.srlgs), tuple(reserved))


def _link_to_proto(link: Link) -> pb.Link:
    reserved = [pb.SlotRange(first_slot=span.start, slots=len(span)) for span in link.reserved]
    return pb.Link(id=link.id, a=link.a, b=link.b, km=link.km, srlgs=link.srlgs, reserved=reserved)


def _mode_from_proto(field: str, mode: pb.Mode) -> Mode:
    validation.check_positive(f"{field}.gbps", mode.gbps, validation.MAX_GBPS)
    return Mode(
        id=mode.id,
        mbps=mbps_down(mode.gbps),
        width_mhz=_mhz(f"{field}.width_ghz", mode.width_ghz),
        reach_km=mode.reach_km if mode.HasField("reach_km") else math.inf,
        reach_hops=mode.reach_hops if mode.HasField("reach_hops") else math.inf,
        transponder_cost=mode.transponder_cost,
        regenerator_cost=mode.regenerator_cost,
        transponder_watts=mode.transponder_watts,
        regenerator_watts=mode.regenerator_watts,
    )


def _mode_to_proto(mode: Mode) -> pb.Mode:
    return pb.Mode(
        id=mode.id,
        gbps=to_gbps(mode.mbps),
        width_ghz=mode.width_mhz / 1000,
        reach_km=None if mode.reach_km == math.inf else mode.reach_km,
        reach_hops=None if mode.reach_hops == math.inf else int(mode.reach_hops),
        transponder_cost=mode.transponder_cost,
        regenerator_cost=mode.regenerator_cost,
        transponder_watts=mode.transponder_watts,
        regenerator_watts=mode.regenerator_watts,
    )
