"""The console's table of objectives, which follows `OBJECTIVES`."""

from ems.plant.components.prime_mover import MAPPED_OBJECTIVES
from ems.plant.objectives import COST, EQUIVALENT_FUEL, FUEL, LCC, OBJECTIVES, QOS, Objective
from ems.plant.plant import Plant
from ems.plant.weights import Weights
from ems.signals import Objectives

_ALWAYS_SHOWN = (OBJECTIVES[FUEL], OBJECTIVES[LCC])
_FROM_MAPS = {objective.key for objective in MAPPED_OBJECTIVES}


def objective_rows(plant: Plant, weights: Weights | None, *columns: Objectives | None) -> list[list[str]]:
    """Each row has a label, a figure for each column, and a unit."""
    return [
        [
            objective.label,
            *(_figure(objective, column) for column in columns),
            objective.display.unit_in(plant.currency),
        ]
        for objective in OBJECTIVES
        if has_data(objective, plant) and _is_of_interest(objective, plant, weights)
    ]


def has_data(objective: Objective, plant: Plant) -> bool:
    """Whether the plant file says anything of it. If not, its value is not zero but unknown."""
    if objective.key in _FROM_MAPS:
        return any(able.rates.maps.get(objective.key) for able in plant.capabilities)
    if objective is OBJECTIVES[QOS]:
        return any(able.rates.failures_per_h for able in plant.capabilities)
    return plant.has_prices or objective is not OBJECTIVES[COST]


def _is_of_interest(objective: Objective, plant: Plant, weights: Weights | None) -> bool:
    if objective in (OBJECTIVES[FUEL], OBJECTIVES[EQUIVALENT_FUEL]) and not plant.bunkers.aboard:
        return False
    if objective in _ALWAYS_SHOWN or objective is OBJECTIVES[COST] or objective.key in _FROM_MAPS:
        return True
    if objective is OBJECTIVES[EQUIVALENT_FUEL]:
        # On one fuel, and without stored or purchased energy, it would only repeat the fuel burnt.
        return len(plant.bunkers.aboard) > 1 or any(
            able.stores or able.purchase for able in plant.capabilities
        )
    return bool(weights and objective.weight and getattr(weights, objective.weight.key))


def _figure(objective: Objective, values: Objectives | None) -> str:
    if values is None:
        return "-"
    return f"{objective.display.scale * getattr(values, objective.key):z,.{objective.display.digits}f}"
