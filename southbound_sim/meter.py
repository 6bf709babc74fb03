"""Measures delivery, tracing again only the services that a change can have affected."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping

from southbound_sim.delivery import Tracer
from southbound_sim.device import Device
from southbound_sim.light import Light
from southbound_sim.parts import CrossConnect, Part

_MOST_FORGOTTEN = 1000


class Meter:
    """It reads `devices` and `light` as they are now, and must be told of every change to them."""

    def __init__(self, devices: Mapping[str, Device], light: Light) -> None:
        # The service that sent, and the other one that received.
        self.misconnections: set[tuple[str, str]] = set()
        self._devices = devices
        self._light = light
        self._arrivals = light.arrivals()
        self._light_is_stale = False
        self._delivered: dict[str, int] = {}
        self._stale: set[str] = set()
        # By label, the services that send or receive it; and the labels with more than one.
        self._users: dict[str, Counter[str]] = {}
        self._shared_labels: set[str] = set()

    def note(self, old: Iterable[Part] = (), new: Iterable[Part] = (), light: bool = False) -> None:
        """Parts have been exchanged or, with `light`, something has failed or come back."""
        self._light_is_stale |= light
        for parts, sign in ((new, 1), (old, -1)):
            for part in parts:
                if isinstance(part, CrossConnect):
                    self._invalidate(part)
                    self._count(part, sign)
                else:
                    self._light_is_stale = True
        # A signal keeps its label, so only a shared one can go astray. Then no moment is missed.
        # Measuring now and then also forgets services that came and went with nobody looking.
        if self._shared_labels or len(self._stale) > 2 * len(self._users) + _MOST_FORGOTTEN:
            self.measure()

    def measure(self, services: Collection[str] = ()) -> Mapping[str, int]:
        """Mb/s for each service that has a client port. Given some, only theirs is up to date."""
        self._refresh_light()
        # Nobody may have asked about the service whose signal has gone astray.
        all_of_them = not services or self._shared_labels
        if due := set(self._stale) if all_of_them else self._stale.intersection(services):
            tracer = Tracer(self._devices, self._arrivals)
            for service in due:
                self._delivered.pop(service, None)
            self._delivered |= tracer.measure(due)
            self.misconnections |= tracer.misconnections
            self._stale -= due
        return self._delivered

    def unswitched(self, services: Collection[str]) -> dict[str, int]:
        """What services would get if no protection had switched."""
        self._refresh_light()
        return Tracer(self._devices, self._arrivals, standby=False).measure(set(services))

    def _refresh_light(self) -> None:
        if not self._light_is_stale:
            return
        before, self._arrivals = self._arrivals, self._light.arrivals()
        self._light_is_stale = False
        for node, device in self._devices.items():
            was, now = before.get(node, {}), self._arrivals.get(node, {})
            for line in {line for line, _ in was.items() ^ now.items()}:
                for part in device.datastore.fabric.lines.get(line, {}).values():
                    self._invalidate(part)

    def _invalidate(self, part: CrossConnect) -> None:
        self._stale.update(self._users.get(part.label, ()))

    def _count(self, part: CrossConnect, sign: int) -> None:
        if part.west and part.east:
            return
        users = self._users.setdefault(part.label, Counter())
        users[part.service] += sign
        self._stale.add(part.service)
        if not users[part.service]:
            del users[part.service]
        if len(users) > 1:
            self._shared_labels.add(part.label)
        else:
            self._shared_labels.discard(part.label)
        if not users:
            del self._users[part.label]
