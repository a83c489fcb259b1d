"""What a voyage has cost so far."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from operator import attrgetter
from typing import Any

from ems.plant.components.prime_mover import MAPPED_OBJECTIVES
from ems.plant.fuels import FuelName

_MEANS = [(objective.mean_key, objective.mean_with) for objective in MAPPED_OBJECTIVES]

COST_PARTS = (
    "fuel_cost",
    "shore_cost",
    "demand_cost",
    "carbon_cost",
    "maintenance_cost",
    "wear_cost",
    "stored_cost",
)
_cost_parts = attrgetter(*COST_PARTS)


@dataclass(slots=True)
class Ledger:
    duration_s: float = 0.0
    fuel_kg: float = 0.0
    """Of all fuels, by mass, with the fuel for starts."""
    corrected_fuel_kg: float = 0.0
    """By energy, as the main fuel, with the change in stored energy at the plant's best fuel rate."""
    co2_kg: float = 0.0
    """From fuel and from shore power."""
    load_kwh: float = 0.0
    unserved_kwh: float = 0.0
    vital_unserved_kwh: float = 0.0
    weighted_unserved_kwh: float = 0.0
    """Each class times its weight over that of vital load."""
    blackouts: int = 0
    switchings: int = 0
    shore_kwh: float = 0.0
    shore_cost: float = 0.0
    starts: int = 0
    running_h: float = 0.0
    broken_dwells: int = 0
    lcc: float = 0.0
    """Maintenance, starts and battery wear."""
    battery_lcc: float = 0.0
    battery_cycles: float = 0.0
    """What has left the cells, over their capacity."""
    mean_noise_db: float = 0.0
    """The equivalent continuous level, Leq."""
    mean_ir: float = 0.0
    """There is a mean for each of the `MAPPED_OBJECTIVES`."""
    distance_nm: float = 0.0
    short_of_reserve_s: float = 0.0
    fallback_s: float = 0.0
    """Time in which the PMS ran the plant by its own rules."""
    swings: int = 0
    """How often any unit's power turned round by more than a fifth of its rating."""
    low_load_h: float = 0.0
    """Gensets' and engines' hours on line under a fifth of their rating."""
    over_continuous_s: float = 0.0
    """Gensets' and engines' time above their `max_continuous_load`."""
    hot_stops: int = 0
    """Stops that were ordered before the unit had cooled down."""
    beyond_low_load_h: float = 0.0
    """Gensets' and engines' running hours with more low-load time behind them than `low_load` allows."""
    consumer_wait_s: float = 0.0
    """The time that heavy consumers waited for their grants."""
    tie_trips: int = 0
    """How often an overload opened a tie."""
    tie_loss_kwh: float = 0.0
    shore_interlock_s: float = 0.0
    """The time for which the interlock kept a shore connection open against its setpoint."""

    fuel_kg_by_type: dict[FuelName, float] = field(default_factory=dict)
    slip_kg_by_type: dict[FuelName, float] = field(default_factory=dict)
    """The part of each fuel that left unburnt, for the fuels of which some does."""
    variable_speed_kg: float = 0.0
    """How much more corrected fuel the gensets would have burnt at their rated speed."""
    stored_kwh: float = 0.0
    """How much less energy the batteries hold than at first."""
    corrected_co2_kg: float = 0.0
    """With the CO2 that the change in stored energy counts for."""
    renewable_kwh: float = 0.0
    curtailed_kwh: float = 0.0
    cost: float | None = None
    """The sum of the `COST_PARTS`. None for a plant without prices."""
    fuel_cost: float = 0.0
    demand_cost: float = 0.0
    """The demand charge on each month's peak, for the part of that month which the voyage takes."""
    peak_shore_kw: float = 0.0
    """The highest quarter-hour mean through any one shore connection."""
    carbon_cost: float = 0.0
    maintenance_cost: float = 0.0
    """Running hours and starts."""
    wear_cost: float = 0.0
    """Of batteries, and of fuel cells as their load changes."""
    stored_cost: float = 0.0
    """What it would take to put the stored energy back as it was."""

    @property
    def has_engines(self) -> bool:
        """Whether the ship can burn fuel at all."""
        return bool(self.fuel_kg_by_type or self.fuel_kg)

    def add_up_cost(self) -> None:
        if self.cost is not None:
            self.cost = sum(_cost_parts(self))

    def enter_means(self, duration_s: float, mapped: Sequence[float]) -> None:
        """`mapped` has the ship's value of each of the `MAPPED_OBJECTIVES` in the last `duration_s`."""
        for (key, mean_with), value in zip(_MEANS, mapped, strict=True):
            setattr(self, key, mean_with(getattr(self, key), value, duration_s / self.duration_s))

    def as_dict(self) -> dict[str, Any]:
        """Without prices it leaves out the cost, and those of its parts that need them."""
        totals = asdict(self)
        if self.cost is None:
            for key in ("cost", "fuel_cost", "demand_cost", "carbon_cost", "stored_cost"):
                del totals[key]
        return totals
