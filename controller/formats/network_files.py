"""Find and read a network, given a file or a built-in name."""

from importlib import resources
from pathlib import Path

from google.protobuf import json_format

from controller.formats.network_messages import network_from_proto
from controller.model.network import Network
from wavekeeper.v1 import network_pb2 as pb

BUILT_IN = ("coronet", "nsfnet", "cost239", "eon")


def load_network(name: str) -> Network:
    if name in BUILT_IN:
        text = (resources.files("controller.formats") / "networks" / f"{name}.json").read_text()
    else:
        text = Path(name).read_text(encoding="utf-8")
    return network_from_proto(json_format.Parse(text, pb.Network()))
