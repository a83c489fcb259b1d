"""HiGHS, for a programme that may fall into independent parts, as that of a ship cut in two does."""

from typing import NamedTuple, TypeAlias

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ems.jit import Floats

Mask: TypeAlias = NDArray[np.bool_]

SKIPPED_STEPS: dict[str, float] = {
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
"""On these programmes, those steps take more time than they save."""
ROUND_UP_FROM = 0.7
"""A dive rounds a greater fraction up without trying to round it down."""


class Matrix(NamedTuple):
    """Minimise `cost`, with `rows` times the variables between `row_low` and `row_high`."""

    cost: Floats
    low: Floats
    high: Floats
    is_integer: Mask
    rows: sparse.csr_array
    row_low: Floats
    row_high: Floats

    def part(self, rows: Mask, columns: Mask) -> "Matrix":
        return Matrix(
            cost=self.cost[columns],
            low=self.low[columns],
            high=self.high[columns],
            is_integer=self.is_integer[columns],
            rows=self.rows[rows][:, columns],
            row_low=self.row_low[rows],
            row_high=self.row_high[rows],
        )


class Answer(NamedTuple):
    values: Floats
    bound: float
    proven: bool


def minimise(matrix: Matrix, gap: float, time_s: float, start: Floats | None) -> Answer | None:
    """The smaller parts go first, and leave the time that they do not use to the others."""
    values = np.zeros(len(matrix.cost))
    bound = 0.0
    proven = True
    parts = _independent_parts(matrix)
    for n, (rows, columns) in enumerate(parts):
        own_start = None if start is None else start[columns]
        answer, took_s = _minimise_part(matrix.part(rows, columns), gap, time_s / (len(parts) - n), own_start)
        if answer is None:
            return None
        time_s -= took_s
        values[columns] = answer.values
        bound += answer.bound
        proven &= answer.proven
    return Answer(np.where(matrix.is_integer, values.round(), values), bound, proven)


def _minimise_part(
    part: Matrix, gap: float, time_s: float, start: Floats | None
) -> tuple[Answer | None, float]:
    """Also returns the time taken. Without a start, up to a third of the time goes to diving for one."""
    highs = _loaded(part)
    if start is None:
        relaxation = Relaxation(part)
        start = relaxation.dive(time_s / 3)
        dive_s = relaxation.took_s
    else:
        dive_s = 0.0
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    limits = {"mip_rel_gap": gap, "time_limit": max(time_s - dive_s, 0.05)}
    for option, value in (SKIPPED_STEPS | limits).items():
        highs.setOptionValue(option, value)
    highs.run()
    took_s = dive_s + highs.getRunTime()
    info = highs.getInfo()
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return None, took_s
    bound = info.mip_dual_bound if part.is_integer.any() else info.objective_function_value
    proven = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Answer(np.array(highs.getSolution().col_value), bound, proven), took_s


class Relaxation:
    """The linear relaxation. As rows are added, it goes on from its last answer."""

    def __init__(self, matrix: Matrix) -> None:
        self._highs = _loaded(matrix._replace(is_integer=np.zeros_like(matrix.is_integer)))
        self._integers = np.flatnonzero(matrix.is_integer)

    def add(self, rows: sparse.csr_array, low: Floats, high: Floats) -> None:
        _add_rows(self._highs, rows, low, high)

    def solve(self) -> Answer | None:
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return Answer(np.array(self._highs.getSolution().col_value), self._highs.getObjectiveValue(), True)

    @property
    def took_s(self) -> float:
        return float(self._highs.getRunTime())

    def dive(self, time_s: float) -> Floats | None:
        """An integer solution, if one is found by rounding a variable at a time."""
        answer = self.solve()
        while answer and len(self._integers) and self.took_s < time_s:
            fractions = (answer.values[self._integers] + 1e-6) % 1
            if fractions.max() < 2e-6:
                return answer.values
            column = int(self._integers[fractions.argmax()])
            answer = self._round(column, float(np.ceil(answer.values[column])), fractions.max())
        return None

    def _round(self, column: int, ceiling: float, fraction: float) -> Answer | None:
        """Leave a variable fixed at its ceiling or its floor, whichever is better."""
        up = self._fix(column, ceiling)
        if up and fraction > ROUND_UP_FROM:
            return up
        down = self._fix(column, ceiling - 1)
        if down and (not up or down.bound < up.bound):
            return down
        return self._fix(column, ceiling)

    def _fix(self, column: int, value: float) -> Answer | None:
        self._highs.changeColBounds(column, value, value)
        return self.solve()


def _independent_parts(matrix: Matrix) -> list[tuple[Mask, Mask]]:
    """The rows and columns of each part, the smallest first. Those without integers go with the first."""
    count = len(matrix.row_low)
    links = matrix.rows != 0
    _, labels = connected_components(sparse.block_array([[None, links], [links.T, None]]), directed=False)
    with_integers = set(labels[count:][matrix.is_integer].tolist())
    kept = sorted(with_integers, key=lambda label: (labels == label).sum()) or [0]
    labels[~np.isin(labels, kept)] = kept[0]
    return [(labels[:count] == label, labels[count:] == label) for label in kept]


def _loaded(matrix: Matrix) -> highspy.Highs:
    columns = np.arange(len(matrix.cost), dtype=np.int32)
    integers = columns[matrix.is_integer]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.addVars(len(columns), matrix.low, matrix.high)
    highs.changeColsCost(len(columns), columns, matrix.cost)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
    _add_rows(highs, matrix.rows, matrix.row_low, matrix.row_high)
    return highs


def _add_rows(highs: highspy.Highs, rows: sparse.csr_array, low: Floats, high: Floats) -> None:
    highs.addRows(len(low), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
