"""A battery, with its inverter and its BMS. Its power is at the bus, and positive when it discharges."""

import math
from functools import lru_cache

from ems.plant.components import battery
from ems.signals import BatteryReading, UnitReading
from simulators.faults import Fault
from simulators.ship.curves import Loss, clamp
from simulators.ship.devices.unit import Mismatch, Range, Unit


class Battery(Unit):
    """The BMS does not let it past its ratings, or past either limit of its state of charge."""

    def __init__(self, spec: battery.Battery, bus: str, mismatch: Mismatch) -> None:
        super().__init__(spec, spec.max_discharge_kw, bus)
        self.spec = spec
        self.capacity_kwh = spec.capacity_kwh * (1 + mismatch.capacity)
        self.soc = spec.first_soc
        self.drawn_kw = 0.0
        """What left the cells in the step that was last sailed."""
        self.soc_min = spec.soc_min
        self.soc_max = spec.soc_max
        self.taper_s = spec.taper_s
        self._max_charge_kw = spec.max_charge_kw
        self._standing_cost_per_h = spec.standing_cost_per_h
        self._cost_per_h = spec.cost_per_h
        self._cost_per_mw2_h = spec.cost_per_mw2_h
        self._wear = spec.wear
        gain = 1 + mismatch.losses
        self._discharging = Loss(spec.discharging_loss, spec.max_discharge_kw, 0, gain)
        self._charging = Loss(spec.charging_loss, spec.max_charge_kw, 0, gain)
        self._efficiency = 1 - (1 - (spec.efficiency or 1)) * gain
        self._resistance = (
            spec.resistance.r_nom / spec.resistance.p_nom_kw**2 * gain if spec.resistance else 0
        )
        self.most_charging_kw = spec.max_charge_kw
        self.most_discharging_kw = spec.max_discharge_kw
        """Its ratings, less any derating."""
        self._limit_cell_kw = lru_cache(4)(self.cell_kw)
        """`cell_kw` with its last answers kept, because every step asks what the ratings would draw."""

    def cell_kw(self, bus_kw: float) -> float:
        """What leaves the cells. An idle inverter has no loss."""
        if bus_kw == 0:
            return 0.0
        inverter = self._discharging if bus_kw > 0 else self._charging
        pack_kw = bus_kw + inverter.kw(0.0, abs(bus_kw))
        efficiency = self._efficiency / (1 + self._resistance * pack_kw * pack_kw)
        return pack_kw / efficiency if pack_kw > 0 else pack_kw * efficiency

    def _within_kw(self, wanted_kw: float, soc_change: float, duration_s: float) -> float:
        """As much of a power as can be held this long before the state of charge has moved that far."""
        if soc_change <= 1e-12:
            return 0.0
        most_cell_kw = soc_change * self.capacity_kwh * 3600 / duration_s
        cell_kw = self._limit_cell_kw(wanted_kw)
        if (cell_kw if wanted_kw > 0 else -cell_kw) <= most_cell_kw:
            return wanted_kw
        return self._discharge_for_kw(most_cell_kw) if wanted_kw > 0 else -self._charge_for_kw(most_cell_kw)

    def _discharge_for_kw(self, cell_kw: float) -> float:
        """The inverse of `cell_kw`, a cubic. Zero if that does not cover the inverter's own loss."""
        pack_kw = cell_kw * self._efficiency
        if self._resistance:
            scale_kw = 2 / math.sqrt(3 * self._resistance)
            pack_kw = scale_kw * math.sinh(math.asinh(3 * pack_kw / scale_kw) / 3)
        return max(self._discharging.output_kw(0.0, pack_kw), 0.0)

    def _charge_for_kw(self, cell_kw: float) -> float:
        """The inverse of `cell_kw` while charging, a quadratic. Both powers are magnitudes."""
        ideal_kw = cell_kw / self._efficiency
        pack_kw = 2 * ideal_kw / (1 + math.sqrt(max(1 - 4 * self._resistance * ideal_kw**2, 0.0)))
        return self._charging.input_kw(0.0, pack_kw)

    def _tapered_kw(self, rated_kw: float, soc_to_limit: float) -> float:
        """Within `taper_s` at full power of a limit, the rating falls smoothly to zero."""
        if not rated_kw:
            return 0.0
        left = clamp(soc_to_limit * self.capacity_kwh * 3600 / (self.taper_s * rated_kw), 0.0, 1.0)
        return rated_kw * left**2 * (3 - 2 * left)

    def lasting_kw(self, soc: float, duration_s: float) -> float:
        """The most that it could give for this long, from this state of charge."""
        above = soc - self.soc_min
        most_kw = self.most_discharging_kw
        if self.taper_s:
            most_kw = min(most_kw, self._tapered_kw(self.rated_kw, above))
        return self._within_kw(most_kw, above, duration_s)

    def _limits_kw(self, step_s: float) -> Range:
        below = self.soc_max - self.soc
        most_kw = self.most_charging_kw
        if self.taper_s:
            most_kw = min(most_kw, self._tapered_kw(self._max_charge_kw, below))
        return self._within_kw(-most_kw, below, step_s), self.lasting_kw(self.soc, step_s)

    def meet(self, faults: list[Fault], connected: bool, now_s: float) -> None:
        super().meet(faults, connected, now_s)
        self.most_charging_kw = min(self.spec.max_charge_kw, self.limit_kw)
        self.most_discharging_kw = min(self.spec.max_discharge_kw, self.limit_kw)

    def go_by(self, reading: UnitReading) -> None:
        super().go_by(reading)
        assert isinstance(reading, BatteryReading)
        self.soc = reading.soc
        self.set_available(self.available and reading.running is not False)
        self.most_charging_kw = _least(self.most_charging_kw, self.limit_kw, reading.max_charge_kw)
        self.most_discharging_kw = _least(self.most_discharging_kw, self.limit_kw, reading.max_discharge_kw)

    def finish_step(self, step_s: float) -> None:
        """The step has been sailed at the present power."""
        self.drawn_kw = self.cell_kw(self.kw)
        before = self.soc
        self.soc -= self.drawn_kw * step_s / 3600 / self.capacity_kwh
        standing_per_h = self._standing_cost_per_h if self.available else 0.0
        self.rates.wear_per_h = standing_per_h + self.wear_per_h(self.drawn_kw, before, self.soc)

    def wear_per_h(self, cell_kw: float, high_soc: float, low_soc: float) -> float:
        """The cost of wear while `cell_kw` leaves the cells, as a mean over a range of charge."""
        if not cell_kw:
            return 0.0
        cost_per_h = self._cost_per_h + self._cost_per_mw2_h * (cell_kw / 1000) ** 2
        if cell_kw > 0 and high_soc > low_soc and (wear := self._wear):
            life_used = max(_damage(wear, 1 - low_soc) - _damage(wear, 1 - high_soc), 0.0)
            c_rate = cell_kw / self.capacity_kwh
            life_per_h = life_used / (high_soc - low_soc) * c_rate
            cost_per_h += wear.replacement_cost * life_per_h * (1 + wear.rate_factor * c_rate)
        return cost_per_h


def _least(*limits_kw: float | None) -> float:
    return min(kw for kw in limits_kw if kw is not None)


def _damage(wear: battery.Wear, depth: float) -> float:
    """The part of its life that one discharge to this depth uses."""
    depth = depth if depth > 1e-6 else 1e-6
    cycles = 0.0
    for term in reversed(wear.cycles_to_failure):  # a polynomial in 1 / depth
        cycles = cycles / depth + term
    return 1 / cycles if cycles > 0 else 0.0
