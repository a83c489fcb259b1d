"""Power that comes from outside the ship: shore connections, solar panels and wind turbines."""

import math

from ems.plant.capabilities import Purchase
from ems.plant.components import unit
from ems.plant.valuation import Valuation
from ems.signals import ShoreReading, UnitReading
from simulators.ship.devices.unit import CLOCK_SLACK_S, GOVERNED, SUDDEN, Range, Response, Unit, UnitSetpoint


class Shore(Unit):
    """It takes any rise at once, and takes no power back."""

    def __init__(self, spec: unit.Unit, bus: str, purchase: Purchase) -> None:
        super().__init__(spec, spec.capabilities().rated_kw, bus)
        self.first_response = GOVERNED
        self.purchase = purchase
        self.tariff: float | None = None
        """The price of a kWh, where that varies."""
        self.is_interlocked = purchase.parallel_s < math.inf
        """It may run in parallel with a genset only briefly, or not at all."""
        self._is_open = False
        self._parallel_s = 0.0
        """How long it has been on line with a genset. Infinite once the interlock has opened its breaker."""

    def set_available(self, available: bool) -> None:
        self.available = available
        self.on_line = available and not self._is_open

    def may_parallel(self, step_s: float) -> bool:
        """For one more step."""
        return self._parallel_s + step_s <= self.purchase.parallel_s + CLOCK_SLACK_S

    def interlock(self, beside_genset: bool, step_s: float) -> bool:
        """Work its breaker for this step. True if that overrides its target.

        Beside a genset the breaker is closed only while power is asked of it, and for `parallel_s` at most.
        Once that has run out, the breaker stays open until no genset is on line.
        """
        is_asked = self.available and self.target_kw > 0
        is_overridden = beside_genset and is_asked and not self.may_parallel(step_s)
        self._is_open = beside_genset and (is_overridden or not is_asked)
        self.set_available(self.available)
        if is_overridden:
            self._parallel_s = math.inf
        elif beside_genset and is_asked:
            self._parallel_s += step_s
        elif not beside_genset or self._parallel_s < math.inf:
            self._parallel_s = 0.0
        return is_overridden

    @property
    def price_per_kwh(self) -> float:
        return self.purchase.price_per_kwh if self.tariff is None else self.tariff

    def worth(self, valuation: Valuation, price_per_kwh: float) -> float:
        """What a kWs at this price counts for, in grams. It is no fuel."""
        bought_g_per_kws = price_per_kwh / valuation.bunkers.price_per_kg / 3.6
        return valuation._replace(fuel=0.0).of_shore(bought_g_per_kws, self.purchase.co2_kg_per_kwh)

    def go_by(self, reading: UnitReading) -> None:
        self.set_available(isinstance(reading, ShoreReading) and reading.connected)
        if (price := reading.present_price()) is not None:
            self.tariff = price
        super().go_by(reading)

    def _range_kw(self, response: Response) -> Range:
        return 0.0, self.high_kw


class Renewable(Unit):
    """It gives what the weather allows, up to its limit. The PMS curtails it only as a last resort."""

    def __init__(self, spec: unit.Unit, bus: str) -> None:
        super().__init__(spec, spec.capabilities().rated_kw, bus)
        self.first_response = SUDDEN
        self.weather = 0.0
        """The part of its rating that it could give."""

    def _limits_kw(self, step_s: float) -> Range:
        return 0.0, min(self.weather * self.rated_kw, self.limit_kw)

    def take(self, setpoint: UnitSetpoint) -> None:
        self.target_kw = getattr(setpoint, "power_limit_kw", setpoint.power_kw)

    def _range_kw(self, response: Response) -> Range:
        return 0.0, self.high_kw
