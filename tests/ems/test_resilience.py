"""Units that misbehave, the fallback, and what outlasts a restart."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from benchmarks.random_plants import random_plant, random_snapshot
from ems import Controller, Plant
from ems.control.fallback import Fallback
from ems.control.memory import Memory
from ems.journal.records import think
from interfaces.files.documents import read_plant, read_scenario
from simulators.closed_loop import launch
from simulators.voyage import ScenarioVoyage
from tests.audit import audit
from tests.builders import battery, frigate_state, genset, plant, powers, running, state, unit_kw, voyage

EPOCH = datetime(2026, 1, 1, tzinfo=UTC)
ON, OFF = {"running": True}, {"running": False}


def faults_seen(ship_plant, sailed):
    ship, controller, seen = launch(ship_plant, sailed), Controller(ship_plant), []
    for conditions in sailed:
        ship.meet(conditions)
        seen.append(controller.step(ship.telemetry(), conditions.now_s))
        ship.receive(seen[-1], conditions.now_s)
        ship.advance()
    return seen, ship


class TestFollowing:
    @pytest.mark.parametrize("fraction", [0.3, 0.95])
    def test_a_stuck_set_is_flagged_and_worked_around(self, fraction):
        fault = {"at_s": 100, "unit": "g2", "kind": "stuck", "fraction": fraction}
        sailed = voyage((250, 1250), faults=[fault], load_noise=0.02, sensor_noise=0.005)
        seen, ship = faults_seen(plant(genset(count=3)), sailed)
        assert (seen[115].faults, seen[125].faults) == ({}, {"g2": "not_following"})
        assert "g2 is not following" in seen[125].explanation
        assert seen[-1].powers_kw(ship.plant) == approx(unit_kw(ship), abs=25)
        assert ship.ledger.unserved_kwh < 0.1

    def test_a_battery_that_gives_nothing_is_flagged_and_cleared_once_it_works_again(self):
        fault = {"at_s": 30, "unit": "bat", "kind": "stuck", "fraction": 0, "duration_s": 100}
        seen, _ = faults_seen(
            plant(genset(count=2), batteries=[battery()]), voyage((600, 400), faults=[fault])
        )
        assert (seen[60].faults, seen[60].batteries["bat"].power_kw) == ({"bat": "not_following"}, 0)
        assert seen[-1].faults == {}
        assert seen[-1].batteries["bat"].power_kw < -100

    def test_a_failed_start_is_flagged_and_another_set_started(self):
        fault = {"at_s": 0, "unit": "g2", "kind": "fail_to_start"}
        seen, ship = faults_seen(plant(genset(count=3)), voyage((20, 500), (300, 1400), faults=[fault]))
        assert (seen[-1].faults, running(seen[-1]), ship.unserved_kw) == (
            {"g2": "failed_to_start"},
            ["g1", "g3"],
            0,
        )

    @pytest.mark.parametrize(("every", "blamed"), [(1, True), (4, True), (15, False)])
    def test_readings_from_a_stalled_pms_blame_no_unit(self, every, blamed):
        controller = Controller(plant(genset(count=2)))
        told = state(1200, g1=ON | {"power_kw": 900}, g2=ON | {"power_kw": 300})
        for seq in range(60):
            pms = told.pms.model_copy(update={"applied_seq": seq - seq % every})
            setpoints = controller.step(told.model_copy(update={"pms": pms}), seq)
        assert bool(setpoints.faults) == blamed

    def test_a_local_unit_is_not_blamed_nor_a_load_that_is_misread(self):
        controller = Controller(plant(genset(count=3)))
        for now_s in range(60):
            sets = {
                "g1": ON | {"power_kw": 800},
                "g2": ON | {"power_kw": 800},
                "g3": ON | {"power_kw": 100, "remote": False},
            }
            assert controller.step(state(1300, **sets), now_s).faults == {}


def test_after_a_gap_control_goes_on_from_the_plant_as_it_is_measured():
    controller = Controller(plant(genset(count=3, ramp_kw_per_s=20)))
    controller.step(state(1200, g1=ON, g2=ON, g3=OFF), 0)
    back = controller.step(state(1200, g1=OFF, g2=ON | {"power_kw": 900}, g3=ON | {"power_kw": 300}), 100)
    assert (running(back), powers(back.gensets)) == (["g2", "g3"], approx([0, 320, 880]))


class TestFallback:
    def step(self, ship, snapshot, **ordered_s):
        return Fallback(ship, 1).step(snapshot, ordered_s, {}, None, "error")

    def test_it_is_the_baseline_once_that_is_on_line(self, frigate):
        setpoints = self.step(frigate, frigate_state(), dg1=99, me_port=99, me_stbd=99)
        assert setpoints.objectives == setpoints.baseline
        assert (running(setpoints), setpoints.fallback) == (["dg1", "me_port", "me_stbd"], "error")

    def test_it_stops_nothing_and_loads_nothing_that_is_not_on_line(self):
        ship = plant(genset(count=3), batteries=[battery()])
        assert powers(self.step(ship, state(600, 0.5, g1=ON, g2=ON, g3=OFF)).gensets) == approx([0, 300, 300])
        cold = self.step(ship, state(400, 0.5))
        assert (len(running(cold)), powers(cold.gensets), powers(cold.batteries)) == (
            1,
            [0, 0, 0],
            approx([400]),
        )

    def test_it_keeps_the_reserve(self):
        assert (
            len(running(self.step(plant(genset(count=3), reserve="largest_source"), state(600, g1=ON)))) == 2
        )

    @pytest.mark.parametrize("seed", range(40))
    def test_it_is_balanced_and_within_limits_on_random_plants(self, seed):
        rng = np.random.default_rng(seed)
        ship = random_plant(rng)
        snapshot = random_snapshot(rng, ship)
        ordered_s = {unit.id: 999 for unit in ship.movers if rng.random() < 0.6}
        audit(ship, snapshot, self.step(ship, snapshot, **ordered_s), ramping=True)


class TestMemory:
    def run(self, controller, snapshot, seconds, from_s=0):
        """The daemon's own clock begins at zero each time."""
        return [
            controller.step(snapshot, float(n), EPOCH + timedelta(seconds=from_s + n)) for n in range(seconds)
        ]

    def restarted(self, controller, ship):
        again = Controller(ship)
        again.recall(Memory.model_validate_json(controller.memory().model_dump_json()))
        return again

    def test_a_least_run_time_goes_on_through_a_restart(self):
        ship = plant(genset(count=2, min_run_s=900, start_fuel_kg=0.01), modes={})
        controller = Controller(ship)
        controller.step(state(1500, g1=ON, g2=OFF), -1, EPOCH)
        self.run(controller, state(1500, g1=ON, g2=ON), 100)
        light = state(300, mission={"limits": {"barred": ["g2"]}}, g1=ON, g2=ON)
        assert running(self.run(Controller(ship), light, 5, 200)[-1]) == ["g1"]
        cycles = self.run(self.restarted(controller, ship), light, 720, 200)
        assert next(n for n, one in enumerate(cycles) if running(one) == ["g1"]) == approx(700, abs=11)

    def test_hours_wear_factors_and_the_load_model_are_kept(self):
        wear = {"replacement_cost": 1000, "cycles_to_failure": [0, 1000]}
        ship = plant(genset(), batteries=[battery(wear=wear, efficiency=1)])
        controller, noise = Controller(ship), np.random.default_rng(0).normal(0, 20, 900)
        for n, kw in enumerate(noise):
            last = controller.step(state(1300 + kw, 0.7), n, EPOCH + timedelta(seconds=n))
        again = self.restarted(controller, ship)
        assert again.usage["g"].running_s == approx(900)
        assert again.usage["bat"].life_used == approx(300 * 0.25 / 500 / 1000, rel=0.02)
        resumed = self.run(again, state(1300, 0.7), 60, 905)[-1]
        assert resumed.islands[0].margin_kw == approx(last.islands[0].margin_kw, rel=0.35)
        assert self.run(Controller(ship), state(1300, 0.7), 60)[-1].islands[0].margin_kw == approx(130)
        assert again.memory().factors.excess == approx(controller.memory().factors.excess, rel=0.1)

    def test_a_voyage_keeps_its_deadline_and_its_distance(self):
        ship, curve = plant(genset(count=2)), {"speed_kn": [10], "power_kw": [500]}
        snapshot = state(
            800,
            mission={"voyage": {"distance_nm": 20, "in_s": 7200, "aux_load_kw": [300], "propulsion": curve}},
        )
        controller = Controller(ship)
        self.run(controller, snapshot, 361)
        again = self.restarted(controller, ship)
        self.run(again, snapshot, 1, 720)
        passage = again.brief().passage
        assert (passage.distance_nm, passage.period_s * len(passage.aux_load_kw)) == approx((18, 7200 - 720))

    def test_it_fits_a_plant_that_has_changed(self):
        controller = Controller(plant(genset(count=2)))
        self.run(controller, state(1500), 50)
        again = self.restarted(controller, plant(genset("g1"), genset("new", start_time_s=90)))
        self.run(again, state(500), 1, 60)
        assert (again.usage["g1"].running_s, again.usage["new"].starts) == (approx(51), 0)
        assert again.memory().units["g2"].running_h == approx(50 / 3600)


@pytest.mark.parametrize(("name", "scenario", "step_s"), [("zonal", "damage", 8), ("frigate", "patrol", 8)])
def test_a_controller_restored_from_its_image_decides_exactly_the_same(name, scenario, step_s):
    ship_plant = read_plant(name)
    sailed = ScenarioVoyage(read_scenario(scenario, ship_plant), step_s)
    ship, controller, twin = launch(ship_plant, sailed), Controller(ship_plant, step_s), None
    for n, conditions in enumerate(sailed):
        if n % 37 == 0:
            twin = Controller(Plant.model_validate_json(ship_plant.model_dump_json()), step_s)
            twin.restore(json.loads(json.dumps(controller.capture(), allow_nan=False)))
        ship.meet(conditions)
        cycle = ship.telemetry(), conditions.now_s, EPOCH + timedelta(seconds=conditions.now_s), None, True
        thought = think(controller, *cycle)
        assert think(twin, *cycle) == thought
        ship.receive(thought[0], conditions.now_s)
        ship.advance()
