"""The demand to dispatch for: the loads without their noise, and where the lever is taking them."""

import copy
import math
from typing import NamedTuple

import numpy as np

from ems.control.load import FAST_S, LEAST_JUMP, Bursts, History, LoadFilter
from ems.control.margin import Margins
from ems.dispatch.problem import Problem
from ems.jit import Floats, Record
from ems.plant.network import VITAL
from ems.plant.physics import BATTERY, GENSET
from ems.plant.plant import Plant
from ems.plant.propeller import PropellerLaw
from ems.signals import ShaftReading, Snapshot

HEADROOM = 0.1
"""While starts take time, be ready for this much more on a shaft, and on the bus until a margin is learnt."""
ORDER_BAND = 0.03
"""A shaft within this of its ordered speed has arrived."""
NEW_PLATEAU, MANOEUVRE_S = 0.25, 30.0
"""The load has moved on once it is this far from where it settled, unless that was less than this ago."""
FIRST_PLATEAU_S = 600.0


class Outlook(NamedTuple):
    wander_kw: Floats
    """How far the auxiliary load, and each shaft's, may drift without having changed."""
    plateau_s: float
    """How long the load has lately stayed at one level."""
    steady_s: float
    """How long it has been at this one."""
    known: bool
    """Whether it has been watched for long enough to show a trend."""
    caught: bool
    """Whether it is more than the units on line can carry."""


class Demand:
    def __init__(self, plant: Plant, takeover_s: float, before: "Demand | None" = None) -> None:
        """`takeover_s` is how long a standby set takes to carry load: zero if that is within a period."""
        self._shafts, self._least_margin_kw = plant.shafts, plant.min_margin_kw
        self._laws = [PropellerLaw(shaft.propeller) if shaft.propeller else None for shaft in self._shafts]
        self._filters = [LoadFilter(in_proportion=n > 0) for n in range(1 + len(self._shafts))]
        self._bursts: Bursts | None = Bursts(takeover_s) if takeover_s else None
        if before:
            self._bursts = copy.deepcopy(before._bursts)
        self._vital = LoadFilter()
        self._history = History(takeover_s)
        self._least_drift = 0.0
        self._caught = False
        self._loads: list[float] = []
        self._plateau_kw, self._plateau_since_s = math.nan, -math.inf
        self.plateau_s = FIRST_PLATEAU_S

    def update(self, measured: Problem, now_s: float, elapsed_s: float) -> bool:
        """True if any load has changed by more than its noise."""
        self._loads = [measured.asks["aux_kw"].item(), *measured.shafts["demand_kw"].tolist()]
        jumps = [one.update(kw, elapsed_s) for one, kw in zip(self._filters, self._loads, strict=True)]
        jumps.append(self._vital.update(measured.class_kw[VITAL], elapsed_s))
        self._caught = False
        self._least_drift = LEAST_JUMP if elapsed_s < FAST_S else 0.0
        if self._bursts:
            self._bursts.update(self._loads[0], now_s, elapsed_s)
            self._history.update(self._filters[0].level_kw, now_s)
        if not abs(self.total_kw - self._plateau_kw) <= NEW_PLATEAU * max(self._plateau_kw, self.total_kw):
            if MANOEUVRE_S < now_s - self._plateau_since_s < math.inf:
                self.plateau_s += (now_s - self._plateau_since_s - self.plateau_s) / 3
            self._plateau_kw, self._plateau_since_s = self.total_kw, now_s
        return any(jumps)

    def accept_peak(self) -> None:
        """The load is more than the units on line can carry: noise or not, plan for it."""
        self._caught = True
        for one, kw in zip(self._filters, self._loads, strict=True):
            if kw > one.level_kw:
                one.accept(kw)

    @property
    def total_kw(self) -> float:
        return sum(self._loads)

    @property
    def drift_kw(self) -> float:
        """How far the total may move without the load having changed, and at least a little."""
        return max(sum(one.wander_kw for one in self._filters), self._least_drift * self.total_kw)

    def outlook(self, now_s: float) -> Outlook:
        wander_kw = np.array([one.wander_kw for one in self._filters])
        return Outlook(
            wander_kw, self.plateau_s, now_s - self._plateau_since_s, self._history.is_full, self._caught
        )

    def smoothed(self, measured: Problem) -> Problem:
        problem = measured.copy()
        problem.set_load(self._filters[0].level_kw)
        problem.shafts["demand_kw"] = [one.level_kw for one in self._filters[1:]]
        return problem

    def ahead(self, measured: Problem, snapshot: Snapshot, learnt: Margins | None, shares: Floats) -> Problem:
        """The demand once the shafts have reached their ordered speeds, with a margin on each load.

        `shares` are the parts of each shaft's power that fall to this island.
        """
        problem = self.smoothed(measured)
        if self._bursts:
            level_kw = max(self._filters[0].level_kw, self._history.held_kw, _live_bus_kw(measured))
            problem.set_load(level_kw)
        for shaft, law, record, share in zip(self._shafts, self._laws, problem.shafts, shares, strict=True):
            assert snapshot.pcs is not None
            _go_to_ordered_speed(record, snapshot.pcs.shafts[shaft.id], law, share)
        loads = [problem.asks["aux_kw"].item(), *problem.shafts["demand_kw"].tolist()]
        margins = [one.peak_kw for one in self._filters]
        vital_kw = self._vital.level_kw + max(self._vital.peak_kw, learnt.vital_kw if learnt else 0.0)
        problem.asks["vital_margin_kw"] = vital_kw - problem.class_kw[VITAL]
        if self._bursts:
            climb_kw = max(self._history.rise_kw - margins[0], 0.0)  # noise alone can look like a climb
            # What the planned load holds above the present one is already a part of the margin.
            held_kw = max(loads[0] - max(self._loads[0], self._filters[0].level_kw), 0.0)
            least = [
                learnt.load_kw - held_kw if learnt else HEADROOM * loads[0],
                *(HEADROOM * kw for kw in loads[1:]),
            ]
            margins = [max(pair) for pair in zip(margins, least, strict=True)]
            margins[0] = max(margins[0] + climb_kw, self._bursts.margin_kw(loads[0]))
        problem.asks["margin_kw"] = max(margins[0], self._least_margin_kw)
        problem.shafts["margin_kw"] = margins[1:]
        return problem


def _live_bus_kw(problem: Problem) -> float:
    """The least load to plan for, so that the last genset is not stopped with nothing else on the bus."""
    kinds, able = problem.specs["kind"], problem.states["can_run"]
    if (able & (kinds >= BATTERY)).any():
        return 1.0
    return max(float(min(problem.states["min_kw"][able & (kinds == GENSET)], default=0.0)), 1.0)


def _go_to_ordered_speed(
    shaft: Record, reading: ShaftReading, law: PropellerLaw | None, share: float
) -> None:
    actual, ordered = abs(reading.speed_rpm), reading.speed_setpoint_rpm
    if ordered is None or abs(ordered - reading.speed_rpm) <= ORDER_BAND * abs(ordered):
        return
    ordered, present_kw = abs(ordered), shaft["demand_kw"]
    kw = share * law.kw_at_rpm(ordered) if law else present_kw * min(ordered / max(actual, 1e-9), 2) ** 3
    shaft["demand_kw"] = max(kw, present_kw) if ordered > actual else min(kw, present_kw)
    shaft["speed_rpm"] = ordered
