"""Which sets start while load goes unserved."""

import pytest
from pytest import approx

from simulators.closed_loop import sail
from tests.builders import genset, plant, voyage

THREE_KINDS = plant(
    genset("base", rated_kw=900, must_run=True, load_step=1),
    genset("slow", rated_kw=2000, start_time_s=90),
    genset("spare", rated_kw=2000, start_time_s=90, standby_only=True),
    genset("quick", rated_kw=500, start_time_s=10, min_run_s=0, min_off_s=300, load_step=1),
)


@pytest.mark.parametrize("fault_s", [150, 700], ids=["resting", "rested"])
def test_a_quick_set_serves_what_it_can_until_the_slow_one_is_on_line(fault_s):
    legs = voyage(
        (30, 2700),
        (fault_s + 100, 1500),
        faults=[{"unit": "slow", "at_s": fault_s}],
        step_s=10,
    )
    unserved_kw = {ship.conditions.now_s - fault_s: ship.unserved_kw for ship in sail(THREE_KINDS, legs)}
    assert [unserved_kw[after_s] for after_s in (0, 30, 120)] == approx([600, 100, 0], abs=1)
