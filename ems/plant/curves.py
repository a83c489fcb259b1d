"""The curves and maps of a plant file."""

from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ems.schema import InputError, NonNegative, Number, Positive, Strict, require_rising, require_same_length

MAX_LOAD = 1.5
"""Shop tests stop at 110 %, so a larger load is a percentage."""


class SfcCurve(Strict):
    """Specific fuel consumption against load: a monotone cubic between the points."""

    load: list[Positive] = Field(min_length=1, description="Fractions of the rating, rising.")
    g_per_kwh: list[Positive] = Field(description="Fuel for each kWh at the flange.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_same_length(load=self.load, g_per_kwh=self.g_per_kwh)
        require_rising("load", self.load)
        if (top := self.load[-1]) > MAX_LOAD:
            raise InputError(f"loads are fractions; for {top:g} % write {top / 100:g}", ("load",))
        return self


class FuelFlow(Strict):
    """Fuel flow against power: linear between the points."""

    power_kw: list[NonNegative] = Field(min_length=2, description="Power at the flange, rising.")
    kg_per_h: list[NonNegative] = Field(description="Fuel flow.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_same_length(power_kw=self.power_kw, kg_per_h=self.kg_per_h)
        require_rising("power_kw", self.power_kw)
        return self


class Region(Strict):
    """One polynomial of a map, such as one stage of sequential turbocharging."""

    speed_rpm: tuple[NonNegative, NonNegative] = Field(
        default=(0, 1), description="Lowest and highest speed, if it plays a part."
    )
    power_kw: tuple[NonNegative, NonNegative] = Field(description="Lowest and highest power at the flange.")
    coefficients: list[Annotated[list[Number], Field(min_length=1, max_length=9)]] = Field(
        min_length=1, max_length=9, description="Row j, column k multiplies (rpm / 1000)^j (kW / 1000)^k."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_rising("speed_rpm", self.speed_rpm)
        require_rising("power_kw", self.power_kw)
        return self


def _as_rows(values: Any) -> Any:
    flat = isinstance(values, list) and values and not any(isinstance(row, list) for row in values)
    return [values] if flat else values


class Map(Strict):
    """A value over speed and power: one number, a table, or polynomials by region."""

    speed_rpm: list[NonNegative] = Field(default=[], description="The table's speeds, rising; one a row.")
    power_kw: list[NonNegative] = Field(default=[], description="The table's powers at the flange, rising.")
    values: Annotated[
        list[list[NonNegative]],
        BeforeValidator(_as_rows, json_schema_input_type=list[float] | list[list[float]]),
    ] = Field(
        default=[], description="A row for each speed, or a single list if speed plays no part. Bilinear."
    )
    regions: list[Region] = Field(
        default=[], description="In place of a table. The first region that holds a point gives its value."
    )

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [{"type": "number"}, handler(schema)]}

    @model_validator(mode="before")
    @classmethod
    def _constant(cls, data: Any) -> Any:
        return {"values": [data]} if isinstance(data, int | float) else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if bool(self.values) == bool(self.regions):
            raise InputError("give either a table of 'values' or 'regions'")
        if self.values:
            require_rising("speed_rpm", self.speed_rpm)
            require_rising("power_kw", self.power_kw)
            require_same_length(speed_rpm=self.speed_rpm or [0], values=self.values)
            for index, row in enumerate(self.values):
                if len(row) != max(len(self.power_kw), 1):
                    cause = f"has {len(row)} values, but power_kw has {len(self.power_kw)}"
                    raise InputError(cause, ("values", index))
        return self

    @property
    def depends_on_speed(self) -> bool:
        spans = {region.speed_rpm for region in self.regions}
        return len(self.speed_rpm) > 1 or len(spans) > 1 or any(len(r.coefficients) > 1 for r in self.regions)


class Envelope(Strict):
    """The most power at each speed: linear between the points."""

    speed_rpm: list[NonNegative] = Field(min_length=2, description="From the lowest speed to the highest.")
    max_kw: list[Positive] = Field(description="Power limit; it may not fall as speed rises.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_same_length(speed_rpm=self.speed_rpm, max_kw=self.max_kw)
        require_rising("speed_rpm", self.speed_rpm)
        if any(after < before for before, after in pairwise(self.max_kw)):
            raise InputError("the power limit may not fall as speed rises", ("max_kw",))
        return self


class Propeller(Strict):
    """Steady sailing. Power follows the cube law between the points and down to rest."""

    speed_kn: list[Positive] = Field(
        min_length=1, description="Ship speed, rising. Leave out the point at rest."
    )
    speed_rpm: list[Positive] = Field(description="Shaft speed, rising.")
    power_kw: list[Positive] = Field(description="Power on this shaft, rising.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_same_length(speed_kn=self.speed_kn, speed_rpm=self.speed_rpm, power_kw=self.power_kw)
        for name in ("speed_kn", "speed_rpm", "power_kw"):
            require_rising(name, getattr(self, name))
        return self


def _check_loss(rows: list[list[float]]) -> list[list[float]]:
    for speed in (0.0, 0.5, 1.0):
        for load in (0.0, 0.5, 1.0):
            loss = sum(c * speed**j * load**k for j, row in enumerate(rows) for k, c in enumerate(row))
            if not -1e-9 <= loss <= 0.3:
                raise InputError(
                    f"the loss comes to {loss:g} of the rating at load {load:g}, outside 0 to 0.3; "
                    "give losses as fractions, so 97 % efficiency is [0, 0.03]"
                )
    return rows


Loss = Annotated[
    list[Annotated[list[Number], Field(max_length=3)]],
    Field(max_length=3),
    BeforeValidator(_as_rows, json_schema_input_type=list[float] | list[list[float]]),
    AfterValidator(_check_loss),
]
"""Loss as a fraction of the rating. Row j, column k multiplies (speed / rated)^j (power / rated)^k."""
