"""What is published when the controller fails."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.random_plants import random_plant, random_snapshot
from ems.control.fallback import Fallback
from tests.audit import audit
from tests.builders import battery, frigate_state, genset, plant, powers, running, state

ON = {"running": True}
OFF = {"running": False}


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
