"""A device's parts as they are wired together, and the limits of its hardware."""

from collections.abc import Sequence
from typing import TypeVar

from southbound_sim.dialects import Dialect
from southbound_sim.errors import Rejection, conflict, invalid
from southbound_sim.hardware import Hardware
from southbound_sim.parts import (
    Component,
    CrossConnect,
    Frame,
    MediaChannel,
    OpticalChannel,
    Part,
    ProtectionSwitch,
    Regenerator,
)

_Outer = TypeVar("_Outer")
_Inner = TypeVar("_Inner")
_Value = TypeVar("_Value")


class Fabric:
    """Its tables are public to read. A *line* is a transponder, by its optical channel's name."""

    def __init__(self, hardware: Hardware, node: str) -> None:
        self._hardware = hardware
        self._node = node
        self.passes: dict[str, dict[int, MediaChannel]] = {}  # by source port and lower edge
        self.channels: dict[str, OpticalChannel] = {}
        self.plugged: dict[str, OpticalChannel | ProtectionSwitch] = {}  # by add/drop port
        self.frames: dict[str, Frame] = {}  # by line
        self.switches: dict[str, dict[str, ProtectionSwitch]] = {}  # by line and port
        self.regenerated: dict[str, str] = {}  # each half of a regenerator to the other
        self.lines: dict[str, dict[str, CrossConnect]] = {}  # by line and label
        self.clients: dict[str, dict[str, CrossConnect]] = {}  # by service and name
        self.detours: dict[tuple[str, str], dict[str, CrossConnect]] = {}  # by service and line
        self._components: set[str] = set()  # those that are no optical channel
        self._spectrum: dict[tuple[str, str], int] = {}  # by side and port, the slots in use

    def exchange(self, old: Sequence[Part], new: Sequence[Part], force: bool = False) -> None:
        """Swap parts, all or none. `force` lets through what is left dangling or overfull."""
        for part in old:
            self._remove(part)
        added = []
        try:
            for part in new:
                self._add(part)
                added.append(part)
            if not force:
                self._check(old, new)
        except Rejection:
            for part in added:
                self._remove(part)
            for part in old:
                self._add(part)
            raise

    def _add(self, part: Part) -> None:
        """Raises before it has changed anything."""
        match part:
            case CrossConnect():
                self._add_cross_connect(part)
            case MediaChannel(lower, upper, source, dest, _):
                slots = self._hardware.slots(lower, upper)
                for side, port in (("into", source), ("out of", dest)):
                    if self._spectrum.get((side, port), 0) & slots:
                        raise conflict(f"{lower}-{upper} MHz overlaps a channel {side} {port}")
                self._toggle_spectrum(part)
                self.passes.setdefault(source, {})[lower] = part
            case OpticalChannel() | ProtectionSwitch():
                if self.plugged.setdefault(part.port, part) is not part:
                    raise conflict(f"port {part.port} is taken")
                if isinstance(part, OpticalChannel):
                    self.channels[part.name] = part
                else:
                    self.switches.setdefault(part.optical_channel, {})[part.port] = part
            case Frame(line, _, _):
                if self.frames.setdefault(line, part) is not part:
                    raise conflict(f"optical channel {line} has a logical channel already")
            case Regenerator(west, east):
                if west in self.regenerated or east in self.regenerated:
                    raise conflict(f"{west} or {east} is part of a regenerator already")
                self.regenerated |= {west: east, east: west}
            case Component(name):
                self._components.add(name)

    def _add_cross_connect(self, part: CrossConnect) -> None:
        lines = [line for line in (part.west, part.east) if line]
        for line in lines:
            if part.label in self.lines.get(line, ()):
                raise conflict(f"label {part.label} is taken on {line}")
        for line in lines:
            self.lines.setdefault(line, {})[part.label] = part
        if part.protects:
            self.detours.setdefault((part.service, part.protects), {})[part.name] = part
        elif len(lines) == 1:
            self.clients.setdefault(part.service, {})[part.name] = part

    def _remove(self, part: Part) -> None:
        match part:
            case CrossConnect():
                for line in filter(None, (part.west, part.east)):
                    _drop(self.lines, line, part.label)
                if part.protects:
                    _drop(self.detours, (part.service, part.protects), part.name)
                elif not (part.west and part.east):
                    _drop(self.clients, part.service, part.name)
            case MediaChannel():
                self._toggle_spectrum(part)
                _drop(self.passes, part.source, part.lower_mhz)
            case OpticalChannel():
                del self.plugged[part.port], self.channels[part.name]
            case ProtectionSwitch():
                del self.plugged[part.port]
                _drop(self.switches, part.optical_channel, part.port)
            case Frame():
                del self.frames[part.optical_channel]
            case Regenerator(west, east):
                del self.regenerated[west], self.regenerated[east]
            case Component(name):
                self._components.remove(name)

    def _toggle_spectrum(self, channel: MediaChannel) -> None:
        slots = self._hardware.slots(channel.lower_mhz, channel.upper_mhz)
        for place in (("into", channel.source), ("out of", channel.dest)):
            if left := self._spectrum.pop(place, 0) ^ slots:
                self._spectrum[place] = left

    def _check(self, old: Sequence[Part], new: Sequence[Part]) -> None:
        """Look only at what an exchange can have made wrong."""
        names = {line for p in new if isinstance(p, CrossConnect) for line in (p.west, p.east)}
        for part in (*old, *new):
            match part:
                case OpticalChannel():
                    names.add(part.name)
                case Frame() | ProtectionSwitch():
                    names.add(part.optical_channel)
                case Regenerator():
                    names.update((part.west, part.east))
        for name in sorted(names - {""}):
            self._check_channel(name)
        if Dialect.STRICT_REFERENCES in self._hardware.dialects:
            self._check_references()
        node, halves = self._hardware.nodes[self._node], len(self.regenerated)
        if node.HasField("transponders") and len(self.channels) - halves > node.transponders:
            raise conflict(f"{node.id} has only {node.transponders} transponders")
        if node.HasField("regenerators") and halves // 2 > node.regenerators:
            raise conflict(f"{node.id} has only {node.regenerators} regenerators")

    def _check_references(self) -> None:
        named = {*self.passes, *self.plugged}
        named.update(channel.dest for each in self.passes.values() for channel in each.values())
        named.update(switch.name for each in self.switches.values() for switch in each.values())
        if missing := named - self._components:
            raise invalid(f"{min(missing)} is named, but is no component")

    def _check_channel(self, name: str) -> None:
        channel, frame = self.channels.get(name), self.frames.get(name)
        if channel is None:
            if frame or name in self.switches or name in self.regenerated or name in self.lines:
                raise conflict(f"optical channel {name} is in use but does not exist")
            return
        if frame and name in self.regenerated:
            raise conflict(f"{name} is part of a regenerator, and so cannot carry a client")
        if frame and frame.mbps > channel.mode.mbps:
            raise conflict(f"{name} runs at only {channel.mode.mbps / 1000:g} Gb/s")
        load, room = self._load(name), frame.mbps if frame else 0
        if load > room:
            raise conflict(f"{name} is overfull: {load / 1000:g} of {room / 1000:g} Gb/s")

    def _load(self, line: str) -> int:
        """In the busier direction."""
        parts = self.lines.get(line, {}).values()
        if not [part for part in parts if part.retiring or not part.two_way]:
            return sum([part.mbps for part in parts])
        sent = [part for part in parts if part.two_way or part.east == line]
        received = [part for part in parts if part.two_way or part.west == line]
        return max(_shared_mbps(sent), _shared_mbps(received))


def _shared_mbps(parts: list[CrossConnect]) -> int:
    """A service's retiring legs and its other ones share their bandwidth."""
    total = sum([part.mbps for part in parts])
    for service in {part.service for part in parts if part.retiring}:
        own = [part for part in parts if part.service == service]
        total -= min(sum(p.mbps for p in own if p.retiring is old) for old in (True, False))
    return total


def _drop(table: dict[_Outer, dict[_Inner, _Value]], outer: _Outer, inner: _Inner) -> None:
    del table[outer][inner]
    if not table[outer]:
        del table[outer]
