"""The dynamic programme, compiled. A value is the grams of fuel from a step to the end of the voyage.

Its state is the commitment (which units run) and the level of stored energy. Between levels, values are
interpolated.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints, inner, kernel

MOVES = 32
"""Battery powers tried for each commitment, ..."""
FINE_MOVES = 10 * MOVES
"""... and for the one that is chosen."""
LACKING_G_PER_KWS = 1e6
"""Load that is not served: far dearer than the reserve, and yet never impossible."""
VITAL_FACTOR = 10.0
SHORT_OF_RESERVE_G_PER_S = 1e4
"""Far dearer than any fuel."""
SHORE_G_PER_KWS = 1e-5
"""Shore energy is no fuel. This only keeps it from being wasted."""
TIE_G = 1e-6
"""A change of battery power must be better by this much, so that rounding does not choose."""


class Commitments(NamedTuple):
    """A row for each choice of gensets and engines."""

    least_kw: Floats
    most_kw: Floats
    fuel_g_per_s: Floats
    """Of the gensets, at evenly spaced powers from `least_kw` to `most_kw`."""
    idle_g_per_s: Floats
    load_step_kw: Floats
    largest_kw: Floats
    firm_kw: Floats
    """By bus."""
    drive: Ints
    """Its choice of engines."""
    start_g: Floats
    """To go from this commitment to each other."""


class Store(NamedTuple):
    level_kwh: float
    bus_kw: Floats
    """Power at the bus, rising, ..."""
    cell_kw: Floats
    """... and what it takes from the cells."""
    firm_kw: Floats
    """By level and battery: what it counts for in the reserve."""
    buses: Ints
    """By battery."""


class Steps(NamedTuple):
    """A row for each step."""

    duration_s: Floats
    load_kw: Floats
    vital_kw: Floats
    reserve_kw: Floats
    """What must be left after a failure."""
    covers_buses: Floats
    shore_kw: Floats
    largest_shore_kw: Floats
    rise_kw: Floats
    """By choice of engines: the sudden rise that the gensets and batteries must accept."""
    drive_kw: Floats
    """By choice of engines: what the shafts can give the bus, rising, ..."""
    drive_g_per_s: Floats
    """... the fuel for it, ..."""
    drive_firm_kw: Floats
    """... and, by bus, what they count for in the reserve."""


class Stage(NamedTuple):
    """One commitment in one step. It is passed by value, so it holds few arrays."""

    duration_s: float
    load_kw: float
    vital_kw: float
    shore_kw: float
    least_kw: float
    most_kw: float
    accepted_kw: float
    idle_g_per_s: float
    fuel_g_per_s: Floats
    drive_kw: Floats
    drive_g_per_s: Floats


@inner
def _stage(commitments: Commitments, steps: Steps, step: int, c: int, accepted_kw: float) -> Stage:
    return Stage(
        steps.duration_s[step],
        steps.load_kw[step],
        steps.vital_kw[step],
        steps.shore_kw[step],
        commitments.least_kw[c],
        commitments.most_kw[c],
        min(accepted_kw, commitments.most_kw[c]),
        commitments.idle_g_per_s[c],
        commitments.fuel_g_per_s[c],
        steps.drive_kw[step, commitments.drive[c]],
        steps.drive_g_per_s[step, commitments.drive[c]],
    )


@inner
def _at(values: Floats, position: float) -> float:
    below = min(max(int(position), 0), len(values) - 1)
    beyond = min(max(position - below, 0.0), 1.0)
    if beyond == 0 or below == len(values) - 1:
        return float(values[below])
    return float(values[below] + (values[below + 1] - values[below]) * beyond)


@inner
def _position(rising: Floats, value: float) -> float:
    """The inverse of `_at`."""
    low = 0
    high = len(rising) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if value >= rising[middle]:
            low = middle
        else:
            high = middle
    width = rising[high] - rising[low]
    return float(low + min(max((value - rising[low]) / width, 0.0), 1.0)) if width > 0 else float(low)


@inner
def _genset_kw(stage: Stage, wanted_kw: float) -> float:
    """Shore power comes first, but leaves the gensets their least load."""
    return max(min(max(wanted_kw - stage.shore_kw, stage.least_kw), wanted_kw, stage.accepted_kw), 0.0)


@inner
def _bus_g_per_s(stage: Stage, wanted_kw: float, may_underload: bool) -> float:
    """What it costs the gensets and the shore to give this much."""
    genset_kw = _genset_kw(stage, wanted_kw)
    if genset_kw < stage.least_kw:
        fuel = stage.idle_g_per_s + (stage.fuel_g_per_s[0] - stage.idle_g_per_s) * genset_kw / stage.least_kw
    else:
        part = (genset_kw - stage.least_kw) / max(stage.most_kw - stage.least_kw, 1e-9)
        fuel = _at(stage.fuel_g_per_s, part * (len(stage.fuel_g_per_s) - 1))
    surplus_kw = (0.0 if may_underload else min(stage.least_kw, stage.accepted_kw)) - wanted_kw
    if surplus_kw > 1e-7:
        return float(fuel + 10 * VITAL_FACTOR * LACKING_G_PER_KWS * (1 + surplus_kw))
    lacking_kw = wanted_kw - genset_kw - stage.shore_kw - 1e-7
    if lacking_kw > 0:
        lesser_kw = stage.load_kw - stage.vital_kw - min(stage.drive_kw[-1], 0.0)
        fuel += LACKING_G_PER_KWS * (lacking_kw + VITAL_FACTOR * max(lacking_kw - lesser_kw, 0.0))
    return float(fuel + SHORE_G_PER_KWS * min(wanted_kw - genset_kw, stage.shore_kw))


@inner
def _supply(stage: Stage, battery_kw: float, may_underload: bool) -> tuple[float, float]:
    """The least fuel in g/s beside a battery power, and the position among the shafts' ways that gives it.

    The best lies at one of the shafts' ways, or where the gensets and the shore are at an end of their range.
    """
    wanted_kw = stage.load_kw - battery_kw
    least = math.inf
    best = 0.0
    for way in range(len(stage.drive_kw)):
        if way == 0 or stage.drive_kw[way] > stage.drive_kw[way - 1]:
            fuel = stage.drive_g_per_s[way] + _bus_g_per_s(
                stage, wanted_kw - stage.drive_kw[way], may_underload
            )
            if fuel < least:
                least = fuel
                best = way
    if stage.drive_kw[0] == stage.drive_kw[-1]:
        return least, best
    for end_kw in (stage.least_kw, stage.least_kw + stage.shore_kw, stage.accepted_kw + stage.shore_kw):
        position = _position(stage.drive_kw, wanted_kw - end_kw)
        left_kw = wanted_kw - _at(stage.drive_kw, position)
        fuel = _at(stage.drive_g_per_s, position) + _bus_g_per_s(stage, left_kw, may_underload)
        if fuel < least:
            least = fuel
            best = position
    return least, best


@inner
def _step_g(stage: Stage, battery_kw: float, may_underload: bool) -> float:
    return _supply(stage, battery_kw, may_underload)[0] * stage.duration_s


@inner
def _move_kw(stage: Stage, store: Store, move: int, moves: int) -> float:
    """Idle; then the powers that leave the shaft machines idle; then all across what can be balanced."""
    least_kw = stage.least_kw
    most_kw = stage.accepted_kw + stage.shore_kw
    idle_kw = min(max(0.0, stage.drive_kw[0]), stage.drive_kw[-1])
    if move == 0:
        return 0.0
    if move <= 3:
        others_kw = idle_kw + (least_kw, least_kw + stage.shore_kw, most_kw)[move - 1]
        return float(min(max(stage.load_kw - others_kw, store.bus_kw[0]), store.bus_kw[-1]))
    low_kw = min(max(stage.load_kw - most_kw - stage.drive_kw[-1], store.bus_kw[0]), store.bus_kw[-1])
    high_kw = min(max(stage.load_kw - least_kw - stage.drive_kw[0], store.bus_kw[0]), store.bus_kw[-1])
    return float(low_kw + (high_kw - low_kw) * (move - 4) / (moves - 5))


@inner
def _levels_drawn(store: Store, battery_kw: float, duration_s: float) -> float:
    return _at(store.cell_kw, _position(store.bus_kw, battery_kw)) * duration_s / 3600 / store.level_kwh


@inner
def _power_to_draw_kw(store: Store, levels: float, duration_s: float) -> float:
    """Or as near to that as the ratings allow."""
    return _at(store.bus_kw, _position(store.cell_kw, levels * store.level_kwh * 3600 / duration_s))


@inner
def _keeps_reserve(
    commitments: Commitments, store: Store, steps: Steps, step: int, c: int, level: float
) -> bool:
    """As the ship counts it: the shaft generators are one source."""
    if steps.reserve_kw[step] == 0:
        return True
    total_kw = steps.shore_kw[step]
    largest_kw = max(commitments.largest_kw[c], steps.largest_shore_kw[step])
    shafts_kw = 0.0
    for bus in range(commitments.firm_kw.shape[1]):
        shafts_kw += steps.drive_firm_kw[step, commitments.drive[c], bus]
        bus_kw = commitments.firm_kw[c, bus] + steps.drive_firm_kw[step, commitments.drive[c], bus]
        for battery in range(len(store.buses)):
            if store.buses[battery] == bus:
                below = min(int(level), len(store.firm_kw) - 2)
                own_kw = store.firm_kw[below, battery]
                own_kw += (store.firm_kw[below + 1, battery] - own_kw) * (level - below)
                largest_kw = max(largest_kw, own_kw)
                bus_kw += own_kw
        total_kw += bus_kw
        if steps.covers_buses[step]:
            largest_kw = max(largest_kw, bus_kw)
    return bool(total_kw - max(largest_kw, shafts_kw) >= steps.reserve_kw[step])


@inner
def _unready_g(
    commitments: Commitments, store: Store, steps: Steps, step: int, c: int, level: float
) -> float:
    """The price of a load step that cannot be accepted, and of a lack of reserve."""
    accepted_kw = commitments.load_step_kw[c] + store.bus_kw[-1] * min(level, 1.0)
    price = LACKING_G_PER_KWS * max(steps.rise_kw[step, commitments.drive[c]] - accepted_kw, 0.0)
    if not _keeps_reserve(commitments, store, steps, step, c, level):
        price += SHORT_OF_RESERVE_G_PER_S
    return float(price * steps.duration_s[step])


@inner
def _try_move(best: Floats, after: Floats, cost_g: float, drawn: float) -> None:
    """From every level at which the move stays within the store's range."""
    whole = math.ceil(drawn)
    part = whole - drawn
    top = len(best) - 1
    for level in range(max(whole, 0), min(top + whole, top + 1)):
        below = after[np.uint64(level - whole)]
        total = cost_g + below + (after[np.uint64(level - whole + 1)] - below) * part
        best[np.uint64(level)] = total if total < best[np.uint64(level)] else best[np.uint64(level)]
    if part == 0 and whole <= 0 and top + whole >= 0:
        best[top + whole] = min(best[top + whole], cost_g + after[top])


