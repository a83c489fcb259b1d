"""From a table of measurements to a key of the plant file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ems.jit import Floats
from ems.plant.components.battery import Wear
from ems.plant.curves import Loss
from ems.plant.fitting import Fitted, fit_map, lasso
from interfaces.errors import UsageError
from interfaces.files.measurements import read_points
from interfaces.files.table import Spelling

FAR = 0.2
"""A part of the envelope is not covered if no point lies within this part of its speeds and powers."""


@dataclass(frozen=True)
class Subject:
    """What is known of the unit."""

    rated_kw: float | None = None
    rated_rpm: float | None = None
    envelope: tuple[Sequence[float], Sequence[float]] | None = None
    min_kw: float = 0.0
    density_kg_per_l: float | None = None
    """Of its fuel."""


@dataclass
class Fit:
    key: str
    value: Any
    x_label: str
    y_label: str
    x: Floats
    measured: Floats
    fitted: Floats
    held_out: Floats
    rpm: Floats | None = None
    rated_kw: float = 0.0
    rated_rpm: float | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def error(self) -> float:
        """The root mean square of the held-out errors, as a part of that of the values."""
        return float(np.linalg.norm(self.held_out - self.measured) / (np.linalg.norm(self.measured) or 1.0))


def fit_table(
    path: Path,
    kind: str,
    key: str,
    names: dict[str, str | None],
    spelling: Spelling,
    subject: Subject,
    splits: tuple[list[float], list[float]],
    notes: list[str],
) -> Fit:
    """`names` are the columns given for `value`, `power` and `speed`."""
    x, rpm, values = read_points(
        path, kind, names, spelling, subject.rated_kw, subject.density_kg_per_l, notes
    )
    if kind == "cycles":
        return _fit_cycles(path, x, values)
    if np.ptp(rpm) <= 0.03 * rpm.max():  # one speed, but for the governor's scatter
        rpm = np.full(len(x), np.median(rpm))
    rated_kw = subject.rated_kw or float(np.ceil(x.max()))
    rated_rpm = subject.rated_rpm or float(np.ceil(rpm.max())) or None
    if not subject.rated_kw:
        notes.append(f"took the rating as {rated_kw:g} kW, the most measured (or give --rated-kw)")
    if kind == "loss":
        fit = _fit_loss(path, key, rpm / (rated_rpm or 1), x, values, rated_kw)
    else:
        fit = _fit_map(path, kind, key, rpm, x, values, splits)
    fit.rpm = rpm if np.ptp(rpm) else None
    fit.rated_kw = rated_kw
    fit.rated_rpm = rated_rpm
    fit.warnings += _uncovered(rpm, x, rated_kw, subject)
    return fit


def _fit_map(
    path: Path,
    kind: str,
    key: str,
    rpm: Floats,
    kw: Floats,
    values: Floats,
    splits: tuple[list[float], list[float]],
) -> Fit:
    try:
        fit = fit_map(rpm, kw, values, splits, relative=kind == "fuel")
    except ValueError as error:
        raise UsageError(f"{path}: {error}; move the split") from None
    regions = [
        region.model_dump(mode="json", exclude=None if np.ptp(rpm) else {"speed_rpm"})
        for region in fit.regions
    ]
    label = {"fuel": "Fuel, kg/h", "noise": "Noise, dB", "ir": "Infrared signature"}[kind]
    return Fit(key, {"regions": regions}, "Power, kW", label, kw, values, fit.values, fit.held_out)


def _valid_fit(path: Path, terms: Floats, values: Floats, written: Any, check: Any) -> tuple[Fitted, Any]:
    """Fit freely. If a plant file would refuse the result, fit again with no negative coefficient."""
    for positive in (False, True):
        fitted = lasso(terms, values, relative=True, positive=positive)
        value = written([float(f"{one:.6g}") + 0.0 for one in fitted.coefficients])
        try:
            check(value)
        except ValidationError:
            continue
        return fitted, value
    raise UsageError(
        f"{path}: the points give no curve that a plant file takes; check the columns and their units"
    )


def _fit_loss(path: Path, key: str, speed: Floats, kw: Floats, loss_kw: Floats, rated_kw: float) -> Fit:
    rows = min(len(np.unique(speed)), 3)
    width = 3
    terms = np.column_stack([speed**j * (kw / rated_kw) ** k for j in range(rows) for k in range(width)])

    def written(coefficients: list[float]) -> Any:
        return np.reshape(coefficients, (rows, width)).tolist() if rows > 1 else coefficients

    fitted, value = _valid_fit(path, terms, loss_kw / rated_kw, written, TypeAdapter(Loss).validate_python)
    return Fit(
        key, value, "Power, kW", "Loss, kW", kw, loss_kw, rated_kw * fitted.values, rated_kw * fitted.held_out
    )


def _fit_cycles(path: Path, depth: Floats, cycles: Floats) -> Fit:
    terms = np.column_stack([depth**-k for k in range(min(len(np.unique(depth)) - 1, 5))])
    fitted, value = _valid_fit(
        path, terms, cycles, list, lambda one: Wear(replacement_cost=0, cycles_to_failure=one)
    )
    fit = Fit(
        "cycles_to_failure",
        value,
        "Depth of discharge, %",
        "Cycles to failure",
        100 * depth,
        cycles,
        *fitted[1:],
    )
    if depth.min() > 0.3 or depth.max() < 0.7:
        fit.warnings.append(f"the points cover only depths from {depth.min():.0%} to {depth.max():.0%}")
    return fit


def _uncovered(rpm: Floats, kw: Floats, rated_kw: float, subject: Subject) -> list[str]:
    """A warning, if part of the unit's envelope is far from every point."""
    speeds, limits_kw = subject.envelope or ([rpm.min(), rpm.max()], [rated_kw] * 2)
    if subject.envelope and not np.ptp(rpm):
        return [f"the points are at one speed, but the unit runs from {speeds[0]:g} to {speeds[-1]:g} rpm"]
    grid_rpm, grid_kw = np.meshgrid(
        np.linspace(speeds[0], speeds[-1], 15), np.linspace(max(subject.min_kw, 0.1 * rated_kw), rated_kw, 19)
    )
    inside = grid_kw <= np.interp(grid_rpm, speeds, limits_kw)
    grid_rpm = grid_rpm[inside]
    grid_kw = grid_kw[inside]
    away = np.hypot(
        (grid_rpm[:, None] - rpm) / (speeds[-1] - speeds[0] or 1), (grid_kw[:, None] - kw) / rated_kw
    )
    if not (far := away.min(axis=1) > FAR).any():
        return []
    where = f"{grid_kw[far].min():.0f} to {grid_kw[far].max():.0f} kW"
    if np.ptp(rpm):
        where += f" and {grid_rpm[far].min():.0f} to {grid_rpm[far].max():.0f} rpm"
    return [f"no point lies near {far.mean():.0%} of the envelope, within {where}; the map there is a guess"]
