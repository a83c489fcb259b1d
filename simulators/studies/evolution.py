"""pymoo's genetic algorithms, with each generation's fitness evaluated by an executor."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ems.jit import Floats
from simulators.studies.case import Search
from simulators.studies.executor import Executor, chunks

INDIVIDUALS_IN_TASK = 10


def evolve(
    fitness: Callable[[Floats], Floats],
    bounds: Sequence[tuple[float, float]],
    objectives: int,
    search: Search,
    seed: int,
    executor: Executor,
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
    method: Any = GA if objectives == 1 else NSGA2
    algorithm = method(pop_size=search.population)
    algorithm.setup(
        Problem(n_var=len(bounds), n_obj=objectives, xl=low, xu=high),
        termination=("n_gen", search.generations),
        seed=seed,
    )
    history = []
    for _ in executor.progress(range(search.generations), "Breeding", search.generations):
        if (children := algorithm.ask()) is None:  # nothing new can be bred
            break
        tasks = chunks(children.get("X"), INDIVIDUALS_IN_TASK)
        children.set("F", np.vstack(list(executor.map(fitness, tasks))))
        algorithm.tell(infills=children)
        history.append(float(algorithm.opt.get("F")[:, 0].min()))
    return algorithm.opt.get("X"), history
