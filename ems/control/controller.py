"""The controller: a snapshot and a time in, setpoints out.

Each cycle it asks three questions. Which units should run (`commitment`)? How should those on line share
the load without its noise (Nelder-Mead)? And how near to that can they get, within their ramps, while
balancing the load as it is this instant (`follow`)?
"""

import math
from datetime import datetime

import numpy as np

from ems.control.commitment import Committer
from ems.control.demand import Demand
from ems.control.direction import Directions
from ems.control.equivalence import Factors
from ems.control.lifecycle import Event, Lifecycle, Phase
from ems.dispatch.dispatcher import LOADING_S, Dispatcher, Outcome
from ems.dispatch.explanation import explain, running_units
from ems.dispatch.follow import follow
from ems.dispatch.message import setpoints
from ems.dispatch.problem import Problem
from ems.jit import Floats
from ems.plant.plant import Plant
from ems.signals import DEFAULT_MISSION, Mission, PmsTelemetry, Setpoints, Snapshot, UnitReading

REVIEW_S = 10.0
"""The whole search runs this often, and on any change. Between, Nelder-Mead goes on from its last answer."""
VALID_PERIODS = 3
STICKINESS = 3e-4
"""Load is moved to another local optimum only for this gain, so that near ties do not swap back and forth."""
ASTRAY = 0.1
"""A unit measured this far from its setpoint, as a part of its rating, ramps from where it really is."""


