"""A plant as numbers: each unit's capabilities as a record, and the curves that compiled code reads."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ems.jit import Floats, Record
from ems.plant import physics
from ems.plant.capabilities import Capabilities, Storage
from ems.plant.curves import Loss
from ems.plant.fuels import Burn
from ems.plant.grid import Grid
from ems.plant.objectives import FUEL, OBJECTIVES
from ems.plant.plant import Plant
from ems.plant.surfaces import FuelCurves, Surface, from_map, fuel_surface, power_knots, speed_knots
from ems.plant.valuation import Valuation

NOTIONAL_G_PER_KWH = 200.0
"""The price of stored energy on a ship that burns no fuel."""


class Model:
    """Arrays hold units in the order of `Plant.units`."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.grid = Grid(plant)
        self.specs = np.zeros(len(plant.units), physics.SPEC)
        self._numbers: list[float] = []
        designs = [unit.design for unit in plant.units]
        for index, able in enumerate(plant.capabilities):
            first = designs.index(designs[index])
            self.specs[index] = self.specs[first] if first < index else self._spec(able, index)
        self.specs["bus"] = self.grid.unit_buses
        self.pool = np.array([*self._numbers, 0.0])
        self.best_rates = self._best_rates()
        """In g/kWh on their curves, by place: of the gensets at the bus or, without any, of the engines."""
        self.best_g_per_kwh = self.cheapest_g_per_kwh(Valuation(plant.bunkers))
        """The plant's best fuel rate, by energy."""

    def cheapest_g_per_kwh(self, valuation: Valuation) -> float:
        """The least that a kWh made aboard counts for, with each unit on its usual fuel."""
        rates = [rate * valuation.of_burn(burn) for burn, rate in self._best_rate_by_burn]
        return min(rates, default=NOTIONAL_G_PER_KWH)

    @cached_property
    def _best_rate_by_burn(self) -> list[tuple[Burn, float]]:
        """Of the units that burn alike, only the thriftiest can be the cheapest."""
        best: list[tuple[Burn, float]] = []
        for i in sorted(self.best_rates, key=self.best_rates.__getitem__):
            burn = self.plant.burns[i][0]
            if all(burn != other for other, _ in best):
                best.append((burn, self.best_rates[i]))
        return best

    def rates(self, index: int, rpm: float, kw: float, *, on_pilot_fuel: bool = False) -> list[float]:
        """Each objective's rate for a running genset or engine."""
        rates = np.empty(len(OBJECTIVES))
        physics.running_rates(self.pool, self.specs[index], on_pilot_fuel, 1.0, float(rpm), float(kw), rates)
        return list(rates.tolist())

    def curve_g_per_s(self, index: int, rpm: float, kw: float) -> float:
        """On its fuel curve, which leaves out any pilot fuel."""
        return self.rates(index, rpm, kw)[FUEL] / self.plant.burns[index][0].kg

    def machine_bus_kw(self, index: int, rpm: float, flange_kw: float) -> float:
        """What a shaft machine gives the bus: negative when it drives."""
        rows = self.specs["loss" if flange_kw > 0 else "reverse_loss"][index].tolist()
        loss_kw = sum(
            [c * rpm**j * abs(flange_kw) ** k for j, row in enumerate(rows) for k, c in enumerate(row)]
        )
        return float(-flange_kw - loss_kw) if flange_kw else 0.0

    def as_fuel_g_per_kws(self, price_per_kwh: float) -> float:
        """The main fuel that the price of a kWs would buy."""
        return price_per_kwh / self.plant.bunkers.price_per_kg / 3.6

    def fuel_curve(self, index: int, points: int = 400) -> tuple[Floats, Floats]:
        """Powers over a genset's or engine's range, and its least fuel in g/s at each."""
        high_kw = self.specs["rated_kw"][index]
        low_kw = max(self.specs["min_kw"][index], high_kw / points)
        knots = self.knots_kw(index)
        kw = np.union1d(np.linspace(low_kw, high_kw, points), knots[(knots > low_kw) & (knots < high_kw)])
        return kw, self.least_fuel(index, kw)[0]

    def least_fuel(self, index: int, kw: Floats) -> tuple[Floats, Floats]:
        """A genset's or engine's least fuel in g/s at each power, and the speed that gives it."""
        spec = self.specs[index]
        fuel = np.empty_like(kw)
        best_rpm = np.empty_like(kw)
        rpm = np.union1d(np.linspace(spec["min_rpm"], spec["max_rpm"], 50), self._read(spec["knots_rpm"]))
        physics.tabulate_fuel(self.pool, spec, rpm, kw, fuel, best_rpm)
        return fuel, best_rpm

    def knots_kw(self, index: int) -> Floats:
        """The powers at which a genset's or engine's maps kink, jump or dip."""
        return self._read(self.specs["knots_kw"][index])

    def _best_rates(self) -> dict[int, float]:
        units = self.plant.where(lambda able: able.is_set) or self.plant.where(lambda able: able.starts)
        designs = self.specs["design"]
        curves = {design: self.fuel_curve(design) for design in set(designs[units])}
        best = {design: float((fuel / kw).min()) * 3600 for design, (kw, fuel) in curves.items()}
        return {i: best[designs[i]] for i in units}

    def _read(self, span: Record) -> Floats:
        return self.pool[span["at"] : span["at"] + span["size"]]

    def _store(self, values: Sequence[float] | Floats) -> tuple[int, int]:
        self._numbers.extend(values)
        return len(self._numbers) - len(values), len(values)

    def _store_surface(self, surface: Surface) -> tuple[Any, ...]:
        terms = surface.cells.shape[2:] if surface.cells.any() else (0, 0)
        cells_at, _ = self._store(surface.cells.ravel())
        return self._store(surface.speeds), self._store(surface.powers), cells_at, *terms

    def _spec(self, able: Capabilities, index: int) -> Record:
        spec = np.zeros(1, physics.SPEC)[0]
        spec["design"] = index
        self._describe_role(spec, able)
        self._describe_limits(spec, able)
        _describe_losses_and_rates(spec, able)
        if able.storage:
            _describe_storage(spec, able.storage)
        self._describe_energy(spec, able, index)
        if able.rates.fuel:
            self._describe_maps(spec, able, able.rates.fuel)
        return spec

    def _describe_energy(self, spec: Record, able: Capabilities, index: int) -> None:
        """What it burns or buys, and what its equivalent fuel stands for."""
        bunkers = self.plant.bunkers
        spec["has_prices"] = self.plant.has_prices
        for n, burn in enumerate(self.plant.burns.get(index, ())):
            spec["burns"][n] = burn.kg, burn.equivalent_kg, burn.co2_kg, 3.6 * burn.cost
        if able.storage:
            spec["burns"][0] = 0.0, 1.0, bunkers.co2_kg_per_kg, 3.6 * bunkers.cost_per_kg
        if able.purchase:
            spec["burns"][0] = 0.0, 1.0, 0.0, 3.6 * bunkers.price_per_kg
            spec["bought_g_per_kws"] = self.as_fuel_g_per_kws(able.purchase.price_per_kwh)
            spec["co2_g_per_kws"] = able.purchase.co2_kg_per_kwh / 3.6
            spec["carbon_cost_per_kwh"] = able.purchase.co2_kg_per_kwh * bunkers.carbon_price_per_kg

    def _describe_role(self, spec: Record, able: Capabilities) -> None:
        shafts = [shaft.id for shaft in self.plant.shafts]
        spec["shaft"] = -1 if able.shaft is None else shafts.index(able.shaft)
        spec["gear_ratio"] = able.gear_ratio
        spec["starts"] = able.starts
        spec["stores"] = able.stores
        spec["is_set"] = able.is_set
        spec["drives"] = able.drives
        spec["converts"] = able.converts
        spec["is_bought"] = able.purchase is not None
        spec["is_intermittent"] = able.is_intermittent
        spec["holds_steady"] = able.holds_steady
        spec["standby_only"] = able.start_stop is not None and able.start_stop.standby_only

    def _describe_limits(self, spec: Record, able: Capabilities) -> None:
        spec["rated_kw"] = able.rated_kw
        spec["reverse_kw"] = able.max_reverse_kw
        spec["continuous_kw"] = able.continuous_load * able.rated_kw
        spec["load_step_kw"] = able.load_step.fraction * able.rated_kw if able.load_step else np.inf
        spec["rated_rpm"] = spec["min_rpm"] = spec["max_rpm"] = able.rated_rpm
        if envelope := able.envelope:
            spec["rated_kw"] = min(able.rated_kw, envelope.max_kw[-1])
            spec["min_rpm"] = envelope.speed_rpm[0]
            spec["max_rpm"] = envelope.speed_rpm[-1]
            spec["envelope_rpm"] = self._store(envelope.speed_rpm)
            spec["envelope_kw"] = self._store(envelope.max_kw)
        spec["min_kw"] = min(able.min_kw, spec["rated_kw"])

    def _describe_maps(self, spec: Record, able: Capabilities, fuel: FuelCurves) -> None:
        own_kw = np.linspace(0, able.rated_kw, 2001)
        flange_kw = np.empty_like(own_kw)
        physics.tabulate_flange(spec, own_kw, flange_kw)
        surfaces = [from_map(able.rates.maps.get(objective.key)) for objective in OBJECTIVES]
        surfaces[FUEL] = fuel_surface(fuel, flange_kw[-1])
        spec["maps"] = [self._store_surface(surface) for surface in surfaces]
        spec["knots_kw"] = self._store(np.interp(power_knots(surfaces), flange_kw, own_kw))
        spec["knots_rpm"] = self._store(speed_knots(surfaces, spec["min_rpm"], spec["max_rpm"]))


