"""The gensets and engines together: what is on line, and the orders that lead to what is wanted."""

import math
from collections.abc import Mapping, Sequence

from ems.control.lifecycle import Event, Lifecycle, Phase
from ems.control.memory import RECENT_S, UnitMemory
from ems.dispatch.dispatcher import LOADING_S
from ems.plant.components.engine import Engine
from ems.plant.components.prime_mover import PrimeMover
from ems.plant.plant import Plant
from ems.signals import Snapshot, UnitFault, UnitReading


class Fleet:
    def __init__(self, plant: Plant, period_s: float) -> None:
        self.lives = [Lifecycle(unit, period_s) for unit in plant.movers]
        self._names = list(plant.index)
        self._unavailable: list[str] = []
        slow_s = [life.unit.start_time_s for life in self.lives if not life.at_once]
        self.takeover_s = max(slow_s) + LOADING_S if slow_s else 0.0
        """How long a standby unit takes to carry load: zero if that is within a period."""

    @property
    def on_line(self) -> list[bool]:
        return [life.phase is Phase.ON_LINE for life in self.lives]

    @property
    def ordered_to_run(self) -> list[bool]:
        return [life.phase in (Phase.STARTING, Phase.ON_LINE) for life in self.lives]

    def still_on_line(self, gensets: Mapping[str, UnitReading], *, assumed: bool) -> list[bool]:
        """Before `observe`: as the gensets are reported, or else as they were, or else `assumed` on line."""
        told = (gensets[life.unit.id].running if life.unit.id in gensets else None for life in self.lives)
        return [on or assumed if now is None else now for now, on in zip(told, self.on_line, strict=True)]

    def adopt(self, on: list[bool]) -> None:
        """Take these units as on line, with no dwell time pending."""
        for life, running in zip(self.lives, on, strict=True):
            if running:
                life.send(Event.SEEN_ON, -math.inf)

    def observe(
        self, snapshot: Snapshot, readings: Sequence[UnitReading], can_run: list[bool], now_s: float
    ) -> list[int]:
        """Follow telemetry and the clock. Returns the units that came on line or went off."""
        moved = []
        self._unavailable = [name for name, r in zip(self._names, readings, strict=True) if not r.available]
        for i, (life, reading, able) in enumerate(zip(self.lives, readings, can_run, strict=False)):
            if not able and reading.available and _will_be_clutched_again(life.unit, snapshot):
                life.send(Event.DECLUTCHED, now_s - life.unit.start_time_s)
            if life.observe(reading.running if reading.remote else able, able, now_s):
                moved.append(i)
            if not reading.available or (life.phase is Phase.ON_LINE and not able):
                life.send(Event.STOP, now_s)
        return moved

    def faults(self, now_s: float) -> dict[str, UnitFault]:
        failed: dict[str, UnitFault] = {
            life.unit.id: "failed_to_start" for life in self.lives if life.has_failed(now_s)
        }
        return failed | dict.fromkeys(self._unavailable, "unavailable")

    def recall(self, units: Mapping[str, UnitMemory], saved_s: float, now_s: float) -> None:
        """After `adopt`. A unit that changed while the EMS was away for a moment has only just done so."""
        for life, on_line in zip(self.lives, self.on_line, strict=True):
            if before := units.get(life.unit.id):
                changed_s = now_s if now_s - saved_s < RECENT_S else -math.inf
                life.since_s = saved_s - before.dwell_s if before.on_line == on_line else changed_s
                life.failed_s = saved_s - before.failed_s

    def start(self, wanted: list[bool], can_run: list[bool], now_s: float) -> None:
        for life, want, able in zip(self.lives, wanted, can_run, strict=False):
            if want and life.send(Event.START, now_s) and life.at_once and able:
                life.send(Event.SEEN_ON, now_s)
            elif not want and life.phase is Phase.STARTING:
                life.send(Event.STOP, now_s)

    def stop(self, wanted: list[bool], unloaded: list[bool], now_s: float) -> None:
        for life, want, ready in zip(self.lives, wanted, unloaded, strict=False):
            if ready and not want:
                life.send(Event.STOP, now_s)

    def under_way(self, wanted: list[bool], now_s: float) -> str:
        """The starts and stops that are just ordered or not yet done, in words."""
        starts, stops = [], []
        for life, want in zip(self.lives, wanted, strict=True):
            just_now = life.since_s == now_s
            if life.phase is Phase.STARTING or (want and just_now and life.at_once):
                starts.append(life.unit.id)
            elif (life.phase is Phase.ON_LINE and not want) or (life.phase is Phase.STOPPING and just_now):
                stops.append(life.unit.id)
        return ", then ".join(
            f"{verb} {', '.join(ids)}" for verb, ids in (("start", starts), ("stop", stops)) if ids
        )


def _will_be_clutched_again(unit: PrimeMover, snapshot: Snapshot) -> bool:
    """Its shaft is only passing through low speed, as in a crash stop, so the engine is kept running."""
    if not (isinstance(unit, Engine) and unit.envelope and snapshot.pcs):
        return False
    ordered_rpm = snapshot.pcs.shafts[unit.shaft].speed_setpoint_rpm or 0.0
    return abs(ordered_rpm) * unit.gear_ratio >= unit.envelope.speed_rpm[0]
