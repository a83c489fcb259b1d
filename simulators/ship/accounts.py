"""Entering each step in the ledger: fuel, costs, swings, and what a change in stored energy counts for."""

from collections import defaultdict
from dataclasses import dataclass

from ems.plant.components.prime_mover import MAPPED_OBJECTIVES
from ems.plant.demand_charge import DemandMeter
from ems.plant.network import VITAL
from ems.plant.plant import Plant
from ems.plant.valuation import Valuation
from simulators.ship.devices.loads import Load
from simulators.ship.devices.prime_mover import PrimeMover
from simulators.ship.devices.unit import NO_RATES, Rates, Unit
from simulators.ship.ledger import Ledger
from simulators.ship.machinery import Machinery
from simulators.voyage import Voyage

SWING = 0.2


class SwingCounter:
    def __init__(self, rated_kw: float) -> None:
        self._least_kw = SWING * rated_kw
        self._lowest_kw = float("inf")
        self._highest_kw = -float("inf")
        """Since it last turned."""
        self._direction = 0
        self.count = 0

    def add(self, kw: float) -> None:
        if kw < self._lowest_kw:
            self._lowest_kw = kw
        if kw > self._highest_kw:
            self._highest_kw = kw
        if self._direction != 1 and kw - self._lowest_kw > self._least_kw:
            self._turn(1, kw)
        elif self._direction != -1 and self._highest_kw - kw > self._least_kw:
            self._turn(-1, kw)

    def _turn(self, direction: int, kw: float) -> None:
        """The first move is not a turn."""
        self.count += self._direction != 0
        self._direction = direction
        self._lowest_kw = self._highest_kw = kw


NOTIONAL_G_PER_KWH = 200.0
"""For a ship that burns no fuel."""

PLUG_IN_H = 1 / 3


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
    """A plug-in may refill from the shore, at the voyage's own tariff. Corrected fuel uses engines only."""
    rates = [rate * valuation.of_burn(mover.burns[0]) for mover, rate in machinery.best_rates.items()]
    if is_plug_in(plant) and valuation.fuel < 1:
        rates += [
            3600 * shore.worth(valuation, tariff.per_kwh(shore.purchase.price_per_kwh))
            for shore in machinery.shore
        ]
    return min(rates, default=NOTIONAL_G_PER_KWH)


LOW_LOAD = 0.2
"""Of a genset's or engine's rating."""


@dataclass(slots=True)
class Spent:
    """By one unit in one step."""

    curve_kg: float = 0.0
    """Its `burn` says which fuels that is."""
    maintenance: float = 0.0
    wear: float = 0.0


