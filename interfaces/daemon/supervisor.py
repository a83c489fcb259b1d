"""Runs the controller. If it fails or is late, the baseline dispatch goes out instead.

This is the only part of the daemon that touches the controller and its state.
"""

from collections.abc import Mapping
from concurrent.futures import Future
from datetime import datetime
from functools import partial
from typing import Literal

from ems.control.controller import Controller
from ems.control.fallback import Fallback
from ems.control.start_stop import UnitState
from ems.control.state import State
from ems.journal.records import Cycle, Opening, Orders, Result, run_cycle
from ems.planning.plan import Plan, PlanRequest
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot
from ems.signals.savings import Saving, SavingOnRule
from interfaces.daemon.executor import SerialExecutor
from interfaces.files.journal import code
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase
from interfaces.units import power_orders, run_orders

RESTART_S = 10.0
"""In real time. A controller that fails is replaced at most this often, and one that hangs after this."""


class Supervisor:
    def __init__(
        self,
        plant: Plant,
        period_s: float,
        instance: str,
        saved: State | None,
        clock: Timebase,
        executor: SerialExecutor,
    ) -> None:
        self._plant = plant
        self._period_s = period_s
        self._instance = instance
        self._clock = clock
        self._executor = executor
        self._fallback = Fallback(plant, period_s)
        self._last_good = saved or State(format=1)
        self._ordered_at_s: dict[str, float] = {}
        self._zones: dict[str, str] = {}
        self._running: Future[Result] | None = None
        self._saving = self._last_good.saving
        self._saving_on_rule = self._last_good.saving_on_rule
        """What advice would have saved, and what command has. They are kept with the controller's state."""
        self.arrived_plan: Plan | None = None
        """A plan to offer the controller in its next cycle."""
        self.adopted_plan: Plan | None = None
        self.plan_request: PlanRequest | None = None
        """The controller's latest request for a plan. Whoever acts on it clears it."""
        self._new_controller()

    @property
    def is_busy(self) -> bool:
        return self._running is not None

    @property
    def usage(self) -> Mapping[str, UnitState]:
        return self._controller.usage

    def state(self) -> State:
        """The latest from a controller that is neither busy nor failing."""
        if not (self.is_busy or self._failed):
            self._last_good = self._controller.memory()
        return self._with_saving(self._last_good)

    def keep_saving(self, saving: Saving | SavingOnRule | None) -> None:
        if isinstance(saving, Saving):
            self._saving = saving
        elif saving:
            self._saving_on_rule = saving

    def checkpoint(self) -> Opening:
        """The journal record from which the cycles that follow can be replayed."""
        self.needs_checkpoint = False
        return Opening(
            kind="state",
            format=1,
            instance=self._instance,
            plant=self._plant,
            period_s=self._period_s,
            memory=self._with_saving(self._controller.memory()),
            code=code(),
        )

    def recover(self) -> None:
        """Before a cycle: collect a late result, and replace a controller that fails or hangs."""
        self._collect()
        now = self._clock.real_s()
        hangs = self.is_busy and now - self._submitted_at > RESTART_S
        fails = self._failed and now - self._created_at > RESTART_S
        if hangs or fails:
            self._executor.restart()
            self._new_controller()

    async def run_cycle(
        self, inputs: Snapshot, now_s: float, utc: datetime, deadline: float, *, may_plan: bool
    ) -> Cycle:
        """The controller's setpoints if they come by the deadline, or else the fallback's."""
        ran = not self.is_busy
        plan = None
        setpoints = None
        orders = None
        if ran:
            plan = self.arrived_plan
            self.arrived_plan = None
            self._submitted_at = self._clock.real_s()
            job = partial(run_cycle, self._controller, inputs, now_s, utc, plan, may_plan)
            self._running = self._executor.submit(job)
            await self._executor.wait(self._running, deadline)
            setpoints = self._collect()
        if setpoints is None:
            orders = self._orders_in_force(now_s)
            reason: Literal["error", "overrun"] = "overrun" if self.is_busy else "error"
            setpoints = self._fallback.step(inputs, orders.ordered_s, orders.zones, utc, reason)
        return Cycle(
            kind="cycle",
            now_s=now_s,
            time=utc,
            inputs=inputs,
            plan=plan,
            may_plan=may_plan,
            ran=ran,
            orders=orders,
            setpoints=setpoints,
        )

    def note_sent(self, setpoints: Setpoints, now_s: float) -> None:
        """Remember when each running unit was ordered to start, and each zone's bus, for the fallback."""
        runs = run_orders(self._plant, setpoints)
        powers_kw = power_orders(self._plant, setpoints)
        ordered_at_s = {}
        for name, able in zip(self._plant.index, self._plant.capabilities, strict=True):
            if able.start_stop and runs[name]:
                at_s = self._ordered_at_s.get(name, now_s)
                if powers_kw[name] > 0:  # it is on line, however recent the order
                    at_s = min(at_s, now_s - able.start_stop.start_time_s)
                ordered_at_s[name] = at_s
        self._ordered_at_s = ordered_at_s
        self._zones = {name: zone.bus for name, zone in setpoints.zones.items()}

    def _with_saving(self, state: State) -> State:
        return state.model_copy(update={"saving": self._saving, "saving_on_rule": self._saving_on_rule})

    def _orders_in_force(self, now_s: float) -> Orders:
        ages_s = {name: now_s - at_s for name, at_s in self._ordered_at_s.items()}
        return Orders(ordered_s=ages_s, zones=self._zones)

    def _collect(self) -> Setpoints | None:
        """The setpoints of the running job, if it has finished without an error."""
        job = self._running
        if job is None or not job.done():
            return None
        self._running = None
        try:
            result = job.result()
        except Exception:
            logs.warn("controller failed", traceback=True)
            self._failed = True
            return None
        self._failed = False
        self.adopted_plan = result.adopted_plan or self.adopted_plan
        self.plan_request = result.plan_request or self.plan_request
        return result.setpoints

    def _new_controller(self) -> None:
        self._controller = Controller(self._plant, self._period_s, self._instance)
        self._controller.recall(self._last_good)
        self._running = None
        self._failed = False
        self._created_at = self._clock.real_s()
        self._submitted_at = self._created_at
        self.needs_checkpoint = True
