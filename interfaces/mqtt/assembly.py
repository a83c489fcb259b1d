"""A system's message, put together from single values of which some may be stale."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ems.signals.live_limits import HELD_FLAGS, LIMIT_FIELDS
from ems.signals.screening import CONSUMER_FLAGS, CONSUMERS
from interfaces.mqtt.fields import Keys, put
from interfaces.mqtt.systems import groups_of, required_fields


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
