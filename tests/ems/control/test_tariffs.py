"""Demand charges, negative prices and timetables in local time."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from ems import Controller, Mission, Snapshot
from ems.control.state import State
from ems.control.tariff import Tariff
from ems.plant.demand_charge import DAY_S, DemandMeter, quarter_at
from ems.signals.mission import Forecast
from simulators.closed_loop import sail, totals
from simulators.log_voyage import LogVoyage
from simulators.scenario import Scenario
from simulators.voyage import ScenarioVoyage
from tests.builders import battery, genset, log, plant, voyage

COST = Mission(mode="cost")
WINTER = datetime(2026, 1, 10, 5, tzinfo=UTC)
"""06:00 in Oslo."""


def ferry(**quay):
    shore = {"id": "quay", "max_kw": 800, "price_per_kwh": 0.08, **quay}
    cells = battery(max_charge_kw=800, max_discharge_kw=1000, soc_initial=0.6)
    return plant(genset(rated_kw=600), batteries=[cells], shore=[shore], fuel_price_per_kg=0.9)


def in_cost_mode(*legs, step_s=60, **more):
    return ScenarioVoyage(voyage(*legs, **more).scenario, step_s, COST)


def shore_kw(ship_plant, sailed):
    return np.array([ship.machinery.shore[0].kw for ship in sail(ship_plant, sailed)])


def alongside(mission=COST, soc=0.5, **quay):
    pms = {"aux_load_kw": 60, "shore": {"quay": {"connected": True, **quay}}}
    return Snapshot(pms=pms, bms={"batteries": {"bat": {"soc": soc}}}, mission=mission)


class TestADearDayWithNoTimetable:
    def bills(self, ship, day_price):
        def ashore(duration_s, price):
            return duration_s, 60, {"shore": True, "price_per_kwh": price, "ramp_s": 0}

        call = [(1800, 300, {"ramp_s": 0}), ashore(1800, day_price)]
        day = [ashore(12 * 3600, 0.04), *call * 12]
        sailed = in_cost_mode(*day * 2, ashore(3600, 0.04), step_s=300)
        return totals(ship, sailed), totals(ship, sailed, "rule")

    def test_the_ferry_charges_for_each_trip_while_that_is_cheaper_than_fuel(self):
        ours, rule = self.bills(ferry(), 0.14)
        assert (ours.fuel_kg, ours.unserved_kwh) == (0, 0)
        assert ours.cost < rule.cost

    def test_she_burns_fuel_when_that_is_cheaper(self):
        ours, rule = self.bills(ferry(), 0.5)
        assert ours.fuel_kg > rule.fuel_kg
        assert ours.cost < 0.6 * rule.cost

    def test_with_no_engine_she_pays_what_it_takes(self):
        ship = plant(**ferry().model_dump(exclude_unset=True, exclude={"gensets", "format"}))
        ours, _ = self.bills(ship, 0.3)
        assert ours.unserved_kwh == 0


class TestAShipThatIsOffHerTimetable:
    """The plant file's price is under the day's, so that waiting for it would seem to pay."""

    def sail(self, late_s, **quay):
        def day(first_s):
            ashore = {"aux_load_kw": 60, "shore": True}
            call = [
                {"duration_s": 2400, "aux_load_kw": 300},
                ashore | {"duration_s": 1200, "price_per_kwh": 0.14},
            ]
            night = ashore | {"duration_s": first_s, "price_per_kwh": 0.04}
            return [night, *call * 6, night | {"duration_s": 3600}]

        legs = day(3600 + late_s)
        legs[0]["mission"] = {"mode": "cost", "forecast": {"legs": day(3600)}}
        ship = plant(**ferry(**quay).model_dump(exclude_unset=True, exclude={"gensets", "format"}))
        return totals(ship, ScenarioVoyage(Scenario(format=1, legs=legs), 120))

    @pytest.mark.parametrize("late_s", [-480, 360, 720, 1200, 1800])
    def test_she_still_charges_for_her_next_trip(self, late_s):
        assert self.sail(late_s).unserved_kwh == 0

    def test_so_she_does_under_a_demand_charge(self):
        assert self.sail(720, demand_price_per_kw=10).unserved_kwh == 0


class TestDemandCharge:
    SHIP = ferry(demand_price_per_kw=10)
    CALLS = [(1800, 300), (1800, 60, {"shore": True})] * 4

    def test_noise_in_the_load_starts_no_set_at_the_quay(self):
        quay = {"id": "quay", "max_kw": 400, "price_per_kwh": 0.1, "demand_price_per_kw": 12}
        ship = plant(genset(rated_kw=600, min_kw=90), shore=[quay], fuel_price_per_kg=0.9)
        ledger = totals(ship, in_cost_mode((12 * 3600, 100, {"shore": True}), load_noise=0.08))
        assert (ledger.starts, ledger.fuel_kg) == (0, 0)

    @pytest.mark.parametrize("timetable", [True, False])
    def test_the_ferry_charges_gently_and_pays_less_than_under_the_rule(self, timetable):
        sailed = in_cost_mode(*self.CALLS, timetable=timetable)
        ours, rule = totals(self.SHIP, sailed), totals(self.SHIP, sailed, "rule")
        assert ours.peak_shore_kw < 0.6 * rule.peak_shore_kw
        assert ours.cost < 0.95 * rule.cost
        assert ours.unserved_kwh == 0

    def test_hindsight_minds_the_peak_too(self):
        sailed = in_cost_mode(*self.CALLS, step_s=300)
        best, ours = totals(self.SHIP, sailed, "hindsight"), totals(self.SHIP, sailed)
        assert best.cost <= ours.cost
        assert best.peak_shore_kw < 400

    def test_the_bill_adds_up_from_the_trace(self):
        sailed = in_cost_mode(*self.CALLS)
        peak_kw = shore_kw(self.SHIP, sailed).reshape(-1, 15).mean(axis=1).max()
        ledger = totals(self.SHIP, sailed)
        assert (ledger.peak_shore_kw, ledger.demand_cost) == approx((peak_kw, 10 * peak_kw * 4 / (31 * 24)))

    def test_shore_power_does_not_hunt_under_a_noisy_load(self):
        sailed = in_cost_mode(*self.CALLS[:4], step_s=10, timetable=True, load_noise=0.05, sensor_noise=0.005)
        last_stay_kw = shore_kw(self.SHIP, sailed)[-175:]
        assert np.abs(np.diff(last_stay_kw)).sum() < 0.5 * last_stay_kw.mean()

    def test_batteries_that_are_nearly_empty_do_not_break_the_peak_under_a_light_load(self):
        shore = [{"id": "quay", "max_kw": 1400, "price_per_kwh": 0.08, "demand_price_per_kw": 40}]
        cells = [battery(max_charge_kw=1500, max_discharge_kw=1500, soc_initial=0.3)]
        ship = plant(genset(rated_kw=600), batteries=cells, shore=shore, fuel_price_per_kg=0.9)
        calls = [(1200, 450), (600, 20, {"shore": True})] * 3
        assert shore_kw(ship, in_cost_mode(*calls, step_s=30)).max() < 100

    def test_load_is_served_whatever_the_peak_costs(self):
        ship = plant(
            shore=[{"id": "quay", "max_kw": 800, "demand_price_per_kw": 1000}], batteries=[battery()]
        )
        assert totals(ship, in_cost_mode((7200, 400, {"shore": True}))).unserved_kwh == 0

    @pytest.mark.parametrize("timetable", [True, False])
    def test_a_ship_without_engines_buys_the_peak_that_her_trips_need(self, timetable):
        shore = [{"id": "quay", "max_kw": 800, "price_per_kwh": 0.08, "demand_price_per_kw": 100}]
        ship = plant(batteries=[battery(max_charge_kw=800, soc_initial=0.8)], shore=shore)
        rare_calls = [(6300, 60), (900, 20, {"shore": True})] * 6
        assert totals(ship, in_cost_mode(*rare_calls, step_s=300, timetable=timetable)).unserved_kwh == 0

    def test_a_gain_that_pays_for_a_peak_early_in_the_month_does_not_on_its_last_day(self):
        legs = [
            {"duration_s": 1800, "aux_load_kw": 60, "shore": True},
            {"duration_s": 1800, "aux_load_kw": 300},
        ]
        mission = Mission(mode="cost", forecast={"legs": legs, "repeat": True})

        def first_kw(days_past):
            now = datetime(2026, 1, 1 + days_past, tzinfo=UTC)
            meter = DemandMeter(quarter_at(now.timestamp()), peak_kw=100, counted_s=days_past * DAY_S)
            controller = Controller(ferry(demand_price_per_kw=20), 60)
            controller.recall(State(format=1, tariff=Tariff(meters={"quay": meter})))
            return controller.step(alongside(mission), 0, now).shore["quay"].power_kw

        assert first_kw(1) > 300
        assert first_kw(30) == approx(100, rel=0.02)

    def test_a_charge_target_comes_before_the_peak(self):
        mission = {"mode": "cost", "soc_target": {"soc": 0.85, "in_s": 1800}}
        *_, ship = sail(self.SHIP, voyage((1800, 60, {"shore": True, "mission": mission}), step_s=60))
        assert ship.machinery.batteries[0].soc >= 0.845

    def test_the_month_s_peak_outlasts_a_restart_and_is_used_as_it_is_paid_for(self):
        def first_kw(peak_kw):
            before = Controller(self.SHIP, 60)
            for minute in range(16):
                before.step(alongside(power_kw=peak_kw), 60 * minute, WINTER + timedelta(minutes=minute))
            stored = State.model_validate_json(before.memory().model_dump_json())
            assert stored.tariff.meters["quay"].peak_kw == approx(peak_kw)
            after = Controller(self.SHIP, 60)
            after.recall(stored)
            return after.step(alongside(), 0, WINTER + timedelta(hours=1)).shore["quay"].power_kw

        assert first_kw(0) < 200
        assert first_kw(500) == approx(500, rel=0.02)

    def test_a_plant_without_one_stores_nothing_new(self):
        controller = Controller(ferry())
        controller.step(alongside(), 0)
        assert "tariff" not in controller.memory().model_dump()


class TestNegativePrices:
    def test_room_is_kept_for_the_lowest_price(self):
        stay = [(3600, 60, {"shore": True, "price_per_kwh": price}) for price in (-0.01, -0.3, 0.1)]
        first_kwh, second_kwh, _ = (
            shore_kw(ferry(), in_cost_mode(*stay, timetable=True)).reshape(3, -1).mean(1)
        )
        assert second_kwh > 200 > first_kwh

    @pytest.mark.parametrize("controller", ["ems", "hindsight"])
    def test_the_batteries_fill_once_and_are_not_cycled_for_their_losses(self, controller):
        sailed = in_cost_mode((4 * 3600, 60, {"shore": True}), step_s=120)
        ledger = totals(ferry(price_per_kwh=-0.2), sailed, controller)
        assert ledger.shore_kwh == approx(4 * 60 + 0.3 * 500 / 0.95, rel=0.02)
        assert ledger.shore_cost == approx(-0.2 * ledger.shore_kwh)

    def test_telemetry_s_price_replaces_a_dear_one_in_the_plant_file(self):
        setpoints = Controller(ferry(price_per_kwh=0.5)).step(alongside(price_per_kwh=-0.05), 0)
        assert setpoints.batteries["bat"].power_kw < -100


class TestStoredEnergy:
    def test_six_hours_at_a_log_s_flat_price_save_about_nothing(self):
        profile = replace(log([100] * 24, 900).profile, shore=np.ones(24), price_per_kwh=np.full(24, 0.15))
        sailed = LogVoyage(profile, mission=COST)
        ours, rule = (totals(ferry(price_per_kwh=0), sailed, name) for name in ("ems", "rule"))
        assert ours.cost == approx(rule.cost, rel=0.03)
        assert ours.cost == approx(6 * 100 * 0.15, rel=0.03)


class TestLocalTime:
    DAY = (
        {"duration_s": 16 * 3600, "aux_load_kw": 60, "shore": True, "price_per_kwh": 0.15},
        {"duration_s": 8 * 3600, "aux_load_kw": 60, "shore": True, "price_per_kwh": 0.02},
    )

    def timetable(self, **more):
        return Forecast(**{"legs": list(self.DAY), "repeat": True, "at": WINTER, **more})

    @pytest.mark.parametrize(
        ("utc", "price"),
        [
            ("2026-03-28T04:30", 0.02),
            ("2026-03-29T03:30", 0.02),
            ("2026-03-29T04:30", 0.15),
            ("2026-10-24T04:30", 0.15),
            ("2026-10-25T04:30", 0.02),
            ("2026-10-25T05:30", 0.15),
        ],
    )
    def test_the_day_begins_at_six_by_the_local_clock(self, utc, price):
        forecast = self.timetable(time_zone="Europe/Oslo")
        assert forecast.price_at(forecast.time_into_s(datetime.fromisoformat(f"{utc}Z"), 0)) == price

    def test_the_controller_charges_in_the_cheap_night_of_summer_time(self):
        def battery_kw(**zone):
            mission = Mission(mode="cost", forecast=self.timetable(**zone))
            half_past_ten = datetime(2026, 7, 1, 20, 30, tzinfo=UTC)
            return Controller(ferry()).step(alongside(mission), 0, half_past_ten).batteries["bat"].power_kw

        assert battery_kw(time_zone="Europe/Oslo") < 0 <= battery_kw()

    @pytest.mark.parametrize(
        ("more", "said"),
        [
            ({"time_zone": "Oslo"}, "unknown time zone"),
            ({"time_zone": "Europe/Oslo", "at": None}, "needs 'at'"),
            ({"time_zone": "Europe/Oslo", "legs": [DAY[0]]}, "would drift against the clock"),
        ],
    )
    def test_a_timetable_that_cannot_keep_to_the_clock_is_refused(self, more, said):
        with pytest.raises(ValidationError, match=said):
            self.timetable(**more)
