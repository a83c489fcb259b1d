"""Failures over years, for a supply that follows the load with a margin: Pandey's equations 4 and 5.

A margin is power that reaches the load, wherever it comes from, so no tie limits it.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from ems.jit import Floats, Ints, kernel
from simulators.studies import estimates
from simulators.studies.estimates import Estimate
from simulators.studies.executor import Executor, chunks
from simulators.studies.reserve.process import Process

CONFIDENCE = 0.8
"""The failure-free time is the one that this part of the periods between failures outlast."""
LEAST_PERIODS = 20
"""With fewer periods between failures than this, no failure-free time is given."""
STEPS_IN_TASK = 900_000
"""One task of the executor simulates whole years of about this many steps in all."""
PERIODS_IN_TASK = 20_000
"""No more periods between failures than this are kept."""
FLOOR = 0.02
"""A proportional margin is of the trend, or of this part of its mean where the trend is lower."""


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


class MarginPolicy(NamedTuple):
    """The supply keeps a fixed margin above the trend, and a share of the trend on top."""

    margin_kw: float
    margin_share: float
    correlation: float


class Margin(Reliability):
    margin_kw: float
    margin_share: float
    correlation: float
    excess_kwh_per_year: Estimate
    cost_per_year: Estimate


class MonteCarlo(NamedTuple):
    """A Monte Carlo simulation of many years. Every policy meets the same ones: common random numbers."""

    process: Process
    shocks_kw: Floats | None
    years: int
    seed: int
    price_per_kwh: float

    def simulate(self, policies: Sequence[MarginPolicy], label: str, executor: Executor) -> list[Margin]:
        parts = executor.run(label, partial(_simulate_span, self, policies), self._spans())
        margins = []
        for policy, own in zip(policies, zip(*parts, strict=True), strict=True):
            failures, excess_kwh, periods = map(np.concatenate, zip(*own, strict=True))
            figures = {
                "excess_kwh_per_year": estimates.mean(excess_kwh),
                "cost_per_year": estimates.mean(excess_kwh * self.price_per_kwh),
                **reliability(failures, periods, self.process.step_s),
            }
            margins.append(Margin.model_validate(policy._asdict() | figures))
        return margins

    def largest_needed(self, correlation: float) -> tuple[float, float]:
        """The least fixed and the least proportional margin with no failure in the first task's years."""
        load_kw, other_kw = self.draw_deviations_kw(self._spans()[0])
        lacking_kw = (1 - correlation) * load_kw - math.sqrt(1 - correlation**2) * other_kw
        return float(lacking_kw.max()), float((lacking_kw / self.base_kw()).max())

    def base_kw(self) -> Floats:
        return np.maximum(self.process.trend_kw(), FLOOR * self.process.mean_kw)

    def draw_deviations_kw(self, span: range) -> tuple[Floats, Floats]:
        """The load's deviation from its trend, and an independent one. The supply's is a blend of the two."""
        rng = np.random.default_rng([self.seed, span.start])
        load_kw = self.process.draw_deviation_kw(len(span), rng, self.shocks_kw)
        other_kw = self.process.draw_deviation_kw(len(span), rng, self.shocks_kw)
        return load_kw, other_kw

    def _spans(self) -> list[range]:
        return chunks(range(self.years), max(STEPS_IN_TASK // self.process.steps_in_year, 1))


def _simulate_span(
    simulation: MonteCarlo, policies: Sequence[MarginPolicy], span: range
) -> list[tuple[Floats, Floats, Ints]]:
    """For each policy: the failures and excess energy of each year, and the periods between failures."""
    load_kw, other_kw = simulation.draw_deviations_kw(span)
    base_kw = simulation.base_kw()
    results = []
    for policy in policies:
        failures = np.zeros(len(span))
        excess_kw = np.zeros(len(span))
        periods = np.empty(PERIODS_IN_TASK, np.int64)
        margin_kw = policy.margin_kw + policy.margin_share * base_kw
        written = _count_failures(
            load_kw, other_kw, margin_kw, float(policy.correlation), failures, excess_kw, periods
        )
        results.append((failures, excess_kw * simulation.process.step_s / 3600, periods[:written].copy()))
    return results


@kernel
def _count_failures(
    load_kw: Floats,
    other_kw: Floats,
    margin_kw: Floats,
    correlation: float,
    failures: Floats,
    excess_kw: Floats,
    periods: Ints,
) -> int:
    """Returns how many periods between failures it has written."""
    blend = math.sqrt(1 - correlation**2)
    steps_since_failure = 1
    written = -1  # the time to the first failure is not a whole period
    for year in range(len(load_kw)):
        total_kw = 0.0
        for k in range(len(margin_kw)):
            spare_kw = margin_kw[k] + (correlation - 1) * load_kw[year, k] + blend * other_kw[year, k]
            if spare_kw >= 0:
                total_kw += spare_kw
                steps_since_failure += 1
            elif steps_since_failure:
                failures[year] += 1
                if 0 <= written < len(periods):
                    periods[written] = steps_since_failure
                steps_since_failure = 0
                written += 1
        excess_kw[year] = total_kw
    return min(max(written, 0), len(periods))
