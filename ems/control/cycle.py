"""What every stage is given: the plant as a `Setup`, and this cycle's inputs as a `CycleInputs`.

The stages remember ages rather than times, so that a state outlives a change of clock. Each stage adds
`CycleInputs.passed_s` to the ages that it keeps.
"""

import math
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from ems.control import tuning
from ems.control.estimation.findings import Finding
from ems.control.handover import Echo, as_steered
from ems.dispatch.battery_priority import BatteryPriority
from ems.dispatch.builder import LOADING_S, ProblemBuilder, Terms, as_aged
from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import UnitCondition
from ems.frozen import Frozen
from ems.plant.plant import Plant
from ems.signals import Deadline, Snapshot, UnitFault, UnitReading
from ems.signals.mission import Forecast

VALID_PERIODS = 3
"""Setpoints expire after this many periods."""
LONG_AGO_S = 1e9
"""The age of an event that has never happened. No age grows beyond this."""


def older(age_s: float, passed_s: float) -> float:
    age_s += passed_s
    return age_s if age_s < LONG_AGO_S else LONG_AGO_S


class Setup:
    """All that follows from the plant and the period. It is made anew only if a battery's health changes.

    Units are named by their place in `plant.units`, and lists are by unit.
    """

    def __init__(self, plant: Plant, period_s: float, health: Mapping[str, float]) -> None:
        self.health = health
        """By battery id: the part of the plant file's capacity that is left."""
        self.continuous_loads = [able.continuous_load for able in plant.capabilities]
        """Each unit's continuous load in the plant file. `handover.as_steered` may lower that in `plant`."""
        self.cared_for = plant.where(lambda able: able.fouling or able.continuous_load < 1)
        """The units that have a limit on their hours at low load, or on their continuous load."""
        self.plant = plant = as_steered(as_aged(plant, health))
        """The plant to plan for: with its batteries' present capacity, and the habits of its PMS."""
        # A cycle reads these often, and a pydantic model's attributes are slow to read.
        self.capabilities = plant.capabilities
        self.stores = plant.stores
        self.timings = plant.starters
        """For each unit that starts and stops: its start time, least run, least rest and cool-down."""
        self.shafts = plant.shafts
        self.is_adaptive = plant.equivalence.adaptive
        """Whether the look ahead sets the equivalence factor. Otherwise the plant file fixes the factor."""
        by_priority = plant.conventional_pms.takes == "priorities"
        self.left_to_pms = frozenset(plant.where(lambda able: able.is_set and by_priority))
        """The sets that take no orders to start or stop, because the PMS takes only priorities."""
        self.period_s = period_s
        self.valid_for_s = VALID_PERIODS * period_s
        """How long setpoints stay valid."""
        self.starters = frozenset(plant.starters)
        """The units that start and stop: gensets, engines and the like."""
        self.start_at_once = frozenset(i for i, one in plant.starters.items() if one.start_time_s < period_s)
        """The units that start within a period, and so take load in the period of their order."""
        slow_s = [plant.starters[i].start_time_s for i in self.starters - self.start_at_once]
        self.takeover_s = max(slow_s) + LOADING_S if slow_s else 0.0
        """How long the slowest standby unit takes to start and carry load. Zero if all start at once."""
        self.step_kw = [(able.ramp_kw_per_s or math.inf) * period_s for able in plant.capabilities]
        """How far each unit's power may move in a period."""
        self.load_steps: dict[int, tuple[float, int]] = {}
        """For each set that cannot take its rating at once: its step in kW, and its recovery in periods."""
        for i, able in enumerate(plant.capabilities):
            if (step := able.load_step) and (part := step.fraction * max(period_s / step.recovery_s, 1)) < 1:
                self.load_steps[i] = part * able.rated_kw, max(int(step.recovery_s / period_s + 1e-9), 1)
        self.recovery_cycles = max([cycles for _, cycles in self.load_steps.values()], default=1)
        """The longest recovery from a load step, and so how many cycles of powers are remembered."""
        self.skew_cycles = math.ceil(tuning.SKEW_S / period_s - 1e-9)
        """How many cycles apart two honest meters may be read."""
        self.working_kw = [tuning.METER_TOLERANCE * able.rated_kw for able in plant.capabilities]
        """A unit that reads more than this is really giving power, in spite of its meter's error."""
        self.deviation_kw = [tuning.REAL_MOVE * able.rated_kw for able in plant.capabilities]
        """A unit that is further than this from its setpoint is not following."""
        self.engines = plant.where(lambda able: able.drives)
        """The units that drive a shaft directly."""
        self.kernel = Kernel(plant)
        self.model = self.kernel.model
        self.grid = self.kernel.grid
        self.builder = ProblemBuilder(self.model, period_s, self.takeover_s)
        self.battery_priority = BatteryPriority(self.kernel)
        self.best_g_per_kws = self.model.best_g_per_kwh / 3600
        """The best fuel rate of any unit. Many prices in `tuning` are parts of this rate."""
        self.ids = list(plant.index)
        self.shore = plant.where(lambda able: able.purchase)
        self.demand_prices = plant.demand_prices
        """By shore connection with a demand charge: its price for each kW of the month's peak."""
        self.bought_g_per_kws: list[float] = self.model.specs["bought_g_per_kws"].tolist()
        """The plant file's price of shore power, as the fuel that the money would buy."""
        self.renewables = plant.where(lambda able: able.is_intermittent)
        self.holding_steady = frozenset(plant.where(lambda able: able.holds_steady))
        """The units that wear when their power moves, such as fuel cells."""
        self.shaft_of: list[int] = self.model.specs["shaft"].tolist()
        """The place of the shaft that each unit drives."""
        electric = {able.shaft for able in plant.capabilities if able.converts}
        self.clutched = frozenset(plant.where(lambda able: able.drives and able.shaft in electric))
        """The engines that are declutched below their lowest speed."""
        self.designs: list[int] = self.model.specs["design"].tolist()
        """A number for each unit's design, which like units share."""
        self.start_times_s = np.zeros(len(plant.units))
        for i in self.starters - self.start_at_once:
            self.start_times_s[i] = plant.starters[i].start_time_s
        self.full_g_per_kws = {i: self._full_g_per_kws(i) for i in plant.starters}
        """The fuel rate at rated power, on each unit's curve."""
        engines_kw = sum(plant.capabilities[i].rated_kw for i in plant.starters)
        batteries_kw = sum(plant.capabilities[i].rated_kw for i in plant.stores)
        self.capacity_kw = max(engines_kw, batteries_kw) or sum(able.rated_kw for able in plant.capabilities)
        """The scale of the bands of load: the rating of all engines and sets, or of the batteries if more."""
        range_kwh = sum((one.soc_max - one.soc_min) * one.capacity_kwh for one in plant.stores.values())
        step_s = 3600 * range_kwh / (batteries_kw or 1.0) / tuning.STEPS_TO_EMPTY
        step_s = min(max(step_s, tuning.MEAN_S), tuning.LONGEST_STEP_S)
        self.tick_s = period_s * max(round(tuning.TICK_S / period_s), 1)
        """The length of a tick of the load's history, in whole periods."""
        self.ticks_in_step = max(round(step_s / self.tick_s), 1)
        self.step_s = self.tick_s * self.ticks_in_step
        """The length of a step of the look ahead, in whole ticks."""
        self.review_s = self.step_s / tuning.REVIEWS_IN_STEP
        """The longest time between two reviews of the commitment."""
        self.relearn_s = max(self.step_s, tuning.REVIEWS_IN_STEP * period_s)
        """The least time between rounds of value iteration: a step, unless that is only a few periods."""
        start_s = max(slow_s, default=0.0)
        self.ticks_in_start = max(math.ceil(start_s / self.tick_s), 1)
        self.start_s = self.ticks_in_start * self.tick_s
        """The slowest start, rounded up to whole ticks. A risk is the risk of a rise within this time."""
        self.exposure = start_s / self.start_s
        """The slowest start as a part of `start_s`. Risks are scaled by this, to undo the rounding."""
        self.noise_exposure = min(max(start_s, tuning.TICK_S) / self.start_s, 1.0)
        """`exposure` for the risk from noise, but worth a tick at least.

        Even where starts take no time, noise that overloads the sets brings about a start.
        """
        mean_kw = engines_kw / max(len(self.starters), 1)
        start_kws = (1 + tuning.STOP_SHARE) * tuning.LEAST_START_S * mean_kw
        self.overload_kw = start_kws * plant.overload_risk / tuning.LOST_LOAD / self.start_s
        """The cost of a start and a stop, as the unserved load that would cost as much over `start_s`.

        Any overload brings about a start, however small it is, so this is added to each.
        """
        self.sees_noise = bool(slow_s) or period_s < tuning.TICK_S
        """Whether noise matters to the reserve.

        It does not if the period is long and all starts fit in one.
        """

    def _full_g_per_kws(self, unit: int) -> float:
        spec = self.model.specs[unit]
        return float(self.model.curve_g_per_s(unit, spec["rated_rpm"], spec["rated_kw"]) / spec["rated_kw"])


