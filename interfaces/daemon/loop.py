"""The daemon: each period it freezes the inputs, decides, publishes, records, and waits."""

import asyncio
import contextlib
import gc
import os
import threading
import time
import uuid
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

from ems.control.advisory import Shadow, as_if_followed
from ems.control.controller import compile_kernel
from ems.journal.records import Cycle
from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import Setpoints, Snapshot, Status
from interfaces.daemon.command import Command
from interfaces.daemon.endpoints import serving
from interfaces.daemon.inbox import Inbox
from interfaces.daemon.metrics import Metrics
from interfaces.daemon.pilot import Pilot
from interfaces.daemon.planning import Planner
from interfaces.daemon.recorder import Recorder
from interfaces.mqtt import topics
from interfaces.mqtt.broker import Broker
from interfaces.mqtt.link import Link, end
from interfaces.mqtt.signal_map import SignalMap
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock, wait

COMPILING, STALLED = "compiling", "the cycle has stalled"
THINKING, LEAST_THINKING_S, LEAST_SPED_UP_S = 0.8, 0.08, 0.5
"""The controller has this part of a period, and no less than this: at real speed, and with a faster clock."""
SENDING = 1.5
"""Setpoints that have not gone out after this many times as long are not sent."""
STANDBY_LOOK_S = 0.02
STALLED_S = 10.0
"""The daemon is unhealthy once a cycle is this late. All these times are real."""


@dataclass(frozen=True)
class Settings:
    period_s: float = 1.0
    max_age_s: float = 3.0
    max_skew_s: float = 30.0
    state_dir: Path | None = None
    journal_bytes: int = 1_000_000_000
    metrics: tuple[str, int] | None = None
    signal_map: SignalMap | None = None
    advisory: bool = False


