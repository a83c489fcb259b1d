"""How long a battery lasts, from its cycles and from the calendar.

Cycles are counted by rainflow (ASTM E1049), and each uses 1 / CTF(depth) of the battery's life (Miner's
rule). The calendar uses a further part each year, and the battery is spent when the two add up to one.
Temperature, and the state of charge at which the battery rests, play no part.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.jit import Floats
from ems.plant.components.battery import Battery, Wear
from ems.schema import InputError

NOTIONAL_FULL_CYCLES = 5000
"""For a battery without `wear`. It is 6,250 cycles at 80 % depth, a usual figure for marine lithium."""
NOTIONAL_CALENDAR_YEARS = 15
"""For a battery without `calendar_life_years`. It is a usual figure for lithium cells kept at 25 °C."""

_NOTIONAL_WEAR = Wear(replacement_cost=0, cycles_to_failure=[0, NOTIONAL_FULL_CYCLES])
_LEAST_DEPTH = 1e-9
"""A change in the state of charge smaller than this is rounding, and no cycle."""
_DAY_S = 86_400


class Life(NamedTuple):
    years: float
    """From cycles and the calendar together."""
    cycle_years: float
    """From cycles alone. It is infinite if the battery is not cycled."""
    calendar_years: float
    """From the calendar alone."""
    full_cycles_per_year: float
    """The energy that leaves the cells in a year, over their capacity."""


def life_years(soc: Floats, duration_s: float, battery: Battery, days_per_year: float = 365) -> Life:
    """The life of a battery on a ship that repeats one voyage for `days_per_year` days a year.

    `soc` is the state of charge after each of the voyage's equal steps. The next voyage starts where this
    one did, so charge that the voyage uses and does not put back counts as a cycle too.
    """
    soc = np.asarray(soc, dtype=float)
    _check(soc, duration_s, days_per_year)
    wear = battery.wear or _NOTIONAL_WEAR
    depths, counts = _cycles(soc)
    cycles_to_failure = np.polynomial.polynomial.polyval(1 / depths, wear.cycles_to_failure)
    used_per_voyage = np.sum(counts / cycles_to_failure, where=cycles_to_failure > 0)
    used_per_voyage *= 1 + wear.rate_factor * _mean_c_rate(soc, duration_s)
    voyages_per_year = days_per_year * _DAY_S / duration_s
    used_per_year = float(used_per_voyage * voyages_per_year)
    calendar_years = float(battery.calendar_life_years or NOTIONAL_CALENDAR_YEARS)
    return Life(
        years=calendar_years / (1 + calendar_years * used_per_year),
        cycle_years=1 / used_per_year if used_per_year else math.inf,
        calendar_years=calendar_years,
        full_cycles_per_year=float(depths @ counts * voyages_per_year),
    )


def _check(soc: Floats, duration_s: float, days_per_year: float) -> None:
    if soc.ndim != 1 or not soc.size:
        raise InputError("soc must be one battery's state of charge after each step, with at least one step")
    if not (np.abs(soc - 0.5) <= 0.5 + _LEAST_DEPTH).all():
        raise InputError("soc must be between 0 and 1 at every step; 80 % is written 0.8")
    if not 0 < duration_s < math.inf:
        raise InputError(f"duration_s must be above 0, not {duration_s:g}")
    if not 0 <= days_per_year <= 366:
        raise InputError(f"days_per_year must be between 0 and 366, not {days_per_year:g}")


def _cycles(soc: Floats) -> tuple[Floats, Floats]:
    """The depth of each cycle of a repeated voyage, and its count, which is a half or one."""
    import rainflow  # of the extra `design`, which the daemon does without

    # A repeating history is counted from its highest peak round to the same peak, so every cycle closes.
    from_peak = np.roll(soc, -soc.argmax()).tolist()
    counted = np.array(rainflow.count_cycles([*from_peak, from_peak[0]])).reshape(-1, 2)
    depths, counts = counted[counted[:, 0] > _LEAST_DEPTH].T
    return depths, counts


def _mean_c_rate(soc: Floats, duration_s: float) -> float:
    """The rate of discharge, in capacities an hour, with each step weighted by the charge that it takes."""
    taken = np.maximum(-np.diff(soc), 0)
    step_h = duration_s / len(soc) / 3600
    return float(taken @ taken / taken.sum() / step_h) if taken.any() else 0.0
