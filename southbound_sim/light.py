"""Where each transponder's light arrives, going by the devices' configuration and the fibres."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from southbound_sim.device import Device
from southbound_sim.fabric import Fabric
from southbound_sim.hardware import EPSILON, Fibre, Hardware, Mode
from southbound_sim.parts import MediaChannel, OpticalChannel

# A node, and the name of an optical channel or of a port there.
Place = tuple[str, str]


class Arrival(NamedTuple):
    node: str
    line: str
    # Through the second side of a protection switch.
    switched: bool


class _Beam(NamedTuple):
    """Light from one laser, as far as it gets."""

    mode: Mode
    lower_mhz: int
    fibres: list[Fibre]
    receiver: Place | None


class Light:
    """The optical layer at one moment."""

    def __init__(
        self, hardware: Hardware, devices: Mapping[str, Device], cut: Collection[str]
    ) -> None:
        self._hardware = hardware
        self._devices = devices
        self._cut = cut
        self._fabrics = {n: d.datastore.fabric for n, d in devices.items() if d.powered}
        self._beams = {
            (node, plug.port): self._shine(node, channel, plug.port, plug.centre_mhz)
            for node, fabric in self._fabrics.items()
            for plug in fabric.plugged.values()
            if (channel := self._working_channel(node, plug.optical_channel))
        }
        self._beside: dict[Fibre, list[_Beam]] = {}
        for beam in self._beams.values() if hardware.network.interference else ():
            for fibre in beam.fibres:
                self._beside.setdefault(fibre, []).append(beam)
        # By node and line: the transponder that decodes its signal.
        self.arrivals: dict[str, dict[str, Arrival]] = {
            node: {line: far for line in fabric.frames if (far := self._arrival(node, line))}
            for node, fabric in self._fabrics.items()
        }

    def _working_channel(self, node: str, name: str) -> OpticalChannel | None:
        if name in self._devices[node].failed_channels:
            return None
        return self._fabrics[node].channels.get(name)

    def _shine(self, node: str, channel: OpticalChannel, port: str, centre_mhz: int) -> _Beam:
        """Follow media channels. No loop is possible: a port takes each slot from one source."""
        mode, fibres = channel.mode, list[Fibre]()
        lower = centre_mhz - mode.width_mhz // 2
        while media := _passing(self._fabrics[node], port, lower, lower + mode.width_mhz):
            port = media.dest
            fibre = self._hardware.exits[node].get(port)
            if fibre is None:
                plug = self._fabrics[node].plugged.get(port)
                receiver = self._working_channel(node, plug.optical_channel) if plug else None
                if plug and receiver and plug.centre_mhz == centre_mhz and receiver.mode is mode:
                    return _Beam(mode, lower, fibres, (node, receiver.name))
                break
            if fibre.link in self._cut or fibre.end not in self._fabrics:
                break
            fibres.append(fibre)
            node = fibre.end
        return _Beam(mode, lower, fibres, None)

    def _arrival(self, node: str, line: str) -> Arrival | None:
        fabric = self._fabrics[node]
        if line not in fabric.channels or not fabric.frames[line].enabled:
            return None
        for side, port in enumerate([fabric.channels[line].port, *fabric.switches.get(line, ())]):
            if far := self._regenerated((node, port)):
                return Arrival(*far, switched=side > 0)
        return None

    def _regenerated(self, start: Place) -> Place | None:
        """The transponder at the end of a chain of beams and regenerators."""
        for _ in self._beams:  # a bound, should regenerators be wired in a ring
            beam = self._beams.get(start)
            if not beam or not beam.receiver or not self._reaches(beam):
                return None
            node, name = beam.receiver
            fabric = self._fabrics[node]
            if frame := fabric.frames.get(name):
                return beam.receiver if frame.enabled else None
            onward = fabric.channels.get(fabric.regenerated.get(name, ""))
            if onward is None:
                return None
            start = node, onward.port
        return None

    def _reaches(self, beam: _Beam) -> bool:
        """By effective length (Christodoulopoulos et al. 2011)."""
        mode = beam.mode
        km = sum([fibre.km for fibre in beam.fibres])
        for aggressor, within_mhz, factor in mode.disturbed_by:
            for fibre in beam.fibres:
                if any(
                    other.mode.name == aggressor and 0 < _distance_mhz(beam, other) <= within_mhz
                    for other in self._beside[fibre]
                ):
                    km += factor * fibre.km
        return km <= mode.reach_km + EPSILON and len(beam.fibres) <= mode.reach_hops


def _passing(fabric: Fabric, port: str, lower_mhz: int, upper_mhz: int) -> MediaChannel | None:
    """The media channel that passes all of a band from a port."""
    channels = fabric.passes.get(port, {})
    found = channels.get(lower_mhz) or next(
        (wide for wide in channels.values() if wide.lower_mhz < lower_mhz < wide.upper_mhz), None
    )
    return found if found and found.enabled and found.upper_mhz >= upper_mhz else None


def _distance_mhz(one: _Beam, other: _Beam) -> float:
    """From centre to centre."""
    return abs(one.lower_mhz - other.lower_mhz + (one.mode.width_mhz - other.mode.width_mhz) / 2)
