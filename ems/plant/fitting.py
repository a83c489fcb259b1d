"""Maps from measurements, as Mitropoulou et al. make them: polynomials by region, thinned by LASSO."""

import math
import warnings
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoLars, LassoLarsCV
from sklearn.model_selection import KFold

from ems.jit import Floats, Ints
from ems.plant.curves import Region
from ems.plant.surfaces import rebased

HIGHEST_DEGREE, FOLDS = 4, 8
LEAST_IN_REGION, MOST_SPLITS_TRIED = 15, 200
WORTH_A_SPLIT, CHANCE, DEEPEST = 0.9, 30, 2
"""A region is split where that brings the cross-validated squared error down to this part, and by more than
chance would among so many points; and to this depth."""

Mask = NDArray[np.bool_]
Box = tuple[tuple[float, float], tuple[float, float]]
"""The span of speed, and of power."""


class Fitted(NamedTuple):
    coefficients: Floats
    values: Floats
    held_out: Floats
    """For each point, from a fit that has not seen it."""


def lasso(terms: Floats, values: Floats, *, relative: bool, positive: bool = False) -> Fitted:
    """The first term is the constant. Unless `positive`, it goes unpenalised."""
    rows = 1 / np.maximum(values, 0.01 * values.max()) if relative else np.ones(len(values))
    centre = np.average(terms, axis=0, weights=rows**2) * (not positive)
    mean = float(np.average(values, weights=rows**2)) * (not positive)
    x, y, used = (terms - centre) * rows[:, None], (values - mean) * rows, slice(int(not positive), None)
    scale, size = (
        np.maximum(x.std(axis=0) + np.abs(x.mean(axis=0)), 1e-300)[used],
        1e-4 * (np.abs(y).max() or 1.0),
    )
    x, y, folds = x[:, used] / scale, y / size, _folds(terms)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        chosen = LassoLarsCV(cv=folds, positive=positive, fit_intercept=False).fit(x, y)
        held_out, again = chosen.predict(x), LassoLars(chosen.alpha_, positive=positive, fit_intercept=False)
        for seen, unseen in folds:
            held_out[unseen] = again.fit(x[seen], y[seen]).predict(x[unseen])
    coefficients = np.zeros(terms.shape[1])
    coefficients[used] = size * chosen.coef_ / scale
    coefficients[0] += mean - centre @ coefficients
    return Fitted(coefficients, terms @ coefficients, mean + size * held_out / rows)


def _folds(terms: Floats) -> list[tuple[Ints, Ints]]:
    """The two outermost points are never held out: judging by extrapolation would flatten the fit."""
    every = np.arange(len(terms))
    inner = np.setdiff1d(every, [terms[:, 1].argmin(), terms[:, 1].argmax()]) if len(every) > 3 else every
    parts = KFold(min(FOLDS, len(inner)), shuffle=True, random_state=0).split(inner)
    return [(np.setdiff1d(every, inner[unseen]), inner[unseen]) for _, unseen in parts]


class MapFit(NamedTuple):
    regions: list[Region]
    values: Floats
    held_out: Floats


def fit_map(
    rpm: Floats, kw: Floats, values: Floats, splits: tuple[list[float], list[float]], *, relative: bool
) -> MapFit:
    """Without `splits` in speed or power, they are looked for. Raises `ValueError` for an empty region."""
    points = np.column_stack([rpm, kw])
    edges = [sorted({column.min(), *own, column.max()}) for column, own in zip(points.T, splits, strict=True)]
    boxes: list[Box] = list(product(*(list(pairwise(one)) or [(one[0], one[0] + 1)] for one in edges)))
    if not any(splits):
        boxes = _split(points, values, boxes[0], relative, DEEPEST)
    fit, left = MapFit([], np.empty_like(values), np.empty_like(values)), np.ones(len(values), bool)
    for box in boxes:
        own = left & _within(points, box)
        left &= ~own
        if len(np.unique(kw[own])) < 3:
            raise ValueError(
                f"from {box[1][0]:g} to {box[1][1]:g} kW there are fewer than three different powers"
            )
        orders, centre, half = (
            _orders(points[own], HIGHEST_DEGREE),
            np.mean(box, axis=1),
            np.ptp(box, axis=1) / 2,
        )
        fitted = lasso(_terms((points[own] - centre) / half, orders), values[own], relative=relative)
        fit.values[own], fit.held_out[own] = fitted.values, fitted.held_out
        speeds, powers = ((round(low, 1), round(high, 1)) for low, high in box)
        fit.regions.append(
            Region(
                speed_rpm=speeds,
                power_kw=powers,
                coefficients=_in_thousands(fitted.coefficients, orders, centre, half),
            )
        )
    return fit


