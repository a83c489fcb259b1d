"""A genset or engine as the ship has it: it does as it is told, in its own time."""

import math

from ems.control.lifecycle import starts_at_once
from ems.plant.equipment import PrimeMover

OVERDUE_S, RETRY_S = 30.0, 600.0


class Mover:
    def __init__(self, unit: PrimeMover, step_s: float) -> None:
        self.unit = unit
        self.at_once = starts_at_once(unit, step_s)
        self._lead_s = 0.0 if self.at_once else unit.start_time_s
        self.on_line = False
        self.ready_at_s = math.inf
        """When it will have started and synchronised; infinite unless it is starting."""
        self.since_s = -math.inf
        """When it last came on line or went off."""
        self._failed_s = -math.inf
        self.starts = 0
        self.broken_dwells = 0

    @property
    def starting(self) -> bool:
        return self.ready_at_s < math.inf

    def has_run_enough(self, now_s: float) -> bool:
        return not self.on_line or now_s - self.since_s >= self.unit.min_run_s - 1e-6

    def has_rested(self, now_s: float) -> bool:
        return self.on_line or self.starting or now_s - self.since_s >= self.unit.min_off_s - 1e-6

    def has_failed(self, now_s: float) -> bool:
        """Its last start failed, and not long ago."""
        return now_s - self._failed_s < RETRY_S

    def advance(self, now_s: float, can_run: bool, will_start: bool) -> None:
        """Drop off line if tripped or too slow for the clutch; come on line when ready."""
        if self.on_line and not can_run:
            self.on_line, self.since_s, self.ready_at_s = False, now_s, now_s  # it idles until told to stop
        elif now_s >= self.ready_at_s - 1e-6 and can_run and will_start:
            self.on_line, self.since_s, self.ready_at_s = True, now_s, math.inf
        elif now_s > self.ready_at_s + OVERDUE_S and not will_start:
            self._failed_s, self.ready_at_s = now_s, math.inf

    def trip(self) -> None:
        """In a blackout. It may be started again at once."""
        if self.on_line:
            self.on_line, self.since_s = False, -math.inf

    def order(self, run: bool, now_s: float) -> bool:
        """True if this begins a start."""
        if not run:
            self.ready_at_s = math.inf
            if self.on_line:
                self.broken_dwells += not self.has_run_enough(now_s)
                self.on_line, self.since_s = False, now_s
        elif not (self.on_line or self.starting or self.has_failed(now_s)):
            self.broken_dwells += not self.has_rested(now_s)
            self.starts += 1
            self.ready_at_s = now_s + self._lead_s
            return True
        return False
