"""The best ways to run one bus in one segment, under each metric."""

from typing import Literal, NamedTuple

import numpy as np

from ems.jit import Floats
from simulators.studies import pareto
from simulators.studies.concepts import exact, outages, swarm
from simulators.studies.concepts.case import ConceptStudy
from simulators.studies.concepts.duty import Duty, Points, joined, price

Method = Literal["exact", "swarm"]
SWARM_SAMPLES = 40
"""The swarm steers by this many of the samples. What it finds is judged on all."""


class Ways(NamedTuple):
    points: Points
    probability: Floats
    """A front: fuel in kg/h, and weighted failures an hour."""
    energy: Floats
    """A front: fuel in kg/h, unserved kW, and the variance of that."""
    ends: tuple[int, int, int]
    """Among the points: the least fuel, and the best under each metric."""
    swarm_kg_per_h: float
    """The single-objective swarm's least fuel; NaN if it found nothing feasible."""


def best_ways(case: ConceptStudy, method: Method, task: tuple[Duty, int]) -> Ways | None:
    """None where the sets cannot do the duty. The task's number chooses its random numbers."""
    duty, stream = task
    chance, flight = np.random.default_rng([case.seed, stream]).spawn(2)
    luck, thrifty = outages.draw(case, duty, chance), swarm.least_fuel(duty, flight)
    if method == "exact":
        points = exact.solve(duty)
    else:
        few = luck._replace(lives=luck.lives[:, :SWARM_SAMPLES].copy())
        by_probability = swarm.front(duty, lambda some: price(duty, some).failures_per_h, flight)
        by_energy = swarm.front(duty, lambda some: outages.unserved_kw(duty, some, few)[0], flight)
        points = joined([thrifty, by_probability, by_energy])
    if not len(points.on):
        return None
    fuel, failures, _ = price(duty, points)
    unserved_kw, variance = outages.unserved_kw(duty, points, luck)
    probability, energy = pareto.front(fuel, failures), pareto.front(fuel, unserved_kw)
    return Ways(
        points,
        np.column_stack([fuel, failures])[probability],
        np.column_stack([fuel, unserved_kw, variance])[energy],
        (int(probability[0]), int(probability[-1]), int(energy[-1])),
        min(price(duty, thrifty).fuel_kg_per_h.tolist(), default=np.nan),
    )
