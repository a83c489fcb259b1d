"""The latest telemetry, mission and orders, and whether they are enough to act on."""

import math
from typing import Any

from ems.plant.plant import Plant
from ems.signals import DEFAULT_MISSION, BmsTelemetry, Mission, PcsTelemetry, PmsTelemetry, Snapshot
from interfaces.daemon.missions import MissionTopic, OperationSwitch
from interfaces.daemon.order_book import OrderBook
from interfaces.daemon.telemetry import Mapped, Telemetry
from interfaces.mqtt import topics
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import Handler
from interfaces.mqtt.signal_map import OPERATION, SignalMap
from interfaces.mqtt.topics import has_system
from interfaces.runtime.clock import Timebase
from interfaces.watch.scene import Scene


class Inbox:
    def __init__(
        self,
        plant: Plant,
        clock: Timebase,
        max_age_s: float,
        max_skew_s: float,
        signal_map: SignalMap | None = None,
        *,
        any_skew: bool = False,
    ) -> None:
        """With `any_skew`, no message is refused for how far its time is from this clock."""
        self._clock = clock
        self._max_age_s = max_age_s
        skew_s = math.inf if any_skew else max_skew_s
        self.mapped = Mapped(signal_map, plant, clock, max_age_s) if signal_map else None
        self._selector = Latest(topics.SELECTOR, topics.Selector, clock)
        maps_operation = signal_map and OPERATION in signal_map.signals
        self._switch = OperationSwitch(
            plant, self.mapped if maps_operation else None, self._selector, max_age_s
        )
        self.pms = Telemetry(topics.PMS, PmsTelemetry, clock, plant, max_age_s, skew_s)
        self.pcs = Telemetry(topics.PCS, PcsTelemetry, clock, plant, max_age_s, skew_s)
        self.bms = Telemetry(topics.BMS, BmsTelemetry, clock, plant, max_age_s, skew_s)
        self.mission = MissionTopic(plant, clock, max_skew_s, any_skew=any_skew)
        self.orders = OrderBook(plant, clock, max_skew_s)
        self._required: list[Telemetry[Any]] = [self.pms]
        if has_system(plant, "pcs"):
            self._required.append(self.pcs)
        self.telemetry = list(self._required)
        if has_system(plant, "bms"):
            self.telemetry.append(self.bms)
        self._last_mapped: dict[str, dict[str, Any] | str] = {}
        self._fresh_since_s: float | None = None

    @property
    def all(self) -> list[Latest[Any]]:
        return [*self.telemetry, self.mission, self.orders]

    @property
    def handlers(self) -> dict[str, Latest[Any]]:
        """The EMS's own topics, for each system that is not mapped."""
        mapped = [getattr(self, system) for system in self.mapped.systems] if self.mapped else []
        return {source.topic: source for source in (*self.all, self._selector) if source not in mapped}

    @property
    def mapped_handlers(self) -> dict[str, Handler]:
        """The ship's own topics, in full."""
        return self.mapped.handlers if self.mapped else {}

    @property
    def switch(self) -> OperationSwitch | None:
        """None unless a signal of the ship's chooses the operation or the mode."""
        return self._switch if self._switch.is_wired else None

    def resume_switch(self, in_force: Mission) -> None:
        """After a restart, from the mission of the last cycle."""
        self._switch.resume(in_force, self.sent_mission)

    @property
    def sent_mission(self) -> Mission:
        """As it was sent, whatever operation the ship's signal chooses."""
        return self.mission.message or DEFAULT_MISSION

    @property
    def mission_in_force(self) -> Mission:
        return self.switch.over(self.sent_mission) if self.switch else self.sent_mission

    def mission_causes(self) -> dict[str, str]:
        """The alarms on the mission, its operation and the crew's orders, by name."""
        causes = {
            "mission_out_of_order": self.mission.disorder,
            "mission_unfit": self.mission.misfit,
            "orders_refused": self.orders.trouble,
        }
        if self.switch:
            causes |= self.switch.causes(self.sent_mission)
        return {name: cause for name, cause in causes.items() if cause}

    def freeze(self) -> Snapshot | str:
        """The inputs for a cycle, or the reason why there are none. A stale BMS is left out."""
        self._switch.read()
        if self.mapped and (missing := self._take_mapped(self.mapped)):
            return missing
        for source in self.all:
            source.settle()
        for source in self._required:
            if self._is_stale(source):
                self._fresh_since_s = None
                return _why_stale(source)
        if self._awaits_bms():
            return f"waiting for {self.bms.topic}"
        assert self.pms.message is not None
        return Snapshot(
            pms=self.pms.message,
            pcs=self.pcs.message,
            bms=None if self._is_stale(self.bms) else self.bms.message,
            mission=self.mission_in_force,
            orders=self.orders.in_force.orders,
        )

    def scene(self, max_age_s: float, *, is_connected: bool, **more: Any) -> Scene:
        """With the telemetry that is no older than this. `more` are the scene's other keys."""
        systems: dict[str, Latest[Any]] = {"pms": self.pms, "pcs": self.pcs, "bms": self.bms}
        fresh = {
            name: one.message for name, one in systems.items() if is_connected and one.age_s <= max_age_s
        }
        still = tuple(name for name, one in systems.items() if one.refusal == "old_time")
        return Scene(is_connected=is_connected, standing_still=still, **fresh, **more)

    def _is_stale(self, source: Latest[Any]) -> bool:
        return source.age_s > self._max_age_s

    def _awaits_bms(self) -> bool:
        """When telemetry begins, wait briefly for the BMS rather than start a genset without it."""
        now_s = self._clock.now_s()
        if self._fresh_since_s is None:
            self._fresh_since_s = now_s
        is_missing = self.bms in self.telemetry and self._is_stale(self.bms)
        return is_missing and now_s - self._fresh_since_s < self._max_age_s / 2

    def _take_mapped(self, mapped: Mapped) -> str:
        """Put mapped telemetry through the same checks as any other. Returns what is missing, if anything."""
        missing = ""
        for system in mapped.systems:
            source: Latest[Any] = getattr(self, system)
            data = mapped.message(system)
            if isinstance(data, str):
                if system != "mission":
                    missing = missing or data
            elif data != self._last_mapped.get(system) or source.age_s > self._max_age_s / 4:
                source.take_data(data)
            self._last_mapped[system] = data
        return missing


def _why_stale(source: Latest[Any]) -> str:
    reason = f"{source.topic} is stale" if source.message else f"waiting for {source.topic}"
    if source.refusal:
        reason += f"; its last message was dropped as {source.refusal}"
    return reason
