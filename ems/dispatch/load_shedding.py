"""Load shedding by priority: in a shortage the lightest load goes first."""

import numpy as np

from ems.jit import Floats, Ints, shared


@shared
def shed_by_priority(load_kw: Floats, order: Ints, shortfall_kw: float | Floats, shed_kw: Floats) -> None:
    """Fill in `shed_kw`, taking the shortfall from the loads in `order`, each one whole before the next.

    Called from Python, each load may be a row of many cases, with a shortfall for each case.
    """
    for load in order:
        shed_kw[load] = np.minimum(load_kw[load], np.maximum(shortfall_kw, 0.0))
        shortfall_kw = shortfall_kw - shed_kw[load]
