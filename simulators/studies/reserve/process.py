"""A load as a periodic trend and an autoregression about it: Pandey's equations 1 and 3."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from ems.jit import Floats, kernel
from ems.schema import InputError, NonNegative, Number, Positive, Strict

YEAR_H = 8760.0
LEAST_STEP_S = 10.0
BURN_IN = 5000
"""Steps that are drawn and dropped, so that a sample does not begin at rest."""


class Cycle(Strict):
    """One sinusoid of the trend."""

    period_h: Positive = Field(description="24 for a day.")
    amplitude_kw: NonNegative = Field(description="From the mean to the peak.")
    phase_rad: Number = Field(default=0, description="Of the sine, at time zero.")


class Process(Strict):
    """A model of the load."""

    step_s: Positive = Field(default=3600, ge=LEAST_STEP_S, le=86_400, description="Between samples.")
    mean_kw: Positive = Field(description="The trend's mean.")
    cycles: list[Cycle] = Field(default=[], max_length=200, description="The rest of the trend.")
    coefficients: list[Number] = Field(default=[], max_length=200, description="Of lag 1, 2 and so on.")
    noise_kw: Positive = Field(description="The deviation of the autoregression's white noise.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not is_stationary(np.array(self.coefficients)):
            raise InputError("make a load that grows without bound; make them smaller", ("coefficients",))
        return self

    @property
    def steps_in_year(self) -> int:
        return round(YEAR_H * 3600 / self.step_s)

    def trend_kw(self) -> Floats:
        """Over a year."""
        hours = np.arange(self.steps_in_year) * self.step_s / 3600
        waves = (c.amplitude_kw * np.sin(2 * math.pi * hours / c.period_h + c.phase_rad) for c in self.cycles)
        return sum(waves, np.full(len(hours), self.mean_kw))

    def draw_deviation_kw(self, years: int, rng: np.random.Generator, shocks_kw: Floats | None) -> Floats:
        """The load less its trend, a row a year. The noise is Gaussian, or bootstrapped from `shocks_kw`."""
        count = BURN_IN + years * self.steps_in_year
        series = rng.normal(0, self.noise_kw, count) if shocks_kw is None else rng.choice(shocks_kw, count)
        _autoregress(np.array(self.coefficients, dtype=float), series)
        return series[BURN_IN:].reshape(years, -1)


def is_stationary(coefficients: Floats) -> bool:
    return bool((np.abs(np.roots([1.0, *-coefficients])) < 1).all())


@kernel
def _autoregress(coefficients: Floats, series: Floats) -> None:
    """Turn white noise into the autoregression, in place."""
    for now in range(len(coefficients), len(series)):
        value = series[now]
        for lag in range(len(coefficients) - 1, -1, -1):
            value += coefficients[lag] * series[now - 1 - lag]
        series[now] = value
