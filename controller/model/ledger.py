"""The one record of what the network carries. It accepts no change that breaks a promise.

Every method either succeeds or raises `Refusal` with nothing changed. Changes pile up in an undo
log, so that a policy can try something and take it back without copying the state:

    with ledger.trial():      # always undone
        ...
    with ledger.atomic():     # undone if it raises
        ...
    change = ledger.changes() # all that stands since the last commit
    ledger.commit()
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from msgspec.structs import replace

from controller.model.capacity import Callers, Port
from controller.model.change import Change
from controller.model.equipment import Equipment
from controller.model.errors import Reason, Refusal
from controller.model.network import Grooming, Network
from controller.model.rules import Walk, check_guarantee, check_legs
from controller.model.service import (
    SHARED_BACKUP,
    WORKING,
    Connection,
    ConnectionSpec,
    Leg,
    Lightpath,
    Von,
)
from controller.model.spectrum import Spectrum
from controller.model.survival import NO_OUTAGE, callers, covered_risks, promise_of, working_risks
from controller.model.topology import Topology
from controller.model.units import to_gbps

_Booking = tuple[Port, Leg]
# A shared backup on a port, and its Mb/s.
_Cover = tuple[Port, Callers, int]
# The table that changed, the id, and the value before.
_Undo = tuple[str, str, Any]
# A place in the undo log, and the lightpath counter there.
Mark = tuple[int, int]


class Ledger:
    """Its tables are public to read. They change only through its methods."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.topology = Topology(network)
        self.spectrum = Spectrum(self.topology)
        self.equipment = Equipment(network)
        self.lightpaths: dict[str, Lightpath] = {}
        self.connections: dict[str, Connection] = {}
        self.vons: dict[str, Von] = {}
        self.requested_mbps = 0
        # Whether a lightpath can carry only one connection.
        self.exclusive = network.grooming is Grooming.NONE
        # The lightpaths that can be entered at each node, by lightpath id.
        self.ports: dict[str, dict[str, Port]] = {node.id: {} for node in network.nodes}
        # Facts about the plant, set by whoever watches it. Policies route around both.
        self.outage = NO_OUTAGE
        self.drained = 0

        self._bookings: dict[str, list[_Booking]] = {}
        self._covers: dict[str, list[_Cover]] = {}
        self._diverse_of: dict[str, dict[str, None]] = {}
        self._idle: dict[str, None] = {}
        self._twins: dict[str, str] = {}  # working lightpath to the backup on its transponders
        self._serial = self._committed_serial = 0
        self._log: list[_Undo] = []

    # Reading

    @property
    def cost(self) -> float:
        return self.equipment.cost

    @property
    def unusable(self) -> int:
        """The risks that no new leg may cross."""
        return self.outage.risks | self.drained

    def contents(self) -> Change:
        """Everything, as the change that would fill an empty ledger."""
        return Change(dict(self.lightpaths), dict(self.connections), dict(self.vons))

    def port(self, lightpath: str) -> Port:
        """A lightpath's forward direction."""
        return self.ports[self.lightpaths[lightpath].route.nodes[0]][lightpath]

    def next_lightpath_id(self) -> str:
        """An id for the next lightpath to be lit."""
        return f"lp{self._serial + 1}"

    def diverse_risks(self, name: str, spec: ConnectionSpec) -> int:
        """What a connection's working legs must avoid, by its own wish or by another's."""
        if not spec.constraints.diverse_from and name not in self._diverse_of:
            return 0
        avoid = 0
        wishes = [(other, True) for other in spec.constraints.diverse_from]
        wishes += [(other, False) for other in self._diverse_of.get(name, ())]
        for other_name, own_wish in wishes:
            if other := self.connections.get(other_name):
                # Two services cannot be diverse at a node where both end.
                ends = {spec.source, spec.destination, other.spec.source, other.spec.destination}
                covered = covered_risks(self.topology, spec if own_wish else other.spec)
                covered &= ~self.topology.mask(nodes=ends)
                avoid |= working_risks(other.legs, self.lightpaths) & covered
        return avoid

    def walks(self, connection: Connection) -> list[Walk]:
        """Follow each leg through its lightpaths, in the order of the legs."""
        spec = connection.spec
        walks = []
        for leg in connection.legs:
            at, end = spec.source, spec.destination
            if leg.protects_lightpath:
                at, end = self._span(connection, leg.protects_lightpath)
            ports = []
            for name in leg.lightpaths:
                port = self.ports[at].get(name)
                if port is None or not (spec.unidirectional or port.back):
                    problem = f"{connection.id} cannot enter lightpath {name} at {at}"
                    raise Refusal(Reason.CONSTRAINT, problem)
                ports.append(port)
                at = port.end
            if at != end:
                raise Refusal(Reason.CONSTRAINT, f"{connection.id}: a leg ends at {at}, not {end}")
            walks.append((leg, ports))
        return walks

    # Changing

    def light(self, lightpath: Lightpath) -> None:
        """Add a lightpath. One that carries nothing goes dark at the next sweep."""
        self._check_shape(lightpath)
        self.spectrum.check(lightpath)
        self.equipment.check(lightpath)
        self._log.append(("lightpaths", lightpath.id, None))
        self._set_lightpath(lightpath.id, lightpath)
        # Past every id that was seen, so that a restart does not hand one out again.
        if (number := lightpath.id[2:]).isdecimal():
            serial = int(number)
            if serial > self._serial:
                self._serial = serial

    def put(self, connection: Connection) -> None:
        """Add or replace a connection, taking back lent bandwidth where it needs the room."""
        name, spec = connection.id, connection.spec
        old, walks = self.connections.get(name), self.walks(connection)
        check_legs(self.topology, connection, walks)
        if spec.protection.ratio and not (old and promise_of(old) == promise_of(connection)):
            check_guarantee(self.topology, connection, self.lightpaths)
        if self._diverse_of or spec.constraints.diverse_from:
            self._check_diverse(connection)
        mark = self.mark()
        self._log.append(("connections", name, old))
        self._set_connection(name, connection, walks)
        try:
            for port, _ in self._bookings[name]:
                if (port.sealed or self.exclusive) and len(port.users) > 1:
                    problem = f"lightpath {port.lightpath.id} can carry only one connection"
                    raise Refusal(Reason.CONSTRAINT, problem)
                if port.slack < 0:
                    self._call_in_loans(port)
        except Refusal:
            self.rollback(mark)
            raise

    def remove(self, name: str) -> None:
        """Remove a connection. Its lightpaths stay lit, for reuse, until the next sweep."""
        self._log.append(("connections", name, self.connections[name]))
        self._set_connection(name, None)

    def put_von(self, von: Von) -> None:
        """Record a VON whose connections are in place."""
        if len(set(von.hosts.values())) != len(von.spec.nodes):
            raise Refusal(Reason.NO_PLACEMENT, f"{von.id}: each node needs a host of its own")
        for node in von.spec.nodes:
            if von.hosts.get(node.id) not in (node.candidates or self.topology.nodes):
                raise Refusal(Reason.NO_PLACEMENT, f"{von.id}: {node.id} is not on a candidate")
        if not len(von.spec.links) == len(von.connections) == len(set(von.connections)):
            raise Refusal(Reason.CONSTRAINT, f"{von.id} needs one connection for each link")
        for link, name in zip(von.spec.links, von.connections, strict=True):
            carrier = self.connections.get(name)
            if (
                carrier is None
                or carrier.von != von.id
                or {carrier.spec.source, carrier.spec.destination}
                != {von.hosts.get(link.a), von.hosts.get(link.b)}
                or carrier.spec.mbps < link.mbps
                or carrier.spec.protection.ratio < link.protection.ratio
            ):
                problem = f"{von.id}: {name} does not carry {link.a}-{link.b}"
                raise Refusal(Reason.CONSTRAINT, problem)
        self._log.append(("vons", von.id, self.vons.get(von.id)))
        self._set_von(von.id, von)

    def remove_von(self, name: str) -> None:
        """Remove a VON and its connections."""
        von = self.vons[name]
        for connection in von.connections:
            if connection in self.connections:
                self.remove(connection)
        self._log.append(("vons", name, von))
        self._set_von(name, None)

    def sweep(self) -> None:
        """Darken the lightpaths that carry nothing."""
        while self._idle:
            name, _ = self._idle.popitem()
            self._log.append(("lightpaths", name, self.lightpaths[name]))
            self._set_lightpath(name, None)

    def apply(self, change: Change) -> None:
        """Make a change that was computed elsewhere, checking it as if it were new."""
        with self.atomic():
            for name in [name for name in change.vons if name in self.vons]:
                self._log.append(("vons", name, self.vons[name]))
                self._set_von(name, None)
            for name in change.connections:
                if name in self.connections:
                    self.remove(name)
            for name in change.lightpaths:
                if name in self.lightpaths:
                    if name not in self._idle:
                        raise Refusal(Reason.CONSTRAINT, f"lightpath {name} is in use")
                    self._log.append(("lightpaths", name, self.lightpaths[name]))
                    self._set_lightpath(name, None)
            lit = filter(None, change.lightpaths.values())
            for lightpath in sorted(lit, key=lambda new: bool(new.shares_transponders_with)):
                self.light(lightpath)
            for connection in filter(None, change.connections.values()):
                self.put(connection)
            for von in filter(None, change.vons.values()):
                self.put_von(von)

    # The undo log

    def mark(self) -> Mark:
        return len(self._log), self._serial

    def rollback(self, mark: Mark = (0, 0)) -> None:
        """Undo everything since a mark or, without one, since the last commit."""
        setters: dict[str, Callable[[str, Any], None]] = {
            "lightpaths": self._set_lightpath,
            "connections": self._set_connection,
            "vons": self._set_von,
        }
        length, serial = mark
        while len(self._log) > length:
            table, name, before = self._log.pop()
            setters[table](name, before)
        self._serial = max(serial, self._committed_serial)

    @contextmanager
    def atomic(self) -> Iterator[Mark]:
        mark = self.mark()
        try:
            yield mark
        except BaseException:
            self.rollback(mark)
            raise

    @contextmanager
    def trial(self) -> Iterator[Mark]:
        mark = self.mark()
        try:
            yield mark
        finally:
            self.rollback(mark)

    def changes(self, mark: Mark = (0, 0)) -> Change:
        """The net change since a mark or the last commit. Sweep first, to leave out idle light."""
        change = Change()
        for table, name, _, now in self._differences(mark):
            getattr(change, table)[name] = now
        return change

    def replaced(self, mark: Mark = (0, 0)) -> Change:
        """The values that `changes` took the place of."""
        change = Change()
        for table, name, before, _ in self._differences(mark):
            getattr(change, table)[name] = before
        return change

    def _differences(self, mark: Mark) -> Iterator[tuple[str, str, Any, Any]]:
        earliest: dict[tuple[str, str], Any] = {}
        for table, name, before in self._log[mark[0] :]:
            earliest.setdefault((table, name), before)
        for (table, name), before in earliest.items():
            if (now := getattr(self, table).get(name)) != before:
                yield table, name, before, now

    def commit(self) -> None:
        """Sweep, and make all that stands permanent."""
        if self._idle:
            self.sweep()
        self._log.clear()
        self._committed_serial = self._serial

    # Checks that need the whole state

    def _check_shape(self, lightpath: Lightpath) -> None:
        name, route, twin = lightpath.id, lightpath.route, lightpath.shares_transponders_with
        fibres: tuple[int, ...] = ()
        for segment in lightpath.segments:
            fibres += segment.route.fibres
        if name in self.lightpaths:
            problem = "is already in use"
        elif fibres != route.fibres:
            problem = "has segments that do not follow its route"
        elif route.nodes[0] == route.nodes[-1] or self.spectrum.meets_itself(lightpath):
            problem = "runs in a loop"
        elif twin and not (
            (other := self.lightpaths.get(twin))
            and (other.mode, other.unidirectional) == (lightpath.mode, lightpath.unidirectional)
            and (entry := self.ports[route.nodes[0]].get(twin))
            and entry.end == route.nodes[-1]
            and not entry.sealed
        ):
            problem = f"cannot share the transponders of {twin}"
        else:
            return
        raise Refusal(Reason.CONSTRAINT, f"lightpath {name} {problem}")

    def _check_diverse(self, connection: Connection) -> None:
        avoid = self.diverse_risks(connection.id, connection.spec)
        if common := avoid & working_risks(connection.legs, self.lightpaths):
            shared = " ".join(self.topology.named(common)[0])
            problem = f"shares {shared} with a connection that it must be diverse from"
            raise Refusal(Reason.CONSTRAINT, f"{connection.id} {problem}")

    def _span(self, connection: Connection, lightpath: str) -> tuple[str, str]:
        """Where a connection's working traffic enters and leaves a lightpath."""
        for leg in connection.legs:
            if leg.role is WORKING and lightpath in leg.lightpaths:
                at = connection.spec.source
                for name in leg.lightpaths:
                    if name not in self.ports[at]:
                        break
                    if name == lightpath:
                        return at, self.ports[at][name].end
                    at = self.ports[at][name].end
        problem = f"{connection.id}: {lightpath} is not one of its working lightpaths"
        raise Refusal(Reason.CONSTRAINT, problem)

    def _call_in_loans(self, port: Port) -> None:
        """Make room on an overfull port, or refuse if it is overfull even without its loans."""
        if port.slack + port.lent < 0:
            lack = to_gbps(-port.slack - port.lent)
            raise Refusal(Reason.NO_CAPACITY, f"lightpath {port.lightpath.id} lacks {lack:g} Gb/s")
        for user in sorted(port.users):
            for at, leg in self._bookings[user]:
                if at is port and leg.extra_mbps and port.slack < 0:
                    debtor = self.connections[user]
                    legs = list(debtor.legs)
                    extra = max(0, leg.extra_mbps + port.slack)
                    legs[legs.index(leg)] = replace(leg, extra_mbps=extra)
                    self._log.append(("connections", user, debtor))
                    self._set_connection(user, replace(debtor, legs=tuple(legs)))

    # The setters below check nothing: the undo log replays through them.

    def _set_lightpath(self, name: str, lightpath: Lightpath | None) -> None:
        if lightpath is None:
            lightpath = self.lightpaths.pop(name)
            self.equipment.count(lightpath, -1)
            self._idle.pop(name, None)
            port = self.ports[lightpath.route.nodes[0]].pop(name)
            if port.back:
                del self.ports[port.end][name]
                port.back.back = None  # no cycle is left for the garbage collector
            if twin := lightpath.shares_transponders_with:
                del self._twins[twin]
        else:
            self.lightpaths[name] = lightpath
            mbps, cost = lightpath.mode.mbps, self.equipment.count(lightpath, 1)
            self._idle[name] = None
            first, last = lightpath.route.nodes[0], lightpath.route.nodes[-1]
            port = self.ports[first][name] = Port(lightpath, mbps, cost, first, last, {})
            if not lightpath.unidirectional:
                back = Port(lightpath, mbps, cost, last, first, port.users, port)
                port.back = self.ports[last][name] = back
            if twin := lightpath.shares_transponders_with:
                self._twins[twin] = name
        self.spectrum.toggle(lightpath)
        if twin or name in self._twins:
            self._seal(twin or name, lightpath.ends)

    def _seal(self, working: str, ends: tuple[str, str]) -> None:
        for name in (working, self._twins.get(working, "")):
            for node in ends:
                if port := self.ports[node].get(name):
                    port.sealed = working in self._twins

    def _set_connection(
        self, name: str, connection: Connection | None, walks: list[Walk] | None = None
    ) -> None:
        old = self.connections.get(name)
        if old is not None:
            self.requested_mbps -= old.spec.mbps
            for port, leg in self._bookings.pop(name):
                port.book(name, leg, -1)
                if not port.users:
                    self._idle[port.lightpath.id] = None
            for other in old.spec.constraints.diverse_from:
                del self._diverse_of[other][name]
                if not self._diverse_of[other]:
                    del self._diverse_of[other]
        if connection is None:
            del self.connections[name]
            if name in self._covers:
                self._set_covers(name, [])
            return
        self.connections[name] = connection
        spec, shares = connection.spec, name in self._covers
        self.requested_mbps += spec.mbps
        bookings = self._bookings[name] = []
        for leg, ports in walks or self.walks(connection):
            shares = shares or leg.role is SHARED_BACKUP
            for port in ports:
                self._idle.pop(port.lightpath.id, None)
                port.book(name, leg, 1)
                bookings.append((port, leg))
                if port.back is not None and not spec.unidirectional:
                    port.back.book(name, leg, 1)
                    bookings.append((port.back, leg))
        if shares and not (old and promise_of(old) == promise_of(connection)):
            self._set_covers(name, self._covers_for(connection))
        for other in spec.constraints.diverse_from:
            self._diverse_of.setdefault(other, {})[name] = None

    def _covers_for(self, connection: Connection) -> list[_Cover]:
        covers, last = [], None
        for port, leg in self._bookings[connection.id]:
            if leg.role is SHARED_BACKUP:
                if leg is not last:
                    calling = Callers(callers(self.topology, connection, leg, self.lightpaths))
                covers.append((port, calling, leg.mbps))
                last = leg
        return covers

    def _set_covers(self, name: str, covers: list[_Cover]) -> None:
        for port, calling, mbps in self._covers.pop(name, ()):
            port.uncover(calling, mbps)
        for port, calling, mbps in covers:
            port.cover(calling, mbps)
        if covers:
            self._covers[name] = covers

    def _set_von(self, name: str, von: Von | None) -> None:
        if von is None:
            del self.vons[name]
        else:
            self.vons[name] = von
