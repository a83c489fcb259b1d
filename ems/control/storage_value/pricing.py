"""From the kernel's costs to the options of each commitment, with limits and wear priced as fuel.

It is compiled: on tables this small, numpy spends far longer on each call than on its arithmetic.
"""

import math
from typing import NamedTuple

from ems.dispatch.solution import POWERS, Costs
from ems.jit import Flags, Floats, Records, inner, kernel

HOPELESS = 1.0
"""A commitment whose penalty is this many tenfolds above the least is never chosen."""
MOST_PENALTY = 1e12
"""Stands for that of a commitment that is not allowed."""


class Store(NamedTuple):
    """An island's batteries as one."""

    level_kws: float
    """Infinite if its energy is not valued by level, but at the fixed factors."""
    bridging_kws: float
    """What it takes to give full power until a set has taken over."""
    under_floor_kws: float
    energy_weight: float
    charge_g_per_kws: float
    discharge_g_per_kws: float


class Wear(NamedTuple):
    """What it costs to move the batteries from their last power."""

    last_kw: float
    direction: float
    move_s: float
    reversal_s: float
    """A kW of a move, and a kW against `direction`, each count as this many kWs."""
    g_per_kws: float


@inner
def _tenfolds(penalty: float, readiness: float) -> float:
    total = 1 + penalty + min(readiness, MOST_PENALTY)
    return math.log10(total) if total != 1 else 0.0


@inner
def _least(values: Floats) -> float:
    least = math.inf
    for value in values:
        least = min(least, value)
    return least


@kernel
def fill_table(costs: Costs, store: Store, breach_g_per_s: float, table: Records) -> None:
    """All but `has_room`. A broken limit costs `breach_g_per_s` for each tenfold of its penalty."""
    fewest = math.inf
    for c in range(len(table)):
        fewest = min(fewest, _tenfolds(_least(costs.penalty[c]), costs.readiness[c]))
    for c in range(len(table)):
        options = table[c]
        readiness = costs.readiness[c]
        options.is_open = _tenfolds(_least(costs.penalty[c]), readiness) < fewest + HOPELESS
        for k in range(POWERS):
            cell_kw = costs.cell_kw[c, k]
            options.g_per_s[k] = costs.g_per_s[c, k]
            options.g_per_s[k] += breach_g_per_s * _tenfolds(costs.penalty[c, k], readiness)
            if store.level_kws < math.inf:
                options.levels_per_s[k] = cell_kw / -store.level_kws
            else:
                factor = store.discharge_g_per_kws if cell_kw > 0 else store.charge_g_per_kws
                options.g_per_s[k] += store.energy_weight * factor * cell_kw
                options.levels_per_s[k] = k * 1e-30  # they differ, though none moves the level
        if store.level_kws < math.inf:
            more_alone = _tenfolds(0.0, costs.readiness_alone[c]) - _tenfolds(0.0, readiness)
            needed_kws = costs.needed_part[c] * store.bridging_kws - store.under_floor_kws
            options.unready_g_per_s = breach_g_per_s * more_alone
            options.needed_level = needed_kws / store.level_kws


@kernel
def mark_room(costs: Costs, keeps_engines: Flags, table: Records) -> None:
    """The commitments that may be changed to, as `unit_commitment` has it. One at least is open."""
    can_keep_engines = False
    for c in range(len(table)):
        can_keep_engines |= table[c].is_open and keeps_engines[c]
    fewest = math.inf
    for c in range(len(table)):
        table[c].has_room = table[c].is_open and (keeps_engines[c] or not can_keep_engines)
        if table[c].has_room:
            fewest = min(fewest, _tenfolds(_least(costs.penalty[c]), costs.readiness_to_spare[c]))
    for c in range(len(table)):
        if _tenfolds(_least(costs.penalty[c]), costs.readiness_to_spare[c]) >= fewest + HOPELESS:
            table[c].has_room = False


@kernel
def add_wear(costs: Costs, wear: Wear, most_penalty: Floats, values: Floats) -> None:
    """To the value of each option. One with more than its commitment's `most_penalty` is ruled out."""
    for c in range(len(values)):
        for k in range(POWERS):
            battery_kw = costs.battery_kw[c, k]
            wear_kws = wear.move_s * abs(battery_kw - wear.last_kw)
            wear_kws += wear.reversal_s * max(-wear.direction * battery_kw, 0.0)
            values[c, k] += wear_kws * wear.g_per_kws
            if costs.penalty[c, k] > most_penalty[c]:
                values[c, k] = math.inf
