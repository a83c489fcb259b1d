"""Every commitment, and for each a dynamic programme over the sets that shares real and reactive power.

The programme is exact on its grid, which first spans every sharing and then closes in on the best. It
minimises fuel plus a priced risk; a range of prices draws each commitment's front.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints, inner, kernel
from simulators.studies.concepts.duty import (
    FEASIBLE,
    Duty,
    Points,
    commitments,
    failure_rate,
    fuel_kg_per_h,
    price,
    significance,
    violations,
)

TRADES = (0.02, 0.06, 0.15, 0.4, 1.5, 1000.0)
"""How many percent of fuel one percent of risk is worth."""
REAL_STEPS, COARSE_STEPS, REACTIVE_STEPS = 300, 60, 10
REACH, FINEST, MOST_PASSES = 2, 1e-7, 80
"""Closing in, a set moves this many steps either way, until a step is this part of the load."""
PENALTY = 1000.0


class _Aim(NamedTuple):
    fuel: float
    significance: float
    stakes: Floats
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
    least: Floats
    choice: Ints


def solve(duty: Duty) -> Points:
    """The least fuel of each commitment, and what each can trade it for under either metric."""
    count = len(duty.designs)
    shape = (count + 1, REAL_STEPS + 1, max(REACTIVE_STEPS, REACH * count) + 1)
    tables = _Tables(np.empty(shape[1:]), np.empty(shape), np.empty(shape, np.int64))
    rows = []
    for on in commitments(duty):
        for aim in _aims(duty, on):
            kw, kvar = np.zeros((2, count)), np.zeros((2, count))
            best = _share(duty, np.flatnonzero(on), aim, tables, kw, kvar)
            rows.append((on, kw[best], kvar[best]))
    if not rows:
        return Points(np.zeros((0, count), bool), np.zeros((0, count)), np.zeros((0, count)))
    points = Points(*map(np.array, zip(*rows, strict=True)))
    return points.chosen(np.flatnonzero(price(duty, points).violations.max(axis=1) <= FEASIBLE))


def _aims(duty: Duty, on: np.ndarray) -> list[_Aim]:
    """Scaled by what equal loading gives. The stakes are the energy that each set's lone failure costs."""
    parts = (on * duty.sets.rated_kw / (on @ duty.sets.rated_kw))[None]
    even = price(duty, Points(on[None], parts * duty.generated_kw, parts * duty.kvar))
    fuel, none = 1 / max(even.fuel_kg_per_h.item(), 1e-9), np.zeros(len(on))
    aims = [_Aim(fuel, 0.0, none)]
    if on.sum() > 1:
        aims += [_Aim(fuel / (1 + t), t / (1 + t) / even.failures_per_h.item(), none) for t in TRADES]
        needed_kw = math.hypot(duty.generated_kw, duty.kvar) + duty.sets.rated_kw
        stakes = on * np.maximum(needed_kw - duty.sets.rated_kw.sum(), 0)
        stakes = stakes if stakes.any() else on * np.maximum(needed_kw - on @ duty.sets.rated_kw, 0)
        if risk := stakes @ duty.sets.failures_per_h.mean(axis=1):
            aims += [_Aim(fuel / (1 + t), 0.0, t / (1 + t) * stakes / risk) for t in TRADES]
    return aims


@inner
def _cost(duty: Duty, aim: _Aim, i: int, kw: float, kvar: float) -> float:
    over, under, reactive = violations(duty, i, kw, kvar)
    weight = aim.significance * significance(duty, kw, kvar) + aim.stakes[i]
    cost = aim.fuel * fuel_kg_per_h(duty, i, kw, kvar) + weight * failure_rate(duty, i, kw)
    return float(cost + PENALTY * (over + under + reactive))


