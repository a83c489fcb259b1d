import numpy as np
import pytest
from pytest import approx

from benchmarks.lower_bound import lower_bound_kg
from simulators.closed_loop import sail, totals
from simulators.random_plants import random_plant
from tests.builders import PROMPT, battery, genset, log, plant


@pytest.mark.parametrize("seed", range(4))
def test_hindsight_lies_just_above_an_independent_lower_bound(seed):
    same = {"min_kw": 250, "start_fuel_kg": 3, **PROMPT}
    ship = plant(
        genset("a", count=2, **same),
        genset("b", **same | {"rated_kw": 600, "min_kw": 150}),
        batteries=[battery()],
    )
    trip = log(np.random.default_rng(seed).uniform(100, 2200, 12).repeat(2), 900)
    bound = lower_bound_kg(ship, trip)
    assert bound <= totals(ship, trip, "hindsight").corrected_fuel_kg <= 1.002 * bound


def test_hindsight_keeps_a_set_running_through_a_short_lull_if_its_start_is_dear():
    def starts(start_fuel_kg):
        ship = plant(genset(count=2, start_fuel_kg=start_fuel_kg, **PROMPT))
        return totals(ship, log([1600, 700, 1600], 900), "hindsight").starts

    assert (starts(0.1), starts(20)) == (1, 0)


def test_hindsight_charges_ahead_of_a_peak_that_only_the_battery_can_meet():
    ship = plant(genset(**PROMPT), batteries=[battery(soc_initial=0.2)])
    assert totals(ship, log([750] * 6 + [1400] * 3, 900), "hindsight").unserved_kwh == 0


def test_hindsight_keeps_the_reserve():
    ship = plant(genset(count=3, **PROMPT), reserve="largest_source")
    assert [int(step.point["on"].sum()) for step in sail(ship, log([400, 400], 900), "hindsight")] == [2, 2]


@pytest.mark.parametrize("seed", range(20))
def test_no_controller_beats_hindsight_on_a_random_plant(seed):
    rng = np.random.default_rng(seed)
    ship = random_plant(rng, gensets=9 if seed < 2 else None, shafts=0)
    trip = log(rng.uniform(0.3, 0.85, 16).repeat(3) * sum(unit.rated_kw for unit in ship.gensets), 600)
    least = totals(ship, trip, "hindsight")
    assert least.unserved_kwh == approx(0)
    assert least.corrected_fuel_kg <= 1.0005 * min(
        totals(ship, trip, name).corrected_fuel_kg for name in ("ems", "rule")
    )
