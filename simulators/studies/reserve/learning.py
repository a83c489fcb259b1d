"""Fitting a load process to a log. The Bayesian information criterion chooses the trend and the order."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BaseModel
from scipy.special import chdtrc

from ems.jit import Floats
from ems.schema import InputError
from simulators.log_voyage import LogVoyage, Profile
from simulators.studies.reserve.process import LEAST_STEP_S, Cycle, Process, is_stationary

LEAST_SAMPLES = 48
MOST_ORDER = 24
TEST_LAGS = 40
USUAL_STEP_S = 60.0
"""A finer log is averaged to this, unless a step is given."""
HARMONICS = {24: (1, 2, 3, 4, 6, 8, 12), 168: (7, 14, 28, 56)}
"""By period in hours: the numbers of harmonics that are tried, once the log holds two periods."""


class Diagnosis(BaseModel):
    samples: int
    order: int
    bic_by_order: list[float]
    """Each order's criterion, less that of the best."""
    ljung_box_lags: int
    ljung_box_p: float
    residuals_are_white: bool
    residual_autocorrelation: list[float]
    """From lag 1."""
    residual_excess_kurtosis: float


class Learnt(NamedTuple):
    process: Process
    diagnosis: Diagnosis
    shocks_kw: Floats
    """The residuals of the fit, about zero."""
    load_kw: Floats
    """The log in even steps, with NaN in its gaps."""


class _Regression(NamedTuple):
    bic: float
    coefficients: Floats
    shocks_kw: Floats
    bics: Floats


def learn(profile: Profile, step_s: float | None) -> Learnt:
    step_s = step_s or min(max(profile.spacing_s, USUAL_STEP_S), 86_400)
    if not LEAST_STEP_S <= step_s <= 86_400:
        raise InputError(f"--step-s must be from {LEAST_STEP_S:g} to 86400, not {step_s:g}")
    load_kw = _resampled(profile, step_s)
    known = ~np.isnan(load_kw)
    hours = np.arange(len(load_kw)) * step_s / 3600
    most_order = _most_order(known, step_s)
    if np.ptp(load_kw[known]) < 1e-6:
        raise InputError("the load never changes, so it needs no margin; is it the right column?")
    fits = []
    for periods_h in _candidate_trends(known.sum() * step_s / 3600, step_s / 3600):
        angles = 2 * math.pi * hours[:, None] / np.array(periods_h)
        terms = np.hstack([np.ones((len(hours), 1)), np.sin(angles), np.cos(angles)])
        weights = np.linalg.lstsq(terms[known], load_kw[known])[0]
        fits.append(
            (_autoregression(load_kw - terms @ weights, most_order, len(weights)), periods_h, weights)
        )
    best, periods_h, weights = min(fits, key=lambda fit: fit[0].bic)
    cycles = [
        Cycle(period_h=period_h, amplitude_kw=math.hypot(sine, cosine), phase_rad=math.atan2(cosine, sine))
        for period_h, sine, cosine in zip(periods_h, *weights[1:].reshape(2, -1), strict=True)
    ]
    process = Process(
        step_s=step_s,
        mean_kw=max(weights[0], 1e-6),
        cycles=cycles,
        coefficients=best.coefficients.tolist(),
        noise_kw=max(best.shocks_kw.std(), 1e-9),
    )
    return Learnt(process, _diagnose(best, int(known.sum())), best.shocks_kw - best.shocks_kw.mean(), load_kw)


def _resampled(profile: Profile, step_s: float) -> Floats:
    steps = np.array([(one.now_s, one.aux_kw) for one in LogVoyage(profile, step_s)])
    places = np.round((steps[:, 0] - steps[0, 0]) / step_s).astype(int)
    load_kw = np.full(places[-1] + 1, np.nan)
    load_kw[places] = np.maximum(steps[:, 1], 0)  # power that is fed back asks nothing of the sets
    return load_kw


def _most_order(known: np.ndarray, step_s: float) -> int:
    """The highest order for which the log has ten gap-free windows for each coefficient."""
    for order in range(min(MOST_ORDER, len(known) - 1), 0, -1):
        if sliding_window_view(known, order + 1).all(axis=1).sum() >= max(10 * order, LEAST_SAMPLES - 1):
            return order
    raise InputError(
        f"has {known.sum()} samples of {step_s:g} s, and a fit needs {LEAST_SAMPLES} in a row; "
        "give a longer log, or a shorter --step-s"
    )


def _candidate_trends(logged_h: float, step_h: float) -> list[list[float]]:
    """The trends to try, each as the periods of its harmonics. The first is a constant."""
    return [[]] + [
        [period_h / k for k in range(1, count + 1)]
        for period_h, counts in HARMONICS.items()
        for count in counts
        if logged_h >= 2 * period_h and period_h / count > 2 * step_h
    ]


def _autoregression(detrended_kw: Floats, most_order: int, trend_terms: int) -> _Regression:
    """Every order is fitted to the same rows, none of which spans a gap."""
    rows = sliding_window_view(detrended_kw, most_order + 1)[:, ::-1]
    rows = rows[~np.isnan(rows).any(axis=1)]
    gram = rows.T @ rows
    count = len(rows)
    fits = []
    bics = []
    for order in range(most_order + 1):
        lags = slice(1, order + 1)
        fit = np.linalg.lstsq(gram[lags, lags], gram[0, lags])[0]
        fits.append(fit)
        variance = max((gram[0, 0] - fit @ gram[0, lags]) / count, 1e-12)
        bics.append(count * math.log(variance) + (order + trend_terms) * math.log(count))
    order = next(int(k) for k in np.argsort(bics) if is_stationary(fits[k]))
    shocks_kw = rows[:, 0] - rows[:, 1 : order + 1] @ fits[order]
    return _Regression(bics[order], fits[order].astype(float), shocks_kw, np.array(bics))


def _diagnose(fit: _Regression, samples: int) -> Diagnosis:
    """The Ljung-Box test of whether the residuals are uncorrelated."""
    shocks = fit.shocks_kw - fit.shocks_kw.mean()
    order = len(fit.coefficients)
    count = len(shocks)
    power = max(float(shocks @ shocks), 1e-30)
    lags = np.arange(1, max(min(TEST_LAGS, count // 5), order + 3) + 1)
    correlation = np.array([shocks[lag:] @ shocks[:-lag] for lag in lags]) / power
    p = float(chdtrc(len(lags) - order, count * (count + 2) * (correlation**2 / (count - lags)).sum()))
    return Diagnosis(
        samples=samples,
        order=order,
        bic_by_order=(fit.bics - fit.bics.min()).tolist(),
        ljung_box_lags=len(lags),
        ljung_box_p=p,
        residuals_are_white=p >= 0.05,
        residual_autocorrelation=correlation.tolist(),
        residual_excess_kurtosis=count * float((shocks**4).sum()) / power**2 - 3,
    )
