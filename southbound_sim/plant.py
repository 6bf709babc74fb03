"""The devices and fibres together: what has failed, who sees it, and what still arrives."""

import asyncio
import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from southbound_sim.datastore import Datastore, Edits
from southbound_sim.device import Device
from southbound_sim.hardware import Hardware
from southbound_sim.meter import Meter
from southbound_sim.parts import OpticalChannel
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
        self.meter = Meter(self.hardware, self.devices, self.cut)
        self._switching: dict[str, float] = {}  # by service, when its protection takes over

    def extend(self, nodes: Iterable[pb.Node], links: Iterable[pb.Link]) -> None:
        self.hardware.extend(nodes, links)
        with self.disturbance(self.hardware.nodes):
            for node in self.hardware.nodes:
                if node not in self.devices:
                    self.devices[node] = Device(self.hardware, node)

    def configure(self, device: Device, edits: Edits, force: bool = False) -> None:
        old, new = device.datastore.commit(edits, force)
        if device.failed_channels:
            gone = {part.name for part in old if isinstance(part, OpticalChannel)}
            device.failed_channels -= gone - device.datastore.fabric.channels.keys()
            self._raise_alarms([device.node])
        self.meter.note(old, new)
        device.notify(config_only=True)

    def erase(self, device: Device) -> None:
        lost, device.datastore = device.datastore, Datastore(self.hardware, device.node)
        self.meter.note(old=lost.parts())

    @contextmanager
    def disturbance(self, nodes: Iterable[str]) -> Iterator[None]:
        """Wraps any failure or repair at or between `nodes`."""
        before = self.meter.unswitched(self.meter.measure()) if self.delays.protection_ms else {}
        yield
        self.meter.note(light=True)
        if before:
            after = self.meter.unswitched(before)
            switched = time.monotonic() + self.delays.protection_ms / 1000
            self._switching |= {s: switched for s in before if after.get(s, 0) < before[s]}
        exits = self.hardware.exits
        near = {end for node in nodes for end in (node, *(f.end for f in exits[node].values()))}
        if self.delays.alarm_ms:
            loop = asyncio.get_running_loop()
            loop.call_later(self.delays.alarm_ms / 1000, self._raise_alarms, near)
        else:
            self._raise_alarms(near)

    def measure(self, services: Collection[str] = ()) -> Mapping[str, int]:
        """Mb/s by service, for the given ones or for all."""
        now = time.monotonic()
        self._switching = {name: end for name, end in self._switching.items() if end > now}
        delivered = self.meter.measure()
        if self._switching:
            delivered = {**delivered, **self.meter.unswitched(self._switching)}
        return {name: delivered.get(name, 0) for name in services} if services else delivered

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
