"""The file of `ems study concepts`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from ems.plant.components.prime_mover import Genset
from ems.plant.plant import Plant
from ems.schema import Fraction, InputError, NonNegative, Positive, Strict
from simulators.studies.case import Repairs, Study

Current = Literal["ac", "dc"]
MOST_UNITS = 10


class Segment(Strict):
    """A part of the mission with a steady load."""

    name: str = Field(default="", description="Shown in summaries.")
    duration_h: Positive = Field(description="Its length.")
    vital_kw: NonNegative = Field(default=0, description="Service load that the reserve covers.")
    non_vital_kw: NonNegative = Field(default=0, description="Other service load.")
    propulsion_kw: NonNegative = Field(default=0, description="Taken from the bus at unity power factor.")
    power_factor: Fraction = Field(default=0.8, ge=0.1, description="Of the service load.")
    leading: bool = Field(default=False, description="Whether that power factor is leading.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.load_kw:
            raise InputError("has no load; give vital_kw, non_vital_kw or propulsion_kw")
        return self

    @property
    def load_kw(self) -> float:
        return self.vital_kw + self.non_vital_kw + self.propulsion_kw


class Distribution(Strict):
    """From the generators to the loads."""

    currents: list[Current] = Field(default=["ac", "dc"], min_length=1, description="Default: [ac, dc].")
    bus_shares: list[Positive] = Field(
        default=[1],
        min_length=1,
        max_length=4,
        description="Each separate bus's part of the load. Default: [1].",
    )
    distribution_loss: Fraction = Field(default=0.025, le=0.2, description="A part of the apparent power.")
    conversion_loss: Fraction = Field(default=0.035, le=0.2, description="A part of what is then left.")
    min_lagging_power_factor: Fraction = Field(default=0.5, ge=0.1, description="Of a generator.")
    min_leading_power_factor: Fraction = Field(default=0.95, ge=0.1, description="Of a generator.")
    copper_loss: Fraction = Field(
        default=0.008,
        le=0.2,
        description="A generator's at rated current, as a part of its rating. Notional.",
    )


class ConceptStudy(Study):
    """The plant's gensets are the catalogue. On AC their ratings are taken as kVA."""

    total_kw: Positive | None = Field(default=None, description="To install. Default: what the plant has.")
    tolerance: Fraction = Field(default=0, description="The total may be off by this part.")
    units: tuple[int, int] = Field(description="The fewest and the most sets, such as [4, 5].")
    segments: list[Segment] = Field(
        default=[], max_length=50, description="The mission, unless a log gives it."
    )
    log_segments: int = Field(default=10, ge=1, le=50, description="How many segments a log is sorted into.")
    log_power_factor: Fraction = Field(default=0.8, ge=0.1, description="Of a log's load.")
    vital_propulsion_kw: NonNegative = Field(default=0, description="Propulsion is vital up to this.")
    distribution: Distribution = Field(default=Distribution(), description="Default: the thesis's.")
    weibull_shape: Positive = Field(
        default=1.5,
        ge=0.5,
        le=10,
        description="Of a set's life, whose mean is from `mtbf_h` and the load. Notional.",
    )
    repairs: Repairs = Field(default=Repairs(), description="How long a failed set is out. Notional.")
    samples: int = Field(default=1000, ge=20, le=100_000, description="For the energy-based metric.")

    def check_against(self, plant: Plant | None) -> None:
        if plant is None:
            raise InputError("is missing; name a plant file here, or give --plant", ("plant",))
        if not plant.gensets:
            raise InputError(f"'{plant.name}' has no gensets to make a catalogue of", ("plant",))
        if not 1 <= self.units[0] <= self.units[1] <= MOST_UNITS:
            raise InputError(f"give the fewest and then the most, from 1 to {MOST_UNITS}", ("units",))


def catalogue(plant: Plant) -> list[Genset]:
    """One of each design, the smallest first."""
    designs = {one.design: one for one in plant.gensets}
    return sorted(designs.values(), key=lambda one: one.rated_kw)
