"""The file of `ems study survivability`."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ems.plant.network import Loads
from ems.plant.plant import Plant
from ems.schema import Fraction, InputError, NonNegative, Positive, Strict
from simulators.studies.case import Search, Study


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise InputError(f"give the least value first: [{ends[1]:g}, {ends[0]:g}]")
    return ends


Seconds = Annotated[tuple[NonNegative, NonNegative], AfterValidator(_ordered)]
Parts = Annotated[tuple[Fraction, Fraction], AfterValidator(_ordered)]


class Missions(Strict):
    """The mission load comes on once, at an exponential time. Ranges are uniform."""

    probability: Fraction = Field(default=0.5, description="That it begins within an event.")
    duration_s: Seconds = Field(default=(120, 600), description="Default: [120, 600].")
    power: Parts = Field(default=(0.5, 1), description="The part of the load commanded. Default: [0.5, 1].")


class Hits(Strict):
    """Damage comes once, at an exponential time. Ranges are uniform."""

    probability: Fraction = Field(default=0.5, description="That it comes within an event.")
    recovery_s: Seconds = Field(default=(60, 300), description="Until recovery. Default: [60, 300].")
    generation_lost: Parts = Field(default=(0, 1), description="The part of the gensets. Default: [0, 1].")
    mission_lost: Parts = Field(default=(0, 1), description="The part of the mission load. Default: [0, 1].")
    recovered: Parts = Field(default=(0, 1), description="The part of each loss regained. Default: [0, 1].")


class WeightSearch(Search):
    """The genetic search for storage weights."""

    weights: Literal["constant", "linear"] = Field(
        default="constant", description="`linear` lets each vary with stored energy."
    )
    events: int = Field(default=100, ge=10, le=100_000, description="Every individual meets the same ones.")


class SurvivabilityStudy(Study):
    """Storage, generation and the weights of loads are the plant's."""

    load_kw: Loads | None = Field(
        default=None, description="By class. Default: the sum of the plant's zones."
    )
    propulsion_kw: NonNegative = Field(default=0, description="What electric propulsion takes from the bus.")
    generator_weight: NonNegative = Field(default=0.5, description="What a generated kW costs, as a weight.")
    duration_s: Positive = Field(default=900, ge=1, description="The length of an event.")
    events: int = Field(default=20_000, ge=100, le=1_000_000, description="For baselines, and to validate.")
    missions: Missions = Field(default=Missions(), description="Default: the thesis's.")
    damage: Hits = Field(default=Hits(), description="Default: the thesis's.")
    search: WeightSearch = Field(default=WeightSearch(), description="Default: the thesis's.")

    def check_against(self, plant: Plant | None) -> None:
        if plant is None:
            raise InputError("is missing; name a plant file here, or give --plant", ("plant",))
        if not (plant.stores and plant.where(lambda able: able.is_set)):
            raise InputError(f"'{plant.name}' needs both gensets and batteries for this study", ("plant",))
        if not (self.load_kw or plant.zones):
            raise InputError(
                f"is missing, and '{plant.name}' has no zones to give it; write a study file with such as  "
                "load_kw: {vital: 400, mission: 300, non_vital: 500}",
                ("load_kw",),
            )
        if self.load_kw and not any(self.load_kw.as_list()):
            raise InputError("has no load in any class", ("load_kw",))
        if self.generator_weight >= min(plant.load_weights.as_list()):
            raise InputError(
                "must be less than the lightest of the plant's load_weights", ("generator_weight",)
            )
