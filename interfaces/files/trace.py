"""The trace of a simulation: a CSV row for each step."""

import csv
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

from ems.plant.network import VITAL
from interfaces.errors import UsageError
from interfaces.files.spreadsheets import not_a_formula
from simulators.ship.ship import Ship

Cells = list[tuple[str, float]]
"""Each with its column's name."""


def traced(steps: Iterator[Ship], path: Path, epoch: datetime) -> Iterator[Ship]:
    """Write each step as it passes."""
    try:
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            for step, ship in enumerate(steps):
                time = (epoch + timedelta(seconds=ship.conditions.now_s)).isoformat().replace("+00:00", "Z")
                cells = cells_of(ship)
                if step == 0:
                    writer.writerow(["time", *(not_a_formula(name) for name, _ in cells)])
                writer.writerow([time, *(value for _, value in cells)])
                yield ship
    except OSError as error:
        raise UsageError(f"{path}: cannot be written: {error.strerror}") from None


def cells_of(ship: Ship) -> Cells:
    """A step's row, without its time."""
    return _units(ship) + _shafts(ship) + _buses(ship) + _spending(ship) + _ties(ship)


def _rounded(value: float) -> float:
    return round(value, 6) + 0.0  # adding zero turns -0.0 into 0.0


def _units(ship: Ship) -> Cells:
    units = [ship.machinery.by_id[name] for name in ship.plant.index]
    return [
        ("load_kw", _rounded(ship.load_kw)),
        ("unserved_kw", _rounded(ship.unserved_kw)),
        *((f"{unit.id}_kw", _rounded(unit.kw)) for unit in units),
        *((f"{battery.id}_soc", round(battery.soc, 9)) for battery in ship.machinery.batteries),
        *((f"{unit.id}_on", int(unit.on_line)) for unit in units),
    ]


def _shafts(ship: Ship) -> Cells:
    cells: Cells = []
    for shaft in ship.machinery.shafts:
        cells.append((f"propeller_kw:{shaft.id}", _rounded(shaft.kw)))
        cells.append((f"speed_rpm:{shaft.id}", _rounded(shaft.sailed_rpm)))
    return cells


def _spending(ship: Ship) -> Cells:
    """What each unit has burnt and cost in this step, starts included. The totals are their sums."""
    machinery = ship.machinery
    spent = ship.accounts.spent
    cells: Cells = [("duration_s", _rounded(ship.conditions.duration_s))]
    for mover in machinery.movers:
        for fuel in mover.spec.firing.fuels:
            kg = spent[mover.id].curve_kg * mover.burn.kg_by_fuel.get(fuel, 0.0)
            cells.append((f"{fuel}_kg:{mover.id}", round(kg, 9)))
    cells += [(f"maintenance:{unit.id}", round(spent[unit.id].maintenance, 9)) for unit in machinery.movers]
    wearing = [unit for unit in machinery.units if unit.capabilities.stores or unit.capabilities.holds_steady]
    cells += [(f"wear:{unit.id}", round(spent[unit.id].wear, 9)) for unit in wearing]
    cells += [(f"price_per_kwh:{shore.id}", _rounded(shore.price_per_kwh)) for shore in machinery.shore]
    cells += [(f"weather_kw:{source.id}", _rounded(source.high_kw)) for source in machinery.renewables]
    return cells


def _ties(ship: Ship) -> Cells:
    return [(f"tie_kw:{name}", _rounded(kw)) for name, kw in ship.network.flows_kw().items()]


def _buses(ship: Ship) -> Cells:
    """Islands count from 1, and a faulted bus is in island 0."""
    network = ship.network
    cells: Cells = []
    for bus in ship.plant.buses:
        island = network.island_of.get(bus.id)
        loads = network.loads_on(bus.id)
        cells.append((f"island:{bus.id}", network.islands.index(island) + 1 if island else 0))
        cells.append((f"served_kw:{bus.id}", _rounded(sum(load.served_kw for load in loads))))
        cells.append(
            (f"vital_kw:{bus.id}", _rounded(sum(load.demand_kw for load in loads if load.rank == VITAL)))
        )
    return cells
