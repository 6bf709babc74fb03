"""Regenerator sites with free routing: Xie (2014), chapters 4 and 7.

All are three steps: pick line rates, route the channels one by one, and close needless sites.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from controller.model.service import WORKING
from controller.model.topology import Route
from controller.model.units import ceil_div
from controller.planning.blueprint import Blueprint
from controller.planning.job import Job, Plan
from controller.planning.milp import Solution
from controller.planning.packing import assign_spectrum
from controller.planning.papers.common import verdict
from controller.planning.sites import model
from controller.planning.sites.choices import NO_CHOICE, Choice, Request, Siting, Strand, Trunk
from controller.planning.sites.selection import Selection
from controller.routing.path_cache import PathCache
from controller.routing.paths import Weights

RATES_AS_CHOSEN = "with the line rates as first chosen"


def requests(
    siting: Siting, weights: Weights | None = None, fixed: bool = False
) -> Iterator[Request]:
    """A request for each demand. With `fixed`, it keeps to its shortest route by `weights`."""
    path_cache = PathCache(siting.topology, weights)
    for name in siting.job.demands:
        if siting.job.clock.expired:
            return
        request = siting.request(name)
        if fixed and request.ways and not request.ways[0][0].route:
            avoid = request.avoid | siting.too_long(name)
            request = on_routes(
                request, path_cache.routes(request.source, request.target, 1, avoid)
            )
        yield request._replace(ways=request.ways[:1])


def on_routes(request: Request, routes: Sequence[Route]) -> Request:
    strand = request.ways[0][0]
    return request._replace(ways=tuple((strand._replace(route=route),) for route in routes))


def by_rate(siting: Siting, whole: Iterator[Request]) -> list[Request]:
    """Line rate selection (7.4.1): the cheapest mix, as a request for each of its modes."""
    parts = []
    for request in whole:
        choice = siting.choose(request, siting.candidates)
        left = siting.job.demands[request.name].mbps
        for strand, mode, channels, _ in choice.trunks:
            share = Strand(WORKING, min(left, channels * mode.mbps), strand.route)
            parts.append(request._replace(modes=(mode,), ways=((share,),)))
            left -= share.mbps
        if not choice.trunks:
            parts.append(request._replace(ways=()))
    return parts


def counting_sites(job: Job, parts: Sequence[Request]) -> tuple[Siting, list[Request]]:
    """The same requests where a site costs 1 and nothing else costs anything."""
    modes = {m.id: replace(m, transponder_cost=0, regenerator_cost=0) for m in job.network.modes}
    network = replace(job.network, modes=tuple(modes.values()), site_cost=1, cost_per_km_ghz=0)
    parts = [part._replace(modes=tuple(modes[m.id] for m in part.modes)) for part in parts]
    return Siting(job.on(network)), parts


def finish(job: Job, selection: Selection) -> Plan:
    """Light a selection, at the job's own prices."""
    blueprint = selection.siting.blueprint(selection.chosen)
    plan = Blueprint.of(job, assign_spectrum(blueprint)).build()
    plan.unserved |= blueprint.refusals
    return plan


def channels(part: Request) -> int:
    return ceil_div(part.ways[0][0].mbps, part.modes[0].mbps) if part.ways else 0


def _fewest_stops(siting: Siting, part: Request) -> tuple[int, int]:
    """The fewest regenerators that a request needs, and in how many ways it can place them."""
    graph, ways = siting.graph(part.modes[0], part.avoid), Counter({part.source: 1})
    seen, stops = {part.source}, -1
    while ways and part.target not in ways:
        further = Counter[str]()
        for node, count in ways.items():
            if node == part.source or node in siting.candidates:
                further.update({end: count for end in graph.near(node) if end not in seen})
        seen.update(further)
        ways, stops = further, stops + 1
    return stops, ways[part.target]


def _price(siting: Siting, part: Request) -> float:
    each = channels(part) * part.modes[0].regenerator_cost + siting.job.network.site_cost
    return each * _fewest_stops(siting, part)[0]


# The orderings of 4.3.3 and 4.4.3, as sort keys.
ORDERINGS: dict[str, Callable[[Siting, Request], float]] = {
    "lff": lambda siting, part: _fewest_stops(siting, part)[1],
    "mrf": lambda siting, part: -_fewest_stops(siting, part)[0],
    "frf": lambda siting, part: _fewest_stops(siting, part)[0],
    "hcf": lambda siting, part: -_price(siting, part),
    "lcf": _price,
    "hlrf": lambda siting, part: -part.modes[0].mbps,
    "llrf": lambda siting, part: part.modes[0].mbps,
}


