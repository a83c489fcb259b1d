"""The controller: a snapshot and a time in, setpoints out.

Each cycle it finds the islands and places the zones (`switches`). For each island (`island`) it asks which
units should run, gives the orders that lead there (`fleet`), and shares the load among those on line.
"""

import math
from datetime import datetime
from typing import Any

from ems.control import image
from ems.control.fleet import Fleet
from ems.control.following import Following
from ems.control.island import Cycle, IslandControl
from ems.control.margin import Margin, Margins
from ems.control.memory import LONG_AGO_S, RECENT_S, Memory, UnitMemory, age_s
from ems.control.navigator import Navigator
from ems.control.silence import Silence
from ems.control.switches import Switches
from ems.control.usage import Meters, Usage
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.explanation import explain, running_units
from ems.dispatch.islands import Dispatch, Layout, cut, join
from ems.dispatch.message import setpoints
from ems.dispatch.problem import Problem
from ems.planning.plan import Brief, Plan
from ems.plant.grid import Topology
from ems.plant.network import VITAL
from ems.plant.plant import Plant
from ems.signals import DEFAULT_MISSION, Mission, PmsTelemetry, Setpoints, Snapshot, UnitFault

VALID_PERIODS = 3
_IN_WORDS = {
    "unavailable": "{} unavailable",
    "failed_to_start": "{} failed to start",
    "not_following": "{} is not following",
    "silent": "no reading of {}",
}


