"""What the EMS warned of on a voyage, and whether the charger was too small for its timetable."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from statistics import median

from ems.plant.plant import Plant
from ems.schema import LARGEST
from simulators.ship.accounts import is_plug_in
from simulators.ship.ship import Ship

NOTHING_KWH = 1e-3


@dataclass
class _Trip:
    """A passage, and the stay at the quay that follows it."""

    sea_kwh: float = 0.0
    quay_kwh: float = 0.0
    quay_h: float = 0.0


@dataclass
class Warned:
    first_s: float
    """From the beginning of the voyage."""
    text: str
    """As it was first worded."""
    duration_s: float = 0.0
    """In all. It is zero for a finding about the whole voyage."""


class RoundTrips:
    """A plug-in ship's energy, from her first departure to her last."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._was_alongside = True
        self._first_s = 0.0
        self._trips: list[_Trip] = []
        """The last is not yet over."""
        stores = plant.stores.values()
        self._efficiency = max(store.efficiency for store in stores)
        self._range_kwh = sum((store.soc_max - store.soc_min) * store.capacity_kwh for store in stores)

    def enter(self, ship: Ship) -> None:
        now = ship.conditions
        if self._was_alongside and not now.shore:
            self._first_s = self._first_s if self._trips else now.now_s
            self._trips.append(_Trip())
        self._was_alongside = now.shore
        if not self._trips:
            return
        hours = now.duration_s / 3600
        kwh = (ship.load_kw - sum(source.high_kw for source in ship.machinery.renewables)) * hours
        if now.shore:
            self._trips[-1].quay_h += hours
            self._trips[-1].quay_kwh += kwh
        else:
            self._trips[-1].sea_kwh += kwh

    def warning(self) -> Warned | None:
        """If the passages lack energy that more power at the quay would have given them."""
        trips = self._trips[:-1]
        if not trips:
            return None
        plant = self._plant
        charger_kw = sum(able.rated_kw for able in plant.capabilities if able.purchase)
        charging_kw = sum(able.max_reverse_kw for able in plant.capabilities if able.stores)
        quay_kw = sum(trip.quay_kwh for trip in trips) / sum(trip.quay_h for trip in trips)
        most_kw = min(charger_kw, charging_kw + quay_kw)
        lacking_kwh = self._lacking_kwh(trips, most_kw)
        if lacking_kwh < NOTHING_KWH:
            return None
        powers_kw = range(int(LARGEST))
        needed_kw = bisect_left(powers_kw, True, key=lambda kw: self._lacking_kwh(trips, kw) < NOTHING_KWH)
        limit = "the charger is" if most_kw == charger_kw else "the batteries' charging power is"
        rest = "the engines must make up" if plant.starters else "the batteries lose"
        stay_min = 60 * median(trip.quay_h for trip in trips)
        return Warned(
            self._first_s,
            f"{limit} too small for this timetable: {stay_min:,.0f} min at the quay need {needed_kw:,} kW, "
            f"not {most_kw:,.0f}, so {rest} about {lacking_kwh / len(trips):,.0f} kWh on each trip",
        )

    def _lacking_kwh(self, trips: list[_Trip], shore_kw: float) -> float:
        """What the cells lack for want of power at the quay: on the whole, or in a run of short stays."""
        on_the_whole_kwh = sum(self._drawn_kwh(trip) - self._charged_kwh(trip, shore_kw) for trip in trips)
        return max(on_the_whole_kwh, self._flat_kwh(trips, shore_kw) - self._flat_kwh(trips, math.inf))

    def _flat_kwh(self, trips: list[_Trip], shore_kw: float) -> float:
        """What the passages need beyond empty, from a full start. A long stay can do no more than fill up."""
        stored_kwh = self._range_kwh
        flat_kwh = 0.0
        for trip in trips:
            stored_kwh -= self._drawn_kwh(trip)
            flat_kwh += max(-stored_kwh, 0.0)
            stored_kwh = min(max(stored_kwh, 0.0) + self._charged_kwh(trip, shore_kw), self._range_kwh)
        return flat_kwh

    def _drawn_kwh(self, trip: _Trip) -> float:
        return trip.sea_kwh / self._efficiency

    def _charged_kwh(self, trip: _Trip, shore_kw: float) -> float:
        return (shore_kw * trip.quay_h - trip.quay_kwh) * self._efficiency


class WarningLog:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.warned: dict[str, Warned] = {}
        """By the warning's name."""

    def watch(self, steps: Iterable[Ship]) -> Iterator[Ship]:
        """Passes the steps on."""
        trips = RoundTrips(self._plant) if self._plant.stores and is_plug_in(self._plant) else None
        for ship in steps:
            if trips:
                trips.enter(ship)
            if ship.setpoints and ship.setpoints.warnings and ship.under_ems:
                for name, text in ship.setpoints.warnings.items():
                    warned = self.warned.setdefault(name, Warned(ship.conditions.now_s, text))
                    warned.duration_s += ship.conditions.duration_s
            yield ship
        if trips and (too_small := trips.warning()):
            self.warned["charger_too_small"] = too_small