def _within(points: Floats, box: Box) -> Mask:
    low, high = np.transpose(box)
    return np.asarray(((points >= low) & (points <= high)).all(axis=1))


def _orders(points: Floats, highest: int) -> list[tuple[int, int]]:
    """The powers of speed and of power that these points can bear, the constant first."""
    speeds, powers = (len(np.unique(column)) for column in points.T)
    for degree in range(highest, 0, -1):
        orders = [(j, k) for j in range(min(speeds, degree + 1)) for k in range(min(powers, degree + 1 - j))]
        if len(orders) < len(points) - 1:
            break
    return orders


def _terms(scaled: Floats, orders: list[tuple[int, int]]) -> Floats:
    return np.column_stack([scaled[:, 0] ** j * scaled[:, 1] ** k for j, k in orders])


def _in_thousands(
    coefficients: Floats, orders: list[tuple[int, int]], centre: Floats, half: Floats
) -> list[list[float]]:
    used = [
        (order, value) for order, value in zip(orders, coefficients, strict=True) if value or order == (0, 0)
    ]
    table = np.zeros(np.max([order for order, _ in used], axis=0) + 1)
    for order, value in used:
        table[order] = value
    by_speed, by_power = (
        rebased(n, -c, 1 / h) * 1000.0 ** np.arange(n)
        for n, c, h in zip(table.shape, centre, half, strict=True)
    )
    return [[float(f"{value:.10g}") for value in row] for row in by_speed.T @ table @ by_power]


def _split(points: Floats, values: Floats, box: Box, relative: bool, depth: int) -> list[Box]:
    own = _within(points, box)
    points, values = points[own], values[own]
    best, halves = (
        min(WORTH_A_SPLIT, math.exp(-CHANCE / len(values))) * _error(points, values, relative)
        - 1e-12 * len(values),
        None,
    )
    for axis in range(2 if depth else 0):
        distinct = np.unique(points[:, axis])
        for edge in ((distinct[1:] + distinct[:-1]) / 2)[:: len(distinct) // MOST_SPLITS_TRIED + 1].tolist():
            sides = points[:, axis] < edge, points[:, axis] > edge
            if all(side.sum() >= LEAST_IN_REGION and len(np.unique(points[side, 1])) > 3 for side in sides):
                error = sum(_error(points[side], values[side], relative) for side in sides)
                if error < best:
                    spans = (box[axis][0], edge), (edge, box[axis][1])
                    best, halves = error, [(box[0], span) if axis else (span, box[1]) for span in spans]
    return (
        [one for half in halves for one in _split(points, values, half, relative, depth - 1)]
        if halves
        else [box]
    )


def _error(points: Floats, values: Floats, relative: bool) -> float:
    """Of a cubic by least squares, leaving each point out in turn."""
    size = np.maximum(values, 0.02 * values.max()) if relative else np.ones(len(values))
    terms = _terms((points - points.mean(axis=0)) / (np.ptp(points, axis=0) + 1e-9), _orders(points, 3))
    basis = np.linalg.qr(terms / size[:, None])[0]
    residuals = values / size - basis @ (basis.T @ (values / size))
    return float(((residuals / np.maximum(1 - (basis**2).sum(axis=1), 1e-3)) ** 2).sum())
