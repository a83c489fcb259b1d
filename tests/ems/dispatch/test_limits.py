"""The reserve, the mission's limits, and load shedding."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from benchmarks.random_plants import random_plant, random_snapshot
from ems import Snapshot, Solver
from tests.audit import audit
from tests.builders import battery, frigate_state, genset, plant, powers, running, state

seeds = st.integers(0, 10**6)


class TestReserve:
    def test_the_vital_load_survives_the_loss_of_the_largest_source(self):
        assert len(running(Solver(plant(genset(count=3), reserve="largest_source")).solve(state(600)))) == 2
        assert len(running(Solver(plant(genset(count=3))).solve(state(600)))) == 1

    @pytest.mark.parametrize(("soc", "sets"), [(0.5, 1), (0.2001, 2)])
    def test_a_battery_counts_only_while_it_has_energy(self, soc, sets):
        ship = plant(genset(count=3), batteries=[battery()], reserve="largest_source")
        assert len(running(Solver(ship).solve(state(700, soc)))) == sets

    def test_a_reserve_that_cannot_be_had_is_reported(self):
        setpoints = Solver(plant(genset(), reserve="largest_source")).solve(state(600))
        assert (setpoints.unmet, setpoints.gensets["g"].power_kw) == (["reserve"], approx(600))


class TestMissionLimits:
    @pytest.mark.parametrize(
        "limits",
        [
            {"max_noise_db": 75},
            {"max_ir": 1.0},
            {"max_ir": 0},
            {"min_soc": 0.7},
            {"barred": ["me_port", "me_stbd", "bat1"]},
            {"cross_feed": False},
        ],
    )
    def test_a_limit_that_can_be_kept_is_kept_at_a_price(self, frigate, limits):
        snapshot = frigate_state(**limits)
        setpoints = Solver(frigate).solve(snapshot)
        audit(frigate, snapshot, setpoints)
        assert setpoints.unmet == []
        assert setpoints.score > Solver(frigate).solve(frigate_state()).score

    def test_a_limit_that_cannot_be_kept_is_reported_and_the_load_is_served(self, frigate):
        snapshot = frigate_state(shaft_kw=6000, rpm=120, max_ir=0, max_noise_db=60, barred=["me_port"])
        setpoints = Solver(frigate).solve(snapshot)
        audit(frigate, snapshot, setpoints)
        assert set(setpoints.unmet) == {"max_ir", "max_noise_db", "barred"}
        assert setpoints.shed_kw == 0
        assert min(shaft.power_limit_kw for shaft in setpoints.shafts.values()) >= 6000
        assert "cannot keep barred, max_noise_db, max_ir" in setpoints.explanation

    @settings(max_examples=100)
    @given(seeds)
    def test_a_ceiling_that_some_dispatch_keeps_is_kept(self, seed):
        rng = np.random.default_rng(seed)
        ship = random_plant(rng)
        solver = Solver(ship)
        snapshot = random_snapshot(rng, ship)
        known = solver.solve(snapshot)
        for limit, value in (
            ("max_noise_db", known.objectives.noise_db + 0.5),
            ("max_ir", known.objectives.ir * 1.02),
        ):
            limited = Snapshot.model_validate(dict(snapshot) | {"mission": {"limits": {limit: value}}})
            assert limit not in solver.solve(limited).unmet


class TestShortage:
    def test_demand_above_capacity_is_shed(self):
        setpoints = Solver(plant(genset(count=2), batteries=[battery()])).solve(state(3000, soc=0.5))
        assert setpoints.shed_kw == approx(500)
        assert "shed 500 kW" in setpoints.explanation

    def test_load_already_shed_still_counts_as_demand(self):
        snapshot = Snapshot.model_validate({"pms": {"aux_load_kw": 1000, "shed_kw": 200}})
        assert Solver(plant(genset())).solve(snapshot).shed_kw == approx(200)

    def test_a_sprint_gives_way_before_any_load_is_shed(self, frigate):
        lost = {name: {"available": False} for name in ("dg1", "dg2", "dg3")}
        setpoints = Solver(frigate).solve(frigate_state(shaft_kw=11500, rpm=129, soc=0.2, gensets=lost))
        assert setpoints.shed_kw == 0
        assert 8000 < setpoints.shafts["port"].power_limit_kw < 10000

    def test_a_load_below_the_least_load_is_served_and_reported(self):
        setpoints = Solver(plant(genset(count=2, min_kw=300))).solve(state(100))
        assert (powers(setpoints.gensets), setpoints.unmet) == (approx([0, 100]), ["min_kw"])
