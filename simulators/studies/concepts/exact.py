"""Every commitment, and for each a dynamic programme over the sets that shares real and reactive power.

The programme is exact on its grid, which first spans every sharing and is then refined around the best. It
minimises a weighted sum of fuel and risk; a range of weights traces each commitment's Pareto front.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints, inner, kernel
from simulators.studies.concepts.duty import (
    FEASIBLE,
    Duty,
    OperatingPoints,
    commitments,
    evaluate,
    failure_rate,
    fuel_kg_per_h,
    significance,
    violations,
)

RISK_WEIGHTS = (0.02, 0.06, 0.15, 0.4, 1.5, 1000.0)
"""How many percent of fuel one percent of risk is worth."""
REAL_STEPS = 300
COARSE_STEPS = 60
REACTIVE_STEPS = 10
REACH = 2
"""In a pass of refinement, a set may move this many steps either way."""
FINEST = 1e-7
"""Refinement ends when a step is this part of the load."""
MOST_PASSES = 80
STEP_RATIOS = (1.0, 6.0, 4 / 3)
"""The reactive step over the real one, in turn. Varying it lets the search follow a curved limit."""
PENALTY = 1000.0
"""On violations of a set's limits."""


class _Objective(NamedTuple):
    """The weights of one weighted sum."""

    fuel: float
    significance: float
    shortfall: Floats
    """What each set's failure rate is multiplied by, beside its significance."""


class _Grid(NamedTuple):
    """Each set takes from 0 to `kw_most` steps above its origin, and they take `kw_sum` in all."""

    kw_step: float
    kw_most: int
    kw_sum: int
    kvar_step: float
    kvar_most: int
    kvar_sum: int


class _Tables(NamedTuple):
    own: Floats
    """One set's cost, by its steps of real and reactive power."""
    least: Floats
    """The least cost, by the number of sets so far and their total steps."""
    choice: Ints
    """The last set's steps in that optimum, as a flat index of the grid."""


def solve(duty: Duty) -> OperatingPoints:
    """For each commitment: the point of least fuel, and those that trade fuel for either kind of risk."""
    count = len(duty.designs)
    shape = (count + 1, REAL_STEPS + 1, max(REACTIVE_STEPS, REACH * count) + 1)
    tables = _Tables(np.empty(shape[1:]), np.empty(shape), np.empty(shape, np.int64))
    rows = []
    for on in commitments(duty):
        for objective in _objectives(duty, on):
            kw = np.zeros((2, count))
            kvar = np.zeros((2, count))
            best = _economic_dispatch(duty, np.flatnonzero(on), objective, tables, kw, kvar)
            rows.append((on, kw[best], kvar[best]))
    if not rows:
        return OperatingPoints(np.zeros((0, count), bool), np.zeros((0, count)), np.zeros((0, count)))
    points = OperatingPoints(*map(np.array, zip(*rows, strict=True)))
    return points.select(np.flatnonzero(evaluate(duty, points).violations.max(axis=1) <= FEASIBLE))


def _objectives(duty: Duty, on: np.ndarray) -> list[_Objective]:
    """Fuel alone, and then fuel against each metric. Each term is normalised to be about 1."""
    parts = (on * duty.sets.rated_kw / (on @ duty.sets.rated_kw))[None]
    equal_loading = evaluate(duty, OperatingPoints(on[None], parts * duty.generated_kw, parts * duty.kvar))
    fuel = 1 / max(equal_loading.fuel_kg_per_h.item(), 1e-9)
    zeros = np.zeros(len(on))
    objectives = [_Objective(fuel, 0.0, zeros)]
    if on.sum() <= 1:
        return objectives
    failures_per_h = equal_loading.failures_per_h.item()
    objectives += [_Objective(fuel / (1 + t), t / (1 + t) / failures_per_h, zeros) for t in RISK_WEIGHTS]
    shortfall_kw = _shortfall_kw(duty, on)
    if risk := shortfall_kw @ duty.sets.failures_per_h.mean(axis=1):
        objectives += [
            _Objective(fuel / (1 + t), 0.0, t / (1 + t) * shortfall_kw / risk) for t in RISK_WEIGHTS
        ]
    return objectives


def _shortfall_kw(duty: Duty, on: np.ndarray) -> Floats:
    """What each set's failure leaves unserved with all standby sets on line or, if that is nil, with none."""
    needed_kw = math.hypot(duty.generated_kw, duty.kvar) + duty.sets.rated_kw
    with_standby_kw = on * np.maximum(needed_kw - duty.sets.rated_kw.sum(), 0)
    if with_standby_kw.any():
        return np.asarray(with_standby_kw)
    return np.asarray(on * np.maximum(needed_kw - on @ duty.sets.rated_kw, 0))