def route_in_turn(siting: Siting, parts: Sequence[Request]) -> Selection:
    """MARS (algorithm 4): each request opens as little as it can. Then the post-processing."""
    sites, chosen = dict.fromkeys(sorted(siting.paid)), []
    for part in parts:
        if siting.job.clock.expired:
            break
        chosen.append((part, choice := _cheapest_now(siting, part, sites)))
        sites.update(dict.fromkeys(sorted(choice.sites)))
    selection = Selection(siting, chosen)
    selection.prune(sites, siting.job.clock.part(0.8))
    return selection


def _cheapest_now(siting: Siting, part: Request, sites: dict[str, None]) -> Choice:
    if not part.ways:
        return NO_CHOICE
    (strand,), mode, count = part.ways[0], part.modes[0], channels(part)

    def toll(node: str) -> float:
        if node not in siting.candidates:
            return math.inf
        return count * mode.regenerator_cost + (
            0 if node in sites else siting.job.network.site_cost
        )

    stops = siting.graph(mode, siting.off(part, strand)).cheapest(part.source, part.target, toll)
    return Choice(
        count * siting.price(part, strand, mode, stops), (Trunk(strand, mode, count, stops),)
    )


def mars(job: Job, orderings: Sequence[str], count_sites: bool) -> Plan:
    siting = Siting(job)
    parts = by_rate(siting, requests(siting))
    keys = [ORDERINGS[name] for name in orderings]
    if count_sites:
        siting, parts = counting_sites(job, parts)
    parts.sort(key=lambda part: [key(siting, part) for key in keys])
    return finish(job, route_in_turn(siting, parts))


def shortest_paths(job: Job) -> Plan:
    """The baseline (4.4.4): shortest routes, regenerated as late as possible."""
    siting = Siting(job)
    parts = by_rate(siting, requests(siting, fixed=True))
    return finish(job, Selection.at(siting, parts, siting.candidates))


def flexgrid_min_cost(job: Job) -> Plan:
    """FG-MC (algorithm 9)."""
    siting = Siting(job)
    parts = by_rate(siting, requests(siting))
    parts.sort(key=lambda part: (-part.modes[0].mbps, -channels(part)))
    return finish(job, route_in_turn(siting, parts))


def flexgrid_shortest_paths(job: Job) -> Plan:
    """FG-SP: the rates and the post-processing of FG-MC, on shortest routes."""
    siting = Siting(job)
    parts = by_rate(siting, requests(siting, fixed=True))
    selection = Selection.at(siting, parts, siting.candidates)
    selection.prune(sorted(selection.sites), job.clock.part(0.8))
    return finish(job, selection)


def exact(job: Job, siting: Siting, parts: Sequence[Request]) -> Plan:
    """The site model on `siting`, which may count sites where the job counts cost."""
    everything = Selection.at(siting, parts, siting.candidates)
    start = Selection(siting, [each for each in everything.chosen if each[1].trunks])
    start.prune(start.least_used_first(), job.clock.part(0.2))
    selection, bound = model.solve(start, job.clock.part(0.85))
    hopeless = [each for each in everything.chosen if not each[1].trunks]
    plan = finish(job, Selection(siting, selection.chosen + hopeless))
    if siting.job.network != job.network:
        plan.notes.append(verdict("new sites", Solution((), selection.cost, bound)))
        return plan
    if not math.isfinite(bound):
        plan.notes.append(verdict("the plan is a heuristic's", Solution(bound=bound)))
    proven = selection.bound(bound)
    if any(len(part.modes) < len(siting.request(part.name).modes) for part in parts):
        proven = proven._replace(scope=RATES_AS_CHOSEN)
    return plan.bounded(proven)


def fewest_sites(job: Job) -> Plan:
    """The ILP of 4.3.2."""
    siting = Siting(job)
    return exact(job, *counting_sites(job, by_rate(siting, requests(siting))))


def least_cost(job: Job) -> Plan:
    """The ILP of 4.4.2."""
    siting = Siting(job)
    return exact(job, siting, by_rate(siting, requests(siting)))


def flexgrid_exact(job: Job) -> Plan:
    """The ILP of 7.3, which chooses the line rates too."""
    siting = Siting(job)
    return exact(job, siting, list(requests(siting)))
