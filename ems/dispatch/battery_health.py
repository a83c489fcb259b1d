"""A battery's state of health: the part of the plant file's capacity that it still has."""

from collections.abc import Mapping, Sequence

from ems.plant.plant import Plant, with_changed_units
from ems.signals import UnitReading

LEAST_HEALTH = 0.1
"""A state of health under 10 % is not believed: the BMS is probably sending no real value."""
MOST_HEALTH = 1.2
"""A state of health over 120 % is not believed: the BMS is probably sending a percentage."""
HEALTH_STEP = 0.02
"""The health in use changes only once the reading is 2 points away, as each change rebuilds the model."""


def is_plausible(health: float) -> bool:
    return LEAST_HEALTH <= health <= MOST_HEALTH


def health_as_read(
    plant: Plant, readings: Sequence[UnitReading], before: Mapping[str, float]
) -> Mapping[str, float]:
    """Each battery's state of health, by id: the part of the plant file's capacity that it still has.

    A battery that stops reporting its health keeps the value that it has in `before`.
    """
    health = before
    for i in plant.stores:
        name = plant.units[i].id
        read = readings[i].state_of_health()
        if read is not None and is_plausible(read) and abs(read - before.get(name, 0.0)) > HEALTH_STEP - 1e-9:
            health = {**health, name: read}
    return health


def as_aged(plant: Plant, health: Mapping[str, float]) -> Plant:
    """The plant with the capacities that its batteries have now."""
    changes = {
        name: {"capacity_kwh": health[name] * store.capacity_kwh}
        for i, store in plant.stores.items()
        if health.get(name := plant.units[i].id, 1.0) != 1.0
    }
    return with_changed_units(plant, changes)
