"""What has happened since the console was started: events and trends."""

from collections import deque
from typing import NamedTuple

from ems.plant.grid import Grid
from interfaces.console.command import own_alarms
from interfaces.console.telemetry_cache import ConsoleFeed
from interfaces.watch.events import Lookout, WatchEvent
from interfaces.watch.scene import Scene, Trend, trend_of

EVENTS = 60
TREND_S = 3600.0
SAMPLE_S = 5.0
_LEVER = "From the console: lever"


class TrendSample(NamedTuple):
    time_s: float
    trend: Trend
    fuel_kg_per_h: float | None
    pms_kg_per_h: float | None
    """What a rule-based PMS would burn or, beside advice, what the ship does."""


class Logbook:
    def __init__(self, grid: Grid, cache: ConsoleFeed) -> None:
        self._plant = grid.plant
        self._cache = cache
        self._lookout = Lookout(grid, cache.clock)
        self.annunciator = self._lookout.annunciator
        self.events: deque[WatchEvent] = deque(maxlen=EVENTS)
        """The latest first."""
        self.samples: deque[TrendSample] = deque()

    def note(self, event: WatchEvent) -> None:
        """Of several moves of the lever in a row, the last is kept."""
        if self.events and all(one.text.startswith(_LEVER) for one in (event, self.events[0])):
            self.events.popleft()
        self.events.appendleft(event)

    def look(self) -> Scene:
        """At the ship as it is known now."""
        cache = self._cache
        scene = cache.scene()
        for event in self._lookout.look(scene, cache.stale_s, list(own_alarms(cache))):
            self.note(event)
        now_s = cache.clock.now_s()
        is_due = self.samples[-1].time_s + SAMPLE_S <= now_s if self.samples else scene.pms is not None
        if is_due:
            saving = cache.saving if scene.setpoints else None
            rates = (round(saving.ems_kg_per_h, 2), round(saving.pms_kg_per_h, 2)) if saving else (None, None)
            self.samples.append(TrendSample(now_s, trend_of(self._plant, scene), *rates))
            while self.samples[0].time_s < now_s - TREND_S:
                self.samples.popleft()
        return scene
