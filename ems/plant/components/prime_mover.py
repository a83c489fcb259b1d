"""Gensets and propulsion engines, beginning with what they have in common."""

from dataclasses import replace
from typing import Any, Self

from pydantic import Field, model_validator

from ems.plant.capabilities import Capabilities, Fouling, LoadStep, Losses, RateCurves, StartStop
from ems.plant.components.unit import OnBus, Unit
from ems.plant.curves import Envelope, FuelFlow, Loss, Map, SfcCurve
from ems.plant.fuels import Bunkers, Firing, FuelName
from ems.plant.objectives import OBJECTIVES
from ems.schema import Fraction, Id, InputError, NonNegative, Positive, Strict


class LowLoad(Strict):
    """How long an engine may run at low load, and the run that clears it. A number alone is `below`."""

    below: Fraction = Field(default=0.2, gt=0, description="Low load is under this part of its rating.")
    max_h: Positive = Field(default=100, description="The hours of that which its maker allows.")
    clear_load: Fraction = Field(default=0.7, description="A run at this part of its rating or more ...")
    clear_s: Positive = Field(default=4200, description="... clears those hours in this time.")

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        return {"anyOf": [{"type": "number"}, handler(schema)]}

    @model_validator(mode="before")
    @classmethod
    def _load_alone(cls, data: Any) -> Any:
        return {"below": data} if isinstance(data, int | float) else data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.clear_load <= self.below:
            raise InputError(f"must be above the low load, {self.below:g}", ("clear_load",))
        return self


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
    fuel: FuelName = Field(
        default="diesel",
        description="What its curve is in: `diesel`, `lfo`, `hfo`, `lng`, `methanol` or `hydrogen`.",
    )
    pilot_fuel: FuelName | None = Field(
        default=None,
        description="Makes it dual-fuel: this ignites `fuel`, and it can run on this alone.",
    )
    pilot_share: Fraction = Field(
        default=0.01, le=0.5, description="The pilot's energy, as a part of that on the curve."
    )
    slip: Fraction | None = Field(
        default=None,
        le=0.2,
        description="The part of its `lng` that leaves unburnt. Default: the fuel's.",
    )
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
    must_run: bool = Field(
        default=False,
        description="Keeps it on whenever it is available. Below its clutch speed an engine idles.",
    )
    standby_only: bool = Field(
        default=False, description="It runs only when the load or the reserve needs it."
    )
    max_continuous_load: Fraction = Field(
        default=1, gt=0, description="The part of its rating that it passes only to serve load."
    )
    cooldown_s: NonNegative = Field(default=0, description="How long it runs unloaded before it stops.")
    low_load: LowLoad | None = Field(default=None, description="A limit on low-load running. Default: none.")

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
        self._check_care()
        self._check_pilot()
        if self.slip and self.fuel != "lng":
            raise InputError(f"is of methane, but the unit burns {self.fuel}; give it  fuel: lng", ("slip",))
        for name, given in self.maps.items():
            if given.depends_on_speed and not self.nominal_rpm:
                raise InputError("a map over speed needs the unit's 'envelope' or 'rated_rpm'", (name,))
        span = self.envelope.speed_rpm if self.envelope else [self.nominal_rpm]
        if not span[0] <= self.nominal_rpm <= span[-1]:
            raise InputError(f"lies outside the envelope, {span[0]:g} to {span[-1]:g} rpm", ("rated_rpm",))
        return self

    def _check_pilot(self) -> None:
        if self.pilot_fuel == self.fuel:
            raise InputError("is the same as 'fuel', which should name the gas", ("pilot_fuel",))
        if self.pilot_fuel is None and self.pilot_share != PrimeMover.model_fields["pilot_share"].default:
            raise InputError("needs a 'pilot_fuel'", ("pilot_share",))

    def _check_care(self) -> None:
        if self.must_run and self.standby_only:
            raise InputError("cannot hold beside 'must_run'", ("standby_only",))
        if self.max_continuous_load * self.rated_kw < self.least_kw:
            raise InputError(f"is under its least load, {self.least_kw:g} kW", ("max_continuous_load",))
        if self.low_load and self.low_load.clear_load > self.max_continuous_load:
            cause = f"is above max_continuous_load ({self.max_continuous_load:g})"
            raise InputError(cause, ("low_load", "clear_load"))

    def capabilities(self) -> Capabilities:
        return Capabilities(
            rated_kw=self.rated_kw,
            min_kw=self.least_kw,
            ramp_kw_per_s=self.ramp_kw_per_s,
            continuous_load=self.max_continuous_load,
            fouling=Fouling(**dict(self.low_load)) if self.low_load else None,
            rated_rpm=self.nominal_rpm,
            envelope=self.envelope,
            start_stop=StartStop(
                start_time_s=self.start_time_s,
                min_run_s=self.min_run_s,
                min_off_s=self.min_off_s,
                start_fuel_kg=self.start_fuel_kg,
                start_cost=self.start_cost,
                must_run=self.must_run,
                cooldown_s=self.cooldown_s,
                standby_only=self.standby_only,
            ),
            rates=RateCurves(
                fuel=self,
                maps=self.maps,
                firing=self.firing,
                cost_per_h=self.cost_per_h,
                cost_per_rpm_h=self.cost_per_krpm_h / 1000,
                failures_per_h=1 / self.mtbf_h,
                failure_exponent=self.failure_exponent,
            ),
        )

    @property
    def firing(self) -> Firing:
        return Firing(self.fuel, self.pilot_fuel, self.pilot_share)

    def slip_with(self, bunkers: Bunkers) -> float:
        return bunkers.factors[self.fuel].slip if self.slip is None else self.slip

    @property
    def maps(self) -> dict[str, Map]:
        """By key. One that has an objective's key gives that objective."""
        return {key: value for key, value in self if isinstance(value, Map)}

    @property
    def least_kw(self) -> float:
        if self.min_kw is not None:
            return self.min_kw
        return self.fuel_flow.power_kw[0] if self.fuel_flow else 0.0

    @property
    def nominal_rpm(self) -> float:
        """0 where the file says nothing of speed."""
        return self.rated_rpm or (self.envelope.speed_rpm[-1] if self.envelope else 0.0)


