"""The energy that failures leave unserved, by Monte Carlo: Zhang's equations 45 to 57.

Sets on line have Weibull lives, whose mean is that of their load, and lognormal repairs. While any is out,
those on standby stand in once they have started. A sample begins in mid-life, so the result is a rate.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Records, inner, kernel, record
from simulators.studies.concepts.case import ConceptStudy
from simulators.studies.concepts.duty import Duty, Points, failure_rate

LIVES_IN_SAMPLE, DRAWS = 4, 32
_SET = record(out=np.bool_, changes_at_h=np.float64, failures=np.int64, mean_life_h=np.float64)


class Luck(NamedTuple):
    """By sample, set and failure. Every way of running meets the same."""

    lives: Floats
    """In mean lives."""
    repairs_h: Floats
    horizon_h: float


def draw(case: ConceptStudy, duty: Duty, rng: np.random.Generator) -> Luck:
    shape, inverse = (len(duty.designs), case.samples, DRAWS), 1 / case.weibull_shape
    lives = rng.weibull(case.weibull_shape, shape)
    lives[..., 0] = rng.random(shape[:2]) * rng.gamma(1 + inverse, size=shape[:2]) ** inverse  # what is left
    horizon_h = LIVES_IN_SAMPLE * (1 / duty.sets.failures_per_h.max() + case.repairs.mean_h)
    return Luck(lives / math.gamma(1 + inverse), case.repairs.draw_h(rng, shape), float(horizon_h))


def unserved_kw(duty: Duty, points: Points, luck: Luck) -> tuple[Floats, Floats]:
    """For each way of running: the mean over time, and the variance of that estimate."""
    samples = np.empty((len(points.on), luck.lives.shape[1]))
    _sample(duty, points, luck, np.zeros(len(duty.designs), _SET), samples)
    return samples.mean(axis=1), samples.var(axis=1, ddof=1) / samples.shape[1]


@inner
def _lacking_kwh(duty: Duty, on: np.ndarray, states: Records, from_h: float, to_h: float) -> float:
    """Between two times, counted from when the standby sets were called."""
    needed_kva, kwh = math.hypot(duty.generated_kw, duty.kvar), 0.0
    while from_h < to_h:
        capacity_kva, until_h = 0.0, to_h
        for i in range(len(states)):
            if not on[i] and duty.sets.start_h[i] > from_h:
                until_h = min(until_h, duty.sets.start_h[i])
            elif not states[i].out:
                capacity_kva += duty.sets.rated_kw[i]
        kwh += duty.generated_kw * max(1 - capacity_kva / needed_kva, 0.0) * (until_h - from_h)
        from_h = until_h
    return kwh


@inner
def _one_sample(duty: Duty, on: np.ndarray, luck: Luck, sample: int, states: Records) -> float:
    for i in range(len(states)):
        states[i].out, states[i].failures = False, 0
        states[i].changes_at_h = states[i].mean_life_h * luck.lives[i, sample, 0] if on[i] else math.inf
    now_h = called_h = kwh = 0.0
    out = 0
    while now_h < luck.horizon_h:
        first = 0
        for i in range(len(states)):
            first = i if states[i].changes_at_h < states[first].changes_at_h else first
        state = states[first]
        if out:
            until_h = min(state.changes_at_h, luck.horizon_h)
            kwh += _lacking_kwh(duty, on, states, now_h - called_h, until_h - called_h)
        else:
            called_h = state.changes_at_h
        now_h, state.out = state.changes_at_h, not state.out
        if state.out:
            state.changes_at_h += luck.repairs_h[first, sample, state.failures % DRAWS]
        else:
            state.changes_at_h += (
                state.mean_life_h * luck.lives[first, sample, 1 + state.failures % (DRAWS - 1)]
            )
            state.failures += 1
        out += 1 if state.out else -1
    return kwh


@kernel
def _sample(duty: Duty, points: Points, luck: Luck, states: Records, samples: Floats) -> None:
    for row in range(len(samples)):
        for i in range(len(states)):
            states[i].mean_life_h = 1 / failure_rate(duty, i, points.kw[row, i])
        for sample in range(samples.shape[1]):
            samples[row, sample] = _one_sample(duty, points.on[row], luck, sample, states) / luck.horizon_h
