"""Units that do not follow their setpoints.

The PMS makes up one unit's error with the others, so several are off at once. The culprit is the furthest
off; of two alike, the one that does not move with the load, or else the one nearer to idle.
"""

import math
from collections.abc import Sequence

from ems.dispatch.problem import Problem
from ems.plant.model import Model
from ems.signals import Snapshot, UnitReading

TOLERANCE = 0.1
"""Of the unit's rating."""
PATIENCE_S, LEAST_CYCLES = 20.0, 3
STALLED_S = 5.0
"""Readings are no evidence once the PMS has acknowledged no new setpoints for this long."""
RETRY_S, CLEARED_S = 300.0, 120.0
"""A unit is worked around for this long, then tried again, and flagged until it has behaved this long."""


class Following:
    def __init__(self, model: Model, period_s: float) -> None:
        self._model = model
        self._tolerance_kw: list[float] = (TOLERANCE * model.specs["rated_kw"]).tolist()
        self._patience_s = max(PATIENCE_S, LEAST_CYCLES * period_s)
        self._off: dict[int, tuple[float, float, float]] = {}
        """For each unit that is off its setpoint: since when, its last power, and how far it has moved."""
        self._caught: dict[int, tuple[float, float, bool]] = {}
        """When, the power that it gave, and whether that was less than it was asked for."""
        self._applied_seq: int | None = None
        self._applied_s = -math.inf
        self.flagged: list[int] = []

    def observe(
        self, snapshot: Snapshot, readings: Sequence[UnitReading], asked_kw: list[float] | None, now_s: float
    ) -> None:
        """`asked_kw` are the last setpoints, if they were in force."""
        if (seq := snapshot.pms.applied_seq) not in (None, self._applied_seq):
            self._applied_seq, self._applied_s = seq, now_s
        current = seq == self._applied_seq and (seq is None or now_s - self._applied_s < STALLED_S)
        errors_kw = {
            i: reading.power_kw - asked_kw[i]
            for i, reading in enumerate(readings)
            if asked_kw and current and reading.power_kw is not None and reading.remote
        }
        off = {
            i: kw
            for i, kw in errors_kw.items()
            if abs(kw) > self._tolerance_kw[i] and readings[i].running is not False
        }
        before, self._off = self._off, {}
        for i in off:
            kw = readings[i].power_kw or 0.0
            since_s, last_kw, moved_kw = before.get(i, (now_s, kw, 0.0))
            self._off[i] = since_s, kw, moved_kw + abs(kw - last_kw)
        if overdue := {i: kw for i, kw in off.items() if now_s - self._off[i][0] >= self._patience_s}:
            culprit = self._culprit(overdue)
            made_up_kw = sum(kw for kw in errors_kw.values() if kw * overdue[culprit] < 0)
            if (
                asked_kw and abs(made_up_kw) > abs(overdue[culprit]) / 2
            ):  # or the load is misread, not the unit
                self._caught[culprit] = now_s, self._off[culprit][1], overdue[culprit] * asked_kw[culprit] < 0
                self._off = {}
        self._caught = {i: one for i, one in self._caught.items() if now_s - one[0] < RETRY_S + CLEARED_S}
        self.flagged = sorted(self._caught)

    def apply(self, problem: Problem, readings: Sequence[UnitReading], now_s: float) -> None:
        """One that gives too little is limited to what it gave. One that gives too much is taken as it is."""
        for i, (caught_s, gave_kw, weak) in self._caught.items():
            state, reading = problem.states[i], readings[i]
            if now_s - caught_s >= RETRY_S or reading.power_kw is None:
                continue
            if not weak and reading.running is not False:
                state["taken_kw"], state["taken_rpm"] = (
                    reading.power_kw,
                    reading.speed_rpm or self._model.specs["rated_rpm"][i],
                )
            elif weak:
                idle = abs(gave_kw) < self._tolerance_kw[i] / 2
                for limit, sign in (("max_kw", 1), ("max_reverse_kw", -1)):
                    most_kw = 0.0 if idle else abs(gave_kw) if gave_kw * sign > 0 else math.inf
                    state[limit] = min(state[limit], most_kw)

    def _culprit(self, errors_kw: dict[int, float]) -> int:
        worst_kw = max(map(abs, errors_kw.values()))
        suspects = [i for i, kw in errors_kw.items() if abs(kw) > 0.8 * worst_kw]
        least_kw = min(self._off[i][2] for i in suspects)
        return min(
            (i for i in suspects if self._off[i][2] <= 2 * least_kw), key=lambda i: abs(self._off[i][1])
        )
