"""The layer over HiGHS."""

import math
import random
import threading

from controller.planning.clock import Clock
from controller.planning.milp import Model, total


def test_repeated_terms_add_up_and_relaxing_gives_duals():
    model = Model()
    x = model.variable(cost=3)
    row = model.row([(x, 1), (x, 1)], lower=3)
    assert model.solve().objective == 6
    relaxed = model.solve(relaxed=True)
    assert (relaxed.objective, relaxed.duals[row]) == (4.5, 1.5)


def test_a_model_without_a_solution_says_so():
    model = Model()
    model.row({model.binary(): 1}, lower=2)
    solution = model.solve()
    assert solution.infeasible and not solution.found and solution.gap == math.inf


def large_cover(choices):
    rng, model = random.Random(1), Model()
    picks = [model.binary(1) for _ in range(choices)]
    for _ in range(3000):
        model.row(total(rng.sample(picks, 8)), lower=1)
    return model, picks


def test_a_large_model_is_solved_in_another_process():
    model, _ = large_cover(8)
    solution = model.solve(120)
    assert (solution.objective, solution.optimal) == (1, True)


def test_a_stopped_clock_ends_a_hard_model_with_what_it_had():
    (model, picks), clock = large_cover(400), Clock(3600)
    timer = threading.Timer(3, clock.stop)
    timer.start()
    solution = model.solve(clock, start=dict.fromkeys(picks, 1))
    timer.join()
    assert not solution.optimal
    assert not solution.found or sum(map(solution.count, picks)) == round(solution.objective)