_MAP_KEYS = [key for key, field in PrimeMover.model_fields.items() if field.annotation == Map | None]

MAPPED_OBJECTIVES = tuple(objective for objective in OBJECTIVES if objective.key in _MAP_KEYS)
"""Those that come from a map in the plant file. A voyage or a replay reports their means over time."""


class Genset(PrimeMover, OnBus):
    """An engine with its generator. With an envelope, the EMS chooses its speed."""

    kind = "genset"
    group = "gensets"
    system = "pms"

    generator_loss: Loss = Field(default=[], description="Between flange and generator terminals.")
    rectifier_loss: Loss = Field(default=[], description="Between generator terminals and bus.")
    load_step: Fraction = Field(
        default=0.5, gt=0, description="The sudden rise that it accepts, as a part of its rating."
    )
    step_recovery_s: Positive = Field(default=5, description="The time until it accepts another.")

    def capabilities(self) -> Capabilities:
        losses = Losses(forward=self.rectifier_loss, generator=self.generator_loss)
        load_step = LoadStep(self.load_step, self.step_recovery_s)
        return replace(super().capabilities(), losses=losses, load_step=load_step)


class Engine(PrimeMover):
    """A propulsion engine, geared and clutched to a shaft."""

    kind = "engine"
    group = "engines"
    system = "pcs"

    shaft: Id = Field(description="The shaft that it drives.")
    gear_ratio: Positive = Field(default=1, description="Engine speed over shaft speed.")
    gearbox_loss: Loss = Field(default=[], description="Between flange and shaft.")

    def capabilities(self) -> Capabilities:
        return replace(
            super().capabilities(),
            on_bus=False,
            shaft=self.shaft,
            gear_ratio=self.gear_ratio,
            losses=Losses(forward=self.gearbox_loss),
        )
