"""What the daemon writes down: its log and, with a state directory, its journal and memory."""

import math
import time
from datetime import datetime
from pathlib import Path

from ems.control.memory import Memory
from ems.journal.records import Cycle, Event
from ems.plant.plant import Plant
from ems.signals import Status
from interfaces.daemon.pilot import Pilot
from interfaces.daemon.store import Store
from interfaces.runtime import logs

SAVE_S, SOONEST_S = 30.0, 1.0
"""In real time. The memory is saved this often, and this soon after the mission or what runs has changed."""


class Recorder:
    def __init__(self, plant: Plant, state_dir: Path | None, journal_bytes: int) -> None:
        self._plant, self._store = plant, Store(state_dir, journal_bytes) if state_dir else None
        self._pilot: Pilot | None = None
        self._logged: object = None
        self._saved: object = None
        self._saved_at = -math.inf

    def __enter__(self) -> Memory | None:
        return self._store.open() if self._store else None

    def __exit__(self, *_: object) -> None:
        if self._store:
            if self._pilot:
                self._store.save(self._pilot.memory())
            self._store.close()

    @property
    def alarms(self) -> list[str]:
        return self._store.alarms if self._store else []

    def prepare(self, pilot: Pilot) -> None:
        """Before a cycle. A new controller opens a new file."""
        if self._store and pilot.is_new:
            self._store.record(pilot.opening())

    def cycle(self, pilot: Pilot, cycle: Cycle) -> None:
        self._pilot, setpoints = pilot, cycle.setpoints
        runs, switches = setpoints.runs(self._plant), [zone.bus for zone in setpoints.zones.values()]
        news = (
            setpoints.mission,
            runs,
            switches,
            setpoints.unmet,
            setpoints.faults,
            setpoints.shed_kw > 0,
            setpoints.fallback,
        )
        if cycle.sent and news != self._logged and logs.is_within_quota("dispatch"):
            self._logged = news
            logs.info(
                "dispatch",
                seq=setpoints.seq,
                mission=setpoints.mission.label,
                explanation=setpoints.explanation,
            )
        if plan := cycle.plan:
            logs.info(
                "plan", reason=plan.reason, speed_kn=plan.advised_speed_kn, shortfall_nm=plan.shortfall_nm
            )
        if self._store:
            self._store.record(cycle)
            if self._store.wants_opening and not pilot.is_busy:
                self._store.record(pilot.opening())
        carrying = [kw > 0 for kw in setpoints.powers_kw(self._plant)[: len(runs)]]
        self._remember(pilot, (setpoints.mission, runs, carrying, switches))

    def status(self, status: Status, utc: datetime) -> None:
        if logs.is_within_quota("status"):
            logs.info("status", state=status.state, reason=status.reason)
            if self._store:
                self._store.record(Event(kind="status", time=utc, state=status.state, reason=status.reason))

    def _remember(self, pilot: Pilot, news: object) -> None:
        """Without a state directory too: a controller that fails is made anew from it."""
        if time.monotonic() - self._saved_at >= (SAVE_S if news == self._saved else SOONEST_S):
            memory, self._saved, self._saved_at = pilot.memory(), news, time.monotonic()
            if self._store:
                self._store.save(memory)
