"""pymoo's genetic algorithms, with each generation judged by the crew."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ems.jit import Floats
from simulators.studies.case import Search
from simulators.studies.crew import Crew, pieces

INDIVIDUALS_IN_TASK = 10


def evolve(
    judge: Callable[[Floats], Floats],
    bounds: Sequence[tuple[float, float]],
    objectives: int,
    search: Search,
    seed: int,
    crew: Crew,
) -> tuple[Floats, list[float]]:
    """Minimise, by NSGA-II where there are several objectives.

    Returns the individuals that none dominates, and each generation's least first objective.
    """
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.config import Config
    from pymoo.core.problem import Problem

    Config.warnings["not_compiled"] = False
    low, high = np.array(bounds).T
    algorithm: Any = (GA if objectives == 1 else NSGA2)(pop_size=search.population)
    algorithm.setup(
        Problem(n_var=len(bounds), n_obj=objectives, xl=low, xu=high),
        termination=("n_gen", search.generations),
        seed=seed,
    )
    history = []
    for _ in crew.watch(range(search.generations), "Breeding", search.generations):
        if (children := algorithm.ask()) is None:  # nothing new can be bred
            break
        children.set("F", np.vstack(list(crew.map(judge, pieces(children.get("X"), INDIVIDUALS_IN_TASK)))))
        algorithm.tell(infills=children)
        history.append(float(algorithm.opt.get("F")[:, 0].min()))
    return algorithm.opt.get("X"), history
