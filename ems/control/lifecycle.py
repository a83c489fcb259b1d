"""Where each genset and engine is between rest and running, and how long it must stay there."""

import math
from enum import Enum, auto

from ems.plant.components.prime_mover import PrimeMover

STOP_PATIENCE_S = 60.0
"""A unit that is still on line this long after the order to stop is taken back into the dispatch."""
START_PATIENCE_S = 60.0
"""A start has failed once it takes twice its time and this much more."""
FAILED_START_REST_S = 600.0


class Phase(Enum):
    OFF = auto()
    STARTING = auto()
    ON_LINE = auto()
    STOPPING = auto()


class Event(Enum):
    START = auto()
    STOP = auto()
    SEEN_ON = auto()
    SEEN_OFF = auto()
    OVERDUE = auto()
    DECLUTCHED = auto()


TRANSITIONS = {
    (Phase.OFF, Event.START): Phase.STARTING,
    (Phase.OFF, Event.SEEN_ON): Phase.ON_LINE,  # the PMS or the crew started it
    (Phase.STARTING, Event.SEEN_ON): Phase.ON_LINE,
    (Phase.STARTING, Event.STOP): Phase.OFF,
    (Phase.STARTING, Event.OVERDUE): Phase.OFF,
    (Phase.ON_LINE, Event.STOP): Phase.STOPPING,
    (Phase.ON_LINE, Event.SEEN_OFF): Phase.OFF,  # it tripped, or the PMS or the crew stopped it
    (Phase.ON_LINE, Event.DECLUTCHED): Phase.STARTING,  # it idles until its shaft is fast enough again
    (Phase.STOPPING, Event.SEEN_OFF): Phase.OFF,
    (Phase.STOPPING, Event.OVERDUE): Phase.ON_LINE,
}


def starts_at_once(unit: PrimeMover, period_s: float) -> bool:
    """A start shorter than the period cannot be seen, so the unit takes load in the period of its order."""
    return unit.start_time_s < period_s


class Lifecycle:
    """One unit's phase. Where telemetry does not say whether it runs, the timers are trusted."""

    def __init__(self, unit: PrimeMover, period_s: float) -> None:
        self.unit = unit
        self.at_once = starts_at_once(unit, period_s)
        self.phase = Phase.OFF
        self.since_s = -math.inf
        self.failed_s = -math.inf
        self._period_s = period_s
        self._slack_s = period_s * 1e-6  # for rounding in the clock

    def send(self, event: Event, now_s: float) -> bool:
        """True if the event changed the phase."""
        phase = TRANSITIONS.get((self.phase, event))
        if phase is not None:
            self.phase, self.since_s = phase, now_s
        return phase is not None

    def observe(self, running: bool | None, can_run: bool, now_s: float) -> bool:
        """Follow telemetry and the clock. True if the phase changed."""
        waited_s = now_s - self.since_s + self._slack_s
        if self.phase is Phase.STARTING:
            if not can_run:  # waiting for the clutch is not a slow start
                self.since_s = max(self.since_s, now_s - self.unit.start_time_s)
            if can_run and (waited_s >= self.unit.start_time_s if running is None else running):
                return self.send(Event.SEEN_ON, now_s)
            if running is False and can_run and waited_s > 2 * self.unit.start_time_s + START_PATIENCE_S:
                self.failed_s = now_s
                return self.send(Event.OVERDUE, now_s)
        elif self.phase is Phase.STOPPING:
            if not running:
                promptly = waited_s < 1.5 * self._period_s  # then its rest began with the order
                return self.send(Event.SEEN_OFF, self.since_s if promptly else now_s)
            if waited_s > STOP_PATIENCE_S:
                return self.send(Event.OVERDUE, now_s)
        elif running is not None:
            return self.send(Event.SEEN_ON if running else Event.SEEN_OFF, now_s)
        return False

    def must_stay_on(self, now_s: float) -> bool:
        on_for_s = now_s - self.since_s + self._slack_s
        return self.phase is Phase.STARTING or (
            self.phase is Phase.ON_LINE and on_for_s < self.unit.min_run_s
        )

    def is_resting(self, now_s: float) -> bool:
        return self.phase is Phase.OFF and now_s - self.since_s + self._slack_s < self.unit.min_off_s

    def has_failed(self, now_s: float) -> bool:
        return self.phase is Phase.OFF and now_s - self.failed_s < FAILED_START_REST_S

    @property
    def is_stopping(self) -> bool:
        return self.phase is Phase.STOPPING
