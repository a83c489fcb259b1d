"""Mitropoulou et al., Table 1: the frigate at 14 knots. Port and starboard may swap."""

import pytest
from pytest import approx

from ems import Solver
from tests.audit import audit
from tests.builders import frigate_state, powers, running

ONE_ENGINE = {"engines": [0, 3700], "machines": [-1900, 1700]}
ELECTRIC = {"engines": [0, 0], "machines": [1700, 1700]}
TABLE_1 = {
    "fuel": ONE_ENGINE | {"gensets": [0, 0, 0, 0], "batteries": [900, 900]},
    "noise": ELECTRIC | {"gensets": [0, 0, 0, 0], "batteries": [2700, 2700]},
    "ir": ELECTRIC,
    "lcc": ONE_ENGINE | {"gensets": [0, 0, 0, 1800], "batteries": [0, 0]},
    "opex": ONE_ENGINE | {"gensets": [0, 0, 0, 1800], "batteries": [0, 0]},
    "balanced": ELECTRIC | {"gensets": [0, 1800, 1800, 1800], "batteries": [0, 0]},
}


@pytest.mark.parametrize("mode", TABLE_1)
def test_each_mode_gives_the_papers_dispatch(frigate, mode):
    setpoints = Solver(frigate).solve(frigate_state(mode))
    audit(frigate, frigate_state(mode), setpoints)
    for group, expected in TABLE_1[mode].items():
        units = getattr(setpoints, group)
        assert powers(units) == approx(expected, abs=250)
        assert [kw != 0 for kw in powers(units)] == [kw != 0 for kw in expected]
    assert len(running(setpoints)) == sum(kw > 0 for kw in powers(setpoints.gensets | setpoints.engines))


def test_balanced_runs_its_gensets_at_their_quiet_top_speed(frigate):
    setpoints = Solver(frigate).solve(frigate_state("balanced"))
    assert [unit.speed_rpm for unit in setpoints.gensets.values() if unit.run] == approx([2100] * 3)


def test_the_score_is_equation_15(frigate):
    setpoints = Solver(frigate).solve(frigate_state("opex"))
    ours, baseline = setpoints.objectives, setpoints.baseline
    expected = ours.equivalent_fuel_g_per_s / baseline.fuel_g_per_s + ours.lcc_per_h / baseline.lcc_per_h
    assert setpoints.score == approx(expected / 2)
    assert baseline.lcc_per_h == approx(
        2 * (37.5 + 20 * 0.628) + 24 + 5 * 1.8, abs=0.01
    )  # two engines, a genset
