"""Least run and rest times that are still to serve when a plan begins."""

import pytest

from tests.builders import genset, plant
from tests.ems.planning.test_planner import PROPELLER, plan

HOUR_S = 3600


def running(made):
    return [period.running for period in made.periods]


@pytest.mark.parametrize(("run_h", "periods"), [(0, 3), (1, 2), (1.5, 2), (2.95, 0), (9, 0)])
def test_a_set_serves_out_its_least_run(run_h, periods):
    ship = plant(genset("base", must_run=True), genset("peak", min_run_s=3 * HOUR_S))
    made = plan(ship, [500] * 4, case={"running": ["base", "peak"], "dwell_s": {"peak": run_h * HOUR_S}})
    assert running(made) == [["base", "peak"]] * periods + [["base"]] * (4 - periods)
    assert made.unmet == []


def test_of_like_sets_the_one_that_has_served_its_run_stops():
    ship = plant(genset(count=2, min_run_s=2 * HOUR_S))
    made = plan(ship, [700] * 2, case={"running": ["g1", "g2"], "dwell_s": {"g1": 0}})
    assert running(made) == [["g1"], ["g1"]]


def test_of_like_sets_the_one_that_has_rested_starts():
    ship = plant(genset(count=2, min_off_s=2 * HOUR_S))
    made = plan(ship, [700, 700, 1500], case={"dwell_s": {"g1": 0}})
    assert (running(made), made.unmet) == ([["g2"], ["g2"], ["g1", "g2"]], [])


def test_a_dearer_set_runs_while_the_better_one_rests():
    thirsty = genset("old", sfc={"load": [1], "g_per_kwh": [260]})
    ship = plant(genset("new", min_off_s=2 * HOUR_S), thirsty)
    made = plan(ship, [700] * 3, case={"dwell_s": {"new": HOUR_S}})
    assert running(made) == [["old"], ["new"], ["new"]]


def test_a_rest_is_cut_short_rather_than_shed_load_and_the_plan_says_so():
    made = plan(plant(genset(min_off_s=2 * HOUR_S)), [700] * 2, case={"dwell_s": {"g": 0}})
    assert (running(made), made.shed_kwh, made.unmet) == ([["g"], ["g"]], 0, ["dwell"])


@pytest.mark.parametrize(
    "case", [{"dwell_s": {"me1": 0}}, {"running": ["me1", "me2"], "dwell_s": {"me2": 0}}]
)
def test_like_engines_serve_their_own_times(case):
    engines = genset("me", count=2, shaft="s", rated_rpm=150, min_run_s=2 * HOUR_S, min_off_s=2 * HOUR_S)
    shaft = {"id": "s", "propeller": PROPELLER | {"power_kw": [1500]}}
    made = plan(plant(genset(), engines=[engines], shafts=[shaft]), [100] * 2, 30, case)
    assert (running(made), made.unmet) == ([["g", "me2"]] * 2, [])
