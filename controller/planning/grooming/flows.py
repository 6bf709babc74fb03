"""How well do all demands fit into given capacities? A linear program, by column generation.

Each demand takes a blend of routings. A blend keeps the guarantee because each of its parts does.
Shared backups add up like dedicated ones, and each span gets back what sharing saved last time.
A span may be overloaded at a price, so there is always an answer, and it says what lacks where.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from controller.model.service import ConnectionSpec
from controller.model.units import SlotMask
from controller.planning.clock import Clock
from controller.planning.grooming.pricing import Pricer, Routing
from controller.planning.grooming.sharing import savings
from controller.planning.grooming.spans import Spans
from controller.planning.milp import solver

# Riding a lit span, as against overloading one: it only breaks ties, towards short chains.
RIDE = 0.01
# Overloading a span where nothing is lit.
_DARK = 2.0
# Sharing will save less on the new routings than it did on the old, which were chosen for it.
_TRUST = 0.6
_KEPT_PER_DEMAND = 4
_COLUMNS_PER_DEMAND = 8
# For many short solves from the last basis: primal or dual as suits, no scaling, Devex pricing.
_WARM = {
    "presolve": "off",
    "simplex_strategy": 0,
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}


class Tariff(NamedTuple):
    """A span's capacity: `free` Mb/s, and `more` at `price` each. Overload costs 1."""

    free: SlotMask = 0
    more: int = 0
    price: float = 0.0


class Fit(NamedTuple):
    """Bandwidths are in Mb/s, and the tables by span."""

    blend: list[tuple[Routing, float]]
    load: dict[int, float]
    overload: dict[int, float]
    # What one more Mb/s would take off the overload.
    worth: dict[int, float]
    # What the sharing of backups has taken off the load.
    saved: dict[int, float]


class Flows:
    def __init__(
        self,
        spans: Spans,
        specs: Sequence[ConnectionSpec],
        pricer: Pricer,
        first: Iterable[Routing],
        clock: Clock,
    ) -> None:
        """`first` must hold a routing for each demand that is to be carried."""
        self._spans, self._pricer, self.demands = spans, pricer, len(specs)
        self._specs, self._clock = specs, clock
        self._unit = sum(spec.mbps for spec in specs) / len(specs)
        self._span_of = np.array([arc.span for arc in spans.arcs])
        self._restart(list(first))

    def _restart(self, routings: list[Routing]) -> None:
        self._highs = solver()
        for option, value in _WARM.items():
            self._highs.setOptionValue(option, value)
        needed = np.zeros(self.demands)
        needed[[routing.demand for routing in routings]] = 1
        self._highs.addRows(self.demands, needed, needed, 0, [], [], [])
        self._rows: dict[int, int] = {}  # by span
        self._excess: dict[int, int] = {}  # the column of each span's overload; `more` is the next
        self._columns: list[Routing | None] = []
        self._known: set[Routing] = set()
        self._last_used: dict[Routing, int] = {}
        self._solves = 0
        self._tariffs: Mapping[int, Tariff] = {}
        self._add(routings)

    def _row(self, span: int) -> int:
        if span not in self._rows:
            row = self._rows[span] = self.demands + len(self._rows)
            self._highs.addRow(-np.inf, 0, 0, [], [])
            self._highs.addCol(_DARK, 0, np.inf, 1, [row], [-1.0])
            self._highs.addCol(0, 0, 0, 1, [row], [-1.0])
            self._excess[span] = len(self._columns)
            self._columns += None, None
        return self._rows[span]

    def _add(self, routings: Iterable[Routing]) -> int:
        arcs, added = self._spans.arcs, []
        costs: list[float] = []
        starts: list[int] = []
        rows: list[int] = []
        weights: list[float] = []
        for routing in routings:
            if routing in self._known:
                continue
            self._known.add(routing)
            column: dict[int, float] = {}
            for _, mbps, chain in routing.chains:
                for arc in chain:
                    row = self._row(arcs[arc].span)
                    column[row] = column.get(row, 0.0) + mbps / self._unit
            added.append(routing)
            costs.append(RIDE * sum(column.values()))
            starts.append(len(rows))
            rows += (routing.demand, *column)
            weights += (1.0, *column.values())
        if count := len(added):
            bounds = np.zeros(count), np.full(count, np.inf)
            self._highs.addCols(count, costs, *bounds, len(rows), starts, rows, weights)
            self._columns += added
        return count

    def fit(self, tariffs: Mapping[int, Tariff], rounds: int, last: Fit) -> Fit:
        """Solve, and price new routings over the lit spans up to `rounds` times.

        Raises `TimeoutError` if the clock runs out first.
        """
        self._forget()
        capacity = {span: free + more for span, (free, more, _) in tariffs.items()}
        tariffs = {
            span: tariff._replace(free=tariff.free + round(_TRUST * last.saved.get(span, 0)))
            for span, tariff in tariffs.items()
        }
        highs, before, self._tariffs = self._highs, self._tariffs, tariffs
        for span in sorted({span for span, _ in before.items() ^ tariffs.items()}):
            free, more, price = tariffs.get(span, Tariff())
            highs.changeRowBounds(self._row(span), -np.inf, free / self._unit)
            highs.changeColCost(self._excess[span], 1.0 if span in tariffs else _DARK)
            highs.changeColBounds(self._excess[span] + 1, 0, more / self._unit)
            highs.changeColCost(self._excess[span] + 1, price)
        self._add(routing for routing, _ in last.blend)
        lit = np.flatnonzero(np.isin(self._span_of, list(tariffs)))
        rows = [self._row(span) for span in self._span_of[lit].tolist()]
        while True:
            highs.setOptionValue("time_limit", highs.getRunTime() + self._clock.left)
            if highs.run() != highspy.HighsStatus.kOk:
                raise TimeoutError
            solution = self._highs.getSolution()
            duals = np.array(solution.row_dual)
            if not rounds:
                break
            rounds -= 1
            prices = (RIDE + np.maximum(0, -duals[rows])) / self._unit
            if not self._add(self._pricer.cheaper(lit, prices, duals[: self.demands] - 1e-4)):
                break
        return self._read(solution, capacity)

    def _read(self, solution: Any, capacity: Mapping[int, int]) -> Fit:
        values, activity, duals = solution.col_value, solution.row_value, solution.row_dual
        blend = [
            (x, value) for x, value in zip(self._columns, values, strict=True) if x and value > 1e-9
        ]
        self._solves += 1
        self._last_used.update((routing, self._solves) for routing, _ in blend)
        fit = Fit(blend, {}, {}, {}, savings(self._spans, self._specs, blend))
        for span, row in self._rows.items():
            column = self._excess[span]
            if (load := activity[row] + values[column] + values[column + 1]) > 1e-9:
                fit.load[span] = load = load * self._unit - fit.saved.get(span, 0)
                fit.worth[span] = -duals[row]
                if (excess := load - capacity.get(span, 0)) > 1e-7 * self._unit:
                    fit.overload[span] = excess
        return fit

    def _forget(self) -> None:
        """Start afresh with the routings used lately, once the program has grown slow."""
        if len(self._columns) > _COLUMNS_PER_DEMAND * self.demands + 100 and self._last_used:
            kept: list[list[Routing]] = [[] for _ in range(self.demands)]
            for routing in sorted(self._last_used, key=self._last_used.__getitem__, reverse=True):
                kept[routing.demand].append(routing)
            self._restart([routing for each in kept for routing in each[:_KEPT_PER_DEMAND]])
