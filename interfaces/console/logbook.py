"""What has happened since the console was started: events, trends, and the fuel saved."""

from collections import deque
from datetime import datetime
from typing import NamedTuple

from ems.plant.grid import Grid
from ems.signals import Setpoints
from interfaces.console import mimic
from interfaces.console.alarms import Alarm, alarms
from interfaces.console.hearing import Hearing
from interfaces.mqtt.topics import Advice

EVENTS = 60
TREND_S, SAMPLE_S = 3600.0, 5.0
SETTLING_S = 20.0
"""In real time. Until then or the first setpoints, what has not yet been heard is no event."""
_LEVER = "From the console: lever"


class Event(NamedTuple):
    time: str
    text: str


class Sample(NamedTuple):
    """None is where the data was stale."""

    time_s: float
    load_kw: float | None
    engines_kw: float | None
    batteries_kw: float | None
    soc_percent: float | None
    fuel_kg_per_h: float | None
    baseline_kg_per_h: float | None


class Logbook:
    def __init__(self, grid: Grid, hearing: Hearing) -> None:
        self._grid, self._hearing = grid, hearing
        self.events: deque[Event] = deque(maxlen=EVENTS)
        """The latest first."""
        self.samples: deque[Sample] = deque()
        self.since: datetime = hearing.clock.utc()
        self._saved_kg = 0.0
        self._last: tuple[Setpoints, float] | None = None
        self._alarms: list[Alarm] = []

    @property
    def saved_kg(self) -> float:
        """Equivalent fuel against the baseline. An advising daemon keeps its own count, against the ship."""
        last = self._hearing.voice.setpoints.message
        return last.saving.saved_fuel_kg if isinstance(last, Advice) else self._saved_kg

    def note(self, text: str) -> None:
        """Of several moves of the lever in a row, the last is kept."""
        if self.events and all(one.startswith(_LEVER) for one in (text, self.events[0].text)):
            self.events.popleft()
        self.events.appendleft(Event(f"{self._hearing.clock.utc():%H:%M:%S}", text))

    def hear_setpoints(self) -> None:
        now, now_s, plant = self._hearing.setpoints, self._hearing.clock.now_s(), self._grid.plant
        if now is None or (self._last and now is self._last[0]):
            return
        if self._last:
            before, before_s = self._last
            rate = before.baseline.equivalent_fuel_g_per_s - before.objectives.equivalent_fuel_g_per_s
            self._saved_kg += rate * min(now_s - before_s, before.valid_for_s) / 1000
            if now.mission.label != before.mission.label:
                self.note(f"Mission {now.mission.label}")
            orders = zip(plant.movers, now.runs(plant), before.runs(plant), strict=True)
            if changes := [
                f"{'start' if run else 'stop'} {unit.id}" for unit, run, ran in orders if run != ran
            ]:
                told = now.explanation.partition(";")[0]
                text = told if told.startswith(("start", "stop")) else ", ".join(changes)
                self.note("Advice: " * self._hearing.is_advisory + text[0].upper() + text[1:])
        self._last = now, now_s

    def tick(self) -> None:
        clock = self._hearing.clock
        now_s = clock.now_s()
        if self._last or now_s > SETTLING_S * clock.scale:
            before, self._alarms = self._alarms, alarms(self._grid, self._hearing)
            for alarm in before:
                if alarm not in self._alarms:
                    self.note(f"Cleared: {alarm.text}")
            for alarm in self._alarms:
                if alarm not in before:
                    self.note(f"{alarm.level.capitalize()}: {alarm.text}")
        if self.samples[-1].time_s + SAMPLE_S <= now_s if self.samples else self._hearing.snapshot:
            self.samples.append(self._sample(now_s))
            while self.samples[0].time_s < now_s - TREND_S:
                self.samples.popleft()

    def _sample(self, now_s: float) -> Sample:
        plant, setpoints, parts = (
            self._grid.plant,
            self._hearing.setpoints,
            mimic.parts(self._grid, self._hearing),
        )

        def total_kw(keys: list[str]) -> float | None:
            known = keys and not any(parts[key].look == "stale" for key in keys)
            return round(sum(parts[key].kw for key in keys), 1) if known else None

        bms, soc = self._hearing.fresh(self._hearing.inbox.bms), None
        if bms and (heard := [one for one in plant.batteries if one.id in bms.batteries]):
            stored_kwh = sum(one.capacity_kwh * bms.batteries[one.id].soc for one in heard)
            soc = round(100 * stored_kwh / sum(one.capacity_kwh for one in heard), 2)
        return Sample(
            now_s,
            total_kw([key for key in parts if key.startswith(("zone:", "shaft:"))]),
            total_kw([f"unit:{unit.id}" for unit in plant.movers]),
            total_kw([f"unit:{unit.id}" for unit in plant.batteries]),
            soc,
            round(3.6 * setpoints.objectives.fuel_g_per_s, 2) if setpoints else None,
            round(3.6 * setpoints.baseline.fuel_g_per_s, 2) if setpoints else None,
        )
