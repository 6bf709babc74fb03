"""Legs of every shape that the ledger accepts, whether or not a policy would choose them."""

from itertools import pairwise

from msgspec.structs import replace

from controller.model.errors import Reason, Refusal
from controller.model.network import Interference, Link, Mode, Network, Node
from controller.model.service import Connection, ConnectionSpec, Leg, Lightpath, Role, Segment
from controller.model.units import bits
from tests.support import networks

SLOW = Mode("100G", 100_000, 50_000, reach_km=900)
FAST = Mode("200G", 200_000, 62_500, reach_km=450, reach_hops=3)


def mesh(*, transponders=None, regenerators=None, slots=160):
    """A ring A-B-C-D-E-F of 100 km links, with three chords and a second A-B link."""
    ends = ["AB", "BC", "CD", "DE", "EF", "FA", "AD", "BE", "CF"]
    links = [Link(name, *name, 100, ("duct",) * (name in ("BC", "BE"))) for name in ends]
    return Network(
        "mesh",
        tuple(Node(name, None, None, transponders, regenerators) for name in "ABCDEF"),
        (*links, Link("A/B 2", "A", "B", 150)),
        (SLOW, FAST),
        12_500,
        slots,
        interference=(Interference("200G", "100G", 0.6, 75_000),),
    )


def light(ledger, nodes, slot=0, *, name=None):
    """Light one transparent lightpath along nodes such as "ABC". Returns its id."""
    name = name or ledger.next_lightpath_id()
    networks.light(ledger, name, nodes, slot=slot)
    return name


def connect(ledger, name, ends, gbps, *legs):
    """Put a connection between ends such as "AC". A bare tuple of lightpaths is a working leg."""
    legs = [leg if isinstance(leg, Leg) else Leg(Role.WORKING, gbps * 1000, leg) for leg in legs]
    ledger.put(Connection(name, ConnectionSpec(*ends, gbps * 1000), tuple(legs)))


class Shaper:
    """Random connections. `put` leaves the ledger as it was if it has no luck."""

    def __init__(self, ledger, chance):
        self.ledger = ledger
        self.chance = chance

    def put(self, name):
        """Create a connection, or give one new legs beside some of its old ones."""
        try:
            with self.ledger.atomic():
                self.ledger.put(self._connection(name))
        except Refusal:
            return False
        return True

    def _connection(self, name):
        chance, old = self.chance, self.ledger.connections.get(name)
        ends = chance.sample(list(self.ledger.topology.nodes), 2)
        spec = old.spec if old else ConnectionSpec(*ends, 0, unidirectional=chance.random() < 0.3)
        ends, one_way = spec.ends, spec.unidirectional
        legs = [leg for leg in old.legs[:1] if chance.random() < 0.5] if old else []
        for _ in range(chance.choice((1, 1, 2, 3))):
            legs.append(Leg(Role.WORKING, self._mbps(), self._chain(*ends, one_way)))
        if chance.random() < 0.15:
            legs.append(legs[-1])
        working = list(legs)
        for _ in range(chance.choice((0, 1, 2, 3))):
            legs.append(self._spare(spec, chance.choice(working)))
        mbps = sum(leg.mbps for leg in working) - chance.choice((0, 0, 4_001))
        return Connection(name, replace(spec, mbps=mbps), tuple(legs))

    def _spare(self, spec, working):
        chance, ends, protects = self.chance, spec.ends, ""
        role = chance.choice((Role.DEDICATED_BACKUP, Role.SHARED_BACKUP, Role.RESTORATION))
        if role is not Role.RESTORATION and chance.random() < 0.6:
            stops = [spec.source]
            for name in working.lightpaths:
                stops.append(self.ledger.lightpaths[name].far_end(stops[-1]))
            protects, ends = chance.choice(
                list(zip(working.lightpaths, pairwise(stops), strict=True))
            )
            if role is Role.DEDICATED_BACKUP and chance.random() < 0.6:
                first = self.ledger.lightpaths[protects]
                shares_with = self._lightpath(*ends, first.unidirectional, first.mode, protects)
                return Leg(role, working.mbps, (shares_with,), protects)
        extra = chance.choice((0, 7_000)) if role is Role.DEDICATED_BACKUP else 0
        active = role is Role.SHARED_BACKUP and chance.random() < 0.6
        chain = self._chain(*ends, spec.unidirectional)
        return Leg(role, self._mbps(), chain, protects, extra, active)

    def _mbps(self):
        return self.chance.choice((5_000, 12_345, 20_000))

    def _chain(self, start, end, one_way):
        others = [node for node in self.ledger.topology.nodes if node not in (start, end)]
        stops = [start, *self.chance.sample(others, self.chance.choice((0, 1, 2))), end]
        chain = []
        for a, b in pairwise(stops):
            te_links = self.ledger.te_links[a].items()
            lit = [
                n for n, p in te_links if p.end == b and not p.one_plus_one and (one_way or p.back)
            ]
            if lit and self.chance.random() < 0.6:
                chain.append(self.chance.choice(lit))
            else:
                mode = self.chance.choice(self.ledger.network.modes)
                chain.append(self._lightpath(a, b, one_way and self.chance.random() < 0.5, mode))
        return tuple(chain)

    def _lightpath(self, start, end, one_way, mode, shares_with=""):
        ledger, chance = self.ledger, self.chance
        if not one_way and chance.random() < 0.5:
            start, end = end, start
        fibres = self._walk(start, end)
        cuts = [0, *(at for at in range(1, len(fibres)) if chance.random() < 0.4), len(fibres)]
        segments = []
        for a, b in pairwise(cuts):
            route = ledger.topology.route(fibres[a:b])
            slots = list(bits(ledger.spectrum.openings(route, mode, one_way)))[:3]
            if not slots:
                raise Refusal(Reason.NO_SPECTRUM, "full")
            segments.append(Segment(route, chance.choice(slots)))
        name = chance.choice(("", "", "x/y+%2F ")) + f"lp{chance.getrandbits(40):x}"
        route = ledger.topology.route(fibres)
        ledger.light(Lightpath(name, mode, route, tuple(segments), one_way, shares_with))
        return name

    def _walk(self, start, end):
        while True:
            seen, fibres = [start], []
            for _ in range(3):
                exits = [hop for hop in self.ledger.topology.exits[seen[-1]] if hop.end not in seen]
                hop = self.chance.choice(exits)
                seen.append(hop.end)
                fibres.append(hop.fibre)
                if hop.end == end:
                    return fibres
