"""A scenario: what the ship is asked to do, leg by leg, and what goes wrong on the way."""

from bisect import bisect_right
from functools import cached_property
from itertools import accumulate
from typing import Literal, Self

from pydantic import Field, model_validator

from ems.plant.plant import Plant
from ems.schema import (
    Format1,
    Fraction,
    InputError,
    NonNegative,
    Number,
    Place,
    Positive,
    Strict,
    require_known,
)
from ems.signals import DEFAULT_MISSION, Mission
from ems.signals.mission import MAX_PERIODS, Forecast, ForecastLeg
from ems.signals.watts import is_in_watts, plant_rating_kw, watts_hint
from simulators.faults import Fault, MeterFault

MAX_LEGS = 100_000


class Pulse(Strict):
    """A mission load that comes and goes, on top of the leg's. It is off at first."""

    power_kw: Positive = Field(description="While it is on.")
    on_s: Positive = Field(description="How long it is on.")
    off_s: Positive = Field(description="How long it is off.")
    zone: str | None = Field(default=None, description="Default: spread like the mission load.")

    def mean_kw(self, from_s: float, duration_s: float) -> float:
        def on_until_s(time_s: float) -> float:
            cycles, into_s = divmod(time_s, self.on_s + self.off_s)
            return cycles * self.on_s + max(into_s - self.off_s, 0.0)

        return self.power_kw * (on_until_s(from_s + duration_s) - on_until_s(from_s)) / duration_s


