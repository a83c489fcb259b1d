"""Two controllers on one voyage. Serving less load or keeping less reserve also saves fuel: see `caveats`."""

from dataclasses import dataclass

from simulators.measure import Measure
from simulators.ship.ledger import Ledger

SAME_ENERGY = 1e-4
"""Energies that differ by less than this part of the load are equal."""
SAME_SHORE = 0.01
"""Likewise for shore energy."""
SAME_FUEL = 1e-3
"""What variable speed saves is worth a word above this part of the fuel."""


def served_kwh(ledger: Ledger) -> float:
    """A propeller that is held back lowers this, even on a scenario, where it is not counted as unserved."""
    return ledger.load_kwh - ledger.unserved_kwh


def taken_kwh(ledger: Ledger) -> float:
    """From the shore, corrected for stored energy."""
    return ledger.shore_kwh + ledger.stored_kwh


@dataclass(frozen=True)
class Comparison:
    ours: Ledger
    other: Ledger

    @property
    def burns_fuel(self) -> bool:
        return self.ours.has_engines or self.other.has_engines

    @property
    def saved_kg(self) -> float:
        return self.other.corrected_fuel_kg - self.ours.corrected_fuel_kg

    @property
    def saved_part(self) -> float | None:
        """None where the other side burnt nothing to speak of."""
        burnt_kg = min(self.other.corrected_fuel_kg, self.other.fuel_kg)
        return self.saved_kg / self.other.corrected_fuel_kg if burnt_kg > 0 else None

    @property
    def saved_cost(self) -> float | None:
        """None for a plant without prices."""
        if self.ours.cost is None or self.other.cost is None:
            return None
        return self.other.cost - self.ours.cost

    @property
    def saved_kwh(self) -> float:
        """Of energy from the shore and the batteries, for a ship that burns no fuel."""
        return taken_kwh(self.other) - taken_kwh(self.ours)

    @property
    def saved_co2_kg(self) -> float:
        return self.other.corrected_co2_kg - self.ours.corrected_co2_kg

    @property
    def less_served_kwh(self) -> float:
        """How much less our side served. Negative if the other served less."""
        return self._significant(SAME_ENERGY, served_kwh(self.other) - served_kwh(self.ours))

    @property
    def longer_short_s(self) -> float:
        """How much longer our side was short of reserve."""
        return round(self.ours.short_of_reserve_s - self.other.short_of_reserve_s, 3)

    @property
    def longer_waiting_s(self) -> float:
        """How much longer our side kept heavy consumers waiting."""
        return round(self.ours.consumer_wait_s - self.other.consumer_wait_s, 3)

    @property
    def more_shore_kwh(self) -> float:
        return self._significant(SAME_SHORE, self.ours.shore_kwh - self.other.shore_kwh)

    def _significant(self, part: float, kwh: float) -> float:
        """The difference, or zero if it is within this part of the load."""
        return kwh if abs(kwh) > part * self.other.load_kwh else 0.0

    def caveats(self, ours: str, other: str, measure: Measure = "fuel") -> list[str]:
        """Why the saving in a measure is not like against like, given the two sides' names."""
        found = []
        if kwh := self.less_served_kwh:
            less, more = (ours, other) if kwh > 0 else (other, ours)
            part = abs(kwh) / max(served_kwh(self.ours), served_kwh(self.other))
            found.append(f"{less} served less than {more}: {abs(kwh):,.1f} kWh, or {100 * part:.2f} %.")
        if seconds := self.longer_short_s:
            less, more = (ours, other) if seconds > 0 else (other, ours)
            found.append(
                f"{less} kept less reserve than {more}: it was short for {abs(seconds):,.0f} s longer."
            )
        if seconds := self.longer_waiting_s:
            slower, faster = (ours, other) if seconds > 0 else (other, ours)
            found.append(f"{slower} kept heavy consumers waiting {abs(seconds):,.0f} s longer than {faster}.")
        kg = self.ours.variable_speed_kg - self.other.variable_speed_kg
        if abs(kg) > SAME_FUEL * self.other.fuel_kg:
            slower, faster = (ours, other) if kg > 0 else (other, ours)
            share = (
                f", or {100 * kg / self.saved_kg:.0f} % of the fuel saved," if kg * self.saved_kg > 0 else ""
            )
            found.append(
                f"{slower} gained {abs(kg):,.1f} kg on {faster}{share} by running gensets at variable speed. "
                "Sets that choose their own speed would save that under any PMS."
            )
        if measure == "fuel" and self.burns_fuel and (kwh := self.more_shore_kwh):
            more, less = (ours, other) if kwh > 0 else (other, ours)
            found.append(f"{more} took {abs(kwh):,.0f} kWh more from the shore than {less}. That is no fuel.")
        return found
