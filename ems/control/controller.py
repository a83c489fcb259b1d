"""The controller: a snapshot and a time in, setpoints out."""

import math
import warnings
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from ems.control import plan_tracking
from ems.control.cycle import LONG_AGO_S, CycleInputs, Setup
from ems.control.estimation.cross_checks import LoadSight
from ems.control.estimation.estimator import Estimator
from ems.control.flow_meters import FlowMeters
from ems.control.plan_tracking import PlanningState
from ems.control.stages.commit import commit
from ems.control.stages.dispatch import dispatch, limit_ramps
from ems.control.stages.estimate import begin, estimate
from ems.control.stages.look_ahead import LookAhead
from ems.control.stages.remember import remember
from ems.control.stages.report import report, report_commands
from ems.control.stages.restrict import restrict
from ems.control.start_stop import UnitState
from ems.control.state import RunState, State
from ems.control.storage_value.valuer import LookAheadMemory
from ems.dispatch.builder import health_as_read
from ems.dispatch.islands import join
from ems.planning.plan import Plan, PlanRequest
from ems.plant.plant import Plant
from ems.schema import InputError, Place, dotted
from ems.signals import Mission, PmsTelemetry, Setpoints, Snapshot, UnitReading
from ems.signals.snapshot import QuickCheck


class Controller:
    """Steers one plant. Call `step` once a period. The controller is deterministic and has no clock."""

    def __init__(self, plant: Plant, period_s: float = 1.0, instance: str = "") -> None:
        if not 0 < period_s < math.inf:
            raise InputError(f"period_s must be a positive number of seconds, not {period_s}")
        self._plant = plant
        self._period_s = period_s
        self._instance = instance
        self._quick_check = QuickCheck(plant)
        self._warned_of: set[Place] = set()
        self._state = State(format=1)
        self._set_up(self._state.battery_health)
        self._last_cycle: CycleInputs | None = None

    def step(self, snapshot: Snapshot, now_s: float, time: datetime | None = None) -> Setpoints:
        """Decide one cycle. `now_s` is any clock that only goes forward; `time` is the same moment in UTC.

        Setpoints that are `blind` must not be sent. An unknown mode or operation, or a time that is not
        finite, raises `InputError` and changes nothing. An id that the plant lacks gets one warning, and so
        does an `at` in the mission if no `time` is given.
        """
        self._check(snapshot, now_s, time)
        return self.decide(snapshot, now_s, time, explains=True)

    def decide(self, snapshot: Snapshot, now_s: float, time: datetime | None, *, explains: bool) -> Setpoints:
        """Run the stages of one cycle, for inputs that are known to fit the plant.

        With `explains` false the setpoints hold only commands and warnings, which is much quicker.
        """
        readings = snapshot.readings(self._plant)
        if self._setup.stores:
            self._follow_battery_health(readings)
        setup = self._setup
        state = self._state
        as_read = begin(setup, state, snapshot, readings, now_s, time, explains)
        believed = estimate(setup, state, self._estimator, self._flow_meters, as_read)
        cycle = believed.cycle
        bounds = restrict(setup, state, believed)
        ahead = self._look_ahead(state, believed, bounds)
        orders = commit(setup, state, cycle, bounds, ahead)
        shares = dispatch(setup, cycle, bounds, ahead, orders)
        islands = limit_ramps(setup, cycle, orders, shares)
        ship = join(setup.kernel, bounds.transfer.layout, islands, with_flows=explains)
        if explains:
            said = report(setup, state, believed, bounds, ahead, orders, ship, self._instance)
        else:
            said = report_commands(setup, state, cycle, bounds, ahead, orders, ship)
        setpoints, news, answers = said
        if believed.trust.sight.why_blind:
            self._stand_by(believed.trust.sight)
            return setpoints.model_copy(update={"blind": believed.trust.sight.why_blind})
        self._state = remember(setup, state, believed, bounds, ahead, orders, shares, ship, news, answers)
        self._last_cycle = cycle
        return setpoints

    def brief(self) -> PlanRequest | None:
        """After a step: the request for a voyage plan, if the mission has a voyage and a new plan is due."""
        if self._last_cycle is None or self._state.voyage is None:
            return None
        state = self._state
        gains = self._flow_meters.gains(state.fuel_curves)
        request, planning = plan_tracking.request(
            self._setup, state.units, gains, state.voyage, state.run.planning, self._last_cycle
        )
        if request:
            self._keep(planning)
        return request

    def adopt(self, plan: Plan) -> bool:
        """Steer by the plan for the last request. False if the voyage has changed since."""
        planning = plan_tracking.adopt(self._state.run.planning, plan)
        if planning:
            self._keep(planning)
        return planning is not None

    @property
    def usage(self) -> Mapping[str, UnitState]:
        """The counters of each unit that starts, or stores energy."""
        plant = self._setup.plant
        names = [plant.units[i].id for i in (*plant.starters, *plant.stores)]
        return {name: self._state.units.get(name) or UnitState() for name in names}

    def memory(self) -> State:
        """The controller's state. A state is immutable, so another thread may save it."""
        return self._state

    def recall(self, memory: State) -> None:
        """Before the first step: carry on after a restart, perhaps with another plant file or release."""
        self._state = memory.model_copy(update={"run": RunState()})

    def capture(self) -> Any:
        """The state as JSON data."""
        return self._state.model_dump(mode="json")

    def restore(self, captured: Any) -> None:
        """Carry on exactly, from a state or its JSON data. The plant, period and release must be the same."""
        self._state = State.model_validate(captured)

    def _check(self, snapshot: Snapshot, now_s: float, time: datetime | None) -> None:
        """Refuse inputs that cannot be steered by, and warn once of each that is ignored."""
        if not math.isfinite(now_s):
            raise InputError(f"expected a finite number of seconds, not {now_s}", ("now_s",))
        self._quick_check.check_mode_and_operation(snapshot.mission)
        for place in self._quick_check.unknown_ids(snapshot):
            self._warn_once(place, f"plant '{self._plant.name}' has no such id")
        for place in self._quick_check.dates(snapshot.mission) if time is None else ():
            self._warn_once(place, "step() is given no time")

    def _warn_once(self, place: Place, cause: str) -> None:
        if place not in self._warned_of:
            self._warned_of.add(place)
            warnings.warn(f"{dotted(place)}: {cause}, so it is ignored", stacklevel=4)

    def _set_up(self, health: Mapping[str, float]) -> None:
        self._setup = Setup(self._plant, self._period_s, health)
        self._estimator = Estimator(self._setup)
        self._flow_meters = FlowMeters(self._setup)
        self._look_ahead = LookAhead(self._setup)

    def _follow_battery_health(self, readings: list[UnitReading]) -> None:
        """When a BMS reports another capacity, model the plant anew and drop the value functions."""
        state = self._state
        health = health_as_read(self._plant, readings, state.battery_health)
        if health is not state.battery_health:
            islands = tuple(
                one._replace(memory=LookAheadMemory(), review_age_s=LONG_AGO_S) for one in state.run.islands
            )
            run = state.run._replace(islands=islands)
            self._state = state.model_copy(update={"battery_health": health, "run": run})
        if health != self._setup.health:
            self._set_up(health)

    def _stand_by(self, sight: LoadSight) -> None:
        """Keep only the record of blindness from a cycle that had no load to believe.

        Such a cycle orders nothing and learns nothing, so control later goes on as after any other gap.
        """
        run = self._state.run
        run = run._replace(trust=run.trust._replace(sight=sight))
        self._state = self._state.model_copy(update={"run": run})
        self._last_cycle = None

    def _keep(self, planning: PlanningState) -> None:
        self._state = self._state.model_copy(update={"run": self._state.run._replace(planning=planning)})


def compile_kernel() -> None:
    """Compile now, or load from the cache, so that no later call has to. One kernel serves every plant."""
    genset = {"id": "g", "rated_kw": 1, "sfc": {"load": [1], "g_per_kwh": [200]}}
    network = {"buses": ["a", "b"], "ties": [{"id": "tie", "buses": ["a", "b"]}]}
    plant = Plant.model_validate({"format": 1, "gensets": [genset | {"bus": "a"}], **network})
    mission = Mission.model_validate({"forecast": [{"duration_s": 600}]})
    Controller(plant).step(Snapshot(pms=PmsTelemetry(aux_load_kw=0.5), mission=mission), 0.0)
