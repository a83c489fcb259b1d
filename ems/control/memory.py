"""What a controller takes with it through a restart.

It is keyed by id and holds ages, not times, so it fits a changed plant file and a new clock. This is a stored
format: a change to it needs a new `format`, and a way to read the old.
"""

from typing import Self

from pydantic import Field, model_validator

from ems.schema import Format1, InputError, NonNegative, Number, Positive, Strict, Time
from ems.signals import DEFAULT_MISSION, Mission

LONG_AGO_S = 1e9
RECENT_S = 120.0
"""After a longer stop, nothing is assumed of a unit whose running is not reported."""


def age_s(then_s: float, now_s: float) -> float:
    return min(max(now_s - then_s, 0.0), LONG_AGO_S)


class UnitMemory(Strict):
    running_h: NonNegative = 0
    starts: int = Field(default=0, ge=0)
    discharged_kwh: NonNegative = 0
    life_used: NonNegative = 0
    on_line: bool = False
    dwell_s: NonNegative = LONG_AGO_S
    """How long it has been on line, or off."""
    failed_s: NonNegative = LONG_AGO_S
    """How long ago a start failed."""


class ZoneMemory(Strict):
    bus: str
    dwell_s: NonNegative


class FactorsMemory(Strict):
    excess: NonNegative = 0
    recent_load_kw: NonNegative | None = None
    overloaded_s: NonNegative = LONG_AGO_S


class MarginMemory(Strict):
    """The load model. It holds only for the same sampling."""

    spacing_s: Positive
    steps: int
    mean_kw: NonNegative
    gram: list[list[float]]
    moment: list[float]
    errors_kw: list[Number]
    peaks_kw: list[Number]
    """Like the errors, oldest first."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        square = {len(self.gram), *map(len, self.gram)} == {len(self.moment)}
        if not square or len(self.errors_kw) != len(self.peaks_kw):
            raise InputError("the lists of the load model do not match")
        return self


class VoyageMemory(Strict):
    age_s: NonNegative
    sailed_nm: Number


class Saving(Strict):
    """What following the advice would have saved so far. Fuel is corrected for stored and shore energy."""

    duration_s: NonNegative = Field(default=0, description="The time that it covers.")
    unmeasured_s: NonNegative = Field(
        default=0,
        description="The part of that in which the baseline stood in for sets that report no power.",
    )
    actual_fuel_kg: Number = Field(default=0, description="As the plant was run.")
    advised_fuel_kg: Number = Field(default=0, description="With the EMS in command.")
    saved_fuel_kg: Number = Field(default=0, description="The difference.")
    shed_kwh: NonNegative = Field(
        default=0, description="Load that the EMS would have shed, and the ship did not."
    )


class Memory(Strict):
    format: Format1
    time: Time | None = None
    units: dict[str, UnitMemory] = {}
    zones: dict[str, ZoneMemory] = {}
    factors: FactorsMemory = FactorsMemory()
    margins: dict[str, MarginMemory] = {}
    mission: Mission = DEFAULT_MISSION
    mission_age_s: NonNegative = 0
    voyage: VoyageMemory | None = None
    saving: Saving | None = None
    """An advisory daemon's."""
