"""A signal map: which of the ship's own topics give each field of the telemetry."""

from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Self, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from ems.plant.plant import Plant
from ems.schema import Format1, InputError, Number, Positive, Strict, require_known
from ems.signals import Mission
from interfaces.mqtt.systems import CHANNELS, required_fields

SYSTEMS: dict[str, type[BaseModel]] = {name: one.model for name, one in CHANNELS.items()} | {
    "mission": Mission
}
OPERATION = "mission.operation"
"""This field is laid over the mission, wherever the rest of that comes from."""
Topic = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^+#\x00-\x1f\x7f-\x9f]+$")]


class Source(Strict):
    """One value on one topic. The topic alone will do in place of the entry."""

    topic: Topic = Field(description="In full, without wildcards.")
    path: str = Field(default="", description="Where the value is in a JSON payload, such as `data.0.value`.")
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
    """The ship's own topics, as telemetry."""

    format: Format1 = Field(description="The version of this file format.")
    heartbeat: Topic | None = Field(
        default=None, description="A topic that is published while the gateway lives."
    )
    heartbeat_max_age_s: Positive | None = Field(
        default=None, description="Default: the daemon's `--max-age-s`."
    )
    signals: dict[str, Sources] = Field(
        min_length=1,
        description="By field, such as `bms.batteries.bat1.soc`: a source, or a list of them to add up.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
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
            if field_of(name, plant)[1] is not float and len(sources) > 1:
                raise InputError("is not a number, so it takes one source", ("signals", name))
        for source in self.signals.get(OPERATION, ()):
            for text, meaning in source.values.items():
                if meaning != "":
                    place = ("signals", OPERATION, "values", text)
                    require_known("operation", str(meaning), plant.operations, place)
        for name in self._needed(plant):
            if name not in self.signals:
                system = name.partition(".")[0]
                raise InputError(f"'{name}' is missing; {system} telemetry needs it", ("signals",))

    def _needed(self, plant: Plant) -> Iterator[str]:
        """The fields without which a mapped system's or unit's telemetry is not valid."""
        if self._maps("pms"):
            yield "pms.aux_load_kw"
        if self._maps("pcs"):
            for shaft in plant.shafts:
                for field in required_fields("pcs", "shafts"):
                    yield f"pcs.shafts.{shaft.id}.{field}"
        for unit in plant.units:
            reading = f"{unit.system}.{unit.group}.{unit.id}"
            if self._maps(reading):
                for field in required_fields(unit.system, unit.group):
                    yield f"{reading}.{field}"

    def _maps(self, part: str) -> bool:
        return any(name.startswith(f"{part}.") for name in self.signals)


def field_of(name: str, plant: Plant) -> tuple[tuple[str, ...], type]:
    """A field's keys in the snapshot, and its type."""
    place = ("signals", name)
    system, _, rest = name.partition(".")
    require_known("system", system, SYSTEMS, place)
    keys = [system]
    kind = _plain(SYSTEMS[system])
    while get_origin(kind) is dict or (isinstance(kind, type) and issubclass(kind, BaseModel)):
        key = rest.partition(".")[0]
        if get_origin(kind) is dict:
            ids = [one.id for one in getattr(plant, keys[-1])]
            matches = [one for one in ids if rest.startswith(f"{one}.")]  # an id may hold dots
            key = max(matches, key=len, default=key)
            require_known("id", key, ids, place)
            kind = _plain(get_args(kind)[1])
        else:
            require_known("field", key, kind.model_fields, place)
            kind = _plain(kind.model_fields[key].annotation)
        keys.append(key)
        rest = rest[len(key) + 1 :]
    if system in CHANNELS and keys[1:] == ["time"]:
        kind = str  # the message's own model reads it
    if rest or kind not in (float, int, bool, str):
        raise InputError("is not a number, a flag or a text that can be mapped", place)
    return tuple(keys), kind


def _plain(annotation: Any) -> Any:
    """The type without its constraints, and without `None`."""
    while get_origin(annotation) in (Annotated, Union, UnionType):
        annotation = next(one for one in get_args(annotation) if one is not NoneType)
    return annotation
