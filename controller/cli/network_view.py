"""A network's weak points and implausible values, as `network check` prints them."""

import json
from collections.abc import Iterator
from itertools import islice
from math import comb

from controller.model.topology import Topology
from controller.model.wording import abridged
from controller.routing.survey import MAX_SEARCHED_PAIRS, Survey, estimated_links

MAX_LISTED_PAIRS = 100_000
# Of each list, in the text.
_MOST_SHOWN = 40


def as_json(topology: Topology, found: Survey, suspects: list[str]) -> str:
    return json.dumps(
        {
            "nodes": len(topology.nodes),
            "links": len(topology.links),
            "km": round(sum(link.km for link in topology.links.values()), 3),
            "beyond_reach": found.beyond_reach,
            "estimated_links": estimated_links(topology),
            "islands": found.islands,
            "bridges": found.bridges,
            "splitting_srlgs": found.splitting_srlgs,
            "cut_nodes": found.cut_nodes,
            "unprotectable_count": found.unprotectable_count,
            "unprotectable_pairs": list(islice(found.unprotectable(), MAX_LISTED_PAIRS)),
            "srlg_traps_searched": found.trapped is not None,
            "implausible": suspects,
        }
    )


def as_text(topology: Topology, found: Survey, suspects: list[str]) -> str:
    return "\n".join(
        [*_structure(topology, found), *_unprotectable(topology, found), *_implausible(suspects)]
    )


def _structure(topology: Topology, found: Survey) -> Iterator[str]:
    links = topology.links
    km = sum(link.km for link in links.values())
    name = topology.network.name or "network"
    yield f"{name}: {len(topology.nodes)} nodes, {len(links)} links, {km:,.1f} km"
    too_long = [f"{link} ({links[link].km:g} km)" for link in found.beyond_reach]
    yield _listed("Links beyond every mode's reach", too_long)
    if estimated := estimated_links(topology):
        yield _listed("Links whose signal quality is an estimate", estimated)
    if cut_off := [node for island in found.islands[1:] for node in island]:
        yield _listed("Nodes that the rest cannot reach", cut_off)
    yield _listed("Bridges", found.bridges)
    if topology.srlg_risk:
        yield _listed("Shared-risk groups that split the network", found.splitting_srlgs)
    yield _listed("Nodes that split the network", found.cut_nodes)


def _unprotectable(topology: Topology, found: Survey) -> Iterator[str]:
    pairs = comb(len(topology.nodes), 2)
    yield f"Pairs that cannot be protected: {found.unprotectable_count:,} of {pairs:,}"
    outlying = found.zones[1:]
    for zone in outlying[:_MOST_SHOWN]:
        yield f"  between {abridged(zone)} and any other node"
    if len(outlying) > _MOST_SHOWN:
        yield f"  and for {len(outlying) - _MOST_SHOWN} more sets of nodes; see --json"
    if found.trapped:
        trapped = abridged([f"{a} and {b}" for a, b in found.trapped])
        yield f"  no two routes without a common shared-risk group were found for {trapped}"
    if found.trapped is None:
        yield f"  shared-risk traps are not searched for beyond {MAX_SEARCHED_PAIRS:,} pairs"


def _implausible(suspects: list[str]) -> Iterator[str]:
    yield f"Implausible values: {len(suspects) or 'none'}"
    yield from (f"  Warning: {suspect}" for suspect in suspects[:_MOST_SHOWN])
    if len(suspects) > _MOST_SHOWN:
        yield f"  and {len(suspects) - _MOST_SHOWN} more; see --json"


def _listed(title: str, names: list[str]) -> str:
    return f"{title} ({len(names)}): {abridged(names, _MOST_SHOWN)}" if names else f"{title}: none"
