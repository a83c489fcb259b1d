"""What the daemon enters in its history. Another thread writes it, so that no disk can hold up a cycle."""

import math
from collections import defaultdict
from concurrent.futures import Future, wait
from datetime import date, datetime
from functools import partial
from pathlib import Path

from ems.control.cycle import VALID_PERIODS
from ems.plant.grid import Grid
from ems.plant.plant import Plant
from interfaces.daemon.executor import SerialExecutor
from interfaces.daemon.settings import Settings
from interfaces.history.days import SCENE_S, About, Sums, TimeSpan, day_of
from interfaces.history.reader import HistoryReader
from interfaces.history.writer import Batch, HistoryWriter
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase
from interfaces.watch.events import Lookout, WatchEvent, who_commands
from interfaces.watch.scene import Scene, Trend, trend_of
from simulators.shadow.saving import Count

WRITE_S = 1.0
"""In real time, as are the next two. What is new is written this often, and is safe from a power cut then."""
STALLED_S = 10.0
"""A write that takes this long raises the alarm."""
CLOSING_S = 3.0
HUNG_S = 3.0
"""In real time. A daemon that has entered no scene for this long, and for three periods, has hung."""
MOST_WAITING = 5000
"""While the disk fails, so many events and so many scenes wait in memory. Later ones are lost."""
MOST_WAITING_DAYS = 7

Batches = defaultdict[date, Batch]