@inner
def _run(stage: Stage, store: Store, after: Floats, best: Floats) -> None:
    """The value of sailing a stage from each level.

    Sets go under their least load only while the batteries take all that they can, as on the ship.
    """
    top = len(best) - 1
    for level in range(top + 1):
        best[level] = math.inf
    last_kw = math.nan
    for move in range(MOVES if store.bus_kw[0] < store.bus_kw[-1] else 0):
        battery_kw = _move_kw(stage, store, move, MOVES)
        if battery_kw != last_kw:
            drawn = _levels_drawn(store, battery_kw, stage.duration_s)
            _try_move(best, after, _step_g(stage, battery_kw, False), drawn)
        last_kw = battery_kw
    most_filled = -_levels_drawn(store, store.bus_kw[0], stage.duration_s)
    most_drawn = _levels_drawn(store, store.bus_kw[-1], stage.duration_s)
    _try_move(best, after, _step_g(stage, store.bus_kw[0], True), -most_filled)
    for levels in range(top + 1):  # moves that end at a limit
        if levels < most_filled:
            filling_kw = _power_to_draw_kw(store, -levels, stage.duration_s)
            best[top - levels] = min(best[top - levels], _step_g(stage, filling_kw, True) + after[top])
        if levels < most_drawn:
            emptying_kw = _power_to_draw_kw(store, levels, stage.duration_s)
            best[levels] = min(best[levels], _step_g(stage, emptying_kw, False) + after[0])


