"""What the EMS warned of on a voyage, and whether the charger was too small for its timetable."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ems.plant.plant import Plant
from simulators.ship.accounts import is_plug_in
from simulators.ship.ship import Ship


@dataclass
class _Sums:
    trips: int = 0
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

    def __init__(self) -> None:
        self._was_alongside = True
        self._first_s: float | None = None
        self._so_far = _Sums()
        self._whole = _Sums()
        """As at the last departure."""

    def enter(self, ship: Ship) -> None:
        now = ship.conditions
        if self._was_alongside and not now.shore:
            if self._first_s is not None:
                self._so_far.trips += 1
                self._whole = replace(self._so_far)
            self._first_s = now.now_s if self._first_s is None else self._first_s
        self._was_alongside = now.shore
        if self._first_s is None:
            return
        hours = now.duration_s / 3600
        kwh = (ship.load_kw - sum(source.high_kw for source in ship.machinery.renewables)) * hours
        if now.shore:
            self._so_far.quay_h += hours
            self._so_far.quay_kwh += kwh
        else:
            self._so_far.sea_kwh += kwh

    def warning(self, plant: Plant) -> Warned | None:
        """If the stays at the quay could not put back what the passages take, even at full power."""
        whole = self._whole
        if not whole.trips or self._first_s is None:
            return None
        efficiency = max(store.efficiency for store in plant.stores.values())
        needed_kw = (whole.sea_kwh / efficiency**2 + whole.quay_kwh) / whole.quay_h
        charger_kw = sum(able.rated_kw for able in plant.capabilities if able.purchase)
        charging_kw = sum(able.max_reverse_kw for able in plant.capabilities if able.stores)
        most_kw = min(charger_kw, charging_kw + whole.quay_kwh / whole.quay_h)
        if most_kw >= needed_kw:
            return None
        limit = "the charger is" if most_kw == charger_kw else "the batteries' charging power is"
        rest = "the engines must make up" if plant.starters else "the batteries lose"
        lacking_kwh = (needed_kw - most_kw) * whole.quay_h / whole.trips
        stay_min = 60 * whole.quay_h / whole.trips
        return Warned(
            self._first_s,
            f"{limit} too small for this timetable: {stay_min:,.0f} min at the quay need "
            f"{needed_kw:,.0f} kW, not {most_kw:,.0f}, so {rest} about {lacking_kwh:,.0f} kWh on each trip",
        )


class WarningLog:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.warned: dict[str, Warned] = {}
        """By the warning's name."""

    def watch(self, steps: Iterable[Ship]) -> Iterator[Ship]:
        """Passes the steps on."""
        trips = RoundTrips() if self._plant.stores and is_plug_in(self._plant) else None
        for ship in steps:
            if trips:
                trips.enter(ship)
            if ship.setpoints and ship.setpoints.warnings and ship.under_ems:
                for name, text in ship.setpoints.warnings.items():
                    warned = self.warned.setdefault(name, Warned(ship.conditions.now_s, text))
                    warned.duration_s += ship.conditions.duration_s
            yield ship
        if trips and (too_small := trips.warning(self._plant)):
            self.warned["charger_too_small"] = too_small
