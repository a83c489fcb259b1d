"""The daemon's handling of invalid telemetry, for the offline loop, where a faulty meter can cause it.

The last good message holds until it is stale. Then a battery is left out, and without the PMS or the PCS
the EMS stands by. A message whose `time` stands still is as old as the first that had that time.
"""

import contextlib
from typing import Any

from pydantic import BaseModel, ValidationError

from ems.signals import BatteryReading, BmsTelemetry, Mission, PcsTelemetry, PmsTelemetry, Snapshot
from simulators.ship.meters import Message
from simulators.staleness import default_max_age_s


class TelemetryCache:
    def __init__(self, period_s: float) -> None:
        self._stale_s = default_max_age_s(period_s)
        self._latest: dict[tuple[str, ...], tuple[float, Any]] = {}
        self._times: dict[str, tuple[Any, float]] = {}
        """By system: its latest `time`, and when that first came."""

    def snapshot(self, messages: dict[str, Message], mission: Mission, now_s: float) -> Snapshot | None:
        for system, message in messages.items():
            self._note_time(system, message.get("time"), now_s)
        pms = self._fresh(("pms",), PmsTelemetry, messages["pms"], now_s)
        pcs = None
        if "pcs" in messages:
            pcs = self._fresh(("pcs",), PcsTelemetry, messages["pcs"], now_s)
        stores = {
            group: self._fresh_stores(readings, now_s)
            for group, readings in messages.get("bms", {}).items()
            if group != "time"
        }
        if pms is None or (pcs is None and "pcs" in messages):
            return None
        bms = BmsTelemetry.model_validate(stores) if any(stores.values()) else None
        return Snapshot(pms=pms, pcs=pcs, bms=bms, mission=mission)

    def _note_time(self, system: str, time: Any, now_s: float) -> None:
        if time is None or system not in self._times or time != self._times[system][0]:
            self._times[system] = time, now_s

    def _fresh_stores(self, readings: dict[str, Message], now_s: float) -> dict[str, BatteryReading]:
        """Each battery's reading goes stale by itself."""
        return {
            name: reading
            for name, message in readings.items()
            if (reading := self._fresh(("bms", name), BatteryReading, message, now_s))
        }

    def _fresh(self, key: tuple[str, ...], model: type[BaseModel], message: Message, now_s: float) -> Any:
        _, measured_s = self._times[key[0]]
        with contextlib.suppress(ValidationError):
            self._latest[key] = measured_s, _without_faulty_readings(model, message)
        received_s, latest = self._latest.get(key, (-float("inf"), None))
        return latest if now_s - received_s <= self._stale_s else None


def _without_faulty_readings(model: type[BaseModel], message: Message) -> BaseModel:
    """Drop the invalid readings and keep the rest. Raises `ValidationError` if a required one is dropped."""
    try:
        return model.model_validate(message)
    except ValidationError as error:
        for detail in error.errors():
            *outer, field = detail["loc"]
            holder: Any = message
            for key in outer:
                holder = holder[key]
            holder.pop(field, None)
        return model.model_validate(message)
