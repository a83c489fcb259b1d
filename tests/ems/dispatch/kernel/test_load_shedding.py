"""What is served, at the edges where rounding and local control could upset it."""

import math

import numpy as np
from pytest import approx

from ems import Snapshot
from ems.dispatch.builder import ProblemBuilder
from ems.dispatch.kernel import Kernel
from ems.dispatch.solution import Dispatch, FlatOut, Search
from ems.plant.network import LOADS, STEERAGE
from tests.builders import genset, plant

MOTOR = {"id": "m", "shaft": "s", "rated_kw": 1000, "motoring_loss": [0.01]}
SHIP = plant(genset(), shafts=[{"id": "s"}], machines=[MOTOR])
FROM_REST = Search(Dispatch.at_rest(2))
GENERATING_LOCALLY = {"remote": False, "power_kw": -200}
"""With no engine to drive it, so its shaft can give the propeller less than nothing."""


def solve(kernel, method, aux_kw, shaft_kw, **machines):
    pcs = {"shafts": {"s": {"power_kw": shaft_kw, "speed_rpm": 100}}, "machines": machines}
    snapshot = Snapshot.model_validate({"pms": {"aux_load_kw": aux_kw}, "pcs": pcs})
    return kernel.solve(ProblemBuilder(kernel.model).build(snapshot, snapshot.readings(SHIP)), method)


def test_a_shaft_that_is_overdrawn_sheds_no_load():
    service = solve(Kernel(SHIP), FROM_REST, 1100, 0, m=GENERATING_LOCALLY).service
    assert not any(service.shed_kw)


def test_a_shortage_beside_an_overdrawn_shaft_still_gets_a_dispatch():
    solution = solve(Kernel(SHIP), FROM_REST, 1500, 0, m=GENERATING_LOCALLY)
    assert math.isfinite(solution.value)
    assert solution.dispatch.kw[SHIP.index["g"]] == approx(1000)
    assert solution.service.shed_kw == approx([0, 0, 0, 300])


def test_a_shaft_that_is_wholly_shed_costs_the_bus_nothing():
    kernel = Kernel(SHIP)
    through_steerage = SHIP.load_weights.shedding_order().index(STEERAGE) + 1
    for aux_kw, shaft_kw in np.random.default_rng(0).uniform(100, 900, (100, 2)):
        spare_kw = solve(kernel, FlatOut(), aux_kw, shaft_kw).service.spare_kw
        assert (spare_kw[through_steerage], spare_kw[LOADS]) == approx((1000 - aux_kw / 2, 1000))
