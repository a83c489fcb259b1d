import math

import numpy as np
import pytest
from pytest import approx

from ems.plant.components.battery import Battery
from ems.schema import InputError
from simulators.battery_life import NOTIONAL_CALENDAR_YEARS, NOTIONAL_FULL_CYCLES, life_years

DAY_S = 86_400


def battery(cycles=None, rate_factor=0, **more):
    wear = cycles and {"replacement_cost": 1, "cycles_to_failure": cycles, "rate_factor": rate_factor}
    return Battery(id="bat", capacity_kwh=100, max_charge_kw=100, max_discharge_kw=100, wear=wear, **more)


def test_an_idle_battery_lasts_its_calendar_life():
    life = life_years(np.full(10, 0.6), DAY_S, battery(calendar_life_years=12))
    assert life == (12, math.inf, 12, 0)


def test_cycles_and_the_calendar_each_use_a_part_of_the_life():
    life = life_years(np.array([0.9, 0.4]), DAY_S, battery([0, 1500], calendar_life_years=10), 300)
    assert life.full_cycles_per_year == approx(150)
    assert life.cycle_years == approx(10)
    assert life.years == approx(5)


def test_a_battery_without_data_takes_the_notional_figures():
    life = life_years(np.array([1.0, 0.0]), DAY_S, battery())
    assert life.cycle_years == approx(NOTIONAL_FULL_CYCLES / 365)
    assert life.calendar_years == NOTIONAL_CALENDAR_YEARS


def test_the_repeating_history_of_astm_e1049_has_cycles_of_3_4_7_and_9_units():
    soc = 0.5 + np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2]) / 20
    used_per_day = sum((units / 20) ** 2 / 1000 for units in (3, 4, 7, 9))
    assert life_years(soc, DAY_S, battery([0, 0, 1000])).cycle_years == approx(1 / used_per_day / 365)


def test_charge_that_a_voyage_does_not_put_back_is_a_whole_cycle():
    assert life_years(np.linspace(0.8, 0.2, 50), DAY_S, battery()).full_cycles_per_year == approx(0.6 * 365)


def test_a_fast_discharge_wears_more():
    half_in_15_minutes = np.array([0.9, 0.4, 0.65, 0.9])
    plain = life_years(half_in_15_minutes, 3600, battery([0, 4000]))
    at_2_c = life_years(half_in_15_minutes, 3600, battery([0, 4000], rate_factor=0.1))
    assert plain.cycle_years / at_2_c.cycle_years == approx(1.2)


@pytest.mark.parametrize(
    ("soc", "duration_s", "days", "cause"),
    [
        ([80, 20], 60, 365, "80 % is written 0.8"),
        ([0.5, math.nan], 60, 365, "between 0 and 1"),
        ([], 60, 365, "at least one step"),
        ([0.5], 0, 365, "duration_s"),
        ([0.5], 60, 400, "days_per_year"),
    ],
)
def test_bad_input_is_refused_with_its_cause(soc, duration_s, days, cause):
    with pytest.raises(InputError, match=cause):
        life_years(np.array(soc), duration_s, battery(), days)
