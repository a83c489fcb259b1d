"""Failures over years, as Pandey counts them."""

import numpy as np
from pydantic import BaseModel

from ems.jit import Floats, Ints
from simulators.studies import estimates
from simulators.studies.estimates import Estimate

CONFIDENCE = 0.8
LEAST_PERIODS = 20


class Reliability(BaseModel):
    failures_per_year: Estimate
    """A run of steps in which supply is under load is one failure."""
    failure_free_h: Estimate | None
    """The time between failures that 80 % outlast. None where too few were seen."""


def reliability(failures: Floats, running_steps: Ints, step_s: float) -> dict[str, Estimate | None]:
    free_h = None
    if len(running_steps) >= LEAST_PERIODS:
        free_h = estimates.quantile(running_steps * np.float64(step_s / 3600), 1 - CONFIDENCE)
    return {"failures_per_year": estimates.rate(failures), "failure_free_h": free_h}
