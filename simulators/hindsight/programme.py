"""One stage of the dynamic programme, compiled. Values are grams of fuel to the end of the voyage."""

import math
from typing import NamedTuple

import numpy as np

from ems.dispatch import limits
from ems.dispatch.capacity import shaft_reach_kw, spare_kw
from ems.dispatch.problem import Problem
from ems.dispatch.reserve import reserve_kw, running_sets
from ems.jit import Floats, Records, inner, kernel
from ems.plant.physics import BATTERY

LEVELS = 161
MOVES = 96
"""Battery powers tried for each commitment. The voyage itself is sailed with ten times as many."""
MISMATCH_G_PER_KWS = 1e3
"""Power that is lacking or left over: far dearer than any fuel, and yet never impossible."""
UNREADY_G_PER_S = 1e4
"""A commitment that cannot carry the stage's peak, or keep the reserve."""
READINESS_LEVELS = (0, 2, 4, 8, 16, 32, 64, LEVELS - 1)


class Stage(NamedTuple):
    duration_s: float
    demand_kw: float
    level_kwh: float
    spacing_kw: float
    first_kw: Floats
    """By commitment, like `starts` and `ready_level`."""
    starts: Records
    """Where each commitment's curve begins in `fuel`, and then where the last one ends."""
    fuel: Floats
    ready_level: Records
    """The least stored energy with which the commitment is ready."""
    bus_kw: Floats
    """The batteries together: power at the bus, rising, ..."""
    cell_kw: Floats
    """... and what it takes from the cells."""


@kernel
def find_ready_levels(problem: Problem, commitments: Records, point: Records, ready_level: Records) -> None:
    """For a problem at the stage's peak load."""
    for c in range(len(commitments)):
        ready_level[c] = LEVELS
    for level in READINESS_LEVELS:
        for i in range(len(point)):
            spec = problem.specs[i]
            if spec.kind == BATTERY:
                problem.states[i].soc = spec.soc_min + (spec.soc_max - spec.soc_min) * level / (LEVELS - 1)
        limits.derive(problem)
        for c in range(len(commitments)):
            for i in range(len(point)):
                point[i].on = problem.states[i].can_run and (i >= commitments.shape[1] or commitments[c, i])
            if ready_level[c] == LEVELS and _is_ready(problem, point):
                ready_level[c] = level


@inner
def _is_ready(problem: Problem, point: Records) -> bool:
    ask = problem.asks[0]
    for shaft in range(len(problem.shafts)):
        if shaft_reach_kw(problem, point, shaft, problem.shafts[shaft].served_kw)[1] > 1e-3:
            return False
    if running_sets(problem, point) < ask.needed_sets or spare_kw(problem, point) <= -1e-3:
        return False
    return not (ask.keeps_reserve and reserve_kw(problem, point) < ask.vital_kw)


@inner
def _between(xs: Floats, ys: Floats, x: float) -> float:
    low, high = 0, len(xs) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if x >= xs[middle] else (low, middle)
    width = xs[high] - xs[low]
    return float(
        ys[low] + (ys[high] - ys[low]) * min(max((x - xs[low]) / width, 0.0), 1.0) if width > 0 else ys[low]
    )


@inner
def _stage_cost(stage: Stage, c: int, battery_kw: float) -> float:
    first, points = stage.starts[c], stage.starts[c + 1] - stage.starts[c]
    wanted = (stage.demand_kw - battery_kw - stage.first_kw[c]) / stage.spacing_kw
    at = min(max(wanted, 0.0), points - 1.0)
    below = min(int(at), max(points - 2, 0))
    fuel = stage.fuel[first + below]
    if at > below and fuel < math.inf:
        fuel += (stage.fuel[first + below + 1] - fuel) * (at - below)
    lacking_kw, surplus_kw = (
        max(wanted - at, 0.0) * stage.spacing_kw,
        max(at - wanted, 0.0) * stage.spacing_kw,
    )
    cost: float = min(fuel, 1e9) + MISMATCH_G_PER_KWS * (lacking_kw + surplus_kw / 100)
    cost += 2 * UNREADY_G_PER_S if surplus_kw > 1e-6 else 0.0  # least load comes before reserve
    return cost * stage.duration_s


