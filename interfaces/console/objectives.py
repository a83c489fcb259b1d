"""The console's table of objectives, which follows `OBJECTIVES`."""

from ems.plant.objectives import COST, EQUIVALENT_FUEL, FUEL, LCC, OBJECTIVES, Objective
from ems.plant.plant import Plant
from ems.plant.weights import Weights
from ems.signals import Objectives

_ALWAYS_SHOWN = (OBJECTIVES[FUEL], OBJECTIVES[LCC])


def objective_rows(plant: Plant, weights: Weights, *columns: Objectives | None) -> list[list[str]]:
    """Each row has a label, a figure for each column, and a unit."""
    return [
        [objective.label, *(_figure(objective, column) for column in columns), objective.display.unit]
        for objective in OBJECTIVES
        if _is_shown(objective, plant, weights)
    ]


def displayed(objective: Objective, values: Objectives) -> float:
    """An objective's value in its display unit."""
    return objective.display.scale * float(getattr(values, objective.key))


def _is_shown(objective: Objective, plant: Plant, weights: Weights) -> bool:
    """An objective is shown if a unit has a map of it, or if the mission weighs it."""
    if objective in _ALWAYS_SHOWN:
        return True
    if objective is OBJECTIVES[COST]:
        return plant.has_prices
    if objective is OBJECTIVES[EQUIVALENT_FUEL]:
        # On one fuel, and without stored or purchased energy, it would only repeat the fuel burnt.
        return len(plant.bunkers.aboard) > 1 or any(
            able.stores or able.purchase for able in plant.capabilities
        )
    if objective.weight and getattr(weights, objective.weight.key):
        return True
    return any(able.rates.maps.get(objective.key) for able in plant.capabilities)


def _figure(objective: Objective, values: Objectives | None) -> str:
    if values is None:
        return "-"
    return f"{displayed(objective, values):z,.{objective.display.digits}f}"
