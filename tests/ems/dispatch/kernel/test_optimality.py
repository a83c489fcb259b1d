"""A few of the benchmarks' cases, so that a change which loses the optimum fails at once."""

import numpy as np
import pytest
from pytest import approx

from benchmarks import valve_point
from benchmarks.global_search import OpenKernel
from benchmarks.optimality import scores
from benchmarks.random_plants import random_genset
from ems import Plant
from ems.dispatch.solution import Dispatch, Search
from tests.builders import state


def test_the_search_matches_differential_evolution():
    assert max(ours - evolved for ours, evolved, _ in map(scores, range(10))) <= 0.001


def test_the_three_unit_valve_point_case(reference_data):
    assert valve_point.dispatched(valve_point.read_units(reference_data), 850) == approx(8234.07, rel=5e-4)


@pytest.mark.parametrize("all_on", [True, False])
def test_twelve_valve_point_units_match_an_exact_programme(all_on):
    assert all(-1e-9 <= valve_point.excess(seed, all_on=all_on) <= 1e-3 for seed in (*range(10), 120, 358))


def test_twelve_unlike_gensets_take_few_commitments_and_searches():
    rng = np.random.default_rng(0)
    gensets = [random_genset(rng, 1000) | {"id": f"g{n}"} for n in range(12)]
    kernel = OpenKernel(Plant.model_validate({"format": 1, "gensets": gensets}))
    for aux_kw in (1500, 4000, 8000):
        kernel.solve(kernel.build(state(aux_kw)), Search(Dispatch.at_rest(12)))
        assert 0 < kernel.tally["commitments"] + kernel.tally["searches"] < 100
