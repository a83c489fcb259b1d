"""What goes in and out: telemetry, the mission, and setpoints."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from ems.plant.network import Loads, NetworkMode
from ems.plant.plant import GROUPS, Plant, Weights
from ems.schema import (
    Fraction,
    InputError,
    Lenient,
    NonNegative,
    Number,
    Place,
    Positive,
    Strict,
    require_known,
    require_rising,
    require_same_length,
    suggestion,
)

MAX_PERIODS = 1000
UnitFault = Literal["unavailable", "failed_to_start", "not_following", "silent"]


def _in_utc(time: datetime) -> datetime:
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time


def _within_a_hair(soc: Any) -> Any:
    """A BMS may read a little over full or under empty."""
    return min(max(soc, 0.0), 1.0) if isinstance(soc, float) and -0.02 <= soc <= 1.02 else soc


Time = Annotated[datetime, AfterValidator(_in_utc)]


class UnitReading(Lenient):
    """What any unit may report."""

    available: bool = Field(default=True, description="False takes the unit out of the dispatch.")
    remote: bool = Field(default=True, description="False: the unit is taken as it is, and not commanded.")
    running: bool | None = Field(default=None, description="On line: breaker closed or clutch engaged.")
    power_kw: Number | None = Field(default=None, description="Measured, with the setpoint's sign and place.")
    speed_rpm: Number | None = Field(default=None, description="A genset's or engine's measured speed.")
    max_kw: NonNegative | None = Field(default=None, description="A live limit on its power.")


class BatteryReading(UnitReading):
    """What the BMS reports of a battery."""

    soc: Annotated[Fraction, BeforeValidator(_within_a_hair)] = Field(description="State of charge.")
    max_charge_kw: NonNegative | None = Field(default=None, description="A live limit on charging.")
    max_discharge_kw: NonNegative | None = Field(default=None, description="A live limit on discharging.")


class ShoreReading(UnitReading):
    """What the PMS reports of a shore connection."""

    connected: bool = Field(default=False, description="The cable is in and live.")


class ShaftReading(Lenient):
    """What the PCS reports of a shaft."""

    power_kw: Number = Field(description="Power taken by the propeller. A negative value counts as zero.")
    speed_rpm: Number = Field(description="Actual speed; negative astern.")
    speed_setpoint_rpm: Number | None = Field(default=None, description="The speed that the lever orders.")


class LoadsReading(Loads):
    """Load by class, in kW."""

    model_config = ConfigDict(extra="ignore")


class BusReading(Lenient):
    """What the PMS reports of a bus."""

    available: bool = Field(default=True, description="False: faulted, with all that is wired to it.")


class TieReading(Lenient):
    """What the PMS reports of a tie."""

    closed: bool = Field(description="The breaker's position.")


class ZoneReading(Lenient):
    """What the PMS reports of a zone."""

    bus: str | None = Field(default=None, description="The bus that its switch is on. Default: as ordered.")
    demand_kw: LoadsReading | None = Field(default=None, description="By class, what is shed included.")


class PmsTelemetry(Lenient):
    """From the power management system."""

    aux_load_kw: Number = Field(description="All load now on the bus except shaft machines.")
    shed_kw: Annotated[Number, AfterValidator(lambda kw: max(kw, 0.0))] = Field(
        default=0, description="Load already shed, but not that on a faulted bus."
    )
    gensets: dict[str, UnitReading] = Field(default={}, description="By id.")
    shore: dict[str, ShoreReading] = Field(default={}, description="By id.")
    demand_kw: LoadsReading | None = Field(default=None, description="By class, what is shed included.")
    buses: dict[str, BusReading] = Field(default={}, description="By id.")
    ties: dict[str, TieReading] = Field(default={}, description="By id.")
    zones: dict[str, ZoneReading] = Field(default={}, description="By id.")
    applied_seq: int | None = Field(default=None, description="The last setpoints that it followed.")
    time: Time | None = Field(default=None, description="When it was measured.")


class PcsTelemetry(Lenient):
    """From the propulsion control system."""

    shafts: dict[str, ShaftReading] = Field(description="Every shaft, by id.")
    engines: dict[str, UnitReading] = Field(default={}, description="By id.")
    machines: dict[str, UnitReading] = Field(default={}, description="By id.")
    speed_kn: Number | None = Field(default=None, description="Ship speed, which counts down a voyage.")
    time: Time | None = Field(default=None, description="When it was measured.")


class BmsTelemetry(Lenient):
    """From the battery management system."""

    batteries: dict[str, BatteryReading] = Field(description="By id. A battery left out is not used.")
    time: Time | None = Field(default=None, description="When it was measured.")


class Limits(Strict):
    """A mission's hard limits. They yield only to keep the load served, and that is reported."""

    max_noise_db: NonNegative | None = Field(default=None, description="Ceiling on the loudest unit.")
    max_ir: NonNegative | None = Field(default=None, description="Ceiling on the infrared signature.")
    min_soc: Fraction | None = Field(default=None, description="Floor on every battery's state of charge.")
    barred: list[str] = Field(default=[], description="Ids of units that must not be used.")
    cross_feed: bool = Field(default=True, description="False forbids one engine driving both shafts.")