class HistoryKeeper:
    def __init__(
        self, plant: Plant, settings: Settings, state_dir: Path, clock: Timebase, executor: SerialExecutor
    ) -> None:
        self._plant = plant
        self._settings = settings
        self._state_dir = state_dir
        self._clock = clock
        self._executor = executor
        about = About(plant.name, plant.currency, plant.has_prices)
        self._writer = HistoryWriter(state_dir, settings.history_bytes, about)
        self._lookout = Lookout(Grid(plant), clock)
        self._waiting: Batches = defaultdict(Batch)
        self._unwritten: Batches = defaultdict(Batch)
        """Only the writing thread touches these while it works."""
        self._writing: Future[None] = Future()
        self._written_at = -math.inf
        self._failure = ""
        self.damage = ""
        """What a reader could not read."""
        self._command = ""
        self._last: tuple[float, datetime] | None = None
        """When the last scene was entered, by both clocks."""
        self._catching_up_until_s = -math.inf
        self._means = _MinuteMeans(0)

    def open(self) -> None:
        """Once the state directory is locked."""
        self._written_at = self._clock.real_s()
        self._writing = self._executor.submit(self._look_back)

    def close(self) -> None:
        for _ in range(2):
            if wait([self._writing], CLOSING_S).done:
                self._hand_over()
        if wait([self._writing], CLOSING_S).done:
            self._writer.close()

    def causes(self) -> dict[str, str]:
        """By alarm."""
        is_stalled = not self._writing.done() and self._clock.real_s() - self._written_at > STALLED_S
        causes = {
            "history_not_written": "the disk does not answer" if is_stalled else self._failure,
            "history_damaged": self._writer.damage or self.damage,
        }
        return {name: cause for name, cause in causes.items() if cause}

    def enter(self, scene: Scene) -> None:
        now_s = self._clock.now_s()
        last_s, last_time = self._last or (now_s, scene.time)
        self._last = now_s, scene.time
        passed_s = now_s - last_s
        if not _is_last(scene) and passed_s > max(
            VALID_PERIODS * self._settings.period_s, HUNG_S * self._clock.scale
        ):
            self._command = "EMS offline: it hung, or its host did"
            self.enter_event(WatchEvent(time=last_time, kind="command", text=self._command))
            self._catching_up_until_s = now_s + self._settings.max_age_s
            passed_s = 0.0
        if scene.setpoints is None and now_s < self._catching_up_until_s and not _is_last(scene):
            return  # the telemetry is stale for the daemon's own fault, and not for the ship's
        events = [*self._of_command(scene), *self._lookout.look(scene, self._settings.max_age_s)]
        for event in events:
            self.enter_event(event)
        batch = self._waiting[day_of(scene.time)]
        if events and len(batch.eventful) < MOST_WAITING:
            batch.eventful.append(scene)
        batch.scenes[int(scene.time.timestamp() // SCENE_S)] = scene

        minute = _minute_of(scene.time)
        is_followed = scene.status is not None and scene.status.followed
        batch.sums[minute] += Sums(recorded_s=passed_s, commanded_s=passed_s * is_followed)
        if self._means.minute != minute:
            self._means = _MinuteMeans(minute)
        batch.trends[minute] = self._means.with_one_more(trend_of(self._plant, scene))
        if self._writing.done() and self._clock.real_s() - self._written_at >= WRITE_S:
            self._hand_over()

    def enter_event(self, event: WatchEvent) -> None:
        events = self._waiting[day_of(event.time)].events
        if len(events) < MOST_WAITING:
            events.append(event)

    def enter_count(self, time: datetime, count: Count) -> None:
        sums = Sums(counted_s=count.duration_s, fuel_kg=count.real.burnt_kg, co2_kg=count.real.co2_kg)
        # The count gives shore energy as the fuel that its price would buy, even on a ship with no engine.
        saved_kg = count.saved_fuel_kg if self._plant.bunkers.aboard else 0.0
        if self._settings.advisory:
            sums.advice_fuel_kg, sums.advice_cost = saved_kg, count.saved_cost
        else:
            sums.saved_fuel_kg, sums.saved_cost = saved_kg, count.saved_cost
        self._waiting[day_of(time)].sums[_minute_of(time)] += sums

    def _of_command(self, scene: Scene) -> list[WatchEvent]:
        before = self._command
        self._command = who_commands(scene.status)
        return (
            []
            if self._command == before
            else [WatchEvent(time=scene.time, kind="command", text=self._command)]
        )

    def _hand_over(self) -> None:
        waiting = self._waiting
        self._waiting = defaultdict(Batch)
        self._written_at = self._clock.real_s()
        self._writing = self._executor.submit(partial(self._write, waiting))

    # In the writing thread

    def _look_back(self) -> None:
        """A daemon that was killed could not say so. Its last scene tells when that was."""
        reader = HistoryReader(self._state_dir)
        last = reader.scene_at(TimeSpan().end, within_s=TimeSpan().end)
        if last and not _is_last(last):
            event = WatchEvent(
                time=last.time, kind="command", text="EMS offline: it was killed, or lost its power"
            )
            self._unwritten[day_of(last.time)].events.append(event)
        reader.days(TimeSpan())
        self.damage = "; ".join(list(reader.notes.values())[:3])

    def _write(self, new: Batches) -> None:
        """What cannot be written is kept, and tried again with the next."""
        for day, batch in new.items():
            _add(self._unwritten[day], batch)
        for day in list(self._unwritten)[:-MOST_WAITING_DAYS]:
            del self._unwritten[day]
        try:
            for day in list(self._unwritten):
                self._writer.write(day, self._unwritten[day])
                del self._unwritten[day]
        except Exception as error:
            self._failure = str(error)[:300]
            logs.warn(
                "the history is not written", traceback=not isinstance(error, OSError), cause=self._failure
            )
        else:
            self._failure = ""


class _MinuteMeans:
    def __init__(self, minute: int) -> None:
        self.minute = minute
        self._sums = [0.0] * len(Trend._fields)
        self._counts = [0] * len(Trend._fields)

    def with_one_more(self, trend: Trend) -> Trend:
        for n, value in enumerate(trend):
            if value is not None:
                self._sums[n] += value
                self._counts[n] += 1
        return Trend(
            *(total / count if count else None for total, count in zip(self._sums, self._counts, strict=True))
        )


def _is_last(scene: Scene) -> bool:
    """Whether the daemon is stopping."""
    return scene.status is not None and scene.status.state == "offline"


def _minute_of(time: datetime) -> int:
    return int(time.timestamp() // 60) * 60


def _add(batch: Batch, more: Batch) -> None:
    batch.events = (batch.events + more.events)[:MOST_WAITING]
    batch.eventful = (batch.eventful + more.eventful)[: MOST_WAITING // 10]
    if len(batch.scenes) < MOST_WAITING // 10:
        batch.scenes |= more.scenes
    batch.trends |= more.trends
    for minute, sums in more.sums.items():
        batch.sums[minute] += sums
