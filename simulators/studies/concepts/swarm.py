"""Zhang's particle swarms (chapter 5): binary and real variables, mutation, an archive, a staged penalty.

A particle says which sets run, and in what proportions they share real and reactive power, so that it
always balances. Only what is feasible enters an archive.
"""

import math
from collections.abc import Callable

import numpy as np

from ems.jit import Floats, Ints
from simulators.studies import pareto
from simulators.studies.concepts.duty import FEASIBLE, Duty, Points, Priced, price

INERTIA, ACCELERATION, MUTATION = (0.9, 0.4), 2.05, 0.1
CONSTRICTION = 2 / abs(2 - 2 * ACCELERATION - math.sqrt(4 * ACCELERATION**2 - 8 * ACCELERATION))
SWITCH_SPEED = 4.0
PATIENCE = 20
"""After so many steps without a gain, the leader is archived and disturbed."""
ARCHIVE = 50


class _Swarm:
    """Positions are by particle, variable (on, real, reactive) and set."""

    def __init__(self, duty: Duty, size: int, steps: int, rng: np.random.Generator) -> None:
        self._duty, self._steps, self.rng = duty, steps, rng
        self.place = rng.random((size, 3, len(duty.designs)))
        self.place[:, 0] = self.place[:, 0].round()
        self.place[0] = 1.0  # every set, equally loaded
        self._speed, self.own_best = np.zeros_like(self.place), self.place.copy()

    def fly(self, leaders: Floats, step: int) -> None:
        """Equations 12 to 16, 22 and 23."""
        rng, shape = self.rng, self.place.shape
        inertia = INERTIA[0] + (INERTIA[1] - INERTIA[0]) * step / self._steps
        pulls = rng.random(shape) * (leaders - self.place) + rng.random(shape) * (self.own_best - self.place)
        most = np.array([SWITCH_SPEED, 1, 1])[:, None]
        kept = np.array([1, inertia, inertia])[:, None]
        self._speed = (kept * self._speed + ACCELERATION * pulls).clip(-most, most)
        influenced = rng.random((shape[0], 1, 1)) <= 1 - math.exp(-inertia / INERTIA[0])
        mutated = influenced & (rng.random(shape) <= MUTATION)
        self._speed[:, 1:] = np.where(mutated, rng.uniform(-1, 1, shape), self._speed)[:, 1:]
        self.place[:, 0] = (rng.random(shape[::2]) < 1 / (1 + np.exp(-self._speed[:, 0]))) ^ mutated[:, 0]
        self.place[:, 1:] = (self.place[:, 1:] + CONSTRICTION * self._speed[:, 1:]).clip(1e-9, 1)

    def points(self, place: Floats) -> Points:
        on, duty = place[:, 0] > 0.5, self._duty
        parts = on[:, None] * place[:, 1:] * duty.sets.rated_kw
        parts /= np.maximum(parts.sum(axis=2, keepdims=True), 1e-300)
        return Points(on, parts[:, 0] * duty.generated_kw, parts[:, 1] * duty.kvar)


def _penalty(priced: Priced) -> Floats:
    """Equation 21, without its factor for the step."""
    missed = np.where(priced.violations > FEASIBLE, priced.violations, 0.0)
    stage = np.array([10, 20, 100, 300])[np.searchsorted([0.001, 0.1, 1], missed)]
    return np.asarray((stage * np.maximum(missed, missed**2)).sum(axis=1))


def least_fuel(duty: Duty, rng: np.random.Generator, size: int = 50, steps: int = 200) -> Points:
    """The single-objective swarm's best point, or none."""
    swarm, scale = _Swarm(duty, size, steps, rng), duty.sets.fuel_kg_per_h[:, -1].sum() / 10
    own_fuel, own_penalty = np.full(size, np.inf), np.zeros(size)
    archive, archived, stalled = swarm.place[:0], np.inf, 0
    for step in range(1, steps + 1):
        priced = price(duty, swarm.points(swarm.place))
        fuel, penalty, weight = priced.fuel_kg_per_h / scale, _penalty(priced), math.sqrt(step)
        better = fuel + weight * penalty < own_fuel + weight * own_penalty
        swarm.own_best[better], own_fuel[better] = swarm.place[better], fuel[better]
        own_penalty[better] = penalty[better]
        feasible = np.where(penalty > 0, np.inf, fuel)
        if feasible.min() < archived:
            archive, archived = swarm.place[[feasible.argmin()]], feasible.min()
        best = (own_fuel + weight * own_penalty).argmin()
        leader, stalled = swarm.own_best[best].copy(), 0 if better[best] else stalled + 1
        if stalled >= PATIENCE:
            flipped = rng.integers(leader.shape[1])
            leader[0, flipped], own_fuel[:], stalled = 1 - leader[0, flipped], np.inf, 0
        swarm.fly(leader, step)
    return swarm.points(archive)


def front(
    duty: Duty, risk: Callable[[Points], Floats], rng: np.random.Generator, size: int = 150, steps: int = 80
) -> Points:
    """The multi-objective swarm's archive. Leaders are drawn from where it is least crowded."""
    swarm = _Swarm(duty, size, steps, rng)
    archive, archived = swarm.place[:0], np.zeros((0, 2))
    own, own_penalty = np.full((size, 2), np.inf), np.full(size, np.inf)
    for step in range(1, steps + 1):
        priced = price(duty, points := swarm.points(swarm.place))
        penalty, aims = _penalty(priced), np.full((size, 2), np.inf)
        feasible = np.flatnonzero(penalty == 0)
        aims[feasible] = np.column_stack([priced.fuel_kg_per_h[feasible], risk(points.chosen(feasible))])
        level = (aims < own).all(axis=1) | ((aims < own).any(axis=1) & (rng.random(size) < 0.5))
        better = np.where(penalty == own_penalty, level, penalty < own_penalty)
        swarm.own_best[better], own[better], own_penalty[better] = (
            swarm.place[better],
            aims[better],
            penalty[better],
        )
        archive, archived = np.vstack([archive, swarm.place[feasible]]), np.vstack([archived, aims[feasible]])
        if len(archive):
            kept = pareto.front(*archived.T)
            kept = kept[pareto.spread(archived[kept], ARCHIVE)]
            archive, archived = archive[kept], archived[kept]
        swarm.fly(
            archive[_leaders(archived, size, rng)] if len(archive) else swarm.own_best[own_penalty.argmin()],
            step,
        )
    return swarm.points(archive)


def _leaders(archived: Floats, count: int, rng: np.random.Generator) -> Ints:
    from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

    room, (first, second) = calc_crowding_distance(archived), rng.integers(len(archived), size=(2, count))
    return np.asarray(np.where(room[first] >= room[second], first, second))
