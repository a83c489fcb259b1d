"""A shore connection."""

import math

from pydantic import Field

from ems.plant.capabilities import Capabilities, Purchase
from ems.plant.components.unit import OnBus
from ems.schema import NonNegative, Number, Positive


class Shore(OnBus):
    """A shore connection. It supplies the bus while telemetry says that it is `connected`."""

    kind = "shore"
    group = "shore"
    system = "pms"

    max_kw: Positive = Field(description="Most power.")
    price_per_kwh: Number = Field(
        default=0,
        description="Weighed against fuel through the plant's `fuel_price_per_kg`. May be negative.",
    )
    demand_price_per_kw: NonNegative = Field(
        default=0, description="On the highest quarter-hour mean of each calendar month."
    )
    co2_kg_per_kwh: NonNegative = Field(default=0, description="The grid's emission factor.")
    parallel_s: NonNegative | None = Field(
        default=None,
        description="How long it may be on line with a genset. Default: any time. 0 is a dead changeover.",
    )

    def capabilities(self) -> Capabilities:
        parallel_s = math.inf if self.parallel_s is None else self.parallel_s
        purchase = Purchase(self.price_per_kwh, self.co2_kg_per_kwh, parallel_s, self.demand_price_per_kw)
        return Capabilities(must_report=True, rated_kw=self.max_kw, purchase=purchase)
