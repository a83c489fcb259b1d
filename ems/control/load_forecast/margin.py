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
from ems.control.load_forecast.series import NO_SAMPLES, Series
from ems.control.load_forecast.steps import Step
from ems.schema import InputError, NonNegative, Positive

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
    errors_kw: Series
    peaks_kw: Series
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

    def having_seen(self, kw: float) -> "Forecast":
        return self._replace(peak_kw=kw) if kw > self.peak_kw else self


class Recent(NamedTuple):
    """The last samples, and what follows from them."""

    levels_kw: tuple[float, ...] = ()
    forecasts: tuple[Forecast, ...] = ()
    rises_kw: Series = NO_SAMPLES
    tail_margin_kw: float = 0.0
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
    def __init__(self, horizon_s: float, period_s: float, risk: float, *, steps_only: bool = False) -> None:
        """With `steps_only` it makes no forecast, and serves only for `step_kw` and `feared_kw`."""
        self._steps_only = steps_only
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
        tail_margin_kw = min(recent.tail_margin_kw, max(recent.peak_kw - level_kw, 0.0))
        likely_kw = to_record_kw if model.misses > tuning.MISSES else min(recent.usual_kw, to_record_kw)
        usual_kw = min(tail_margin_kw, max(likely_kw, headroom * level_kw))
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
            recent = recent._replace(levels_kw=(), forecasts=())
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
        recent = _with_level(recent, level_kw, sample.duration_s)
        return Margin(model, self._forecast(model, recent) if len(recent.levels_kw) == ORDER else recent)

    def _blank(self, level_kw: float) -> LoadModel:
        zeros = [0.0] * (ORDER + 1)
        return LoadModel(
            self._spacing_s, self._steps, level_kw, [zeros] * len(zeros), zeros, NO_SAMPLES, NO_SAMPLES
        )

    def _check_forecasts(self, model: LoadModel, recent: Recent, peak_kw: float) -> tuple[LoadModel, Recent]:
        """The oldest is learnt from once its horizon has passed."""
        forecasts = tuple([one.having_seen(peak_kw) for one in recent.forecasts])
        if len(forecasts) < self._steps:
            return model, recent._replace(forecasts=forecasts)
        oldest = forecasts[0]
        rise_kw = oldest.peak_kw - oldest.level_kw
        regressors = oldest.regressors
        has_missed = oldest.margin_kw is not None and rise_kw > max(
            oldest.margin_kw, tuning.HEADROOM * oldest.level_kw
        )
        rises = model.rises
        if rise_kw > max(tuning.HEADROOM * oldest.level_kw, recent.usual_kw):
            rises = steps.noted(rises, Step(oldest.level_kw, rise_kw, oldest.plateau_s), self._horizon_s)
        model = LoadModel(
            spacing_s=model.spacing_s,
            steps=model.steps,
            mean_kw=model.mean_kw,
            gram=[self._added(row, regressors, one) for row, one in zip(model.gram, regressors, strict=True)],
            moment=self._added(model.moment, regressors, rise_kw),
            errors_kw=model.errors_kw.followed_by(round(oldest.peak_kw - oldest.expected_kw, 3), self._kept),
            peaks_kw=model.peaks_kw.followed_by(round(oldest.peak_kw, 3), self._kept),
            rises=rises,
            misses=model.misses + (has_missed - model.misses * self._risk / tuning.MISSES) / self._steps,
        )
        rises_kw = recent.rises_kw.followed_by(rise_kw, RISES_KEPT)
        return model, recent._replace(forecasts=forecasts[1:], rises_kw=rises_kw)

    def _added(self, sums: list[float], regressors: list[float], factor: float) -> list[float]:
        """One row of the normal equations, with a sample more and a little forgotten."""
        forgetting = 1 - 1 / self._kept
        return [total * forgetting + one * factor for total, one in zip(sums, regressors, strict=True)]

    def _forecast(self, model: LoadModel, recent: Recent) -> Recent:
        regressors = [1.0, *[kw - model.mean_kw for kw in recent.levels_kw]]
        count = len(model.errors_kw)
        can_regress = count >= tuning.LEAST_ERRORS // 2 and not self._steps_only
        rise_kw = _regressed_kw(model, regressors) if can_regress else 0.0
        level_kw = recent.levels_kw[-1]
        margin_kw = (
            self.rise_kw(Margin(model, recent), level_kw, 0.0, tuning.HEADROOM) if recent.peak_kw else None
        )
        forecast = Forecast(regressors, level_kw, level_kw + rise_kw, 0.0, recent.plateau_s, margin_kw)
        forecasts = (*recent.forecasts, forecast)
        record_kw = float(model.peaks_kw.values.max()) if count else 0.0
        if count < tuning.LEAST_ERRORS:
            return recent._replace(forecasts=forecasts, record_kw=record_kw)
        usual_kw = _eased(recent.usual_kw, self._usual_rise_kw(recent.rises_kw))
        if self._steps_only:
            return recent._replace(forecasts=forecasts, record_kw=record_kw, usual_kw=usual_kw)
        rise_kw += self._error_at_risk_kw(model.errors_kw)
        return recent._replace(
            forecasts=forecasts,
            record_kw=record_kw,
            tail_margin_kw=_eased(recent.tail_margin_kw, rise_kw),
            peak_kw=_eased(recent.peak_kw, level_kw + rise_kw),
            usual_kw=usual_kw,
        )

    def _error_at_risk_kw(self, errors_kw: Series) -> float:
        sorted_kw = errors_kw.sorted()
        count = len(sorted_kw)
        tail_at = int(count * (1 - max(tuning.TAIL, 2 * self._risk)))
        threshold_kw = sorted_kw.item(tail_at)
        tail_kw = sorted_kw[tail_at + 1 :]
        excess_kw = tail_kw.sum() / len(tail_kw) - threshold_kw
        fitted_kw = threshold_kw + excess_kw * math.log((1 - tail_at / count) / self._risk)
        return float(max(fitted_kw, sorted_kw.item(int(count * (1 - self._risk)))))

    def _usual_rise_kw(self, rises_kw: Series) -> float:
        count = len(rises_kw)
        if count < tuning.LEAST_ERRORS // 2:  # after a restart
            return 0.0
        sorted_kw = rises_kw.sorted()
        median_kw = sorted_kw.item(count // 2)
        upper_quartile_kw = sorted_kw.item(3 * count // 4)
        return max(median_kw, 0.0) + (upper_quartile_kw - median_kw) * math.log2(0.5 / self._risk)


def _with_level(recent: Recent, level_kw: float, duration_s: float) -> Recent:
    has_risen = bool(recent.levels_kw) and level_kw > recent.levels_kw[-1]
    if abs(level_kw - recent.plateau_kw) > 2 * tuning.HEADROOM * max(level_kw, recent.plateau_kw):
        plateau_s = 0.0
        plateau_kw = level_kw
    else:
        plateau_s = recent.plateau_s + duration_s
        plateau_kw = recent.plateau_kw + duration_s / plateau_s * (level_kw - recent.plateau_kw)
    return recent._replace(
        levels_kw=(*recent.levels_kw, level_kw)[-ORDER:],
        plateau_kw=plateau_kw,
        plateau_s=plateau_s,
        rising_s=recent.rising_s + duration_s if has_risen else 0.0,
    )


def _regressed_kw(model: LoadModel, regressors: list[float]) -> float:
    """Ridge regression, as the samples of a steady load are nearly alike."""
    gram = [row.copy() for row in model.gram]
    for n, row in enumerate(gram):
        row[n] += 1e-3 * row[n] + 1e-6
    return float(np.linalg.solve(gram, model.moment).dot(regressors))


def _eased(before: float, now: float) -> float:
    return max(now, before + (now - before) / tuning.EASING_SAMPLES, 0.0)
