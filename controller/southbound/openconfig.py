"""Entries as OpenConfig and `wavekeeper-device.yang`, in JSON (RFC 7951), and back.

`docs/devices.md` describes the device model.
"""

import zlib
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from controller.model.network import Network
from controller.model.units import Mbps
from controller.southbound.entries import (
    CrossConnect,
    Entry,
    Held,
    Key,
    LogicalChannel,
    MediaChannel,
    OpticalChannel,
    ProtectionSwitch,
    Regenerator,
    key_of,
    optical_channels_under,
)

Json = dict[str, Any]
# Written into the free-text leaf of the entries that have no name to know them by.
OWNER = "wavekeeper"
_INDEXES = 1 << 31


class YangList(NamedTuple):
    module: str
    path: tuple[str, ...]
    key: str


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
MODES = ("terminal-device", "operational-modes", "mode")


class Edit(NamedTuple):
    """One transaction."""

    # Each entry to delete, as its list and its key there.
    delete: list[tuple[YangList, int | str]]
    # A document from the root, to be merged.
    update: Json


class DeviceModel:
    """Translates for one device, whose own mode numbers and list indexes it remembers.

    An entry keeps the index under which it was found. So nothing that is live is renumbered,
    whichever release wrote it and however the network's links have been reordered since.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._mode_numbers: dict[str, int] = {}
        self._mode_ids: dict[int, str] = {}
        self._indexes: dict[Key, int] = {}
        self._taken: set[tuple[type[Entry], int]] = set()

    def learn_modes(self, tree: Json) -> None:
        """Pair the network's modes with the device's: by name, or else by rate and width alone."""
        network = self._network
        offered = {int(item["mode-id"]): item.get("state", {}) for item in items_at(tree, MODES)}
        unpaired = {m.id: (m.mbps, network.width(m) * network.slot_mhz) for m in network.modes}
        self._mode_ids = {}
        for number, state in offered.items():
            name, stated = state.get("description"), _rate_and_width(state)
            if name in unpaired and stated in (None, unpaired[name]):
                self._mode_ids[number] = name
                del unpaired[name]
        left = {n: _rate_and_width(s) for n, s in offered.items() if n not in self._mode_ids}
        for name, figures in unpaired.items():
            numbers = [number for number, stated in left.items() if stated == figures]
            # Two modes of one rate and width may still differ in reach, so never guess.
            if len(numbers) == 1 and list(unpaired.values()).count(figures) == 1:
                self._mode_ids[numbers[0]] = name
        self._mode_numbers = {name: number for number, name in self._mode_ids.items()}

    def unsupported(self, entries: Collection[Entry]) -> dict[Key, str]:
        lacking = {
            entry.name: f"it has no operational mode that matches {entry.mode!r}"
            for entry in entries
            if isinstance(entry, OpticalChannel) and entry.mode not in self._mode_numbers
        }
        return {
            key_of(entry): lacking[name]
            for entry in (entries if lacking else ())
            for name in optical_channels_under(entry)
            if name in lacking
        }

    def decode(self, tree: Json) -> Held:
        """The entries in a device's configuration, given as a `gnmi_data.Tree` holds it."""
        held: Held = {}
        self._indexes, self._taken = {}, set()
        for kind, where in LISTS.items():
            for item in items_at(tree, where.path):
                try:
                    entry = self._entry(kind, item)
                    key = key_of(entry)
                except (KeyError, ValueError):
                    entry, key = None, (kind, item[where.key])
                held[key] = entry if _is_enabled(item) else None
                if where.key == "index":
                    self._indexes[key] = int(item["index"])
                    self._taken.add((kind, int(item["index"])))
        return held

    def encode(self, delete: Iterable[Key], add: Iterable[Entry]) -> Edit:
        """Call `forget` for what is gone once the device has taken the edit."""
        deletions = [(LISTS[key[0]], self._indexes.get(key, str(key[1]))) for key in delete]
        tree: Json = {}
        for entry in add:
            module, (top, *containers, name), _ = LISTS[type(entry)]
            node = tree.setdefault(f"{module}:{top}", {})
            for container in containers:
                node = node.setdefault(container, {})
            node.setdefault(name, []).append(self._json(entry))
        return Edit(deletions, tree)

    def forget(self, keys: Iterable[Key]) -> None:
        for key in keys:
            if key in self._indexes:
                self._taken.remove((key[0], self._indexes.pop(key)))

    def _index(self, entry: Entry) -> int:
        kind, identity = key = key_of(entry)
        if key not in self._indexes:
            # Far from the small numbers that people pick, so as not to merge into their entry.
            index = zlib.crc32(repr(identity).encode()) % _INDEXES
            while (kind, index) in self._taken:
                index += 1
            self._indexes[key] = index
            self._taken.add((kind, index))
        return self._indexes[key]

    def _json(self, entry: Entry) -> Json:
        match entry:
            case CrossConnect():
                return {"name": entry.name, "config": _cross_connect_config(entry)}
            case MediaChannel():
                return _media_channel_json(entry, self._index(entry))
            case LogicalChannel():
                return _logical_channel_json(entry, self._index(entry))
            case OpticalChannel(name, centre_mhz, mode, port):
                tuning = {
                    "frequency": str(centre_mhz),
                    "operational-mode": self._mode_numbers[mode],
                    "line-port": port,
                }
                return {
                    "name": name,
                    "config": {"name": name},
                    "openconfig-terminal-device:optical-channel": {"config": tuning},
                }
            case ProtectionSwitch(name, optical_channel, centre_mhz, port):
                config = {
                    "name": name,
                    "revertive": True,
                    "wavekeeper-device:optical-channel": optical_channel,
                    "wavekeeper-device:secondary-frequency": str(centre_mhz),
                    "wavekeeper-device:secondary-port": port,
                }
                return {"name": name, "config": config}
            case Regenerator(name, west, east):
                return {"name": name, "config": {"name": name, "west": west, "east": east}}

    def _entry(self, kind: type[Entry], item: Json) -> Entry:
        """Leaves that the controller does not write, such as filled-in defaults, are ignored."""
        config = item.get("config", {})
        if kind is CrossConnect:
            return _cross_connect(item["name"], config)
        if kind is MediaChannel:
            source, dest = (item[side]["config"]["port-name"] for side in ("source", "dest"))
            lower, upper = int(config["lower-frequency"]), int(config["upper-frequency"])
            return MediaChannel(lower, upper, source, dest)
        if kind is OpticalChannel:
            tuning = item["optical-channel"]["config"]
            mode = self._mode_ids[int(tuning["operational-mode"])]
            return OpticalChannel(item["name"], int(tuning["frequency"]), mode, tuning["line-port"])
        if kind is LogicalChannel:
            (assignment,) = item["logical-channel-assignments"]["assignment"].values()
            config = assignment["config"]
            return LogicalChannel(config["optical-channel"], _mbps(config["allocation"]))
        if kind is ProtectionSwitch:
            centre, port = int(config["secondary-frequency"]), config["secondary-port"]
            return ProtectionSwitch(item["name"], config["optical-channel"], centre, port)
        return Regenerator(item["name"], config["west"], config["east"])


