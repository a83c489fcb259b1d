"""The daemon: each period it freezes the inputs, decides, publishes, records, and waits.

It reaches the broker, the time and the controller's thread only through a `Connector`, a `Timebase` and an
`SerialExecutor`. Durations in this module's constants are real, whatever the time scale.
"""

import asyncio
import contextlib
import gc
import math
import uuid
from concurrent.futures import Future
from datetime import datetime
from typing import Literal

from ems.control.advisory import as_if_followed
from ems.control.controller import compile_kernel
from ems.control.state import State
from ems.journal.records import Cycle
from ems.plant.plant import Plant
from ems.signals import Mission, Setpoints, Snapshot, Status
from interfaces.daemon.answers import Answerer, Present
from interfaces.daemon.chain import SetpointChain
from interfaces.daemon.election import LeaderElection, RefusedTopics
from interfaces.daemon.executor import SerialExecutor
from interfaces.daemon.history import HistoryKeeper
from interfaces.daemon.inbox import Inbox
from interfaces.daemon.metrics import Metrics
from interfaces.daemon.missions import MissionHistory
from interfaces.daemon.planning import Planner
from interfaces.daemon.recorder import Recorder
from interfaces.daemon.savings import Savings
from interfaces.daemon.settings import COMPILING, Settings
from interfaces.daemon.supervisor import Supervisor
from interfaces.mqtt import topics
from interfaces.mqtt.link import Connector, Handler, end
from interfaces.mqtt.signal_map import MappedSetpoints
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase, ticks
from interfaces.runtime.monitoring import serving

BUDGET_SHARE = 0.8
"""The part of a period that the controller may take."""
MIN_BUDGET_S = 0.08
MIN_SCALED_BUDGET_S = 0.5
"""The least budget when the clock is sped up."""
SEND_BUDGETS = 1.5
"""Setpoints are dropped if they cannot be sent within this many budgets of the cycle's start."""
STANDBY_POLL_S = 0.02
STANDBY_SCENE_S = 0.5
"""On standby, the history looks at the ship this often."""
STALLED_S = 10.0
"""The daemon is unhealthy once a cycle is this late."""
FAULTS = {None: "", "error": "the controller fails", "overrun": "the controller is late"}
"""By the reason for a fallback."""
NOT_SEEN_TO_FOLLOW = "sending setpoints; nothing shows yet whether the PMS follows them"