class Controller:
    """Steers one plant. Call `step` once a period; it is deterministic, and keeps no clock of its own."""

    def __init__(self, plant: Plant, period_s: float = 1.0, instance: str = "") -> None:
        if not 0 < period_s < math.inf:
            raise ValueError(f"period_s must be a positive number of seconds, not {period_s}")
        self._plant, self._period_s, self._instance = plant, period_s, instance
        self._dispatcher = dispatcher = Dispatcher(plant)
        self._lives = [Lifecycle(unit, period_s) for unit in plant.movers]
        self._committer = Committer(dispatcher, self._lives, period_s)
        slow_s = [life.unit.start_time_s for life in self._lives if not life.at_once]
        takeover_s = max(slow_s) + LOADING_S if slow_s else 0.0
        self._horizon_s = period_s + takeover_s
        self._demand = Demand(dispatcher, takeover_s)
        self._factors = Factors(dispatcher.model, period_s, takeover_s)
        self._directions = Directions(dispatcher.model.batteries)
        self._step_kw = ramp_steps_kw(plant, period_s)
        self._desired, self._point = dispatcher.new_point(), dispatcher.new_point()
        self._last_kw = np.zeros(len(plant.units))
        self._mission = DEFAULT_MISSION
        self._usable = b""
        self._carrying: list[bool] = []
        self._seq = 0
        self._now_s = self._reviewed_s = -math.inf
        self._reason = ""

    def step(self, snapshot: Snapshot, now_s: float, time: datetime | None = None) -> Setpoints:
        """Decide one cycle. `now_s` is any clock that only goes forward; `time` is the same moment in UTC."""
        elapsed_s = max(now_s - self._now_s, 0.0) if self._seq else self._period_s
        self._now_s = now_s
        measured = self._dispatcher.pose(snapshot)
        measured.asks["period_s"], measured.asks["horizon_s"] = self._period_s, self._horizon_s
        ordered = self._take_mission(snapshot.mission, time)
        self._factors.apply(measured, now_s)
        changed = (
            self._demand.update(measured, now_s, elapsed_s) | self._observe(snapshot, measured) | ordered
        )
        if not self._can_carry(measured, self._on_line()):
            self._demand.accept_peak()
            changed = True
        review = changed or now_s - self._reviewed_s >= REVIEW_S * (1 - 1e-9)
        if review:
            self._review(measured, snapshot, ordered)
        if changed:
            self._directions.release(now_s)
        self._hand_over(measured)
        self._share(measured, whole=review)
        problem, outcome = self._follow(measured, elapsed_s)
        return self._publishable(problem, outcome, snapshot, time)

    def _take_mission(self, mission: Mission, time: datetime | None) -> bool:
        """True if it asks for other weights or limits."""
        before, plant = self._mission, self._plant
        if mission is before or mission == before:
            return False
        self._mission = mission
        self._factors.expect(mission, self._now_s, time)
        return (mission.weights_for(plant), mission.limits) != (before.weights_for(plant), before.limits)

    def _observe(self, snapshot: Snapshot, measured: Problem) -> bool:
        """Bring the units' phases up to date with telemetry. True if anything has changed."""
        self._dispatcher.prepare(measured)
        can_run, readings = measured.states["can_run"], snapshot.readings(self._plant)
        changed, self._usable = can_run.tobytes() != self._usable, can_run.tobytes()
        if not self._seq:
            self._first_sight(measured, snapshot, readings)
        for i, (life, reading, able) in enumerate(zip(self._lives, readings, can_run.tolist(), strict=False)):
            running = reading.running if reading.remote else able
            if life.observe(running, able, self._now_s):
                changed = True
                if life.phase is not Phase.STOPPING:
                    self._committer.target["on"][i] = life.phase is Phase.ON_LINE
            lost = not reading.available or (life.phase is Phase.ON_LINE and not able)
            changed |= lost and life.send(Event.STOP, self._now_s)
            if (
                reading.power_kw is not None
                and abs(reading.power_kw - self._last_kw[i]) > ASTRAY * life.unit.rated_kw
            ):
                self._last_kw[i] = reading.power_kw
        return changed

    def _first_sight(self, measured: Problem, snapshot: Snapshot, readings: list[UnitReading]) -> None:
        """Take the plant as it is, with no dwell time pending, and what is not reported as we want it."""
        problem = self._demand.ahead(measured, snapshot)
        problem.shafts[["demand_kw", "speed_rpm"]] = measured.shafts[["demand_kw", "speed_rpm"]]
        problem.asks["period_s"] = self._horizon_s
        for i, reading in enumerate(readings[: len(self._lives)]):
            problem.states["locked_on"][i] = reading.running is True
            problem.states["locked_off"][i] = reading.running is False
        self._committer.begin(problem)
        for i, (life, on) in enumerate(zip(self._lives, self._committer.wanted, strict=True)):
            if on:
                life.send(Event.SEEN_ON, -math.inf)
                measured_kw = readings[i].power_kw
                self._last_kw[i] = math.nan if measured_kw is None else measured_kw

    def _on_line(self) -> list[bool]:
        return [life.phase is Phase.ON_LINE for life in self._lives]

    def _can_carry(self, measured: Problem, on: list[bool]) -> bool:
        """Whether these units serve as much of the present load as the whole plant could."""
        problem = measured.locked(on)
        self._dispatcher.prepare(problem)
        return problem.served_kw > measured.served_kw - 1e-3

    def _review(self, measured: Problem, snapshot: Snapshot, ordered: bool) -> None:
        problem = self._demand.ahead(measured, snapshot)
        # Plan on no more than the batteries can keep up until a standby set has taken over.
        problem.asks["period_s"] = self._horizon_s
        problem.asks["bridge_s"] += self._horizon_s
        elapsed_s = self._now_s - self._reviewed_s
        reason = self._committer.review(
            problem, self._demand.outlook(self._now_s), self._now_s, elapsed_s, ordered=ordered
        )
        self._reason, self._reviewed_s = reason or self._reason, self._now_s

    def _hand_over(self, measured: Problem) -> None:
        """Start what is wanted. Unload and stop the rest only once that is on line and can carry the load."""
        wanted, now_s = self._committer.wanted, self._now_s
        for life, want, able in zip(self._lives, wanted, measured.states["can_run"].tolist(), strict=False):
            if want and life.send(Event.START, now_s) and life.at_once and able:
                life.send(Event.SEEN_ON, now_s)
            elif not want and life.phase is Phase.STARTING:
                life.send(Event.STOP, now_s)
        carrying = self._on_line()
        made = all(on for on, want in zip(carrying, wanted, strict=True) if want)
        if made and carrying != wanted and self._can_carry(measured, wanted):
            carrying = wanted
            for i, life in enumerate(self._lives):
                if not wanted[i] and not self._last_kw[i] > self._step_kw[i]:
                    life.send(Event.STOP, now_s)
        if carrying != self._carrying:
            self._carrying, self._reviewed_s = carrying, min(self._reviewed_s, now_s - REVIEW_S)
            self._directions.release(now_s)

    def _share(self, measured: Problem, *, whole: bool) -> None:
        """Find how the units that carry the load should share it."""
        limits, dispatcher = self._mission.limits, self._dispatcher
        ceiling = limits.max_noise_db is not None or limits.max_ir is not None  # holds for the peaks too
        problem = (measured if ceiling else self._demand.smoothed(measured)).locked(self._carrying)
        self._directions.apply(problem, self._now_s)
        whole = whole or self._desired["on"][: len(self._lives)].tolist() != self._carrying
        value = dispatcher.optimise(problem, self._desired, whole=False)
        if whole:
            fresh = self._desired.copy()
            if dispatcher.optimise(problem, fresh) < value - STICKINESS * min(
                max(value, problem.asks["resolution"].item()), 1
            ):
                self._desired = fresh

    def _follow(self, measured: Problem, elapsed_s: float) -> tuple[Problem, Outcome]:
        problem, point = measured.locked(self._on_line()), self._point
        self._dispatcher.prepare(problem)
        last_kw = np.where(np.isnan(self._last_kw), self._desired["kw"], self._last_kw)
        kept_ramps = follow(problem, self._desired, last_kw, self._step_kw, point)
        outcome = self._dispatcher.assess(problem, point)
        if "min_kw" in outcome.unmet and not self._planned_under_least_load(problem):
            outcome.unmet.remove("min_kw")  # it is only passing through, on its way on or off line
        if not kept_ramps:
            outcome.unmet.append("ramp_kw_per_s")
        if self._committer.broke_rest:
            outcome.unmet.append("min_off_s")
        self._last_kw = point["kw"].copy()
        self._directions.note(point, self._now_s)
        self._learn(problem, elapsed_s)
        return problem, outcome

    def _planned_under_least_load(self, problem: Problem) -> bool:
        point, desired, least_kw = self._point, self._desired, problem.states["min_kw"] - 1e-3
        rising = point["kw"] >= self._last_kw + self._step_kw - 1e-3
        return bool((desired["on"] & (point["kw"] < least_kw) & ~rising).any())

    def _learn(self, problem: Problem, elapsed_s: float) -> None:
        gensets = slice(len(self._plant.gensets))
        fuel_g_per_s = sum(self._dispatcher.itemise(problem, self._point)["fuel_g_per_s"][gensets].tolist())
        self._factors.learn(
            self._demand.total_kw, sum(self._last_kw[gensets].tolist()), fuel_g_per_s, elapsed_s
        )

    def _publishable(
        self, problem: Problem, outcome: Outcome, snapshot: Snapshot, time: datetime | None
    ) -> Setpoints:
        self._seq += 1
        run = [life.phase in (Phase.STARTING, Phase.ON_LINE) for life in self._lives]
        return setpoints(
            self._plant,
            problem,
            self._point,
            run,
            outcome,
            seq=self._seq,
            instance=self._instance,
            time=time,
            valid_for_s=VALID_PERIODS * self._period_s,
            mission=snapshot.mission,
            explanation=explain(self._plant, problem, self._point, outcome, self._change()),
        )

    def _change(self) -> str:
        """The starts and stops that are ordered or under way, and why."""
        starts, stops = [], []
        for life, want in zip(self._lives, self._committer.wanted, strict=True):
            just_now = life.since_s == self._now_s
            if life.phase is Phase.STARTING or (want and just_now and life.at_once):
                starts.append(life.unit.id)
            elif (life.phase is Phase.ON_LINE and not want) or (life.phase is Phase.STOPPING and just_now):
                stops.append(life.unit.id)
        steps = [f"{verb} {', '.join(ids)}" for verb, ids in (("start", starts), ("stop", stops)) if ids]
        if not steps:
            self._reason = ""
            return running_units(self._plant, self._on_line())
        return ", then ".join(steps) + (f" ({self._reason})" if self._reason else "")


def ramp_steps_kw(plant: Plant, period_s: float) -> Floats:
    """How far each unit's power may move in a period."""
    steps = np.full(len(plant.units), math.inf)
    steps[: len(plant.movers)] = [(unit.ramp_kw_per_s or math.inf) * period_s for unit in plant.movers]
    return steps


def compile_kernel() -> None:
    """Compile now, or load from the cache, so that no later call has to. One kernel serves every plant."""
    genset = {"id": "g", "rated_kw": 1, "sfc": {"load": [1], "g_per_kwh": [200]}}
    plant = Plant.model_validate({"format": 1, "gensets": [genset]})
    Controller(plant).step(Snapshot(pms=PmsTelemetry(aux_load_kw=0.5)), 0.0)
