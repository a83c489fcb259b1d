"""The controller: a snapshot and a time in, setpoints out.

Each cycle it asks which units should run (`commitment`), gives the orders that lead there (`fleet`), and
shares the load among those on line (`tracking`).
"""

import math
from datetime import datetime

from ems.control.commitment import Committer
from ems.control.demand import Demand
from ems.control.equivalence import Factors
from ems.control.fleet import Fleet
from ems.control.silence import Silence
from ems.control.tracking import Tracker
from ems.dispatch.dispatcher import Dispatcher, Outcome
from ems.dispatch.explanation import explain, running_units
from ems.dispatch.message import setpoints
from ems.dispatch.problem import Problem
from ems.plant.plant import Plant
from ems.signals import DEFAULT_MISSION, Mission, PmsTelemetry, Setpoints, Snapshot, UnitReading

REVIEW_S = 10.0
"""The whole search runs this often, and on any change. Between, Nelder-Mead goes on from its last answer."""
VALID_PERIODS = 3


class Controller:
    """Steers one plant. Call `step` once a period; it is deterministic, and keeps no clock of its own."""

    def __init__(self, plant: Plant, period_s: float = 1.0, instance: str = "") -> None:
        if not 0 < period_s < math.inf:
            raise ValueError(f"period_s must be a positive number of seconds, not {period_s}")
        self._plant, self._period_s, self._instance = plant, period_s, instance
        self._dispatcher = dispatcher = Dispatcher(plant)
        self._fleet = fleet = Fleet(plant, period_s)
        self._committer = Committer(dispatcher, fleet.lives, period_s)
        self._demand = Demand(dispatcher, fleet.takeover_s)
        self._factors = Factors(dispatcher.model, period_s, fleet.takeover_s)
        self._tracker = Tracker(dispatcher, period_s)
        self._silence = Silence(dispatcher.model, 2 * fleet.takeover_s)
        self._horizon_s = period_s + fleet.takeover_s
        self._mission = DEFAULT_MISSION
        self._can_run: list[bool] = []
        self._silent: list[str] = []
        self._seq = 0
        self._now_s = self._reviewed_s = -math.inf
        self._reason = ""

    def step(self, snapshot: Snapshot, now_s: float, time: datetime | None = None) -> Setpoints:
        """Decide one cycle. `now_s` is any clock that only goes forward; `time` is the same moment in UTC."""
        elapsed_s = max(now_s - self._now_s, 0.0) if self._seq else self._period_s
        self._now_s = now_s
        ordered = self._take_mission(snapshot.mission, time)
        measured = self._pose(snapshot)
        changed = self._observe(snapshot, measured, elapsed_s)
        review = ordered or changed or now_s - self._reviewed_s >= REVIEW_S * (1 - 1e-9)
        if review:
            self._review(measured, snapshot, ordered)
        problem, outcome = self._share(measured, self._hand_over(measured), review)
        self._learn(problem, elapsed_s)
        return self._message(problem, outcome, time)

    def _take_mission(self, mission: Mission, time: datetime | None) -> bool:
        """True if it asks for other weights or limits."""
        before, plant = self._mission, self._plant
        if mission is before or mission == before:
            return False
        self._mission = mission
        self._factors.expect(mission, self._now_s, time)
        return (mission.weights_for(plant), mission.limits) != (before.weights_for(plant), before.limits)

    def _pose(self, snapshot: Snapshot) -> Problem:
        """The prepared problem for the load as it is measured, with every unit free."""
        measured = self._dispatcher.pose(snapshot)
        measured.asks["period_s"], measured.asks["horizon_s"] = self._period_s, self._horizon_s
        self._silence.apply(measured, snapshot, self._now_s)
        self._dispatcher.prepare(measured)
        self._factors.apply(measured, self._now_s)
        return measured

    def _observe(self, snapshot: Snapshot, measured: Problem, elapsed_s: float) -> bool:
        """Take in the loads and the units' states. True if anything has changed by more than noise."""
        readings, can_run = snapshot.readings(self._plant), measured.states["can_run"].tolist()
        changed = self._demand.update(measured, self._now_s, elapsed_s) or can_run != self._can_run
        changed |= self._silence.silent != self._silent
        self._can_run, self._silent = can_run, self._silence.silent
        if not self._seq:
            self._first_sight(measured, snapshot, readings)
        moved = self._fleet.observe(snapshot, readings, can_run, self._now_s)
        on_line, resuming = self._fleet.on_line, not self._seq or elapsed_s > VALID_PERIODS * self._period_s
        self._tracker.resume(readings, range(len(self._plant.movers)) if resuming else moved)
        for i in moved:
            self._committer.target["on"][i] = self._fleet.ordered_to_run[i]
        if not self._can_carry(measured, on_line):
            self._demand.accept_peak()
            return True
        return changed or bool(moved)

    def _first_sight(self, measured: Problem, snapshot: Snapshot, readings: list[UnitReading]) -> None:
        """Take the plant as it is, and what is not reported as we want it."""
        problem = self._ahead(measured, snapshot)
        problem.shafts[["demand_kw", "speed_rpm"]] = measured.shafts[["demand_kw", "speed_rpm"]]
        for i, reading in enumerate(readings[: len(self._plant.movers)]):
            problem.states["locked_on"][i] = reading.running is True
            problem.states["locked_off"][i] = reading.running is False
        self._committer.begin(problem)
        self._fleet.adopt(self._committer.wanted)
        self._tracker.adopt(self._committer.wanted)

    def _can_carry(self, measured: Problem, on: list[bool]) -> bool:
        """Whether these units serve as much of the present load as the whole plant could."""
        problem = measured.locked(on)
        self._dispatcher.prepare(problem)
        return problem.served_kw > measured.served_kw - 1e-3

    def _ahead(self, measured: Problem, snapshot: Snapshot) -> Problem:
        """What to commit for. It counts on no more than batteries can keep up until a set has taken over."""
        problem = self._demand.ahead(measured, snapshot)
        problem.states["available"][self._silence.bridging] = False
        problem.asks["period_s"] = self._horizon_s
        problem.asks["bridge_s"] += self._fleet.takeover_s
        return problem

    def _review(self, measured: Problem, snapshot: Snapshot, ordered: bool) -> None:
        problem, outlook, now_s = (
            self._ahead(measured, snapshot),
            self._demand.outlook(self._now_s),
            self._now_s,
        )
        reason = self._committer.review(problem, outlook, now_s, now_s - self._reviewed_s, ordered=ordered)
        self._reason, self._reviewed_s = reason or self._reason, now_s

    def _hand_over(self, measured: Problem) -> list[bool]:
        """Make before break. Returns the units that are to carry the load; any other on line unloads."""
        fleet, wanted = self._fleet, self._committer.wanted
        fleet.start(wanted, self._can_run, self._now_s)
        on_line = fleet.on_line
        made = all(on for on, want in zip(on_line, wanted, strict=True) if want)
        if not made or on_line == wanted or not self._can_carry(measured, wanted):
            return on_line
        fleet.stop(wanted, self._tracker.unloaded, self._now_s)
        return wanted

    def _share(self, measured: Problem, carrying: list[bool], review: bool) -> tuple[Problem, Outcome]:
        limits, drift_kw = self._mission.limits, self._demand.drift_kw
        ceiling = limits.max_noise_db is not None or limits.max_ir is not None  # it holds for the peaks too
        self._tracker.aim(
            measured if ceiling else self._demand.smoothed(measured), carrying, drift_kw, whole=review
        )
        problem = measured.locked(self._fleet.on_line)
        outcome = self._tracker.follow(problem, drift_kw)
        if self._silence.bridging and not limits.barred and "barred" in outcome.unmet:
            outcome.unmet.remove("barred")
        if self._committer.broke_rest:
            outcome.unmet.append("min_off_s")
        return problem, outcome

    def _learn(self, problem: Problem, elapsed_s: float) -> None:
        point, gensets = self._tracker.point, slice(len(self._plant.gensets))
        rates = self._dispatcher.itemise(problem, point)
        self._silence.reckon(problem, rates["cell_kw"], elapsed_s)
        fuel_g_per_s = sum(rates["fuel_g_per_s"][gensets].tolist())
        self._factors.learn(
            self._demand.total_kw, sum(point["kw"][gensets].tolist()), fuel_g_per_s, elapsed_s
        )

    def _message(self, problem: Problem, outcome: Outcome, time: datetime | None) -> Setpoints:
        plant, fleet, point = self._plant, self._fleet, self._tracker.point
        change = fleet.under_way(self._committer.wanted, self._now_s)
        self._reason = self._reason if change else ""
        change = (
            f"{change} ({self._reason})" if self._reason else change or running_units(plant, fleet.on_line)
        )
        faults = fleet.faults(self._now_s) + [f"no reading of {name}" for name in self._silence.silent]
        change += f"; {', '.join(faults)}" if faults else ""
        self._seq += 1
        return setpoints(
            plant,
            problem,
            point,
            fleet.ordered_to_run,
            outcome,
            seq=self._seq,
            instance=self._instance,
            time=time,
            valid_for_s=VALID_PERIODS * self._period_s,
            mission=self._mission,
            explanation=explain(plant, problem, point, outcome, change),
        )


def compile_kernel() -> None:
    """Compile now, or load from the cache, so that no later call has to. One kernel serves every plant."""
    genset = {"id": "g", "rated_kw": 1, "sfc": {"load": [1], "g_per_kwh": [200]}}
    plant = Plant.model_validate({"format": 1, "gensets": [genset]})
    Controller(plant).step(Snapshot(pms=PmsTelemetry(aux_load_kw=0.5)), 0.0)
