"""The options of each commitment, and the Bellman equation over them.

A value is the cost still to come, by commitment and level of charge. `after` holds the values once a step has
been taken, and `before` the values while that step's commitment is still to be chosen. Everything here is
compiled: on tables this small, numpy spends far longer on each call than on its arithmetic.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.dispatch.solution import BATTERY_PARTS, IDLE, POWERS, ROOMS, Costs
from ems.jit import Floats, Ints, Record, Records, inner, kernel, record

HOPELESS = 1.0
"""A commitment whose penalty is this many tenfolds above the least is never chosen."""
MOST_PENALTY = 1e12
"""The finite penalty that stands in for the infinite one of a commitment that is not allowed."""

OPTIONS = record(
    g_per_s=(np.float64, (POWERS,)),  # with the price of any broken limit
    levels_per_s=(np.float64, (POWERS,)),  # how fast the stored energy rises
    unready_g_per_s=np.float64,  # the price of too little reserve or margin without the batteries
    needed_level=np.float64,  # the level of charge below which `unready_g_per_s` is paid
    is_open=np.bool_,  # false if the commitment breaks far more limits than another
    headroom_kw=(np.float64, (BATTERY_PARTS, ROOMS)),
)
"""The options of one commitment at one operating point. A table is an array of these, by commitment."""


class PooledBattery(NamedTuple):
    """An island's batteries as one."""

    level_kws: float
    """The energy in one level of charge. Infinite if energy is priced at the fixed factors instead."""
    bridging_kws: float
    """The energy that the batteries need to give full power until a set has taken over."""
    under_floor_kws: float
    """The energy between `soc_min` and the lowest level. It is not spent, but counts for the reserve."""
    energy_weight: float
    charge_g_per_kws: float
    """The fixed equivalence factor for charging."""
    discharge_g_per_kws: float
    """The fixed equivalence factor for discharging."""


@inner
def _tenfolds(penalty: float, readiness: float) -> float:
    """The penalties on a logarithmic scale, so that grave and slight breaches can both be priced in fuel."""
    total = 1 + penalty + min(readiness, MOST_PENALTY)
    return math.log10(total) if total != 1 else 0.0


@inner
def least_of(values: Floats) -> float:
    least = math.inf
    for value in values:
        least = min(least, value)
    return least


@kernel
def fill_table(
    costs: Costs,
    store: PooledBattery,
    breach_g_per_s: float,
    surcharges_g_per_s: Floats,
    forgone_g_per_kws: float,
    table: Records,
) -> None:
    """Fill in each commitment's options from the kernel's costs.

    A broken limit costs `breach_g_per_s` for each tenfold of its penalty. `forgone_g_per_kws` is charged on
    discharging, while the grid pays for what the ship takes.
    """
    fewest = math.inf
    for c in range(len(table)):
        fewest = min(fewest, _tenfolds(least_of(costs.penalty[c]), costs.readiness[c]))
    for c in range(len(table)):
        options = table[c]
        readiness = costs.readiness[c]
        options.is_open = _tenfolds(least_of(costs.penalty[c]), readiness) < fewest + HOPELESS
        for p in range(BATTERY_PARTS):
            for room in range(ROOMS):
                options.headroom_kw[p, room] = costs.headroom_kw[c, p, room]
        for k in range(POWERS):
            cell_kw = costs.cell_kw[c, k]
            options.g_per_s[k] = costs.g_per_s[c, k] + surcharges_g_per_s[c]
            options.g_per_s[k] += breach_g_per_s * _tenfolds(costs.penalty[c, k], readiness)
            if store.level_kws < math.inf:
                options.levels_per_s[k] = cell_kw / -store.level_kws
            else:
                factor = store.discharge_g_per_kws if cell_kw > 0 else store.charge_g_per_kws
                options.g_per_s[k] += store.energy_weight * factor * cell_kw
                options.levels_per_s[k] = k * 1e-30  # distinct, or `_hold` would skip them as repeats
            options.g_per_s[k] += forgone_g_per_kws * max(costs.battery_kw[c, k], 0.0)
        if store.level_kws < math.inf:
            more_alone = _tenfolds(0.0, costs.readiness_alone[c]) - _tenfolds(0.0, readiness)
            needed_kws = costs.needed_part[c] * store.bridging_kws - store.under_floor_kws
            options.unready_g_per_s = breach_g_per_s * more_alone
            options.needed_level = needed_kws / store.level_kws


class Scratch(NamedTuple):
    """Working arrays for the compiled code, which allocates nothing itself."""

    held: Floats
    """By level: the value if a commitment is kept for the step."""
    before: Floats
    """The values before a step, by state of the load, commitment and level."""
    flat_after: Floats
    """A view of `after` with one row for each state. One long loop is far quicker than many short ones."""
    flat_before: Floats
    """The same view of `before`."""

    @classmethod
    def beside(cls, after: Floats) -> "Scratch":
        before = np.empty_like(after)
        rows = len(after), -1
        return cls(np.empty(after.shape[2]), before, after.reshape(rows), before.reshape(rows))


