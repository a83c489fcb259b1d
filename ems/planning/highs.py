"""HiGHS, for a programme that may fall into independent parts, as that of a ship cut in two does."""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ems.jit import Floats

QUICK: dict[str, float] = {
    "mip_allow_restart": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
"""On these programmes, those steps take more time than they save."""
NEARLY_WHOLE = 0.7


class Matrix(NamedTuple):
    """Minimise `cost`, with `rows` times the variables between `row_low` and `row_high`."""

    cost: Floats
    low: Floats
    high: Floats
    whole: np.ndarray
    rows: sparse.csr_array
    row_low: Floats
    row_high: Floats


class Answer(NamedTuple):
    values: Floats
    bound: float
    proven: bool


def minimise(matrix: Matrix, gap: float, time_s: float, start: Floats | None) -> Answer | None:
    """The smaller parts go first, and leave the time that they do not use to the others."""
    values, bound, proven, parts = np.zeros(len(matrix.cost)), 0.0, True, _parts(matrix)
    for n, (rows, columns) in enumerate(parts):
        part = _part(matrix, rows, columns)
        highs, relaxation, share_s = _loaded(part), Relaxation(part), time_s / (len(parts) - n)
        if (first := relaxation.dive(share_s / 3) if start is None else start[columns]) is not None:
            highs.setSolution(len(first), np.arange(len(first), dtype=np.int32), first)
        limits = {"mip_rel_gap": gap, "time_limit": max(share_s - relaxation.took_s, 0.05)}
        for option, value in (QUICK | limits).items():
            highs.setOptionValue(option, value)
        highs.run()
        info = highs.getInfo()
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return None
        values[columns], time_s = (
            highs.getSolution().col_value,
            time_s - highs.getRunTime() - relaxation.took_s,
        )
        bound += info.mip_dual_bound if part.whole.any() else info.objective_function_value
        proven &= highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return Answer(np.where(matrix.whole, values.round(), values), bound, proven)


class Relaxation:
    """The programme without whole numbers. As rows are added, it goes on from its last answer."""

    def __init__(self, matrix: Matrix) -> None:
        self._highs = _loaded(matrix._replace(whole=np.zeros_like(matrix.whole)))
        self._whole = np.flatnonzero(matrix.whole)

    def add(self, rows: sparse.csr_array, low: Floats, high: Floats) -> None:
        self._highs.addRows(len(low), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def solve(self) -> Answer | None:
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return Answer(np.array(self._highs.getSolution().col_value), self._highs.getObjectiveValue(), True)

    @property
    def took_s(self) -> float:
        return float(self._highs.getRunTime())

    def dive(self, time_s: float) -> Floats | None:
        """A whole solution, if one is found by rounding a variable at a time, each to its better side."""
        answer = self.solve()
        while answer and len(self._whole) and self.took_s < time_s:
            parts = (answer.values[self._whole] + 1e-6) % 1
            if parts.max() < 2e-6:
                return answer.values
            column = int(self._whole[parts.argmax()])
            up = float(np.ceil(answer.values[column]))
            answer = self._with(column, up)
            if not (answer and parts.max() > NEARLY_WHOLE):
                down = self._with(column, up - 1)
                answer = (
                    down if down and (not answer or down.bound < answer.bound) else self._with(column, up)
                )
        return None

    def _with(self, column: int, value: float) -> Answer | None:
        self._highs.changeColBounds(column, value, value)
        return self.solve()


def _part(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> Matrix:
    cost, low, high, whole = (array[columns] for array in matrix[:4])
    return Matrix(
        cost, low, high, whole, matrix.rows[rows][:, columns], matrix.row_low[rows], matrix.row_high[rows]
    )


def _parts(matrix: Matrix) -> list[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns of each part. Those without whole numbers go with the first."""
    count, links = len(matrix.row_low), matrix.rows != 0
    _, labels = connected_components(sparse.block_array([[None, links], [links.T, None]]), directed=False)
    own = sorted(set(labels[count:][matrix.whole].tolist()), key=lambda label: (labels == label).sum()) or [0]
    labels[~np.isin(labels, own)] = own[0]
    return [(labels[:count] == label, labels[count:] == label) for label in own]


def _loaded(matrix: Matrix) -> highspy.Highs:
    highs, rows = highspy.Highs(), matrix.rows
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.addVars(len(matrix.cost), matrix.low, matrix.high)
    every, whole = np.arange(len(matrix.cost), dtype=np.int32), np.flatnonzero(matrix.whole).astype(np.int32)
    highs.changeColsCost(len(every), every, matrix.cost)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
    highs.addRows(
        len(matrix.row_low),
        matrix.row_low,
        matrix.row_high,
        rows.nnz,
        rows.indptr[:-1],
        rows.indices,
        rows.data,
    )
    return highs
