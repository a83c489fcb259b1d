"""The single values of the telemetry and the setpoints, by their dotted names."""

from collections.abc import Callable, Collection, Iterable, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel

from ems.plant.plant import Plant
from ems.schema import InputError, Place, require_known
from ems.signals import Mission, Setpoints
from ems.signals.live_limits import HELD_FLAGS, LIMIT_FIELDS
from ems.signals.screening import CONSUMER_FLAGS, CONSUMERS
from interfaces.mqtt.topics import CHANNELS, groups_of, required_fields
from interfaces.wording import IDLE_KW

SYSTEMS: dict[str, type[BaseModel]] = {name: one.model for name, one in CHANNELS.items()} | {
    "mission": Mission
}
HEARTBEAT = "heartbeat"
"""It stands among the setpoints of a map, and moves once all the others have gone."""
SELECTED = {"mission.operation": "operation", "mission.mode": "mode"}
"""The fields of the mission that a register can choose, with their keys in the mission."""

Keys = tuple[str, ...]


class SignalField(NamedTuple):
    keys: Keys
    kind: type
    """`float`, `int`, `bool` or `str`."""
    meaning: str = ""


class AlarmFlag(NamedTuple):
    meaning: str
    is_raised: Callable[[Setpoints], object]


ALARM_GROUP = "alarms"
ALARMS: dict[str, AlarmFlag] = {
    "any": AlarmFlag(
        "Any other alarm is raised.",
        lambda setpoints: any(one.is_raised(setpoints) for name, one in ALARMS.items() if name != "any"),
    ),
    "load_shed": AlarmFlag("Load is shed.", lambda setpoints: setpoints.shed_kw > IDLE_KW),
    "unit_fault": AlarmFlag(
        "A unit is unavailable, silent or locked out, has failed to start, or does not follow.",
        lambda setpoints: setpoints.faults or setpoints.locked_out,
    ),
    "limit_unmet": AlarmFlag(
        "A limit, such as the reserve, cannot be kept.", lambda setpoints: setpoints.unmet
    ),
    "energy_short": AlarmFlag(
        "The stored energy will not last.", lambda setpoints: "energy_short" in setpoints.warnings
    ),
    "not_ready": AlarmFlag(
        "The plant is not ready for its operation.",
        lambda setpoints: setpoints.operation and not setpoints.operation.ready,
    ),
    "reading_suspect": AlarmFlag("A reading is not believed.", lambda setpoints: setpoints.suspect),
    "fallback": AlarmFlag(
        "The optimiser failed or was late, so this is the baseline dispatch.",
        lambda setpoints: setpoints.fallback,
    ),
}
"""The main alarms as flags, which a map names as `alarms.any`. A new one goes last."""


def telemetry_field(name: str, plant: Plant, place: Place = ()) -> SignalField:
    """Its keys begin with its system."""
    system, _, rest = name.partition(".")
    require_known("system", system, SYSTEMS, place)
    if system in CHANNELS and rest == "time":
        return SignalField((system, rest), str)  # the message's own model reads it
    found = _field_in(SYSTEMS[system], rest, plant, place)
    return found._replace(keys=(system, *found.keys))


def setpoint_field(name: str, plant: Plant, place: Place = ()) -> SignalField:
    if name == HEARTBEAT:
        return SignalField((name,), int, "Moves after each whole set of setpoints.")
    group, _, alarm = name.partition(".")
    if group == ALARM_GROUP:
        require_known("alarm", alarm, ALARMS, place)
        return SignalField((group, alarm), bool, ALARMS[alarm].meaning)
    return _field_in(Setpoints, name, plant, place)


def setpoint_value(setpoints: Setpoints, signal: SignalField) -> Any:
    """One field out of a message of setpoints, such as `gensets.dg1.power_kw`. None if it is left out."""
    if signal.keys[0] == ALARM_GROUP:
        return bool(ALARMS[signal.keys[1]].is_raised(setpoints))
    return value_at(setpoints, signal.keys)


def _field_in(model: type[BaseModel], name: str, plant: Plant, place: Place) -> SignalField:
    keys: list[str] = []
    kind: Any = model
    meaning = ""
    rest = name
    while get_origin(kind) is dict or (isinstance(kind, type) and issubclass(kind, BaseModel)):
        key = rest.partition(".")[0]
        if get_origin(kind) is dict:
            ids = _ids(plant, keys[-1])
            matches = [one for one in ids if f"{rest}.".startswith(f"{one}.")]  # an id may hold dots
            key = max(matches, key=len, default=key)
            require_known("id", key, ids, place)
            kind = _plain(get_args(kind)[1])
        else:
            require_known("field", key, kind.model_fields, place)
            meaning = kind.model_fields[key].description or ""
            kind = _plain(kind.model_fields[key].annotation)
        keys.append(key)
        rest = rest[len(key) + 1 :]
    if rest or kind not in (float, int, bool, str):
        raise InputError("is not a number, a flag or a text that can be mapped", place)
    return SignalField(tuple(keys), kind, meaning)


