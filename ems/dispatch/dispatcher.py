"""The kernel's Python face: from a snapshot to a problem, to a point, to setpoints."""

import math
from dataclasses import dataclass

import numpy as np

from ems.dispatch.baseline import prepare
from ems.dispatch.outcome import LIMITS, OUTCOME, RATES, assess, itemise
from ems.dispatch.problem import ASK, POINT, SHAFT, STATE, Problem
from ems.dispatch.search import search
from ems.dispatch.workspace import workspace
from ems.jit import Records, direct
from ems.plant import physics
from ems.plant.model import Model
from ems.plant.plant import Plant
from ems.signals import BatteryReading, Mission, Objectives, ShoreReading, Snapshot, UnitReading

BUDGET = 20_000
"""Evaluations for one search. A count, not a time, so that the answer is the same on any machine."""
STEADY_PERIOD_S = 1.0
LOADING_S = 30.0
"""A standby set takes its start time and about this much more to take over from a battery."""
IR_SURCHARGES = (0.03, 0.3, 3.0, 1000.0)
"""Prices on the infrared signature, tried in turn whenever the mission sets a ceiling on it."""

_prepare, _search, _assess, _itemise = direct(prepare), direct(search), direct(assess), direct(itemise)


@dataclass(frozen=True, slots=True)
class Outcome:
    objectives: Objectives
    score: float
    reserve_kw: float
    battery_time_s: float
    vital_time_s: float
    unmet: list[str]


