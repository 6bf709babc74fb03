"""Simulated annealing over the lightpaths, with all traffic routed afresh after each step.

A move shrinks or grows a span at random, and then mends what that did: it grows where the linear
program misses capacity most, or shrinks where it leaves most idle. Overload is allowed at a price,
which rises while the design does not fit and falls while it does.
"""

import math
import random
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from controller.model.ledger import Mark
from controller.planning.clock import Clock
from controller.planning.grooming.flows import Fit, Flows, Tariff
from controller.planning.grooming.moves import Move, growths, shrinkings
from controller.planning.grooming.pricing import Routing
from controller.planning.grooming.sketch import loads
from controller.planning.grooming.spans import Level, Lit, Spans

Sketcher = Callable[[Clock], Iterable[list[Routing]]]

# One cooling takes so many moves for each lit span, and so many coolings may pass without a
# gain: no more than there are demands.
_MOVES_PER_SPAN = 10
_PATIENCE = 30
# Temperatures, as parts of the price of an average lightpath.
_HOT, _COLD = 0.08, 0.02
# The price of overload at first and at least, in prices of capacity, and its step after a move.
_PENALTY, _LEAST_PENALTY, _PENALTY_STEP = 4.0, 2.0, 1.03
# Of designs that cost the same, the one with shorter chains has more room for the next saving.
_CARRYING = 0.05
_SHRINK_FIRST = 0.6
_STEPS = (2, 2, 4)
# How much chance may reorder the ranks, in the first step of a move and in the later ones.
_FIRST_BLUR, _BLUR = 1.0, 0.4
# A sketch is lit short of its loads. Then, in each round, the most overloaded spans grow.
_SKETCH_SHARE, _REPAIRS, _REPAIR_SHARE = 0.7, 15, 0.3


class Design(NamedTuple):
    cost: float
    price: float  # the cost, and a little for spectrum
    overload: float
    own: dict[int, Lit]
    fit: Fit
    mark: Mark


