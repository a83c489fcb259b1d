"""What has happened since the console was started: events and trends."""

from collections import deque
from typing import NamedTuple

from ems.plant.grid import Grid
from ems.signals import Setpoints
from ems.signals.setpoints import RunSetpoint
from interfaces.console import mimic
from interfaces.console.alarms import Alarm, alarms
from interfaces.console.annunciator import Annunciator
from interfaces.console.breaches import Breaches
from interfaces.console.suspects import suspects
from interfaces.console.telemetry_cache import TelemetryCache
from interfaces.reports.units import ids_where, mean_soc_percent

EVENTS = 60
TREND_S = 3600.0
SAMPLE_S = 5.0
SETTLING_S = 20.0
"""Alarms are not logged until the first setpoints or this much real time, while messages first arrive."""
_LEVER = "From the console: lever"


class Event(NamedTuple):
    time: str
    text: str


class Sample(NamedTuple):
    """A point of the trends: None for stale data, and what the EMS uses for a suspect reading."""

    time_s: float
    load_kw: float | None
    engines_kw: float | None
    batteries_kw: float | None
    soc_percent: float | None
    fuel_kg_per_h: float | None
    pms_kg_per_h: float | None
    """What a PMS alone would burn or, beside advice, does."""


class Logbook:
    def __init__(self, grid: Grid, cache: TelemetryCache) -> None:
        self._grid = grid
        self._cache = cache
        self.events: deque[Event] = deque(maxlen=EVENTS)
        """The latest first."""
        self.samples: deque[Sample] = deque()
        self._last: tuple[Setpoints, float] | None = None
        self._logged: dict[str, Alarm] = {}
        self._breaches = Breaches(grid.plant)
        self.annunciator = Annunciator()

    def note(self, text: str) -> None:
        """Of several moves of the lever in a row, the last is kept."""
        if self.events and all(one.startswith(_LEVER) for one in (text, self.events[0].text)):
            self.events.popleft()
        self.events.appendleft(Event(f"{self._cache.clock.utc():%H:%M:%S}", text))

    def on_setpoints(self) -> None:
        now = self._cache.setpoints
        now_s = self._cache.clock.now_s()
        if now is None or (self._last and now is self._last[0]):
            return
        if self._last:
            before, before_s = self._last
            if now.mission.label != before.mission.label:
                self.note(f"Mission {now.mission.label}")
            self._note_operation(before, now)
            self._note_starts_and_stops(before, now)
            self._breaches.note(before, now, _between_s(before, now, now_s - before_s), now_s)
        self._last = (now, now_s)

    def review_alarms(self) -> None:
        self.annunciator.update(alarms(self._grid, self._cache, self._breaches))

    def tick(self) -> None:
        self.review_alarms()
        clock = self._cache.clock
        now_s = clock.now_s()
        if self._last or now_s > SETTLING_S * clock.scale:
            self._note_alarms()
        if self._is_sample_due(now_s):
            self.samples.append(self._sample(now_s))
            while self.samples[0].time_s < now_s - TREND_S:
                self.samples.popleft()

    def _note_operation(self, before: Setpoints, now: Setpoints) -> None:
        if now.mission.operation != before.mission.operation:
            self.note(f"Operation {now.mission.operation}" if now.mission.operation else "No operation")
        if self._cache.is_advisory:  # the plant is not what advice takes it to be
            return
        if now.operation and now.operation.ready and now.operation != before.operation:
            self.note(f"Ready for {now.operation.name}")
        for name, grant in now.heavy_consumers.items():
            last = before.heavy_consumers.get(name)
            if grant.granted and not (last and last.granted):
                self.note(f"Grant {name}")

    def _note_starts_and_stops(self, before: Setpoints, now: Setpoints) -> None:
        """In the EMS's own words if its explanation opens with them, since those give the reason."""
        plant = self._grid.plant
        changes = []
        for place in plant.where(lambda able: able.starts):
            unit = plant.units[place]
            if change := _change(getattr(before, unit.group)[unit.id], getattr(now, unit.group)[unit.id]):
                changes.append(f"{change} {unit.id}")
        if not changes:
            return
        text = now.explanation.partition(";")[0]
        if not text.startswith(("start", "stop")):
            text = ", ".join(changes)
        text = text[0].upper() + text[1:]
        self.note(f"Advice: {text}" if self._cache.is_advisory else text)

    def _note_alarms(self) -> None:
        before = self._logged
        self._logged = {one.alarm.text: one.alarm for one in self.annunciator.standing}
        for text in before:
            if text not in self._logged:
                self.note(f"Cleared: {text}")
        for text, alarm in self._logged.items():
            if text not in before:
                detail = alarm.detail and f" ({alarm.detail})"
                self.note(f"{alarm.level.capitalize()}: {text}{detail}")

    def _is_sample_due(self, now_s: float) -> bool:
        """The trends begin with the first telemetry."""
        if not self.samples:
            return self._cache.snapshot is not None
        return self.samples[-1].time_s + SAMPLE_S <= now_s

    def _sample(self, now_s: float) -> Sample:
        plant = self._grid.plant
        parts = mimic.parts(self._grid, self._cache)
        zones = [part for key, part in parts.items() if key.startswith("zone:")]
        socs = {}
        for one in suspects(self._cache.setpoints):
            key = f"{one.kind}:{one.id}"
            if one.used is None:
                continue
            if one.field == "aux_load_kw":
                zones = [zone._replace(kw=one.used / len(zones)) for zone in zones]  # only their sum is shown
            elif one.field == "power_kw" and key in parts:
                parts[key] = parts[key]._replace(kw=one.used)
            elif one.field == "soc":
                socs[one.id] = one.used
        loads = zones + [part for key, part in parts.items() if key.startswith("shaft:")]
        engines = [parts[f"unit:{name}"] for name in ids_where(plant, lambda able: able.starts)]
        stores = [parts[f"unit:{name}"] for name in ids_where(plant, lambda able: able.stores)]
        saving = self._cache.saving if self._cache.setpoints else None
        return Sample(
            time_s=now_s,
            load_kw=_total_kw(loads),
            engines_kw=_total_kw(engines),
            batteries_kw=_total_kw(stores),
            soc_percent=self._soc_percent(socs),
            fuel_kg_per_h=round(saving.ems_kg_per_h, 2) if saving else None,
            pms_kg_per_h=round(saving.pms_kg_per_h, 2) if saving else None,
        )

    def _soc_percent(self, used_instead: dict[str, float]) -> float | None:
        plant = self._grid.plant
        socs = {}
        for unit, able in zip(plant.units, plant.capabilities, strict=True):
            soc = getattr(self._cache.reading(unit, able), "soc", None)
            if soc is not None:
                socs[unit.id] = used_instead.get(unit.id, soc)
        if not socs:
            return None
        return round(mean_soc_percent(plant, socs), 2)


def _change(before: RunSetpoint, now: RunSetpoint) -> str:
    """Empty if the order is the same. An engine that idles has not stopped."""
    turned = before.run or getattr(before, "idle", False)
    turns = now.run or getattr(now, "idle", False)
    if turns != turned:
        return "start" if turns else "stop"
    if now.run != before.run:
        return "clutch in" if now.run else "declutch"
    return ""


def _between_s(before: Setpoints, now: Setpoints, by_receipt_s: float) -> float:
    """By the daemon's own clock if it can be, since messages may arrive in a bunch."""
    if before.time and now.time:
        return (now.time - before.time).total_seconds()
    return by_receipt_s


def _total_kw(parts: list[mimic.Part]) -> float | None:
    if not parts or any(part.look == "stale" for part in parts):
        return None
    return round(sum(part.kw for part in parts), 1)
