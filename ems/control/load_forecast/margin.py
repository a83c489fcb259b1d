"""How far the load may rise before a standby set can take it: a margin in kW, learnt while sailing.

After Pandey et al., the load is an autoregression of order four about its slow mean. It is fitted directly
to the peak over the coming horizon. Ship loads are not Gaussian, so the margin for a risk comes from the
forecast's own past errors, with an exponential tail for what has not yet been seen.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ems.control import tuning
from ems.control.load_forecast import steps
from ems.control.load_forecast.steps import Step
from ems.schema import InputError, NonNegative, Number, Positive

ORDER = 4
MOST_KEPT = 20_000
RISES_KEPT = 360


@dataclass(frozen=True, slots=True)
class LoadModel:
    """What has been learnt. It holds only for the same sampling."""

    spacing_s: Positive
    steps: int
    mean_kw: NonNegative
    gram: list[list[float]]
    moment: list[float]
    """The normal equations of the regression."""
    errors_kw: tuple[Number, ...]
    peaks_kw: tuple[Number, ...]
    """Like the errors, oldest first."""
    rises: tuple[Step, ...] = ()
    misses: NonNegative = 0.0
    """The horizons in which the load outgrew the margin. At the stated risk, it settles at `MISSES`."""

    def __post_init__(self) -> None:
        is_square = {len(self.gram), *map(len, self.gram)} == {len(self.moment)}
        if not is_square or len(self.errors_kw) != len(self.peaks_kw):
            raise InputError("the lists of the load model do not match")


class Sample(NamedTuple):
    """The load over a part of one spacing."""

    duration_s: float = 0.0
    energy_kws: float = 0.0
    peak_kw: float = 0.0


class Forecast(NamedTuple):
    """One whose horizon has not passed."""

    regressors: list[float]
    level_kw: float
    expected_kw: float
    peak_kw: float
    """So far."""
    plateau_s: float
    margin_kw: float | None
    """None until there is one."""


@dataclass(frozen=True, slots=True)
class Recent:
    """The last samples, and what follows from them."""

    levels_kw: tuple[float, ...] = ()
    forecasts: tuple[Forecast, ...] = ()
    rises_kw: tuple[float, ...] = ()
    any_kw: float = 0.0
    """The margin from the tail of the errors."""
    peak_kw: float = 0.0
    """The load that it would reach from the last sample. From a crest, less of the margin is needed."""
    usual_kw: float = 0.0
    """The margin from the body of the rises, which leaves out rare steps."""
    record_kw: float = 0.0
    plateau_kw: float = 0.0
    plateau_s: float = 0.0
    """The level that the load has held, and for how long."""
    rising_s: float = 0.0


class Margin(NamedTuple):
    model: LoadModel | None = None
    recent: Recent = Recent()
    sample: Sample = Sample()


class MarginLearner:
    def __init__(self, horizon_s: float, period_s: float, risk: float) -> None:
        self._spacing_s = max(horizon_s / tuning.SAMPLES_IN_HORIZON, period_s)
        self._steps = max(math.ceil(horizon_s / self._spacing_s - 1e-9), 1)
        self._horizon_s = horizon_s
        self._risk = risk
        self._kept = min(max(round(tuning.EXCESSES_KEPT / risk), tuning.MEAN_SAMPLES), MOST_KEPT)

    def resume(self, model: LoadModel | None) -> Margin:
        """After a restart. The margin is back once there are samples for a forecast."""
        if model and (model.spacing_s, model.steps, len(model.moment)) == (
            self._spacing_s,
            self._steps,
            ORDER + 1,
        ):
            return Margin(model)
        return Margin()

    def rise_kw(self, margin: Margin, level_kw: float, climb_kw_per_s: float, headroom: float) -> float:
        """Beyond the usual headroom, the load is not expected to pass its record, or to repeat a single step.

        If it outgrows that more often than the stated risk, the steps count too.
        """
        model, recent, _ = margin
        if model is None:
            return 0.0
        to_record_kw = recent.record_kw - level_kw
        any_kw = min(recent.any_kw, max(recent.peak_kw - level_kw, 0.0))
        likely_kw = to_record_kw if model.misses > tuning.MISSES else min(recent.usual_kw, to_record_kw)
        usual_kw = min(any_kw, max(likely_kw, headroom * level_kw))
        climb_kw = min(climb_kw_per_s * self._horizon_s, max(to_record_kw, tuning.HEADROOM * level_kw))
        climb_kw = max(climb_kw, self._steady_climb_kw(recent))
        return max(usual_kw, climb_kw, self.step_kw(margin, level_kw))

    def step_kw(self, margin: Margin, level_kw: float) -> float:
        """A step that is due to recur."""
        rises = margin.model.rises if margin.model else ()
        peak_kw = steps.expected_kw(rises, margin.recent.plateau_kw, margin.recent.plateau_s, self._horizon_s)
        return max(peak_kw - level_kw, 0.0)

    def _steady_climb_kw(self, recent: Recent) -> float:
        """A load that has long risen at every sample goes on, at the least of its last rates."""
        if recent.rising_s < tuning.CLIMB_S or len(recent.levels_kw) < ORDER:
            return 0.0
        return min([later - earlier for earlier, later in pairwise(recent.levels_kw)]) * self._steps

    def feared_kw(self, margin: Margin) -> float:
        """The record, while the load has only lately left it and it is not known when it will be back."""
        model, recent, _ = margin
        if (
            model is None
            or recent.plateau_s > tuning.LAST_ENGINE_S
            or len(steps.similar_to(model.rises, recent.plateau_kw)) > 1
        ):
            return 0.0
        return recent.record_kw

    def learn(self, before: Margin, kw: float, elapsed_s: float) -> Margin:
        model, recent, sample = before
        if elapsed_s > 3 * self._spacing_s:  # after a gap, what came before says nothing of what follows
            recent = replace(recent, levels_kw=(), forecasts=())
            sample = Sample()
        sample = Sample(
            sample.duration_s + elapsed_s, sample.energy_kws + kw * elapsed_s, max(sample.peak_kw, kw)
        )
        if sample.duration_s < self._spacing_s * (1 - 1e-6):
            return Margin(model, recent, sample)
        level_kw = sample.energy_kws / sample.duration_s
        model, recent = self._check_forecasts(model or self._blank(level_kw), recent, sample.peak_kw)
        mean_kw = model.mean_kw + (level_kw - model.mean_kw) / min(
            len(model.errors_kw) + 1, tuning.MEAN_SAMPLES
        )
        rises = steps.aged(model.rises, sample.duration_s, 2 * self._horizon_s / self._risk)
        model = replace(model, mean_kw=mean_kw, rises=rises)
        has_risen = bool(recent.levels_kw) and level_kw > recent.levels_kw[-1]
        recent = replace(
            recent,
            rising_s=recent.rising_s + sample.duration_s if has_risen else 0.0,
            levels_kw=(*recent.levels_kw, level_kw)[-ORDER:],
            plateau_s=recent.plateau_s + sample.duration_s,
        )
        if abs(level_kw - recent.plateau_kw) > 2 * tuning.HEADROOM * max(level_kw, recent.plateau_kw):
            recent = replace(recent, plateau_kw=level_kw, plateau_s=0.0)
        else:
            part = sample.duration_s / recent.plateau_s
            recent = replace(recent, plateau_kw=recent.plateau_kw + part * (level_kw - recent.plateau_kw))
        return Margin(model, self._forecast(model, recent) if len(recent.levels_kw) == ORDER else recent)

    def _blank(self, level_kw: float) -> LoadModel:
        zeros = [0.0] * (ORDER + 1)
        return LoadModel(self._spacing_s, self._steps, level_kw, [zeros] * len(zeros), zeros, (), ())

    def _check_forecasts(self, model: LoadModel, recent: Recent, peak_kw: float) -> tuple[LoadModel, Recent]:
        """The oldest is learnt from once its horizon has passed."""
        forecasts = tuple(one._replace(peak_kw=max(one.peak_kw, peak_kw)) for one in recent.forecasts)
        if len(forecasts) < self._steps:
            return model, replace(recent, forecasts=forecasts)
        oldest = forecasts[0]
        rise_kw = oldest.peak_kw - oldest.level_kw
        regressors = np.array(oldest.regressors)
        forgetting = 1 - 1 / self._kept
        has_missed = oldest.margin_kw is not None and rise_kw > max(
            oldest.margin_kw, tuning.HEADROOM * oldest.level_kw
        )
        rises = model.rises
        if rise_kw > max(tuning.HEADROOM * oldest.level_kw, recent.usual_kw):
            rises = steps.noted(rises, Step(oldest.level_kw, rise_kw, oldest.plateau_s), self._horizon_s)
        model = replace(
            model,
            rises=rises,
            misses=model.misses + (has_missed - model.misses * self._risk / tuning.MISSES) / self._steps,
            gram=(np.array(model.gram) * forgetting + np.outer(regressors, regressors)).tolist(),
            moment=(np.array(model.moment) * forgetting + regressors * rise_kw).tolist(),
            errors_kw=(*model.errors_kw, round(oldest.peak_kw - oldest.expected_kw, 3))[-self._kept :],
            peaks_kw=(*model.peaks_kw, round(oldest.peak_kw, 3))[-self._kept :],
        )
        return model, replace(
            recent, forecasts=forecasts[1:], rises_kw=(*recent.rises_kw, rise_kw)[-RISES_KEPT:]
        )

    def _forecast(self, model: LoadModel, recent: Recent) -> Recent:
        regressors = [1.0, *(kw - model.mean_kw for kw in recent.levels_kw)]
        rise_kw = 0.0
        if len(model.errors_kw) >= tuning.LEAST_ERRORS // 2:
            gram = np.array(model.gram)
            ridge = np.diag(1e-3 * gram.diagonal() + 1e-6)
            rise_kw = float(np.dot(regressors, np.linalg.solve(gram + ridge, model.moment)))
        level_kw = recent.levels_kw[-1]
        margin_kw = (
            self.rise_kw(Margin(model, recent), level_kw, 0.0, tuning.HEADROOM) if recent.peak_kw else None
        )
        forecast = Forecast(regressors, level_kw, level_kw + rise_kw, 0.0, recent.plateau_s, margin_kw)
        forecasts = (*recent.forecasts, forecast)
        recent = replace(recent, record_kw=max(model.peaks_kw, default=0.0))
        if len(model.errors_kw) < tuning.LEAST_ERRORS:
            return replace(recent, forecasts=forecasts)
        rise_kw += self._error_at_risk_kw(model.errors_kw)
        return replace(
            recent,
            forecasts=forecasts,
            any_kw=_eased(recent.any_kw, rise_kw),
            peak_kw=_eased(recent.peak_kw, level_kw + rise_kw),
            usual_kw=_eased(recent.usual_kw, self._usual_rise_kw(recent.rises_kw)),
        )

    def _error_at_risk_kw(self, unsorted_kw: tuple[float, ...]) -> float:
        errors_kw = np.sort(np.fromiter(unsorted_kw, float, len(unsorted_kw)))
        count = len(errors_kw)
        tail_at = int(count * (1 - max(tuning.TAIL, 2 * self._risk)))
        excess_kw = errors_kw[tail_at + 1 :].mean() - errors_kw[tail_at]
        fitted_kw = errors_kw[tail_at] + excess_kw * math.log((1 - tail_at / count) / self._risk)
        return float(max(fitted_kw, errors_kw[int(count * (1 - self._risk))]))

    def _usual_rise_kw(self, unsorted_kw: tuple[float, ...]) -> float:
        if len(unsorted_kw) < tuning.LEAST_ERRORS // 2:  # after a restart
            return 0.0
        rises_kw = sorted(unsorted_kw)
        median_kw = rises_kw[len(rises_kw) // 2]
        upper_quartile_kw = rises_kw[3 * len(rises_kw) // 4]
        return max(median_kw, 0.0) + (upper_quartile_kw - median_kw) * math.log2(0.5 / self._risk)


def _eased(before: float, now: float) -> float:
    return max(now, before + (now - before) / tuning.EASING_SAMPLES, 0.0)
