"""The search against an independent global one, on seeded random states and weights."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np

from benchmarks.global_search import differential_evolution, scipy_nelder_mead
from benchmarks.random_plants import random_plant, random_snapshot
from benchmarks.report import Figure
from ems.dispatch.dispatcher import Dispatcher
from interfaces.files.documents import read_plant

STATES = 1000


@cache
def _frigate() -> Dispatcher:
    return Dispatcher(read_plant("frigate"))


def scores(seed: int) -> tuple[float, float, float]:
    """Ours, differential evolution's and SciPy's. Even seeds are the frigate, odd ones a random plant each.

    These are scores with the penalties for any broken limit, so that none can win by breaking one.
    """
    rng = np.random.default_rng(seed)
    dispatcher = Dispatcher(random_plant(rng)) if seed % 2 else _frigate()
    problem = dispatcher.pose(random_snapshot(rng, dispatcher.plant))
    ours = dispatcher.optimise(problem, dispatcher.new_point())
    return ours, differential_evolution(dispatcher, problem)[0], scipy_nelder_mead(dispatcher, problem)[0]


def figures() -> Iterator[Figure]:
    with ProcessPoolExecutor() as pool:
        ours, evolved, scipy = np.array(list(pool.map(scores, range(STATES), chunksize=10))).T
    gap, scipy_gap = ours - evolved, scipy - evolved
    for tolerance, share in ((0.001, 0.99), (0.01, 1.0)):
        within, scipy_within = ((one <= tolerance).mean() for one in (gap, scipy_gap))
        what = f"States within {tolerance} of differential evolution"
        yield Figure(what, f"{within:.1%}", f"SciPy {scipy_within:.1%}", f"{share:.0%}", within >= share)
    yield Figure("Median gap", f"{np.median(gap):.5f}", f"SciPy {np.median(scipy_gap):.3f}")
    yield Figure("Worst gap", f"{gap.max():.5f}", "")
    yield Figure("States where ours is better by over 0.001", f"{(gap < -0.001).mean():.1%}", "")
