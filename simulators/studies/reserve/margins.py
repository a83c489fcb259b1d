"""Supply that follows the load with a margin, extrapolated over years: Pandey's equations 4 and 5."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints, kernel
from simulators.studies import estimates
from simulators.studies.crew import Crew, pieces
from simulators.studies.estimates import Estimate
from simulators.studies.reserve.process import Process
from simulators.studies.reserve.record import Reliability, reliability

STEPS_IN_TASK = 900_000
PERIODS_IN_TASK = 20_000
"""No more periods between failures than this are kept."""
FLOOR = 0.02
"""A proportional margin is of the trend, or of this part of its mean where the trend is lower."""


class Trial(NamedTuple):
    margin_kw: float
    margin_share: float
    correlation: float


class Margin(Reliability):
    margin_kw: float
    margin_share: float
    correlation: float
    excess_kwh_per_year: Estimate
    cost_per_year: Estimate


class Years(NamedTuple):
    """The same years are sailed for every trial."""

    process: Process
    shocks_kw: Floats | None
    total: int
    seed: int
    price_per_kwh: float

    def try_out(self, trials: Sequence[Trial], label: str, crew: Crew) -> list[Margin]:
        parts = crew.run(label, partial(_sail, self, trials), self._spans())
        margins = []
        for trial, own in zip(trials, zip(*parts, strict=True), strict=True):
            failures, excess_kwh, periods = map(np.concatenate, zip(*own, strict=True))
            figures = {
                "excess_kwh_per_year": estimates.mean(excess_kwh),
                "cost_per_year": estimates.mean(excess_kwh * self.price_per_kwh),
                **reliability(failures, periods, self.process.step_s),
            }
            margins.append(Margin.model_validate(trial._asdict() | figures))
        return margins

    def largest_needed(self, correlation: float) -> tuple[float, float]:
        """The fixed and the proportional margin that would just see the first years through."""
        load_kw, other_kw = self.wanders_kw(self._spans()[0])
        lacking_kw = (1 - correlation) * load_kw - math.sqrt(1 - correlation**2) * other_kw
        return float(lacking_kw.max()), float((lacking_kw / self.base_kw()).max())

    def base_kw(self) -> Floats:
        return np.maximum(self.process.trend_kw(), FLOOR * self.process.mean_kw)

    def wanders_kw(self, span: range) -> tuple[Floats, Floats]:
        """The load's, and an independent one: the supply's is a blend of the two."""
        rng = np.random.default_rng([self.seed, span.start])
        first, second = (self.process.wander_kw(len(span), rng, self.shocks_kw) for _ in range(2))
        return first, second

    def _spans(self) -> list[range]:
        return pieces(range(self.total), max(STEPS_IN_TASK // self.process.steps_in_year, 1))


def _sail(years: Years, trials: Sequence[Trial], span: range) -> list[tuple[Floats, Floats, Ints]]:
    (load_kw, other_kw), base_kw, results = years.wanders_kw(span), years.base_kw(), []
    for trial in trials:
        failures, excess_kw = np.zeros(len(span)), np.zeros(len(span))
        periods, margin_kw = (
            np.empty(PERIODS_IN_TASK, np.int64),
            trial.margin_kw + trial.margin_share * base_kw,
        )
        seen = _count(load_kw, other_kw, margin_kw, float(trial.correlation), failures, excess_kw, periods)
        results.append((failures, excess_kw * years.process.step_s / 3600, periods[:seen].copy()))
    return results


@kernel
def _count(
    load_kw: Floats,
    other_kw: Floats,
    margin_kw: Floats,
    correlation: float,
    failures: Floats,
    excess_kw: Floats,
    periods: Ints,
) -> int:
    """Returns how many periods between failures it has written."""
    blend, running, seen = math.sqrt(1 - correlation**2), 1, -1
    for year in range(len(load_kw)):
        total_kw = 0.0
        for k in range(len(margin_kw)):
            spare_kw = margin_kw[k] + (correlation - 1) * load_kw[year, k] + blend * other_kw[year, k]
            if spare_kw >= 0:
                total_kw, running = total_kw + spare_kw, running + 1
            elif running:
                failures[year] += 1
                if 0 <= seen < len(periods):
                    periods[seen] = running
                running, seen = 0, seen + 1
        excess_kw[year] = total_kw
    return min(max(seen, 0), len(periods))
