"""A battery."""

from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ems.plant.capabilities import Capabilities, Losses, RateCurves, Storage
from ems.plant.components.unit import OnBus
from ems.plant.curves import Loss
from ems.schema import Fraction, InputError, NonNegative, Number, Positive, Strict


class Resistance(Strict):
    """One-way efficiency that falls with power: 1 / (1 + r_nom (P / p_nom_kw)^2)."""

    r_nom: NonNegative = Field(description="Nominal resistance, per unit.")
    p_nom_kw: Positive = Field(description="Nominal power.")


class Wear(Strict):
    """What discharging costs in battery life."""

    replacement_cost: NonNegative = Field(description="The price of a new battery.")
    cycles_to_failure: list[Number] = Field(
        min_length=1, max_length=5, description="a0 to a4 in a0 + a1 / DoD + ... + a4 / DoD^4."
    )
    rate_factor: NonNegative = Field(default=0, description="Wear is multiplied by 1 + this * C-rate.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        cycles = np.polynomial.polynomial.polyval(1 / np.linspace(0.01, 1, 100), self.cycles_to_failure)
        if cycles.min() <= 0 or not (np.diff(cycles) < 0).all():
            raise InputError(
                "cycles must stay positive and fall as the discharge deepens; 4000 full cycles are [0, 4000]",
                ("cycles_to_failure",),
            )
        return self


StorageWeight = Annotated[
    tuple[NonNegative, NonNegative],
    BeforeValidator(
        lambda given: given if isinstance(given, list | tuple) else (given, given),
        json_schema_input_type=float | tuple[float, float],
    ),
]
"""At `soc_min` and at `soc_max`, and linear between. One number holds for both."""


class Battery(OnBus):
    """A battery with its inverter. Its power is at the bus, and positive when it discharges."""

    kind = "battery"
    group = "batteries"
    system = "bms"

    capacity_kwh: Positive = Field(description="Energy stored at a state of charge of 1.")
    max_charge_kw: NonNegative = Field(description="Most charging power.")
    max_discharge_kw: NonNegative = Field(description="Most discharging power.")
    efficiency: Fraction | None = Field(default=None, description="One way, constant. Default: 1.")
    resistance: Resistance | None = Field(default=None, description="In place of `efficiency`.")
    charging_loss: Loss = Field(default=[], description="The inverter's, against `max_charge_kw`.")
    discharging_loss: Loss = Field(default=[], description="The inverter's, against `max_discharge_kw`.")
    soc_min: Fraction = Field(default=0.2, description="Lowest state of charge.")
    soc_max: Fraction = Field(default=0.9, description="Highest state of charge.")
    soc_initial: Fraction | None = Field(
        default=None, description="Where simulations start. Default: midway between the limits."
    )
    wear: Wear | None = Field(default=None, description="Life-cycle cost of discharging. Default: none.")
    calendar_life_years: Positive | None = Field(
        default=None, description="How long it lasts if it is never cycled. Default: a notional 15."
    )
    cost_per_h: NonNegative = Field(default=0, description="Cost of an hour in which it is not idle.")
    standing_cost_per_h: NonNegative = Field(default=0, description="Cost of any hour, idle or not.")
    cost_per_mw2_h: NonNegative = Field(
        default=0, description="Further cost an hour, times the square of the cells' power in MW."
    )
    mtbf_h: Positive = Field(default=5000, description="Mean time between failures, at any power.")
    taper_s: NonNegative = Field(
        default=0, description="Power tapers off within this many seconds at full power of either limit."
    )
    charge_weight: StorageWeight = Field(
        default=(1, 1),
        description="In a shortage it charges ahead of lighter loads. One number, or [if empty, if full].",
    )
    discharge_weight: StorageWeight = Field(
        default=(1, 1), description="In a shortage it discharges only for heavier loads. Likewise."
    )

    @model_validator(mode="after")
    def _check_battery(self) -> Self:
        if self.efficiency is not None and self.resistance is not None:
            raise InputError("give either 'efficiency' or 'resistance', not both")
        if self.efficiency is not None and self.efficiency < 0.1:
            raise InputError("is too low for a battery; 96 % is written 0.96", ("efficiency",))
        if self.soc_min >= self.soc_max:
            raise InputError(f"must be below soc_max ({self.soc_max:g})", ("soc_min",))
        if (model := self.resistance) and model.r_nom * (self.max_charge_kw / model.p_nom_kw) ** 2 > 1:
            raise InputError("wastes more than half of max_charge_kw; check p_nom_kw", ("resistance",))
        return self

    @property
    def first_soc(self) -> float:
        return (self.soc_min + self.soc_max) / 2 if self.soc_initial is None else self.soc_initial

    def capabilities(self) -> Capabilities:
        return Capabilities(
            must_report=True,
            rated_kw=self.max_discharge_kw,
            max_reverse_kw=self.max_charge_kw,
            storage=self._storage(),
            losses=Losses(self.discharging_loss, self.charging_loss, reverse_rating_kw=self.max_charge_kw),
            rates=RateCurves(cost_per_h=self.cost_per_h, failures_per_h=1 / self.mtbf_h),
        )

    def _storage(self) -> Storage:
        resistance = self.resistance or Resistance(r_nom=0, p_nom_kw=1)
        wear = self.wear or Wear(replacement_cost=0, cycles_to_failure=[0, 1])
        return Storage(
            capacity_kwh=self.capacity_kwh,
            soc_min=self.soc_min,
            soc_max=self.soc_max,
            efficiency=self.efficiency or 1.0,
            resistance_per_kw2=resistance.r_nom / resistance.p_nom_kw**2,
            taper_s=self.taper_s,
            charge_weight=self.charge_weight,
            discharge_weight=self.discharge_weight,
            standing_cost_per_h=self.standing_cost_per_h,
            cost_per_kw2_h=self.cost_per_mw2_h / 1e6,
            replacement_cost=wear.replacement_cost,
            cycles_to_failure=tuple(wear.cycles_to_failure),
            rate_factor=wear.rate_factor,
        )
