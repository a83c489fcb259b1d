"""Fuel cells and renewables, in closed loop."""

import numpy as np
import pytest
from pytest import approx

from ems import Snapshot
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import sail, totals
from simulators.voyage import ScenarioVoyage
from tests.builders import battery, genset, plant, running, story, voyage

CELL = {
    "id": "fc",
    "rated_kw": 400,
    "min_kw": 60,
    "ramp_kw_per_s": 2,
    "sfc": {"load": [0.15, 0.3, 0.5, 1.0], "g_per_kwh": [60, 55, 57, 67]},
}
SOLAR = {"id": "sun", "rated_kw": 500}
CONTROLLERS = ("ems", "rule", "hindsight")


def cell_ship(store, **more):
    return plant(fuel_cells=[CELL | more], batteries=[store], fuel_price_per_kg=5)


def trace(ship, sailed, name, controller="ems"):
    return np.array([step.machinery.by_id[name].kw for step in sail(ship, sailed, controller)])


def test_the_fuel_cell_ferry_emits_co2_only_from_its_diesels():
    ship = read_plant("fuel-cell-ferry")
    ledger = totals(ship, ScenarioVoyage(read_scenario("crossings-no-shore", ship), 30), "rule")
    assert min(ledger.fuel_kg_by_type["hydrogen"], ledger.fuel_kg_by_type["diesel"]) > 0
    assert ledger.co2_kg == approx(3.206 * ledger.fuel_kg_by_type["diesel"])


def test_a_fuel_cell_keeps_to_its_least_load_and_its_ramp():
    ship = cell_ship(battery(max_discharge_kw=300, capacity_kwh=100))
    kw = trace(ship, voyage((300, 100), (600, 550, {"ramp_s": 240}), (300, 90, {"ramp_s": 120})), "fc")
    assert kw.max() > 200
    working = (kw[1:] > 0) & (kw[:-1] > 0)
    assert np.abs(np.diff(kw))[working].max() <= 2 + 1e-6
    assert np.mean((kw > 0) & (kw < 60 - 1e-6)) < 0.1  # on its way up or down


def test_the_wear_of_changing_load_is_counted_and_leaves_the_swings_to_the_battery():
    mission = {"mission": {"mode": "cost"}}
    sailed = voyage(*[(120, kw, mission) for kw in (150, 300) * 8], step_s=5)
    store = battery(wear={"replacement_cost": 250_000, "cycles_to_failure": [0, 6000]})
    ships = [cell_ship(store, load_change_cost=cost) for cost in (0, 20)]
    free_kw, dear_kw = (np.abs(np.diff(trace(ship, sailed, "fc"))).sum() for ship in ships)
    assert dear_kw < free_kw / 2
    ledger = totals(ships[1], sailed)
    assert ledger.wear_cost - ledger.battery_lcc == approx(20 * dear_kw / 400, abs=0.6)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_sunshine_is_taken_as_it_comes(controller):
    ship = plant(genset(), renewables=[SOLAR])
    ledger = totals(ship, voyage((3600, 750, {"renewables": 0.5}), step_s=60), controller)
    assert (ledger.renewable_kwh, ledger.curtailed_kwh) == approx((250, 0), abs=0.5)
    assert ledger.fuel_kg == approx(0.212 * 500, rel=0.005)


@pytest.mark.parametrize("controller", ["ems", "rule"])
def test_it_is_curtailed_only_to_keep_the_set_at_its_least_load(controller):
    ship = plant(genset(min_kw=200), renewables=[SOLAR])
    sailed = voyage((1800, 400, {"renewables": 1}), step_s=30)
    assert trace(ship, sailed, "g", controller)[-1] == approx(200, abs=1)
    assert totals(ship, sailed, controller).curtailed_kwh == approx(150, rel=0.03)


def test_a_surplus_is_stored_before_any_is_curtailed():
    ship = plant(genset(), renewables=[SOLAR], batteries=[battery(soc_initial=0.4)])
    ledger = totals(ship, voyage((1200, 200, {"renewables": 1}), step_s=10))
    assert ledger.curtailed_kwh < 1
    assert ledger.corrected_fuel_kg < 0


def test_sunshine_is_no_part_of_the_reserve():
    ship = plant(genset(count=3), renewables=[SOLAR], reserve="largest_source", vital_fraction=1)
    sunny = Snapshot(pms={"aux_load_kw": 1200, "renewables": {"sun": {"power_kw": 500, "max_kw": 500}}})
    setpoints = story(ship, (120, sunny))[-1]
    assert len(running(setpoints)) == 3
    assert sum(one.power_kw for one in setpoints.gensets.values()) == approx(700)


def test_a_cloud_causes_no_blackout():
    ship = plant(genset(count=2), renewables=[SOLAR])
    sailed = voyage((900, 450, {"renewables": 1}), (300, 450, {"renewables": 0}), step_s=2)
    ledger = totals(ship, sailed)
    assert (ledger.blackouts, ledger.unserved_kwh) == (0, approx(0, abs=1e-6))
