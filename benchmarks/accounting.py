"""Fuel under equal load sharing, against SINTEF's FEEMS given the same gensets on line."""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np

from benchmarks.report import Figure
from benchmarks.voyages import cruise_week, reference_data
from ems import Plant
from simulators.closed_loop import sail
from simulators.log_voyage import LogVoyage, Profile
from simulators.voyage import SCENARIO_EPOCH


def _feems_fuel_kg(plant: Plant, voyage: LogVoyage, on: np.ndarray, efficiency: float) -> float:
    from feems.components_model.component_electric import ElectricComponent, ElectricMachine, Genset
    from feems.components_model.component_mechanical import Engine
    from feems.components_model.utility import IntegrationMethod
    from feems.system_model import ElectricPowerSystem
    from feems.types_for_feems import TypeComponent, TypePower

    gensets = []
    for unit, status in zip(plant.gensets, on.T, strict=True):
        rated = {"name": unit.id, "rated_speed": 1000}
        curve = np.column_stack([unit.sfc.load, unit.sfc.g_per_kwh])
        engine = Engine(
            type_=TypeComponent.AUXILIARY_ENGINE,
            rated_power=unit.rated_kw / efficiency,
            bsfc_curve=curve,
            **rated,
        )
        generator = ElectricMachine(
            type_=TypeComponent.GENERATOR,
            rated_power=unit.rated_kw,
            power_type=TypePower.POWER_SOURCE,
            switchboard_id=1,
            eff_curve=np.array([efficiency]),
            **rated,
        )
        gensets.append(Genset(unit.id, engine, generator))
        gensets[-1].status, gensets[-1].load_sharing_mode = status, np.zeros(len(status))
    load = ElectricComponent(
        type_=TypeComponent.OTHER_LOAD,
        name="load",
        rated_power=1e6,
        eff_curve=np.array([1.0]),
        power_type=TypePower.POWER_CONSUMER,
        switchboard_id=1,
    )
    load.set_power_input_from_output(voyage.profile.load_kw)
    system = ElectricPowerSystem("ship", [*gensets, load], [])
    system.set_time_interval(voyage.profile.duration_s, IntegrationMethod.sum_with_time)
    system.do_power_balance_calculation()
    return float(system.get_fuel_energy_consumption_running_time().fuel_consumption_total_kg)


def _figure(name: str, gensets: list[dict], voyage: LogVoyage, efficiency: float) -> Figure:
    same = {"start_fuel_kg": 0, "generator_loss": [0, 1 / efficiency - 1]}
    plant = Plant.model_validate(
        {"format": 1, "reserve": "none", "gensets": [unit | same for unit in gensets]}
    )
    on = []
    for ship in sail(plant, voyage, "rule"):
        on.append([genset.on_line for genset in ship.machinery.gensets])
    ours, theirs = ship.ledger.fuel_kg, _feems_fuel_kg(plant, voyage, np.array(on), efficiency)
    return Figure(name, f"{ours:,.2f} kg", f"FEEMS {theirs:,.2f} kg", "0.1 %", abs(ours / theirs - 1) <= 1e-3)


def figures() -> Iterator[Figure]:
    if not find_spec("feems"):
        yield Figure("Skipped: needs the package feems, which needs Python 3.12 or older", "", "")
        return
    load_kw = np.random.default_rng(0).uniform(300, 2900, 500)
    random_day = LogVoyage(
        Profile(SCENARIO_EPOCH, np.arange(500) * 900.0, np.full(500, 900.0), load_kw, 900.0)
    )
    sfc = {"load": [0.1, 0.25, 0.5, 0.75, 1], "g_per_kwh": [330, 248, 214, 203, 206]}
    yield _figure(
        "Three gensets with generator losses",
        [{"id": "g", "count": 3, "rated_kw": 1000, "sfc": sfc}],
        random_day,
        0.95,
    )
    if folder := reference_data():
        plant, week = cruise_week(folder, 0)
        yield _figure("Cruise ship, week 1", [unit.model_dump() for unit in plant.gensets], week, 1.0)
