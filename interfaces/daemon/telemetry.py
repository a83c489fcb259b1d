"""A telemetry topic. A faulty reading costs that reading, and not the message."""

from collections import Counter
from typing import Any, Generic, TypeVar, cast

from pydantic import ValidationError
from pydantic_core import from_json

from ems.plant.plant import GROUPS, Plant
from ems.schema import InputError, Place, dotted
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, check_telemetry
from interfaces.mqtt.latest import Latest, Refusal
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock

T = TypeVar("T", bound=PmsTelemetry | PcsTelemetry | BmsTelemetry)

READING_REASONS = ("invalid", "wrong_plant", "implausible")
MOST_FAULTS = 100
STATES = ("available", "remote", "connected", "closed", "max_kw", "max_charge_kw", "max_discharge_kw")
"""Where one of these is unreadable its last value holds, since its default might put a lost unit to use."""
OVERLOAD = 1.5
PLAUSIBLE = 100
"""No load is this many times the plant's whole rating. One that is was probably sent in W."""


def plausible_kw(plant: Plant) -> dict[str, float]:
    """The most that each unit can be measured to give or take."""
    ratings = "rated_kw", "max_discharge_kw", "max_kw", "max_charge_kw", "max_generating_kw"
    return {u.id: OVERLOAD * max(getattr(u, name, 0) or 0 for name in ratings) for u in plant.units}


class Telemetry(Latest[T], Generic[T]):
    def __init__(
        self, topic: str, model: type[T], clock: Clock, plant: Plant, max_age_s: float, max_skew_s: float
    ) -> None:
        super().__init__(topic, model, clock)
        self._plant, self._max_age_s, self._max_skew_s = plant, max_age_s, max_skew_s
        ratings = ["rated_kw", "max_discharge_kw", "max_kw"]
        self._most_kw = PLAUSIBLE * sum(getattr(unit, name, 0) for unit in plant.units for name in ratings)
        self._unit_kw = plausible_kw(plant)
        self._carried_s: dict[str, float] = {}
        """For a battery whose readings are faulty: when its last good one came."""
        self.dropped_readings = Counter(dict.fromkeys(READING_REASONS, 0))

    def _read(self, payload: bytes) -> T:
        faults: list[tuple[str, str]] = []
        try:
            message = super()._read(payload)
        except ValidationError as error:
            message = self._mended(payload, error, faults)
        else:
            self._carried_s = {}
        message = self._without_strangers(message, faults)
        message = self._without_wild_powers(message, faults)
        self._check_time(message)
        self._check_loads(message)
        for reason, cause in faults:
            self.dropped_readings[reason] += 1
            logs.warn(
                "reading dropped", self.topic + reason, topic=self.topic, reason=reason, cause=cause[:500]
            )
        return message

    def _mended(self, payload: bytes, error: ValidationError, faults: list[tuple[str, str]]) -> T:
        details = error.errors(include_url=False) if error.error_count() <= MOST_FAULTS else []
        if not details or not all(self._can_do_without(one["loc"], one["input"]) for one in details):
            raise error
        data, carried = from_json(payload), dict[str, float]()
        for detail in details:
            faults.append(
                ("invalid", f"{dotted(detail['loc'])}: {detail['msg'].removeprefix('Value error, ')}")
            )
            self._leave_out(data, detail["loc"], carried)
        if self._model is BmsTelemetry and data["batteries"].keys() <= carried.keys():
            raise error
        self._carried_s = carried
        return cast(T, self._model.model_validate(data))

    def _can_do_without(self, place: Place, given: object) -> bool:
        if len(place) == 1:
            return given is None and not self._model.model_fields[str(place[0])].is_required()
        return len(place) > 1 and not (place[0] == "shafts" and place[2:] != ("speed_setpoint_rpm",))

    def _leave_out(self, data: dict[str, Any], place: Place, carried: dict[str, float]) -> None:
        group, name, field = (*map(str, place), "", "")[:3]
        if not name or group == "demand_kw":
            data.pop(group, None)
            return
        last = getattr(self.message, group, {}).get(name)
        held = {state: getattr(last, state) for state in STATES if getattr(last, state, None) is not None}
        if group == "batteries" and field in ("", "soc"):
            carried[name] = self._carried_s.get(name, self.received_s)
            reading = data[group].pop(name, None)
            if last and self._clock.now_s() - carried[name] <= self._max_age_s:
                data[group][name] = (reading if field else held) | {"soc": last.soc}
        elif not field or (field == "closed" and not held):
            data[group].pop(name, None)
            data[group] |= {name: held} if held else {}
        elif name in data[group]:
            data[group][name].pop(field, None)
            data[group][name] |= {field: held[field]} if field in held else {}

    def _without_strangers(self, message: T, faults: list[tuple[str, str]]) -> T:
        """Leave out each reading that is not of this plant. A shaft that is missing cannot be left out."""
        for _ in range(MOST_FAULTS):
            try:
                check_telemetry(message, self._plant)
            except InputError as error:
                group, name = (*map(str, error.place), "")[:2]
                others = {key: one for key, one in getattr(message, group).items() if key != name}
                if not name or (group == "batteries" and not others):
                    raise
                faults.append(("wrong_plant", str(error)))
                message = cast(T, message.model_copy(update={group: others}))
            else:
                return message
        raise InputError(f"names more than {MOST_FAULTS} things that the plant does not have")

    def _without_wild_powers(self, message: T, faults: list[tuple[str, str]]) -> T:
        for group in GROUPS:
            for name, reading in getattr(message, group, {}).items():
                if abs(reading.power_kw or 0) > self._unit_kw[name]:
                    faults.append(("implausible", f"{name}: {reading.power_kw:g} kW is far above its rating"))
                    readings = getattr(message, group) | {name: reading.model_copy(update={"power_kw": None})}
                    message = cast(T, message.model_copy(update={group: readings}))
        return message

    def _check_time(self, message: T) -> None:
        """Clocks that are sped up do not agree, so only the order counts then."""
        if message.time is None:
            return
        late_s = (self._clock.utc() - message.time).total_seconds() if self._clock.scale == 1 else 0.0
        if abs(late_s) > self._max_skew_s:
            reason, side = ("old_time", "behind") if late_s > 0 else ("future_time", "ahead of")
            raise Refusal(
                reason, f"its time is {abs(late_s):.0f} s {side} this clock; set both, or raise --max-skew-s"
            )
        last = self.message.time if self.message and self.age_s < self._max_age_s / 2 else None
        if last and message.time < last:
            raise Refusal("old_time", "its time is before that of the last message")

    def _check_loads(self, message: T) -> None:
        loads_kw = (
            [shaft.power_kw for shaft in message.shafts.values()] if isinstance(message, PcsTelemetry) else []
        )
        loads_kw += [message.aux_load_kw, message.shed_kw] if isinstance(message, PmsTelemetry) else []
        if (kw := max(map(abs, loads_kw), default=0)) > self._most_kw:
            raise Refusal(
                "implausible", f"{kw:g} kW is over {PLAUSIBLE} times the plant's rating; is it in W?"
            )
