"""A mixed-integer programme, written a row for each period at a time."""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ems.jit import Floats, Ints
from ems.planning import highs

Term: TypeAlias = tuple[ArrayLike, Ints]
Terms: TypeAlias = list[Term]
"""A sum for each period: pairs of coefficients and variables. The variables' first axis is the period."""
Caps: TypeAlias = list[tuple[Terms, float]]
"""Sums over all periods, each with the most that it may come to."""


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

    def copy(self) -> "Programme":
        other = copy.copy(self)
        other._entries = list(self._entries)
        return other

    def relaxations(self, aim: Terms, caps: Caps) -> Iterator[Solution]:
        """The least without whole numbers, again and again, with any rows that were required meanwhile."""
        relaxation, known = highs.Relaxation(self._matrix(aim, caps)), len(self._row_low)
        while answer := relaxation.solve():
            yield Solution(*answer)
            relaxation.add(self._rows()[known:], self._row_low[known:], self._row_high[known:])
            known = len(self._row_low)

    def minimise(
        self, aim: Terms, caps: Caps, gap: float, time_s: float, start: Solution | None = None
    ) -> Solution | None:
        """None if there is no solution, or none is found in time."""
        usable = start is not None and len(start.values) == len(self._low)
        answer = highs.minimise(
            self._matrix(aim, caps), gap, time_s, start.values if start and usable else None
        )
        return Solution(*answer) if answer else None

    def _rows(self) -> sparse.csr_array:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self._row_low), len(self._low)))

    def _matrix(self, aim: Terms, caps: Caps) -> highs.Matrix:
        high, rows, mosts = self._high.copy(), [self._rows()], []
        for terms, most in caps:
            if most == 0:
                high[self._dense(terms) > 0] = 0.0
            else:
                rows.append(sparse.csr_array(self._dense(terms)[None]))
                mosts.append(most)
        row_low, row_high = (
            np.append(self._row_low, [-math.inf] * len(mosts)),
            np.append(self._row_high, mosts),
        )
        return highs.Matrix(
            self._dense(aim),
            self._low,
            high,
            self._whole,
            sparse.vstack(rows, format="csr"),
            row_low,
            row_high,
        )

    def _dense(self, terms: Terms) -> Floats:
        vector = np.zeros(len(self._low))
        for coefficients, variables in terms:
            np.add.at(vector, variables.ravel(), np.broadcast_to(coefficients, variables.shape).ravel())
        return vector
