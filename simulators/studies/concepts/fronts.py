"""The Pareto fronts of one bus in one segment, under each metric."""

from typing import Literal, NamedTuple

import numpy as np

from ems.jit import Floats
from simulators.studies import pareto
from simulators.studies.concepts import exact, outages, swarm
from simulators.studies.concepts.case import ConceptStudy
from simulators.studies.concepts.duty import Duty, OperatingPoints, concatenated, evaluate

Method = Literal["exact", "swarm"]
SWARM_SAMPLES = 40
"""The swarm searches on this many of the Monte Carlo samples. Its answer is evaluated on all."""


class Fronts(NamedTuple):
    points: OperatingPoints
    probability: Floats
    """A front: fuel in kg/h, and weighted failures an hour."""
    energy: Floats
    """A front: fuel in kg/h, unserved kW, and the variance of that."""
    ends: tuple[int, int, int]
    """Rows of `points`: the least fuel, the best by probability, and the best by energy."""
    swarm_kg_per_h: float
    """The single-objective swarm's least fuel; NaN if it found nothing feasible."""


def pareto_fronts(case: ConceptStudy, method: Method, task: tuple[Duty, int]) -> Fronts | None:
    """None where the sets cannot do the duty. The task's number chooses its random stream."""
    duty, stream = task
    outage_rng, swarm_rng = np.random.default_rng([case.seed, stream]).spawn(2)
    draws = outages.draw(case, duty, outage_rng)
    least_fuel = swarm.least_fuel(duty, swarm_rng)
    if method == "exact":
        points = exact.solve(duty)
    else:
        few = draws._replace(lives=draws.lives[:, :SWARM_SAMPLES].copy())
        by_probability = swarm.front(duty, lambda some: evaluate(duty, some).failures_per_h, swarm_rng)
        by_energy = swarm.front(duty, lambda some: outages.unserved_kw(duty, some, few)[0], swarm_rng)
        points = concatenated([least_fuel, by_probability, by_energy])
    if not len(points.on):
        return None
    fuel, failures, _ = evaluate(duty, points)
    unserved_kw, variance = outages.unserved_kw(duty, points, draws)
    probability = pareto.front(fuel, failures)
    energy = pareto.front(fuel, unserved_kw)
    return Fronts(
        points,
        np.column_stack([fuel, failures])[probability],
        np.column_stack([fuel, unserved_kw, variance])[energy],
        (int(probability[0]), int(probability[-1]), int(energy[-1])),
        min(evaluate(duty, least_fuel).fuel_kg_per_h.tolist(), default=np.nan),
    )
