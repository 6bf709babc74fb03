"""The list entries that make up a device's configuration, and their JSON (RFC 7951).

An entry's first field is its list key. `docs/devices.md` describes the model.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import asdict

Json = dict[str, Any]


class MediaChannel(Struct, frozen=True, gc=False):
    """A band of spectrum that a ROADM passes from one port to another."""

    number: int
    lower_mhz: int
    upper_mhz: int
    source: str
    dest: str

    def json(self) -> Json:
        return {
            "index": self.number,
            "config": {
                "index": self.number,
                "lower-frequency": str(self.lower_mhz),
                "upper-frequency": str(self.upper_mhz),
                "admin-status": "ENABLED",
            },
            "source": {"config": {"port-name": self.source}},
            "dest": {"config": {"port-name": self.dest}},
        }


class OpticalChannel(Struct, frozen=True, gc=False):
    """A tuned laser and receiver: a transponder's line side, or one half of a regenerator."""

    name: str
    centre_mhz: int
    mode: int
    port: str

    def json(self) -> Json:
        tuning = {
            "frequency": str(self.centre_mhz),
            "operational-mode": self.mode,
            "line-port": self.port,
        }
        return {
            "name": self.name,
            "config": {"name": self.name},
            "openconfig-terminal-device:optical-channel": {"config": tuning},
        }


class LogicalChannel(Struct, frozen=True, gc=False):
    """The OTN frame on a transponder's optical channel, into which services are groomed."""

    number: int
    optical_channel: str
    mbps: int

    def json(self) -> Json:
        assignment = {
            "index": 1,
            "assignment-type": "OPTICAL_CHANNEL",
            "optical-channel": self.optical_channel,
            "allocation": _gbps(self.mbps),
        }
        return {
            "index": self.number,
            "config": {
                "index": self.number,
                "admin-state": "ENABLED",
                "logical-channel-type": "openconfig-transport-types:PROT_OTN",
            },
            "logical-channel-assignments": {"assignment": [{"index": 1, "config": assignment}]},
        }


class ProtectionSwitch(Struct, frozen=True, gc=False):
    """Bridges a transponder onto a second port, and selects that one when the first is dark."""

    name: str
    optical_channel: str
    centre_mhz: int
    port: str

    def json(self) -> Json:
        config = {
            "name": self.name,
            "revertive": True,
            "wavekeeper-device:optical-channel": self.optical_channel,
            "wavekeeper-device:secondary-frequency": str(self.centre_mhz),
            "wavekeeper-device:secondary-port": self.port,
        }
        return {"name": self.name, "config": config}


class Regenerator(Struct, frozen=True, gc=False):
    """Two optical channels, back to back."""

    name: str
    west: str
    east: str

    def json(self) -> Json:
        return {"name": self.name, "config": asdict(self)}


class CrossConnect(Struct, frozen=True, gc=False):
    """One leg at one node. A side without a line is the client port, or the line it protects."""

    name: str
    service: str
    label: str
    west: str
    east: str
    protects: str
    two_way: bool
    standby: bool
    # The turn in which a leg may take detours around a dark line; 0 is never.
    detour_order: int
    mbps: int
    service_mbps: int  # only at a client port
    # Being replaced, and so sharing its bandwidth with the service's other legs on a line.
    retiring: bool = False

    def json(self) -> Json:
        config: Json = {
            "name": self.name,
            "service": self.service,
            "label": self.label,
            "allocation": _gbps(self.mbps),
        }
        if self.west:
            config["west"] = self.west
        if self.east:
            config["east"] = self.east
        if self.protects:
            config["protects"] = self.protects
        if self.two_way:
            config["two-way"] = True
        if self.standby:
            config["standby"] = True
        if self.detour_order:
            config["detour-order"] = self.detour_order
        if self.service_mbps:
            config["service-rate"] = _gbps(self.service_mbps)
        if self.retiring:
            config["retiring"] = True
        return {"name": self.name, "config": config}


Entry = (
    MediaChannel | OpticalChannel | LogicalChannel | ProtectionSwitch | Regenerator | CrossConnect
)
Key = tuple[type[Entry], int | str]
_NUMBERED = (MediaChannel, LogicalChannel)


class YangList(NamedTuple):
    module: str
    path: tuple[str, str, str] | tuple[str, str]
    key: str

    @property
    def members(self) -> tuple[str, ...]:
        """The path as JSON spells it."""
        return f"{self.module}:{self.path[0]}", *self.path[1:]


LISTS: dict[type[Entry], YangList] = {
    MediaChannel: YangList(
        "openconfig-wavelength-router", ("wavelength-router", "media-channels", "channel"), "index"
    ),
    OpticalChannel: YangList("openconfig-platform", ("components", "component"), "name"),
    LogicalChannel: YangList(
        "openconfig-terminal-device", ("terminal-device", "logical-channels", "channel"), "index"
    ),
    ProtectionSwitch: YangList(
        "openconfig-transport-line-protection", ("aps", "aps-modules", "aps-module"), "name"
    ),
    Regenerator: YangList(
        "wavekeeper-device", ("switching", "regenerators", "regenerator"), "name"
    ),
    CrossConnect: YangList(
        "wavekeeper-device", ("switching", "cross-connects", "cross-connect"), "name"
    ),
}


def key_of(entry: Entry) -> Key:
    if isinstance(entry, _NUMBERED):
        return type(entry), entry.number
    return type(entry), entry.name


def to_tree(entries: Iterable[Entry]) -> Json:
    """Entries as one document, from the root."""
    by_kind: dict[type[Entry], list[Json]] = {}
    for entry in entries:
        by_kind.setdefault(type(entry), []).append(entry.json())
    tree: Json = {}
    for kind, items in by_kind.items():
        *containers, name = LISTS[kind].members
        node = tree
        for container in containers:
            node = node.setdefault(container, {})
        node[name] = items
    return tree


def from_tree(tree: Json) -> Iterator[tuple[Key, Json]]:
    """The entries of a document from a device. Lists that are not the controller's are left out."""
    for kind, where in LISTS.items():
        node: Any = tree
        for member in where.members:
            node = node.get(member, {})
        for item in node:
            yield (kind, item[where.key]), item


@lru_cache(4096)
def _gbps(mbps: int) -> str:
    return f"{mbps // 1000}.{mbps % 1000:03}"
