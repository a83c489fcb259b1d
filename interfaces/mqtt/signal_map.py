"""A signal map: which of the ship's own topics give each field of the telemetry, and take each setpoint."""

from itertools import combinations
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ems.plant.plant import Plant
from ems.schema import Format1, InputError, Number, Positive, Strict, require_known
from interfaces.mqtt.fields import require_all_values, require_whole, setpoint_field, telemetry_field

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
