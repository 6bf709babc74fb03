"""Create or change a VON, all or nothing, in time slices short enough to share a live ledger.

    job = VonJob(ledger, policy, name, spec)
    while not isinstance(step := job.advance(expired), Von):
        if step:
            job.accept(placer.place(step))  # needs no ledger, so any process can do it

Only the slice that returns the VON changes the ledger. Other requests may run between slices.
"""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import count

from msgspec.structs import replace

from controller.changes.resize import resize
from controller.model.errors import InvalidInput, Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.rules import MAX_LEGS
from controller.model.service import Connection, ConnectionSpec, Lightpath, Von, VonSpec
from controller.model.units import ceil_div
from controller.model.validation import MAX_NAME_LENGTH, check_name, check_von
from controller.policies.policy import Policy
from controller.policies.replay import replay
from controller.von import survey
from controller.von.links import FixedDesign, LinkPolicy
from controller.von.matching import CandidateHosts, Hosts, match
from controller.von.placer import Placer, never
from controller.von.problem import Method, Placement, Query, connection_spec

MAX_PLACEMENTS = 12
# Counted at the network's top line rate. It bounds the longest slice.
MAX_LIGHTPATHS = 2_000
# After this many slices, a link takes the first design that fits, so that a large VON finishes.
_THOROUGH_SLICES = 10


def map_von(
    ledger: Ledger,
    policy: Policy,
    name: str,
    spec: VonSpec,
    place: Callable[[Query], Placement] | None = None,
    method: Method = Method.DEFAULT,
) -> Von:
    """Create a VON, or change the one of that name, in one go. Keep a `Placer` to be quick."""
    place = place or Placer(ledger.network).place
    job = VonJob(ledger, policy, name, spec, method)
    while not isinstance(step := job.advance(), Von):
        if step:
            job.accept(place(step))
    return step


class VonJob:
    def __init__(
        self,
        ledger: Ledger,
        policy: Policy,
        name: str,
        spec: VonSpec,
        method: Method = Method.DEFAULT,
    ) -> None:
        """If the ledger has a VON of this name, its hosts and unchanged links stay as they are."""
        check_name("id", name)
        check_von(ledger.topology, spec)
        self._ledger, self._policy = ledger, policy
        self._name, self._spec, self._method = name, spec, method
        self._old = ledger.vons.get(name)
        self._candidates = _candidates(ledger, spec, self._old)
        match(self._candidates)
        _check_size(ledger, spec)

        self._placement: Placement | None = None
        self._tried: list[Hosts] = []
        self._failed: set[tuple[int, str, str]] = set()
        self._refusals_at: Counter[tuple[str, str]] = Counter()
        self._refusal: Refusal | None = None
        # What earlier slices worked out, by link, and what was unusable then.
        self._connections: dict[int, Connection] = {}
        self._lightpaths: dict[str, Lightpath] = {}
        self._unusable = ledger.unusable
        self._slices = 0

    def move_to(self, ledger: Ledger, policy: Policy) -> None:
        """Go on with another ledger of the same network."""
        self._ledger, self._policy = ledger, policy

    def accept(self, placement: Placement) -> None:
        """Take the answer to a query."""
        self._placement = placement
        self._connections = {}

    def advance(self, expired: Callable[[], bool] = never) -> Von | Query | None:
        """The VON, uncommitted; or a query to `accept` an answer to; or None, if time ran out.

        Raises the `Refusal` of the best placement once no other is worth trying.
        """
        if self._ledger.vons.get(self._name) != self._old:
            problem = f"another request has changed {self._name} meanwhile; look at it and retry"
            raise Refusal(Reason.CONSTRAINT, problem)
        if self._placement is None:
            return self._query()
        if self._refusal and self._placement.hosts in self._tried:
            raise self._refusal
        try:
            with self._ledger.atomic() as mark:
                von = self._provision_links(self._placement, expired)
                if von is None:
                    self._ledger.rollback(mark)
                    self._slices += 1
                return von
        except Refusal as refusal:
            self._refusal = self._refusal or refusal
            self._tried.append(self._placement.hosts)
            self._placement = None
        fixed = all(len(hosts) == 1 for hosts in self._candidates.values())
        if fixed or len(self._tried) >= MAX_PLACEMENTS:
            raise self._refusal
        return self._query()

    def _query(self) -> Query:
        ledger, spec, candidates = self._ledger, self._spec, self._candidates
        likely_full = set(survey.short_of_transponders(ledger, spec, candidates))
        likely_full.update(pair for pair, times in self._refusals_at.items() if times > 1)
        return Query(
            ledger.network,
            spec,
            self._method,
            candidates,
            survey.closed_risks(ledger),
            survey.lit_room(ledger, candidates) if self._method is Method.DEFAULT else {},
            frozenset(likely_full),
            frozenset(self._failed),
        )

    def _provision_links(self, placement: Placement, expired: Callable[[], bool]) -> Von | None:
        ledger = self._ledger
        if ledger.unusable != self._unusable:
            self._connections, self._unusable = {}, ledger.unusable
        names = self._connection_names()
        for name in self._old.connections if self._old else ():
            if name not in names:
                ledger.remove(name)
        ledger.sweep()
        before, renamed = set(ledger.lightpaths), dict[str, str]()
        # A slice first replays the links of earlier slices. It must add a share of new ones,
        # or the total work would grow with the square of the VON's size.
        due = len(self._connections) + 1
        if self._slices >= _THOROUGH_SLICES:
            due += due // 8
        done: dict[int, Connection] = {}
        for index in self._order(names):
            if len(done) >= due and expired():
                self._connections = {i: ledger.connections[c.id] for i, c in done.items()}
                self._lightpaths = {k: v for k, v in ledger.lightpaths.items() if k not in before}
                return None
            if (known := self._connections.get(index)) and known.id == names[index]:
                with suppress(Refusal):
                    done[index] = replay(ledger, known, self._lightpaths, renamed)
                    ledger.sweep()
                    continue
            done[index] = self._provision_link(placement, index, names[index])
        ledger.put_von(von := Von(self._name, self._spec, placement.hosts, tuple(names)))
        return von

    def _order(self, names: list[str]) -> list[int]:
        """The links that need work: those that shrink, to free room, and then the largest."""
        growth = {}
        for index, link in enumerate(self._spec.links):
            old = self._ledger.connections.get(names[index])
            if old is None:
                growth[index] = link.mbps
            elif (old.spec.mbps, old.spec.protection) != (link.mbps, link.protection):
                growth[index] = link.mbps - old.spec.mbps
        return sorted(growth, key=lambda index: (growth[index] >= 0, -growth[index]))

    def _connection_names(self) -> list[str]:
        """A link that was there keeps its connection, and a new one takes the next free number."""
        kept = {}
        if old := self._old:
            ends = (frozenset((link.a, link.b)) for link in old.spec.links)
            kept = dict(zip(ends, old.connections, strict=True))
        numbered = (f"{self._name[: MAX_NAME_LENGTH - 8]}.{number}" for number in count(1))
        free = (name for name in numbered if name not in self._ledger.connections)
        return [kept.get(frozenset((link.a, link.b))) or next(free) for link in self._spec.links]

    def _provision_link(self, placement: Placement, index: int, name: str) -> Connection:
        ledger, link, design = self._ledger, self._spec.links[index], placement.designs[index]
        a, b = placement.hosts[link.a], placement.hosts[link.b]
        one_plus_one, first_fit = (
            not self._spec.separate_transponders,
            self._slices >= _THOROUGH_SLICES,
        )
        policy: Policy = LinkPolicy(self._policy, one_plus_one, design, first_fit)
        try:
            if self._method in (Method.MC_SVONM, Method.BASELINE):
                policy = FixedDesign(design) if design else _Unroutable(policy, self._method)
            if old := ledger.connections.get(name):
                spec = replace(old.spec, mbps=link.mbps, protection=link.protection)
                return resize(ledger, policy, name, spec)
            connection = policy.provision(ledger, name, connection_spec(link, a, b))
            ledger.put(connection := replace(connection, von=self._name))
            return connection
        except Refusal as refusal:
            self._failed.add((index, a, b))
            for node, host in ((link.a, a), (link.b, b)):
                # A host with no transponder left counts double, and so is avoided at once.
                self._refusals_at[node, host] += 1 + (ledger.equipment.transponders.spare(host) < 1)
            where = f"virtual link {link.a}-{link.b}, from {a} to {b}"
            raise Refusal(refusal.reason, f"{where}: {refusal.message}") from None


