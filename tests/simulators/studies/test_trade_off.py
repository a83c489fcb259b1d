from functools import partial

import pytest
from pytest import approx

from ems import Plant
from ems.schema import InputError
from ems.signals import Mission
from interfaces.files.documents import read_plant
from interfaces.reports.trade_off import findings
from simulators.closed_loop import totals
from simulators.scenario import Scenario
from simulators.studies.executor import Executor
from simulators.studies.steady_running import steady_running
from simulators.studies.trade_off import Run, front_of, study
from simulators.voyage import ScenarioVoyage
from tests.builders import battery


def genset(id="dg", g_per_kwh=200, noise_db=None, **more):
    """Its fuel is in proportion to its power."""
    if noise_db:
        more["noise_db"] = {"speed_rpm": [0, 2000], "power_kw": [0, 1000], "values": [[noise_db] * 2] * 2}
    sfc = {"load": [0.1, 1], "g_per_kwh": [g_per_kwh] * 2}
    return {"id": id, "rated_kw": 1000, "rated_rpm": 1800, "sfc": sfc, **more}


def plant(**keys):
    return Plant.model_validate({"format": 1, "reserve": "none", **keys})


def voyage(*legs):
    legs = legs or [{"duration_s": 1800, "aux_load_kw": 500}]
    return partial(ScenarioVoyage, Scenario(format=1, legs=legs), 60)


LOUD_OR_THIRSTY = {"gensets": [genset("loud", 200, noise_db=90), genset("quiet", 220, noise_db=60)]}


@pytest.fixture(scope="module")
def made():
    return study(plant(**LOUD_OR_THIRSTY), voyage(), Executor(), points=2)


def test_quiet_is_paid_for_in_fuel(made):
    thrifty, *_, quiet = (made.runs[place] for place in made.fronts["noise"].non_dominated)
    assert thrifty.fuel_kg == approx(500 * 0.5 * 0.200, rel=0.03)
    assert quiet.fuel_kg == approx(500 * 0.5 * 0.220, rel=0.03)
    assert quiet.objectives["noise"] < thrifty.objectives["noise"] - 10


def test_an_objective_without_data_is_left_out_with_its_modes(made):
    assert list(made.fronts) == ["noise"]
    assert [run.name for run in made.runs if run.kind == "mode"] == ["mode fuel", "mode noise"]
    assert "Infrared is left out: no genset or engine has 'ir'." in findings(made).lead


def test_a_pasted_mode_sails_as_the_study_said(made):
    pasted = plant(**LOUD_OR_THIRSTY, **findings(made).fragment)
    ledger = totals(pasted, voyage()(Mission(mode="quiet")))
    offered = made.runs[made.fronts["noise"].compromise]
    assert ledger.corrected_fuel_kg == approx(offered.fuel_kg)
    assert ledger.mean_noise_db == approx(offered.objectives["noise"])


def test_maintenance_stands_in_for_cost_without_prices():
    made = study(plant(gensets=[genset(cost_per_h=10)]), voyage(), Executor(), points=1)
    assert list(made.fronts) == ["lcc"]
    assert made.runs[0].objectives["lcc"] == approx(5)


def test_a_plant_without_engines_has_only_its_endurance():
    found = findings(study(plant(batteries=[battery(capacity_kwh=2000)]), voyage(), Executor()))
    assert list(found.charts()) == ["On batteries alone, against load"]
    assert not any("Fuel" in column for table in found.tables for column in table.columns)


def test_too_few_points_are_refused():
    with pytest.raises(InputError, match="points must be from 1"):
        study(plant(**LOUD_OR_THIRSTY), voyage(), Executor(), points=0)


def run(fuel_kg, noise_db, falls_short=False):
    zeros = dict.fromkeys(["starts", "shore_kwh", "served_kwh", "unserved_kwh", "short_of_reserve_s"], 0)
    figures = {"fuel_kg": fuel_kg, "objectives": {"noise": noise_db}, "falls_short": falls_short}
    return Run(name="", kind="sweep", weights={"fuel": 1}, **figures, **zeros)


def test_a_front_omits_runs_that_are_beaten_or_hardly_better_or_serve_less():
    runs = [run(100, 90), run(102, 72), run(130, 70), run(110, 80), run(140, 69.99), run(50, 50, True)]
    front = front_of(runs, "noise")
    assert front.non_dominated == [0, 1, 2]
    assert front.compromise == 1


def test_a_front_keeps_ties_and_begins_with_the_best_of_those_that_burn_about_the_least():
    front = front_of([run(100, 90), run(100.05, 80), run(120, 70), run(120, 70)], "noise")
    assert front.non_dominated == [1, 2, 3]


def by_load(ship):
    return {point.aux_load_kw: point for point in steady_running(ship, voyage()(None))}


def test_fuel_against_load_leaves_the_battery_idle_and_ends_with_the_sets():
    points = by_load(plant(gensets=[genset()], batteries=[battery(max_discharge_kw=2000)]))
    assert points[300].fuel_kg_per_h == approx(60, rel=1e-3)
    assert points[1100].fuel_kg_per_h is None


def test_batteries_share_the_load_so_as_to_last_longest_within_their_ratings():
    small = battery("small", capacity_kwh=100)
    points = by_load(plant(gensets=[genset(rated_kw=2000)], batteries=[battery("large"), small]))
    assert points[200].endurance_h == approx(600 * 0.7 * 0.95 / 200, rel=1e-3)
    assert points[800].endurance_h == approx(100 * 0.7 * 0.95 / 300, rel=2e-3)
    assert points[1000].endurance_h == approx(100 * 0.7 * 0.95 / 500, rel=2e-3)
    assert points[1100].endurance_h is None


def test_speeds_take_the_propellers_power_and_the_load_under_way():
    legs = {"duration_s": 600, "aux_load_kw": 900}, {"duration_s": 600, "aux_load_kw": 1650, "speed_kn": 9}
    points = steady_running(read_plant("frigate"), voyage(legs[0], legs[1] | {"ramp_s": 0})(None))
    at_14_kn = points[14]
    assert (at_14_kn.aux_load_kw, at_14_kn.propulsion_kw) == approx((1650, 2 * 1710))
    assert at_14_kn.fuel_kg_per_nm == approx(at_14_kn.fuel_kg_per_h / 14)
    assert at_14_kn.range_nm == approx(14 * at_14_kn.endurance_h)
    assert points[17].endurance_h is None  # each shaft needs more than its motor's 3,000 kW
