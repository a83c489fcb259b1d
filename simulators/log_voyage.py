"""A ship's load log, and the voyage that it makes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ems.jit import Floats
from ems.signals import DEFAULT_MISSION, Mission
from simulators.scenario import in_operation
from simulators.voyage import Conditions, mission_replaced


@dataclass(frozen=True)
class Profile:
    """A load log. Each row's load holds from its start for its duration."""

    epoch: datetime
    start_s: Floats
    duration_s: Floats
    load_kw: Floats
    spacing_s: float
    notes: list[str] = field(default_factory=list)
    """What the reader assumed or skipped."""
    shafts: list[tuple[Floats, Floats]] = field(default_factory=list)
    """Each one's power and speed, if the log gives them or the ship's speed."""
    speed_kn: Floats | None = None
    modes: list[str] = field(default_factory=list)
    shore: Floats | None = None
    """1 while shore power is connected, and otherwise 0."""
    operations: list[str] = field(default_factory=list)
    """By row, if the log gives them. An empty name is none."""
    price_per_kwh: Floats | None = None
    weather: Floats | None = None
    """The part of their rating that the renewables could give."""
    logged_kw: dict[str, Floats] = field(default_factory=dict)
    """By unit: the power that it really gave, with the sign and place of its setpoint."""
    metered_kg_per_h: Floats | None = None
    """The fuel that the ship's meters show. NaN in a row that they do not cover."""


class LoggedRow(NamedTuple):
    """A row of a log, or as much of it as is in one step."""

    conditions: Conditions
    unit_kw: dict[str, float]
    metered_kg_per_h: float | None


Spans = list[tuple[int, float]]
"""The rows in a step, each with its part of the step."""


class LogVoyage:
    """A log in even steps. A step's load is the mean over it, so no energy is gained or lost."""

    sensor_noise = 0.0
    flow_meter_noise = None
    mismatch = 0.0
    seed = 0
    meter_faults = ()
    blacks_out = False
    """On a log, load that cannot be served is only counted. It causes no blackout."""

    def __init__(self, profile: Profile, step_s: float | None = None, mission: Mission | None = None) -> None:
        self.profile = profile
        self.epoch = profile.epoch
        self.step_s = step_s or profile.spacing_s
        logged = {mode: Mission(mode=mode) for mode in set(profile.modes)} or {"": DEFAULT_MISSION}
        self._missions = {
            (mode, operation): mission_replaced(in_operation(own, operation or None), mission)
            for mode, own in logged.items()
            for operation in set(profile.operations) or {""}
        }
        self._ends_s = profile.start_s + profile.duration_s
        gaps = (np.flatnonzero(profile.start_s[1:] > self._ends_s[:-1] + 1e-6) + 1).tolist()
        self._runs = list(zip([0, *gaps], [*gaps, len(profile.start_s)], strict=True))
        """Each stretch without a gap: its first row, and the row after its last."""

    def _steps(self, first: int, last: int) -> int:
        return math.ceil(float(self._ends_s[last - 1] - self.profile.start_s[first]) / self.step_s - 1e-6)

    def __len__(self) -> int:
        return sum(self._steps(*run) for run in self._runs)

    def __iter__(self) -> Iterator[Conditions]:
        for now_s, duration_s, spans in self._spans():
            yield self._conditions(now_s, duration_s, spans)

    def steps_by_row(self) -> Iterator[tuple[Conditions, list[LoggedRow]]]:
        """Each step, with the rows that it is the mean of."""
        for now_s, duration_s, spans in self._spans():
            rows = []
            at_s = now_s
            for row, part in spans:
                if part > 1e-9:  # less is only rounding, at the edge of a step
                    rows.append(self._logged_row(row, at_s, part * duration_s))
                    at_s += part * duration_s
            yield self._conditions(now_s, duration_s, spans), rows

    def _logged_row(self, row: int, now_s: float, duration_s: float) -> LoggedRow:
        profile = self.profile
        kg_per_h = math.nan if profile.metered_kg_per_h is None else float(profile.metered_kg_per_h[row])
        return LoggedRow(
            self._conditions(now_s, duration_s, [(row, 1.0)]),
            {name: float(kw[row]) for name, kw in profile.logged_kw.items()},
            None if math.isnan(kg_per_h) else kg_per_h,
        )

    def _spans(self) -> Iterator[tuple[float, float, Spans]]:
        """Each step's start, its duration and its rows."""
        for row, last in self._runs:
            begin_s = float(self.profile.start_s[row])
            steps = self._steps(row, last)
            for step in range(steps):
                now_s = at_s = begin_s + step * self.step_s
                until_s = float(self._ends_s[last - 1]) if step == steps - 1 else now_s + self.step_s
                spans = []
                while at_s < until_s:
                    row_end_s = self._ends_s.item(row) if row < last - 1 else until_s
                    span_end_s = row_end_s if row_end_s < until_s else until_s
                    spans.append((row, (span_end_s - at_s) / (until_s - now_s)))
                    at_s = span_end_s
                    if row_end_s <= until_s and row < last - 1:
                        row += 1
                yield now_s, until_s - now_s, spans

    def _conditions(self, now_s: float, duration_s: float, spans: Spans) -> Conditions:
        profile = self.profile
        first_row, _ = spans[0]
        mode = profile.modes[first_row] if profile.modes else ""
        operation = profile.operations[first_row] if profile.operations else ""
        return Conditions(
            now_s,
            duration_s,
            _mean(profile.load_kw, spans),
            self._missions[mode, operation],
            speed_kn=0.0 if profile.speed_kn is None else _mean(profile.speed_kn, spans),
            shore=profile.shore is not None and _mean(profile.shore, spans) >= 0.5,
            shafts=_mean_shafts(profile.shafts, spans) if profile.shafts else None,
            price_per_kwh=None if profile.price_per_kwh is None else _mean(profile.price_per_kwh, spans),
            weather=0.0 if profile.weather is None else _mean(profile.weather, spans),
        )


def _mean(values: Floats, spans: Spans) -> float:
    mean = 0.0
    for row, part in spans:
        mean += values.item(row) * part
    return mean


def _mean_shafts(shafts: list[tuple[Floats, Floats]], spans: Spans) -> tuple[tuple[float, float], ...]:
    """Each one's power and speed. Speeds ahead and astern do not cancel: the mean only gives the sign."""
    means = []
    for kw, rpm in shafts:
        size_rpm = sum([abs(rpm.item(row)) * part for row, part in spans])
        means.append((_mean(kw, spans), math.copysign(size_rpm, _mean(rpm, spans))))
    return tuple(means)
