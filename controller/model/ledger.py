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

from controller.model.change import Change
from controller.model.conditions import Conditions
from controller.model.equipment import Equipment
from controller.model.errors import Reason, Refusal
from controller.model.holds import Hold, Holds
from controller.model.network import Grooming, Network
from controller.model.rules import Walk, check_guarantee, check_legs
from controller.model.service import (
    RESTORATION,
    SHARED_BACKUP,
    WORKING,
    Connection,
    ConnectionSpec,
    Leg,
    Lightpath,
    Von,
)
from controller.model.spectrum import Spectrum
from controller.model.survival import (
    Outage,
    covered_risks,
    promise_of,
    protected_risks,
    working_risks,
)
from controller.model.te_link import ProtectedRisks, TeLink
from controller.model.topology import Topology
from controller.model.transponders import check_single_circuit, check_supported
from controller.model.units import Mbps, RiskMask, to_gbps

_Booking = tuple[TeLink, Leg]
# A shared backup on a TE link, and its Mb/s.
_SpareClaim = tuple[TeLink, ProtectedRisks, Mbps]
# The table that changed, the id, and the value before. Plain tuples: every trial logs dozens.
_Undo = tuple[str, str, Any]
# A place in the undo log, and the lightpath counter there.
Mark = tuple[int, int]


