"""The worth of stored energy, as it shows on the simulated ship: learnt, and from the mission."""

import pytest
from pytest import approx

from benchmarks.fleet import Bundled
from ems import Mission, Plant
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import sail, totals
from simulators.voyage import ScenarioVoyage
from tests.builders import battery, genset, log, on_line, plant, voyage

QUAY = {"id": "quay", "max_kw": 600, "co2_kg_per_kwh": 0.3}
HYBRID = plant(genset(count=2), batteries=[battery()], shore=[QUAY])
ASHORE = {"shore": True}


def socs(*legs, ship_plant=HYBRID):
    return [ship.machinery.batteries[0].soc for ship in sail(ship_plant, voyage(*legs, step_s=10))]


def warnings(*legs, ship_plant=HYBRID):
    """When each was first given."""
    first_s = {}
    for ship in sail(ship_plant, voyage(*legs, step_s=10)):
        for name in ship.setpoints.warnings:
            first_s.setdefault(name, ship.conditions.now_s)
    return first_s


def timetable(*legs, **more):
    keys = [{"duration_s": leg[0], "aux_load_kw": leg[1], **(leg[2] if leg[2:] else {})} for leg in legs]
    return {"mission": {"forecast": {"legs": keys, **more}}}


class TestTheFleet:
    @pytest.mark.parametrize("name", ["battery-ferry", "plug-in-ferry"])
    def test_a_ferry_that_can_sail_on_shore_energy_does(self, name):
        ledger = totals(*Bundled(name, "crossings", 20).load())
        assert (ledger.fuel_kg, ledger.unserved_kwh, ledger.blackouts) == (0, 0, 0)

    def test_so_it_does_with_a_timetable(self):
        ferry = read_plant("plug-in-ferry")
        scenario = read_scenario("crossings", ferry)
        legs = [leg.model_dump(include={"duration_s", "aux_load_kw", "shore"}) for leg in scenario.route[:4]]
        mission = Mission.model_validate({"forecast": {"legs": legs, "repeat": True}})
        ledger = totals(ferry, ScenarioVoyage(scenario, 20, mission))
        assert (ledger.fuel_kg, ledger.unserved_kwh) == (0, 0)

    def test_so_it_does_under_a_voyage_plan_that_knows_nothing_of_the_quay(self):
        ferry = read_plant("plug-in-ferry")
        mission = Mission.model_validate({"voyage": {"distance_nm": 0, "in_s": 14_400}})
        crossings = ScenarioVoyage(read_scenario("crossings", ferry), 20, mission, until_s=7200)
        assert totals(ferry, crossings).fuel_kg == 0

    def test_a_battery_ship_needs_no_fuel_price_and_charges_at_any_shore_price(self):
        shore = [QUAY | {"price_per_kwh": 5}]
        ship_plant = Plant.model_validate({"format": 1, "batteries": [battery()], "shore": shore})
        assert socs((1800, 100, ASHORE), ship_plant=ship_plant)[-1] == approx(0.9, abs=0.01)

    def test_spare_diesels_cost_the_fuel_cell_ferry_nothing(self):
        ferry, crossings = Bundled("fuel-cell-ferry", "crossings-no-shore", 20).load()
        bare = Plant.model_validate(ferry.model_dump() | {"gensets": []})
        assert len(bare.gensets) < len(ferry.gensets)
        hydrogen_mj = 120 * totals(bare, crossings).corrected_fuel_kg
        assert 42.7 * totals(ferry, crossings).corrected_fuel_kg < 1.01 * hydrogen_mj

    def test_a_second_set_stops_soon_after_a_transit(self):
        case = Bundled("supply-vessel-plain", "after-transit", 10).load()
        assert totals(*case).corrected_fuel_kg < totals(*case, "rule").corrected_fuel_kg

    @pytest.mark.parametrize(
        "case", [Bundled("supply-vessel", "harbour", 20), Bundled("tanker", "slow-steaming", 60)], ids=str
    )
    def test_no_genset_is_started_where_the_shore_or_the_shaft_will_do(self, case):
        assert totals(*case.load()).starts == 0


def test_one_wild_sample_is_forgotten_within_minutes():
    ship_plant = plant(genset(count=3, min_run_s=60))
    running = [sum(on_line(ship)) for ship in sail(ship_plant, log([500] * 400 + [2500] + [500] * 200, 5))]
    assert set(running[401 + 120 :]) == {1}


