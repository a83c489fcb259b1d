"""Units that do not follow their setpoints."""

import pytest
from pytest import approx

from ems import Controller
from simulators.closed_loop import launch
from tests.builders import battery, genset, plant, powers, running, state, unit_kw, voyage

ON = {"running": True}
OFF = {"running": False}
QUAY = {"id": "quay", "max_kw": 1500}


def faults_seen(ship_plant, sailed):
    ship = launch(ship_plant, sailed)
    controller = Controller(ship_plant)
    seen = []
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


class TestABmsThatStopsSoonerThanThePlantFileSays:
    def sail(self, own, sailed, **keys):
        """The batteries keep to their `own` limits, and the controller knows only the plant file's."""

        def ship_with(limits):
            return plant(genset(count=2), batteries=[battery(count=2, **keys, **limits)], shore=[QUAY])

        ship = launch(ship_with(own), sailed)
        controller = Controller(ship_with({}))
        for conditions in sailed:
            ship.meet(conditions)
            ship.receive(controller.step(ship.telemetry(), conditions.now_s), conditions.now_s)
            ship.advance()
            assert ship.setpoints.faults == {}
        return ship

    def test_full_batteries_are_not_blamed_nor_the_shore_and_they_carry_the_ship_when_she_leaves(self):
        sailed = voyage((90, 100, {"shore": True}), (20, 300))
        ship = self.sail({"soc_max": 0.89}, sailed, soc_initial=0.888)
        assert unit_kw(ship) == approx([0, 0, ship.load_kw / 2, ship.load_kw / 2, 0], abs=1)
        assert (ship.ledger.starts, ship.ledger.unserved_kwh) == (0, 0)

    def test_empty_batteries_are_not_blamed_and_are_charged_at_the_quay(self):
        sailed = voyage((90, 2300), (60, 100, {"shore": True}))
        ship = self.sail({"soc_min": 0.21}, sailed, soc_initial=0.212)
        assert all(one.kw < -100 for one in ship.machinery.batteries)


class TestABatteryThatGivesTooLittle:
    SHIP = plant(
        genset("g1", must_run=True), genset("g2", start_fuel_kg=20), batteries=[battery(soc_initial=0.85)]
    )

    def test_a_standby_starts_within_seconds_and_the_battery_is_named_later(self):
        fault = {"at_s": 130, "unit": "bat", "kind": "derate", "fraction": 0.1, "silent": True}
        sailed = voyage((100, 600), (70, 1150), faults=[fault], load_noise=0.02, sensor_noise=0.005)
        seen, ship = faults_seen(self.SHIP, sailed)
        assert (running(seen[129]), running(seen[133])) == (["g1"], ["g1", "g2"])
        assert (seen[140].faults, seen[155].faults) == ({}, {"bat": "not_following"})
        assert ship.unserved_kw == 0

    @pytest.mark.parametrize("delay_s", [1, 2])
    def test_a_late_meter_is_no_shortfall(self, delay_s):
        late = {"at_s": 0, "reading": "bms.batteries.bat.power_kw", "kind": "late", "delay_s": delay_s}
        legs = [(100, 600), *[(4, 1300, {"ramp_s": 3}), (4, 1000)] * 3]
        controller = Controller(self.SHIP)
        sailed = voyage(*legs, meter_faults=[late])
        ship = launch(self.SHIP, sailed)
        most_kw = 0
        for conditions in sailed:
            ship.meet(conditions)
            ship.receive(controller.step(ship.telemetry(), conditions.now_s), conditions.now_s)
            ship.advance()
            most_kw = max(most_kw, ship.setpoints.batteries["bat"].power_kw)
            assert controller.memory().run.deviations.culprits == {}
        assert most_kw > 250
