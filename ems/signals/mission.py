"""What the ship is trying to do."""

import math
import operator
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import cycle
from typing import Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, model_validator

from ems.plant.demand_charge import DAY_S
from ems.plant.fuels import FuelName
from ems.plant.operations import OperatingRules
from ems.plant.plant import Plant
from ems.plant.weights import MODES, Weights
from ems.schema import (
    Fraction,
    InputError,
    NonNegative,
    Number,
    Place,
    Positive,
    Strict,
    Time,
    require_known,
    require_rising,
    require_same_length,
)
from ems.signals.limits import Limits

MAX_PERIODS = 1000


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
    aux_load_kw: list[Number] = Field(
        default=[],
        max_length=MAX_PERIODS,
        description="The forecast for each period, without propulsion. A negative load is planned as none.",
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


class ForecastLeg(Strict):
    """A stretch of what lies ahead. What is left out is taken from what the ship has been doing."""

    name: str = Field(default="", description="For people.")
    duration_s: Positive = Field(description="How long it lasts.")
    aux_load_kw: Number | None = Field(
        default=None, description="Mean load on the bus. A negative load is planned as none."
    )
    speed_kn: Number | None = Field(default=None, description="For a plant whose shafts have a `propeller`.")
    shore: bool = Field(default=False, description="Shore power is connected.")
    price_per_kwh: Number | None = Field(
        default=None, description="Of shore power, in place of the plant file's."
    )


class Forecast(Strict):
    """A timetable. The list of its legs alone will do in place of the entry."""

    legs: list[ForecastLeg] = Field(min_length=1, max_length=MAX_PERIODS, description="In order.")
    repeat: bool = Field(default=False, description="After the last leg comes the first again.")
    at: Time | None = Field(
        default=None, description="When the first leg begins. Default: as the mission arrives."
    )
    time_zone: str | None = Field(
        default=None,
        exclude_if=operator.not_,
        description="Such as `Europe/Oslo`. The legs keep to its clocks through summer time. Needs `at`.",
    )

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        whole = handler(schema)
        return {"anyOf": [whole, handler.resolve_ref_schema(whole)["properties"]["legs"]]}

    @model_validator(mode="before")
    @classmethod
    def _legs_alone(cls, data: Any) -> Any:
        return {"legs": data} if isinstance(data, list) else data

    @model_validator(mode="after")
    def _check_time_zone(self) -> Self:
        if self.time_zone is None:
            return self
        try:
            ZoneInfo(self.time_zone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            cause = f"unknown time zone '{self.time_zone}'; give a name such as 'Europe/Oslo'"
            raise InputError(cause, ("time_zone",)) from None
        if self.at is None:
            raise InputError("needs 'at', a time at which the first leg begins", ("time_zone",))
        shorter_s, longer_s = sorted((self.duration_s, DAY_S))
        if self.repeat and abs(math.remainder(longer_s, shorter_s)) > 1e-3:
            cause = f"they last {self.duration_s / 3600:g} h, and would drift against the clock"
            raise InputError(f"{cause}; make them fill a day, or whole days", ("legs",))
        return self

    @property
    def duration_s(self) -> float:
        """The length of one round of the legs."""
        return sum(leg.duration_s for leg in self.legs)

    def time_into_s(self, time: datetime | None, age_s: float) -> float:
        """Seconds since the first leg began, by local clocks. `age_s` is the time since the forecast came."""
        if not (self.at and time):
            return age_s
        return (time - self.at).total_seconds() + self.clock_change_s(self.at, time)

    def clock_change_s(self, since: datetime, until: datetime) -> float:
        """How far the clocks of `time_zone` are put forward between two times."""
        if self.time_zone is None:
            return 0.0
        zone = ZoneInfo(self.time_zone)
        before, after = (time.astimezone(zone).utcoffset() or timedelta() for time in (since, until))
        return (after - before).total_seconds()

    def check_against(self, plant: Plant, place: Place = ()) -> None:
        has_shore = any(able.purchase for able in plant.capabilities)
        has_propellers = plant.shafts and all(shaft.propeller for shaft in plant.shafts)
        for n, leg in enumerate(self.legs):
            if leg.shore and not has_shore:
                raise InputError(
                    f"plant '{plant.name}' has no 'shore' connection", (*place, "legs", n, "shore")
                )
            if leg.speed_kn and not has_propellers:
                cause = f"needs a 'propeller' on every shaft of plant '{plant.name}'"
                raise InputError(cause, (*place, "legs", n, "speed_kn"))
            if leg.price_per_kwh and plant.lacks_fuel_prices:
                raise InputError(
                    "needs the plant's 'fuel_price_per_kg'", (*place, "legs", n, "price_per_kwh")
                )

    def price_at(self, into_s: float) -> float | None:
        """Of shore power, this long after the first leg began, if a leg says."""
        present = next(self.legs_from(into_s), None) if into_s >= 0 else None
        return present[0].price_per_kwh if present else None

    def legs_from(self, into_s: float) -> Iterator[tuple[ForecastLeg, float]]:
        """From this long after the first began: each leg, with the time that is left of it."""
        if self.repeat:
            into_s %= self.duration_s
        for leg in cycle(self.legs) if self.repeat else self.legs:
            if into_s < leg.duration_s:
                yield leg, leg.duration_s - into_s
            into_s = max(into_s - leg.duration_s, 0.0)


class Mission(Strict):
    """What the ship is trying to do. With neither a mode nor weights, the mode is `fuel`."""

    mode: str | None = Field(default=None, description="A built-in mode or one of the plant file's.")
    weights: Weights | None = Field(default=None, description="In place of a mode.")
    operation: str | None = Field(
        default=None,
        exclude_if=operator.not_,
        description="One of the plant file's. Left out, the plant's own settings hold.",
    )
    limits: Limits = Field(default=Limits(), description="Hard limits.")
    silent_leg: Deadline | None = Field(default=None, description="Charge the batteries ahead of this.")
    soc_target: SocTarget | None = Field(default=None, description="Reach a state of charge, and hold it.")
    shore_arrival: Deadline | None = Field(default=None, description="Arrive empty: shore power waits.")
    voyage: Voyage | None = Field(default=None, description="Plan this, and steer by the plan.")
    forecast: Forecast | None = Field(
        default=None,
        exclude_if=operator.not_,
        description="What lies ahead, in place of what has been learnt.",
    )
    on_fuel: dict[str, FuelName] = Field(
        default={},
        exclude_if=operator.not_,
        description="By dual-fuel unit: the fuel that it is on, unless telemetry says. Default: its `fuel`.",
    )
    time: Time | None = Field(default=None, description="When it was issued. It puts missions in order.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mode is not None and self.weights is not None:
            raise InputError("give either 'mode' or 'weights', not both")
        return self

    def weights_for(self, plant: Plant) -> Weights:
        """The weights, summing to 1."""
        return self.weights.scaled() if self.weights else plant.all_modes[self.mode or "fuel"]

    def rules_for(self, plant: Plant) -> OperatingRules:
        """Those of its operation, with its own bars. A unit that is barred is not kept running."""
        rules = plant.rules[self.operation]
        if not (self.limits.barred or rules.barred):
            return rules
        barred = rules.barred.union(self.limits.barred)
        return rules._replace(barred=barred, keep_running=rules.keep_running - barred)

    def check_against(self, plant: Plant, place: Place = ()) -> None:
        if self.mode in MODES and self.mode not in plant.all_modes:
            plant.require_prices((*place, "mode"))
        if self.weights and self.weights.cost:
            plant.require_prices((*place, "weights", "cost"))
        require_known("mode", self.mode, plant.all_modes, (*place, "mode"))
        if self.on_fuel:
            self._check_fuels(plant, (*place, "on_fuel"))
        require_known("operation", self.operation, plant.operations, (*place, "operation"))
        for position, name in enumerate(self.limits.barred):
            require_known("unit", name, plant.index, (*place, "limits", "barred", position))
        if self.voyage:
            self.voyage.check_against(plant, (*place, "voyage"))
        if self.forecast:
            self.forecast.check_against(plant, (*place, "forecast"))

    def _check_fuels(self, plant: Plant, place: Place) -> None:
        firings = {
            name: able.rates.firing for name, able in zip(plant.index, plant.capabilities, strict=True)
        }
        fuels = {name: firing.fuels for name, firing in firings.items() if firing}
        for name, fuel in self.on_fuel.items():
            require_known("genset or engine", name, fuels, (*place, name))
            if fuel not in fuels[name]:
                raise InputError(f"it burns {' or '.join(fuels[name])}, not {fuel}", (*place, name))

    @property
    def label(self) -> str:
        if self.weights is None:
            return self.mode or "fuel"
        return " + ".join(f"{name} {weight:.2g}" for name, weight in self.weights.scaled() if weight)


DEFAULT_MISSION = Mission(mode="fuel")
