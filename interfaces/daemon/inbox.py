"""What the daemon has heard, and whether it is enough to act on."""

from typing import Any

from ems.plant.plant import Plant
from ems.signals import DEFAULT_MISSION, BmsTelemetry, Mission, PcsTelemetry, PmsTelemetry, Snapshot
from interfaces.clock import Clock
from interfaces.daemon.telemetry import Telemetry
from interfaces.mqtt import topics
from interfaces.mqtt.latest import Latest, Refusal


class Inbox:
    def __init__(self, plant: Plant, clock: Clock, max_age_s: float, max_skew_s: float) -> None:
        self._plant, self._clock, self._max_age_s, self._max_skew_s = plant, clock, max_age_s, max_skew_s
        self.pms = Telemetry(topics.PMS, PmsTelemetry, clock, plant, max_age_s, max_skew_s)
        self.pcs = Telemetry(topics.PCS, PcsTelemetry, clock, plant, max_age_s, max_skew_s)
        self.bms = Telemetry(topics.BMS, BmsTelemetry, clock, plant, max_age_s, max_skew_s)
        self.mission: Latest[Mission] = Latest(
            topics.MISSION, Mission, clock, self._check_mission, retained=True
        )
        self._vital: list[Telemetry[Any]] = [self.pms, self.pcs] if plant.shafts else [self.pms]
        self.telemetry: list[Telemetry[Any]] = [*self._vital, self.bms] if plant.batteries else self._vital
        self._first_heard_s: float | None = None

    @property
    def all(self) -> list[Latest[Any]]:
        return [*self.telemetry, self.mission]

    def freeze(self) -> Snapshot | str:
        """The inputs for a cycle, or the reason why there are none. Stale batteries are left out."""
        for one in self.all:
            one.settle()
        for source in self._vital:
            if source.age_s > self._max_age_s:
                self._first_heard_s = None
                reason = f"{source.topic} is stale" if source.message else f"waiting for {source.topic}"
                return reason + (
                    f"; its last message was dropped as {source.refusal}" if source.refusal else ""
                )
        if self._first_heard_s is None:
            self._first_heard_s = self._clock.now_s()
        unheard = self.bms in self.telemetry and self.bms.age_s > self._max_age_s
        if unheard and self._clock.now_s() - self._first_heard_s < self._max_age_s / 2:
            return f"waiting for {self.bms.topic}"  # rather than start a genset for want of one message
        assert self.pms.message is not None
        return Snapshot(
            pms=self.pms.message,
            pcs=self.pcs.message,
            bms=self.bms.message if self.bms.age_s <= self._max_age_s else None,
            mission=self.mission.message or DEFAULT_MISSION,
        )

    def _check_mission(self, mission: Mission) -> None:
        """A mission may be old, since it is retained; but not older than the one in force."""
        mission.check_against(self._plant)
        last = self.mission.message.time if self.mission.message else None
        if mission.time and last and mission.time < last:
            raise Refusal("old_time", "its time is before that of the mission in force")
        if (
            mission.time
            and self._clock.scale == 1
            and (mission.time - self._clock.utc()).total_seconds() > self._max_skew_s
        ):
            raise Refusal("future_time", "its time is ahead of this clock; set both, or raise --max-skew-s")