class Dispatcher:
    """Solves one plant's dispatch problems. It holds working memory, so use it from one thread at a time."""

    def __init__(self, plant: Plant, budget: int = BUDGET) -> None:
        self.plant = plant
        self.model = Model(plant)
        self.work = workspace(self.model)
        self.work.menus.tallies["budget"] = budget
        self.baseline = self.new_point()
        """The baseline of the problem that was prepared last."""
        self._outcome = np.zeros(1, OUTCOME)
        self._rates = np.zeros(len(plant.units), RATES)
        self._mission: Mission | None = None
        self._template = self._blank()

    def new_point(self) -> Records:
        return np.zeros(len(self.plant.units), POINT)

    def pose(self, snapshot: Snapshot) -> Problem:
        """The steady problem. A controller then adds its dwell times, start costs and factors."""
        if snapshot.mission is not self._mission:
            self._adopt(snapshot.mission)
        problem = self._template.copy()
        problem.set_load(snapshot.pms.aux_load_kw + snapshot.pms.shed_kw)
        if snapshot.pcs and self.plant.shafts:
            shafts = [snapshot.pcs.shafts[shaft.id] for shaft in self.plant.shafts]
            problem.shafts["demand_kw"] = [max(shaft.power_kw, 0) for shaft in shafts]
            problem.shafts["speed_rpm"] = [shaft.speed_rpm for shaft in shafts]
        for index, reading in enumerate(snapshot.readings(self.plant)):
            self.read(problem.states, index, reading)
        return problem

    def prepare(self, problem: Problem) -> None:
        _prepare(problem, self.baseline)

    def optimise(self, problem: Problem, point: Records, *, whole: bool = True) -> float:
        """Replace `point`, the warm start, by the best dispatch, and return its value."""
        assert self._mission is not None
        if self._mission.limits.cross_feed or len(self.plant.shafts) < 2:
            return self._search(problem, point, whole)
        answers = []
        for feed in (1, -1):
            problem.asks["feed"] = feed
            trial = point.copy()
            answers.append((self._search(problem, trial, whole), feed, trial))
        value, problem.asks["feed"], point[:] = min(answers, key=lambda answer: answer[0])
        self.prepare(problem)
        return value

    def assess(self, problem: Problem, point: Records) -> Outcome:
        """Also sets the shafts' power limits. The problem must have been prepared."""
        assert self._mission is not None
        _assess(problem, point, self._mission.limits.cross_feed, self._outcome)
        objectives, score, reserve_kw, battery_s, vital_s, broken = self._outcome[0].item()
        unmet = [name for name, flag in zip(LIMITS, broken, strict=True) if flag]
        return Outcome(as_objectives(objectives), score, reserve_kw, battery_s, vital_s, unmet)

    def itemise(self, problem: Problem, point: Records) -> Records:
        """Each unit's `RATES`. They hold until the next call."""
        _itemise(problem, point, self._rates)
        return self._rates

    def _search(self, problem: Problem, point: Records, whole: bool) -> float:
        self.prepare(problem)
        value = _search(problem, self.work, self.baseline, point, whole)
        assert self._mission is not None
        if whole and "ir" in self._mission.limits.ceilings:
            typical_ir = problem.asks["typical"]["ir"].item()
            for surcharge in IR_SURCHARGES:
                problem.asks["ir_surcharge"] = surcharge * problem.asks["resolution"] / typical_ir
                value = _search(problem, self.work, self.baseline, point, whole)
            problem.asks["ir_surcharge"] = 0
        return value

    def _blank(self) -> Problem:
        model, plant = self.model, self.plant
        states = np.zeros(len(plant.units), STATE)
        states["available"] = model.specs["kind"] < physics.BATTERY
        states["taken_kw"] = math.nan
        states["max_kw"] = states["max_reverse_kw"] = states["goal_kw"] = states["held_kw"] = math.inf
        factors = plant.equivalence
        for name, given in (("charge", factors.charge_g_per_kwh), ("discharge", factors.discharge_g_per_kwh)):
            states[f"{name}_g_per_kws"] = (model.best_g_per_kwh if given is None else given) / 3600
        asks = np.zeros(1, ASK)
        asks["keeps_reserve"] = plant.reserve != "none"
        asks["covers_buses"] = (
            plant.reserve != "none" and plant.reserve_for_bus_fault and len(plant.buses) > 1
        )
        asks["min_sets"], asks["shares"] = plant.min_running_sets, model.grid.shares.sum(axis=0)
        asks["turns"] = cutting_turns(plant)
        asks["period_s"] = asks["horizon_s"] = STEADY_PERIOD_S
        asks["bridge_s"] = LOADING_S + max((genset.start_time_s for genset in plant.gensets), default=0)
        asks["typical"] = self._typical()
        return Problem(model.pool, model.specs, states, np.zeros(len(plant.shafts), SHAFT), asks)

    def _typical(self) -> tuple[float, ...]:
        """For each objective, the least that a unit which has any of it gives at half load."""
        model = self.model
        rates = [
            physics.running_rates(model.pool, spec, spec["rated_rpm"], spec["rated_kw"] / 2)
            for spec in model.specs[: len(self.plant.movers)]
        ]
        fuel, noise, ir, cost = (min((row[k] for row in rates if row[k] > 0), default=1.0) for k in range(4))
        failures = model.specs["failures_per_h"]
        return fuel, fuel, noise, ir, cost, 0.0, float(min(failures[failures > 0], default=1.0))

    def _adopt(self, mission: Mission) -> None:
        weights, limits, asks = mission.weights_for(self.plant), mission.limits, self._template.asks
        asks["weights"] = (
            weights.fuel,
            weights.fuel,
            weights.noise,
            weights.ir,
            weights.lcc,
            0.0,
            weights.qos,
        )
        asks["max_noise_db"] = limits.ceilings.get("noise_db", math.inf)
        asks["max_ir"] = limits.ceilings.get("ir", math.inf)
        asks["min_soc"] = limits.min_soc or 0
        self._template.states["barred"] = [name in limits.barred for name in self.plant.index]
        self._mission = mission

    def read(self, states: Records, index: int, reading: UnitReading) -> None:
        """A battery or shore connection is out of use unless telemetry speaks of it."""
        state = states[index]
        if isinstance(reading, BatteryReading):
            state["available"], state["soc"] = reading.running is not False, reading.soc
            if reading.max_charge_kw is not None:
                state["max_reverse_kw"] = reading.max_charge_kw
            if reading.max_discharge_kw is not None:
                state["max_kw"] = reading.max_discharge_kw
        elif isinstance(reading, ShoreReading):
            state["available"] = reading.connected
        elif reading.running:
            state["running"] = True
        if reading.max_kw is not None:
            state["max_kw"] = min(state["max_kw"], reading.max_kw)
            state["max_reverse_kw"] = min(state["max_reverse_kw"], reading.max_kw)
        if not reading.remote:
            state["local"], state["taken_kw"] = True, reading.power_kw or 0.0
            state["taken_rpm"] = reading.speed_rpm or self.model.specs["rated_rpm"][index]
            if index < len(self.plant.movers):
                state["available"] = bool(reading.power_kw) if reading.running is None else reading.running
                # One that does not report its power is taken to carry its share.
                state["taken_kw"] = math.nan if reading.power_kw is None else max(reading.power_kw, 0.0)
        if not reading.available:
            state["available"] = False


def cutting_turns(plant: Plant) -> list[int]:
    """For each class, steerage and propulsion: its place in order of weight. In a tie, the later first."""
    weights = plant.load_weights.as_list()
    order = sorted(range(len(weights)), key=lambda load: (weights[load], -load))
    return [order.index(load) for load in range(len(weights))]


def as_objectives(values: tuple[float, ...]) -> Objectives:
    fuel, equivalent, noise, ir, cost, co2, qos = values
    return Objectives(
        fuel_g_per_s=fuel,
        equivalent_fuel_g_per_s=equivalent,
        noise_db=noise,
        ir=ir,
        lcc_per_h=cost,
        co2_g_per_s=co2,
        qos_failures_per_h=qos,
    )
