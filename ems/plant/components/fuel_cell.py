"""A fuel cell."""

from dataclasses import replace

from pydantic import Field

from ems.plant.capabilities import Capabilities
from ems.plant.components.prime_mover import Genset
from ems.plant.fuels import FuelName
from ems.schema import Fraction, NonNegative

LEAST_LOAD = 0.1
FULL_LOAD_S = 20.0
"""Where the plant file gives no least load or no ramp. Notional."""


class FuelCell(Genset):
    """A stack with its converter. It is run like a genset, but follows slowly and wears as its load moves."""

    kind = "fuel cell"
    group = "fuel_cells"

    fuel: FuelName = Field(default="hydrogen", description="As a genset's.")
    slip: Fraction | None = Field(default=0, le=0.2, description="As a genset's, but none by default.")
    load_step: Fraction = Field(default=0.1, gt=0, description="As a genset's.")
    load_change_cost: NonNegative = Field(
        default=0, description="The wear of a change in load by its whole rating, up or down."
    )

    @property
    def least_kw(self) -> float:
        if self.min_kw is not None:
            return self.min_kw
        return max(super().least_kw, LEAST_LOAD * self.rated_kw)

    def capabilities(self) -> Capabilities:
        able = super().capabilities()
        return replace(
            able,
            ramp_kw_per_s=self.ramp_kw_per_s or self.rated_kw / FULL_LOAD_S,
            holds_steady=True,
            rates=replace(able.rates, cost_per_kw_moved=self.load_change_cost / self.rated_kw),
        )
