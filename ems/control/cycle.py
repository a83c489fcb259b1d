"""What every stage is given: the plant, and this cycle's inputs.

The controller keeps no times, only ages. Each stage adds `Cycle.passed_s` to its own.
"""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ems.control import tuning
from ems.control.estimation.findings import Finding
from ems.dispatch.battery_priority import BatteryPriority
from ems.dispatch.builder import LOADING_S, ProblemBuilder, Terms
from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import UnitCondition
from ems.plant.plant import Plant
from ems.signals import Deadline, Snapshot, UnitFault, UnitReading
from ems.signals.mission import Forecast

VALID_PERIODS = 3
"""Setpoints expire after this many periods."""
LONG_AGO_S = 1e9
"""The age of what has never happened."""


class Setup:
    """What does not change while a controller runs."""

    def __init__(self, plant: Plant, period_s: float) -> None:
        self.plant = plant
        self.period_s = period_s
        self.valid_for_s = VALID_PERIODS * period_s
        self.starters = frozenset(plant.starters)
        self.start_at_once = frozenset(i for i, one in plant.starters.items() if one.start_time_s < period_s)
        """A start shorter than the period cannot be seen, so these take load in the period of their order."""
        slow_s = [plant.starters[i].start_time_s for i in self.starters - self.start_at_once]
        self.takeover_s = max(slow_s) + LOADING_S if slow_s else 0.0
        """How long a standby unit takes to carry load: zero if that is within a period."""
        self.step_kw = [(able.ramp_kw_per_s or math.inf) * period_s for able in plant.capabilities]
        """How far each unit's power may move in a period."""
        self.skew_cycles = math.ceil(tuning.SKEW_S / period_s - 1e-9)
        self.working_kw = [tuning.WORKING * able.rated_kw for able in plant.capabilities]
        self.deviation_kw = [tuning.DEVIATION * able.rated_kw for able in plant.capabilities]
        self.engines = plant.where(lambda able: able.drives)
        self.cared_for = plant.where(lambda able: able.fouling or able.continuous_load < 1)
        self.kernel = Kernel(plant)
        self.model = self.kernel.model
        self.grid = self.kernel.grid
        self.builder = ProblemBuilder(self.model, period_s, self.takeover_s)
        self.battery_priority = BatteryPriority(self.kernel)
        self.ids = list(plant.index)
        self.shore = plant.where(lambda able: able.purchase)
        self.bought_g_per_kws: list[float] = self.model.specs["bought_g_per_kws"].tolist()
        self.renewables = plant.where(lambda able: able.is_intermittent)
        self.holding_steady = frozenset(plant.where(lambda able: able.holds_steady))
        self.shaft_of: list[int] = self.model.specs["shaft"].tolist()
        electric = {able.shaft for able in plant.capabilities if able.converts}
        self.clutched = frozenset(plant.where(lambda able: able.drives and able.shaft in electric))
        """The engines that are declutched below their lowest speed."""
        self.motors_kw = [
            sum(able.rated_kw for able in plant.capabilities if able.converts and able.shaft == shaft.id)
            for shaft in plant.shafts
        ]
        self.designs: list[int] = self.model.specs["design"].tolist()
        """Like units have the same."""
        self.start_times_s = np.zeros(len(plant.units))
        for i in self.starters - self.start_at_once:
            self.start_times_s[i] = plant.starters[i].start_time_s
        self.full_g_per_kws = {i: self._full_g_per_kws(i) for i in plant.starters}
        """The fuel rate at rated power, on each unit's curve."""
        engines_kw = sum(plant.capabilities[i].rated_kw for i in plant.starters)
        batteries_kw = sum(plant.capabilities[i].rated_kw for i in plant.stores)
        self.capacity_kw = max(engines_kw, batteries_kw) or sum(able.rated_kw for able in plant.capabilities)
        """The scale of the load."""
        range_kwh = sum((one.soc_max - one.soc_min) * one.capacity_kwh for one in plant.stores.values())
        step_s = 3600 * range_kwh / (batteries_kw or 1.0) / tuning.STEPS_TO_EMPTY
        step_s = min(max(step_s, tuning.SHORTEST_STEP_S), tuning.LONGEST_STEP_S)
        self.step_s = period_s * max(round(step_s / period_s), 1)
        """Of the look ahead."""
        self.review_s = self.step_s / tuning.REVIEWS_IN_STEP

    def _full_g_per_kws(self, unit: int) -> float:
        spec = self.model.specs[unit]
        return float(self.model.curve_g_per_s(unit, spec["rated_rpm"], spec["rated_kw"]) / spec["rated_kw"])


class Cycle(NamedTuple):
    snapshot: Snapshot
    readings: list[UnitReading]
    terms: Terms
    now_s: float
    time: datetime | None
    is_first: bool
    elapsed_s: float
    """The time that this cycle's readings stand for: one period in the first cycle."""
    passed_s: float
    """The time since the state was made. After a restart, that is the time away."""
    was_in_command: bool
    """The last setpoints have not expired."""
    mission_age_s: float
    forecast_age_s: float
    is_new_mission: bool
    """It asks for other weights, limits or rules than the last."""
    suspects: tuple[Finding, ...] = ()
    """The readings that are not believed. The snapshot has what is used instead."""
    is_doubtful: bool = False
    """A load has jumped, and no other meter bears that out yet."""

    def aged(self, age_s: float) -> float:
        return min(age_s + self.passed_s, LONG_AGO_S)

    def time_into_s(self, forecast: Forecast) -> float:
        """Since its first leg began."""
        if forecast.at and self.time:
            return (self.time - forecast.at).total_seconds()
        return self.forecast_age_s

    def time_left_s(self, deadline: Deadline | None, age_s: float) -> float:
        """Until a deadline that was given this long ago."""
        if deadline is not None and deadline.in_s is not None:
            return deadline.in_s - age_s
        if deadline is not None and deadline.at is not None and self.time is not None:
            return (deadline.at - self.time).total_seconds()
        return math.inf


class Restriction(NamedTuple):
    """What a monitor has found wrong with a unit, and the condition that follows from it."""

    unit: int
    reason: UnitFault | None
    """None if it is no fault to report."""
    condition: UnitCondition
