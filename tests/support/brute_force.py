"""A slow twin of the ledger's checks: plain sets and loops, recomputed from nothing each time."""

from collections import Counter

from msgspec.structs import astuple

from controller.model.network import Grooming
from controller.model.service import Role


def faults(network, lightpaths, connections):
    """Every promise that a state breaks, as sentences."""
    return [
        *_optical_faults(network, lightpaths),
        *_service_faults(network, lightpaths, connections),
    ]


def _optical_faults(network, lightpaths):
    links = {link.id: link for link in network.links}
    beams = []  # (lightpath, fibres, slots)
    equipment = Counter()
    for lightpath in lightpaths.values():
        width = -(-lightpath.mode.width_mhz // network.slot_mhz)
        for route, first in map(astuple, lightpath.segments):
            for entries in (route.nodes[:-1], route.nodes[1:])[: 2 - lightpath.unidirectional]:
                fibres = set(zip(route.links, entries, strict=True))
                beams.append((lightpath, fibres, set(range(first, first + width))))
        if not (lightpath.shares_transponders_with or lightpath.channel_of):
            equipment.update(("transponders", node) for node in lightpath.ends)
        equipment.update(("regenerators", node) for node in lightpath.regenerators)
    for node in network.nodes:
        for kind in ("transponders", "regenerators"):
            if getattr(node, kind) is not None and equipment[kind, node.id] > getattr(node, kind):
                yield f"{node.id} is short of {kind}"
    for lightpath, fibres, slots in beams:
        km = 0
        for link, entry in fibres:
            beside = [b for b in beams if b[0] is not lightpath and (link, entry) in b[1]]
            dark = {slot for span in links[link].reserved for slot in span}
            if max(slots) >= network.slots or slots & dark.union(*(b[2] for b in beside)):
                yield f"{lightpath.id} has no room on {link}"
            km += links[link].km * (1 + _segment(network, lightpath, slots, beside))
        if km > lightpath.mode.reach_km + 1e-6 or len(fibres) > lightpath.mode.reach_hops:
            yield f"{lightpath.id} is out of reach"


def _segment(network, victim, slots, beside):
    def centre(slots):
        return (min(slots) + max(slots)) / 2 * network.slot_mhz

    return sum(
        rule.factor
        for rule in network.interference
        if rule.victim_mode == victim.mode.id
        and any(
            other.mode.id == rule.aggressor_mode
            and abs(centre(theirs) - centre(slots)) <= rule.within_mhz
            for other, _, theirs in beside
        )
    )


def _service_faults(network, lightpaths, connections):
    """Covers end-to-end backups, which is all that the default policy makes."""
    groups = {group for link in network.links for group in link.srlgs}
    failures = [(set(), None), *(({link.id}, None) for link in network.links)]
    failures += [({link.id for link in network.links if g in link.srlgs}, None) for g in groups]
    failures += [(set(), node.id) for node in network.nodes]
    for cut, dead in failures:
        dark = {
            name
            for name, lightpath in lightpaths.items()
            if cut & set(lightpath.route.links) or dead in lightpath.route.nodes
        }
        load = Counter()
        for name, spec, legs, _ in map(astuple, connections.values()):
            covered = dead is None or (
                spec.protection.node_diverse and dead not in (spec.source, spec.destination)
            )
            hit = covered and any(
                dark & set(leg.lightpaths) for leg in legs if leg.role is Role.WORKING
            )
            left = 0
            for leg in legs:
                alive = not dark & set(leg.lightpaths)
                left += leg.mbps * (alive and (hit or leg.role is Role.WORKING))
                if leg.role is not Role.SHARED_BACKUP or (hit and alive and spec.protection.ratio):
                    for direction in _directions(spec, leg, lightpaths):
                        load[direction] += leg.mbps + leg.extra_mbps
            owed = spec.mbps * (spec.protection.ratio if hit else 1)
            if covered and left < owed - 1e-6:
                yield f"{name} keeps {left} of {owed} without {cut or dead}"
        for (name, _), mbps in load.items():
            if mbps > lightpaths[name].mode.mbps:
                yield f"{name} is overfull without {cut or dead}"
    users = Counter(name for each in connections.values() for name in each.lightpaths)
    for name in lightpaths:
        if not users[name] or (users[name] > 1 and network.grooming is Grooming.NONE):
            yield f"{name} carries {users[name]} connections"


def _directions(spec, leg, lightpaths):
    at = spec.source
    for name in leg.lightpaths:
        yield name, at
        at = lightpaths[name].far_end(at)
        if not spec.unidirectional:
            yield name, at
