"""Entering each step of the voyage in the ledger."""

from ems.plant.components.prime_mover import MAPPED_OBJECTIVES
from ems.plant.network import VITAL
from ems.plant.plant import Plant
from simulators.ship.devices.unit import NO_RATES, Rates
from simulators.ship.devices.zone import Load
from simulators.ship.ledger import Ledger
from simulators.ship.machinery import Machinery
from simulators.ship.swings import SwingCounter

LOW_LOAD = 0.2
"""Of a genset's or engine's rating."""


class Accounts:
    def __init__(self, plant: Plant, machinery: Machinery) -> None:
        self.ledger = Ledger()
        self._machinery = machinery
        self._weights = plant.load_weights.as_list()
        self._capacity_kwh = sum(battery.spec.capacity_kwh for battery in machinery.batteries)
        self.swings = {unit.id: SwingCounter(unit.rated_kw) for unit in machinery.units}

    def enter_units(self, rates: dict[str, Rates], step_s: float) -> None:
        self._enter_movers(rates, step_s)
        self._enter_batteries(rates, step_s / 3600)
        self._enter_shore(step_s / 3600)
        self.ledger.swings = 0
        for unit in self._machinery.units:
            counter = self.swings[unit.id]
            counter.add(unit.kw)
            self.ledger.swings += counter.count
        self.ledger.distance_nm += abs(self._machinery.hull.speed_kn) * step_s / 3600

    def _enter_movers(self, rates: dict[str, Rates], step_s: float) -> None:
        ledger = self.ledger
        hours = step_s / 3600
        mapped = [0.0] * len(MAPPED_OBJECTIVES)
        ledger.starts = ledger.broken_dwells = ledger.hot_stops = 0
        ledger.over_continuous_s = ledger.beyond_low_load_h = 0.0
        for mover in self._machinery.movers:
            ledger.starts += mover.starts
            ledger.broken_dwells += mover.broken_dwells
            ledger.hot_stops += mover.care.hot_stops
            ledger.over_continuous_s += mover.care.over_continuous_s
            ledger.beyond_low_load_h += mover.care.beyond_low_load_h
            own = rates[mover.id]
            if own is NO_RATES:
                continue
            ledger.burn(mover.spec, own.fuel_g_per_s * step_s / 1000)
            ledger.lcc += own.cost_per_h * hours
            for n, rate in enumerate(own.mapped):
                is_loudest = MAPPED_OBJECTIVES[n].total == "loudest"
                mapped[n] = max(mapped[n], rate) if is_loudest else mapped[n] + rate
            if mover.on_line:
                ledger.running_h += hours
                ledger.low_load_h += hours * (mover.kw < LOW_LOAD * mover.rated_kw - 1e-6)
        ledger.pass_time(step_s, mapped)

    def _enter_batteries(self, rates: dict[str, Rates], hours: float) -> None:
        ledger = self.ledger
        for battery in self._machinery.batteries:
            drawn_kwh = battery.cell_kw(battery.kw) * hours
            wear = rates[battery.id].cost_per_h * hours
            ledger.corrected_fuel_kg += drawn_kwh * self._machinery.best_g_per_kwh / 1000
            ledger.battery_cycles += max(drawn_kwh, 0.0) / self._capacity_kwh
            ledger.battery_lcc += wear
            ledger.lcc += wear

    def _enter_shore(self, hours: float) -> None:
        for shore in self._machinery.shore:
            kwh = shore.kw * hours
            self.ledger.shore_kwh += kwh
            self.ledger.shore_cost += kwh * shore.purchase.price_per_kwh
            self.ledger.co2_kg += kwh * shore.purchase.co2_kg_per_kwh

    def enter_loads(self, loads: list[Load], load_kw: float, unserved_kw: float, step_s: float) -> None:
        ledger = self.ledger
        hours = step_s / 3600
        ledger.load_kwh += load_kw * hours
        ledger.unserved_kwh += unserved_kw * hours
        for load in loads if unserved_kw else ():
            ledger.vital_unserved_kwh += load.shed_kw * hours * (load.rank == VITAL)
            ledger.weighted_unserved_kwh += (
                load.shed_kw * hours * self._weights[load.rank] / self._weights[VITAL]
            )
