"""A mixed-integer linear programme whose variables and constraints repeat in every period."""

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

FIRST = slice(1)
LAST = slice(-1, None)
LATER = slice(1, None)
EARLIER = slice(-1)
"""Choices of periods. `EARLIER` holds the period before each of `LATER`."""


class ProgrammeSolution(NamedTuple):
    values: Floats
    bound: float
    """No solution has a lower objective."""
    proven: bool
    """False if time ran out before the gap was closed."""

    def of(self, terms: Terms) -> Floats:
        """The sum in each period."""
        products = [np.multiply(coefficients, self.values[variables]) for coefficients, variables in terms]
        return np.asarray(sum(product.reshape(len(product), -1).sum(axis=1) for product in products))

    def total(self, terms: Terms) -> float:
        return float(np.sum(self.of(terms)))


def scaled(terms: Terms, factor: ArrayLike) -> Terms:
    return [(np.multiply(coefficients, factor), variables) for coefficients, variables in terms]


def negated(terms: Terms) -> Terms:
    return scaled(terms, -1)


def during(terms: Terms, periods: slice) -> Terms:
    return [
        (np.broadcast_to(coefficients, variables.shape)[periods], variables[periods])
        for coefficients, variables in terms
    ]


def moving_sum(variables: Ints, window: int) -> Term:
    """For each period, the sum over this many periods that end with it."""
    periods = len(variables)
    earlier = np.arange(periods)[:, None] - np.arange(min(window, periods))
    return (earlier >= 0).astype(float), variables[np.maximum(earlier, 0)]


class Programme:
    def __init__(self, periods: int) -> None:
        self.periods = periods
        self._low = np.zeros(0)
        self._high = np.zeros(0)
        self._is_integer = np.zeros(0, bool)
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        """Of the constraint matrix: rows, columns and values."""
        self._row_low = np.zeros(0)
        self._row_high = np.zeros(0)

    def variables(
        self, *shape: int, low: ArrayLike = 0.0, high: ArrayLike = math.inf, integer: bool = False
    ) -> Ints:
        """An array of this shape for each period."""
        made = len(self._low) + np.arange(self.periods * math.prod(shape)).reshape(self.periods, *shape)
        self._low = np.append(self._low, np.broadcast_to(low, made.shape))
        self._high = np.append(self._high, np.broadcast_to(high, made.shape))
        self._is_integer = np.append(self._is_integer, np.full(made.size, integer))
        return made

    def require(self, terms: Terms, low: ArrayLike = -math.inf, high: ArrayLike = math.inf) -> None:
        """A constraint for each period that the terms cover."""
        count = len(terms[0][1]) if terms else 0
        if count == 0:
            return
        rows = len(self._row_low) + np.arange(count)
        for coefficients, variables in terms:
            values = np.broadcast_to(np.asarray(coefficients, float), variables.shape)
            self._entries.append(
                (np.repeat(rows, variables.size // count), variables.ravel(), values.ravel())
            )
        self._row_low = np.append(self._row_low, np.broadcast_to(low, rows.shape))
        self._row_high = np.append(self._row_high, np.broadcast_to(high, rows.shape))

    def equate(self, terms: Terms, value: ArrayLike) -> None:
        self.require(terms, low=value, high=value)

    def copy(self) -> "Programme":
        other = copy.copy(self)
        other._entries = list(self._entries)
        return other

    def relaxations(self, aim: Terms, caps: Caps) -> Iterator[ProgrammeSolution]:
        """Solve the linear relaxation again and again, each time with the constraints added since."""
        relaxation = highs.Relaxation(self._matrix(aim, caps))
        known = len(self._row_low)
        while answer := relaxation.solve():
            yield ProgrammeSolution(*answer)
            relaxation.add(self._rows()[known:], self._row_low[known:], self._row_high[known:])
            known = len(self._row_low)

    def minimise(
        self, aim: Terms, caps: Caps, gap: float, time_s: float, start: ProgrammeSolution | None = None
    ) -> ProgrammeSolution | None:
        """None if there is no solution, or none is found in time. A start that lacks variables is ignored."""
        warm_start = None
        if start is not None and len(start.values) == len(self._low):
            warm_start = start.values
        answer = highs.minimise(self._matrix(aim, caps), gap, time_s, warm_start)
        return ProgrammeSolution(*answer) if answer else None

    def _rows(self) -> sparse.csr_array:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape=(len(self._row_low), len(self._low)))

    def _matrix(self, aim: Terms, caps: Caps) -> highs.Matrix:
        """A cap of zero fixes its variables instead of adding a row, which would join the islands' parts."""
        high = self._high.copy()
        rows = [self._rows()]
        caps_high = []
        for terms, most in caps:
            if most == 0:
                high[self._dense(terms) > 0] = 0.0
            else:
                rows.append(sparse.csr_array(self._dense(terms)[None]))
                caps_high.append(most)
        return highs.Matrix(
            cost=self._dense(aim),
            low=self._low,
            high=high,
            is_integer=self._is_integer,
            rows=sparse.vstack(rows, format="csr"),
            row_low=np.append(self._row_low, [-math.inf] * len(caps_high)),
            row_high=np.append(self._row_high, caps_high),
        )

    def _dense(self, terms: Terms) -> Floats:
        """Each variable's coefficient in the sum over all periods."""
        vector = np.zeros(len(self._low))
        for coefficients, variables in terms:
            np.add.at(vector, variables.ravel(), np.broadcast_to(coefficients, variables.shape).ravel())
        return vector
