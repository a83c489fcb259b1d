"""The checks that all telemetry goes through: in the daemon, in a simulation and in `ems solve`.

A faulty reading is dropped, or its last good value holds, and the rest of its message is kept.
A message that is of no use without that reading is refused.
"""

import math
from copy import deepcopy
from datetime import datetime
from typing import Any, Generic, NamedTuple, TypeVar, cast

from pydantic import ValidationError
from pydantic_core import from_json

from ems.plant.plant import COMPONENTS, GROUPS, Plant
from ems.schema import InputError, Place
from ems.signals.live_limits import HELD_FLAGS, LIMIT_FIELDS, LiveLimits
from ems.signals.telemetry import BmsTelemetry, PcsTelemetry, PmsTelemetry, check_telemetry
from ems.signals.watts import PowerMeters, check_loads, plant_rating_kw

T = TypeVar("T", bound=PmsTelemetry | PcsTelemetry | BmsTelemetry)

Content = bytes | dict[str, Any]
"""A message as JSON, or as data that needs no parsing."""

READING_REASONS = ("invalid", "wrong_plant", "implausible")
MOST_FAULTS = 100
CONSUMERS = "heavy_consumers"
CONSUMER_FLAGS = ("requested", "running")
"""Where one of these is unreadable its last value holds: its default would give up the power held for it."""


class Fault(NamedTuple):
    """A reading that was not taken as it was sent."""

    reason: str
    """One of the `READING_REASONS`."""
    error: InputError


class Refusal(Exception):
    """Of a whole message."""

    def __init__(self, reason: str, cause: str | InputError) -> None:
        super().__init__(cause)
        self.reason = reason


