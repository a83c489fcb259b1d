"""The Bellman equation, compiled. A value is the cost still to come, by commitment and level of energy.

`after` is the value once a step has been taken. `before` is the value when its commitment is still to choose.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.dispatch.solution import IDLE, POWERS
from ems.jit import Floats, Ints, Record, Records, inner, kernel, record

OPTIONS = record(
    g_per_s=(np.float64, (POWERS,)),  # with the price of any broken limit
    levels_per_s=(np.float64, (POWERS,)),  # how fast the stored energy rises
    unready_g_per_s=np.float64,  # the price of too little reserve or margin ...
    needed_level=np.float64,  # ... below this level
    is_open=np.bool_,
    has_room=np.bool_,  # if not, it may be kept, but not changed to
)
"""The ways to run one commitment at one operating point. A table is an array of these."""


class Scratch(NamedTuple):
    """By commitment and level."""

    held: Floats
    """The value if the commitment is kept for the step."""
    before: Floats
    """Also by band."""


class Flat(NamedTuple):
    """Views of the values with one row for each band. One long loop is far quicker than many short ones."""

    after: Floats
    before: Floats


@inner
def _option_value(options: Record, k: int, after: Floats, level: float, duration_s: float) -> float:
    """The batteries idle for the rest of the step once they are full or empty."""
    top = len(after) - 1
    change = options.levels_per_s[k] * duration_s
    reached = min(max(level + change, 0.0), top)
    part = (reached - level) / change if change else 1.0
    below = min(int(reached), top - 1)
    g_per_s = part * options.g_per_s[k] + (1 - part) * options.g_per_s[IDLE]
    return float(g_per_s * duration_s + after[below] + (after[below + 1] - after[below]) * (reached - below))


@inner
def _lower_to(held: Floats, cost: float, after: Floats, part: float) -> None:
    """To the cost plus the value a part of a level further on, where that is less. It is vectorised."""
    for n in range(len(held)):
        value = cost + after[n] + (after[n + 1] - after[n]) * part
        held[n] = value if value < held[n] else held[n]


@inner
def _add(total: Floats, chance: float, value: Floats) -> None:
    for n in range(len(total)):
        total[n] += chance * value[n]


@inner
def _hold(options: Record, after: Floats, duration_s: float, held: Floats) -> None:
    """The best of one commitment's options, at each level."""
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
            held[level] = min(held[level], _option_value(options, k, after, float(level), duration_s))
        for level in range(last, levels):
            held[level] = min(held[level], _option_value(options, k, after, float(level), duration_s))
    for level in range(levels):
        if level < options.needed_level:
            held[level] += options.unready_g_per_s * duration_s


@inner
def _step_back(
    table: Records, switching_g: Floats, after: Floats, duration_s: float, held: Floats, before: Floats
) -> None:
    commitments, levels = after.shape
    for c in range(commitments):
        for level in range(levels):
            before[c, level] = math.inf
    for chosen in range(commitments):
        if not table[chosen].is_open:
            continue
        _hold(table[chosen], after[chosen], duration_s, held)
        for c in range(commitments):
            if c != chosen and not table[chosen].has_room:
                continue
            switch_g = switching_g[c, chosen]
            for level in range(levels):
                value = switch_g + held[level]
                least = before[c, level]
                before[c, level] = value if value < least else least  # unlike `min`, this is vectorised


@kernel
def sweep(
    tables: Records,
    switching_g: Floats,
    moves: Floats,
    ends: Floats,
    step_s: float,
    sweeps: int,
    after: Floats,
    scratch: Scratch,
    flat: Flat,
) -> None:
    """Look one step further for each sweep. All but `switching_g` are also by band.

    `ends` is the value, by level, if the look ahead ends there, times the chance of that.
    """
    bands, commitments, levels = after.shape
    for _ in range(sweeps):
        for b in range(bands):
            _step_back(tables[b], switching_g, after[b], step_s, scratch.held, scratch.before[b])
        for b in range(bands):
            for c in range(commitments):
                for level in range(levels):
                    after[b, c, level] = ends[b, level]
            for onward in range(bands):
                _add(flat.after[b], moves[b, onward], flat.before[onward])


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
    """From the value after the last of some known stages to that after the first.

    `charges_g` is what ending each stage at each level costs.
    """
    commitments, levels = after.shape
    before = scratch.before[0]
    for stage in range(len(table_of) - 1, -1, -1):
        for c in range(commitments):
            for level in range(levels):
                after[c, level] += charges_g[stage, level]
        if stage == 0:
            return
        _step_back(tables[table_of[stage]], switching_g, after, durations_s[stage], scratch.held, before)
        for c in range(commitments):
            for level in range(levels):
                after[c, level] = before[c, level]


@kernel
def value_options(table: Records, after: Floats, level: float, duration_s: float, values: Floats) -> None:
    """By commitment and option, from the level that the batteries are at."""
    for c in range(len(table)):
        for k in range(POWERS):
            values[c, k] = _option_value(table[c], k, after[c], level, duration_s)
