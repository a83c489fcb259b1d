"""A signal map: which of the ship's own topics give each field of the telemetry, and take each setpoint."""

import contextlib
import json
import math
from collections.abc import Iterator
from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator
from pydantic_core import from_json

from ems.plant.plant import Plant
from ems.schema import Format1, InputError, Number, Positive, Strict, require_known
from ems.signals import Setpoints
from interfaces.mqtt.fields import (
    HEARTBEAT,
    put,
    require_all_values,
    require_whole,
    setpoint_field,
    setpoint_value,
    telemetry_field,
)

OPERATION = "mission.operation"
"""This field is laid over the mission, wherever the rest of that comes from."""
Topic = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^+#\x00-\x1f\x7f-\x9f]+$")]


class Source(Strict):
    """One value on one topic. The topic alone will do in place of the entry."""

    topic: Topic = Field(description="In full, without wildcards.")
    path: str = Field(
        default="",
        description="Where the value is in a JSON payload, such as `data.0.value`. `*` is any of a list.",
    )
    where: dict[str, str] = Field(
        default={}, description="Picks by key: objects along the `path` must have these keys and values."
    )
    scale: Number = Field(default=1, description="The value is multiplied by this. -1 turns its sign.")
    offset: Number = Field(default=0, description="And then this is added.")
    values: dict[str, bool | float | str] = Field(
        default={}, description="What each text means, such as `{RUN: true}`."
    )
    max_age_s: Positive | None = Field(default=None, description="Default: the daemon's `--max-age-s`.")
    on_change: bool = Field(
        default=False, description="It may be retained, and is good while the heartbeat is."
    )
    heartbeat: Topic | None = Field(
        default=None, description="In place of the map's. It implies `on_change`."
    )

    @model_validator(mode="before")
    @classmethod
    def _topic_alone(cls, data: Any) -> Any:
        return _in_full(data)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.where and not self.path:
            raise InputError("needs a 'path' to the value", ("where",))
        return self


class Target(Strict):
    """Where one setpoint is sent. The topic alone will do in place of the entry."""

    topic: Topic = Field(description="In full.")
    path: str = Field(
        default="", description="Its place in a JSON object, which others may share. Default: bare."
    )
    scale: Number = Field(default=1, description="The setpoint is what is sent times this, ...")
    offset: Number = Field(default=0, description="... plus this.")
    values: dict[str, bool | int | float | str] = Field(
        default={}, description="What to send for each value, such as `{true: START, false: STOP}`."
    )

    @model_validator(mode="before")
    @classmethod
    def _topic_alone(cls, data: Any) -> Any:
        return _in_full(data)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise InputError("may not be zero", ("scale",))
        return self

    def collides_with(self, other: "Target") -> bool:
        shorter, longer = sorted((f"{self.path}.", f"{other.path}."), key=len)
        return self.topic == other.topic and (shorter == "." or longer.startswith(shorter))


def _in_full(data: Any) -> Any:
    if isinstance(data, dict) and isinstance(data.get("values"), dict):
        return data | {"values": {str(text).casefold(): value for text, value in data["values"].items()}}
    return {"topic": data} if isinstance(data, str) else data


Sources = Annotated[
    list[Source],
    Field(min_length=1),
    BeforeValidator(
        lambda given: given if isinstance(given, list) else [given],
        json_schema_input_type=str | Source | list[str | Source],
    ),
]


class SignalMap(Strict):
    """The ship's own topics, as telemetry and for setpoints."""

    format: Format1 = Field(description="The version of this file format.")
    heartbeat: Topic | None = Field(
        default=None, description="A topic that is published while the gateway lives."
    )
    heartbeat_max_age_s: Positive | None = Field(
        default=None, description="Default: the daemon's `--max-age-s`."
    )
    signals: dict[str, Sources] = Field(
        default={},
        description="By field, such as `bms.batteries.bat1.soc`: a source, or a list of them to add up.",
    )
    setpoints: dict[str, Target] = Field(
        default={}, description="By field, such as `gensets.dg1.power_kw`, or `heartbeat`: where to send it."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.signals or self.setpoints):
            raise InputError("is missing or empty; give it, or 'setpoints'", ("signals",))
        for (first, one), (name, other) in combinations(self.setpoints.items(), 2):
            if one.collides_with(other):
                raise InputError(
                    f"goes to the same place as '{first}'; give each a 'path'", ("setpoints", name)
                )
        for name, sources in self.signals.items():
            if not self.heartbeat and any(one.on_change and not one.heartbeat for one in sources):
                raise InputError(
                    "a value that is sent on change needs a 'heartbeat' topic", ("signals", name)
                )
        return self

    def heartbeat_of(self, source: Source) -> str | None:
        """None for a value that is not sent on change."""
        if source.on_change:
            return source.heartbeat or self.heartbeat
        return source.heartbeat

    def check_against(self, plant: Plant) -> None:
        for name, sources in self.signals.items():
            if telemetry_field(name, plant, ("signals", name)).kind is not float and len(sources) > 1:
                raise InputError("is not a number, so it takes one source", ("signals", name))
        for source in self.signals.get(OPERATION, ()):
            for text, meaning in source.values.items():
                if meaning != "":
                    place = ("signals", OPERATION, "values", text)
                    require_known("operation", str(meaning), plant.operations, place)
        require_whole(list(self.signals), plant, ("signals",))
        for name, target in self.setpoints.items():
            signal = setpoint_field(name, plant, ("setpoints", name))
            if target.values:
                require_all_values(signal, target.values, plant, ("setpoints", name, "values"))


