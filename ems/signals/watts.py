"""Powers too large to be true, as those are that are given in W."""

from collections.abc import Iterator
from typing import TypeVar, cast

from ems.plant.plant import Plant
from ems.schema import InputError, Place
from ems.signals.telemetry import BmsTelemetry, PcsTelemetry, PmsTelemetry

T = TypeVar("T", bound=PmsTelemetry | PcsTelemetry | BmsTelemetry)

OVERLOAD = 1.5
"""No unit is measured at more than this many times its rating."""
TIMES_RATING = 10
"""A power in W is over this many times the rating from 1 % of that rating upwards."""
WILD_SAMPLE_KW = 10_000.0
"""A meter's glitch, such as 6553.5, is under this. It is no sign of a wrong unit."""
ALWAYS_TIMES_RATING = 100
"""Over this, a power is taken to be in W however small the rating."""


def watts_from_kw(rated_kw: float) -> float:
    """A figure over this is not in kW."""
    threshold_kw = max(TIMES_RATING * rated_kw, WILD_SAMPLE_KW)
    return min(threshold_kw, ALWAYS_TIMES_RATING * rated_kw)


def plant_rating_kw(plant: Plant) -> float:
    return sum(able.rated_kw for able in plant.capabilities)


def is_in_watts(kw: float, rated_kw: float) -> bool:
    return abs(kw) > watts_from_kw(rated_kw)


def watts_hint(kw: float, rated_kw: float, whose: str) -> str:
    return f"{kw:.10g} kW is {abs(kw) / rated_kw:.0f} times the {whose}'s rating; is it in W?"


def plausible_kw(plant: Plant) -> dict[str, float]:
    """The most that each unit can be measured to give or take."""
    units = zip(plant.index, plant.capabilities, strict=True)
    return {name: OVERLOAD * max(able.rated_kw, able.max_reverse_kw) for name, able in units}


class PowerMeters:
    """The most that each measured power can be. One that is more cannot be true, and is dropped."""

    def __init__(self, plant: Plant) -> None:
        self._rated_kw = plant_rating_kw(plant)
        unit_kw = plausible_kw(plant)
        self.most_kw: dict[tuple[str, ...], float] = {
            (unit.group, unit.id, "power_kw"): unit_kw[unit.id] for unit in plant.units
        }
        """By its place in a message."""
        for consumer in plant.heavy_consumers:
            self.most_kw["heavy_consumers", consumer.id, "power_kw"] = OVERLOAD * consumer.rated_kw
        for bus in plant.bus_ids:
            self.most_kw["buses", bus, "load_kw"] = OVERLOAD * self._rated_kw
        # A tie is not held to its own rating, because a tie far over that is a fact that the watch must see.
        for tie in plant.ties:
            self.most_kw["ties", tie.id, "power_kw"] = OVERLOAD * self._rated_kw

    def without_implausible(self, telemetry: T) -> tuple[T, list[InputError]]:
        """Also gives the cause for each power that is dropped."""
        errors = []
        groups = vars(telemetry)
        for (group, name, field), most_kw in self.most_kw.items():
            reading = groups[group].get(name) if group in groups else None
            if reading is None or abs(kw := getattr(reading, field) or 0) <= most_kw:
                continue
            cause = f"{kw:.10g} kW is far above its rating; is it in W?"
            if group in ("buses", "ties"):
                cause = watts_hint(kw, self._rated_kw, "plant")
            errors.append(InputError(cause, (group, name, field)))
            readings = getattr(telemetry, group) | {name: reading.model_copy(update={field: None})}
            telemetry = cast(T, telemetry.model_copy(update={group: readings}))
        return telemetry, errors


def check_loads(telemetry: PmsTelemetry | PcsTelemetry | BmsTelemetry, rated_kw: float) -> None:
    """Refuse telemetry with a load in W. `rated_kw` is the whole plant's."""
    for place, kw in _loads_kw(telemetry):
        if is_in_watts(kw, rated_kw):
            raise InputError(watts_hint(kw, rated_kw, "plant"), place)


def _loads_kw(telemetry: PmsTelemetry | PcsTelemetry | BmsTelemetry) -> Iterator[tuple[Place, float]]:
    if isinstance(telemetry, PcsTelemetry):
        for name, shaft in telemetry.shafts.items():
            yield ("shafts", name, "power_kw"), shaft.power_kw
    elif isinstance(telemetry, PmsTelemetry):
        yield ("aux_load_kw",), telemetry.aux_load_kw
        yield ("shed_kw",), telemetry.shed_kw
        if telemetry.demand_kw:
            yield ("demand_kw",), max(telemetry.demand_kw.as_list())
        for name, zone in telemetry.zones.items():
            if zone.demand_kw:
                yield ("zones", name, "demand_kw"), max(zone.demand_kw.as_list())
