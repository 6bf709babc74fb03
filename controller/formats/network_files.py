"""Find and read a network, given a file or a built-in name."""

from pathlib import Path

from controller.formats.documents import read_as
from controller.formats.network_messages import network_from_proto
from controller.model.network import Network
from wavekeeper.v1 import network_pb2 as pb

BUILT_IN = ("coronet", "nsfnet", "cost239", "eon")


def load_network(name: str | Path) -> Network:
    path = Path(__file__).with_name("networks") / f"{name}.json" if name in BUILT_IN else name
    return read_as(path, pb.Network, network_from_proto)