class CycleInputs(Frozen):
    """The inputs of one control cycle."""

    snapshot: Snapshot
    readings: list[UnitReading]
    """The snapshot's reading of each unit."""
    terms: Terms
    """The weights, limits and rules in force, from the plant file, the mission and the crew's orders."""
    now_s: float
    time: datetime | None
    is_first: bool
    """No cycle has run since the controller was made or restarted."""
    elapsed_s: float
    """The time that this cycle's readings stand for: one period in the first cycle."""
    passed_s: float
    """The time since the state was made. After a restart, that is the time away."""
    was_in_command: bool
    """The plant should be following the last setpoints: they have not expired, and are not ignored."""
    is_ignored: bool
    """The PMS shows that it does not follow the setpoints."""
    echo: Echo
    """The number of the last setpoints that the PMS says it has applied."""
    mission_age_s: float
    """The time since the mission's deadlines were received."""
    forecast_age_s: float
    """The time since the mission's timetable was received."""
    new_goals: str
    """Empty, unless the mission or the crew has just changed the weights, limits or rules: then in words."""
    explains: bool = True
    """Whether the setpoints are to give reasons and advice, beside their commands."""
    suspects: tuple[Finding, ...] = ()
    """The readings that are not believed. `snapshot` holds the values that are used in their place."""
    is_doubtful: bool = False
    """A load has jumped, and no other meter bears that out yet."""
    peaks_kw: Mapping[str, float] = {}
    """By shore connection with a demand charge: the month's peak so far."""

    @property
    def calendar_s(self) -> float:
        """Seconds since 1970. A controller that is given no date counts from its own clock instead."""
        return self.time.timestamp() if self.time else self.now_s

    @property
    def operation(self) -> str:
        return self.snapshot.mission.operation or ""

    def aged(self, age_s: float) -> float:
        """An age from the last state, brought up to this cycle."""
        return older(age_s, self.passed_s)

    def time_into_s(self, forecast: Forecast) -> float:
        """The time since the timetable's first leg began."""
        return forecast.time_into_s(self.time, self.forecast_age_s)

    def time_left_s(self, deadline: Deadline | None, age_s: float) -> float:
        """The time until a deadline that was received `age_s` ago. Infinite if there is none to go by."""
        if deadline is not None and deadline.in_s is not None:
            return deadline.in_s - age_s
        if deadline is not None and deadline.at is not None and self.time is not None:
            return (deadline.at - self.time).total_seconds()
        return math.inf


class Restriction(Frozen):
    """What a monitor has found wrong with a unit, and the condition that follows from it."""

    unit: int
    reason: UnitFault | None
    """The fault to report, or None if the crew need not be told."""
    condition: UnitCondition
