"""What a unit can do, whatever its kind. This is all that the EMS knows of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from ems.plant.curves import Envelope, Loss, Map
from ems.plant.fuels import Firing
from ems.plant.surfaces import FuelCurves


@dataclass(frozen=True)
class StartStop:
    """Of a unit that is started and stopped."""

    start_time_s: float
    min_run_s: float
    min_off_s: float
    start_fuel_kg: float
    start_cost: float
    must_run: bool
    cooldown_s: float = 0.0
    standby_only: bool = False


@dataclass(frozen=True)
class Fouling:
    """Of an engine that may run at low load only so long. Loads are parts of its rating."""

    below: float
    max_h: float
    clear_load: float
    clear_s: float
    """A run of this long at `clear_load` or more clears `max_h`. A shorter one clears its part."""


@dataclass(frozen=True)
class LoadStep:
    """Of a unit that accepts only so much sudden load."""

    fraction: float
    """Of its rating."""
    recovery_s: float
    """The time until it accepts another step."""


@dataclass(frozen=True)
class Storage:
    """Of a unit that stores energy."""

    capacity_kwh: float
    soc_min: float
    soc_max: float
    efficiency: float
    """One way, at low power."""
    resistance_per_kw2: float
    """How the efficiency falls with power."""
    taper_s: float
    charge_weight: tuple[float, float]
    discharge_weight: tuple[float, float]
    """Its place among the loads in a shortage: when empty, and when full."""
    standing_cost_per_h: float = 0.0
    cost_per_kw2_h: float = 0.0
    replacement_cost: float = 0.0
    cycles_to_failure: tuple[float, ...] = ()
    rate_factor: float = 0.0


@dataclass(frozen=True)
class Purchase:
    """Of a unit whose energy comes from outside the ship. Its absence is not damage."""

    price_per_kwh: float
    co2_kg_per_kwh: float
    parallel_s: float = math.inf
    """How long it may give power while a genset is on line in its island."""
    demand_price_per_kw: float = 0.0

    @property
    def is_priced(self) -> bool:
        return bool(self.price_per_kwh or self.demand_price_per_kw)


@dataclass(frozen=True)
class Losses:
    """As parts of a rating, by speed and load."""

    forward: Loss = field(default_factory=list)
    """Of a rectifier, a gearbox, a driving machine or a discharging inverter."""
    reverse: Loss = field(default_factory=list)
    """Of a generating machine or a charging inverter."""
    generator: Loss = field(default_factory=list)
    reverse_rating_kw: float = 0.0
    """What the reverse loss is a part of."""


@dataclass(frozen=True)
class RateCurves:
    """What running costs."""

    fuel: FuelCurves | None = None
    maps: Mapping[str, Map | None] = field(default_factory=dict)
    """Over speed and power, by the key of an objective."""
    firing: Firing | None = None
    cost_per_h: float = 0.0
    cost_per_rpm_h: float = 0.0
    cost_per_kw_moved: float = 0.0
    failures_per_h: float = 0.0
    """At rated power."""
    failure_exponent: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Capabilities:
    # Where it connects. A shaft machine connects to both.
    on_bus: bool = True
    shaft: str | None = None
    gear_ratio: float = 1.0
    must_report: bool = False
    """It is out of use unless telemetry speaks of it."""

    # Its limits.
    rated_kw: float
    min_kw: float = 0.0
    max_reverse_kw: float = 0.0
    ramp_kw_per_s: float | None = None
    load_step: LoadStep | None = None
    continuous_load: float = 1.0
    """The part of its rating that it may give for any time."""
    fouling: Fouling | None = None
    rated_rpm: float = 0.0
    envelope: Envelope | None = None
    holds_steady: bool = False
    """Changes of load wear it, so all else follows the load before it does."""
    is_intermittent: bool = False
    """The weather sets what it can give. That is taken first, and counts for no reserve or margin."""

    start_stop: StartStop | None = None
    storage: Storage | None = None
    purchase: Purchase | None = None
    losses: Losses = field(default_factory=Losses)
    rates: RateCurves = field(default_factory=RateCurves)

    @cached_property
    def starts(self) -> bool:
        return self.start_stop is not None

    @cached_property
    def stores(self) -> bool:
        return self.storage is not None

    @cached_property
    def is_set(self) -> bool:
        """It is started to feed a bus, as a genset is. `min_running_sets` counts these."""
        return self.starts and self.on_bus

    @cached_property
    def drives(self) -> bool:
        """It is started to turn a shaft, as a propulsion engine is."""
        return self.starts and self.shaft is not None

    @cached_property
    def converts(self) -> bool:
        """It moves power between a bus and a shaft, as a shaft machine does."""
        return self.on_bus and self.shaft is not None
