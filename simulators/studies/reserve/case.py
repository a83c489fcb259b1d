"""The file of `ems study reserve`."""

from pydantic import Field

from ems.plant.plant import Plant
from ems.schema import Fraction, InputError, NonNegative, Positive, Strict
from simulators.studies.case import Repairs, Search, Study
from simulators.studies.reserve.process import Process


class Sizing(Strict):
    """The search for thresholds and the number of sets. The default prices are notional."""

    price_per_kw: NonNegative = Field(default=500, description="Of an installed set.")
    repair_price_per_kw: NonNegative = Field(default=20, description="Of a repair, by the set's rating.")
    shed_price_per_kwh: NonNegative = Field(default=5, description="Of load that is shed.")
    shed_steps: int = Field(
        default=4, ge=1, le=100, description="Equal blocks of the load that is not vital."
    )
    repairs: Repairs = Field(default=Repairs(), description="How long a failed set is out.")
    search: Search = Field(
        default=Search(generations=25, population=40), description="Default: 25 generations of 40."
    )


class ReserveStudy(Study):
    """The plant, if there is one, gives the sets and the vital part of the load."""

    load: Process | None = Field(default=None, description="A model of the load, where there is no log.")
    correlation: Fraction = Field(default=0.9, description="Between the noise of the load and of the supply.")
    years: int | None = Field(
        default=None, ge=10, le=1_000_000, description="Default: 1,000, or fewer at steps under 15 minutes."
    )
    failures_per_year: Positive = Field(default=6, description="The margins are compared at this rate.")
    price_per_kwh: NonNegative = Field(default=0.1, description="Of capacity that is on line and not used.")
    margins_kw: list[NonNegative] = Field(default=[], max_length=100, description="Further ones to report.")
    margin_shares: list[NonNegative] = Field(
        default=[], max_length=100, description="Likewise, as fractions of the trend."
    )
    sizing: Sizing = Field(default=Sizing(), description="The paper's equation 2.")

    def check_against(self, plant: Plant | None) -> None:
        if plant and not plant.gensets:
            raise InputError(f"'{plant.name}' has no gensets to size", ("plant",))