class Daemon:
    def __init__(self, plant: Plant, broker: Broker, clock: Clock, settings: Settings) -> None:
        self._plant, self._clock, self._settings = plant, clock, settings
        self._instance = uuid.uuid4().hex[:12]
        self._inbox = Inbox(plant, clock, settings.max_age_s, settings.max_skew_s, settings.signal_map)
        self._topics = topics.ADVISING if settings.advisory else topics.COMMANDING
        self._command = Command(broker, self._instance, self._topics)
        self._shadow: Shadow | None = None
        foreign = self._inbox.mapped.handlers if self._inbox.mapped else None
        self._ear = Link(broker, {**self._inbox.handlers, **self._command.handlers}, foreign=foreign)
        self._recorder = Recorder(plant, settings.state_dir, settings.journal_bytes)
        self._planner, self._metrics = Planner(plant), Metrics(plant, self._inbox)
        self._pilot: Future[Pilot] = Future()
        least_s = LEAST_THINKING_S if clock.scale == 1 else LEAST_SPED_UP_S
        self._thinking_s = max(THINKING * settings.period_s / clock.scale, least_s)
        self._status = Status(state="standby", reason="starting", instance=self._instance)
        self._seq, self._ticked_at, self._fault = 0, time.monotonic(), ""

    @property
    def is_at_rest(self) -> bool:
        """Whether no thread is compiling or deciding."""
        return self._pilot.done() and not (self._pilot.exception() is None and self._pilot.result().is_busy)

    async def run(self, stop: asyncio.Event) -> None:
        async with contextlib.AsyncExitStack() as stack:
            self._begin(stack)
            await stack.enter_async_context(self._ear)
            stack.push_async_callback(self._planner.close)
            commanding = asyncio.create_task(self._command.run(self._ear))
            stack.push_async_callback(end, commanding)
            try:
                while not (stop.is_set() or commanding.done()):
                    await self._steer(stop)
                    await wait(stop, STANDBY_LOOK_S)
            finally:
                self._announce("offline", "stopped" if stop.is_set() else "failed")
                await self._command.sign_off(self._status)

    def _begin(self, stack: contextlib.AsyncExitStack) -> None:
        memory, address = stack.enter_context(self._recorder), self._settings.metrics
        checks = {"/healthz": self._unhealthy, "/readyz": self._unready}
        port = address and stack.enter_context(serving(address, self._metrics.registry, checks))
        logs.info(
            "started",
            plant=self._plant.name,
            instance=self._instance,
            period_s=self._settings.period_s,
            metrics_port=port,
            remembered=memory and memory.time,
        )
        with contextlib.suppress(InputError):  # until the broker has another, the last good mission stays
            if memory:
                memory.mission.check_against(self._plant)
                self._inbox.mission.message = memory.mission

        def get_ready() -> None:
            try:
                compile_kernel()
                pilot = Pilot(self._plant, self._settings.period_s, self._instance, memory)
                if self._settings.advisory:
                    self._shadow = Shadow(self._plant, self._settings.period_s, pilot.saving)
                gc.freeze()  # or each full collection would hold up a cycle while it walks numba
                self._pilot.set_result(pilot)
            except Exception as error:
                self._pilot.set_exception(error)

        threading.Thread(target=get_ready, daemon=True).start()

    async def _steer(self, stop: asyncio.Event) -> None:
        """Run cycles until there is a reason not to. The first begins at once."""
        expected, period_s, first_s = 0, self._settings.period_s, self._clock.now_s()
        async for tick in self._clock.ticks(period_s, stop):
            self._ticked_at, utc = time.monotonic(), self._clock.utc()
            if isinstance(inputs := self._freeze(), str):
                self._fault = ""
                return self._announce("standby", inputs)
            self._metrics.missed.inc(tick - expected)
            expected = tick + 1
            await self._cycle(self._pilot.result(), inputs, first_s + tick * period_s, utc)

    def _freeze(self) -> Snapshot | str:
        return self._hindrance() or self._inbox.freeze()

    async def _cycle(self, pilot: Pilot, inputs: Snapshot, now_s: float, utc: datetime) -> None:
        try:
            cycle = await self._decide(
                pilot, as_if_followed(inputs) if self._shadow and self._seq else inputs, now_s, utc
            )
        except Exception:
            logs.warn("the fallback failed", traceback=True)
            self._fault, pilot.is_new = "the controller and its fallback fail", not pilot.is_busy
            return self._announce("standby", self._fault)
        setpoints = cycle.setpoints.model_copy(update={"seq": self._seq + 1, "instance": self._instance})
        message = self._advice(pilot, inputs, cycle, setpoints) if self._shadow else setpoints
        sent = await self._command.send(message, self._ticked_at + SENDING * self._thinking_s)
        self._metrics.cycle_s.observe(time.monotonic() - self._ticked_at)
        self._record(pilot, cycle.model_copy(update={"setpoints": setpoints, "sent": sent}))
        self._navigate(pilot, setpoints)

    def _advice(self, pilot: Pilot, inputs: Snapshot, cycle: Cycle, setpoints: Setpoints) -> topics.Advice:
        assert self._shadow is not None
        try:
            self._shadow.step(inputs, cycle.now_s, cycle.time)
        except Exception:
            logs.warn("the saving could not be counted", traceback=True)
        pilot.saving = self._metrics.saving = self._shadow.saving
        return topics.Advice(**dict(setpoints), saving=self._shadow.saving)

    async def _decide(self, pilot: Pilot, inputs: Snapshot, now_s: float, utc: datetime) -> Cycle:
        pilot.catch_up()
        self._recorder.prepare(pilot)
        may_plan, by = self._planner.is_idle and not pilot.brief, self._ticked_at + self._thinking_s
        with self._metrics.solve_s.time():
            return await pilot.decide(inputs, now_s, utc, by, may_plan=may_plan)

    def _record(self, pilot: Pilot, cycle: Cycle) -> None:
        fallback = cycle.setpoints.fallback
        self._fault = {"error": "the controller fails", "overrun": "the controller is late"}.get(
            fallback or "", ""
        )
        self._recorder.cycle(pilot, cycle)
        self._metrics.record(cycle, self._settings.period_s, pilot.controller.usage)
        if cycle.sent:
            self._seq += 1
            pilot.note_sent(cycle.setpoints, cycle.now_s)
            role = "advising" if self._shadow else "in command"
            self._announce("online", f"baseline dispatch: {self._fault}" if fallback else role)

    def _navigate(self, pilot: Pilot, setpoints: Setpoints) -> None:
        if plan := self._planner.take():
            pilot.hand_in(plan)
        elif pilot.brief and self._planner.is_idle:
            self._planner.ask(pilot.brief)
            pilot.brief = None
        pilot.adopted = pilot.adopted if setpoints.mission.voyage else None
        self._metrics.plan, self._metrics.plan_failures = pilot.adopted, self._planner.failures
        self._command.retain(self._topics.plan, pilot.adopted)

    def _announce(self, state: Literal["online", "standby", "offline"], reason: str) -> None:
        alarms = self._recorder.alarms + ["second_daemon"] * self._command.hears_another
        alarms += ["not_heard"] * self._command.is_unheard
        if alarms != self._status.alarms:
            logs.info("alarms", alarms=alarms)
        status = Status(state=state, reason=reason, instance=self._instance, alarms=alarms)
        self._metrics.stand(status, connected=self._is_connected, leading=self._command.is_leading)
        if (state, reason) != (self._status.state, self._status.reason):
            self._recorder.status(status, self._clock.utc())
        self._status = status
        self._command.retain(self._topics.status, status)

    @property
    def _is_connected(self) -> bool:
        return self._ear.connected.is_set() and (self._command.is_answered or not self._command.is_leading)

    def _hindrance(self) -> str:
        if not self._pilot.done():
            return COMPILING
        if not self._is_connected:
            return "no connection to the broker"
        if not self._command.is_leading:
            return "another daemon commands" if self._command.is_following else "listening for another daemon"
        return ""

    def watch(self) -> None:
        """In a thread: end a stalled process, so that it is started again. A pause does not count."""
        stalled_s = 0
        while stalled_s < STALLED_S * 5:
            time.sleep(1)
            stalled_s = stalled_s + 1 if self._unhealthy() == STALLED else 0
        logs.warn("the cycle has stalled; ending")
        os._exit(1)

    def _unhealthy(self) -> str:
        late_s = time.monotonic() - self._ticked_at - self._settings.period_s / self._clock.scale
        return STALLED if late_s > STALLED_S else self._fault

    def _unready(self) -> str:
        unheard = "its heartbeat does not come back; check the broker's ACL" * self._command.is_unheard
        return self._hindrance() or self._unhealthy() or unheard
