"""A plant as numbers: the records and the pool that the kernel reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ems.jit import Floats, Record
from ems.plant import physics
from ems.plant.components.battery import Battery
from ems.plant.components.engine import Engine
from ems.plant.components.genset import Genset
from ems.plant.components.prime_mover import CO2_T_PER_T
from ems.plant.components.shaft_machine import Machine
from ems.plant.components.shore import Shore
from ems.plant.grid import Grid
from ems.plant.plant import Plant
from ems.plant.surfaces import Surface, from_map, fuel_surface

MAX_KNOTS = 40
"""The search looks at no more of a unit's breakpoints than this, beside its even grid."""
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
        for index, unit in enumerate(plant.units):
            first = designs.index(designs[index])
            self.specs[index] = self.specs[first] if first < index else self._spec(unit, index)
        self.specs["bus"] = self.grid.unit_buses
        self.pool = np.array([*self._numbers, 0.0])
        self.batteries = np.flatnonzero(self.specs["kind"] == physics.BATTERY).tolist()
        self.best_g_per_kwh = self.best_rate()
        """The plant's best fuel rate: its gensets' at the bus or, without gensets, its engines'."""

    def fuel_curve(self, index: int, points: int = 400) -> tuple[Floats, Floats]:
        """Powers over a genset's or engine's range, and its least fuel in g/s at each."""
        spec = self.specs[index]
        low, high = max(spec["min_kw"], spec["rated_kw"] / points), spec["rated_kw"]
        knots = self.knots_kw(index)
        kw = np.union1d(np.linspace(low, high, points), knots[(knots > low) & (knots < high)])
        return kw, self.least_fuel(index, kw)[0]

    def least_fuel(self, index: int, kw: Floats) -> tuple[Floats, Floats]:
        """A genset's or engine's least fuel in g/s at each power, and the speed that gives it."""
        spec, fuel, best_rpm = self.specs[index], np.empty_like(kw), np.empty_like(kw)
        rpm = np.union1d(np.linspace(spec["min_rpm"], spec["max_rpm"], 50), self._read(spec["knots_rpm"]))
        physics.tabulate_fuel(self.pool, spec, rpm, kw, fuel, best_rpm)
        return fuel, best_rpm

    def knots_kw(self, index: int) -> Floats:
        """The powers at which a genset's or engine's maps kink, jump or dip."""
        return self._read(self.specs["knots_kw"][index])

    def best_rate(self) -> float:
        count = len(self.plant.gensets or self.plant.engines)
        curves = (self.fuel_curve(index) for index in set(self.specs["design"][:count]))
        return min((float((fuel / kw).min()) * 3600 for kw, fuel in curves), default=NOTIONAL_G_PER_KWH)

    def _read(self, span: Record) -> Floats:
        return self.pool[span["at"] : span["at"] + span["size"]]

    def _store(self, values: Sequence[float] | Floats) -> tuple[int, int]:
        self._numbers.extend(values)
        return len(self._numbers) - len(values), len(values)

    def _store_surface(self, surface: Surface) -> tuple[Any, ...]:
        terms = surface.cells.shape[2:] if surface.cells.any() else (0, 0)
        cells_at, _ = self._store(surface.cells.ravel())
        return self._store(surface.speeds), self._store(surface.powers), cells_at, *terms

    def _spec(self, unit: object, index: int) -> Record:
        spec = np.zeros(1, physics.SPEC)[0]
        spec["design"], spec["shaft"], spec["gear_ratio"] = index, -1, 1
        if isinstance(unit, Engine | Machine):
            spec["shaft"] = [shaft.id for shaft in self.plant.shafts].index(unit.shaft)
        match unit:
            case Genset() | Engine():
                self._describe_mover(spec, unit)
            case Machine():
                self._describe_machine(spec, unit)
            case Battery():
                _describe_battery(spec, unit)
            case Shore():
                spec["kind"], spec["rated_kw"] = physics.SHORE, unit.max_kw
                spec["co2"] = unit.co2_kg_per_kwh / 3.6
                spec["shore_g_per_kws"] = unit.price_per_kwh / (self.plant.fuel_price_per_kg or 1) / 3.6
        return spec

    def _describe_envelope(self, spec: Record, unit: Genset | Engine | Machine) -> None:
        spec["rated_kw"], spec["rated_rpm"] = unit.rated_kw, unit.nominal_rpm
        spec["min_rpm"] = spec["max_rpm"] = unit.nominal_rpm
        if envelope := unit.envelope:
            spec["rated_kw"] = min(unit.rated_kw, envelope.max_kw[-1])
            spec["min_rpm"], spec["max_rpm"] = envelope.speed_rpm[0], envelope.speed_rpm[-1]
            spec["envelope_rpm"] = self._store(envelope.speed_rpm)
            spec["envelope_kw"] = self._store(envelope.max_kw)

    def _describe_machine(self, spec: Record, unit: Machine) -> None:
        self._describe_envelope(spec, unit)
        spec["kind"] = physics.MACHINE
        spec["reverse_kw"] = unit.rated_kw if unit.max_generating_kw is None else unit.max_generating_kw
        spec["loss"] = _loss(unit.motoring_loss, unit.rated_kw, unit.nominal_rpm)
        spec["reverse_loss"] = _loss(unit.generating_loss, unit.rated_kw, unit.nominal_rpm)

    def _describe_mover(self, spec: Record, unit: Genset | Engine) -> None:
        self._describe_envelope(spec, unit)
        spec["min_kw"], spec["must_run"] = min(unit.least_kw, spec["rated_kw"]), unit.must_run
        spec["cost_per_h"], spec["cost_per_rpm_h"] = unit.cost_per_h, unit.cost_per_krpm_h / 1000
        spec["co2"] = CO2_T_PER_T[unit.fuel]
        spec["failures_per_h"], spec["failure_exponent"] = 1 / unit.mtbf_h, unit.failure_exponent
        own_kw = flange_kw = np.linspace(0, unit.rated_kw, 2001)
        if isinstance(unit, Genset):
            spec["kind"] = physics.GENSET
            spec["loss"] = _loss(unit.rectifier_loss, unit.rated_kw, unit.nominal_rpm)
            spec["generator_loss"] = _loss(unit.generator_loss, unit.rated_kw, unit.nominal_rpm)
            flange_kw = np.empty_like(own_kw)
            physics.tabulate_flange(spec, own_kw, flange_kw)
        else:
            spec["kind"], spec["gear_ratio"] = physics.ENGINE, unit.gear_ratio
            spec["loss"] = _loss(unit.gearbox_loss, unit.rated_kw, unit.nominal_rpm)
        fuel = fuel_surface(unit, flange_kw[-1])
        surfaces = {"fuel": fuel, "noise": from_map(unit.noise_db), "ir": from_map(unit.ir)}
        for name, surface in surfaces.items():
            spec[name] = self._store_surface(surface)
        knots = np.unique(np.concatenate([_power_knots(surface) for surface in surfaces.values()]))
        spec["knots_kw"] = self._store(np.interp(knots, flange_kw, own_kw))
        speeds = np.unique(np.concatenate([_speed_knots(surface) for surface in surfaces.values()]))
        speeds = speeds[(speeds > spec["min_rpm"]) & (speeds < spec["max_rpm"])]
        spec["knots_rpm"] = self._store(speeds[:: len(speeds) // MAX_KNOTS + 1])


def _describe_battery(spec: Record, unit: Battery) -> None:
    spec["kind"] = physics.BATTERY
    spec["rated_kw"], spec["reverse_kw"] = unit.max_discharge_kw, unit.max_charge_kw
    spec["loss"] = _loss(unit.discharging_loss, unit.max_discharge_kw, 0)
    spec["reverse_loss"] = _loss(unit.charging_loss, unit.max_charge_kw, 0)
    spec["capacity_kwh"], spec["efficiency"] = unit.capacity_kwh, unit.efficiency or 1
    spec["soc_min"], spec["soc_max"], spec["cost_per_h"] = unit.soc_min, unit.soc_max, unit.cost_per_h
    spec["standing_cost_per_h"], spec["cost_per_kw2_h"] = unit.standing_cost_per_h, unit.cost_per_mw2_h / 1e6
    spec["failures_per_h"], spec["taper_s"] = 1 / unit.mtbf_h, unit.taper_s
    if unit.resistance:
        spec["resistance_per_kw2"] = unit.resistance.r_nom / unit.resistance.p_nom_kw**2
    if wear := unit.wear:
        spec["replacement_cost"], spec["rate_factor"] = wear.replacement_cost, wear.rate_factor
        spec["cycles_to_failure"][: len(wear.cycles_to_failure)] = wear.cycles_to_failure


def _loss(rows: list[list[float]], rated_kw: float, rated_rpm: float) -> Floats:
    """From fractions of the rating to kW. Where the speed is not known, it is taken as rated."""
    loss = np.zeros((3, 3))
    for j, row in enumerate(rows if rated_kw else []):
        for k, value in enumerate(row):
            loss[j if rated_rpm else 0, k] += value * rated_kw ** (1 - k) / (rated_rpm or 1) ** j
    return loss


def _both_sides(edges: Floats, below: Floats, above: Floats) -> Floats:
    """The edges, and a point just past each one at which the surface jumps."""
    jumps = ~np.isclose(below, above, rtol=1e-6, atol=1e-12).all(axis=(0, 2))
    return np.concatenate([edges, edges[1:-1][jumps] * (1 + 1e-6), edges[1:-1][jumps] * (1 - 1e-6)])


def _speed_knots(surface: Surface) -> Floats:
    speeds, powers, cells = surface
    return _edge_knots(Surface(powers, speeds, cells.transpose(1, 0, 3, 2)))


def _edge_knots(surface: Surface) -> Floats:
    _, powers, cells = surface
    ends = np.einsum("ipjk,pk->ipj", cells, np.diff(powers)[:, None] ** np.arange(cells.shape[3]))
    return _both_sides(powers, ends[:, :-1], cells[:, 1:, :, 0])


def _power_knots(surface: Surface) -> Floats:
    """A surface's breakpoints in power. Of a long table, those that best keep its shape."""
    if len(surface.powers) <= MAX_KNOTS:
        return _edge_knots(surface)
    powers, values = surface.powers[:-1], surface.cells[len(surface.cells) // 2, :, 0, 0]
    kept = [0, len(powers) - 1]
    while len(kept) < MAX_KNOTS:
        # A point below the outline is a bargain that the search must see; one above it matters less.
        error = np.interp(powers, powers[kept], values[kept]) - values
        kept = sorted([*kept, int(np.maximum(error, -error / 4).argmax())])
    return powers[kept]
