"""What the reports, the console and the daemon need to know of a plant's units, whatever their kind."""

from collections.abc import Callable, Mapping

from ems.plant.capabilities import Capabilities
from ems.plant.plant import Plant
from ems.signals import Setpoints


def ids_where(plant: Plant, test: Callable[[Capabilities], object]) -> list[str]:
    return [plant.units[place].id for place in plant.where(test)]


def rating(able: Capabilities) -> str:
    """A store is known by its capacity, and any other unit by its power."""
    if able.storage:
        return f"{able.storage.capacity_kwh:,.0f} kWh"
    return f"{able.rated_kw:,.0f} kW"


def capacities_kwh(plant: Plant) -> dict[str, float]:
    """Of the units that store energy, by id."""
    return {
        unit.id: able.storage.capacity_kwh
        for unit, able in zip(plant.units, plant.capabilities, strict=True)
        if able.storage
    }


def mean_soc_percent(plant: Plant, socs: Mapping[str, float]) -> float:
    """The mean of the given states of charge, weighted by capacity."""
    capacities = {name: kwh for name, kwh in capacities_kwh(plant).items() if name in socs}
    stored_kwh = sum(kwh * socs[name] for name, kwh in capacities.items())
    return 100 * stored_kwh / sum(capacities.values())


def fuel_designs(plant: Plant) -> dict[int, list[str]]:
    """The ids of the units that burn fuel, by design. A design's key is the place of its first unit."""
    first_of: dict[str, int] = {}
    groups: dict[int, list[str]] = {}
    for place in plant.where(lambda able: able.rates.fuel is not None):
        unit = plant.units[place]
        first = first_of.setdefault(unit.design, place)
        groups.setdefault(first, []).append(unit.id)
    return groups


def run_orders(plant: Plant, setpoints: Setpoints) -> dict[str, bool]:
    """By id, for each unit that is started and stopped: whether it is to run."""
    units = [plant.units[place] for place in plant.where(lambda able: able.starts)]
    return {unit.id: getattr(setpoints, unit.group)[unit.id].run for unit in units}


def power_orders(plant: Plant, setpoints: Setpoints) -> dict[str, float]:
    """By id, each unit's power in kW."""
    return dict(zip(plant.index, setpoints.powers_kw(plant), strict=True))