class _Unroutable:
    """Refuses a link that a paper's method has no routes for, and says if the default has."""

    def __init__(self, policy: Policy, method: Method) -> None:
        self._policy = policy
        self._method = method

    def provision(self, ledger: Ledger, name: str, spec: ConnectionSpec) -> Connection:
        with ledger.trial():
            self._policy.provision(ledger, name, spec)
        problem = f"the {self._method.value} method finds no routes for it; the default does"
        raise Refusal(Reason.NO_DISJOINT_ROUTE, problem)


def _candidates(ledger: Ledger, spec: VonSpec, old: Von | None) -> CandidateHosts:
    if old and old.spec.separate_transponders != spec.separate_transponders:
        raise InvalidInput("separate_transponders", "cannot change once a VON exists")
    candidates = {}
    for index, (node, hosts) in enumerate(spec.nodes):
        candidates[node] = hosts or tuple(ledger.topology.nodes)
        if old and (host := old.hosts.get(node)):
            if host not in candidates[node]:
                problem = f"must include {host!r}: a change keeps {node!r} on its host"
                raise InvalidInput(f"nodes[{index}].candidates", problem)
            candidates[node] = (host,)
    return candidates


def _check_size(ledger: Ledger, spec: VonSpec) -> None:
    top = max(mode.mbps for mode in ledger.network.modes)
    lightpaths = {link: ceil_div(link.mbps, top) for link in spec.links}
    for link, needed in lightpaths.items():
        if needed > MAX_LEGS:
            problem = f"virtual link {link.a}-{link.b} would take more than {MAX_LEGS} lightpaths"
            raise Refusal(Reason.TOO_LARGE, f"{problem}; ask for less")
    if sum(lightpaths.values()) > MAX_LIGHTPATHS:
        problem = f"the VON would take more than {MAX_LIGHTPATHS} lightpaths; ask for it in parts"
        raise Refusal(Reason.TOO_LARGE, problem)
