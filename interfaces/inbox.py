"""What the daemon has heard, and whether it is enough to act on."""

from functools import partial
from typing import Any

from ems.plant.plant import Plant
from ems.signals import (
    DEFAULT_MISSION,
    BmsTelemetry,
    Mission,
    PcsTelemetry,
    PmsTelemetry,
    Snapshot,
    check_telemetry,
)
from interfaces.clock import Clock
from interfaces.mqtt import topics
from interfaces.mqtt.topics import Latest


class Inbox:
    def __init__(self, plant: Plant, clock: Clock, max_age_s: float) -> None:
        self._clock, self._max_age_s = clock, max_age_s
        check = partial(check_telemetry, plant=plant)
        self.pms = Latest(topics.PMS, PmsTelemetry, clock, check)
        self.pcs = Latest(topics.PCS, PcsTelemetry, clock, check)
        self.bms = Latest(topics.BMS, BmsTelemetry, clock, check)
        self.mission = Latest(topics.MISSION, Mission, clock, lambda m: m.check_against(plant), retained=True)
        self._vital: list[Latest[Any]] = [self.pms, self.pcs] if plant.shafts else [self.pms]
        self.telemetry: list[Latest[Any]] = [*self._vital, self.bms] if plant.batteries else self._vital
        self._first_heard_s: float | None = None

    @property
    def all(self) -> list[Latest[Any]]:
        return [*self.telemetry, self.mission]

    def freeze(self) -> Snapshot | str:
        """The inputs for a cycle, or the reason why there are none. Stale batteries are left out."""
        for source in self._vital:
            if source.age_s > self._max_age_s:
                reason = f"{source.topic} is stale" if source.message else f"waiting for {source.topic}"
                return reason + (
                    f"; its last message was dropped as {source.refusal}" if source.refusal else ""
                )
        if self._first_heard_s is None:
            self._first_heard_s = self._clock.now_s()
        unheard = self.bms in self.telemetry and self.bms.message is None
        if unheard and self._clock.now_s() - self._first_heard_s < self._max_age_s:
            return f"waiting for {self.bms.topic}"  # rather than start a genset for want of one message
        assert self.pms.message is not None
        return Snapshot(
            pms=self.pms.message,
            pcs=self.pcs.message,
            bms=self.bms.message if self.bms.age_s <= self._max_age_s else None,
            mission=self.mission.message or DEFAULT_MISSION,
        )
