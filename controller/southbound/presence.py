"""How much of a connection the devices really hold."""

from collections.abc import Mapping

from msgspec.structs import replace

from controller.model.service import Connection, Leg
from controller.model.survival import Outage, carried, configured_mbps
from controller.southbound.entries import CrossConnect, key_of
from controller.southbound.intent import Intent
from controller.southbound.layout import Placed, cross_connects, is_transponder
from controller.southbound.reconciler import Reconciler


class Presence:
    """Compares an intent with what is known. Devices that are in sync cost next to nothing."""

    def __init__(self, intent: Intent, devices: Mapping[str, Reconciler]) -> None:
        self._intent = intent
        self._devices = devices

    def legs_in_place(self, connection: Connection) -> tuple[bool, ...]:
        if not self.straggler(connection):
            return (True,) * len(connection.legs)
        unlit = self._unlit(connection)
        return tuple(
            mbps == configured_mbps(leg) and unlit.isdisjoint(leg.lightpaths)
            for leg, mbps in zip(connection.legs, self._switched_mbps(connection), strict=True)
        )

    def delivered_mbps(self, connection: Connection, outage: Outage) -> int:
        broken = outage.broken(connection, self._intent.lightpaths)
        if not self.straggler(connection):
            return carried(connection, broken)
        legs = [
            Leg(leg.role, mbps, leg.lightpaths, leg.protects_lightpath, active=True)
            for leg, mbps in zip(connection.legs, self._switched_mbps(connection), strict=True)
        ]
        return carried(replace(connection, legs=tuple(legs)), broken | self._unlit(connection))

    def straggler(self, connection: Connection) -> str | None:
        """A node along a connection whose device is not in sync."""
        for name in connection.lightpaths:
            for node in self._intent.lightpaths[name].route.nodes:
                if not self._devices[node].in_sync:
                    return node
        return None

    def missing(self, lightpath: str) -> list[Placed]:
        """The entries of a lightpath that its devices do not hold."""
        devices, nodes = self._devices, self._intent.lightpaths[lightpath].route.nodes
        behind = {node: devices[node].known for node in nodes if not devices[node].in_sync}
        return [
            (node, entry)
            for node, entry in (self._intent.optics[lightpath] if behind else ())
            if node in behind and behind[node].get(key_of(entry)) != entry
        ]

    def _unlit(self, connection: Connection) -> set[str]:
        """Its lightpaths that lack an entry somewhere."""
        lacking = {name: gaps for name in connection.lightpaths if (gaps := self.missing(name))}

        def lacks_transponder(name: str) -> bool:
            shares_with = self._intent.lightpaths[name].shares_transponders_with
            return any(is_transponder(entry) for _, entry in lacking.get(shares_with, ()))

        return {*lacking, *filter(lacks_transponder, connection.lightpaths if lacking else ())}

    def _switched_mbps(self, connection: Connection) -> list[int]:
        """For each leg, the bandwidth that all of its cross-connects pass."""
        placed = cross_connects(connection, self._intent.lightpaths)
        return [
            min([configured_mbps(leg), *(self._passes(node, entry) for node, entry in entries)])
            for leg, entries in zip(connection.legs, placed, strict=True)
        ]

    def _passes(self, node: str, wanted: CrossConnect) -> int:
        # The name says what is joined to what, so another version differs only in size or role.
        held = self._devices[node].known.get(key_of(wanted))
        if not isinstance(held, CrossConnect):
            return 0
        if held.service_mbps < wanted.service_mbps:
            return min(held.mbps, held.service_mbps)
        return held.mbps
