"""The steady dispatch, through `Solver`."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from benchmarks.random_plants import random_plant, random_snapshot
from ems import InputError, Snapshot, Solver
from tests.audit import audit
from tests.builders import battery, frigate_state, genset, plant, powers, running, state

seeds = st.integers(0, 10**6)


@settings(max_examples=300)
@given(seeds)
def test_balances_and_limits_hold_on_random_plants(seed):
    rng = np.random.default_rng(seed)
    ship = random_plant(rng)
    solver = Solver(ship)
    for awkward in (False, True, True, True):
        snapshot = random_snapshot(rng, ship, awkward=awkward)
        audit(ship, snapshot, solver.solve(snapshot))


@settings(max_examples=30)
@given(seeds)
def test_an_answer_does_not_depend_on_what_was_solved_before(seed):
    rng = np.random.default_rng(seed)
    ship = random_plant(rng)
    used = Solver(ship)
    snapshots = [random_snapshot(rng, ship, awkward=True) for _ in range(4)]
    assert [used.solve(one) for one in snapshots] == [Solver(ship).solve(one) for one in snapshots]


def test_unequal_sharing_is_found_where_it_wins():
    dipping = {"power_kw": [200, 600, 1000], "kg_per_h": [50, 140, 200]}
    setpoints = Solver(plant(genset(count=2, fuel_flow=dipping))).solve(state(1200))
    assert powers(setpoints.gensets) == approx([200, 1000])


def test_a_tie_is_broken_by_fuel_and_then_by_staying():
    thirsty = genset("a", min_kw=100, sfc={"load": [1], "g_per_kwh": [230]})
    solver = Solver(plant(thirsty, genset("b", count=2)))
    assert running(solver.solve(state(700, mission={"mode": "ir"}, a={"running": True}))) == ["b1"]
    assert running(solver.solve(state(700, mission={"mode": "ir"}, b2={"running": True}))) == ["b2"]


def test_a_baseline_of_zero_is_survived(frigate):
    for mode in frigate.all_modes:
        for aux_kw in (0, 900):
            setpoints = Solver(frigate).solve(frigate_state(mode, shaft_kw=0, rpm=0, aux_kw=aux_kw))
            assert setpoints.baseline.ir == 0
            assert math.isfinite(setpoints.score)


def test_charge_and_discharge_have_their_own_factors():
    def battery_kw(charge, discharge):
        factors = {"charge_g_per_kwh": charge, "discharge_g_per_kwh": discharge}
        ship = plant(genset(must_run=True), batteries=[battery()], equivalence=factors)
        return Solver(ship).solve(state(500, soc=0.5)).batteries["bat"].power_kw

    assert battery_kw(300, 300) == approx(-500)
    assert battery_kw(100, 300) == 0
    assert battery_kw(100, 100) == approx(500)


class TestTelemetry:
    @pytest.mark.parametrize(("soc", "sign"), [(0.1, -1), (0.97, 1)])
    @pytest.mark.parametrize("mode", ["fuel", "noise", "lcc"])
    def test_a_battery_outside_its_limits_is_steered_back(self, frigate, mode, soc, sign):
        setpoints = Solver(frigate).solve(frigate_state(mode, soc=soc))
        assert all(unit.power_kw * sign > 100 for unit in setpoints.batteries.values())

    def test_a_unit_under_local_control_is_taken_as_it_is(self):
        local = {"remote": False, "running": True, "power_kw": 120}
        setpoints = Solver(plant(genset(count=2, min_kw=300))).solve(state(900, g1=local))
        assert (powers(setpoints.gensets), setpoints.unmet) == (approx([120, 780]), [])

    def test_a_local_unit_that_reports_no_power_is_taken_to_carry_its_share(self):
        local = {"remote": False, "running": True}
        setpoints = Solver(plant(genset(count=3))).solve(state(900, g2=local, g3=local))
        assert (running(setpoints), setpoints.shed_kw) == (["g2", "g3"], 0)

    def test_a_state_of_charge_a_hair_over_full_is_full(self):
        assert state(0, soc=1.002).bms.batteries["bat"].soc == 1

    def test_a_live_limit_is_obeyed(self):
        setpoints = Solver(plant(genset(count=2))).solve(state(1500, g1={"max_kw": 550}))
        assert setpoints.gensets["g1"].power_kw == approx(550)

    @pytest.mark.parametrize("rpm", [40, -40])
    def test_below_its_lowest_speed_an_engine_is_declutched(self, frigate, rpm):
        setpoints = Solver(frigate).solve(frigate_state("lcc", shaft_kw=300, rpm=rpm))
        assert not any(engine.run for engine in setpoints.engines.values())
        assert powers(setpoints.machines) == approx([300, 300])

    def test_shore_power_is_used_only_when_connected_and_when_it_is_cheaper(self):
        def shore_kw(price, connected):
            ship = plant(
                genset(), shore=[{"id": "quay", "max_kw": 800, "price_per_kwh": price}], fuel_price_per_kg=1
            )
            snapshot = Snapshot.model_validate(
                {"pms": {"aux_load_kw": 700, "shore": {"quay": {"connected": connected}}}}
            )
            return Solver(ship).solve(snapshot).shore["quay"].power_kw

        assert [shore_kw(0.1, True), shore_kw(0.1, False), shore_kw(0.3, True)] == approx([700, 0, 0])

    def test_a_state_of_another_plant_is_refused(self, frigate):
        with pytest.raises(InputError, match="pcs: is missing"):
            Solver(frigate).solve(state(500))
        with pytest.raises(InputError, match=r"pms\.gensets\.dg5: is not among the plant's gensets"):
            Solver(frigate).solve(frigate_state(gensets={"dg5": {}}))
