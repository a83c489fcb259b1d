"""`Kernel.solve`: a problem and a method in, a solution out."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from benchmarks.random_plants import random_plant, random_snapshot
from ems import Solver
from ems.dispatch.builder import ProblemBuilder
from ems.dispatch.kernel import Kernel
from ems.dispatch.scoring import score
from ems.dispatch.solution import AsGiven, Baseline, Dispatch, FlatOut, Search
from tests.builders import frigate_state, genset, plant, state

seeds = st.integers(0, 10**6)


def posed(kernel, snapshot):
    return ProblemBuilder(kernel.model).build(snapshot, snapshot.readings(kernel.plant))


def from_rest(kernel):
    return Search(Dispatch.at_rest(len(kernel.plant.units)))


@settings(max_examples=150)
@given(seeds)
def test_the_answer_is_never_worse_than_a_baseline_that_is_allowed(seed):
    rng = np.random.default_rng(seed)
    ship = random_plant(rng)
    snapshot = random_snapshot(rng, ship)
    kernel = Kernel(ship)
    problem = posed(kernel, snapshot)
    baseline = kernel.solve(problem, Baseline())
    baseline_score = score(baseline.objectives, problem.goals.weights, baseline.baseline, kernel.typical)
    setpoints = Solver(ship).solve(snapshot)
    assert baseline.broken or (not setpoints.unmet and setpoints.score <= baseline_score + 1e-6)


@settings(max_examples=100)
@given(seeds)
def test_an_answer_that_is_given_back_comes_to_the_same(seed):
    rng = np.random.default_rng(seed)
    kernel = Kernel(random_plant(rng))
    problem = posed(kernel, random_snapshot(rng, kernel.plant))
    found = kernel.solve(problem, from_rest(kernel))
    assert kernel.solve(problem, AsGiven(found.dispatch)) == found


@settings(max_examples=30)
@given(seeds)
def test_a_solution_does_not_depend_on_the_methods_used_before(seed):
    rng = np.random.default_rng(seed)
    ship = random_plant(rng)
    used = Kernel(ship)
    for method in (from_rest(used), FlatOut(), Baseline(), from_rest(used)):
        problem = posed(used, random_snapshot(rng, ship, awkward=True))
        assert used.solve(problem, method) == Kernel(ship).solve(problem, method)


def test_a_spent_budget_still_gives_a_feasible_answer(frigate):
    values = []
    for budget in (0, 20_000):
        kernel = Kernel(frigate, budget)
        values.append(kernel.solve(posed(kernel, frigate_state("balanced")), from_rest(kernel)).value)
    assert values[1] < values[0] <= 1 + 1e-9


def test_the_baseline_is_the_fewest_and_then_the_smallest_sets_sharing_equally():
    kernel = Kernel(plant(genset("big", rated_kw=3000, count=2), genset("small", count=2)))
    for aux_kw, expected in ((800, [0, 0, 800, 0]), (1500, [1500, 0, 0, 0]), (3600, [2700, 0, 900, 0])):
        baseline = kernel.solve(posed(kernel, state(aux_kw)), Baseline())
        assert sorted(baseline.dispatch.kw) == approx(sorted(expected))
