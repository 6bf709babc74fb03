"""The devices and fibres together: what has failed, who sees it, and what still arrives."""

import asyncio
import time
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from southbound_sim.datastore import Edits
from southbound_sim.delivery import Tracer
from southbound_sim.device import Device
from southbound_sim.hardware import Hardware
from southbound_sim.light import Light
from southbound_sim.parts import CrossConnect, OpticalChannel, Part
from wavekeeper.v1 import network_pb2 as pb


@dataclass
class Delays:
    """As in `SetDelaysRequest`."""

    configure_ms: int = 0
    tuning_ms: int = 0
    protection_ms: int = 0
    alarm_ms: int = 0


class Plant:
    def __init__(self, network: pb.Network) -> None:
        self.hardware = Hardware(network)
        self.devices = {node: Device(self.hardware, node) for node in self.hardware.nodes}
        self.cut: set[str] = set()
        self.delays = Delays()
        self.misconnections: set[tuple[str, str]] = set()
        self._light: Light | None = None  # traced when it is asked for, kept until it changes
        self._switching: dict[str, float] = {}  # by service, when its protection takes over
        # By label, the services whose client ports use it; and the labels with more than one.
        self._label_users: dict[str, Counter[str]] = {}
        self._shared_labels: set[str] = set()

    def extend(self, nodes: Iterable[pb.Node], links: Iterable[pb.Link]) -> None:
        self.hardware.extend(nodes, links)
        with self.disturbance(self.hardware.nodes):
            for node in self.hardware.nodes:
                if node not in self.devices:
                    self.devices[node] = Device(self.hardware, node)

    def configure(self, device: Device, edits: Edits, force: bool = False) -> None:
        old, new = device.datastore.commit(edits, force)
        if not all(isinstance(part, CrossConnect) for part in (*old, *new)):
            self._light = None
        if device.failed_channels:
            gone = {part.name for part in old if isinstance(part, OpticalChannel)}
            device.failed_channels -= gone - device.datastore.fabric.channels.keys()
            self._raise_alarms([device.node])
        self._count_labels(old, -1)
        self._count_labels(new, 1)
        self._look_for_misconnections()
        device.notify(config_only=True)

    def erase(self, device: Device) -> None:
        clients = device.datastore.fabric.clients.values()
        self._count_labels([part for legs in clients for part in legs.values()], -1)
        device.erase()

    @contextmanager
    def disturbance(self, nodes: Iterable[str]) -> Iterator[None]:
        """Wraps any failure or repair at or between `nodes`."""
        before = self._trace(standby=False) if self.delays.protection_ms else {}
        yield
        self._light = None
        if before:
            after = self._trace(standby=False)
            switched = time.monotonic() + self.delays.protection_ms / 1000
            self._switching |= {s: switched for s in before if after.get(s, 0) < before[s]}
        self._look_for_misconnections()
        exits = self.hardware.exits
        near = {end for node in nodes for end in (node, *(f.end for f in exits[node].values()))}
        if self.delays.alarm_ms:
            loop = asyncio.get_running_loop()
            loop.call_later(self.delays.alarm_ms / 1000, self._raise_alarms, near)
        else:
            self._raise_alarms(near)

    def measure(self, services: Collection[str] = ()) -> dict[str, int]:
        """Mb/s by service, for the given ones or for all."""
        now = time.monotonic()
        self._switching = {name: end for name, end in self._switching.items() if end > now}
        delivered = self._trace(services)
        if waiting := self._switching.keys() & delivered.keys():
            delivered |= self._trace(waiting, standby=False)
        return delivered

    def _trace(self, services: Collection[str] = (), standby: bool = True) -> dict[str, int]:
        self._light = self._light or Light(self.hardware, self.devices, self.cut)
        tracer = Tracer(self.devices, self._light, standby)
        delivered = tracer.measure(services)
        self.misconnections |= tracer.misconnections
        return delivered

    def _count_labels(self, parts: Iterable[Part], sign: int) -> None:
        for part in parts:
            if isinstance(part, CrossConnect) and not (part.protects or (part.west and part.east)):
                users = self._label_users.setdefault(part.label, Counter())
                users[part.service] += sign
                if not users[part.service]:
                    del users[part.service]
                if len(users) > 1:
                    self._shared_labels.add(part.label)
                else:
                    self._shared_labels.discard(part.label)
                if not users:
                    del self._label_users[part.label]

    def _look_for_misconnections(self) -> None:
        """After every change. A signal keeps its label, so only shared labels can go astray."""
        if self._shared_labels:
            self._trace(
                {name for label in self._shared_labels for name in self._label_users[label]}
            )

    def _raise_alarms(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            device = self.devices[node]
            alarms = {
                ("LOS", port): f"no light from {fibre.end}"
                for port, fibre in self.hardware.exits[node].items()
                if fibre.link in self.cut or not self.devices[fibre.end].powered
            }
            alarms |= {("EQPT", name): "the card has failed" for name in device.failed_channels}
            device.raise_alarms(alarms)
