"""Entering each step in the ledger: fuel, costs, swings, and what a change in stored energy counts for."""

import math
from dataclasses import dataclass

from ems.plant.components.prime_mover import MAPPED_OBJECTIVES
from ems.plant.demand_charge import DemandMeter
from ems.plant.network import VITAL
from ems.plant.plant import Plant
from ems.plant.valuation import Valuation
from simulators.ship.devices.loads import Load
from simulators.ship.devices.prime_mover import PrimeMover
from simulators.ship.devices.supplies import Shore
from simulators.ship.devices.unit import Unit
from simulators.ship.ledger import Ledger
from simulators.ship.machinery import Machinery
from simulators.voyage import Voyage

SWING = 0.2
"""A swing is a unit's power turning round by more than this part of its rating. Many swings are hunting."""
LOW_LOAD = 0.2
"""A genset or an engine is at low load under this part of its rating."""
NOTIONAL_G_PER_KWH = 200.0
"""What stored energy counts for on a ship that burns no fuel."""
PLUG_IN_H = 1 / 3
"""Batteries that hold this many hours of all the engines' power make a ship with shore power a plug-in."""


class SwingCounter:
    def __init__(self, rated_kw: float) -> None:
        self._least_kw = SWING * rated_kw
        self._lowest_kw = math.inf
        self._highest_kw = -math.inf
        """The extremes since the power last turned."""
        self._direction = 0
        self.count = 0
        self.last_kw = math.nan
        """The same power again would change nothing."""

    def add(self, kw: float) -> bool:
        """True if this power completes a swing."""
        self.last_kw = kw
        if kw < self._lowest_kw:
            self._lowest_kw = kw
        if kw > self._highest_kw:
            self._highest_kw = kw
        if self._direction != 1 and kw - self._lowest_kw > self._least_kw:
            return self._turn(1, kw)
        if self._direction != -1 and self._highest_kw - kw > self._least_kw:
            return self._turn(-1, kw)
        return False

    def _turn(self, direction: int, kw: float) -> bool:
        is_swing = self._direction != 0  # the first move is not a turn
        self.count += is_swing
        self._direction = direction
        self._lowest_kw = self._highest_kw = kw
        return is_swing


def is_plug_in(plant: Plant) -> bool:
    """It has shore power, and batteries that match all its engines in power or hold `PLUG_IN_H` of it."""
    units = plant.capabilities
    stores = [able.storage for able in units if able.storage]
    engines_kw = sum(able.rated_kw for able in units if able.starts)
    batteries_kw = sum(able.rated_kw for able in units if able.stores)
    usable_kwh = sum(one.capacity_kwh * (one.soc_max - one.soc_min) for one in stores)
    has_shore = any(able.purchase for able in units)
    return has_shore and max(batteries_kw, usable_kwh / PLUG_IN_H) >= engines_kw


class MeanTariff:
    """The mean over time of the price of shore power, while the cable is in."""

    def __init__(self) -> None:
        self._connected_s = 0.0
        self._priced_s = 0.0
        self._mean_per_kwh = 0.0
        """The mean over the time for which a price was given."""

    @classmethod
    def of(cls, voyage: Voyage) -> "MeanTariff":
        tariff = cls()
        for conditions in voyage:
            if conditions.shore:
                tariff.add(conditions.price_per_kwh, conditions.duration_s)
        return tariff

    def add(self, price_per_kwh: float | None, duration_s: float) -> None:
        self._connected_s += duration_s
        if price_per_kwh is not None:
            self._priced_s += duration_s
            self._mean_per_kwh += (price_per_kwh - self._mean_per_kwh) * duration_s / self._priced_s

    def per_kwh(self, otherwise: float) -> float:
        """`otherwise` holds for the time in which no price was given."""
        priced = self._priced_s / self._connected_s if self._priced_s else 0.0
        return priced * self._mean_per_kwh + (1 - priced) * otherwise


def refill_g_per_kwh(plant: Plant, machinery: Machinery, valuation: Valuation, tariff: MeanTariff) -> float:
    """What a change in stored energy counts for: what it would take to put it back, the cheapest way.

    A plug-in may refill from the shore, at the voyage's own tariff. Corrected fuel uses engines only.
    """
    rates = [rate * valuation.of_burn(mover.burns[0]) for mover, rate in machinery.best_rates.items()]
    if is_plug_in(plant) and valuation.fuel < 1:
        rates += [
            3600 * shore.worth(valuation, tariff.per_kwh(shore.purchase.price_per_kwh))
            for shore in machinery.shore
        ]
    return min(rates, default=NOTIONAL_G_PER_KWH)


@dataclass(slots=True)
class Spent:
    """By one unit in one step."""

    curve_kg: float = 0.0
    """By the unit's fuel map. The unit's `burn` says how much of each fuel that comes to."""
    maintenance: float = 0.0
    wear: float = 0.0


