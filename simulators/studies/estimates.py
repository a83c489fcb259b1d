"""Sampled figures with their 95 % confidence intervals."""

import math
from collections.abc import Callable

import numpy as np
from pydantic import BaseModel

from ems.jit import Floats

BATCHES = 20
Z = 1.959964
"""The standard normal quantile for a two-sided 95 % interval."""


class Estimate(BaseModel):
    value: float
    low: float
    high: float

    @classmethod
    def around(cls, value: float, half_width: float) -> "Estimate":
        return cls(value=value, low=value - half_width, high=value + half_width)

    def not_negative(self) -> "Estimate":
        return self.model_copy(update={"low": max(self.low, 0.0)})


def _half_width(samples: Floats) -> float:
    from scipy.special import stdtrit  # slow to import, and most commands do not need it

    return float(stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / math.sqrt(len(samples)))


def mean(samples: Floats) -> Estimate:
    return Estimate.around(float(samples.mean()), _half_width(samples))


def rate(counts: Floats) -> Estimate:
    """The mean of counts. Where nothing was seen, the rule of three gives the upper end."""
    if not counts.any():
        return Estimate(value=0, low=0, high=3 / len(counts))
    return mean(counts).not_negative()


def statistic(samples: Floats, of: Callable[[Floats], float]) -> Estimate:
    """Any statistic, with an interval from its spread over equal batches of the sample."""
    batches = np.array([of(batch) for batch in np.array_split(samples, BATCHES)])
    return Estimate.around(of(samples), _half_width(batches))


def quantile(samples: Floats, part: float) -> Estimate:
    """With the distribution-free interval between two order statistics."""
    spread = Z * math.sqrt(part * (1 - part) / len(samples))
    value, low, high = np.quantile(samples, [part, max(part - spread, 0), min(part + spread, 1)])
    return Estimate(value=value, low=low, high=high)