def _describe_losses_and_rates(spec: Record, able: Capabilities) -> None:
    spec["loss"] = _loss_kw(able.losses.forward, able.rated_kw, able.rated_rpm)
    spec["reverse_loss"] = _loss_kw(able.losses.reverse, able.losses.reverse_rating_kw, able.rated_rpm)
    spec["generator_loss"] = _loss_kw(able.losses.generator, able.rated_kw, able.rated_rpm)
    spec["cost_per_h"] = able.rates.cost_per_h
    spec["cost_per_rpm_h"] = able.rates.cost_per_rpm_h
    spec["failures_per_h"] = able.rates.failures_per_h
    spec["failure_exponent"] = able.rates.failure_exponent


def _describe_storage(spec: Record, storage: Storage) -> None:
    spec["capacity_kwh"] = storage.capacity_kwh
    spec["soc_min"] = storage.soc_min
    spec["soc_max"] = storage.soc_max
    spec["efficiency"] = storage.efficiency
    spec["resistance_per_kw2"] = storage.resistance_per_kw2
    spec["taper_s"] = storage.taper_s
    spec["standing_cost_per_h"] = storage.standing_cost_per_h
    spec["cost_per_kw2_h"] = storage.cost_per_kw2_h
    spec["replacement_cost"] = storage.replacement_cost
    spec["rate_factor"] = storage.rate_factor
    spec["cycles_to_failure"][: len(storage.cycles_to_failure)] = storage.cycles_to_failure


def _loss_kw(rows: Loss, rated_kw: float, rated_rpm: float) -> Floats:
    """From fractions of the rating to kW. Where the speed is not known, it is taken as rated."""
    loss = np.zeros((3, 3))
    for j, row in enumerate(rows if rated_kw else []):
        for k, value in enumerate(row):
            loss[j if rated_rpm else 0, k] += value * rated_kw ** (1 - k) / (rated_rpm or 1) ** j
    return loss
