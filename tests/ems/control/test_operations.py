"""Operations, the reserve that they ask for, and the consequence analysis, on the simulated ship."""

from itertools import product
from pathlib import Path

import pytest
from pytest import approx

from benchmarks import operations
from ems import Mission, Solver
from interfaces.files.documents import find_log, read_plant
from interfaces.files.logs import read_log
from simulators.closed_loop import sail, totals
from simulators.log_voyage import LogVoyage
from tests.builders import battery, genset, on_line, plant, running, socs, state, two_buses, unit_kw, voyage

QUICK = {"start_time_s": 10, "min_run_s": 60, "min_off_s": 0}


def two_modes(**rules):
    return plant(genset(count=3, **QUICK), operations={"work": rules, "rest": None})


class TestMakingReady:
    @pytest.mark.parametrize(
        ("rules", "lacking"),
        [
            ({"reserve": "largest_source"}, "the reserve does not cover the vital load"),
            ({"min_running_sets": 2}, "too few sets are on line"),
            ({"keep_running": ["g3"]}, "g3 is not running"),
            ({"min_margin_kw": 800}, "less than 800 kW is to spare"),
            ({"barred": ["g1"]}, "a barred unit is in use"),
        ],
    )
    def test_it_says_what_is_lacking_until_that_is_on_line(self, rules, lacking):
        legs = voyage((30, 400, {"operation": "rest"}), (60, 400, {"operation": "work"}))
        told = [ship.setpoints.operation for ship in sail(two_modes(**rules), legs)]
        assert (told[29].name, told[29].ready) == ("rest", True)
        assert told[30].name == "work"
        assert lacking in told[30].lacking
        assert not any(one.ready for one in told[30:40])
        assert all(one.ready and not one.lacking for one in told[60:])

    @pytest.mark.parametrize("controller", ["ems", "rule", "hindsight"])
    def test_an_operation_binds_every_controller_and_only_while_it_lasts(self, controller):
        ship_plant = two_modes(min_running_sets=2, barred=["g1"])
        legs = voyage((300, 400, {"operation": "work"}), (900, 400, {"operation": "rest"}), step_s=10)
        lines = [on_line(ship) for ship in sail(ship_plant, legs, controller)]
        assert all(line == [False, True, True] for line in lines[:30])
        assert sum(lines[-1]) == 1

    def test_with_no_operation_nothing_is_said(self):
        assert Solver(two_modes()).solve(state(400)).operation is None


class TestReserve:
    @pytest.mark.parametrize(("load_step", "sets"), [(1.0, 2), (0.3, 3)])
    def test_the_survivors_must_accept_the_step(self, load_step, sets):
        ship_plant = plant(genset(count=3, load_step=load_step), reserve="largest_source", vital_fraction=1)
        assert len(running(Solver(ship_plant).solve(state(800)))) == sets

    @pytest.mark.parametrize(("hold_s", "sets"), [(0, 1), (1200, 1), (3600, 2)])
    def test_a_battery_counts_for_what_it_could_hold(self, hold_s, sets):
        ship_plant = plant(
            genset(count=2), batteries=[battery()], reserve="largest_source", battery_reserve_s=hold_s
        )
        assert len(running(Solver(ship_plant).solve(state(800, 0.6)))) == sets

    def test_that_energy_is_kept_back(self):
        ship_plant = plant(
            genset(count=2, start_fuel_kg=5, **QUICK),
            batteries=[battery(soc_initial=0.8)],
            reserve="largest_source",
            battery_reserve_s=1800,
        )
        legs = voyage((7200, 600, {"mission": {"mode": "noise"}}), step_s=30)
        ships = [(socs(ship)[0], ship.short_of_reserve) for ship in sail(ship_plant, legs)]
        assert not any(short for _, short in ships)
        assert min(soc for soc, _ in ships) - ship_plant.batteries[0].soc_min >= 300 * 0.5 / 0.95 / 500

    def test_the_worst_failure_needs_a_set_on_each_side(self):
        sets = [genset(count=4, bus=["a", "a", "b", "b"])]
        setpoints = Solver(two_buses(gensets=sets, reserve="worst_failure")).solve(state(600))
        assert sorted(name in ("g1", "g2") for name in running(setpoints)) == [False, True]
        assert setpoints.consequences.uncovered == []


FAILURES = [{"unit": name} for name in ("dg1", "dg2", "dg3", "dg4", "bat")] + [
    {"bus": name} for name in ("port", "stbd")
]
FAULT_S = 10


def foretold_and_lost(plant_name, load_kw, failure):
    legs = voyage(
        (FAULT_S + 20, load_kw, {"operation": "dp"}), faults=[failure | {"at_s": FAULT_S}], step_s=2
    )
    for ship in sail(read_plant(plant_name), legs):
        if ship.conditions.now_s < FAULT_S:
            before = ship.setpoints
    return (
        failure in operations.foretold(before),
        ship.ledger.vital_unserved_kwh > 1e-6,
        before.operation.ready,
    )


@pytest.mark.parametrize("plant_name", ["supply-vessel", "supply-vessel-open-tie"])
class TestDynamicPositioning:
    def test_no_single_failure_loses_vital_load(self, plant_name):
        for load_kw, failure in product((600, 1800, 3400), FAILURES):
            assert foretold_and_lost(plant_name, load_kw, failure) == (False, False, True), (load_kw, failure)

    def test_beyond_what_the_plant_can_cover_each_outcome_is_foretold(self, plant_name):
        outcomes = [foretold_and_lost(plant_name, 6000, failure) for failure in FAILURES]
        assert all(foretold == lost and not ready for foretold, lost, ready in outcomes)
        assert {lost for _, lost, _ in outcomes} == {False, True}


def test_the_side_without_the_battery_takes_more_load_and_no_third_set_runs():
    pulses = {"operation": "dp", "pulse": {"power_kw": 600, "on_s": 5, "off_s": 5}}
    *_, ship = sail(read_plant("supply-vessel"), voyage((900, 900, pulses), step_s=5, load_noise=0.03))
    assert sum(on_line(ship)) == 2
    assert sum(unit_kw(ship)[2:4]) + 950 >= 1500
    assert ship.ledger.short_of_reserve_s == 0


class TestConsequences:
    def test_the_worst_failure_and_how_long_the_battery_would_last(self):
        ship_plant = plant(genset(), batteries=[battery(soc_min=0.2)], reserve="largest_source")
        worst = Solver(ship_plant).solve(state(800, 0.6)).consequences.worst
        assert (worst.unit, worst.left_kw, worst.vital_kw) == ("g", 500, 400)
        assert worst.lasts_s == approx(3600 * 0.4 * 500 * 0.95 / 400)

    def test_a_lone_set_is_named_as_uncovered(self):
        [lost] = Solver(plant(genset(count=2))).solve(state(400)).consequences.uncovered
        assert (lost.left_kw, lost.vital_kw, lost.lasts_s) == (0, 200, 0)


def test_the_tug_serves_every_pull_when_it_assists():
    tug = read_plant("tug")
    pulls = read_log(find_log(Path("tug-pulls")), plant=tug)
    ledger = totals(tug, LogVoyage(pulls, mission=Mission(operation="assist")))
    assert ledger.unserved_kwh == approx(0, abs=1e-3)
    assert ledger.starts == 0
