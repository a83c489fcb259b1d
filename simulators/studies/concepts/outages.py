"""The energy that failures leave unserved, by Monte Carlo: Zhang's equations 45 to 57.

Sets on line have Weibull lives, whose mean is that of their load, and lognormal repairs. While any is out,
those on standby stand in once they have started. A sample begins part-way through a life, so that the
result is a steady-state rate.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Records, inner, kernel, record
from simulators.studies.concepts.case import ConceptStudy
from simulators.studies.concepts.duty import Duty, OperatingPoints, failure_rate

LIVES_IN_SAMPLE = 4
DRAWS = 32
"""Lives and repair times for each set in a sample. If more are needed, they are used again."""
_SET = record(out=np.bool_, changes_at_h=np.float64, failures=np.int64, mean_life_h=np.float64)


class CommonRandomNumbers(NamedTuple):
    """By set, sample and failure. All operating points use the same, so that they compare fairly."""

    lives: Floats
    """In mean lives."""
    repairs_h: Floats
    horizon_h: float


def draw(case: ConceptStudy, duty: Duty, rng: np.random.Generator) -> CommonRandomNumbers:
    shape = (len(duty.designs), case.samples, DRAWS)
    inverse = 1 / case.weibull_shape
    lives = rng.weibull(case.weibull_shape, shape)
    # The first is a residual life: a uniform part of a length-biased one.
    lives[..., 0] = rng.random(shape[:2]) * rng.gamma(1 + inverse, size=shape[:2]) ** inverse
    horizon_h = LIVES_IN_SAMPLE * (1 / duty.sets.failures_per_h.max() + case.repairs.mean_h)
    return CommonRandomNumbers(
        lives / math.gamma(1 + inverse), case.repairs.draw_h(rng, shape), float(horizon_h)
    )


def unserved_kw(duty: Duty, points: OperatingPoints, draws: CommonRandomNumbers) -> tuple[Floats, Floats]:
    """For each operating point: the mean over time, and the variance of that estimate."""
    samples = np.empty((len(points.on), draws.lives.shape[1]))
    _sample(duty, points, draws, np.zeros(len(duty.designs), _SET), samples)
    return samples.mean(axis=1), samples.var(axis=1, ddof=1) / samples.shape[1]


@inner
def _unserved_kwh(duty: Duty, on: np.ndarray, states: Records, from_h: float, to_h: float) -> float:
    """Between two times, counted from when the standby sets were called."""
    needed_kva = math.hypot(duty.generated_kw, duty.kvar)
    kwh = 0.0
    while from_h < to_h:
        capacity_kva = 0.0
        until_h = to_h
        for i in range(len(states)):
            if not on[i] and duty.sets.start_h[i] > from_h:
                until_h = min(until_h, duty.sets.start_h[i])
            elif not states[i].out:
                capacity_kva += duty.sets.rated_kw[i]
        kwh += duty.generated_kw * max(1 - capacity_kva / needed_kva, 0.0) * (until_h - from_h)
        from_h = until_h
    return kwh


@inner
def _one_sample(
    duty: Duty, on: np.ndarray, draws: CommonRandomNumbers, sample: int, states: Records
) -> float:
    """The unserved energy in kWh, by discrete-event simulation of failures and repairs."""
    for i in range(len(states)):
        states[i].out = False
        states[i].failures = 0
        states[i].changes_at_h = states[i].mean_life_h * draws.lives[i, sample, 0] if on[i] else math.inf
    now_h = called_h = kwh = 0.0
    out = 0
    while now_h < draws.horizon_h:
        first = 0
        for i in range(len(states)):
            if states[i].changes_at_h < states[first].changes_at_h:
                first = i
        state = states[first]
        if out:
            until_h = min(state.changes_at_h, draws.horizon_h)
            kwh += _unserved_kwh(duty, on, states, now_h - called_h, until_h - called_h)
        else:
            called_h = state.changes_at_h
        now_h = state.changes_at_h
        state.out = not state.out
        if state.out:
            state.changes_at_h += draws.repairs_h[first, sample, state.failures % DRAWS]
            out += 1
        else:
            state.changes_at_h += (
                state.mean_life_h * draws.lives[first, sample, 1 + state.failures % (DRAWS - 1)]
            )
            state.failures += 1
            out -= 1
    return kwh


@kernel
def _sample(
    duty: Duty, points: OperatingPoints, draws: CommonRandomNumbers, states: Records, samples: Floats
) -> None:
    for row in range(len(samples)):
        for i in range(len(states)):
            states[i].mean_life_h = 1 / failure_rate(duty, i, points.kw[row, i])
        for sample in range(samples.shape[1]):
            samples[row, sample] = _one_sample(duty, points.on[row], draws, sample, states) / draws.horizon_h
