"""The daemon's count of its saving. The twin sails in a thread of its own, and holds up no cycle."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from datetime import datetime
from functools import partial

from ems.control.state import State
from ems.journal.records import Cycle
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot
from ems.signals.savings import Saving, SavingOnRule
from interfaces.daemon.executor import SerialExecutor
from interfaces.daemon.settings import Settings
from interfaces.mqtt.topics import Advice
from interfaces.runtime import logs
from simulators.shadow.saving import AdviceShadow, Count, RuleShadow

MOST_BEHIND = 100
"""A twin that is this many cycles behind is given no more. What it misses is a gap, and is not counted."""
CLOSING_S = 1.0


class Savings:
    def __init__(self, plant: Plant, settings: Settings, executor: SerialExecutor) -> None:
        self._plant = plant
        self._settings = settings
        self._executor = executor
        self._shadow: AdviceShadow | RuleShadow | None = None
        self._counting: deque[tuple[datetime, Future[Count | None]]] = deque()

    def resume(self, saved: State) -> None:
        period_s = self._settings.period_s
        if self._settings.advisory:
            self._shadow = AdviceShadow(self._plant, period_s, saved.saving)
        else:
            self._shadow = RuleShadow(self._plant, period_s, saved.saving_on_rule, saved.fuel_curves)

    @property
    def so_far(self) -> Saving | SavingOnRule | None:
        return self._shadow.saving if self._shadow else None

    @property
    def is_idle(self) -> bool:
        return all(future.done() for _, future in self._counting)

    def finish(self) -> None:
        wait([future for _, future in self._counting], CLOSING_S)

    def message(self, setpoints: Setpoints) -> Setpoints:
        """What to send: with the saving until the last cycle that has been counted."""
        saving = self.so_far
        if isinstance(saving, Saving):
            return Advice(**dict(setpoints), saving=saving)
        return setpoints.model_copy(update={"saving_on_rule": saving})

    def count(self, measured: Snapshot, cycle: Cycle, *, is_ignored: bool) -> None:
        """Once the setpoints have gone. What a ship does while they are ignored is not the EMS's doing."""
        shadow = self._shadow
        job: Callable[[], Count | None]
        if isinstance(shadow, AdviceShadow):
            job = partial(shadow.step, measured, cycle.now_s, cycle.time)
        elif shadow and (cycle.sent or is_ignored):
            step = shadow.step_ignored if is_ignored else shadow.step
            job = partial(step, measured, cycle.setpoints, cycle.now_s, cycle.time)
        else:
            return
        if len(self._counting) < MOST_BEHIND:
            self._counting.append((cycle.time, self._executor.submit(job)))

    def take_counts(self) -> Iterator[tuple[datetime, Count | None]]:
        """Of the cycles that have been counted since the last call."""
        while self._counting and self._counting[0][1].done():
            time, future = self._counting.popleft()
            try:
                yield time, future.result()
            except Exception:
                logs.warn("the saving could not be counted", traceback=True)