class TestTheMission:
    @pytest.mark.parametrize("mode", ["fuel", "lcc", "noise"])
    def test_the_battery_is_full_for_an_announced_silent_leg(self, mode):
        assert socs((5400, 600, {"mission": {"mode": mode, "silent_leg": {"in_s": 5400}}}))[-1] > 0.89

    def test_a_requested_state_of_charge_is_reached_in_time_and_held(self):
        assert min(socs((7200, 150, {"mission": {"soc_target": {"soc": 0.8, "in_s": 3600}}}))[359:]) >= 0.8
        assert min(socs((7200, 150))[359:]) < 0.5

    def test_the_ship_arrives_empty_where_shore_power_waits_and_fills_up_there(self):
        found = socs((3600, 750, {"mission": {"shore_arrival": {"in_s": 3600}}}), (3600, 100, ASHORE))
        assert found[359] < 0.25
        assert found[-1] == approx(0.9, abs=0.005)
        assert socs((3600, 750))[-1] > 0.45

    def test_it_charges_for_a_peak_that_only_the_timetable_knows_of(self):
        legs = [(3600, 750), (2400, 2400)]
        told = totals(HYBRID, voyage((*legs[0], timetable(*legs)), legs[1], step_s=10))
        untold = totals(HYBRID, voyage(*legs, step_s=10))
        assert told.unserved_kwh < 1
        assert untold.unserved_kwh > 50

    def test_a_set_is_started_ahead_of_a_rise_in_the_timetable(self):
        legs = [(900, 500), (300, 1500)]
        ship_plant = plant(genset(count=2, start_time_s=60))
        assert totals(ship_plant, voyage((*legs[0], timetable(*legs)), legs[1], step_s=5)).unserved_kwh == 0

    @pytest.mark.parametrize(("prices", "after_first"), [((0.05, 0.15), 0.9), ((0.15, 0.05), 0.55)])
    def test_it_charges_in_the_cheaper_hour(self, prices, after_first):
        ship_plant = Plant.model_validate(HYBRID.model_dump() | {"fuel_price_per_kg": 1.0})
        hours = [(3600, 1, ASHORE | {"price_per_kwh": price}) for price in prices]
        found = socs((7200, 1, ASHORE | timetable(*hours, (7200, 300))), ship_plant=ship_plant)
        assert (found[358], found[-1]) == approx((after_first, 0.9), abs=0.02)

    def test_shore_energy_is_counted_with_its_co2(self):
        ledger = totals(HYBRID, voyage((3600, 400, ASHORE), step_s=60), "rule")
        kwh = 400 + (0.9 - 0.55) * 500 / 0.95
        assert (ledger.shore_kwh, ledger.co2_kg, ledger.fuel_kg) == approx((kwh, 0.3 * kwh, 0))


class TestWarnings:
    BATTERY_SHIP = Plant.model_validate({"format": 1, "batteries": [battery()], "shore": [QUAY]})
    """It sets out with 166 kWh to give."""

    def test_there_is_none_on_an_ordinary_day(self):
        assert warnings((3600, 150, {"mission": {"soc_target": {"soc": 0.8, "in_s": 3000}}})) == {}

    def test_a_timetable_that_the_energy_will_not_last_is_warned_of_at_once(self):
        def first_s(crossing_s):
            told = timetable((crossing_s, 300), (1200, 50, ASHORE))
            return warnings((600, 300, told), ship_plant=self.BATTERY_SHIP)

        assert (first_s(1800), first_s(2400)) == ({}, {"energy_short": 0})

    def test_with_no_timetable_it_is_a_quarter_of_an_hour_ahead(self):
        found = warnings((1500, 300), ship_plant=self.BATTERY_SHIP)
        assert found == {"energy_short": approx(166.25 / 300 * 3600 - 900, abs=60)}

    def test_a_target_out_of_reach_is_warned_of_and_then_said_to_be_missed(self):
        found = warnings((900, 600, {"mission": {"soc_target": {"soc": 0.9, "in_s": 600}}}))
        assert found == {"target_at_risk": 0, "target_missed": approx(600, abs=60)}
