"""Pareto fronts. Every objective is minimised."""

import numpy as np

from ems.jit import Floats, Ints

TIE = 1e-9
"""Relative differences below this are rounding."""


def front(first: Floats, second: Floats) -> Ints:
    """The indices of the non-dominated points, by rising first objective. Duplicates count once."""
    order = np.lexsort((second, first))
    best_before = np.minimum.accumulate(np.concatenate([[np.inf], second[order][:-1]]))
    return order[second[order] + TIE * np.abs(second[order]) < best_before]


def front_of_sums(fronts: list[Floats], most: int = 300) -> Floats:
    """The front of all sums of one row from each front. Columns after the two objectives are summed too."""
    total = np.zeros((1, fronts[0].shape[1]))
    for one in fronts:
        total = (total[:, None] + one[None]).reshape(-1, one.shape[1])
        total = total[front(total[:, 0], total[:, 1])]
        total = total[spread(total[:, :2], most)]
    return total


def spread(points: Floats, most: int) -> Ints:
    """The indices of at most `most` points, evenly spaced along a sorted front and including its ends."""
    if len(points) <= most:
        return np.arange(len(points))
    along = np.abs(points - points[0]) @ (1 / np.maximum(np.ptp(points, axis=0), 1e-300))
    return np.unique(np.searchsorted(along, np.linspace(0, along[-1], most)).clip(max=len(points) - 1))


def is_dominated(points: Floats, by: Floats, tie: float = TIE) -> bool:
    """Whether, for each point, some row of `by` is no worse in any objective and better in one."""
    margin = tie * np.abs(points)[:, None]
    gain = points[:, None] - by[None]
    beaten = np.asarray((gain >= -margin).all(axis=2) & (gain > margin).any(axis=2))
    return bool(beaten.any(axis=1).all())