class Leg(Strict):
    """A stretch of steady orders, or a group of legs to repeat."""

    name: str = Field(default="", description="Shown while it lasts.")
    duration_s: Positive | None = Field(default=None, description="How long it lasts.")
    aux_load_kw: Number | None = Field(
        default=None, description="Mean load on the bus; negative when drives regenerate."
    )
    ramp_s: NonNegative = Field(default=20, description="How long the load takes to get there.")
    speed_kn: Number = Field(default=0, description="The lever; negative astern.")
    waves: Fraction = Field(default=0, description="Swing in shaft power, as a part of it.")
    pulse: Pulse | None = Field(default=None, description="A pulsed mission load.")
    shore: bool = Field(default=False, description="Shore power is connected.")
    price_per_kwh: Number | None = Field(
        default=None, description="Of shore power. Default: its group's, the forecast's, or the plant file's."
    )
    renewables: Fraction = Field(default=0, description="The part of their rating that the weather gives.")
    ties: dict[str, Literal["open", "closed"]] = Field(
        default={}, description="By id: `open` or `closed` as the leg begins. Default: unchanged."
    )
    mission: Mission | None = Field(default=None, description="Sent as the leg begins. Default: unchanged.")
    operation: str | None = Field(
        default=None, description="One of the plant file's, or `''` for none. Default: unchanged."
    )
    heavy_consumers: dict[str, NonNegative] = Field(
        default={}, description="By id: the kW that each takes on top of the load, once it is granted."
    )
    legs: list["Leg"] = Field(default=[], description="Makes this a group, in place of the keys above.")
    repeat: int = Field(default=1, ge=1, le=MAX_LEGS, description="How often it is sailed.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.legs and self.model_fields_set - {"name", "legs", "repeat", "price_per_kwh"}:
            raise InputError("a group of 'legs' takes only 'name', 'repeat' and 'price_per_kwh' beside them")
        if not self.legs and (self.duration_s is None or self.aux_load_kw is None):
            raise InputError("a leg needs 'duration_s' and 'aux_load_kw'")
        if self.mission and self.mission.operation and self.operation not in (None, self.mission.operation):
            raise InputError(f"differs from its mission's, '{self.mission.operation}'", ("operation",))
        return self

    def count(self) -> int:
        return self.repeat * (sum(leg.count() for leg in self.legs) or 1)

    def unrolled(self) -> list["Leg"]:
        once = [one for leg in self.legs for one in leg.unrolled()] or [self]
        if self.price_per_kwh is not None:
            priced = {"price_per_kwh": self.price_per_kwh}
            once = [one.model_copy(update=priced) if one.price_per_kwh is None else one for one in once]
        return once * self.repeat

    def check_against(self, plant: Plant, place: Place) -> None:
        for index, leg in enumerate(self.legs):
            leg.check_against(plant, (*place, "legs", index))
        rated_kw = plant_rating_kw(plant)
        if self.aux_load_kw and is_in_watts(self.aux_load_kw, rated_kw):
            raise InputError(watts_hint(self.aux_load_kw, rated_kw, "plant"), (*place, "aux_load_kw"))
        if self.mission:
            self.mission.check_against(plant, (*place, "mission"))
        require_known("operation", self.operation or None, plant.operations, (*place, "operation"))
        self._check_heavy_consumers(plant, (*place, "heavy_consumers"))
        if self.speed_kn and not (plant.shafts and all(shaft.propeller for shaft in plant.shafts)):
            cause = f"a speed needs a 'propeller' on every shaft of plant '{plant.name}'"
            raise InputError(f"{cause}; put electric propulsion in aux_load_kw", (*place, "speed_kn"))
        zone = self.pulse.zone if self.pulse else None
        require_known("zone", zone, [one.id for one in plant.zones], (*place, "pulse", "zone"))
        for name in self.ties:
            require_known("tie", name, [tie.id for tie in plant.ties], (*place, "ties", name))
        if self.shore and not any(able.purchase for able in plant.capabilities):
            raise InputError(f"plant '{plant.name}' has no shore connection", (*place, "shore"))
        if self.price_per_kwh and plant.lacks_fuel_prices:
            raise InputError("needs the plant's 'fuel_price_per_kg'", (*place, "price_per_kwh"))
        if self.renewables and not any(able.is_intermittent for able in plant.capabilities):
            raise InputError(f"plant '{plant.name}' has no 'renewables'", (*place, "renewables"))

    def foretold(self) -> ForecastLeg:
        return ForecastLeg(
            name=self.name,
            duration_s=self.duration_s or 0,
            aux_load_kw=(self.aux_load_kw or 0) + sum(self.heavy_consumers.values()),
            speed_kn=self.speed_kn,
            shore=self.shore,
            price_per_kwh=self.price_per_kwh,
        )

    def _check_heavy_consumers(self, plant: Plant, place: Place) -> None:
        rated_kw = {consumer.id: consumer.rated_kw for consumer in plant.heavy_consumers}
        for name, kw in self.heavy_consumers.items():
            require_known("heavy consumer", name, rated_kw, (*place, name))
            if kw > rated_kw[name]:
                raise InputError(f"{kw:g} kW is above its rated_kw ({rated_kw[name]:g})", (*place, name))


def in_operation(mission: Mission, operation: str | None) -> Mission:
    return mission if mission.operation == operation else mission.model_copy(update={"operation": operation})


class Scenario(Strict):
    """A voyage for the simulator."""

    format: Format1 = Field(description="The version of this file format.")
    name: str = Field(default="scenario", description="Shown in summaries.")
    legs: list[Leg] = Field(min_length=1, description="In order.")
    faults: list[Fault] = Field(default=[], description="In any order.")
    meter_faults: list[MeterFault] = Field(default=[], description="Readings that lie, in any order.")
    load_noise: Fraction = Field(default=0, description="Standard deviation of the load, as a part of it.")
    sensor_noise: Fraction = Field(default=0, description="Standard deviation of measured powers, likewise.")
    flow_meter_noise: Fraction | None = Field(
        default=None, description="Gives each unit that burns fuel a flow meter, with this noise."
    )
    timetable: bool = Field(default=False, description="The EMS is given the legs as its `forecast`.")
    mismatch: Fraction = Field(
        default=0,
        le=0.2,
        description="How far the ship's fuel, losses and capacities are from the plant file's.",
    )
    seed: int = Field(default=0, ge=0, description="For noise, waves and mismatch.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(leg.count() for leg in self.legs) > MAX_LEGS:
            raise InputError(f"with its repeats it has more than {MAX_LEGS} legs", ("legs",))
        if self.timetable and sum(leg.count() for leg in self.legs) > MAX_PERIODS:
            raise InputError(f"a forecast holds at most {MAX_PERIODS} legs", ("timetable",))
        for index, fault in enumerate(self.meter_faults):
            if fault.reading.endswith(".fuel_kg_per_h") and self.flow_meter_noise is None:
                raise InputError("needs flow meters; give 'flow_meter_noise'", ("meter_faults", index))
        return self

    @cached_property
    def route(self) -> list[Leg]:
        """The legs with their groups unrolled."""
        return [one for leg in self.legs for one in leg.unrolled()]

    @cached_property
    def starts_s(self) -> list[float]:
        """When each leg of the route begins, and then when the last one ends."""
        return [0.0, *accumulate(leg.duration_s or 0 for leg in self.route)]

    @cached_property
    def missions(self) -> list[Mission]:
        """The mission in force on each leg of the route. An operation holds until a leg names another."""
        missions = []
        mission = DEFAULT_MISSION
        forecast = Forecast(legs=[leg.foretold() for leg in self.route]) if self.timetable else None
        for leg in self.route:
            sent = leg.mission or mission
            if forecast and not sent.forecast:
                sent = sent.model_copy(update={"forecast": forecast})
            operation = (sent.operation or mission.operation) if leg.operation is None else leg.operation
            mission = in_operation(sent, operation or None)
            missions.append(mission)
        return missions

    @cached_property
    def closed_ties(self) -> list[dict[str, bool]]:
        """On each leg of the route: whether each tie that a leg has moved so far is closed."""
        positions = []
        closed: dict[str, bool] = {}
        for leg in self.route:
            if leg.ties:
                closed = closed | {name: position == "closed" for name, position in leg.ties.items()}
            positions.append(closed)
        return positions

    @property
    def duration_s(self) -> float:
        return self.starts_s[-1]

    def leg_at(self, now_s: float) -> int:
        return min(bisect_right(self.starts_s, now_s), len(self.route)) - 1

    def check_against(self, plant: Plant) -> None:
        """Refuse a scenario that this plant cannot sail."""
        for index, fault in enumerate(self.faults):
            fault.check_against(plant, ("faults", index))
        for index, meter_fault in enumerate(self.meter_faults):
            meter_fault.check_against(plant, ("meter_faults", index))
        for index, leg in enumerate(self.legs):
            leg.check_against(plant, ("legs", index))


def steady_scenario(plant: Plant) -> Scenario:
    """For a plant that is given none: lying still, with a third of its generating capacity as load."""
    generating_kw = sum(able.rated_kw for able in plant.capabilities if able.is_set)
    discharging_kw = sum(able.rated_kw for able in plant.capabilities if able.stores)
    capacity_kw = generating_kw or discharging_kw
    return Scenario(
        format=1, legs=[Leg(name="steady", duration_s=3600, aux_load_kw=capacity_kw / 3)], load_noise=0.02
    )


def all_in(scenario: Scenario, operation: str | None) -> Scenario:
    """With every leg in one operation, if one is given. An empty name is none."""
    if operation is None:
        return scenario
    given = {key: getattr(scenario, key) for key in scenario.model_fields_set}
    return Scenario.model_validate(given | {"legs": [_leg_in(leg, operation) for leg in scenario.legs]})


def _leg_in(leg: Leg, operation: str) -> Leg:
    if leg.legs:
        return leg.model_copy(update={"legs": [_leg_in(one, operation) for one in leg.legs]})
    mission = leg.mission and in_operation(leg.mission, operation or None)
    return leg.model_copy(update={"operation": operation, "mission": mission})