class Daemon:
    def __init__(
        self,
        plant: Plant,
        settings: Settings,
        connector: Connector,
        clock: Timebase,
        executor: SerialExecutor,
    ) -> None:
        self.instance = uuid.uuid4().hex[:12]
        self._plant = plant
        self._settings = settings
        self._clock = clock
        self._executor = executor
        self._inbox = Inbox(plant, clock, settings.max_age_s, settings.max_skew_s, settings.signal_map)
        self._election = LeaderElection(
            connector, clock, self.instance, settings.outlets, self._inbox.mission.next_stamp
        )
        handlers: dict[str, Handler] = {**self._inbox.handlers, **self._election.handlers}
        self._chain = SetpointChain(plant, settings, clock)
        self._history: HistoryKeeper | None = None
        if settings.state_dir:
            self._history = HistoryKeeper(plant, settings, settings.state_dir, clock, executor.another())
        self._answerer = Answerer(
            plant, settings, self.instance, clock, executor.another(), self._history, self._present_or_why_not
        )
        optional: dict[str, Handler] = {**self._chain.handlers, topics.REQUESTS: self._answerer.on_request}
        self._subscriber = connector.subscriber(handlers | optional, self._inbox.mapped_handlers)
        self._refused = RefusedTopics(self._subscriber, self._election.echoes, settings.outlets)
        self._recorder = Recorder(plant, clock, settings.state_dir, settings.journal_bytes)
        self._mapped_setpoints: MappedSetpoints | None = None
        if settings.signal_map and not settings.advisory:
            self._mapped_setpoints = MappedSetpoints(settings.signal_map, plant)
        self._planner = Planner(plant)
        self.metrics = Metrics(plant, self._inbox)
        self.metrics.set_topics(
            read=[*map(self._subscriber.full_topic, handlers), *self._inbox.mapped_handlers],
            write=list(map(self._subscriber.full_topic, settings.outlets)),
        )
        self._supervisor: Future[Supervisor] = Future()
        self._savings = Savings(plant, settings, executor.another())
        self._budget_s = _budget_s(settings.period_s, clock.scale)
        self._status = Status(state="standby", reason="starting", instance=self.instance)
        self._seq = 0
        self._ticked_at = clock.real_s()
        self._fault = ""
        self._blind = ""
        self._present: Present | None = None
        self._scene_at = -math.inf

    async def run(self, stop: asyncio.Event) -> None:
        async with contextlib.AsyncExitStack() as stack:
            self._start(stack)
            await stack.enter_async_context(self._subscriber)
            stack.push_async_callback(self._planner.close)
            election = asyncio.create_task(self._election.run(self._subscriber))
            stack.push_async_callback(end, election)
            for task in (
                self._answerer.run(self._subscriber),
                self._inbox.orders.keep_on_broker(self._subscriber, self._is_commanding_daemon),
            ):
                stack.push_async_callback(end, asyncio.create_task(task))
            try:
                while not (stop.is_set() or election.done()):
                    await self._run_cycles(stop)
                    await self._clock.wait(stop, STANDBY_POLL_S)
            finally:
                self._recorder.missions(self._inbox.mission.history)
                self._recorder.orders(self._inbox.orders.stored)
                self._set_status("offline", "stopped" if stop.is_set() else "failed")
                await self._election.sign_off(self._status)
                self._savings.finish()
                self._take_counts()
                self._enter_scene(self._clock.utc(), None)

    async def _run_cycles(self, stop: asyncio.Event) -> None:
        """Until there is a reason for standby. The first cycle begins at once."""
        period_s = self._settings.period_s
        first_s = self._clock.now_s()
        expected_tick = 0
        async for tick in ticks(self._clock, period_s, stop):
            self._ticked_at = self._clock.real_s()
            utc = self._clock.utc()
            inputs = self._standby_reason() or self._inbox.freeze()
            self._recorder.missions(self._inbox.mission.history, has_switch=bool(self._inbox.switch))
            self._recorder.orders(self._inbox.orders.stored)
            self._chain.watch_gateway(is_heard=self._is_connected())
            self._take_counts()
            if isinstance(inputs, str):
                self._fault = ""
                is_news = inputs != self._status.reason
                self._set_status("standby", inputs)
                if is_news or self._ticked_at - self._scene_at >= STANDBY_SCENE_S:
                    self._enter_scene(utc, None)
                return
            self.metrics.missed.inc(tick - expected_tick)
            expected_tick = tick + 1
            if not self._settings.advisory:
                self._refused.note_applied(inputs.pms.applied_seq, self._seq)
                self._chain.observe(inputs)
                inputs = self._chain.with_known_echo(inputs)
            sent = await self._cycle(self._supervisor.result(), inputs, first_s + tick * period_s, utc)
            self._enter_scene(utc, sent)

    async def _cycle(
        self, supervisor: Supervisor, inputs: Snapshot, now_s: float, utc: datetime
    ) -> Setpoints | None:
        """Decides, publishes and records. Returns the setpoints, if they were sent."""
        try:
            cycle = await self._decide(supervisor, inputs, now_s, utc)
        except Exception:
            logs.warn("the fallback failed", traceback=True)
            supervisor.needs_checkpoint = not supervisor.is_busy  # the journal lacks this cycle
            self._fault = "the controller and its fallback fail"
            self._set_status("standby", self._fault)
            return None
        setpoints = cycle.setpoints.model_copy(update={"seq": self._seq + 1, "instance": self.instance})
        if not setpoints.fallback:  # the fallback checks no meter, so the controller's last word holds
            self._blind = setpoints.blind
        if self._blind:
            self._record(supervisor, cycle.model_copy(update={"setpoints": setpoints, "sent": False}))
            self._set_status("standby", f"blind: {self._blind}")
            return None
        message = self._savings.message(setpoints)
        deadline = self._ticked_at + SEND_BUDGETS * self._budget_s
        # This publishes on `ems/setpoints`, where the PMS or the Modbus gateway listens.
        sent = await self._election.send(message, deadline)
        if sent and self._mapped_setpoints:
            await self._election.send_mapped(self._mapped_setpoints.payloads(message), deadline)
        self.metrics.cycle_s.observe(self._clock.real_s() - self._ticked_at)
        cycle = cycle.model_copy(update={"setpoints": setpoints, "sent": sent})
        self._savings.count(inputs, cycle, is_ignored=self._is_ignored())
        self._record(supervisor, cycle)
        self._exchange_plans(supervisor, setpoints.mission)
        self._present = (
            None if setpoints.fallback else Present(supervisor.state(), cycle.inputs, setpoints, utc)
        )
        return setpoints if sent else None

    async def _decide(self, supervisor: Supervisor, inputs: Snapshot, now_s: float, utc: datetime) -> Cycle:
        if self._settings.advisory:
            inputs = as_if_followed(inputs, self._plant, is_first=not self._seq)
        supervisor.recover()
        self._recorder.before_cycle(supervisor)
        may_plan = self._planner.is_idle and not supervisor.plan_request
        deadline = self._ticked_at + self._budget_s
        with self.metrics.solve_s.time():
            return await supervisor.run_cycle(inputs, now_s, utc, deadline, may_plan=may_plan)

    def _record(self, supervisor: Supervisor, cycle: Cycle) -> None:
        self._fault = FAULTS[cycle.setpoints.fallback]
        self._recorder.after_cycle(supervisor, cycle)
        self.metrics.record(cycle, self._settings.period_s, supervisor.usage)
        if cycle.sent:
            self._seq += 1
            supervisor.note_sent(cycle.setpoints, cycle.now_s)
            if not self._settings.advisory:
                self._chain.note_sent(cycle.setpoints)
            if blocked := self._refused.why_not_in_command():
                self._set_status("standby", blocked)
            else:
                self._set_status("online", self._online_reason())

    def _exchange_plans(self, supervisor: Supervisor, mission: Mission) -> None:
        """Pass requests to the planner and plans to the controller, and publish the plan in force."""
        if plan := self._planner.take():
            supervisor.arrived_plan = plan
        elif supervisor.plan_request and self._planner.is_idle:
            self._planner.submit(supervisor.plan_request)
            supervisor.plan_request = None
        if not mission.voyage:
            supervisor.adopted_plan = None
        self.metrics.plan = supervisor.adopted_plan
        self.metrics.plan_failures = self._planner.failures
        self._election.retain(self._settings.outlets.plan, supervisor.adopted_plan)

    def _take_counts(self) -> None:
        for time, count in self._savings.take_counts():
            self.metrics.metered = count.real if count and count.is_metered else None
            self._supervisor.result().keep_saving(self._savings.so_far)
            if count and self._history:
                self._history.enter_count(time, count)
        self.metrics.saving = self._savings.so_far

    def _enter_scene(self, utc: datetime, setpoints: Setpoints | None) -> None:
        """A failure in the history must not end the daemon."""
        if self._history is None:
            return
        self._scene_at = self._clock.real_s()
        try:
            scene = self._inbox.scene(
                self._settings.max_age_s,
                is_connected=self._subscriber.connected.is_set(),
                time=utc,
                setpoints=setpoints,
                status=self._status,
                plan=self.metrics.plan,
                is_advisory=self._settings.advisory,
            )
            self._history.enter(scene)
        except Exception:
            logs.warn("the history missed a cycle", traceback=True)

    def _present_or_why_not(self) -> Present | str:
        if self._status.state != "online":
            return f"it is on standby, {self._status.reason}"
        return self._present or self._fault

    # Starting

    def _start(self, stack: contextlib.AsyncExitStack) -> None:
        saved = stack.enter_context(self._recorder)
        if self._history:
            self._history.open()
            stack.callback(self._history.close)
        port = None
        if address := self._settings.metrics:
            checks = {"/healthz": self.why_unhealthy, "/readyz": self.why_unready}
            port = stack.enter_context(serving(address, self.metrics.registry, checks))
        period_s = self._settings.period_s
        logs.info(
            "started",
            plant=self._plant.name,
            instance=self.instance,
            period_s=period_s,
            metrics_port=port,
            remembered=saved and saved.time,
        )
        self._resume_mission(saved)
        if orders := self._recorder.saved_orders():
            self._inbox.orders.resume(orders)

        def prepare() -> Supervisor:
            compile_kernel()
            supervisor = Supervisor(self._plant, period_s, self.instance, saved, self._clock, self._executor)
            self._savings.resume(supervisor.state())
            gc.freeze()  # or each full collection would delay a cycle while it walks numba's objects
            return supervisor

        self._supervisor = self._executor.submit(prepare)

    def _resume_mission(self, saved: State | None) -> None:
        """The saved mission holds until the broker has a later one, if it still fits the plant."""
        history = self._recorder.saved_missions()
        if history is None and saved:
            history = MissionHistory(in_force=saved.mission, newest=saved.mission.time)
        if history:
            self._inbox.mission.resume(history)
        if saved:
            self._inbox.resume_switch(saved.mission)

    # Status and health

    @property
    def is_idle(self) -> bool:
        """Whether no thread is in compiled code."""
        if not (self._supervisor.done() and self._savings.is_idle and self._answerer.is_idle):
            return False
        return self._supervisor.exception() is not None or not self._supervisor.result().is_busy

    def is_stalled(self) -> bool:
        due_at = self._ticked_at + self._settings.period_s / self._clock.scale
        return self._clock.real_s() - due_at > STALLED_S

    def why_unhealthy(self) -> str:
        """Empty if it is healthy."""
        return "the cycle has stalled" if self.is_stalled() else self._fault

    def why_unready(self) -> str:
        """Empty if it is ready."""
        if reason := self._standby_reason() or self.why_unhealthy():
            return reason
        return "; ".join(self._refused.causes().values())

    def _standby_reason(self) -> str:
        """Why no cycle can run, whatever the telemetry. Empty if one can."""
        if not self._supervisor.done():
            return COMPILING
        if self._election.refusal:
            return f"no connection to the broker as leader: {self._election.refusal}"
        if not self._is_connected():
            return "no connection to the broker"
        if self._election.is_following:
            return "another daemon commands"
        if not self._election.is_leading:
            return "listening for another daemon"
        return ""

    def _online_reason(self) -> str:
        if broken := self._chain.causes():
            return "; ".join(broken.values())
        if self._fault:
            return f"baseline dispatch: {self._fault}"
        if self._settings.advisory:
            return "advising"
        return "in command" if self._chain.is_followed else NOT_SEEN_TO_FOLLOW

    def _is_ignored(self) -> bool:
        """Whether the plant is seen to be run without the setpoints."""
        return bool(self._chain.causes() or self._refused.why_not_in_command())

    def _is_commanding_daemon(self) -> bool:
        return self._election.is_leading and not self._settings.advisory and self._is_connected()

    def _is_connected(self) -> bool:
        if self._election.is_leading and not self._election.is_confirmed:
            return False
        return self._subscriber.connected.is_set() and not self._election.refusal

    def _alarms(self, causes: dict[str, str]) -> list[str]:
        """A released list of choices, which takes no new name."""
        alarms = list(self._recorder.alarms)
        if self._election.hears_another:
            alarms.append("second_daemon")
        if "not_heard" in causes:
            alarms.append("not_heard")
        return alarms

    def _causes(self) -> dict[str, str]:
        """The alarms that come with words."""
        causes = self._refused.causes() | self._chain.causes() | self._inbox.mission_causes()
        return causes | self._history.causes() if self._history else causes

    def _set_status(self, state: Literal["online", "standby", "offline"], reason: str) -> None:
        causes = self._causes()
        alarms = self._alarms(causes)
        followed = state == "online" and self._chain.is_followed
        status = Status(
            state=state,
            reason=reason,
            instance=self.instance,
            followed=followed,
            alarms=alarms,
            causes=causes,
            mission=self._inbox.mission_in_force,
            orders=self._inbox.orders.in_force,
        )
        if (alarms, causes) != (self._status.alarms, self._status.causes) and logs.is_within_quota("alarms"):
            logs.info("alarms", alarms=alarms, causes=causes)
        if (state, reason) != (self._status.state, self._status.reason):
            self._recorder.status(status, self._clock.utc())
        self._status = status
        self.metrics.set_status(status, connected=self._is_connected(), leading=self._election.is_leading)
        self.metrics.set_refused(read=self._refused.to_read, write=self._refused.to_write)
        self._election.retain(self._settings.outlets.status, status)


def _budget_s(period_s: float, time_scale: float) -> float:
    least_s = MIN_BUDGET_S if time_scale == 1 else MIN_SCALED_BUDGET_S
    return max(BUDGET_SHARE * period_s / time_scale, least_s)