class Annealing:
    def __init__(self, spans: Spans, flows: Flows, clock: Clock, seed: int) -> None:
        self._spans, self._flows, self._clock = spans, flows, clock
        self._rng = random.Random(seed)
        offers = [each for span in spans.own or [0] for each in spans.offers(span).items()]
        # What one Mb/s of capacity costs.
        self._rate = sum(price for _, price in offers) / sum(m.mbps for m, _ in offers) or 1e-9
        self._penalty = _PENALTY * self._rate

    def designs(self, sketch: Sketcher) -> Iterator[Design]:
        """Designs into which all traffic fits, each cheaper than the one before.

        Each cooling starts from the best of some fresh sketches, and the first from what is lit
        if that is better.
        """
        start: Design | None = self._settle(self._look(Fit([], {}, {}, {}, {}), rounds=10))
        best, stale = math.inf, 0
        while stale < min(_PATIENCE, self._flows.demands) and not self._clock.expired:
            stale += 1
            self._penalty = _PENALTY * self._rate
            for routings in sketch(self._clock.part(0.25)):
                design = self._settle(self._adopt(routings))
                self._return_to(start := min(design, start or design, key=self._energy))
            for design in self._cool(start) if start else ():
                if not design.overload and design.cost < best - 1e-9:
                    best, stale = design.cost, 0
                    yield design
            start = None

    def _cool(self, current: Design) -> Iterator[Design]:
        clock = self._clock.part(1)
        seconds, moves = clock.left, _MOVES_PER_SPAN * max(1, len(current.own))
        scale = current.price / max(1, sum(len(lit.lightpaths) for lit in current.own.values()))
        yield current
        for move in range(moves):
            if clock.expired:
                break
            done = max(move / moves, clock.elapsed / seconds)
            temperature = scale * _HOT * (_COLD / _HOT) ** done
            limit = self._energy(current) - temperature * math.log(1 - self._rng.random())
            tried = list(self._move(current))
            yield from tried
            if tried and tried[-1].overload:  # the walk may never come to one that fits
                yield self._completed(tried[-1])
            if tried and self._energy(found := min(tried, key=self._energy)) <= limit:
                current = found
            self._return_to(current)
            self._penalty *= _PENALTY_STEP if current.overload else 1 / _PENALTY_STEP
            self._penalty = max(self._penalty, _LEAST_PENALTY * self._rate)

    def _move(self, start: Design) -> Iterator[Design]:
        """The designs on the way of one move."""
        spans, rng, design, touched = self._spans, self._rng, start, set[int]()
        shrink = rng.random() < _SHRINK_FIRST
        for step in range(rng.choice(_STEPS)):
            blur = _BLUR if step else _FIRST_BLUR
            moves = self._shrinkings(design.fit) if shrink else growths(spans, design.fit, rng)
            for _, span, level in sorted(moves, key=lambda x: x.rank * rng.random() ** blur):
                if span not in touched and spans.relight(span, level):
                    touched.add(span)
                    break
            else:
                return
            yield (design := self._look(design.fit, grown=() if shrink else [span]))
            if self._clock.expired or self._gains(design, start):
                return
            shrink = design.price > start.price - 1e-9 or not design.overload

    def _shrinkings(self, fit: Fit) -> Iterator[Move]:
        floor = 0.1 / self._rate  # or chance could not reorder those that push nothing out
        for span in self._spans.own:
            for move in shrinkings(self._spans, fit, span):
                yield move._replace(rank=move.rank + floor)

    def _look(self, before: Fit, rounds: int = 1, grown: Collection[int] = ()) -> Design:
        """Route all traffic so as to empty the least used lightpaths, and darken what is idle."""
        spans = self._spans
        tariffs = {span: Tariff(mbps) for span, mbps in spans.spare.items()}
        for span, (level, _) in spans.own.items():
            spare = spans.spare[span]
            easiest = min(shrinkings(spans, before, span), key=lambda x: x.rank, default=None)
            tariffs[span] = Tariff(spare + level.mbps)
            if easiest and before.load and span not in grown:
                # Slope scaling again: the less a lightpath carries, the dearer it is to ride.
                price = round(min(0.9, 1 / max(easiest.rank, 1e-9) / self._penalty), 2)
                kept = easiest.level.mbps
                tariffs[span] = Tariff(spare + kept, level.mbps - kept, price)
        fit = self._flows.fit(tariffs, rounds, before)
        for span, (level, _) in spans.own.items():
            enough = spans.level(span, self._lacking(span, fit.load.get(span, 0)))
            if enough.price < level.price - 1e-9:
                spans.relight(span, enough)
        return self._design(fit)

    def _completed(self, design: Design) -> Design:
        """The same routings, with the overloaded spans grown to hold them where that can be."""
        fit = design.fit
        left = {span: x for span, x in fit.overload.items() if not self._hold(span, fit.load[span])}
        return self._design(fit._replace(overload=left))

    def _design(self, fit: Fit) -> Design:
        spans, ledger = self._spans, self._spans.ledger
        price = sum(level.price for level, _ in spans.own.values())
        price += ledger.equipment.sites * ledger.network.site_cost
        return Design(ledger.cost, price, sum(fit.overload.values()), spans.own, fit, ledger.mark())

    def _adopt(self, sketch: list[Routing]) -> Design:
        spans, load = self._spans, loads(self._spans, sketch)
        for span in spans.own:
            spans.relight(span, Level())
        for span, mbps in load.most_common():
            self._hold(span, mbps * _SKETCH_SHARE)
        return self._look(
            Fit([(routing, 1) for routing in sketch], dict(load), {}, {}, {}), rounds=4
        )

    def _settle(self, design: Design) -> Design:
        """Grow the overloaded spans until all fits, and then look again while that saves."""
        for _ in range(_REPAIRS):
            load, overload = design.fit.load, design.fit.overload
            worst = sorted(overload, key=overload.__getitem__, reverse=True)
            worst = [] if self._clock.expired else worst[: 1 + int(len(worst) * _REPAIR_SHARE)]
            if not (grown := [span for span in worst if self._hold(span, load[span])]):
                break
            design = self._look(design.fit, grown=grown)
        while not self._clock.expired and self._gains(after := self._look(design.fit), design):
            design = after
        self._return_to(design)
        return self._completed(design) if design.fit.saved else design

    def _hold(self, span: int, load: float) -> bool:
        """Light the cheapest level that holds a load and has room in the spectrum."""
        spans, mbps = self._spans, self._lacking(span, load)
        others = [level for level in spans.steps(span, mbps - 1) if level.mbps >= mbps]
        levels = [spans.level(span, mbps), *sorted(others, key=lambda level: level.price)]
        return any(spans.relight(span, level) for level in levels)

    def _lacking(self, span: int, load: float) -> int:
        return max(0, math.ceil(load - 1e-3) - self._spans.spare[span])

    def _energy(self, design: Design) -> float:
        carrying = _CARRYING * self._rate * sum(design.fit.load.values())
        return design.price + self._penalty * design.overload + carrying

    def _gains(self, design: Design, before: Design) -> bool:
        return self._energy(design) < self._energy(before) - 1e-3 * before.price - 1e-9

    def _return_to(self, design: Design) -> None:
        self._spans.ledger.rollback(design.mark)
        self._spans.own = design.own
