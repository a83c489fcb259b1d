"""Reading the plant file's curves: maps over speed and power, losses and envelopes."""

import math
from bisect import bisect_left
from itertools import dropwhile
from operator import not_
from typing import TypeVar

import numpy as np

from ems.jit import Floats
from ems.plant.curves import Envelope
from ems.plant.surfaces import Surface

Values = TypeVar("Values", float, Floats)
"""One operating point, or many at once."""


def clamp(value: float, low: float, high: float) -> float:
    """`min(max(value, low), high)`, in a third of the time."""
    if value < low:
        value = low
    return high if value > high else value


class Map:
    """A polynomial in each cell of a grid. Beyond the grid, the nearest edge's value holds."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        self._speeds: list[float] = surface.speeds.tolist()
        self._powers: list[float] = surface.powers.tolist()
        self._cells = [[_horner_terms(cell) for cell in row] for row in surface.cells.tolist()]
        self._is_zero = not surface.cells.any()
        self._rpm = math.nan
        self._row, self._above_rpm = self._cells[0], 0.0
        """The row of cells that holds the speed last asked for. Most units keep one speed for long."""

    def at(self, rpm: float, kw: float) -> float:
        if self._is_zero:
            return 0.0
        if rpm != self._rpm:
            row, self._above_rpm = _cell(self._speeds, rpm)
            self._rpm, self._row = rpm, self._cells[row]
        column, above_kw = _cell(self._powers, kw)
        total = 0.0
        for terms in self._row[column]:
            along_power = 0.0
            for term in terms:
                along_power = along_power * above_kw + term
            total = total * self._above_rpm + along_power
        return total if total > 0 else 0.0

    def over(self, rpm: Floats, kw: Floats) -> Floats:
        """`at`, for arrays."""
        rows, above_rpm = _cells(self.surface.speeds, rpm)
        columns, above_kw = _cells(self.surface.powers, kw)
        total = np.zeros(np.broadcast(rpm, kw).shape)
        for j, k in np.ndindex(self.surface.cells.shape[2:]):
            total += self.surface.cells[rows, columns, j, k] * above_rpm**j * above_kw**k
        return np.maximum(total, 0.0)

    def stretched(self, gain: float, offset: float) -> "Map":
        cells = self.surface.cells * gain
        cells[:, :, 0, 0] += offset
        return Map(self.surface._replace(cells=cells))


def _horner_terms(cell: list[list[float]]) -> list[list[float]]:
    """A cell's terms by speed and by power, each from its highest power that is not zero downwards."""
    by_speed = [list(dropwhile(not_, reversed(terms))) for terms in reversed(cell)]
    return list(dropwhile(not_, by_speed))


def _cell(edges: list[float], value: float) -> tuple[int, float]:
    """The cell that holds a value, and how far into it that is. An edge belongs to the cell below."""
    if value <= edges[0]:
        return 0, 0.0
    if value > edges[-1]:
        value = edges[-1]
    index = bisect_left(edges, value) - 1
    return index, value - edges[index]


def _cells(edges: Floats, values: Floats) -> tuple[np.ndarray, Floats]:
    values = np.clip(values, edges[0], edges[-1])
    indices = np.maximum(np.searchsorted(edges, values) - 1, 0)
    return indices, values - edges[indices]


class Loss:
    """A converter, generator or gearbox: its loss is a quadratic in the power that passes."""

    def __init__(self, rows: list[list[float]], rated_kw: float, rated_rpm: float, gain: float = 1.0) -> None:
        """`rows` are as in the plant file. Without a rated speed, the speed is taken to be rated."""
        terms = np.zeros((3, 3))  # [k, j] multiplies kW^k rpm^j
        for j, row in enumerate(rows if rated_kw else []):
            for k, fraction in enumerate(row):
                terms[k, j if rated_rpm else 0] += (
                    gain * fraction * rated_kw ** (1 - k) / (rated_rpm or 1) ** j
                )
        self.has_loss = bool(terms.any())
        self._terms = terms.tolist()
        self._depends_on_speed = bool(terms[:, 1:].any())
        self._at_rest: list[float] = terms[:, 0].tolist()

    def _at_speed(self, rpm: Values) -> tuple[Values, Values, Values]:
        constant, linear, square = self._terms
        return (
            constant[0] + rpm * (constant[1] + rpm * constant[2]),
            linear[0] + rpm * (linear[1] + rpm * linear[2]),
            square[0] + rpm * (square[1] + rpm * square[2]),
        )

    def kw(self, rpm: Values, passing_kw: Values) -> Values:
        constant, linear, square = self._at_speed(rpm) if self._depends_on_speed else self._at_rest
        return constant + passing_kw * (linear + passing_kw * square)

    def input_kw(self, rpm: Values, output_kw: Values) -> Values:
        """Solves input - loss(input) = output."""
        constant, linear, square = self._at_speed(rpm)
        return _root(-square, 1 - linear, output_kw + constant)

    def output_kw(self, rpm: Values, input_kw: Values) -> Values:
        """Solves output + loss(output) = input."""
        constant, linear, square = self._at_speed(rpm)
        return _root(square, 1 + linear, input_kw - constant)


def _root(a: Values, b: Values, c: Values) -> Values:
    """The x nearest to zero for which a x^2 + b x = c."""
    root: Values = 2 * c / (b + abs(b * b + 4 * a * c) ** 0.5)
    return root


def envelope_kw(envelope: Envelope | None, rpm: float) -> float:
    """The most power at a speed."""
    return _interpolate(envelope.speed_rpm, envelope.max_kw, rpm) if envelope else np.inf


def envelope_rpm(envelope: Envelope, kw: float) -> float:
    """The lowest speed for a power."""
    return _interpolate(envelope.max_kw, envelope.speed_rpm, kw)


def _interpolate(xs: list[float], ys: list[float], x: float) -> float:
    index, beyond = _cell(xs, x)
    width = xs[index + 1] - xs[index]
    return ys[index] + (ys[index + 1] - ys[index]) * beyond / width if width else ys[index]