def local(name: str) -> str:
    """A member or an identity without its module."""
    return name.rpartition(":")[2]


def items_at(tree: Json, path: Iterable[str]) -> Iterator[Json]:
    node: Any = tree
    for member in path:
        node = node.get(member, {})
    return iter(node.values())


def _is_enabled(item: Json) -> bool:
    config = item.get("config", {})
    return bool(config.get("admin-status", config.get("admin-state", "ENABLED")) == "ENABLED")


def _rate_and_width(state: Json) -> tuple[Mbps, int] | None:
    if "rate" in state and "width" in state:
        return _mbps(state["rate"]), int(state["width"])
    return None


def _media_channel_json(channel: MediaChannel, index: int) -> Json:
    return {
        "index": index,
        "config": {
            "index": index,
            "name": OWNER,
            "lower-frequency": str(channel.lower_mhz),
            "upper-frequency": str(channel.upper_mhz),
            "admin-status": "ENABLED",
        },
        "source": {"config": {"port-name": channel.source}},
        "dest": {"config": {"port-name": channel.dest}},
    }


def _logical_channel_json(channel: LogicalChannel, index: int) -> Json:
    assignment = {
        "index": 1,
        "assignment-type": "OPTICAL_CHANNEL",
        "optical-channel": channel.name,
        "allocation": _gbps(channel.mbps),
    }
    return {
        "index": index,
        "config": {
            "index": index,
            "description": OWNER,
            "admin-state": "ENABLED",
            "logical-channel-type": "openconfig-transport-types:PROT_OTN",
        },
        "logical-channel-assignments": {"assignment": [{"index": 1, "config": assignment}]},
    }


def _cross_connect_config(entry: CrossConnect) -> Json:
    optional = {
        "west": entry.west,
        "east": entry.east,
        "protects": entry.protects,
        "two-way": entry.two_way,
        "standby": entry.standby,
        "detour-order": entry.detour_order,
        "service-rate": entry.service_mbps and _gbps(entry.service_mbps),
        "retiring": entry.retiring,
    }
    return {
        "name": entry.name,
        "service": entry.service,
        "label": entry.label,
        "allocation": _gbps(entry.mbps),
        **{leaf: value for leaf, value in optional.items() if value},
    }


def _cross_connect(name: str, config: Json) -> CrossConnect:
    return CrossConnect(
        name,
        config["service"],
        config["label"],
        config.get("west", ""),
        config.get("east", ""),
        config.get("protects", ""),
        config.get("two-way", False),
        config.get("standby", False),
        int(config.get("detour-order", 0)),
        _mbps(config["allocation"]),
        _mbps(config.get("service-rate", 0)),
        config.get("retiring", False),
    )


@lru_cache(4096)
def _gbps(mbps: Mbps) -> str:
    return f"{mbps // 1000}.{mbps % 1000:03}"


def _mbps(gbps: str | float) -> Mbps:
    return round(float(gbps) * 1000)
