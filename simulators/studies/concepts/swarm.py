"""Zhang's particle swarms (chapter 5): binary and real variables, mutation, an archive, a staged penalty.

A particle says which sets run, and in what proportions they share real and reactive power, so that it
always balances. Only what is feasible enters an archive.
"""

import math
from collections.abc import Callable

import numpy as np

from ems.jit import Floats, Ints
from simulators.studies import pareto
from simulators.studies.concepts.duty import FEASIBLE, Duty, Evaluation, OperatingPoints, evaluate

INERTIA = (0.9, 0.4)
"""At the first step and at the last."""
ACCELERATION = 2.05
MUTATION = 0.1
CONSTRICTION = 2 / abs(2 - 2 * ACCELERATION - math.sqrt(4 * ACCELERATION**2 - 8 * ACCELERATION))
MAX_BINARY_VELOCITY = 4.0
STALL_STEPS = 20
"""After this many steps without a gain, a set of the leader is flipped and personal bests are reset."""
ARCHIVE_SIZE = 50


class _Swarm:
    """Positions are by particle, variable (on, real, reactive) and set."""

    def __init__(self, duty: Duty, size: int, steps: int, rng: np.random.Generator) -> None:
        self._duty = duty
        self._steps = steps
        self.rng = rng
        self.position = rng.random((size, 3, len(duty.designs)))
        self.position[:, 0] = self.position[:, 0].round()
        self.position[0] = 1.0  # every set, equally loaded
        self._velocity = np.zeros_like(self.position)
        self.personal_best = self.position.copy()

    def move(self, leaders: Floats, step: int) -> None:
        """Equations 12 to 16, 22 and 23."""
        rng = self.rng
        shape = self.position.shape
        inertia = INERTIA[0] + (INERTIA[1] - INERTIA[0]) * step / self._steps
        social = rng.random(shape) * (leaders - self.position)
        cognitive = rng.random(shape) * (self.personal_best - self.position)
        most = np.array([MAX_BINARY_VELOCITY, 1, 1])[:, None]
        kept = np.array([1, inertia, inertia])[:, None]
        self._velocity = (kept * self._velocity + ACCELERATION * (social + cognitive)).clip(-most, most)
        influenced = rng.random((shape[0], 1, 1)) <= 1 - math.exp(-inertia / INERTIA[0])
        mutated = influenced & (rng.random(shape) <= MUTATION)
        self._velocity[:, 1:] = np.where(mutated, rng.uniform(-1, 1, shape), self._velocity)[:, 1:]
        chance_on = 1 / (1 + np.exp(-self._velocity[:, 0]))
        self.position[:, 0] = (rng.random(chance_on.shape) < chance_on) ^ mutated[:, 0]
        self.position[:, 1:] = (self.position[:, 1:] + CONSTRICTION * self._velocity[:, 1:]).clip(1e-9, 1)

    def points(self, position: Floats) -> OperatingPoints:
        on = position[:, 0] > 0.5
        duty = self._duty
        parts = on[:, None] * position[:, 1:] * duty.sets.rated_kw
        parts /= np.maximum(parts.sum(axis=2, keepdims=True), 1e-300)
        return OperatingPoints(on, parts[:, 0] * duty.generated_kw, parts[:, 1] * duty.kvar)


def _penalty(evaluation: Evaluation) -> Floats:
    """Equation 21, without its factor for the step."""
    missed = np.where(evaluation.violations > FEASIBLE, evaluation.violations, 0.0)
    stage = np.array([10, 20, 100, 300])[np.searchsorted([0.001, 0.1, 1], missed)]
    return np.asarray((stage * np.maximum(missed, missed**2)).sum(axis=1))


def least_fuel(duty: Duty, rng: np.random.Generator, size: int = 50, steps: int = 200) -> OperatingPoints:
    """The single-objective swarm's best point, or none."""
    swarm = _Swarm(duty, size, steps, rng)
    scale = duty.sets.fuel_kg_per_h[:, -1].sum() / 10
    personal_fuel = np.full(size, np.inf)
    personal_penalty = np.zeros(size)
    archive = swarm.position[:0]
    archive_fuel = np.inf
    stalled = 0
    for step in range(1, steps + 1):
        evaluation = evaluate(duty, swarm.points(swarm.position))
        fuel = evaluation.fuel_kg_per_h / scale
        penalty = _penalty(evaluation)
        weight = math.sqrt(step)
        better = fuel + weight * penalty < personal_fuel + weight * personal_penalty
        swarm.personal_best[better] = swarm.position[better]
        personal_fuel[better] = fuel[better]
        personal_penalty[better] = penalty[better]
        feasible = np.where(penalty > 0, np.inf, fuel)
        if feasible.min() < archive_fuel:
            archive = swarm.position[[feasible.argmin()]]
            archive_fuel = feasible.min()
        best = (personal_fuel + weight * personal_penalty).argmin()
        leader = swarm.personal_best[best].copy()
        stalled += 1
        if better[best]:
            stalled = 0
        if stalled >= STALL_STEPS:
            flipped = rng.integers(leader.shape[1])
            leader[0, flipped] = 1 - leader[0, flipped]
            personal_fuel[:] = np.inf
            stalled = 0
        swarm.move(leader, step)
    return swarm.points(archive)


def front(
    duty: Duty,
    risk: Callable[[OperatingPoints], Floats],
    rng: np.random.Generator,
    size: int = 150,
    steps: int = 80,
) -> OperatingPoints:
    """The multi-objective swarm's archive. Leaders are drawn from where it is least crowded."""
    swarm = _Swarm(duty, size, steps, rng)
    archive = swarm.position[:0]
    archive_values = np.zeros((0, 2))
    personal_values = np.full((size, 2), np.inf)
    personal_penalty = np.full(size, np.inf)
    for step in range(1, steps + 1):
        points = swarm.points(swarm.position)
        evaluation = evaluate(duty, points)
        penalty = _penalty(evaluation)
        values = np.full((size, 2), np.inf)
        feasible = np.flatnonzero(penalty == 0)
        values[feasible] = np.column_stack(
            [evaluation.fuel_kg_per_h[feasible], risk(points.select(feasible))]
        )
        dominates = (values < personal_values).all(axis=1)
        wins_toss = (values < personal_values).any(axis=1) & (rng.random(size) < 0.5)
        better = np.where(penalty == personal_penalty, dominates | wins_toss, penalty < personal_penalty)
        swarm.personal_best[better] = swarm.position[better]
        personal_values[better] = values[better]
        personal_penalty[better] = penalty[better]
        archive = np.vstack([archive, swarm.position[feasible]])
        archive_values = np.vstack([archive_values, values[feasible]])
        if len(archive):
            kept = pareto.front(*archive_values.T)
            kept = kept[pareto.spread(archive_values[kept], ARCHIVE_SIZE)]
            archive = archive[kept]
            archive_values = archive_values[kept]
            leaders = archive[_leaders(archive_values, size, rng)]
        else:
            leaders = swarm.personal_best[personal_penalty.argmin()]
        swarm.move(leaders, step)
    return swarm.points(archive)


def _leaders(archive_values: Floats, count: int, rng: np.random.Generator) -> Ints:
    """By binary tournament on crowding distance."""
    from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

    crowding = calc_crowding_distance(archive_values)
    first, second = rng.integers(len(archive_values), size=(2, count))
    return np.asarray(np.where(crowding[first] >= crowding[second], first, second))