class Ledger:
    """Its tables are public to read. They change only through its methods."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.topology = Topology(network)
        self.equipment = Equipment(network)
        self.spectrum = Spectrum(self.topology, self.equipment.named)
        self.lightpaths: dict[str, Lightpath] = {}
        self.connections: dict[str, Connection] = {}
        self.vons: dict[str, Von] = {}
        # The connections with a restoration leg or an active backup, which have a way back.
        self.displaced: set[str] = set()
        self.requested_mbps = 0
        # Whether a lightpath can carry only one connection.
        self.exclusive = network.grooming is Grooming.NONE
        # The lightpaths that can be entered at each node, by lightpath id.
        self.te_links: dict[str, dict[str, TeLink]] = {node.id: {} for node in network.nodes}
        # Each parked lightpath, and the retuned one that has its transponders.
        self.stand_ins: dict[str, str] = {}
        self.holds = Holds(self.spectrum, self.equipment, self.lightpaths, self.te_links)
        self._conditions = Conditions()

        self._bookings: dict[str, list[_Booking]] = {}
        self._spare_claims: dict[str, list[_SpareClaim]] = {}
        self._diverse_of: dict[str, dict[str, None]] = {}
        self._idle: dict[str, None] = {}
        self._protection_paths: dict[
            str, str
        ] = {}  # working lightpath to the backup on its transponders
        self._serial = self._committed_serial = 0
        self._log: list[_Undo] = []

    # Reading

    @property
    def cost(self) -> float:
        return self.equipment.cost

    @property
    def conditions(self) -> Conditions:
        """The plant as it was last observed. Policies route new legs by it."""
        return self._conditions

    @property
    def outage(self) -> Outage:
        return self._conditions.outage

    @property
    def drained(self) -> RiskMask:
        return self._conditions.drained

    @property
    def unusable(self) -> RiskMask:
        return self._conditions.unusable

    def contents(self) -> Change:
        """Everything, as the change that would fill an empty ledger."""
        return Change(dict(self.lightpaths), dict(self.connections), dict(self.vons))

    def te_link(self, lightpath: str) -> TeLink:
        """A lightpath's forward direction."""
        return self.te_links[self.lightpaths[lightpath].route.nodes[0]][lightpath]

    def dark(self, connection: Connection, outage: Outage) -> set[str]:
        """A connection's lightpaths that carry nothing in an outage: broken, or parked."""
        dark = outage.broken(connection, self.lightpaths)
        if self.stand_ins:
            dark |= self.stand_ins.keys() & connection.lightpaths
        return dark

    def next_lightpath_id(self) -> str:
        """An id for the next lightpath to be lit."""
        return f"lp{self._serial + 1}"

    def diverse_partners(self, connection: Connection) -> set[str]:
        """The connections that one must be diverse from, by its own wish or by theirs."""
        return {*connection.spec.constraints.diverse_from, *self._diverse_of.get(connection.id, ())}

    def diverse_risks(self, name: str, spec: ConnectionSpec) -> RiskMask:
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
            te_links = []
            for name in leg.lightpaths:
                te_link = self.te_links[at].get(name)
                if te_link is None or not (spec.unidirectional or te_link.back):
                    problem = f"{connection.id} cannot enter lightpath {name} at {at}"
                    raise Refusal(Reason.CONSTRAINT, problem)
                te_links.append(te_link)
                at = te_link.end
            if at != end:
                raise Refusal(Reason.CONSTRAINT, f"{connection.id}: a leg ends at {at}, not {end}")
            walks.append((leg, te_links))
        return walks

    # Changing

    def observe(self, conditions: Conditions) -> None:
        """Say how the plant really is. Never give it a supposition: pass those as arguments."""
        self._conditions = conditions
        self.spectrum.aged = self.topology.aged(conditions.ageing.added_loss_db)
        self.spectrum.set_foreign(conditions.foreign.spectrum)
        self.equipment.named.foreign = conditions.foreign

    def continue_ids_of(self, other: "Ledger") -> None:
        """Hand out no lightpath id that another ledger has: the devices may still hold it."""
        self._serial = max(self._serial, other._serial)

    def light(self, lightpath: Lightpath) -> None:
        """Add a lightpath. One that carries nothing goes dark at the next sweep."""
        self._check_shape(lightpath)
        if self.equipment.named.installed or lightpath.transponders:
            lightpath = self.equipment.named.assigned(lightpath, self.lightpaths)
        if self.holds.retired.get(lightpath.id) != lightpath:  # else its room was kept for it
            self.spectrum.check(lightpath)
            self.equipment.check(lightpath)
        self._log.append(("lightpaths", lightpath.id, None))
        self._set_lightpath(lightpath.id, lightpath)
        # Past every id that was seen, so that a restart does not hand one out again.
        if (number := lightpath.id[2:]).isdecimal():
            serial = int(number)
            if serial > self._serial:
                self._serial = serial

    def equip(self, name: str) -> None:
        """Make a stand-in an ordinary lightpath, with transponders of its own.

        If the parked lightpath carries nothing, it goes, and leaves its transponders to this one.
        """
        stand_in = self.lightpaths[name]
        parked, equipped = stand_in.shares_transponders_with, stand_in.with_own_transponders()
        inherits = parked in self._idle
        if not inherits:
            self.equipment.check(equipped)
        self._change_lightpath(name, equipped)
        if inherits:
            self._change_lightpath(parked, None)

    def hold(self, hold: Hold) -> set[str]:
        """Keep freed room from other requests. Returns the lightpaths whose room is gone."""
        self._log.append(("holds", "", hold))
        return self.holds.add(hold)

    def release(self, hold: Hold) -> None:
        """End a hold. This is not logged, and may be done at any moment."""
        self.holds.remove(hold)

    def put(self, connection: Connection) -> None:
        """Add or replace a connection, preempting where it needs the room."""
        name, spec = connection.id, connection.spec
        old, walks = self.connections.get(name), self.walks(connection)
        if self.equipment.named.installed:
            check_supported(self.topology, spec)
            check_single_circuit(connection, self.lightpaths)
        check_legs(self.topology, connection, walks)
        if spec.protection.ratio and not (old and promise_of(old) == promise_of(connection)):
            check_guarantee(self.topology, connection, self.lightpaths)
        if self._diverse_of or spec.constraints.diverse_from:
            self._check_diverse(connection)
        # Protection and restoration leave the promise as it is, and are not kept out of held room.
        slack_before = {}
        if self.holds.all and not (old and promise_of(old) == promise_of(connection)):
            forward = [te_link for _, te_links in walks for te_link in te_links]
            both_ways = [*forward, *filter(None, (each.back for each in forward))]
            slack_before = {each: each.slack for each in both_ways if each.held}
        mark = self.mark()
        self._log.append(("connections", name, old))
        self._set_connection(name, connection, walks)
        try:
            for te_link, _ in self._bookings[name]:
                if (te_link.one_plus_one or self.exclusive) and len(te_link.users) > 1:
                    problem = f"lightpath {te_link.lightpath.id} can carry only one connection"
                    raise Refusal(Reason.CONSTRAINT, problem)
                held = 0
                if te_link in slack_before:
                    held = min(te_link.held, slack_before[te_link])
                if te_link.slack < held:
                    self._make_room(te_link, held)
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
            connection = self.connections.get(name)
            if (
                connection is None
                or connection.von != von.id
                or {connection.spec.source, connection.spec.destination}
                != {von.hosts.get(link.a), von.hosts.get(link.b)}
                or connection.spec.mbps < link.mbps
                or connection.spec.protection.ratio < link.protection.ratio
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
            name = next(reversed(self._idle))
            if name in self.stand_ins:
                self.equip(self.stand_ins[name])
            else:
                self._change_lightpath(name, None)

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
                    self._change_lightpath(name, None)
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
            "holds": lambda _, hold: self.release(hold),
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
            if table != "holds":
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
        name, route, shares_with = lightpath.id, lightpath.route, lightpath.shares_transponders_with
        fibres: tuple[int, ...] = ()
        for segment in lightpath.segments:
            fibres += segment.route.fibres
        if name in self.lightpaths or self.holds.retired.get(name, lightpath) != lightpath:
            problem = "is already in use"
        elif lightpath.retuned and not shares_with:
            problem = "is retuned, but names no lightpath whose transponders it has"
        elif fibres != route.fibres:
            problem = "has segments that do not follow its route"
        elif route.nodes[0] == route.nodes[-1] or self.spectrum.meets_itself(lightpath):
            problem = "runs in a loop"
        elif shares_with and not (
            (other := self.lightpaths.get(shares_with))
            and other.unidirectional == lightpath.unidirectional
            and (
                lightpath.mode.mbps <= other.mode.mbps
                if lightpath.retuned
                else lightpath.mode == other.mode
            )
            and (entry := self.te_links[route.nodes[0]].get(shares_with))
            and entry.end == route.nodes[-1]
            and not (entry.one_plus_one or other.retuned or shares_with in self.stand_ins)
        ):
            problem = f"cannot share the transponders of {shares_with}"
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
                    if name not in self.te_links[at]:
                        break
                    if name == lightpath:
                        return at, self.te_links[at][name].end
                    at = self.te_links[at][name].end
        problem = f"{connection.id}: {lightpath} is not one of its working lightpaths"
        raise Refusal(Reason.CONSTRAINT, problem)

    def _make_room(self, te_link: TeLink, held: Mbps) -> None:
        """Preempt on an overfull TE link, or refuse if that would not be enough."""
        if (lack := held - te_link.slack - te_link.preemptible) > 0:
            problem = f"lightpath {te_link.lightpath.id} lacks {to_gbps(lack):g} Gb/s"
            raise Refusal(Reason.NO_CAPACITY, problem)
        for user in sorted(te_link.users):
            for at, leg in self._bookings[user]:
                if at is te_link and leg.extra_mbps and not leg.active and te_link.slack < held:
                    victim = self.connections[user]
                    legs = list(victim.legs)
                    extra = max(0, leg.extra_mbps + te_link.slack - held)
                    legs[legs.index(leg)] = replace(leg, extra_mbps=extra)
                    self._log.append(("connections", user, victim))
                    self._set_connection(user, replace(victim, legs=tuple(legs)))

    def _change_lightpath(self, name: str, lightpath: Lightpath | None) -> None:
        self._log.append(("lightpaths", name, self.lightpaths.get(name)))
        self._set_lightpath(name, lightpath)

    # The setters below check nothing: the undo log replays through them.

    def _set_lightpath(self, name: str, lightpath: Lightpath | None) -> None:
        old = self.lightpaths.get(name)
        if old is None:
            assert lightpath
            self._add_lightpath(lightpath)
        elif lightpath is None:
            self._remove_lightpath(old)
        else:  # the same channel on other transponders
            self.lightpaths[name] = lightpath
            self.equipment.count(old, -1)
            cost = self.equipment.count(lightpath, 1)
            for te_link in filter(None, (forward := self.te_link(name), forward.back)):
                te_link.lightpath, te_link.cost = lightpath, cost
        if old and old.shares_transponders_with:
            del self._sharers(old)[old.shares_transponders_with]
        if lightpath and lightpath.shares_transponders_with:
            self._sharers(lightpath)[lightpath.shares_transponders_with] = name
        either = lightpath or old
        if either and (either.shares_transponders_with or name in self._protection_paths):
            self._mark_one_plus_one(either.shares_transponders_with or name, either.ends)

    def _add_lightpath(self, lightpath: Lightpath) -> None:
        name, first, last = lightpath.id, lightpath.route.nodes[0], lightpath.route.nodes[-1]
        self.lightpaths[name] = lightpath
        mbps, cost = lightpath.mode.mbps, self.equipment.count(lightpath, 1)
        self._idle[name] = None
        te_link = self.te_links[first][name] = TeLink(lightpath, mbps, cost, first, last, {})
        if not lightpath.unidirectional:
            back = TeLink(lightpath, mbps, cost, last, first, te_link.users, te_link)
            te_link.back = self.te_links[last][name] = back
        if self.holds.all:
            self.holds.vacate(name)
            for each in filter(None, (te_link, te_link.back)):
                self.holds.mark(each)
        self.spectrum.toggle(lightpath)

    def _remove_lightpath(self, lightpath: Lightpath) -> None:
        name = lightpath.id
        del self.lightpaths[name]
        self.equipment.count(lightpath, -1)
        self._idle.pop(name, None)
        te_link = self.te_links[lightpath.route.nodes[0]].pop(name)
        if te_link.back:
            del self.te_links[te_link.end][name]
            te_link.back.back = None  # no cycle is left for the garbage collector
        self.spectrum.toggle(lightpath)
        if self.holds.all:
            self.holds.darkened(lightpath)

    def _sharers(self, lightpath: Lightpath) -> dict[str, str]:
        return self.stand_ins if lightpath.retuned else self._protection_paths

    def _mark_one_plus_one(self, working: str, ends: tuple[str, str]) -> None:
        for name in (working, self._protection_paths.get(working, "")):
            for node in ends:
                if te_link := self.te_links[node].get(name):
                    te_link.one_plus_one = working in self._protection_paths

    def _set_connection(
        self, name: str, connection: Connection | None, walks: list[Walk] | None = None
    ) -> None:
        old = self.connections.get(name)
        if old is not None:
            self.requested_mbps -= old.spec.reported(old.spec.mbps)
            self.displaced.discard(name)
            for te_link, leg in self._bookings.pop(name):
                te_link.book(name, leg, -1)
                if not te_link.users:
                    self._idle[te_link.lightpath.id] = None
            for other in old.spec.constraints.diverse_from:
                del self._diverse_of[other][name]
                if not self._diverse_of[other]:
                    del self._diverse_of[other]
        if connection is None:
            del self.connections[name]
            if name in self._spare_claims:
                self._set_spare_claims(name, [])
            return
        self.connections[name] = connection
        spec, shares = connection.spec, name in self._spare_claims
        self.requested_mbps += spec.reported(spec.mbps)
        bookings = self._bookings[name] = []
        for leg, te_links in walks or self.walks(connection):
            shares = shares or leg.role is SHARED_BACKUP
            if leg.active or leg.role is RESTORATION:
                self.displaced.add(name)
            for te_link in te_links:
                self._idle.pop(te_link.lightpath.id, None)
                te_link.book(name, leg, 1)
                bookings.append((te_link, leg))
                if te_link.back is not None and not spec.unidirectional:
                    te_link.back.book(name, leg, 1)
                    bookings.append((te_link.back, leg))
        if shares and not (old and promise_of(old) == promise_of(connection)):
            self._set_spare_claims(name, self._spare_claims_of(connection))
        for other in spec.constraints.diverse_from:
            self._diverse_of.setdefault(other, {})[name] = None

    def _spare_claims_of(self, connection: Connection) -> list[_SpareClaim]:
        claims, last = [], None
        for te_link, leg in self._bookings[connection.id]:
            if leg.role is SHARED_BACKUP:
                if leg is not last:
                    protected = ProtectedRisks(
                        protected_risks(self.topology, connection, leg, self.lightpaths)
                    )
                claims.append((te_link, protected, leg.mbps))
                last = leg
        return claims

    def _set_spare_claims(self, name: str, claims: list[_SpareClaim]) -> None:
        for te_link, protected, mbps in self._spare_claims.pop(name, ()):
            te_link.release_spare(protected, mbps)
        for te_link, protected, mbps in claims:
            te_link.claim_spare(protected, mbps)
        if claims:
            self._spare_claims[name] = claims

    def _set_von(self, name: str, von: Von | None) -> None:
        if von is None:
            del self.vons[name]
        else:
            self.vons[name] = von