class Deadline(Strict):
    """Something that lies ahead. Give one of the two keys."""

    at: Time | None = Field(default=None, description="When. This survives a restart of the daemon.")
    in_s: NonNegative | None = Field(
        default=None,
        description="Seconds from the mission's arrival. A repeat, or a new mode, does not restart it.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.at is None) == (self.in_s is None):
            raise InputError("give either 'at' (a time) or 'in_s' (seconds from now)")
        return self


class SocTarget(Deadline):
    """A state of charge to reach by a time, and to hold from then on."""

    soc: Fraction = Field(description="For every battery.")


class Eeoi(Strict):
    """A ceiling on the CO2 for each tonne-mile, in every period."""

    max_g_per_t_nm: Positive = Field(description="The ceiling.")
    cargo_t: Positive = Field(description="The tonnage that it refers to.")


class SpeedPower(Strict):
    """Electric propulsion that the plant file does not model. Power follows the cube law between points."""

    speed_kn: list[Positive] = Field(min_length=1, description="Ship speed, rising. The last is the top.")
    power_kw: list[Positive] = Field(description="Power drawn from the bus, rising.")
    bus: str | None = Field(default=None, description="Default: in the island with the most power.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_same_length(speed_kn=self.speed_kn, power_kw=self.power_kw)
        require_rising("speed_kn", self.speed_kn)
        require_rising("power_kw", self.power_kw)
        return self


class Passage(Strict):
    """A distance to sail, and the load on the way."""

    distance_nm: NonNegative = Field(description="The distance to go.")
    aux_load_kw: list[NonNegative] = Field(
        default=[], max_length=MAX_PERIODS, description="The forecast for each period, without propulsion."
    )
    period_s: Positive = Field(default=3600, ge=1, description="The length of a period.")
    max_speed_kn: Positive | None = Field(default=None, description="Default: as fast as the power allows.")
    eeoi: Eeoi | None = Field(default=None, description="A ceiling on CO2 for each tonne-mile.")
    propulsion: SpeedPower | None = Field(default=None, description="For a plant without shafts.")

    def check_against(self, plant: Plant, place: Place = ()) -> None:
        curve, at = self.propulsion, (*place, "propulsion")
        if curve and plant.shafts:
            raise InputError("is for plants without shafts; give each shaft its 'propeller'", at)
        require_known("bus", curve.bus if curve else None, plant.bus_ids, (*at, "bus"))
        if curve and not self.aux_load_kw:
            raise InputError("needs a forecast in 'aux_load_kw', since the measured load includes it", at)
        if not all(shaft.propeller for shaft in plant.shafts):
            raise InputError(f"needs a 'propeller' on every shaft of plant '{plant.name}'", place)
        if (self.distance_nm or self.eeoi) and not (curve or plant.shafts):
            example = "{speed_kn: [12], power_kw: [900]}"
            raise InputError(f"is missing; plant '{plant.name}' has no shafts, so give such as {example}", at)


class Voyage(Passage, Deadline):
    """A passage with a deadline. Distance and forecast count from when it is first received.

    The forecast's last value holds on. Without one, the load is taken to stay as it is.
    """


class Mission(Strict):
    """What the ship is trying to do. With neither a mode nor weights, the mode is `fuel`."""

    mode: str | None = Field(default=None, description="A built-in mode or one of the plant file's.")
    weights: Weights | None = Field(default=None, description="In place of a mode.")
    limits: Limits = Field(default=Limits(), description="Hard limits.")
    silent_leg: Deadline | None = Field(default=None, description="Charge the batteries ahead of this.")
    soc_target: SocTarget | None = Field(default=None, description="Reach a state of charge, and hold it.")
    shore_arrival: Deadline | None = Field(default=None, description="Arrive empty: shore power waits.")
    voyage: Voyage | None = Field(default=None, description="Plan this, and steer by the plan.")
    time: Time | None = Field(default=None, description="When it was sent.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mode is not None and self.weights is not None:
            raise InputError("give either 'mode' or 'weights', not both")
        return self

    def weights_for(self, plant: Plant) -> Weights:
        """The weights, summing to 1."""
        return self.weights.scaled() if self.weights else plant.all_modes[self.mode or "fuel"]

    def check_against(self, plant: Plant, place: Place = ()) -> None:
        require_known("mode", self.mode, plant.all_modes, (*place, "mode"))
        for position, name in enumerate(self.limits.barred):
            require_known("unit", name, plant.index, (*place, "limits", "barred", position))
        if self.voyage:
            self.voyage.check_against(plant, (*place, "voyage"))

    @property
    def label(self) -> str:
        if self.weights is None:
            return self.mode or "fuel"
        return " + ".join(f"{name} {weight:.2g}" for name, weight in self.weights.scaled() if weight)


DEFAULT_MISSION = Mission(mode="fuel")
_SILENT = UnitReading()


class Snapshot(Strict):
    """Everything that one decision rests on."""

    pms: PmsTelemetry
    pcs: PcsTelemetry | None = None
    bms: BmsTelemetry | None = None
    mission: Mission = DEFAULT_MISSION

    def check_against(self, plant: Plant) -> None:
        """Refuse a snapshot that is not of this plant."""
        for source, needed in (("pcs", plant.shafts), ("bms", plant.batteries)):
            if needed and getattr(self, source) is None:
                ids = ", ".join(unit.id for unit in needed)
                raise InputError(f"is missing; the plant needs readings of {ids}", (source,))
        for source in ("pms", "pcs", "bms"):
            if telemetry := getattr(self, source):
                check_telemetry(telemetry, plant, (source,))
        self.mission.check_against(plant, ("mission",))

    def readings(self, plant: Plant) -> list[UnitReading]:
        """A reading for each of the plant's units, in their order."""
        known: dict[str, UnitReading] = {**self.pms.gensets, **self.pms.shore}
        if self.pcs:
            known |= self.pcs.engines | self.pcs.machines
        if self.bms:
            known |= self.bms.batteries
        return [known.get(name, _SILENT) for name in plant.index]


def check_telemetry(
    telemetry: PmsTelemetry | PcsTelemetry | BmsTelemetry, plant: Plant, place: Place = ()
) -> None:
    """Refuse telemetry that names what the plant does not have, or leaves out a shaft."""
    for group, readings in telemetry:
        if isinstance(readings, dict):
            known = plant.bus_ids if group == "buses" else [unit.id for unit in getattr(plant, group)]
            for name in readings:
                if name not in known:
                    cause = f"is not among the plant's {group}; {suggestion(name, known)}"
                    raise InputError(cause, (*place, group, name))
    if isinstance(telemetry, PmsTelemetry):
        for zone in plant.zones:
            bus = telemetry.zones[zone.id].bus if zone.id in telemetry.zones else None
            if bus is not None and bus not in (feeds := zone.buses or plant.bus_ids):
                cause = f"'{bus}' cannot feed this zone; {suggestion(bus, feeds)}"
                raise InputError(cause, (*place, "zones", zone.id, "bus"))
    if isinstance(telemetry, PcsTelemetry):
        for shaft in plant.shafts:
            if shaft.id not in telemetry.shafts:
                raise InputError(f"has no reading of shaft '{shaft.id}'", (*place, "shafts"))


class PowerSetpoint(Lenient):
    power_kw: float


class EngineSetpoint(Lenient):
    run: bool
    power_kw: float


class GensetSetpoint(EngineSetpoint):
    speed_rpm: float | None = Field(
        default=None, description="Null where the plant file gives the genset no speed."
    )


class ShaftSetpoint(Lenient):
    power_limit_kw: float = Field(description="The most that the propeller may take with the units on line.")


class ZoneSetpoint(Lenient):
    bus: str
    shed_kw: LoadsReading = LoadsReading()


class IslandReport(Lenient):
    """How one island stands."""

    buses: list[str] = Field(description="The buses that it joins.")
    load_kw: float = Field(description="Its auxiliary load, what is shed included.")
    vital_kw: float = Field(description="The vital part of that.")
    reserve_kw: float = Field(description="What its sources on line can give once the largest is lost.")
    margin_kw: float = Field(description="The rise in load that it is kept ready for.")
    battery_time_s: float = Field(
        description="How long its batteries alone could carry the load on its buses."
    )
    vital_time_s: float = Field(description="How long they could carry the vital load.")


class Objectives(Lenient):
    """What a dispatch costs."""

    fuel_g_per_s: float = Field(default=0, description="Fuel really burnt.")
    equivalent_fuel_g_per_s: float = Field(
        default=0, description="With the equivalent of battery and shore energy."
    )
    noise_db: float = Field(default=0, description="The loudest unit's noise; 0 with no engine running.")
    ir: float = Field(default=0, description="The sum of the infrared signatures.")
    lcc_per_h: float = Field(default=0, description="Maintenance and battery wear.")
    co2_g_per_s: float = Field(default=0, description="From the fuel and from shore power. It has no weight.")
    qos_failures_per_h: float = Field(
        default=0, description="The sources' failure rates, each times its share of the load."
    )


class Setpoints(Lenient):
    """One whole dispatch."""

    seq: int = Field(default=0, description="Counts from 1 within an `instance`.")
    instance: str = Field(default="", description="Names one run of the daemon.")
    time: Time | None = Field(default=None, description="When the inputs were frozen.")
    valid_for_s: float = Field(description="How long the setpoints hold, from receipt.")
    mission: Mission = Field(default=DEFAULT_MISSION, description="The active mission.")
    gensets: dict[str, GensetSetpoint] = Field(
        default={}, description="`run`, `power_kw` at the bus, and `speed_rpm`."
    )
    engines: dict[str, EngineSetpoint] = Field(default={}, description="`run`, and `power_kw` at the flange.")
    machines: dict[str, PowerSetpoint] = Field(
        default={}, description="`power_kw` at the flange; positive drives."
    )
    batteries: dict[str, PowerSetpoint] = Field(
        default={}, description="`power_kw` at the bus; positive discharges."
    )
    shore: dict[str, PowerSetpoint] = Field(default={}, description="`power_kw` at the bus.")
    shafts: dict[str, ShaftSetpoint] = Field(
        default={}, description="`power_limit_kw`, the most that the PCS may take."
    )
    shed_kw: float = Field(default=0, description="The auxiliary load to keep shed, in total.")
    shed_by_class_kw: LoadsReading = Field(default=LoadsReading(), description="The same, by class.")
    zones: dict[str, ZoneSetpoint] = Field(
        default={}, description="The `bus` to switch to, and `shed_kw` by class."
    )
    network: NetworkMode = Field(
        default="non-island", description="Of several islands, `semi-island` if a zone can go to either."
    )
    islands: list[IslandReport] = Field(default=[], description="Reserve and battery time of each.")
    objectives: Objectives = Field(default=Objectives(), description="What this dispatch costs.")
    baseline: Objectives = Field(default=Objectives(), description="What the baseline dispatch would cost.")
    score: float = Field(
        default=0, description="The weighted sum of objectives over baseline; lower is better."
    )
    unmet: list[str] = Field(
        default=[], description="The limits that cannot be kept, such as `max_noise_db`."
    )
    faults: dict[str, UnitFault] = Field(
        default={}, description="By unit: `unavailable`, `failed_to_start`, `not_following` or `silent`."
    )
    fallback: Literal["error", "overrun"] | None = Field(
        default=None, description="Why this is the baseline dispatch, if it is."
    )
    explanation: str = Field(default="", description="What changed, what it gained, and which limit binds.")

    def powers_kw(self, plant: Plant) -> list[float]:
        """In the order of the plant's units."""
        return [getattr(self, group)[unit.id].power_kw for group in GROUPS for unit in getattr(plant, group)]

    def runs(self, plant: Plant) -> list[bool]:
        return [self.gensets[unit.id].run for unit in plant.gensets] + [
            self.engines[unit.id].run for unit in plant.engines
        ]

    def check_against(self, plant: Plant) -> None:
        for group in GROUPS:
            for unit in getattr(plant, group):
                if unit.id not in getattr(self, group):
                    raise InputError(f"has no setpoint for '{unit.id}'", (group,))
        for zone in plant.zones:
            if zone.id in self.zones and self.zones[zone.id].bus not in (zone.buses or plant.bus_ids):
                raise InputError("is not one of the zone's buses", ("zones", zone.id, "bus"))


class Status(Lenient):
    """Whether the EMS is in command."""

    state: Literal["online", "standby", "offline"]
    reason: str
    instance: str
    alarms: list[str] = []
