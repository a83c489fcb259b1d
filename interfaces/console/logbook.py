"""What the console itself keeps track of: who is in command, and the events and trends since it started."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from ems.plant.grid import Grid
from ems.signals import Status
from interfaces.console.feed import ConsoleFeed
from interfaces.watch.alarms import BROKEN_LINKS, Alarm
from interfaces.watch.events import Lookout, WatchEvent
from interfaces.watch.scene import Scene, Trend, trend_of
from interfaces.wording import listed

# Who is in command, and the alarms that only the console can raise.


class CommandState(NamedTuple):
    is_well: bool
    label: str
    meaning: str = ""


def command_state(cache: ConsoleFeed) -> CommandState:
    """Whether the EMS is in command and, if it is not, why."""
    if not cache.is_connected:
        return CommandState(
            False, "NO CONNECTION TO THE BROKER", "The state of the plant and of the EMS is unknown."
        )
    status = cache.daemon.status.message
    if cache.setpoints:
        return CommandState(True, "EMS advising only") if cache.is_advisory else _while_sending(status)

    consequence = "No advice is given." if cache.is_advisory else "The PMS is on its own."
    if status and status.state == "offline":
        return CommandState(False, "EMS OFFLINE", f"{status.reason.capitalize()}. {consequence}")
    if cache.is_silent:
        return CommandState(False, "EMS NOT HEARD", f"It is not running, or has hung. {consequence}")
    if cache.daemon.setpoints.refusal == "wrong_plant":
        return CommandState(False, "WRONG PLANT", "The EMS's setpoints do not fit this console's --plant.")
    if status and status.state == "standby":
        reason = status.reason[:1].upper() + status.reason[1:]
        return CommandState(False, "EMS ON STANDBY", f"{reason}. {consequence}")
    return CommandState(False, "NO SETPOINTS", consequence)


def _while_sending(status: Status | None) -> CommandState:
    if status and status.followed:
        return CommandState(True, "EMS in command")
    if status and (broken := [words for name, words in BROKEN_LINKS.items() if name in status.causes]):
        return CommandState(False, "EMS NOT IN COMMAND", f"{broken[0]}. The PMS is on its own.")
    return CommandState(True, "EMS sending setpoints", "Nothing shows yet whether the PMS follows them.")


def own_alarms(cache: ConsoleFeed) -> Iterator[Alarm]:
    """All that keeps the EMS from the plant is one alarm, so that a new cause does not seem to clear it."""
    state = command_state(cache)
    if not cache.is_connected:
        yield Alarm("alarm", "The console has no connection to the broker")
        return
    if not state.is_well:
        text = "The EMS gives no advice" if cache.is_advisory else "The EMS is not in command"
        yield Alarm("alarm", text, state.label, rests_on=("broker",))
    if cache.refused:
        text = "The broker refuses the console a subscription"
        yield Alarm("alarm", text, listed(cache.refused), rests_on=("broker",))
    if cache.inbox.mission.refusal:
        yield Alarm("warning", "The last mission was refused; the one before stays", rests_on=("broker",))


# Events and trends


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