@kernel
def work_back(commitments: Commitments, store: Store, steps: Steps, running: Floats, values: Floats) -> None:
    """Fill in `values` by step, commitment before the step, and level. Its last row is given."""
    count, levels = running.shape
    for step in range(len(steps.duration_s) - 1, -1, -1):
        least = math.inf
        for c in range(count):
            _run(_stage(commitments, steps, step, c, math.inf), store, values[step + 1, c], running[c])
            at_top_g = _unready_g(commitments, store, steps, step, c, levels - 1.0)
            unready_g = math.inf
            for level in range(levels):
                if unready_g > at_top_g:
                    unready_g = _unready_g(commitments, store, steps, step, c, float(level))
                running[c, level] += unready_g
            least = min(least, running[c, levels - 1])
        for before in range(count):
            row = values[step, before]
            for level in range(levels):
                row[level] = math.inf
            for c in range(count):
                start_g = commitments.start_g[before, c] - least  # only differences matter; keep them small
                for level in range(levels):
                    total = running[c, level] + start_g
                    row[level] = total if total < row[level] else row[level]


@inner
def _best_move(
    stage: Stage, store: Store, after: Floats, level: float, moves: int
) -> tuple[float, float, bool]:
    """From an exact level: the value, the battery power, and whether sets may go under their least load."""
    fullest_kw = _power_to_draw_kw(store, level - (len(after) - 1), stage.duration_s)
    emptiest_kw = _power_to_draw_kw(store, level, stage.duration_s)
    least = math.inf
    best_kw = 0.0
    last_kw = math.nan
    for move in range(-1, moves if fullest_kw < emptiest_kw else 0):
        battery_kw = (
            fullest_kw if move < 0 else min(max(_move_kw(stage, store, move, moves), fullest_kw), emptiest_kw)
        )
        if battery_kw != last_kw:
            value = _step_g(stage, battery_kw, battery_kw == fullest_kw)
            value += _at(after, level - _levels_drawn(store, battery_kw, stage.duration_s))
            if value < least - TIE_G:
                least = value
                best_kw = battery_kw
        last_kw = battery_kw
    return least, best_kw, best_kw == fullest_kw


@kernel
def choose_commitment(
    commitments: Commitments,
    store: Store,
    steps: Steps,
    step: int,
    after: Floats,
    start_g: Floats,
    level: float,
) -> int:
    """`start_g` is what it takes to go from the units that run to each commitment."""
    least = math.inf
    choice = 0
    for c in range(len(after)):
        value = start_g[c] + _unready_g(commitments, store, steps, step, c, level)
        value += _best_move(_stage(commitments, steps, step, c, math.inf), store, after[c], level, MOVES)[0]
        if value < least:
            least = value
            choice = c
    return choice


@kernel
def choose_powers(
    commitments: Commitments,
    store: Store,
    steps: Steps,
    step: int,
    after: Floats,
    c: int,
    accepted_kw: float,
    level: float,
) -> tuple[float, float, float]:
    """The batteries' power, the gensets', and the position among the shafts' ways."""
    stage = _stage(commitments, steps, step, c, accepted_kw)
    _, battery_kw, may_underload = _best_move(stage, store, after[c], level, FINE_MOVES)
    position = _supply(stage, battery_kw, may_underload)[1]
    genset_kw = _genset_kw(stage, stage.load_kw - battery_kw - _at(stage.drive_kw, position))
    return battery_kw, genset_kw, position
