"""What the batteries should give now, and so what a kWh in them is worth: the equivalence factor.

Each commitment has several options, one for each power of the batteries. An option's value is what its next
step costs, plus the value function at the charge that it leads to, plus the wear of moving the batteries.
The equivalence factor is the slope of the value function over the charge that the best option uses.
"""

import math
from typing import NamedTuple

from ems.control.storage_value.value_iteration import least_of, option_value
from ems.dispatch.problem import SAME_KW
from ems.dispatch.solution import AS_NOW, IDLE, POWERS, Costs
from ems.jit import Floats, Records, direct, inner, kernel, shared

URGENT = 5.0
"""Scores are near 1, so a penalty that is this much higher than another means that a limit is broken."""


class NextStep(NamedTuple):
    """The next step of the look ahead."""

    level: float
    """The batteries' charge now, in levels."""
    duration_s: float
    level_kws: float
    """The energy in one level."""


class MovePrice(NamedTuple):
    """What it costs to move the batteries from their last power."""

    last_kw: float
    """The power from which a move is measured."""
    direction: float
    """+1 if the batteries last discharged, and -1 if they last charged."""
    move_s: float
    """Each kW of a move counts as this many kWs."""
    reversal_s: float
    """Each kW against `direction` counts as this many kWs."""
    g_per_kws: float
    """The price of each kWs that is so counted."""


@shared
def allowed_penalty(least_penalty: float) -> float:
    """The most penalty that a choice may have, and yet break no more limits than the best choice does."""
    return least_penalty * 1.001 + URGENT


@kernel
def _value_options(
    costs: Costs,
    table: Records,
    after: Floats,
    step: NextStep,
    move: MovePrice,
    values: Floats,
    least: Floats,
) -> None:
    """Fill in `values`, by commitment and option. An option that breaks limits needlessly gets infinity.

    `after` is the value function. The two rows of `least` get each commitment's least penalty and least
    value.
    """
    for c in range(len(table)):
        least_penalty = least_of(costs.penalty[c])
        for k in range(POWERS):
            battery_kw = costs.battery_kw[c, k]
            wear_kws = move.move_s * abs(battery_kw - move.last_kw)
            wear_kws += move.reversal_s * max(-move.direction * battery_kw, 0.0)
            values[c, k] = option_value(table[c], k, after[c], step.level, step.duration_s)
            values[c, k] += wear_kws * move.g_per_kws
            if costs.penalty[c, k] > allowed_penalty(least_penalty):
                values[c, k] = math.inf
        least[0, c] = least_penalty + costs.readiness[c]
        least[1, c] = least_of(values[c])


@kernel
def _plan_batteries(
    costs: Costs, values: Floats, after: Floats, step: NextStep, chosen: int, wander_kw: float
) -> tuple[float, float, float]:
    """For the chosen commitment: the batteries' power, the equivalence factor, and the factor at idle."""
    option = _best_option(costs.battery_kw[chosen], values[chosen], wander_kw)
    slope = _slope(after[chosen], step, costs.cell_kw[chosen, option])
    g_per_kws = _supporting(slope, costs.cell_kw[chosen], costs.g_per_s[chosen], values[chosen], option)
    return costs.battery_kw[chosen, option], g_per_kws, _slope(after[chosen], step, 0.0)


@inner
def _best_option(battery_kw: Floats, values: Floats, wander_kw: float) -> int:
    """The option of least value, unless the move to it is so small that it would only chase noise.

    A move to idle, or to the least discharge that is possible, is made however small it is.
    """
    best = 0
    for k in range(POWERS):
        best = k if values[k] < values[best] else best
    move_kw = abs(battery_kw[best] - battery_kw[AS_NOW])
    spares_batteries = 0 <= battery_kw[best] <= least_of(battery_kw[AS_NOW + 1 :])
    is_noise = move_kw < wander_kw and not (best == IDLE or spares_batteries)
    return AS_NOW if is_noise and values[AS_NOW] < math.inf else best


@inner
def _slope(after: Floats, step: NextStep, cell_kw: float) -> float:
    """The equivalence factor: the slope of the value function over the charge that this step will use."""
    reached = step.level - cell_kw * step.duration_s / step.level_kws
    low = max(min(step.level, reached) - 0.5, 0.0)
    high = min(max(step.level, reached) + 0.5, len(after) - 1.0)
    return (_value_at(after, low) - _value_at(after, high)) / ((high - low) * step.level_kws)


@inner
def _value_at(by_level: Floats, level: float) -> float:
    below = int(level)
    if below == level:
        return float(by_level[below])
    return float(by_level[below] + (by_level[below + 1] - by_level[below]) * (level - below))


@inner
def _supporting(g_per_kws: float, cell_kw: Floats, g_per_s: Floats, values: Floats, option: int) -> float:
    """The factor nearest to the slope at which the planned option is cheapest, so Nelder-Mead keeps to it.

    The factor differs from the slope where the value function has a kink, as at the charge below which the
    batteries no longer count as reserve.
    """
    least = -math.inf
    most = math.inf
    for other in range(POWERS):
        if not math.isfinite(values[other]):
            continue
        more_kw = cell_kw[other] - cell_kw[option]
        saved_g_per_s = g_per_s[option] - g_per_s[other]
        if more_kw > SAME_KW:
            least = max(least, saved_g_per_s / more_kw)
        elif more_kw < -SAME_KW:
            most = min(most, saved_g_per_s / more_kw)
    return min(max(g_per_kws, min(least, most)), max(least, most))


value_options = direct(_value_options)
plan_batteries = direct(_plan_batteries)