@inner
def _add_set(grid: _Grid, tables: _Tables, stage: int, is_last: bool) -> None:
    """The least cost of each total, from that of the sets before and this one's own."""
    for p in range(grid.kw_sum if is_last else 0, grid.kw_sum + 1):
        for q in range(grid.kvar_sum if is_last else 0, grid.kvar_sum + 1):
            least, choice = math.inf, 0
            for a in range(max(p - stage * grid.kw_most, 0), min(p, grid.kw_most) + 1):
                for b in range(max(q - stage * grid.kvar_most, 0), min(q, grid.kvar_most) + 1):
                    cost = tables.least[stage, p - a, q - b] + tables.own[a, b]
                    if cost < least:
                        least, choice = cost, a * (grid.kvar_most + 1) + b
            tables.least[stage + 1, p, q], tables.choice[stage + 1, p, q] = least, choice


@inner
def _programme(
    duty: Duty, members: Ints, aim: _Aim, grid: _Grid, tables: _Tables, kw: Floats, kvar: Floats
) -> float:
    """Move the powers from the grid's origins to its best point, and return the cost there."""
    tables.least[0, 0, 0] = 0.0
    for stage, i in enumerate(members):
        for a in range(grid.kw_most + 1):
            for b in range(grid.kvar_most + 1):
                tables.own[a, b] = _cost(duty, aim, i, kw[i] + a * grid.kw_step, kvar[i] + b * grid.kvar_step)
        _add_set(grid, tables, stage, stage == len(members) - 1)
    p, q = grid.kw_sum, grid.kvar_sum
    for stage in range(len(members), 0, -1):
        a, b = divmod(tables.choice[stage, p, q], grid.kvar_most + 1)
        kw[members[stage - 1]] += a * grid.kw_step
        kvar[members[stage - 1]] += b * grid.kvar_step
        p, q = p - a, q - b
    return float(tables.least[len(members), grid.kw_sum, grid.kvar_sum])


@inner
def _close_in(
    duty: Duty, members: Ints, aim: _Aim, step: float, tables: _Tables, kw: Floats, kvar: Floats
) -> float:
    """The step shrinks when it no longer pays. Its shape turns, so as to get along curved limits."""
    cost, reach = math.inf, REACH if duty.kvar > 0 else 0
    for turn in range(MOST_PASSES):
        kw_step = step * duty.generated_kw
        kvar_step = kw_step * (1.0, 6.0, 4 / 3)[turn % 3] if reach else 0.0
        for i in members:
            kw[i], kvar[i] = kw[i] - REACH * kw_step, kvar[i] - reach * kvar_step
        grid = _Grid(kw_step, 2 * REACH, REACH * len(members), kvar_step, 2 * reach, reach * len(members))
        before, cost = cost, _programme(duty, members, aim, grid, tables, kw, kvar)
        if before - cost < 0.01 * step:
            step /= 1.6 if reach else 2.5
            if step < FINEST:
                break
    return cost


@kernel
def _share(duty: Duty, members: Ints, aim: _Aim, tables: _Tables, kw: Floats, kvar: Floats) -> int:
    """From a fine grid of real power alone and, on AC, a coarse one of both. Returns the better row."""
    real = _Grid(duty.generated_kw / REAL_STEPS, REAL_STEPS, REAL_STEPS, 0.0, 0, 0)
    _programme(duty, members, aim, real, tables, kw[0], kvar[0])
    for i in members:
        kvar[0, i] = kw[0, i] * duty.kvar / duty.generated_kw
    fine = _close_in(duty, members, aim, (4 if duty.kvar > 0 else 1) / REAL_STEPS, tables, kw[0], kvar[0])
    if duty.kvar == 0:
        return 0
    kw_step, kvar_step = duty.generated_kw / COARSE_STEPS, duty.kvar / REACTIVE_STEPS
    both = _Grid(kw_step, COARSE_STEPS, COARSE_STEPS, kvar_step, REACTIVE_STEPS, REACTIVE_STEPS)
    _programme(duty, members, aim, both, tables, kw[1], kvar[1])
    return int(_close_in(duty, members, aim, 1 / COARSE_STEPS, tables, kw[1], kvar[1]) < fine)