# Reading one value from a payload on one of the ship's own topics


UNREADABLE = (ValueError, LookupError, TypeError, OverflowError)
_FLAGS = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}


_PLAIN = Source(topic="any")


class NotPicked(LookupError):
    """The message is about something else."""


def read_value(payload: bytes, source: Source, kind: type) -> Any:
    """The value as a `float`, `int`, `bool` or `str`. Raises one of `UNREADABLE`."""
    return _converted(_find(payload, source), source, kind)


def read_plain(value: Any, kind: type) -> Any:
    """The same for one that has been found already, and has no scale."""
    return _converted(value, _PLAIN, kind)


def is_absent(error: Exception, source: Source) -> bool:
    """Whether the message merely lacks the value, as one of changes may."""
    return isinstance(error, KeyError) and error.args[0] in source.path.split(".")


def _converted(value: Any, source: Source, kind: type) -> Any:
    word = str(value).strip().casefold()
    if source.values:
        value = _meaning(source, word)
    elif kind is bool:
        value = _FLAGS.get(word, value)
    if kind is str:
        return str(value)
    if isinstance(value, bool) and kind is not bool:
        raise ValueError("it is not a number")
    number = float(value) * source.scale + source.offset
    if not math.isfinite(number):
        raise ValueError("it is not a number")
    return kind(number)


def _meaning(source: Source, word: str) -> bool | float | str:
    """By the same text, or else by the same number, so that `1.0` finds `1` and `16` finds `0x10`."""
    if word in source.values:
        return source.values[word]
    return {_spelt_plainly(text): value for text, value in source.values.items()}[_spelt_plainly(word)]


def _spelt_plainly(text: str) -> float | str:
    try:
        return int(text, 0)
    except ValueError:
        with contextlib.suppress(ValueError):
            return float(text)
    return text


def _find(payload: bytes, source: Source) -> Any:
    text = payload.decode("utf-8-sig").strip(" \t\r\n\0")
    if not source.path:
        return from_json(text) if text.startswith('"') else text
    found = from_json(text)
    keys = source.path.split(".")
    if source.where or "*" in keys:
        picked = list(_pick(found, keys, source.where, {}))
        if not picked:
            raise NotPicked
        found = picked[-1]
    else:
        for key in keys:
            found = found[int(key)] if isinstance(found, list) else dict(found)[key]
    if found is None or isinstance(found, dict | list):
        raise ValueError("it is not one value")
    return found


def _pick(node: Any, keys: list[str], where: dict[str, str], seen: dict[str, Any]) -> Iterator[Any]:
    """The values at a path, in order. Of the objects along it with a key of `where`, the innermost counts."""
    if not keys:
        if all(key in seen and _is_same(seen[key], wanted) for key, wanted in where.items()):
            yield node
    elif isinstance(node, list):
        for position, one in enumerate(node):
            if keys[0] in ("*", str(position)):
                yield from _pick(one, keys[1:], where, seen)
    elif isinstance(node, dict) and keys[0] in node:
        yield from _pick(
            node[keys[0]], keys[1:], where, seen | {key: node[key] for key in where if key in node}
        )


def _is_same(found: Any, wanted: str) -> bool:
    if isinstance(found, str):
        return found == wanted
    return _spelt_plainly(str(found).casefold()) == _spelt_plainly(wanted.casefold())


# Setpoints for the ship's own topics.


SIGNIFICANT = 10


class MappedSetpoints:
    def __init__(self, signal_map: SignalMap, plant: Plant) -> None:
        targets = sorted(signal_map.setpoints.items(), key=lambda pair: pair[0] == HEARTBEAT)
        self._targets = [(setpoint_field(name, plant), target) for name, target in targets]

    def payloads(self, setpoints: Setpoints) -> dict[str, str]:
        """By topic, in the order to send them: that with the heartbeat is the last."""
        contents: dict[str, Any] = {}
        for signal, target in self._targets:
            value = setpoints.seq if signal.keys == (HEARTBEAT,) else setpoint_value(setpoints, signal)
            value = _as_sent(False if value is None and signal.kind is bool else value, target)
            content = contents.pop(target.topic, {})
            if target.path:
                put(content, tuple(target.path.split(".")), value)
            contents[target.topic] = content if target.path else value
        return {topic: one if isinstance(one, str) else json.dumps(one) for topic, one in contents.items()}


def _as_sent(value: Any, target: Target) -> Any:
    if value is None:
        return None
    if target.values:
        return target.values.get(str(value).casefold())
    if isinstance(value, str) or (target.scale, target.offset) == (1, 0):
        return value
    return float(f"{(value - target.offset) / target.scale:z.{SIGNIFICANT}g}")
