"""First designs by slope scaling (Kim and Pardalos 1999).

Each span is priced by the Mb/s, plus a fixed charge spread over its present load, and demands take
their cheapest routings again. Full spans grow cheap and draw more, and thin ones empty. The larger
the fixed charge, the fewer and fatter the spans that remain.
"""

import random
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from controller.model.service import ConnectionSpec
from controller.planning.clock import Clock
from controller.planning.grooming.pricing import Pricer, Routing
from controller.planning.grooming.spans import Spans

_PASSES = 15
# Only some demands move in each pass, or all would chase one another.
_MOVING = 0.4
# Fixed charges, as the cost of so many average demands.
_CHARGES = (0.5, 1, 2, 4, 8, 16)
# Makes short routes win, as they take less spectrum and meet fewer failures.
_PER_LINK = 0.03


def loads(spans: Spans, routings: Iterable[Routing]) -> Counter[int]:
    load = Counter[int]()
    for routing in routings:
        for _, mbps, chain in routing.chains:
            for arc in chain:
                load[spans.arcs[arc].span] += mbps
    return load


def sketches(
    spans: Spans, pricer: Pricer, specs: Sequence[ConnectionSpec], rng: random.Random, clock: Clock
) -> Iterator[list[Routing]]:
    """Ever sparser designs, each as a routing for every demand that has one."""
    arcs = np.arange(len(spans.arcs))
    typical = sum(spec.mbps for spec in specs) / len(specs)
    bargain = np.array(
        [min((p / m.mbps for m, p in spans.offers(s).items()), default=0.0) for s, _ in spans.arcs]
    )
    bargain += (bargain.max() or 1.0) * 1e-3
    bargain *= [1 + _PER_LINK * len(route.links) for _, route in spans.arcs]
    chosen: dict[int, Routing] = {}
    for charge in _CHARGES:
        for _ in range(_PASSES):
            load = loads(spans, chosen.values()) + spans.spare
            spread = np.array([load[span] for span, _ in spans.arcs]) + typical / 5
            prices = bargain * (1 + charge * typical / spread)
            moving = [d not in chosen or rng.random() < _MOVING for d in range(len(specs))]
            found = pricer.cheaper(arcs, prices, np.where(moving, np.inf, 0))
            chosen.update((routing.demand, routing) for routing in found)
            if clock.expired:
                break
        yield list(chosen.values())
        if clock.expired:
            break
