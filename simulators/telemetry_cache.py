"""The daemon's handling of invalid telemetry, for the offline loop, where a faulty meter can cause it.

The last good message holds until it is stale. Then a battery is left out, and without the PMS or the PCS
the EMS stands by. A message whose `time` stands still is as old as the first that had that time.
An unreadable live limit or flag keeps its last value. A power far above its unit's rating is dropped.
"""

import contextlib
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import BatteryReading, BmsTelemetry, Mission, PcsTelemetry, PmsTelemetry, Snapshot
from ems.signals.live_limits import HELD_FLAGS, LIMIT_FIELDS, LiveLimits
from ems.signals.watts import check_loads, plant_rating_kw, plausible_kw, without_implausible_powers
from simulators.ship.meters import Message
from simulators.staleness import default_max_age_s

M = TypeVar("M", bound=BaseModel)


class TelemetryCache:
    def __init__(self, plant: Plant, period_s: float) -> None:
        self._stale_s = default_max_age_s(period_s)
        self._rated_kw = plant_rating_kw(plant)
        self._unit_kw = plausible_kw(plant)
        self._limits = LiveLimits(plant)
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
        bms = None
        if any(stores.values()):
            bms, _ = without_implausible_powers(BmsTelemetry.model_validate(stores), self._unit_kw)
            bms, _ = self._limits.hold(bms)
        if pms is None or (pcs is None and "pcs" in messages):
            return None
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
        received_s, latest = self._latest.get(key, (-float("inf"), None))
        with contextlib.suppress(ValidationError, InputError):
            latest = self._checked(_without_faulty_readings(model, message, latest))
            received_s = measured_s
            self._latest[key] = received_s, latest
        return latest if now_s - received_s <= self._stale_s else None

    def _checked(self, message: BaseModel) -> BaseModel:
        """Raises `InputError` for a load in W."""
        if isinstance(message, PmsTelemetry | PcsTelemetry):
            check_loads(message, self._rated_kw)
            plausible, _ = without_implausible_powers(message, self._unit_kw)
            return self._limits.hold(plausible)[0]
        return message


def _without_faulty_readings(model: type[M], message: Message, last: M | None) -> M:
    """Drop the invalid readings and keep the rest. Raises `ValidationError` if a required one is dropped."""
    try:
        return model.model_validate(message)
    except ValidationError as error:
        for detail in error.errors():
            *outer, field = map(str, detail["loc"])
            holder: Any = message
            for key in outer:
                holder = holder[key]
            holder.pop(field, None)
            if field in LIMIT_FIELDS:
                holder[field] = None  # which holds the limit
            elif field in HELD_FLAGS and (flag := _value_at(last, [*outer, field])) is not None:
                holder[field] = flag
        return model.model_validate(message)


def _value_at(found: Any, place: list[str]) -> Any:
    for key in place:
        found = found.get(key) if isinstance(found, dict) else getattr(found, key, None)
    return found
