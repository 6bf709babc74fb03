"""Changes to one span that look promising, given how the traffic fits. A lower rank is better."""

import heapq
import random
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from controller.planning.grooming.flows import RIDE, Fit
from controller.planning.grooming.spans import Level, Spans

_MOST_GROWTHS = 100
# Relief beyond the overload counts this much: it may let another span shrink.
_SURPLUS = 0.2


class Move(NamedTuple):
    rank: float
    span: int
    level: Level


def shrinkings(spans: Spans, fit: Fit, span: int) -> Iterator[Move]:
    """Cheaper levels, by the Mb/s that they push out for each unit saved."""
    own, load = spans.lit(span), fit.load.get(span, 0) - spans.spare[span]
    for level in spans.steps(span, own.mbps):
        if (saving := own.price - level.price) > 1e-9 and level.mbps < own.mbps:
            yield Move(max(0.0, load - level.mbps) / saving, span, level)


def growths(spans: Spans, fit: Fit, rng: random.Random) -> Iterator[Move]:
    """Larger levels, by what they cost for each Mb/s that they relieve."""
    overload, (traffic, relief) = sum(fit.overload.values()), _bypasses(spans, fit)
    for span in heapq.nlargest(_MOST_GROWTHS, relief, key=lambda x: relief[x] * rng.random()):
        own = spans.lit(span)
        for level in spans.steps(span, own.mbps):
            if level.mbps > own.mbps:
                gain = min(1, (level.mbps - own.mbps) / traffic[span]) * relief[span]
                if overload:
                    gain = min(gain, overload + _SURPLUS * gain)
                yield Move(max(1e-9, level.price - own.price) / gain, span, level)


def _bypasses(spans: Spans, fit: Fit) -> tuple[dict[int, float], dict[int, float]]:
    """By span: the traffic that could take it instead of part of a chain, and the gain."""
    arcs, fibre_risks = spans.arcs, spans.ledger.topology.fibre_risks
    traffic, relief = defaultdict[int, float](float), defaultdict[int, float](float)
    for routing, share in fit.blend:
        risks = [spans.risks(chain.arcs) & fibre_risks for chain in routing.chains]
        everything = spans.risks(a for chain in routing.chains for a in chain.arcs) & fibre_risks
        for own, (_, mbps, chain) in zip(risks, routing.chains, strict=True):
            others = everything & ~own
            for first, arc in enumerate(chain):
                start, worth = arcs[arc].route.nodes[0], -RIDE
                for last in chain[first:]:
                    worth += RIDE + fit.worth.get(arcs[last].span, 0.0)
                    for bypass in spans.between.get((start, arcs[last].route.nodes[-1]), ()):
                        span, route = arcs[bypass]
                        if worth > 1e-9 and not route.risks & others:
                            traffic[span] += mbps * share
                            relief[span] += mbps * share * worth
    return traffic, relief
