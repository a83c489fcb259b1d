"""Seeded Gaussian noise, one value at a time."""

from collections.abc import Iterator
from itertools import chain, count

import numpy as np

BATCH = 256
"""A call to numpy costs far more than a draw. The values do not depend on this."""


def gaussian(rng: np.random.Generator, deviation: float = 1.0) -> Iterator[float]:
    """Endless, with a mean of zero. Nothing else may draw from `rng` meanwhile."""
    return chain.from_iterable((deviation * rng.standard_normal(BATCH)).tolist() for _ in count())
