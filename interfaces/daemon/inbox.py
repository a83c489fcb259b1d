"""What the daemon has heard, and whether it is enough to act on."""

from datetime import timedelta
from typing import Any

from ems.plant.plant import Plant
from ems.signals import DEFAULT_MISSION, BmsTelemetry, Mission, PcsTelemetry, PmsTelemetry, Snapshot
from interfaces.daemon.mapped import Mapped
from interfaces.daemon.telemetry import Telemetry
from interfaces.mqtt import topics
from interfaces.mqtt.latest import Latest, Refusal
from interfaces.mqtt.signal_map import SignalMap
from interfaces.runtime.clock import Clock


class Inbox:
    def __init__(
        self,
        plant: Plant,
        clock: Clock,
        max_age_s: float,
        max_skew_s: float,
        signal_map: SignalMap | None = None,
    ) -> None:
        self.mapped = Mapped(signal_map, plant, clock, max_age_s) if signal_map else None
        self._composed: dict[str, bytes | str] = {}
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

    @property
    def handlers(self) -> dict[str, Latest[Any]]:
        """The EMS's own topics, for each system that is not mapped."""
        mapped = [getattr(self, system) for system in self.mapped.systems] if self.mapped else []
        return {source.topic: source for source in self.all if source not in mapped}

    def freeze(self) -> Snapshot | str:
        """The inputs for a cycle, or the reason why there are none. Stale batteries are left out."""
        if lacking := self._compose():
            return lacking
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

    def _compose(self) -> str:
        """Put mapped telemetry through the same checks as any. Returns what is lacking."""
        lacking = ""
        for system in self.mapped.systems if self.mapped else ():
            assert self.mapped is not None
            source, message = getattr(self, system), self.mapped.message(system)
            if isinstance(message, str):
                lacking = lacking or ("" if system == "mission" else message)
            elif (
                message != self._composed.get(system)
                or self._clock.now_s() - source.received_s > self._max_age_s / 4
            ):
                source(message, False)
            self._composed[system] = message
        return lacking

    def _check_mission(self, mission: Mission) -> None:
        """A mission may be old, since it is retained; but not older than the one in force."""
        mission.check_against(self._plant)
        last = self.mission.message.time if self.mission.message else None
        if "mode" in mission.model_fields_set and mission.mode is None and mission.weights is None:
            raise Refusal("invalid", "its mode is null")
        if (
            mission.time
            and last
            and mission.time < last <= self._clock.utc() + timedelta(seconds=self._max_skew_s)
        ):
            raise Refusal("old_time", "its time is before that of the mission in force")
        if (
            mission.time
            and self._clock.scale == 1
            and (mission.time - self._clock.utc()).total_seconds() > self._max_skew_s
        ):
            raise Refusal("future_time", "its time is ahead of this clock; set both, or raise --max-skew-s")