class Controller:
    """Steers one plant. Call `step` once a period; it is deterministic, and keeps no clock of its own."""

    def __init__(self, plant: Plant, period_s: float = 1.0, instance: str = "") -> None:
        if not 0 < period_s < math.inf:
            raise ValueError(f"period_s must be a positive number of seconds, not {period_s}")
        self._plant, self._period_s, self._instance = plant, period_s, instance
        self._dispatcher = dispatcher = Dispatcher(plant)
        self._fleet = fleet = Fleet(plant, period_s)
        self._switches, self._navigator = Switches(dispatcher), Navigator(dispatcher.model.grid)
        self._silence = Silence(dispatcher.model, 2 * fleet.takeover_s)
        self._margins = [Margin(fleet.takeover_s, period_s, plant.overload_risk) for _ in Margins._fields]
        self._topology = dispatcher.model.grid.normal
        self._islands = [
            IslandControl(dispatcher, fleet, one, period_s, None) for one in self._topology.islands
        ]
        self._point = dispatcher.new_point()
        self._mission = DEFAULT_MISSION
        self._can_run: list[bool] = []
        self._trouble: list[str] = []
        self._following, self._meters = Following(dispatcher.model, period_s), Meters(plant)
        self._recalled: Memory | None = None
        self._absent: dict[str, UnitMemory] = {}
        """Units that are remembered, and not in the plant file now."""
        self._relieving = False
        """The change under way began with a start, which its reason belongs to."""
        self._seq = 0
        self._now_s = self._mission_s = -math.inf
        self._time: datetime | None = None

    def step(self, snapshot: Snapshot, now_s: float, time: datetime | None = None) -> Setpoints:
        """Decide one cycle. `now_s` is any clock that only goes forward; `time` is the same moment in UTC."""
        elapsed_s = max(now_s - self._now_s, 0.0) if self._seq else self._period_s
        self._now_s, self._time = now_s, time
        ordered = self._take_mission(snapshot.mission, time)
        self._navigator.follow(snapshot, now_s, elapsed_s, time)
        if self._recalled:
            self._recall(self._recalled)
        problem = self._pose(
            snapshot, in_force=bool(self._seq) and elapsed_s <= VALID_PERIODS * self._period_s
        )
        layout = self._lay_out(problem, snapshot)
        cycle = self._take_in(problem, layout, snapshot, elapsed_s, ordered)
        self._commit(cycle)
        return self._message(self._share(layout, cycle), time)

    def brief(self) -> Brief | None:
        """What to plan, if the mission has a voyage and a new plan is due. Internal, like `adopt`."""
        return self._navigator.brief(self._time)

    def adopt(self, plan: Plan) -> bool:
        """Steer by the plan for the last brief. False if the voyage has changed since."""
        return self._navigator.adopt(plan)

    @property
    def usage(self) -> dict[str, Usage]:
        return self._meters.usage

    def memory(self) -> Memory:
        """What to `recall` after a restart."""
        if not self._seq:
            return self._recalled or Memory(format=1)
        now_s, fleet = self._now_s, self._fleet
        units: dict[str, dict[str, Any]] = {
            name: {
                "running_h": one.running_s / 3600,
                "starts": one.starts,
                "discharged_kwh": one.discharged_kwh,
                "life_used": one.life_used,
            }
            for name, one in self.usage.items()
        }
        for life, on_line in zip(fleet.lives, fleet.on_line, strict=True):
            ages = {"dwell_s": age_s(life.since_s, now_s), "failed_s": age_s(life.failed_s, now_s)}
            units[life.unit.id] |= {"on_line": on_line, **ages}
        margins = {name: margin.memory() for name, margin in zip(Margins._fields, self._margins, strict=True)}
        return Memory(
            format=1,
            time=self._time,
            units=self._absent | {name: UnitMemory(**fields) for name, fields in units.items()},
            zones=self._switches.memory(now_s),
            factors=self._islands[0].factors.memory(now_s),
            margins={name: margin for name, margin in margins.items() if margin},
            mission=self._mission,
            mission_age_s=age_s(self._mission_s, now_s),
            voyage=self._navigator.memory(),
        )

    def recall(self, memory: Memory) -> None:
        """Before the first step."""
        self._recalled = memory
        self._absent = {name: one for name, one in memory.units.items() if name not in self.usage}
        for name in self.usage.keys() & memory.units.keys():
            one = memory.units[name]
            self.usage[name] = Usage(3600 * one.running_h, one.starts, one.discharged_kwh, one.life_used)

    def capture(self) -> Any:
        """The exact state, as JSON data."""
        return {
            "buses": self._topology.sound,
            "ties": self._topology.closed,
            "image": image.capture(self, set()),
        }

    def restore(self, captured: Any) -> None:
        """Make a new controller, of the same plant and period, into the one that was captured."""
        self._regroup(self._dispatcher.model.grid.topology(tuple(captured["buses"]), tuple(captured["ties"])))
        image.restore(captured["image"], self)

    def _saved_s(self, memory: Memory) -> float:
        """When a memory was made, on this run's clock."""
        away_s = (self._time - memory.time).total_seconds() if self._time and memory.time else 0.0
        return self._now_s - min(max(away_s, 0.0), LONG_AGO_S)

    def _recall(self, memory: Memory) -> None:
        saved_s = self._saved_s(memory)
        self._switches.recall(memory.zones, saved_s)
        for name, margin in zip(Margins._fields, self._margins, strict=True):
            if name in memory.margins:
                margin.recall(memory.margins[name])
        if self._mission == memory.mission:
            self._mission_s = saved_s - memory.mission_age_s
        for island in self._islands:
            island.factors.recall(memory.factors, saved_s)
            island.factors.expect(self._mission, self._mission_s, self._now_s, self._time)
        if memory.voyage and self._mission.voyage and self._mission.voyage == memory.mission.voyage:
            self._navigator.recall(memory.voyage, saved_s)

    def _take_mission(self, mission: Mission, time: datetime | None) -> bool:
        """True if it asks for other weights or limits."""
        before, plant = self._mission, self._plant
        if mission is before or mission == before:
            return False
        if mission.model_dump(exclude={"mode", "weights"}) != before.model_dump(exclude={"mode", "weights"}):
            self._mission_s = self._now_s
        self._mission = mission
        for island in self._islands:
            island.factors.expect(mission, self._mission_s, self._now_s, time)
        return (mission.weights_for(plant), mission.limits) != (before.weights_for(plant), before.limits)

    def _pose(self, snapshot: Snapshot, *, in_force: bool) -> Problem:
        problem, readings = self._dispatcher.pose(snapshot), snapshot.readings(self._plant)
        self._following.observe(
            snapshot, readings, self._point["kw"].tolist() if in_force else None, self._now_s
        )
        self._following.apply(problem, readings, self._now_s)
        problem.asks["period_s"] = self._period_s
        problem.asks["horizon_s"] = self._period_s + self._fleet.takeover_s
        if planned_kw := self._navigator.course.shafts_kw:
            problem.shafts["planned_kw"] = planned_kw
        self._silence.apply(problem, snapshot, self._now_s)
        return problem

    def _lay_out(self, problem: Problem, snapshot: Snapshot) -> Layout:
        on_line = self._fleet.still_on_line(snapshot.pms.gensets, assumed=not self._seq)
        preferred = self._navigator.course.switches
        layout = self._switches.lay_out(problem, snapshot.pms, on_line, preferred, self._now_s)
        if layout.topology.island_of != self._topology.island_of:
            self._regroup(layout.topology)
        return layout

    def _regroup(self, topology: Topology) -> None:
        before, self._islands, self._topology = self._islands, [], topology
        for island in topology.islands:
            parent = max(before, key=lambda old: len(set(old.island.buses) & set(island.buses)))
            self._islands.append(IslandControl(self._dispatcher, self._fleet, island, self._period_s, parent))
            self._islands[-1].carry_on_from(self._point)

    def _take_in(
        self, problem: Problem, layout: Layout, snapshot: Snapshot, elapsed_s: float, ordered: bool
    ) -> Cycle:
        class_kw, margins = layout.total_kw, None
        if self._fleet.takeover_s:
            for margin, kw in zip(self._margins, (sum(class_kw), class_kw[VITAL]), strict=True):
                margin.update(kw, elapsed_s)
            learnt = [margin.kw for margin in self._margins if margin.kw is not None]
            margins = Margins(*learnt) if len(learnt) == len(self._margins) else None
        readings, bridging = snapshot.readings(self._plant), self._silence.bridging
        cycle = Cycle(snapshot, readings, self._now_s, elapsed_s, ordered, sum(class_kw), margins, bridging)
        for n, part in enumerate(cut(self._dispatcher, problem, layout)):
            self._islands[n].take_in(
                part, cycle, self._navigator.course.socs, self._switches.awaited_kw.get(n, 0.0)
            )
        return cycle

    def _commit(self, cycle: Cycle) -> None:
        can_run = _any([island.can_run for island in self._islands])
        trouble = self._silence.silent + [self._plant.units[i].id for i in self._following.flagged]
        changed = (can_run, trouble) != (self._can_run, self._trouble)
        self._can_run, self._trouble = can_run, trouble
        resuming = not self._seq or cycle.elapsed_s > VALID_PERIODS * self._period_s
        if not self._seq:
            self._first_sight(cycle)
        moved = self._fleet.observe(cycle.snapshot, cycle.readings, can_run, cycle.now_s)
        for island in self._islands:
            island.decide(cycle, moved, changed=changed, resuming=resuming)
        self._fleet.start(self._wanted, can_run, cycle.now_s)

    def _first_sight(self, cycle: Cycle) -> None:
        memory, self._recalled = self._recalled or Memory(format=1), None
        saved_s = self._saved_s(memory)
        known = {
            name: unit.on_line for name, unit in memory.units.items() if cycle.now_s - saved_s < RECENT_S
        }
        told = zip(self._plant.movers, cycle.readings, strict=False)
        running = [
            known.get(unit.id) if reading.running is None else reading.running for unit, reading in told
        ]
        for island in self._islands:
            island.first_sight(cycle, running)
        self._fleet.recall(memory.units, saved_s, cycle.now_s)

    @property
    def _wanted(self) -> list[bool]:
        return _any([island.wanted for island in self._islands])

    def _share(self, layout: Layout, cycle: Cycle) -> Dispatch:
        parts = [island.share(cycle) for island in self._islands]
        watched_s = min(cycle.elapsed_s, VALID_PERIODS * self._period_s)
        self._meters.run(self._fleet.on_line, watched_s)
        for island, part in zip(self._islands, parts, strict=True):
            rates = self._dispatcher.itemise(part.problem, part.point)
            self._silence.reckon(part.problem, rates["cell_kw"], cycle.elapsed_s)
            self._meters.discharge(rates, watched_s)
            island.learn(part, rates, cycle.elapsed_s)
            if cycle.bridging and not self._mission.limits.barred and "barred" in part.outcome.unmet:
                part.outcome.unmet.remove("barred")
        dispatch = join(layout, parts)
        self._point = dispatch.point
        return dispatch

    def _message(self, dispatch: Dispatch, time: datetime | None) -> Setpoints:
        self._seq += 1
        faults: dict[str, UnitFault] = dict.fromkeys(self._trouble, "not_following")
        faults |= dict.fromkeys(self._silence.silent, "silent")
        faults |= self._fleet.faults(self._now_s)
        return setpoints(
            self._dispatcher.model.grid,
            dispatch,
            self._fleet.ordered_to_run,
            seq=self._seq,
            instance=self._instance,
            time=time,
            valid_for_s=VALID_PERIODS * self._period_s,
            mission=self._mission,
            faults=faults,
            explanation=explain(self._plant, dispatch, self._news(faults)),
        )

    def _news(self, faults: dict[str, UnitFault]) -> str:
        """What is being started, stopped and switched, and what is out of order."""
        fleet, now_s = self._fleet, self._now_s
        change = fleet.under_way(self._wanted, now_s)
        for island in () if change else self._islands:
            island.reason = ""
        reason = ", ".join(dict.fromkeys(island.reason for island in self._islands if island.reason))
        self._relieving = change.startswith("start") or (self._relieving and bool(change))
        reason = "relieved" if self._relieving and change.startswith("stop") else reason
        change = f"{change} ({reason})" if reason else change or running_units(self._plant, fleet.on_line)
        troubles = ", ".join(_IN_WORDS[fault].format(name) for name, fault in faults.items())
        return "; ".join(filter(None, (change, ", ".join(self._switches.moved(now_s)), troubles)))


def _any(rows: list[list[bool]]) -> list[bool]:
    return rows[0] if len(rows) == 1 else [any(column) for column in zip(*rows, strict=True)]


def compile_kernel() -> None:
    """Compile now, or load from the cache, so that no later call has to. One kernel serves every plant."""
    genset = {"id": "g", "bus": "a", "rated_kw": 1, "sfc": {"load": [1], "g_per_kwh": [200]}}
    zone = {"id": "z", "buses": ["a", "b"], "load_kw": {"vital": 1}}
    plant = Plant.model_validate({"format": 1, "buses": ["a", "b"], "zones": [zone], "gensets": [genset]})
    Controller(plant).step(Snapshot(pms=PmsTelemetry(aux_load_kw=0.5)), 0.0)