class Accounts:
    def __init__(self, plant: Plant, machinery: Machinery, tariff: MeanTariff) -> None:
        bunkers = plant.bunkers
        self.ledger = Ledger(fuel_kg_by_type=dict.fromkeys(bunkers.aboard, 0.0))
        self.ledger.cost = 0.0 if plant.has_prices else None
        self.spent = {unit.id: Spent() for unit in machinery.units}
        """By unit, in the last step."""
        self.swings = {unit.id: SwingCounter(unit.rated_kw) for unit in machinery.units}
        self._spending = [self.spent[unit.id] for unit in (*machinery.movers, *machinery.batteries)]
        self._swinging = [
            (unit, self.swings[unit.id]) for unit in machinery.units if not unit.capabilities.is_intermittent
        ]
        self._with_maps = [mover for mover in machinery.movers if mover.maps]
        self.starts_kg = 0.0
        self.starts_cost = 0.0
        """The part of the corrected fuel and of the cost that was entered in lumps, for starts."""
        self._slips = {mover.id: mover.spec.slip_with(bunkers) for mover in machinery.movers}
        for mover in machinery.movers:
            if self._slips[mover.id] or bunkers.factors[mover.spec.fuel].slip:
                self.ledger.slip_kg_by_type[mover.spec.fuel] = 0.0
        self._variable_speed = [genset for genset in machinery.gensets if genset.spec.envelope]
        self._machinery = machinery
        self._weights = plant.load_weights.as_list()
        self._capacity_kwh = sum(battery.spec.capacity_kwh for battery in machinery.batteries)
        self._carbon_price = bunkers.carbon_price_per_kg
        self._plant = plant
        self.demand_meters: dict[str, DemandMeter] = {}
        """The grid's meter at each shore connection, by the connection's id."""
        self.tariff = tariff
        self.fuel_kg_per_kwh = self._refill_kg_per_kwh(fuel=1)
        self.cost_per_kwh = self._refill_kg_per_kwh(fuel=0, cost=1) * bunkers.cost_per_kg
        self.co2_kg_per_kwh = self._refill_kg_per_kwh(fuel=0, co2=1) * bunkers.co2_kg_per_kg
        """What a kWh that leaves the cells counts for."""

    def reprice_stored_energy(self, tariff: MeanTariff, drawn_kwh: float) -> None:
        """Aboard, the mean tariff changes as prices come in. Revalue the `drawn_kwh` booked so far."""
        self.tariff = tariff
        cost_per_kwh = self._refill_kg_per_kwh(fuel=0, cost=1) * self._plant.bunkers.cost_per_kg
        self.ledger.stored_cost += drawn_kwh * (cost_per_kwh - self.cost_per_kwh)
        self.cost_per_kwh = cost_per_kwh
        self.ledger.add_up_cost()

    def _refill_kg_per_kwh(self, **shares: float) -> float:
        valuation = Valuation(self._plant.bunkers, **shares)
        return refill_g_per_kwh(self._plant, self._machinery, valuation, self.tariff) / 1000

    def begin_step(self) -> None:
        for spent in self._spending:
            spent.curve_kg = spent.maintenance = spent.wear = 0.0

    def _spend(self, mover: PrimeMover, curve_kg: float, maintenance: float) -> None:
        """Enter a genset's or an engine's fuel, with its CO2 and its cost, and its maintenance."""
        ledger = self.ledger
        spent = self.spent[mover.id]
        spent.curve_kg += curve_kg
        burn = mover.burn
        for fuel, kg in burn.kg_by_fuel.items():
            ledger.fuel_kg += curve_kg * kg
            ledger.fuel_kg_by_type[fuel] += curve_kg * kg
        if slip := self._slips[mover.id]:
            gas = mover.spec.fuel
            ledger.slip_kg_by_type[gas] += slip * curve_kg * burn.kg_by_fuel.get(gas, 0.0)
        ledger.corrected_fuel_kg += curve_kg * burn.equivalent_kg
        ledger.fuel_cost += curve_kg * burn.fuel_cost
        self._emit(curve_kg * burn.co2_kg)
        if maintenance:
            spent.maintenance += maintenance
            ledger.maintenance_cost += maintenance
            ledger.lcc += maintenance

    def enter_start(self, mover: PrimeMover, curve_kg: float, maintenance: float) -> None:
        """Enter what a start or a stop costs at once, and count it."""
        self._spend(mover, curve_kg, maintenance)
        burn = mover.burn
        self.starts_kg += curve_kg * burn.equivalent_kg
        self.starts_cost += maintenance + curve_kg * (burn.fuel_cost + burn.co2_kg * self._carbon_price)
        movers = self._machinery.movers
        self.ledger.starts = sum([one.starts for one in movers])
        self.ledger.broken_dwells = sum([one.broken_dwells for one in movers])
        self.ledger.hot_stops = sum([one.care.hot_stops for one in movers])

    def draw(self, kwh: float) -> None:
        """Stored energy that must be put back some day. It is negative for what is gained."""
        ledger = self.ledger
        if kwh:
            ledger.stored_kwh += kwh
            ledger.corrected_fuel_kg += kwh * self.fuel_kg_per_kwh
            ledger.corrected_co2_kg += kwh * self.co2_kg_per_kwh
            ledger.stored_cost += kwh * self.cost_per_kwh
        ledger.add_up_cost()

    def enter_units(self, begin_s: float, step_s: float, drawn_kwh: float | None = None) -> None:
        """Enter a step that the machinery has finished. `begin_s` counts from 1970.

        `drawn_kwh` is what has left the cells, if that is known better than from the batteries' power.
        """
        ledger = self.ledger
        machinery = self._machinery
        hours = step_s / 3600
        ledger.duration_s += step_s
        ledger.distance_nm += abs(machinery.hull.speed_kn) * hours
        self._enter_movers(step_s)
        if self._with_maps:
            ledger.enter_means(step_s, self._mapped())
        by_power_kwh = self._enter_batteries(hours) if machinery.batteries else 0.0
        for shore in machinery.shore:
            self._enter_shore(shore, begin_s, step_s)
        for source in machinery.renewables:
            ledger.renewable_kwh += source.kw * hours
            ledger.curtailed_kwh += max(source.high_kw - source.kw, 0.0) * hours
        for unit, counter in self._swinging:
            if unit.kw != counter.last_kw and counter.add(unit.kw):
                ledger.swings += 1
        self.draw(by_power_kwh if drawn_kwh is None else drawn_kwh)

    def _emit(self, co2_kg: float) -> None:
        self.ledger.co2_kg += co2_kg
        self.ledger.corrected_co2_kg += co2_kg
        self.ledger.carbon_cost += co2_kg * self._carbon_price

    def _wear(self, unit: Unit, cost: float) -> None:
        self.spent[unit.id].wear += cost
        self.ledger.wear_cost += cost
        self.ledger.lcc += cost

    def _enter_movers(self, step_s: float) -> None:
        ledger = self.ledger
        hours = step_s / 3600
        over_continuous_s = beyond_low_load_h = 0.0
        for mover in self._machinery.movers:
            over_continuous_s += mover.care.over_continuous_s
            beyond_low_load_h += mover.care.beyond_low_load_h
            if mover.is_at_rest:
                continue
            rates = mover.rates
            self._spend(mover, rates.fuel_g_per_s * step_s / 1000, rates.maintenance_per_h * hours)
            if rates.wear_per_h:
                self._wear(mover, rates.wear_per_h * hours)
            if mover.on_line:
                ledger.running_h += hours
                if mover.kw < LOW_LOAD * mover.rated_kw - 1e-6:
                    ledger.low_load_h += hours
        ledger.over_continuous_s, ledger.beyond_low_load_h = over_continuous_s, beyond_low_load_h
        for genset in self._variable_speed:
            if genset.on_line and genset.rpm != genset.spec.nominal_rpm:
                spared_g_per_s = genset.rated_speed_g_per_s() - genset.rates.fuel_g_per_s
                ledger.variable_speed_kg += spared_g_per_s * step_s / 1000 * genset.burn.equivalent_kg

    def _mapped(self) -> list[float]:
        """The whole ship's value of each of the `MAPPED_OBJECTIVES`: the loudest unit's, or the sum."""
        totals = [0.0] * len(MAPPED_OBJECTIVES)
        for mover in self._with_maps:
            if mover.is_at_rest:
                continue
            for n, rate in enumerate(mover.rates.mapped):
                if MAPPED_OBJECTIVES[n].total != "loudest":
                    totals[n] += rate
                elif rate > totals[n]:
                    totals[n] = rate
        return totals

    def _enter_batteries(self, hours: float) -> float:
        """Returns the kWh that have left the cells."""
        total_kwh = 0.0
        for battery in self._machinery.batteries:
            drawn_kwh = battery.drawn_kw * hours
            total_kwh += drawn_kwh
            if drawn_kwh > 0:
                self.ledger.battery_cycles += drawn_kwh / self._capacity_kwh
            if wear := battery.rates.wear_per_h * hours:
                self.ledger.battery_lcc += wear
                self._wear(battery, wear)
        return total_kwh

    def _enter_shore(self, shore: Shore, begin_s: float, step_s: float) -> None:
        ledger = self.ledger
        if kwh := shore.kw * (step_s / 3600):
            ledger.shore_kwh += kwh
            ledger.shore_cost += kwh * shore.price_per_kwh
            self._emit(kwh * shore.purchase.co2_kg_per_kwh)
        price = shore.purchase.demand_price_per_kw
        if shore.kw or price:
            meter = self.demand_meters.get(shore.id) or DemandMeter()
            self.demand_meters[shore.id], billed_kw, peak_kw = meter.after(begin_s, step_s, shore.kw)
            ledger.demand_cost += price * billed_kw
            ledger.peak_shore_kw = max(ledger.peak_shore_kw, peak_kw)

    def enter_loads(self, loads: list[Load], load_kw: float, unserved_kw: float, step_s: float) -> None:
        ledger = self.ledger
        hours = step_s / 3600
        ledger.load_kwh += load_kw * hours
        if not unserved_kw:
            return
        ledger.unserved_kwh += unserved_kw * hours
        for load in loads:
            ledger.vital_unserved_kwh += load.shed_kw * hours * (load.rank == VITAL)
            ledger.weighted_unserved_kwh += (
                load.shed_kw * hours * self._weights[load.rank] / self._weights[VITAL]
            )
