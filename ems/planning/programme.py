"""A mixed-integer programme, written a row for each period at a time, and solved by HiGHS."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ems.jit import Floats, Ints

Terms: TypeAlias = list[tuple[ArrayLike, Ints]]
"""A sum for each period: pairs of coefficients and variables. The variables' first axis is the period."""


class Solution(NamedTuple):
    values: Floats
    bound: float
    """No solution has a lower objective."""
    proven: bool
    """False if time ran out before the gap was closed."""

    def of(self, terms: Terms) -> Floats:
        """The sum in each period."""
        total: Floats = sum(_by_period(np.multiply(c, self.values[v])).sum(axis=1) for c, v in terms)  # type: ignore[assignment]
        return total

    def total(self, terms: Terms) -> float:
        return float(np.sum(self.of(terms)))


def scaled(terms: Terms, factor: ArrayLike) -> Terms:
    return [(np.multiply(coefficients, factor), variables) for coefficients, variables in terms]


def during(terms: Terms, periods: slice) -> Terms:
    return [(np.broadcast_to(c, variables.shape)[periods], variables[periods]) for c, variables in terms]


def _by_period(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), -1)


class Programme:
    def __init__(self, periods: int) -> None:
        self.periods = periods
        self._low, self._high, self._whole = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._row_low, self._row_high = np.zeros(0), np.zeros(0)

    def variables(
        self, *shape: int, low: ArrayLike = 0.0, high: ArrayLike = math.inf, whole: bool = False
    ) -> Ints:
        """An array of this shape for each period."""
        made = len(self._low) + np.arange(self.periods * math.prod(shape)).reshape(self.periods, *shape)
        self._low = np.append(self._low, np.broadcast_to(low, made.shape))
        self._high = np.append(self._high, np.broadcast_to(high, made.shape))
        self._whole = np.append(self._whole, np.full(made.size, whole))
        return made

    def require(self, terms: Terms, low: ArrayLike = -math.inf, high: ArrayLike = math.inf) -> None:
        """A row for each period that the terms cover."""
        count = len(terms[0][1]) if terms else 0
        rows = len(self._row_low) + np.arange(count)
        for coefficients, variables in terms if count else ():
            values = np.broadcast_to(np.asarray(coefficients, float), variables.shape)
            self._entries.append(
                (np.repeat(rows, variables.size // count), variables.ravel(), values.ravel())
            )
        self._row_low = np.append(self._row_low, np.broadcast_to(low, rows.shape))
        self._row_high = np.append(self._row_high, np.broadcast_to(high, rows.shape))

    def minimise(
        self, aim: Terms, caps: list[tuple[Terms, float]], gap: float, time_s: float
    ) -> Solution | None:
        """With the total of each of `caps` held down. None if no solution is found in time."""
        from scipy import optimize, sparse  # a daemon without a voyage never needs them

        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(self._row_low), len(self._low)))
        constraints = [optimize.LinearConstraint(matrix, self._row_low, self._row_high)]
        high = self._high.copy()
        for terms, most in caps:
            if most == 0:
                high[self._dense(terms) > 0] = 0.0
            else:
                constraints.append(optimize.LinearConstraint(self._dense(terms), -math.inf, most))
        result = optimize.milp(
            self._dense(aim),
            constraints=constraints,
            integrality=self._whole,
            bounds=optimize.Bounds(self._low, high),
            options={"mip_rel_gap": gap, "time_limit": time_s},
        )
        if result.x is None:
            return None
        bound = result.fun if result.mip_dual_bound is None else result.mip_dual_bound
        return Solution(np.where(self._whole, result.x.round(), result.x), bound, result.status == 0)

    def _dense(self, terms: Terms) -> Floats:
        vector = np.zeros(len(self._low))
        for coefficients, variables in terms:
            np.add.at(vector, variables.ravel(), np.broadcast_to(coefficients, variables.shape).ravel())
        return vector