class Screen(Generic[T]):
    """Checks the messages of one system in turn, and remembers the last that passed."""

    def __init__(self, model: type[T], plant: Plant, max_age_s: float, max_skew_s: float = math.inf) -> None:
        self.message: T | None = None
        self.received_s = -math.inf
        self._model = model
        self._plant = plant
        self._max_age_s = max_age_s
        self._max_skew_s = max_skew_s
        self._storage_groups = {plant.units[place].group for place in plant.where(lambda able: able.stores)}
        self._rated_kw = plant_rating_kw(plant)
        self._limits = LiveLimits(plant)
        self._meters = PowerMeters(plant)
        self._carried_s: dict[str, float] = {}
        """For a unit whose state of charge is carried over from an earlier message: when that came."""

    def fresh(self, now_s: float) -> T | None:
        """The last good message, until it is stale."""
        return self.message if now_s - self.received_s <= self._max_age_s else None

    def check(self, content: Content, now_s: float, utc: datetime | None = None) -> tuple[T, list[Fault]]:
        """The message as it may be used. With `utc`, its time must be near that.

        Raises `ValidationError`, `InputError` or `Refusal` if none of it may.
        """
        faults: list[Fault] = []
        try:
            message = self._validated(content)
        except ValidationError as error:
            message = self._without_invalid(content, error, now_s, faults)
        else:
            self._carried_s = {}
        message = self._without_unknown_ids(message, faults)
        message, errors = self._meters.without_implausible(message)
        faults += [Fault("implausible", error) for error in errors]
        faults += _unknown_positions(message)
        self._check_time(message, now_s, utc)
        try:
            check_loads(message, self._rated_kw)
        except InputError as error:
            raise Refusal("implausible", error) from None
        return self._with_limits_held(message, faults), faults

    def keep(self, message: T, received_s: float) -> None:
        """Take a message that has passed `check`."""
        if not self.stands_still(message):
            self.received_s = received_s
        self.message = message

    def stands_still(self, message: T) -> bool:
        """A coarse clock gives a few messages the same time. They are taken, at the age of the first."""
        return message.time is not None and self.message is not None and message.time == self.message.time

    def _validated(self, content: Content) -> T:
        if isinstance(content, bytes):
            return cast(T, self._model.model_validate_json(content))
        return cast(T, self._model.model_validate(content))

    def _without_invalid(
        self, content: Content, error: ValidationError, now_s: float, faults: list[Fault]
    ) -> T:
        """The message without the values that failed validation. Raises the error if it needs them."""
        if error.error_count() > MOST_FAULTS:
            raise error
        details = error.errors(include_url=False)
        if not all(self._can_do_without(detail["loc"], detail["input"]) for detail in details):
            raise error
        data = from_json(content) if isinstance(content, bytes) else deepcopy(content)
        carried_s: dict[str, float] = {}
        for detail in details:
            cause = detail["msg"].removeprefix("Value error, ")
            faults.append(Fault("invalid", InputError(cause, detail["loc"])))
            self._leave_out(data, detail["loc"], now_s, carried_s)
        if self._model is BmsTelemetry and _bms_ids(data) <= carried_s.keys():
            raise error
        self._carried_s = carried_s
        return cast(T, self._model.model_validate(data))

    def _can_do_without(self, place: Place, given: object) -> bool:
        if not place:
            return False
        if len(place) == 1:
            return given is None and not self._model.model_fields[str(place[0])].is_required()
        return place[0] != "shafts" or place[2:] == ("speed_setpoint_rpm",)

    def _leave_out(
        self, data: dict[str, Any], place: Place, now_s: float, carried_s: dict[str, float]
    ) -> None:
        """Remove one faulty value, or put its last good value in its place."""
        group, name, field = (*map(str, place), "", "")[:3]
        if not name or group == "demand_kw":
            data.pop(group, None)
            if group == CONSUMERS:
                data[group] = _consumer_flags(self.message)
            elif group in (*GROUPS, "ties"):
                limited = [
                    one.id for one in getattr(self._plant, group) if self._limits.is_limited(group, one.id)
                ]
                data[group] = {one: dict.fromkeys(LIMIT_FIELDS) for one in limited}
            return
        readings = data[group]
        last = getattr(self.message, group, {}).get(name)
        held = {key: getattr(last, key) for key in HELD_FLAGS if getattr(last, key, None) is not None}
        if group == CONSUMERS:
            held = _consumer_flags(self.message).get(name, {})
        if self._limits.is_limited(group, name):
            held |= dict.fromkeys(LIMIT_FIELDS)  # a null, which holds the limit
        if group in self._storage_groups and field in ("", "soc"):
            carried_s[name] = self._carried_s.get(name, self.received_s)
            reading = readings.pop(name, None)
            if last and now_s - carried_s[name] <= self._max_age_s:
                rest = reading if field else held
                readings[name] = rest | {"soc": last.soc}
        elif not field:
            readings.pop(name, None)
            if held:
                readings[name] = held
        elif name in readings:
            readings[name].pop(field, None)
            if field in held:
                readings[name][field] = held[field]

    def _without_unknown_ids(self, message: T, faults: list[Fault]) -> T:
        """Leave out each reading that is not of this plant. A shaft that is missing cannot be left out."""
        for _ in range(MOST_FAULTS):
            try:
                check_telemetry(message, self._plant)
            except InputError as error:
                group, name = (*map(str, error.place), "")[:2]
                if not name:
                    raise
                others = {key: one for key, one in getattr(message, group).items() if key != name}
                message = cast(T, message.model_copy(update={group: others}))
                if self._model is BmsTelemetry and not _bms_ids(dict(message)):
                    raise
                faults.append(Fault("wrong_plant", error))
            else:
                return message
        raise InputError(f"names more than {MOST_FAULTS} things that the plant does not have")

    def _with_limits_held(self, message: T, faults: list[Fault]) -> T:
        message, limit_faults = self._limits.hold(message)
        was_unreadable = any(reason == "invalid" for reason, _ in faults)
        for is_in_watts, error in limit_faults:
            if is_in_watts:
                faults.append(Fault("implausible", error))
            elif not was_unreadable:  # or it is counted already
                faults.append(Fault("invalid", error))
        return message

    def _check_time(self, message: T, now_s: float, utc: datetime | None) -> None:
        if message.time is None:
            return
        if utc:
            self._check_skew((utc - message.time).total_seconds())
        last = self.message
        age_s = now_s - self.received_s
        if age_s < self._max_age_s / 2 and last and last.time and message.time < last.time:
            raise Refusal("old_time", "its time is before that of the last message")
        if self.stands_still(message) and age_s > self._max_age_s:
            raise Refusal("old_time", "its time stands still; is its sender repeating old values?")

    def _check_skew(self, late_s: float) -> None:
        cure = "set both, or raise --max-skew-s"
        if late_s > self._max_skew_s:
            raise Refusal("old_time", f"its time is {late_s:.0f} s behind this clock; {cure}")
        if -late_s > self._max_skew_s:
            raise Refusal("future_time", f"its time is {-late_s:.0f} s ahead of this clock; {cure}")


def _unknown_positions(message: object) -> list[Fault]:
    """For each tie whose position is null. `LiveLimits` holds the last one."""
    return [
        Fault("invalid", InputError("is null; expected true or false", ("ties", name, "closed")))
        for name, tie in getattr(message, "ties", {}).items()
        if tie.closed is None and "closed" in tie.model_fields_set
    ]


def _consumer_flags(last: object) -> dict[str, dict[str, Any]]:
    """By heavy consumer, from the last message if there is one."""
    readings = getattr(last, CONSUMERS, {})
    return {name: {flag: getattr(one, flag) for flag in CONSUMER_FLAGS} for name, one in readings.items()}


def _bms_ids(data: dict[str, Any]) -> set[str]:
    """The units that a BMS message speaks of. One with no good reading must not count as fresh."""
    groups = [component.group for component in COMPONENTS if component.system == "bms"]
    return {name for group in groups for name in data.get(group) or ()}