@inner
def option_value(options: Record, k: int, after: Floats, level: float, duration_s: float) -> float:
    """The cost of a step under option `k`, plus the value at the level of charge that the step reaches.

    Once the batteries are full or empty, they idle for the rest of the step.
    """
    top = len(after) - 1
    change = options.levels_per_s[k] * duration_s
    reached = min(max(level + change, 0.0), top)
    part = (reached - level) / change if change else 1.0
    below = min(int(reached), top - 1)
    g_per_s = part * options.g_per_s[k] + (1 - part) * options.g_per_s[IDLE]
    return float(g_per_s * duration_s + after[below] + (after[below + 1] - after[below]) * (reached - below))


@inner
def _lower_to(held: Floats, cost: float, after: Floats, part: float) -> None:
    """Lower each of `held` to `cost` plus the value a `part` of a level further on, where that is less.

    This is `option_value` for a run of levels, written so that the compiler can vectorise it.
    """
    for n in range(len(held)):
        value = cost + after[n] + (after[n + 1] - after[n]) * part
        held[n] = value if value < held[n] else held[n]


@inner
def _add(total: Floats, chance: float, value: Floats) -> None:
    for n in range(len(total)):
        total[n] += chance * value[n]


@inner
def _hold(options: Record, after: Floats, duration_s: float, held: Floats) -> None:
    """Fill in `held`: at each level of charge, the value of the best of one commitment's options."""
    levels = len(after)
    for level in range(levels):
        held[level] = math.inf
    for k in range(POWERS):
        change = options.levels_per_s[k] * duration_s
        if k > IDLE and change == options.levels_per_s[k - 1] * duration_s:
            continue
        cost = options.g_per_s[k] * duration_s
        whole = math.floor(change)
        first = min(max(-whole, 0), levels)  # from `first` up to `last`, the batteries last the step
        last = min(max(levels - 1 - whole, first), levels)
        _lower_to(held[first:last], cost, after[first + whole :], change - whole)
        for level in range(first):
            held[level] = min(held[level], option_value(options, k, after, float(level), duration_s))
        for level in range(last, levels):
            held[level] = min(held[level], option_value(options, k, after, float(level), duration_s))
    for level in range(levels):
        if level < options.needed_level:
            held[level] += options.unready_g_per_s * duration_s


@inner
def _step_back(
    table: Records,
    switching_g: Floats,
    risks_g: Floats,
    after: Floats,
    duration_s: float,
    held: Floats,
    before: Floats,
) -> None:
    """The Bellman equation: `before` gets the least cost of switching to a commitment and holding it."""
    commitments, levels = after.shape
    for c in range(commitments):
        for level in range(levels):
            before[c, level] = math.inf
    for chosen in range(commitments):
        if not table[chosen].is_open:
            continue
        _hold(table[chosen], after[chosen], duration_s, held)
        if len(risks_g):
            _add(held, 1.0, risks_g[chosen])
        for c in range(commitments):
            switch_g = switching_g[c, chosen]
            for level in range(levels):
                value = switch_g + held[level]
                least = before[c, level]
                before[c, level] = value if value < least else least  # unlike `min`, this is vectorised


@kernel
def sweep(
    tables: Records,
    table_of: Ints,
    switching_g: Floats,
    risks_g: Floats,
    moves: Floats,
    ends: Floats,
    step_s: float,
    sweeps: int,
    after: Floats,
    scratch: Scratch,
) -> None:
    """Value iteration: each sweep makes `after` look one step further ahead.

    `tables` are by band, and `table_of` gives each state's band. The other arrays are by state of the load.
    `ends` is the value, by level, if the look ahead ends in that state, times the chance that it does.
    """
    states, commitments, levels = after.shape
    for _ in range(sweeps):
        for s in range(states):
            table = tables[table_of[s]]
            switch_g = switching_g[min(s, len(switching_g) - 1)]
            _step_back(table, switch_g, risks_g[s], after[s], step_s, scratch.held, scratch.before[s])
        for s in range(states):
            for c in range(commitments):
                for level in range(levels):
                    after[s, c, level] = ends[s, level]
            for onward in range(states):
                if moves[s, onward] > 0:
                    _add(scratch.flat_after[s], moves[s, onward], scratch.flat_before[onward])


@kernel
def go_back(
    tables: Records,
    switching_g: Floats,
    table_of: Ints,
    durations_s: Floats,
    charges_g: Floats,
    after: Floats,
    scratch: Scratch,
) -> None:
    """Work `after` back through known stages, from the end of the last to the end of the first.

    `after` has one state of the load. `charges_g` is the cost of ending each stage at each level. A known
    stage has no risk.
    """
    for stage in range(len(table_of) - 1, -1, -1):
        for c in range(after.shape[1]):
            _add(after[0, c], 1.0, charges_g[stage])
        if stage:
            table = tables[table_of[stage]]
            no_risks = after[0, :0]
            duration_s = durations_s[stage]
            _step_back(table, switching_g, no_risks, after[0], duration_s, scratch.held, scratch.before[0])
            for n in range(scratch.flat_after.shape[1]):
                scratch.flat_after[0, n] = scratch.flat_before[0, n]
