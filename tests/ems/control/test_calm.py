"""No hunting, on the simulated ship."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from benchmarks.calm import SHIPS, Hour, hours_of, most_swings, steady_hour
from benchmarks.fleet import Bundled, Drawn
from simulators.closed_loop import sail, totals
from tests.builders import PROMPT, battery, genset, on_line, plant, unit_kw, voyage

HALF_LOAD = 6
"""Of the benchmark's hours for a ship, the one at about half of what its bus can be given."""


def changes(values):
    return sum(a != b for a, b in pairwise(values))


@pytest.mark.parametrize("load_kw", [800, 850, 880, 910, 960, 1000, 1700, 1800])
@pytest.mark.parametrize("delays", [PROMPT, {}])
def test_noise_around_a_threshold_starts_and_stops_once_at_most(load_kw, delays):
    ship_plant = plant(genset(count=3, **delays))
    running = [sum(on_line(ship)) for ship in sail(ship_plant, steady_hour(ship_plant, load_kw))]
    assert changes(running) <= 2


def test_noise_is_not_taken_for_a_climb(ferry):
    bare = type(ferry).model_validate(ferry.model_dump() | {"batteries": [], "reserve": "none"})
    assert totals(bare, steady_hour(bare, 1025)).starts <= 1


@pytest.mark.parametrize("load_kw", [400, 750, 980, 1020, 1100, 1200])
def test_a_battery_does_not_flip_with_the_noise(load_kw):
    ship_plant = plant(genset(count=3), batteries=[battery()])
    sailing = sail(ship_plant, steady_hour(ship_plant, load_kw))
    steps = [(sum(on_line(ship)), unit_kw(ship)[-1]) for ship in sailing]
    starts_and_stops = changes([running for running, _ in steps])
    assert starts_and_stops <= 2
    assert changes([np.sign(kw) for _, kw in steps if abs(kw) > 1]) <= starts_and_stops + 1


@pytest.mark.parametrize(
    "hour",
    [
        Hour("supply-vessel-plain", 1800, 0),
        Hour("supply-vessel-plain", 3871, 0),
        Hour("supply-vessel-open-tie", 600, 0),
        Hour("supply-vessel", 5700, 0),
        *[hours_of(name)[HALF_LOAD] for name in SHIPS if not name.startswith("supply-vessel")],
    ],
    ids=str,
)
def test_no_unit_swings_more_than_six_times_in_a_steady_hour(hour):
    assert most_swings(hour) <= 6


def test_like_sets_share_equally_where_unequal_shares_would_save_next_to_nothing():
    vessel, steady = Bundled("supply-vessel-plain", "steady-1800", 12).load()
    for ship in sail(type(vessel).model_validate(vessel.model_dump() | {"min_running_sets": 2}), steady):
        sets_kw = [one.kw for one in ship.machinery.gensets if one.on_line]
        assert max(sets_kw) - min(sets_kw) < 0.02 * 1900


def test_no_set_is_parked_near_zero_though_the_file_gives_no_least_load():
    concave = {"load": [0.1, 0.5, 1.0], "g_per_kwh": [240, 225, 200]}
    ship_plant = plant(genset(count=2, sfc=concave), reserve="largest_source")
    *_, ship = sail(ship_plant, voyage((600, 700), step_s=5))
    assert min(unit_kw(ship)) > 150
    assert sum(unit_kw(ship)) == approx(700)


def test_batteries_near_their_reserve_turn_round_only_a_few_times_in_a_trip():
    """On each of its twelve departures, the value of this ship's charge has a kink, where it is reserve."""
    *_, ship = sail(*Drawn(33).load())
    assert max(counter.count for counter in ship.accounts.swings.values()) <= 4 * 12