@inner
def _move_kw(stage: Stage, c: int, move: int, moves: int) -> float:
    """Battery powers across what the commitment can balance, and then idle."""
    most_kw = stage.first_kw[c] + (stage.starts[c + 1] - stage.starts[c] - 1) * stage.spacing_kw
    low = min(max(stage.demand_kw - most_kw, stage.bus_kw[0]), stage.bus_kw[-1])
    high = min(max(stage.demand_kw - stage.first_kw[c], stage.bus_kw[0]), stage.bus_kw[-1])
    return float(low + (high - low) * move / moves) if move <= moves else 0.0


@inner
def _levels_drawn(stage: Stage, battery_kw: float) -> float:
    return _between(stage.bus_kw, stage.cell_kw, battery_kw) * stage.duration_s / 3600 / stage.level_kwh


@inner
def _to_level(stage: Stage, c: int, level: float, goal: float, later: Floats) -> tuple[float, float]:
    """The value of heading for a level as fast as the batteries allow, and their power."""
    battery_kw = _between(
        stage.cell_kw, stage.bus_kw, (level - goal) * stage.level_kwh * 3600 / stage.duration_s
    )
    return _stage_cost(stage, c, battery_kw) + _at(
        later, level - _levels_drawn(stage, battery_kw)
    ), battery_kw


@inner
def _at(values: Floats, level: float) -> float:
    below = min(max(int(level), 0), LEVELS - 2)
    return float(values[below] + (values[below + 1] - values[below]) * min(max(level - below, 0.0), 1.0))


@kernel
def step_back(stage: Stage, start_g: Floats, later: Floats, running: Floats, values: Floats) -> None:
    """From the values after a stage to those before it, by the commitment that led up to it and by level."""
    for c in range(len(later)):
        best, after = running[c], later[c]
        for level in range(LEVELS):
            best[level] = min(
                _to_level(stage, c, level, 0.0, after)[0], _to_level(stage, c, level, LEVELS - 1.0, after)[0]
            )
        before_kw = math.nan
        for move in range(MOVES + 2):
            battery_kw = _move_kw(stage, c, move, MOVES)
            if battery_kw == before_kw:
                continue
            before_kw, cost, drawn = (
                battery_kw,
                _stage_cost(stage, c, battery_kw),
                _levels_drawn(stage, battery_kw),
            )
            whole = math.ceil(drawn)
            part = whole - drawn
            for level in range(max(whole, 0), min(LEVELS - 1 + whole + (part == 0), LEVELS)):
                low = after[np.uint64(level - whole)]
                total = cost + low + (after[np.uint64(min(level - whole + 1, LEVELS - 1))] - low) * part
                best[level] = total if total < best[level] else best[level]
        for level in range(stage.ready_level[c]):
            best[level] += UNREADY_G_PER_S * stage.duration_s
    least = math.inf
    for before in range(len(later)):
        for level in range(LEVELS):
            values[before, level] = math.inf
        for c in range(len(later)):
            for level in range(LEVELS):
                total = running[c, level] + start_g[before, c]
                values[before, level] = total if total < values[before, level] else values[before, level]
        least = min(least, values[before, LEVELS - 1])
    for before in range(len(later)):  # only differences matter, and these stay small
        for level in range(LEVELS):
            values[before, level] -= least


@kernel
def choose(stage: Stage, start_g: Floats, later: Floats, level: float) -> tuple[int, float]:
    """The best commitment and battery power from an exact level, given each commitment's start fuel."""
    least, choice, choice_kw = math.inf, 0, 0.0
    for c in range(len(later)):
        fixed = start_g[c] + (
            UNREADY_G_PER_S * stage.duration_s if level + 0.5 < stage.ready_level[c] else 0.0
        )
        for move in range(10 * MOVES + 2):
            goal = level - _levels_drawn(stage, _move_kw(stage, c, move, 10 * MOVES))
            value, battery_kw = _to_level(stage, c, level, min(max(goal, 0.0), LEVELS - 1.0), later[c])
            if fixed + value < least:
                least, choice, choice_kw = fixed + value, c, battery_kw
    return choice, choice_kw
