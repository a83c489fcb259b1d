"""The controller in a thread of its own. If it fails or is late, the baseline dispatch goes out instead."""

import asyncio
import concurrent.futures
import queue
import threading
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from typing import Literal

from ems.control.controller import Controller
from ems.control.fallback import Fallback
from ems.control.memory import Memory
from ems.journal.records import Cycle, Opening, Orders, think
from ems.planning.plan import Brief, Plan
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot
from interfaces.files.journal import code
from interfaces.runtime import logs

BLOCKING_S = 0.05
"""The event loop stands still for this long first: reading a flood would slow the controller's thread."""
RENEWAL_S = 10.0
"""A controller that fails is made anew at most this often, and one that hangs after this long."""

Thought = tuple[Setpoints, Plan | None, Brief | None]
_Job = tuple[Callable[[], Thought], concurrent.futures.Future[Thought]]


class Pilot:
    def __init__(self, plant: Plant, period_s: float, instance: str, memory: Memory | None) -> None:
        self._plant, self._period_s, self._instance = plant, period_s, instance
        self._fallback = Fallback(plant, period_s)
        self._memory = memory or Memory(format=1)
        self.saving = self._memory.saving
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._ordered_at_s: dict[str, float] = {}
        self._zones: dict[str, str] = {}
        self._thinking: concurrent.futures.Future[Thought] | None = None
        self._arrived: Plan | None = None
        self.adopted: Plan | None = None
        self.brief: Brief | None = None
        """The controller's latest. Whoever acts on one clears it."""
        self._renew()

    @property
    def is_busy(self) -> bool:
        return self._thinking is not None

    def hand_in(self, plan: Plan) -> None:
        self._arrived = plan

    def memory(self) -> Memory:
        """The latest from a controller that is neither busy nor failing."""
        if not (self.is_busy or self._failed):
            self._memory = self.controller.memory()
        return self._memory.model_copy(update={"saving": self.saving})

    def opening(self) -> Opening:
        self.is_new = False
        state = {"memory": self.memory(), "code": code(), "image": self.controller.capture()}
        return Opening(
            kind="state",
            format=1,
            instance=self._instance,
            plant=self._plant,
            period_s=self._period_s,
            **state,
        )

    def catch_up(self) -> None:
        """Before a cycle: take what a late answer holds, and replace a controller that fails or hangs."""
        if self._thinking and self._thinking.done():
            self._harvest()
        hangs = self.is_busy and time.monotonic() - self._asked_at > RENEWAL_S
        if hangs or (self._failed and time.monotonic() - self._renewed_at > RENEWAL_S):
            self._renew()

    async def decide(
        self, inputs: Snapshot, now_s: float, utc: datetime, by: float, *, may_plan: bool
    ) -> Cycle:
        ran, plan, setpoints, orders = not self.is_busy, None, None, None
        if ran:
            plan, self._arrived, self._asked_at = self._arrived, None, time.monotonic()
            thinking = self._thinking = concurrent.futures.Future[Thought]()
            self._jobs.put((partial(think, self.controller, inputs, now_s, utc, plan, may_plan), thinking))
            concurrent.futures.wait([thinking], min(BLOCKING_S, by - time.monotonic()))
            if not thinking.done():
                await _until_done(thinking, by)
            setpoints = self._harvest() if thinking.done() else None
        if setpoints is None:
            why: Literal["error", "overrun"] = "overrun" if self.is_busy else "error"
            orders = Orders(
                ordered_s={name: now_s - at_s for name, at_s in self._ordered_at_s.items()}, zones=self._zones
            )
            setpoints = self._fallback.step(inputs, orders.ordered_s, orders.zones, utc, why)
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
        """A unit that is given power is on line, however lately it was ordered."""
        self._ordered_at_s = {
            unit.id: min(self._ordered_at_s.get(unit.id, now_s), now_s - unit.start_time_s * (kw > 0))
            for unit, run, kw in zip(
                self._plant.movers,
                setpoints.runs(self._plant),
                setpoints.powers_kw(self._plant),
                strict=False,
            )
            if run
        }
        self._zones = {name: zone.bus for name, zone in setpoints.zones.items()}

    def _harvest(self) -> Setpoints | None:
        thinking, self._thinking = self._thinking, None
        assert thinking is not None
        try:
            setpoints, adopted, brief = thinking.result()
        except Exception:
            logs.warn("controller failed", traceback=True)
            self._failed = True
            return None
        self._failed, self.adopted, self.brief = False, adopted or self.adopted, brief or self.brief
        return setpoints

    def _renew(self) -> None:
        self._jobs.put(None)
        self._jobs = queue.SimpleQueue()
        threading.Thread(target=_work, args=(self._jobs,), daemon=True).start()
        self.controller = Controller(self._plant, self._period_s, self._instance)
        self.controller.recall(self._memory)
        self._thinking = None
        self._failed, self.is_new = False, True
        self._renewed_at = self._asked_at = time.monotonic()


async def _until_done(thinking: concurrent.futures.Future[Thought], by: float) -> None:
    while not thinking.done() and (left_s := by - time.monotonic()) > 0:  # noqa: ASYNC110
        await asyncio.sleep(min(left_s, 0.002))


def _work(jobs: "queue.SimpleQueue[_Job | None]") -> None:
    while job := jobs.get():
        work, thinking = job
        try:
            thinking.set_result(work())
        except Exception as error:
            thinking.set_exception(error)
