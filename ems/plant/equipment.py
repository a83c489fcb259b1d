"""The equipment of a plant file."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from ems.plant.curves import Envelope, FuelFlow, Loss, Map, Propeller, SfcCurve
from ems.schema import Fraction, InputError, NonNegative, Number, Positive, Strict

Id = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=64, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$"
    ),
]
Fuel = Literal["diesel", "lfo", "hfo", "lng", "methanol"]

CO2_T_PER_T: dict[Fuel, float] = {"diesel": 3.206, "lfo": 3.151, "hfo": 3.114, "lng": 2.75, "methanol": 1.375}


class Unit(Strict):
    """Anything that the EMS gives a setpoint."""

    id: Id = Field(description="The unit's name in messages; unique in the plant.")
    count: int | None = Field(
        default=None, ge=1, le=64, description="Makes this many alike: `main` becomes `main1`, `main2`, ..."
    )

    @property
    def design(self) -> str:
        """The same for units that are built alike."""
        return self.model_dump_json(exclude={"id", "bus"})


class OnBus(Unit):
    """Anything that is wired to a bus."""

    bus: Id | list[Id] | None = Field(
        default=None, description="Needed where there are several buses. With `count`, one for each unit."
    )


class PrimeMover(Unit):
    """Anything that burns fuel, and is started and stopped."""

    rated_kw: Positive = Field(description="Most power: a genset's at the bus, an engine's at the flange.")
    min_kw: NonNegative | None = Field(
        default=None, description="Least power while running. Default: where `fuel_flow` starts, or else 0."
    )
    sfc: SfcCurve | None = Field(default=None, description="Fuel against load. Give one of the four forms.")
    fuel_flow: FuelFlow | None = Field(default=None, description="Fuel flow against power.")
    sfc_map: Map | None = Field(default=None, description="Fuel in g/kWh over speed and power.")
    fuel_flow_map: Map | None = Field(default=None, description="Fuel in kg/h over speed and power.")
    fuel: Fuel = Field(default="diesel", description="Sets the CO2 for each kg burnt.")
    envelope: Envelope | None = Field(default=None, description="Speed range, and power limit by speed.")
    rated_rpm: Positive | None = Field(
        default=None, description="Nominal speed. Default: the top of the envelope."
    )
    noise_db: Map | None = Field(default=None, description="Noise while running. Default: none.")
    ir: Map | None = Field(default=None, description="Infrared signature, in any one unit. Default: none.")
    cost_per_h: NonNegative = Field(default=0, description="Maintenance cost of a running hour.")
    cost_per_krpm_h: NonNegative = Field(default=0, description="Further cost an hour for each 1000 rpm.")
    start_fuel_kg: NonNegative = Field(default=0, description="What a start burns beyond idling.")
    start_cost: NonNegative = Field(default=0, description="Maintenance cost of a start.")
    start_time_s: NonNegative = Field(default=30, description="From the order until it can take load.")
    min_run_s: NonNegative = Field(default=300, description="Least time on line.")
    min_off_s: NonNegative = Field(default=60, description="Least rest between a stop and a start.")
    ramp_kw_per_s: Positive | None = Field(
        default=None, description="Fastest planned load change. Default: any."
    )
    mtbf_h: Positive = Field(default=5000, description="Mean time between failures at rated power.")
    failure_exponent: NonNegative = Field(
        default=2, le=20, description="The failure rate is in proportion to exp(this * load)."
    )
    must_run: bool = Field(default=False, description="Keeps the unit on whenever it is available.")

    @model_validator(mode="after")
    def _check_mover(self) -> Self:
        forms = ("sfc", "fuel_flow", "sfc_map", "fuel_flow_map")
        if sum(getattr(self, form) is not None for form in forms) != 1:
            raise InputError(
                f"give exactly one of {', '.join(forms)}, "
                "such as  sfc: {load: [0.25, 0.5, 1.0], g_per_kwh: [230, 205, 200]}"
            )
        if self.least_kw > self.rated_kw:
            raise InputError(f"{self.least_kw:g} kW is above rated_kw ({self.rated_kw:g})", ("min_kw",))
        for name in ("sfc_map", "fuel_flow_map", "noise_db", "ir"):
            if (given := getattr(self, name)) and given.depends_on_speed and not self.nominal_rpm:
                raise InputError("a map over speed needs the unit's 'envelope' or 'rated_rpm'", (name,))
        span = self.envelope.speed_rpm if self.envelope else [self.nominal_rpm]
        if not span[0] <= self.nominal_rpm <= span[-1]:
            raise InputError(f"lies outside the envelope, {span[0]:g} to {span[-1]:g} rpm", ("rated_rpm",))
        return self

    @property
    def least_kw(self) -> float:
        if self.min_kw is not None:
            return self.min_kw
        return self.fuel_flow.power_kw[0] if self.fuel_flow else 0.0

    @property
    def nominal_rpm(self) -> float:
        """0 where the file says nothing of speed."""
        return self.rated_rpm or (self.envelope.speed_rpm[-1] if self.envelope else 0.0)


class Genset(PrimeMover, OnBus):
    """An engine with its generator. With an envelope, the EMS chooses its speed."""

    generator_loss: Loss = Field(default=[], description="Between flange and generator terminals.")
    rectifier_loss: Loss = Field(default=[], description="Between generator terminals and bus.")
    load_step: Fraction = Field(
        default=0.5, gt=0, description="The sudden rise that it accepts, as a part of its rating."
    )
    step_recovery_s: Positive = Field(default=5, description="The time until it accepts another.")


class Engine(PrimeMover):
    """A propulsion engine, geared and clutched to a shaft."""

    shaft: Id = Field(description="The shaft that it drives.")
    gear_ratio: Positive = Field(default=1, description="Engine speed over shaft speed.")
    gearbox_loss: Loss = Field(default=[], description="Between flange and shaft.")


class Machine(OnBus):
    """An electric machine on a shaft. Its power is at the flange, and positive when it drives."""

    shaft: Id = Field(description="The shaft that it sits on.")
    rated_kw: Positive = Field(description="Most power when it drives the shaft (PTI).")
    max_generating_kw: NonNegative | None = Field(
        default=None, description="Most power taken off the shaft (PTO). Default: `rated_kw`."
    )
    envelope: Envelope | None = Field(default=None, description="Power limit by shaft speed, both ways.")
    rated_rpm: Positive | None = Field(
        default=None, description="The shaft speed that losses refer to. Default: the top of the envelope."
    )
    motoring_loss: Loss = Field(default=[], description="Machine and converter, when it drives.")
    generating_loss: Loss = Field(default=[], description="Machine and converter, when it generates.")

    @model_validator(mode="after")
    def _check_machine(self) -> Self:
        if max(len(self.motoring_loss), len(self.generating_loss)) > 1 and not self.nominal_rpm:
            raise InputError("losses that depend on speed need 'rated_rpm' or an 'envelope'")
        return self

    @property
    def nominal_rpm(self) -> float:
        return self.rated_rpm or (self.envelope.speed_rpm[-1] if self.envelope else 0.0)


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


class Shore(OnBus):
    """A shore connection. It supplies the bus while telemetry says that it is `connected`."""

    max_kw: Positive = Field(description="Most power.")
    price_per_kwh: NonNegative = Field(
        default=0, description="Weighed against fuel through the plant's `fuel_price_per_kg`."
    )
    co2_kg_per_kwh: NonNegative = Field(default=0, description="The grid's emission factor.")


class Shaft(Strict):
    """A propeller shaft."""

    id: Id = Field(description="The shaft's name in messages.")
    propeller: Propeller | None = Field(
        default=None, description="Lets the EMS start engines ahead of an ordered speed; scenarios need it."
    )
    full_ahead_s: Positive | None = Field(
        default=None,
        description="The lever's time from rest to full. Default: as fast as its engines ramp, or else 120.",
    )
