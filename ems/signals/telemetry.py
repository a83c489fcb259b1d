"""What the PMS, PCS and BMS report."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from ems.plant.fuels import FuelName
from ems.plant.network import Loads
from ems.plant.plant import Plant
from ems.schema import (
    Fraction,
    InputError,
    Lenient,
    Number,
    Place,
    Time,
    suggestion,
)

LiveLimit = Annotated[Number, AfterValidator(lambda kw: abs(kw))]
"""Some systems give a limit the sign of the power that it bounds, so it counts by its size."""


def _within_a_hair(soc: Any) -> Any:
    """A BMS may read a little over full or under empty."""
    return min(max(soc, 0.0), 1.0) if isinstance(soc, float) and -0.02 <= soc <= 1.02 else soc


def _or_unlimited(limit_kw: float | None) -> float:
    return math.inf if limit_kw is None else limit_kw


class UnitReading(Lenient):
    """What any unit may report."""

    available: bool = Field(default=True, description="False takes the unit out of the dispatch.")
    remote: bool = Field(default=True, description="False: the unit is taken as it is, and not commanded.")
    running: bool | None = Field(default=None, description="On line: breaker closed or clutch engaged.")
    starting: bool = Field(default=False, description="The PMS is starting it, and it is not yet on line.")
    running_h: Number | None = Field(
        default=None, description="The engine's own hour counter. It replaces the EMS's."
    )
    power_kw: Number | None = Field(default=None, description="Measured, with the setpoint's sign and place.")
    speed_rpm: Number | None = Field(default=None, description="A genset's or engine's measured speed.")
    max_kw: LiveLimit | None = Field(default=None, description="A live limit on its power.")

    fuel_kg_per_h: Number | None = Field(
        default=None, description="From a flow meter: the fuel that it is on, net of any return."
    )
    on_fuel: FuelName | None = Field(
        default=None, description="The fuel that a dual-fuel unit is on. Default: the mission's `on_fuel`."
    )

    def is_connected(self) -> bool | None:
        """None if the reading does not say."""
        return None

    def live_limits_kw(self) -> tuple[float, float]:
        """On giving power, and on taking it."""
        most_kw = _or_unlimited(self.max_kw)
        return most_kw, most_kw

    def state_of_charge(self) -> float | None:
        return None

    def state_of_health(self) -> float | None:
        return None

    def present_price(self) -> float | None:
        """Of a kWh that is bought, if the reading says."""
        return None


class BatteryReading(UnitReading):
    """What the BMS reports of a battery."""

    soc: Annotated[Fraction, BeforeValidator(_within_a_hair)] = Field(description="State of charge.")
    soh: Number | None = Field(
        default=None, description="State of health: its capacity, as a part of the plant file's."
    )
    max_charge_kw: LiveLimit | None = Field(default=None, description="A live limit on charging.")
    max_discharge_kw: LiveLimit | None = Field(default=None, description="A live limit on discharging.")

    def is_connected(self) -> bool:
        return self.running is not False

    def live_limits_kw(self) -> tuple[float, float]:
        most_kw = _or_unlimited(self.max_kw)
        discharge_kw = min(most_kw, _or_unlimited(self.max_discharge_kw))
        charge_kw = min(most_kw, _or_unlimited(self.max_charge_kw))
        return discharge_kw, charge_kw

    def state_of_charge(self) -> float:
        return self.soc

    def state_of_health(self) -> float | None:
        return self.soh


class ShoreReading(UnitReading):
    """What the PMS reports of a shore connection."""

    connected: bool = Field(default=False, description="The cable is in and live.")

    price_per_kwh: Number | None = Field(
        default=None, description="The present tariff. Default: the forecast's, or else the plant file's."
    )

    def is_connected(self) -> bool:
        return self.connected

    def present_price(self) -> float | None:
        return self.price_per_kwh


class RenewableReading(UnitReading):
    """What the PMS reports of a renewable source. Its `max_kw` is what the weather would give now."""

    def is_connected(self) -> bool:
        return self.running is not False

    def live_limits_kw(self) -> tuple[float, float]:
        """Without `max_kw`, it is taken to be able to give what it does."""
        if self.max_kw is None:
            return max(self.power_kw or 0.0, 0.0), 0.0
        return self.max_kw, 0.0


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
    load_kw: Number | None = Field(default=None, description="Its own part of `aux_load_kw`.")


class TieReading(Lenient):
    """What the PMS reports of a tie."""

    closed: bool | None = Field(
        default=None, description="The breaker's position. Default: the plant file's."
    )
    power_kw: Number | None = Field(
        default=None, description="Measured as it enters: positive from its first bus to its second."
    )
    max_kw: LiveLimit | None = Field(default=None, description="A live limit on what may enter it.")


class ZoneReading(Lenient):
    """What the PMS reports of a zone."""

    bus: str | None = Field(default=None, description="The bus that its switch is on. Default: as ordered.")
    demand_kw: LoadsReading | None = Field(default=None, description="By class, what is shed included.")


class HeavyConsumerReading(Lenient):
    """What the PMS reports of a heavy consumer."""

    requested: bool = Field(default=False, description="It asks to start.")
    running: bool = Field(default=False, description="It is on.")
    power_kw: Number | None = Field(default=None, description="What it takes, as a part of `aux_load_kw`.")


class PmsTelemetry(Lenient):
    """From the power management system."""

    aux_load_kw: Number = Field(description="All load now on the bus except shaft machines.")
    shed_kw: Annotated[Number, AfterValidator(lambda kw: max(kw, 0.0))] = Field(
        default=0, description="Load already shed, but not that on a faulted bus."
    )
    gensets: dict[str, UnitReading] = Field(default={}, description="By id.")
    shore: dict[str, ShoreReading] = Field(default={}, description="By id.")
    fuel_cells: dict[str, UnitReading] = Field(default={}, description="By id.")
    renewables: dict[str, RenewableReading] = Field(
        default={}, description="By id. One that is left out is not used."
    )
    demand_kw: LoadsReading | None = Field(default=None, description="By class, what is shed included.")
    buses: dict[str, BusReading] = Field(default={}, description="By id.")
    ties: dict[str, TieReading] = Field(default={}, description="By id.")
    zones: dict[str, ZoneReading] = Field(default={}, description="By id.")
    heavy_consumers: dict[str, HeavyConsumerReading] = Field(default={}, description="By id.")
    applied_seq: int | None = Field(
        default=None, description="The `seq` of the last setpoints that it followed; 0 while it follows none."
    )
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


def check_telemetry(
    telemetry: PmsTelemetry | PcsTelemetry | BmsTelemetry, plant: Plant, place: Place = ()
) -> None:
    """Refuse telemetry that names what the plant does not have, or leaves out a shaft."""
    for group, readings in vars(telemetry).items():
        if readings and isinstance(readings, dict):
            known = plant.ids_by_group[group]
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