class Accounts:
    def __init__(self, plant: Plant, machinery: Machinery, tariff: MeanTariff) -> None:
        bunkers = plant.bunkers
        self.ledger = Ledger(fuel_kg_by_type=dict.fromkeys(bunkers.aboard, 0.0))
        self.ledger.cost = 0.0 if plant.has_prices else None
        self.spent: dict[str, Spent] = defaultdict(Spent)
        """By unit, in the last step."""
        self.swings = {unit.id: SwingCounter(unit.rated_kw) for unit in machinery.units}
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
        self.spent.clear()

    def burn(self, mover: PrimeMover, curve_kg: float) -> None:
        ledger = self.ledger
        burn = mover.burn
        self.spent[mover.id].curve_kg += curve_kg
        for fuel, kg in burn.kg_by_fuel.items():
            ledger.fuel_kg += curve_kg * kg
            ledger.fuel_kg_by_type[fuel] += curve_kg * kg
        if slip := self._slips[mover.id]:
            gas = mover.spec.fuel
            slipped_kg = slip * curve_kg * burn.kg_by_fuel.get(gas, 0.0)
            ledger.slip_kg_by_type[gas] += slipped_kg
        ledger.corrected_fuel_kg += curve_kg * burn.equivalent_kg
        ledger.fuel_cost += curve_kg * burn.fuel_cost
        self._emit(curve_kg * burn.co2_kg)

    def maintain(self, unit: Unit, cost: float) -> None:
        self.spent[unit.id].maintenance += cost
        self.ledger.maintenance_cost += cost
        self.ledger.lcc += cost

    def enter_start(self, mover: PrimeMover, curve_kg: float, maintenance: float) -> None:
        self.burn(mover, curve_kg)
        self.maintain(mover, maintenance)
        burn = mover.burn
        self.starts_kg += curve_kg * burn.equivalent_kg
        self.starts_cost += maintenance + curve_kg * (burn.fuel_cost + burn.co2_kg * self._carbon_price)

    def draw(self, kwh: float) -> None:
        """Stored energy that must be put back some day. It is negative for what is gained."""
        self.ledger.stored_kwh += kwh
        self.ledger.corrected_fuel_kg += kwh * self.fuel_kg_per_kwh
        self.ledger.corrected_co2_kg += kwh * self.co2_kg_per_kwh
        self.ledger.stored_cost += kwh * self.cost_per_kwh
        self.ledger.add_up_cost()

    def enter_demand(self, begin_s: float, step_s: float) -> None:
        """Call this before `enter_units`, which adds up the cost. `begin_s` counts from 1970."""
        ledger = self.ledger
        for shore in self._machinery.shore:
            price = shore.purchase.demand_price_per_kw
            if shore.kw or price:
                meter = self.demand_meters.get(shore.id) or DemandMeter()
                self.demand_meters[shore.id], billed_kw, peak_kw = meter.after(begin_s, step_s, shore.kw)
                ledger.demand_cost += price * billed_kw
                ledger.peak_shore_kw = max(ledger.peak_shore_kw, peak_kw)

    def enter_units(self, rates: dict[str, Rates], step_s: float, drawn_kwh: float | None = None) -> None:
        """`drawn_kwh` is what has left the cells, if that is known better than from the batteries' power."""
        hours = step_s / 3600
        self._enter_movers(rates, step_s)
        by_power_kwh = self._enter_batteries(rates, hours)
        self._enter_outside(hours)
        self.draw(by_power_kwh if drawn_kwh is None else drawn_kwh)
        self.ledger.swings = 0
        for unit in self._machinery.units:
            if not unit.capabilities.is_intermittent:
                counter = self.swings[unit.id]
                counter.add(unit.kw)
                self.ledger.swings += counter.count
        self.ledger.distance_nm += abs(self._machinery.hull.speed_kn) * hours

    def _emit(self, co2_kg: float) -> None:
        self.ledger.co2_kg += co2_kg
        self.ledger.corrected_co2_kg += co2_kg
        self.ledger.carbon_cost += co2_kg * self._carbon_price

    def _wear(self, unit: Unit, cost: float) -> None:
        self.spent[unit.id].wear += cost
        self.ledger.wear_cost += cost
        self.ledger.lcc += cost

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
            self.burn(mover, own.fuel_g_per_s * step_s / 1000)
            self.maintain(mover, own.maintenance_per_h * hours)
            if own.wear_per_h:
                self._wear(mover, own.wear_per_h * hours)
            for n, rate in enumerate(own.mapped):
                is_loudest = MAPPED_OBJECTIVES[n].total == "loudest"
                mapped[n] = max(mapped[n], rate) if is_loudest else mapped[n] + rate
            if mover.on_line:
                ledger.running_h += hours
                ledger.low_load_h += hours * (mover.kw < LOW_LOAD * mover.rated_kw - 1e-6)
        ledger.pass_time(step_s, mapped)
        for genset in self._variable_speed:
            if genset.on_line and genset.rpm != genset.spec.nominal_rpm:
                spared_g_per_s = genset.rated_speed_g_per_s() - rates[genset.id].fuel_g_per_s
                ledger.variable_speed_kg += spared_g_per_s * step_s / 1000 * genset.burn.equivalent_kg

    def _enter_batteries(self, rates: dict[str, Rates], hours: float) -> float:
        """Returns the kWh that have left the cells."""
        total_kwh = 0.0
        for battery in self._machinery.batteries:
            drawn_kwh = battery.cell_kw(battery.kw) * hours
            total_kwh += drawn_kwh
            self.ledger.battery_cycles += max(drawn_kwh, 0.0) / self._capacity_kwh
            if wear := rates[battery.id].wear_per_h * hours:
                self.ledger.battery_lcc += wear
                self._wear(battery, wear)
        return total_kwh

    def _enter_outside(self, hours: float) -> None:
        for shore in self._machinery.shore:
            if kwh := shore.kw * hours:
                self.ledger.shore_kwh += kwh
                self.ledger.shore_cost += kwh * shore.price_per_kwh
                self._emit(kwh * shore.purchase.co2_kg_per_kwh)
        for source in self._machinery.renewables:
            self.ledger.renewable_kwh += source.kw * hours
            self.ledger.curtailed_kwh += max(source.high_kw - source.kw, 0.0) * hours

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
