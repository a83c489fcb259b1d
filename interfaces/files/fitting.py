"""From a table of measurements to a key of the plant file."""

import re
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
from interfaces.files.cells import Column, is_value
from interfaces.files.quantities import KW_IN, bounded, powers_kw
from interfaces.files.table import Spelling, Table, find_name, folded, open_table

MOST_POINTS = 5000
"""Of a longer log, an even sample is fitted."""
FAR = 0.2
"""A part of the envelope is not covered if no point lies within this part of its speeds and powers."""
_NAMES = {
    "fuel": r"fuel|sfo?c|consum|g/kwh|kg/h",
    "loss": r"loss|effic|^eta",
    "noise": r"noise|sound|\bdb",
    "ir": r"^ir\b|^ir_|infrared|signature",
    "cycles": r"cycle|ctf",
    "power": r"power|load|\b[km]w\b|_[km]w\b",
    "speed": r"rpm|speed",
    "depth": r"dod|depth",
}
_KG_PER_H_IN = {"kg/h": 1.0, "g/s": 3.6, "kg/s": 3600.0, "t/h": 1000.0}


@dataclass(frozen=True)
class Subject:
    """What is known of the unit."""

    rated_kw: float | None = None
    rated_rpm: float | None = None
    envelope: tuple[Sequence[float], Sequence[float]] | None = None
    min_kw: float = 0.0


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
    with open_table(path, spelling, notes) as table:
        table.require_header("depth,cycles" if kind == "cycles" else "power_kw,speed_rpm,fuel_kg_per_h")
        found = {"value": _find(table, names["value"], kind, "value", [])}
        found["x"] = _find(
            table, names["power"], "depth" if kind == "cycles" else "power", "power", [found["value"]]
        )
        if kind != "cycles" and (names["speed"] or _matching(table, "speed", list(found.values()))):
            found["speed"] = _find(table, names["speed"], "speed", "speed", list(found.values()))
        read = table.columns(list(found.values()))
    columns = {role: read[n] for role, n in found.items()}
    notes.append(
        f"fitted '{columns['value'].name}' against "
        + " and ".join(f"'{c.name}'" for c in list(columns.values())[1:])
    )
    x = (
        _fractions(columns["x"], "a depth of discharge", notes)
        if kind == "cycles"
        else _kw(columns["x"], spelling, subject, notes)
    )
    rpm = bounded(columns["speed"], "a speed") if "speed" in columns else np.zeros(len(x))
    values = _values(kind, columns["value"], x, spelling, notes)
    rows = np.flatnonzero((x > 0) & (values > 0 if kind in ("fuel", "cycles") else values >= 0) & (rpm >= 0))
    if len(rows) < len(x):
        notes.append(f"left out {len(x) - len(rows)} rows that are blank or not above zero")
    if len(np.unique(x[rows])) < 3:
        raise UsageError(f"{path}: needs points at three different values of '{columns['x'].name}' at least")
    rows = rows[:: len(rows) // MOST_POINTS + 1]
    x, rpm, values = x[rows], rpm[rows], values[rows]
    if kind == "cycles":
        return _fit_cycles(path, x, values)
    if np.ptp(rpm) <= 0.03 * rpm.max():  # one speed, but for the governor's scatter
        rpm = np.full(len(x), np.median(rpm))
    rated_kw, rated_rpm = (
        subject.rated_kw or float(np.ceil(x.max())),
        subject.rated_rpm or float(np.ceil(rpm.max())) or None,
    )
    notes += [f"took the rating as {rated_kw:g} kW, the most measured (or give --rated-kw)"] * (
        not subject.rated_kw
    )
    fit = (
        _fit_loss(path, key, rpm / (rated_rpm or 1), x, values, rated_kw)
        if kind == "loss"
        else _fit_map(path, kind, key, rpm, x, values, splits)
    )
    fit.rpm, fit.rated_kw, fit.rated_rpm = rpm if np.ptp(rpm) else None, rated_kw, rated_rpm
    fit.warnings += _uncovered(rpm, x, rated_kw, subject)
    return fit


def _matching(table: Table, role: str, taken: list[int]) -> list[int]:
    found = [
        n
        for n, name in enumerate(table.names)
        if n not in taken
        and table.mostly(is_value, n)
        and re.search(_NAMES[role], f"{folded(name)} {table.units[n]}")
    ]
    return [n for n in found if table.units[n] in KW_IN] or found if role == "power" else found


def _find(table: Table, name: str | None, role: str, flag: str, taken: list[int]) -> int:
    found = [find_name(table.path, table.names, name)] if name else _matching(table, role, taken)
    if len(found) != 1:
        shown = ", ".join(f"'{table.names[n]}'" for n in found or range(len(table.names)))
        raise UsageError(f"{table.path}: which of {shown} is the {role}? Name it with --{flag}-column")
    return found[0]


def _fractions(column: Column, what: str, notes: list[str]) -> Floats:
    values = bounded(column.without("%"), what)
    if np.nanmax(values) > 1.5:
        notes += [f"took '{column.name}' to be in percent"] * (column.unit != "%")
        values = values / 100
    column.require(~(values > 1.5), what)
    return values


def _kw(column: Column, spelling: Spelling, subject: Subject, notes: list[str]) -> Floats:
    unitless = column.unit not in KW_IN and not spelling.power_unit and "load" in folded(column.name)
    if not (column.unit == "%" or (unitless and np.nanmax(bounded(column.without("%"), "a load")) <= 120)):
        return powers_kw(column, spelling, notes)
    if not subject.rated_kw:
        raise column.refuse(
            "is a part of the rating; give --rated-kw, or --plant and --unit, or --power-unit"
        )
    return _fractions(column, "a load", notes) * subject.rated_kw


def _values(kind: str, column: Column, x: Floats, spelling: Spelling, notes: list[str]) -> Floats:
    name = folded(column.name)
    if kind == "loss":
        if re.search("effic|^eta", name):
            efficiency = _fractions(column, "an efficiency", notes)
            column.require(~((efficiency < 0.3) | (efficiency > 1)), "an efficiency")
            return x * (1 / efficiency - 1)
        return powers_kw(column, spelling, notes)
    values = bounded(column, "a number")
    if kind != "fuel":
        return values
    if column.unit in _KG_PER_H_IN:
        return values * _KG_PER_H_IN[column.unit]
    if column.unit == "g/kwh" or (re.search("sfo?c", name) and "/" not in column.unit):
        return values * x / 1000
    raise column.refuse(
        "needs its unit in the header: (g/kWh) or (kg/h). Litres must first be turned into kg"
    )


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
    """Where the free fit is not one that a plant file takes, no coefficient may be negative."""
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
    rows, width = min(len(np.unique(speed)), 3), 3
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
    speeds, limits_kw = subject.envelope or ([rpm.min(), rpm.max()], [rated_kw] * 2)
    if subject.envelope and not np.ptp(rpm):
        return [f"the points are at one speed, but the unit runs from {speeds[0]:g} to {speeds[-1]:g} rpm"]
    grid_rpm, grid_kw = np.meshgrid(
        np.linspace(speeds[0], speeds[-1], 15), np.linspace(max(subject.min_kw, 0.1 * rated_kw), rated_kw, 19)
    )
    inside = grid_kw <= np.interp(grid_rpm, speeds, limits_kw)
    grid_rpm, grid_kw = grid_rpm[inside], grid_kw[inside]
    away = np.hypot(
        (grid_rpm[:, None] - rpm) / (speeds[-1] - speeds[0] or 1), (grid_kw[:, None] - kw) / rated_kw
    )
    if not (far := away.min(axis=1) > FAR).any():
        return []
    where = f"{grid_kw[far].min():.0f} to {grid_kw[far].max():.0f} kW"
    where += f" and {grid_rpm[far].min():.0f} to {grid_rpm[far].max():.0f} rpm" if np.ptp(rpm) else ""
    return [f"no point lies near {far.mean():.0%} of the envelope, within {where}; the map there is a guess"]