def _ids(plant: Plant, group: str) -> list[str]:
    """What is not a group of the plant's, such as `faults`, goes by unit."""
    return [one.id for one in getattr(plant, group, plant.units)]


def _plain(annotation: Any) -> Any:
    """The type without its constraints, and without `None`."""
    while get_origin(annotation) in (Annotated, Union, UnionType):
        annotation = next(one for one in get_args(annotation) if one is not NoneType)
    return str if get_origin(annotation) is Literal else annotation


def require_whole(names: list[str], plant: Plant, place: Place) -> None:
    """Refuse a map that has some of a system's or a unit's telemetry, and lacks what that needs."""

    def maps(part: str) -> bool:
        return any(name.startswith(f"{part}.") for name in names)

    needed = ["pms.aux_load_kw"] if maps("pms") else []
    for shaft in plant.shafts if maps("pcs") else ():
        needed += [f"pcs.shafts.{shaft.id}.{field}" for field in required_fields("pcs", "shafts")]
    for unit in plant.units:
        if maps(reading := f"{unit.system}.{unit.group}.{unit.id}"):
            needed += [f"{reading}.{field}" for field in required_fields(unit.system, unit.group)]
    for name in needed:
        if name not in names:
            raise InputError(f"'{name}' is missing; {name.partition('.')[0]} telemetry needs it", place)


def choices_of(signal: SignalField, plant: Plant) -> list[str]:
    """The texts that it is known to take."""
    if signal.kind is bool:
        return ["false", "true"]
    if signal.keys[-3::2] == ("zones", "bus"):
        return next(list(zone.buses or plant.bus_ids) for zone in plant.zones if zone.id == signal.keys[-2])
    if signal.keys[-1] == "on_fuel":
        firing = plant.capabilities[plant.index[signal.keys[-2]]].rates.firing
        return list(firing.fuels if firing else ())
    return []


def require_all_values(signal: SignalField, given: Collection[str], plant: Plant, place: Place) -> None:
    """Of a setpoint that is sent as a code."""
    if signal.kind in (float, int):
        raise InputError("is for flags and texts; give a number its 'scale'", place)
    for choice in choices_of(signal, plant):
        if choice.casefold() not in map(str.casefold, given):
            raise InputError(f"does not say what to send for '{choice}'", place)


def value_at(message: Any, keys: Keys) -> Any:
    """From models or from plain data. None if the message leaves it out."""
    for key in keys:
        message = message.get(key) if isinstance(message, dict) else getattr(message, key, None)
    return message


def put(data: dict[str, Any], keys: Keys, value: Any) -> None:
    for key in keys[:-1]:
        data = data.setdefault(key, {})
    data[keys[-1]] = value


# A system's message, put together from single values of which some may be stale.


class Reading(NamedTuple):
    value: Any
    """The last good one, if there has been any."""
    fault: str = ""
    """Why that does not hold now."""


def assembled(system: str, fields: Iterable[tuple[Keys, Sequence[Reading]]]) -> dict[str, Any] | str:
    """The message, or why there is none. A field's keys leave out the system."""
    data: dict[str, Any] = {}
    in_part: set[Keys] = set()
    for keys, readings in fields:
        fault = next((one.fault for one in readings if one.fault), "")
        if fault and is_essential(system, keys):
            return fault
        if fault and keys[-2:-1] == ("demand_kw",):
            in_part.add(keys[:-1])
        known = [one.value for one in readings if one.value is not None]
        if known and (not fault or _is_held(keys)):
            put(data, keys, combined(known))
    for keys in in_part:  # a class that is left out would count as zero
        put(data, keys, None)
    for group in groups_of(system):
        required = set(required_fields(system, group))
        data[group] = {name: one for name, one in data.get(group, {}).items() if required <= one.keys()}
    return data


def combined(values: Sequence[Any]) -> Any:
    """Of a field with several sources: numbers add up, and a flag is true if all are."""
    if len(values) == 1:
        return values[0]
    return all(values) if isinstance(values[0], bool) else sum(values)


def is_essential(system: str, keys: Keys) -> bool:
    """Whether the whole message must wait for this field."""
    if keys[0] == "shafts":
        return keys[-1] != "speed_setpoint_rpm"
    return system == "mission" or keys[-1] == "aux_load_kw"


def _is_held(keys: Keys) -> bool:
    """Whether its last value is safer than its default."""
    if keys[0] == CONSUMERS:
        return keys[-1] in CONSUMER_FLAGS
    return keys[-1] in (*HELD_FLAGS, *LIMIT_FIELDS, "time")