@inner
def _cost(duty: Duty, objective: _Objective, i: int, kw: float, kvar: float) -> float:
    over, under, reactive = violations(duty, i, kw, kvar)
    weight = objective.significance * significance(duty, kw, kvar) + objective.shortfall[i]
    cost = objective.fuel * fuel_kg_per_h(duty, i, kw, kvar) + weight * failure_rate(duty, i, kw)
    return float(cost + PENALTY * (over + under + reactive))


@inner
def _add_set(grid: _Grid, tables: _Tables, stage: int, is_last: bool) -> None:
    """One stage of the recursion: the least cost of each total with this set added."""
    first_p = grid.kw_sum if is_last else 0  # with the last set, only the full total matters
    first_q = grid.kvar_sum if is_last else 0
    for p in range(first_p, grid.kw_sum + 1):
        for q in range(first_q, grid.kvar_sum + 1):
            least = math.inf
            choice = 0
            for a in range(max(p - stage * grid.kw_most, 0), min(p, grid.kw_most) + 1):
                for b in range(max(q - stage * grid.kvar_most, 0), min(q, grid.kvar_most) + 1):
                    cost = tables.least[stage, p - a, q - b] + tables.own[a, b]
                    if cost < least:
                        least = cost
                        choice = a * (grid.kvar_most + 1) + b
            tables.least[stage + 1, p, q] = least
            tables.choice[stage + 1, p, q] = choice


@inner
def _solve_on_grid(
    duty: Duty, members: Ints, objective: _Objective, grid: _Grid, tables: _Tables, kw: Floats, kvar: Floats
) -> float:
    """Move the powers from the grid's origins to its best point, and return the cost there."""
    tables.least[0, 0, 0] = 0.0
    for stage, i in enumerate(members):
        for a in range(grid.kw_most + 1):
            for b in range(grid.kvar_most + 1):
                tables.own[a, b] = _cost(
                    duty, objective, i, kw[i] + a * grid.kw_step, kvar[i] + b * grid.kvar_step
                )
        _add_set(grid, tables, stage, stage == len(members) - 1)
    p = grid.kw_sum
    q = grid.kvar_sum
    for stage in range(len(members), 0, -1):
        a, b = divmod(tables.choice[stage, p, q], grid.kvar_most + 1)
        kw[members[stage - 1]] += a * grid.kw_step
        kvar[members[stage - 1]] += b * grid.kvar_step
        p -= a
        q -= b
    return float(tables.least[len(members), grid.kw_sum, grid.kvar_sum])


@inner
def _refine(
    duty: Duty, members: Ints, objective: _Objective, step: float, tables: _Tables, kw: Floats, kvar: Floats
) -> float:
    """Solve again on a small grid around the best point, and shrink the step once it gains little."""
    cost = math.inf
    kvar_reach = REACH if duty.kvar > 0 else 0
    for turn in range(MOST_PASSES):
        kw_step = step * duty.generated_kw
        kvar_step = kw_step * STEP_RATIOS[turn % len(STEP_RATIOS)] if kvar_reach else 0.0
        for i in members:
            kw[i] -= REACH * kw_step
            kvar[i] -= kvar_reach * kvar_step
        grid = _Grid(
            kw_step, 2 * REACH, REACH * len(members), kvar_step, 2 * kvar_reach, kvar_reach * len(members)
        )
        before = cost
        cost = _solve_on_grid(duty, members, objective, grid, tables, kw, kvar)
        if before - cost < 0.01 * step:
            step /= 1.6 if kvar_reach else 2.5
            if step < FINEST:
                break
    return cost


@kernel
def _economic_dispatch(
    duty: Duty, members: Ints, objective: _Objective, tables: _Tables, kw: Floats, kvar: Floats
) -> int:
    """Share the load from two initial guesses, a row of `kw` and `kvar` each. Returns the better row.

    The first is from a fine grid of real power alone. The second, on AC only, is from a coarse grid of both.
    """
    real = _Grid(duty.generated_kw / REAL_STEPS, REAL_STEPS, REAL_STEPS, 0.0, 0, 0)
    _solve_on_grid(duty, members, objective, real, tables, kw[0], kvar[0])
    for i in members:
        kvar[0, i] = kw[0, i] * duty.kvar / duty.generated_kw
    first_steps = 4 if duty.kvar > 0 else 1
    fine = _refine(duty, members, objective, first_steps / REAL_STEPS, tables, kw[0], kvar[0])
    if duty.kvar == 0:
        return 0
    kw_step = duty.generated_kw / COARSE_STEPS
    kvar_step = duty.kvar / REACTIVE_STEPS
    both = _Grid(kw_step, COARSE_STEPS, COARSE_STEPS, kvar_step, REACTIVE_STEPS, REACTIVE_STEPS)
    _solve_on_grid(duty, members, objective, both, tables, kw[1], kvar[1])
    coarse = _refine(duty, members, objective, 1 / COARSE_STEPS, tables, kw[1], kvar[1])
    return int(coarse < fine)
