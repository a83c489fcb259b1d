"""What a voyage is judged by. Hindsight minimises it, and savings are given in it."""

from typing import Literal, get_args

from ems.plant.plant import Plant
from ems.plant.valuation import Valuation
from simulators.voyage import Voyage

Measure = Literal["fuel", "cost", "co2"]
"""Each is also the key of a weight."""

MEASURES: tuple[Measure, ...] = get_args(Measure)

TIE_SHARE = 1e-3
"""Of fuel, so that one which gives no CO2 is not wasted."""


def measure_of(plant: Plant, voyage: Voyage) -> Measure:
    """The one that its missions weigh most, over its time. Fuel, if they weigh none."""
    weighed_s = dict.fromkeys(MEASURES, 0.0)
    mission = None
    for conditions in voyage:
        if conditions.mission is not mission:
            mission = conditions.mission
            weights = mission.weights_for(plant)
        for name in MEASURES:
            weighed_s[name] += getattr(weights, name) * conditions.duration_s
    return max(MEASURES, key=weighed_s.__getitem__)


def valuation_of(plant: Plant, measure: Measure) -> Valuation:
    if measure == "co2":
        return Valuation(plant.bunkers, fuel=TIE_SHARE, co2=1 - TIE_SHARE)
    return Valuation(plant.bunkers, fuel=float(measure == "fuel"), cost=float(measure == "cost"))
