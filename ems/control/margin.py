"""How far the load may rise before a standby set can take it: a margin in kW, learnt while sailing.

After Pandey et al., the load is an autoregression of order four about its slow mean. It is fitted directly
to the peak over the coming horizon. Ship loads are not Gaussian, so the margin for a risk comes from the
forecast's own past errors, with an exponential tail for what has not yet been seen.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ems.control.memory import MarginMemory
from ems.jit import Floats

ORDER = 4
SAMPLES_IN_HORIZON = 6
EXCESSES_KEPT, LONGEST_MEMORY = 20, 20_000
"""It remembers as many samples as should hold this many errors beyond the margin."""
MEAN_SAMPLES, RISES = 120, 360
LEAST_ERRORS = 60
TAIL = 0.1
"""The tail is fitted to this part of the errors."""
EASING_SAMPLES = 30
"""The margin rises at once and falls over about this many samples, so that sets do not chase it."""


class Margins(NamedTuple):
    load_kw: float
    vital_kw: float


class Margin:
    def __init__(self, horizon_s: float, period_s: float, risk: float) -> None:
        self._spacing_s = max(horizon_s / SAMPLES_IN_HORIZON, period_s)
        self._steps = max(math.ceil(horizon_s / self._spacing_s - 1e-9), 1)
        self._risk, self._kept = risk, min(round(EXCESSES_KEPT / risk), LONGEST_MEMORY)
        self._sum_kws = self._taken_s = self._peak_kw = 0.0
        """The sample that is being taken."""
        self._levels: deque[float] = deque(maxlen=ORDER)
        self._rises_kw: deque[float] = deque(maxlen=RISES)
        self._mean_kw = math.nan
        self._open: deque[Floats] = deque()
        """Forecasts whose horizon has not passed: the regressors, level, forecast peak and peak so far."""
        self._gram, self._moment = np.zeros((ORDER + 1, ORDER + 1)), np.zeros(ORDER + 1)
        self._errors_kw, self._peaks_kw, self._seen = np.zeros(self._kept), np.zeros(self._kept), 0
        self._any_kw = self._usual_kw = self._record_kw = self._load_kw = 0.0

    @property
    def kw(self) -> float | None:
        """None until enough has been seen. A step seen from low load does not come on top of the highest."""
        if self._seen < LEAST_ERRORS or len(self._levels) < ORDER:
            return None
        return min(self._any_kw, max(self._record_kw - max(self._load_kw, self._levels[-1]), self._usual_kw))

    def memory(self) -> MarginMemory | None:
        if not self._seen:
            return None
        order = np.arange(max(self._seen - self._kept, 0), self._seen) % self._kept
        return MarginMemory(
            spacing_s=self._spacing_s,
            steps=self._steps,
            mean_kw=self._mean_kw,
            gram=self._gram.tolist(),
            moment=self._moment.tolist(),
            errors_kw=self._errors_kw[order].round(3).tolist(),
            peaks_kw=self._peaks_kw[order].round(3).tolist(),
        )

    def recall(self, memory: MarginMemory) -> None:
        """The margin is back once there are samples for a forecast."""
        if (memory.spacing_s, memory.steps, len(memory.moment)) == (self._spacing_s, self._steps, ORDER + 1):
            self._mean_kw, self._gram, self._moment = (
                memory.mean_kw,
                np.array(memory.gram),
                np.array(memory.moment),
            )
            self._seen = count = min(len(memory.errors_kw), self._kept)
            self._errors_kw[:count], self._peaks_kw[:count] = (
                memory.errors_kw[-self._kept :],
                memory.peaks_kw[-self._kept :],
            )

    def update(self, kw: float, elapsed_s: float) -> None:
        if elapsed_s > 3 * self._spacing_s:  # after a gap, what came before says nothing of what follows
            self._levels.clear()
            self._open.clear()
            self._sum_kws = self._taken_s = self._peak_kw = 0.0
        self._sum_kws, self._taken_s = self._sum_kws + kw * elapsed_s, self._taken_s + elapsed_s
        self._peak_kw, self._load_kw = max(self._peak_kw, kw), kw
        if self._taken_s >= self._spacing_s * (1 - 1e-6):
            self._learn(self._peak_kw)
            self._forecast(self._sum_kws / self._taken_s)
            self._sum_kws = self._taken_s = self._peak_kw = 0.0

    def _learn(self, peak_kw: float) -> None:
        for forecast in self._open:
            forecast[-1] = max(forecast[-1], peak_kw)
        if len(self._open) == self._steps:
            regressors, (level_kw, expected_kw, seen_kw) = np.split(self._open.popleft(), [ORDER + 1])
            self._gram = self._gram * (1 - 1 / self._kept) + np.outer(regressors, regressors)
            self._moment = self._moment * (1 - 1 / self._kept) + regressors * (seen_kw - level_kw)
            self._rises_kw.append(float(seen_kw - level_kw))
            at, self._seen = self._seen % self._kept, self._seen + 1
            self._errors_kw[at], self._peaks_kw[at] = seen_kw - expected_kw, seen_kw

    def _forecast(self, level_kw: float) -> None:
        self._levels.append(level_kw)
        known_kw = level_kw if math.isnan(self._mean_kw) else self._mean_kw
        self._mean_kw = known_kw + (level_kw - known_kw) / min(self._seen + 1, MEAN_SAMPLES)
        if len(self._levels) < ORDER:
            return
        regressors = np.array([1.0, *(kw - self._mean_kw for kw in self._levels)])
        rise_kw = 0.0
        if self._seen >= LEAST_ERRORS // 2:
            ridge = np.diag(1e-3 * self._gram.diagonal() + 1e-6)
            rise_kw = float(regressors @ np.linalg.solve(self._gram + ridge, self._moment))
        self._open.append(np.array([*regressors, level_kw, level_kw + rise_kw, 0.0]))
        if self._seen >= LEAST_ERRORS:
            any_kw, usual_kw = self._errors_at_risk()
            self._any_kw, self._usual_kw = (
                _eased(self._any_kw, rise_kw + any_kw),
                _eased(self._usual_kw, usual_kw),
            )
            self._record_kw = float(self._peaks_kw.max())

    def _errors_at_risk(self) -> tuple[float, float]:
        """From the tail of the errors; and from the body of the rises, which leaves out rare steps."""
        errors_kw = np.sort(self._errors_kw[: self._seen])
        count, risk = len(errors_kw), self._risk
        tail_at = int(count * (1 - max(TAIL, 2 * risk)))
        excess_kw = errors_kw[tail_at + 1 :].mean() - errors_kw[tail_at]
        fitted_kw = errors_kw[tail_at] + excess_kw * math.log((1 - tail_at / count) / risk)
        any_kw, rises_kw = float(max(fitted_kw, errors_kw[int(count * (1 - risk))])), sorted(self._rises_kw)
        if len(rises_kw) < LEAST_ERRORS // 2:  # after a restart
            return any_kw, 0.0
        median_kw, upper_kw = rises_kw[len(rises_kw) // 2], rises_kw[3 * len(rises_kw) // 4]
        return any_kw, max(median_kw, 0.0) + (upper_kw - median_kw) * math.log2(0.5 / risk)


def _eased(before: float, now: float) -> float:
    return max(now, before + (now - before) / EASING_SAMPLES, 0.0)
