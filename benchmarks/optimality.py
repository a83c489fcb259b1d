"""The search against an independent global one, on seeded random states and weights."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np

from benchmarks.global_search import OpenKernel, differential_evolution, scipy_nelder_mead
from benchmarks.random_plants import random_plant, random_snapshot
from benchmarks.report import Figure
from ems.dispatch.solution import Dispatch, Search
from interfaces.files.documents import read_plant

STATES = 1000


@cache
def _frigate() -> OpenKernel:
    return OpenKernel(read_plant("frigate"))


def scores(seed: int) -> tuple[float, float, float]:
    """Ours, differential evolution's and SciPy's. Even seeds are the frigate, odd ones a random plant each.

    These are scores with the penalties for any broken limit, so that none can win by breaking one.
    """
    rng = np.random.default_rng(seed)
    kernel = OpenKernel(random_plant(rng)) if seed % 2 else _frigate()
    problem = kernel.build(random_snapshot(rng, kernel.plant))
    ours = kernel.solve(problem, Search(Dispatch.at_rest(len(problem.units)))).value
    return ours, differential_evolution(kernel, problem), scipy_nelder_mead(kernel, problem)


def figures() -> Iterator[Figure]:
    with ProcessPoolExecutor() as pool:
        ours, evolved, scipy = np.array(list(pool.map(scores, range(STATES), chunksize=10))).T
    gap = ours - evolved
    scipy_gap = scipy - evolved
    for tolerance, share in ((0.001, 0.99), (0.01, 1.0)):
        within = (gap <= tolerance).mean()
        scipy_within = (scipy_gap <= tolerance).mean()
        what = f"States within {tolerance} of differential evolution"
        yield Figure(what, f"{within:.1%}", f"SciPy {scipy_within:.1%}", f"{share:.0%}", within >= share)
    yield Figure("Median gap", f"{np.median(gap):.5f}", f"SciPy {np.median(scipy_gap):.3f}")
    yield Figure("Worst gap", f"{gap.max():.5f}", "")
    yield Figure("States where ours is better by over 0.001", f"{(gap < -0.001).mean():.1%}", "")
