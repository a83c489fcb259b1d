"""A search that runs out of time. HiGHS is made to, so that the machine's pace plays no part."""

import json
import math

import pytest

from ems.planning import highs
from ems.planning.plan import Plan
from interfaces.daemon.metrics import of_plan
from interfaces.reports.plan import warnings

CASE = """format: 1
plant: ferry
voyage: {distance_nm: 20, aux_load_kw: [150, 150], propulsion: {speed_kn: [12], power_kw: [900]}}
"""


@pytest.fixture
def planned(ems, tmp_path, monkeypatch):
    """`hurry(matrix, solve, start)` gives what HiGHS would have had when its time ran out."""
    minimise = highs.minimise

    def plan(hurry, distance_nm=20):
        def hurried(matrix, gap, _time_s, start):
            return hurry(matrix, lambda given: minimise(given, gap, math.inf, None), start)

        monkeypatch.setattr(highs, "minimise", hurried)
        (tmp_path / "case.yaml").write_text(CASE)
        status, out, _ = ems("plan", tmp_path / "case.yaml", "--distance-nm", distance_nm, "--json")
        assert status == 0
        return Plan.model_validate(json.loads(out))

    return plan


def is_proven_in_metrics(plan):
    return {one.name: one.samples[0].value for one in of_plan(plan)}["ems_plan_shortfall_proven"]


def test_a_port_within_reach_is_not_called_out_of_reach(planned):
    calls = []

    def only_the_first_aim(matrix, solve, start):
        calls.append(matrix)
        if len(calls) == 1:
            return None
        if start is None:  # the least of everything: the ship drifts
            start = solve(matrix._replace(cost=1e6 * matrix.cost + (matrix.high < math.inf))).values
        return highs.Answer(start, -math.inf, proven=False)

    plan = planned(only_the_first_aim)
    assert (plan.shortfall_nm > 10, plan.shortfall_proven, plan.gap) == (True, False, None)
    assert warnings(plan)[0].startswith("No way to the port was found in time")
    assert not is_proven_in_metrics(plan)


def test_a_port_that_the_bound_puts_out_of_reach_is_said_to_be(planned):
    def unproven(matrix, solve, _start):
        answer = solve(matrix)
        return answer and answer._replace(proven=False)

    plan = planned(unproven, distance_nm=30)
    assert (plan.unmet, plan.shortfall_proven) == (["time_limit"], True)
    assert warnings(plan)[0] == "The port is out of reach: the ship gets 24.0 nm by the deadline."
    assert is_proven_in_metrics(plan)


@pytest.mark.parametrize("bound", [-math.inf, math.inf, math.nan])
def test_without_a_finite_bound_there_is_no_gap(planned, bound):
    plan = planned(lambda matrix, solve, _start: solve(matrix)._replace(bound=bound, proven=False))
    assert (plan.gap, plan.unmet, plan.shortfall_nm) == (None, ["time_limit"], 0)
