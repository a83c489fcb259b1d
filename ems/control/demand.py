"""The demand to dispatch for: the loads without their noise, and where the lever is taking them."""

import math

import numpy as np

from ems.control.load import LoadFilter
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.problem import Problem
from ems.jit import Floats
from ems.plant.propeller import PropellerLaw
from ems.signals import Snapshot

HEADROOM = 0.1
"""While starts take time, the units on line must be able to meet this much more load."""
BURST_APART_S, BURST_MEMORY_S = 120.0, 3600.0
"""A plant that is caught short twice, with a time in this range between, stays ready for that load."""
ORDER_BAND = 0.03
"""A shaft within this of its ordered speed has arrived."""


class Demand:
    def __init__(self, dispatcher: Dispatcher, slow_starts: bool) -> None:
        self._dispatcher = dispatcher
        self._shafts = dispatcher.plant.shafts
        self._laws = [PropellerLaw(shaft.propeller) if shaft.propeller else None for shaft in self._shafts]
        self._filters = [LoadFilter() for _ in range(1 + len(self._shafts))]
        self._headroom = HEADROOM if slow_starts else 0.0
        self._loads: list[float] = []
        self._caught_s = self._burst_until_s = -math.inf
        self._burst_kw = 0.0

    def update(self, measured: Problem, elapsed_s: float) -> bool:
        """True if any load has changed by more than its noise."""
        self._loads = [measured.asks["aux_kw"].item(), *measured.shafts["demand_kw"].tolist()]
        return any([one.update(kw, elapsed_s) for one, kw in zip(self._filters, self._loads, strict=True)])  # noqa: C419

    def accept_peak(self, now_s: float) -> None:
        """The load is more than the units on line can carry: noise or not, plan for it."""
        if BURST_APART_S < now_s - self._caught_s < BURST_MEMORY_S or now_s < self._burst_until_s:
            self._burst_kw = max(self._loads[0], self._burst_kw if now_s < self._burst_until_s else 0.0)
            self._burst_until_s = now_s + BURST_MEMORY_S
        self._caught_s = now_s
        for one, kw in zip(self._filters, self._loads, strict=True):
            if kw > one.level_kw:
                one.accept(kw)

    @property
    def total_kw(self) -> float:
        return sum(self._loads)

    @property
    def wander_kw(self) -> Floats:
        return np.array([one.wander_kw for one in self._filters])

    def smoothed(self, measured: Problem) -> Problem:
        problem = measured.copy()
        self._dispatcher.set_load(problem, self._filters[0].level_kw)
        problem.shafts["demand_kw"] = [one.level_kw for one in self._filters[1:]]
        return problem

    def ahead(self, measured: Problem, snapshot: Snapshot, now_s: float) -> Problem:
        """The demand once the shafts have reached their ordered speeds, with a margin on each load."""
        problem = self.smoothed(measured)
        for shaft, law, record in zip(self._shafts, self._laws, problem.shafts, strict=True):
            assert snapshot.pcs is not None
            reading = snapshot.pcs.shafts[shaft.id]
            actual, ordered = abs(reading.speed_rpm), reading.speed_setpoint_rpm
            if ordered is None or abs(ordered - reading.speed_rpm) <= ORDER_BAND * abs(ordered):
                continue
            ordered, present_kw = abs(ordered), record["demand_kw"]
            kw = law.kw_at_rpm(ordered) if law else present_kw * min(ordered / max(actual, 1e-9), 2) ** 3
            record["demand_kw"] = max(kw, present_kw) if ordered > actual else min(kw, present_kw)
            record["speed_rpm"] = ordered
        loads = [problem.asks["aux_kw"].item(), *problem.shafts["demand_kw"].tolist()]
        margins = [
            max(one.peak_kw, self._headroom * kw) for one, kw in zip(self._filters, loads, strict=True)
        ]
        if self._headroom and now_s < self._burst_until_s:
            margins[0] = max(margins[0], self._burst_kw - loads[0])
        problem.asks["margin_kw"], problem.shafts["margin_kw"] = margins[0], margins[1:]
        problem.asks["vital_kw"] += self._filters[0].peak_kw * self._dispatcher.plant.vital_fraction
        return problem
