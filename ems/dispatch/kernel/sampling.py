"""The powers at which the cost tables look at a unit, and at the units of a shaft together."""

from ems.dispatch.kernel.records import Packed
from ems.dispatch.kernel.workspace import POWER_STEPS, Sampling
from ems.dispatch.problem import LOW_LOAD, TOLERANCE_KW
from ems.jit import Floats, Records, inner
from ems.plant.physics import clamp

STEPS_BY_UNITS_ON = (POWER_STEPS, POWER_STEPS, POWER_STEPS, POWER_STEPS // 2, 3, 1)
"""The steps of each unit's grid, by how many of the shaft's units are on.

The grid is coarser for more units, since every combination of their powers is tabulated.
"""


@inner
def sample_powers(problem: Packed, i: int, steps: int, samples_kw: Floats) -> int:
    """List the powers at which to tabulate a unit, in order, and return how many there are.

    They are the ends of the unit's ranges, a grid over its free range, and the powers at which its cost has a
    kink.
    """
    spec = problem.specs[i]
    unit = problem.units[i]
    low_kw = unit.free_low_kw
    high_kw = unit.free_high_kw
    idle_kw = clamp(0.0, unit.low_kw, unit.high_kw)
    count = 0
    for kw in (unit.low_kw, unit.min_kw, unit.allowed_low_kw, low_kw, idle_kw):
        count = _insert(samples_kw, count, kw)
    for step in range(-steps + 1, steps):
        fraction = abs(step) / steps
        if low_kw < 0 < high_kw:  # closer together near idle, where small loads are served
            end_kw = low_kw if step < 0 else high_kw
            count = _insert(samples_kw, count, end_kw * fraction * (0.25 + 0.75 * fraction))
        elif step > 0:
            count = _insert(samples_kw, count, low_kw + (high_kw - low_kw) * fraction)
    for kw in (high_kw, unit.allowed_high_kw, unit.high_kw):
        count = _insert(samples_kw, count, kw)
    if unit.move_price > 0:
        count = _insert(samples_kw, count, clamp(unit.anchor_kw, low_kw, high_kw))
    if spec.starts and problem.island.low_load_g_per_kws > 0:
        count = _insert(samples_kw, count, clamp(LOW_LOAD * spec.rated_kw, low_kw, high_kw))
    if steps > 4:
        for knot in range(spec.knots_kw.size):
            kw = problem.pool[spec.knots_kw.at + knot]
            if low_kw < kw < high_kw:
                count = _insert(samples_kw, count, kw)
    return count


@inner
def _insert(samples_kw: Floats, count: int, kw: float) -> int:
    """Add a power to a sorted list, unless the list holds it already. Returns the list's new length."""
    at = count
    while at > 0 and samples_kw[at - 1] > kw + TOLERANCE_KW:
        at -= 1
    if at > 0 and samples_kw[at - 1] > kw - TOLERANCE_KW:
        return count
    for later in range(count, at, -1):
        samples_kw[later] = samples_kw[later - 1]
    samples_kw[at] = kw
    return count + 1


@inner
def sample_shaft(problem: Packed, sampling: Sampling, point: Records, shaft: int) -> int:
    """List the powers of each running unit of a shaft, and put each unit at its first.

    Returns how many run.
    """
    on = 0
    for i in range(len(point)):
        on += problem.specs[i].shaft == shaft and point[i].on
    steps = STEPS_BY_UNITS_ON[min(on, len(STEPS_BY_UNITS_ON) - 1)]
    slot = 0
    for i in range(len(point)):
        if problem.specs[i].shaft == shaft and point[i].on:
            sampling.dials[slot].count = sample_powers(problem, i, steps, sampling.samples_kw[slot])
            sampling.dials[slot].at = 0
            point[i].kw = sampling.samples_kw[slot, 0]
            slot += 1
    return on


@inner
def next_combination(problem: Packed, sampling: Sampling, point: Records, slack: int) -> bool:
    """Step a shaft's units, all but the slack, through their powers like an odometer.

    False after the last.
    """
    slot = 0
    for i in range(len(point)):
        if problem.specs[i].shaft == problem.specs[slack].shaft and point[i].on:
            if i != slack:
                dial = sampling.dials[slot]
                dial.at = (dial.at + 1) % dial.count
                point[i].kw = sampling.samples_kw[slot, dial.at]
                if dial.at > 0:
                    return True
            slot += 1
    return False
