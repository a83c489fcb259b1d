"""The daemon: each period it freezes the inputs, decides, publishes, records, and waits."""

import asyncio
import contextlib
import threading
import time
import uuid
from concurrent.futures import Future
from typing import Literal

from ems.control.controller import Controller, compile_kernel
from ems.planning.plan import Plan
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot, Status
from interfaces import logs
from interfaces.clock import Clock
from interfaces.endpoints import serving
from interfaces.inbox import Inbox
from interfaces.metrics import Metrics
from interfaces.mqtt import topics
from interfaces.mqtt.link import Broker, Link
from interfaces.planning import Planner

STALLED_S = 10.0
"""The daemon is unhealthy once a cycle is this late, in real time."""
COMPILING = "compiling"


class Daemon:
    def __init__(self, plant: Plant, broker: Broker, clock: Clock, period_s: float, max_age_s: float) -> None:
        self._plant, self._clock, self._period_s = plant, clock, period_s
        self._instance = uuid.uuid4().hex[:12]
        self._inbox = Inbox(plant, clock, max_age_s)
        self._metrics = Metrics(plant, self._inbox)
        will = topics.STATUS, Status(state="offline", reason="connection lost", instance=self._instance)
        self._link = Link(broker, {source.topic: source for source in self._inbox.all}, will)
        self._metrics.connected.set_function(self._link.connected.is_set)
        self._controller: Future[Controller] = Future()
        self._announced: tuple[str, str, int] | None = None
        self._logged: object = None
        self._ticked_at = time.monotonic()
        self._failing = False
        self._planner = Planner(plant)
        self._plan: Plan | None = None

    @property
    def compiled(self) -> bool:
        return self._controller.done()

    async def run(self, stop: asyncio.Event, metrics: tuple[str, int] | None = None) -> None:
        async with contextlib.AsyncExitStack() as stack:
            checks = {"/healthz": self._unhealthy, "/readyz": self._unready}
            port = metrics and stack.enter_context(serving(metrics, self._metrics.registry, checks))
            logs.info(
                "started",
                plant=self._plant.name,
                instance=self._instance,
                period_s=self._period_s,
                metrics_port=port,
            )
            threading.Thread(target=self._compile, daemon=True).start()
            await stack.enter_async_context(self._link)
            stack.push_async_callback(self._planner.close)
            stack.callback(asyncio.create_task(self._keep_plan_published()).cancel)
            try:
                await self._loop(stop)
            finally:  # a clean disconnect sends no will
                await self._announce("offline", "stopped" if stop.is_set() else "failed")

    async def _loop(self, stop: asyncio.Event) -> None:
        expected = 0
        async for tick in self._clock.ticks(self._period_s, stop):
            self._metrics.missed.inc(tick - expected)
            self._metrics.cycles.inc()
            expected, self._ticked_at = tick + 1, time.monotonic()
            with self._metrics.cycle_s.time():
                await self._cycle(tick * self._period_s)

    async def _cycle(self, now_s: float) -> None:
        inputs = self._inbox.freeze() if self.compiled else COMPILING
        decision = await self._decide(inputs, now_s) if isinstance(inputs, Snapshot) else inputs
        if isinstance(decision, str):
            await self._announce("standby", decision)
        elif await self._link.publish(topics.SETPOINTS, decision):
            await self._announce("online", "in command")
            self._record(decision)
            self._navigate(decision)

    def _navigate(self, setpoints: Setpoints) -> None:
        controller = self._controller.result()
        if (plan := self._planner.take()) and controller.adopt(plan):
            self._plan = plan
            logs.info(
                "plan", reason=plan.reason, speed_kn=plan.advised_speed_kn, shortfall_nm=plan.shortfall_nm
            )
        if setpoints.mission.voyage is None:
            self._plan = None
        if self._planner.is_idle and (brief := controller.brief()):
            self._planner.ask(brief)

    async def _keep_plan_published(self) -> None:
        sent = None
        while True:
            news = self._plan, self._link.connections
            if news != sent and await self._link.publish(topics.PLAN, self._plan, retain=True):
                sent = news
            await asyncio.sleep(0.05)

    async def _decide(self, snapshot: Snapshot, now_s: float) -> Setpoints | str:
        """In a thread, so that the connection is served meanwhile."""
        controller = self._controller.result()
        try:
            with self._metrics.solve_s.time():
                setpoints = await asyncio.to_thread(controller.step, snapshot, now_s, self._clock.utc())
        except Exception:
            self._failing = True
            self._metrics.errors.inc()
            logs.warn("controller failed", traceback=True)
            return "the controller failed; see the log"
        self._failing = False
        return setpoints

    def _compile(self) -> None:
        try:
            compile_kernel()
            self._controller.set_result(Controller(self._plant, self._period_s, self._instance))
        except Exception as error:
            self._controller.set_exception(error)

    async def _announce(self, state: Literal["online", "standby", "offline"], reason: str) -> None:
        """Publish the status when it changes, and on each new connection, since the will has replaced it."""
        self._metrics.set_state(state)
        news = state, reason, self._link.connections
        status = Status(state=state, reason=reason, instance=self._instance)
        if news != self._announced and await self._link.publish(topics.STATUS, status, retain=True):
            self._announced = news
            logs.info("status", state=state, reason=reason)

    def _record(self, setpoints: Setpoints) -> None:
        self._metrics.record(setpoints, self._period_s)
        news = setpoints.mission, setpoints.runs(self._plant), setpoints.unmet, setpoints.shed_kw > 0
        if news != self._logged:
            self._logged = news
            logs.info(
                "dispatch",
                seq=setpoints.seq,
                mission=setpoints.mission.label,
                explanation=setpoints.explanation,
            )

    def _unhealthy(self) -> str:
        late_s = time.monotonic() - self._ticked_at - self._period_s / self._clock.scale
        return (
            "the cycle has stalled" if late_s > STALLED_S else "the controller fails" if self._failing else ""
        )

    def _unready(self) -> str:
        if not self.compiled:
            return COMPILING
        return self._unhealthy() or ("" if self._link.connected.is_set() else "no connection to the broker")
