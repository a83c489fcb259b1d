"""Unlike fuels, prices and carbon, in closed loop."""

import pytest
from pydantic import ValidationError
from pytest import approx

from ems import Mission
from simulators.closed_loop import sail, totals
from simulators.ship.ledger import COST_PARTS
from tests.builders import SFC, battery, genset, plant, running, state, story, voyage


def sfc(times):
    return SFC | {"g_per_kwh": [times * one for one in SFC["g_per_kwh"]]}


def three_fuels(hfo=0.5, diesel=0.75, lng=0.8, **more):
    """By energy the diesel is the best. By mass the gas engine would be."""
    sets = (
        genset("hfo", fuel="hfo", sfc=sfc(1.1)),
        genset("mgo", fuel="diesel"),
        genset("lng", fuel="lng", sfc=sfc(0.92)),
    )
    prices = {"hfo": hfo, "diesel": diesel, "lng": lng}
    return plant(*sets, fuels={name: {"price_per_kg": price} for name, price in prices.items()}, **more)


def chosen(ship, mission):
    *_, last = sail(ship, voyage((3600, 600, {"mission": mission}), step_s=60))
    return [mover.id for mover in last.machinery.movers if mover.on_line]


@pytest.mark.parametrize(
    ("prices", "mission", "expected"),
    [
        ({}, {"mode": "fuel"}, "mgo"),
        ({}, {"mode": "cost"}, "hfo"),
        ({"lng": 0.4}, {"mode": "cost"}, "lng"),
        ({"diesel": 0.45}, {"mode": "cost"}, "mgo"),
        ({"carbon_price_per_kg": 0.4}, {"mode": "cost"}, "lng"),
        ({}, {"weights": {"co2": 1}}, "lng"),
    ],
)
def test_the_mission_and_the_prices_decide_which_set_runs(prices, mission, expected):
    assert chosen(three_fuels(**prices), mission) == [expected]


def test_the_cost_is_its_parts_by_plain_arithmetic():
    ship = plant(genset(cost_per_h=8), fuel_price_per_kg=0.7, carbon_price_per_kg=0.1)
    ledger = totals(ship, voyage((3600, 750), step_s=60))
    parts = {name: getattr(ledger, name) for name in COST_PARTS if getattr(ledger, name)}
    assert parts == approx({"fuel_cost": 105, "carbon_cost": 15 * 3.206, "maintenance_cost": 8})
    assert ledger.cost == approx(sum(parts.values()))


def test_unlike_fuels_are_added_by_energy():
    ship = plant(genset("mgo", rated_kw=1001), genset("lng", fuel="lng"))
    ledger = totals(ship, voyage((3600, 1500), step_s=60), "rule")
    assert ledger.fuel_kg_by_type == approx({"diesel": 150, "lng": 150}, rel=1e-3)
    assert ledger.corrected_fuel_kg == approx(150 + 150 * 49.1 / 42.7, rel=1e-3)
    assert ledger.cost is None


def dual_fuel(**more):
    return plant(genset(fuel="lng", pilot_fuel="diesel", pilot_share=0.02), **more)


@pytest.mark.parametrize(
    ("on_fuel", "expected"),
    [({}, {"lng": 150, "diesel": 3 * 49.1 / 42.7}), ({"g": "diesel"}, {"diesel": 153 * 49.1 / 42.7})],
)
def test_a_dual_fuel_engine_burns_what_the_mission_says(on_fuel, expected):
    ledger = totals(dual_fuel(), voyage((3600, 750, {"mission": {"on_fuel": on_fuel}}), step_s=60))
    assert {name: kg for name, kg in ledger.fuel_kg_by_type.items() if kg} == approx(expected)


def test_telemetry_overrules_the_mission_on_which_fuel_an_engine_is_on():
    ship = dual_fuel(fuels={"lng": {"price_per_kg": 0.5}, "diesel": {"price_per_kg": 1}})
    snapshot = state(750, mission={"on_fuel": {"g": "lng"}}, g={"on_fuel": "diesel"})
    (setpoints,) = story(ship, (1, snapshot))
    assert running(setpoints) == ["g"]
    assert setpoints.objectives.cost_per_h == approx(153 * 49.1 / 42.7, rel=1e-3)


def test_mode_cost_is_refused_without_prices():
    with pytest.raises(ValueError, match="price"):
        Mission(mode="cost").check_against(plant(genset()))


def test_an_unknown_fuel_is_refused_by_name():
    with pytest.raises(ValidationError, match="hydrogen"):
        plant(genset(), fuels={"coal": {"price_per_kg": 0.1}})


@pytest.mark.parametrize("controller", ["ems", "hindsight"])
def test_with_a_tariff_ahead_the_battery_is_charged_in_the_cheap_hour(controller):
    quay = {"id": "quay", "max_kw": 600, "price_per_kwh": 0.1}
    ship = plant(genset(), batteries=[battery(soc_initial=0.3)], shore=[quay], fuel_price_per_kg=1.5)
    mission = {"mission": {"mode": "cost"}}
    legs = [(3600, 100, {"shore": True, "price_per_kwh": price} | mission) for price in (0.25, 0.05)]
    bought_kwh = [0.0, 0.0, 0.0]
    for step in sail(ship, voyage(*legs, (3600, 250, mission), step_s=60, timetable=True), controller):
        bought_kwh[int(step.conditions.now_s // 3600)] += step.machinery.by_id["quay"].kw / 60
    assert bought_kwh[0] < 105
    assert bought_kwh[1] > 300
