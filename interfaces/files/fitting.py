"""From a table of measurements to a key of the plant file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from ems.jit import Floats
from ems.plant.components.battery import Wear
from ems.plant.curves import Loss
from ems.plant.fitting import Fitted, fit_map, lasso
from interfaces.errors import UsageError
from interfaces.files.rows import Column, is_value
from interfaces.files.table import (
    KW_IN,
    InputTable,
    Spelling,
    bounded,
    find_name,
    folded,
    open_table,
    powers_kw,
)

# A table of measurements to fit: which columns hold them, and their values in the product's units.


MOST_POINTS = 5000
"""Of a longer table, an even sample is fitted."""
_NAMES = {
    "fuel": r"fuel|sfo?c|consum|g/kwh|kg/h|\bl/h|lit(re|er)|\blph\b",
    "loss": r"loss|effic|^eta",
    "noise": r"noise|sound|\bdb",
    "ir": r"^ir\b|^ir_|infrared|signature",
    "cycles": r"cycle|ctf",
    "power": r"power|load|\b[km]w\b|_[km]w\b",
    "speed": r"rpm|speed",
    "depth": r"dod|depth",
}
_KG_PER_H_IN = {"kg/h": 1.0, "g/s": 3.6, "kg/s": 3600.0, "t/h": 1000.0}


_L_PER_H_IN = {"l/h": 1.0, "l/min": 60.0, "l/s": 3600.0, "m3/h": 1000.0}
_LITRES = re.compile(
    r"(?<![a-z])(l|lt|ltrs?|lit(?:re|er)s?|m3|m³)\W*(?:/|per|p|\s)\W*(hours?|hr|h|min|s|kwh)(?![a-z])"
)


class Points(NamedTuple):
    x: Floats
    """Power in kW or, for cycles, depth of discharge."""
    rpm: Floats
    """Zeros where the table has no speed."""
    values: Floats


def read_points(
    path: Path,
    kind: str,
    names: dict[str, str | None],
    spelling: Spelling,
    rated_kw: float | None,
    density_kg_per_l: float | None,
    notes: list[str],
) -> Points:
    columns = _read_columns(path, kind, names, spelling, notes)
    against = " and ".join(f"'{column.name}'" for role, column in columns.items() if role != "value")
    notes.append(f"fitted '{columns['value'].name}' against {against}")
    if kind == "cycles":
        x = _fractions(columns["x"], "a depth of discharge", notes)
    else:
        x = _kw(columns["x"], spelling, rated_kw, notes)
    rpm = bounded(columns["speed"], "a speed") if "speed" in columns else np.zeros(len(x))
    if kind == "fuel":
        values = _fuel_kg_per_h(columns["value"], x, density_kg_per_l, notes)
    else:
        values = _values(kind, columns["value"], x, spelling, notes)

    has_value = values > 0 if kind in ("fuel", "cycles") else values >= 0
    rows = np.flatnonzero((x > 0) & has_value & (rpm >= 0))
    if len(rows) < len(x):
        notes.append(f"left out {len(x) - len(rows)} rows that are blank or not above zero")
    if len(np.unique(x[rows])) < 3:
        raise UsageError(f"{path}: needs points at three different values of '{columns['x'].name}' at least")
    rows = rows[:: len(rows) // MOST_POINTS + 1]
    return Points(x[rows], rpm[rows], values[rows])


def _read_columns(
    path: Path, kind: str, names: dict[str, str | None], spelling: Spelling, notes: list[str]
) -> dict[str, Column]:
    """By role: `value`, `x`, and `speed` if the table has one."""
    is_cycles = kind == "cycles"
    with open_table(path, spelling, notes) as table:
        table.require_header("depth,cycles" if is_cycles else "power_kw,speed_rpm,fuel_kg_per_h")
        value = _find(table, names["value"], kind, "value", [])
        x = _find(table, names["power"], "depth" if is_cycles else "power", "power", [value])
        found = {"value": value, "x": x}
        if not is_cycles and (names["speed"] or _matching(table, "speed", [value, x])):
            found["speed"] = _find(table, names["speed"], "speed", "speed", [value, x])
        columns = table.columns(list(found.values()))
    return {role: columns[n] for role, n in found.items()}


def _matching(table: InputTable, role: str, taken: list[int]) -> list[int]:
    found = [
        n
        for n, name in enumerate(table.names)
        if n not in taken
        and table.mostly(is_value, n)
        and re.search(_NAMES[role], f"{folded(name)} {table.units[n]}")
    ]
    if role == "power":
        return [n for n in found if table.units[n] in KW_IN] or found
    return found


def _find(table: InputTable, name: str | None, role: str, flag: str, taken: list[int]) -> int:
    found = [find_name(table.path, table.names, name)] if name else _matching(table, role, taken)
    if len(found) != 1:
        shown = ", ".join(f"'{table.names[n]}'" for n in found or range(len(table.names)))
        raise UsageError(f"{table.path}: which of {shown} is the {role}? Name it with --{flag}-column")
    return found[0]


def _fractions(column: Column, what: str, notes: list[str]) -> Floats:
    values = bounded(column.without("%"), what)
    if np.nanmax(values) > 1.5:
        if column.unit != "%":
            notes.append(f"took '{column.name}' to be in percent")
        values = values / 100
    column.require(~(values > 1.5), what)
    return values


def _kw(column: Column, spelling: Spelling, rated_kw: float | None, notes: list[str]) -> Floats:
    """A load with no unit that stays within 120 is taken as a part of the rating."""
    unitless = column.unit not in KW_IN and not spelling.power_unit and "load" in folded(column.name)
    if not (column.unit == "%" or (unitless and np.nanmax(bounded(column.without("%"), "a load")) <= 120)):
        return powers_kw(column, spelling, notes)
    if not rated_kw:
        raise column.refuse(
            "is a part of the rating; give --rated-kw, or --plant and --unit, or --power-unit"
        )
    return _fractions(column, "a load", notes) * rated_kw


def _values(kind: str, column: Column, x: Floats, spelling: Spelling, notes: list[str]) -> Floats:
    name = folded(column.name)
    if kind == "loss":
        if re.search("effic|^eta", name):
            efficiency = _fractions(column, "an efficiency", notes)
            column.require(~((efficiency < 0.3) | (efficiency > 1)), "an efficiency")
            return x * (1 / efficiency - 1)
        return powers_kw(column, spelling, notes)
    return bounded(column, "a number")


def _fuel_kg_per_h(column: Column, kw: Floats, density_kg_per_l: float | None, notes: list[str]) -> Floats:
    """A density says that a column with no unit is in litres an hour."""
    values = bounded(column, "a number")
    is_specific = column.unit == "g/kwh" or (
        re.search("sfo?c", folded(column.name)) and "/" not in column.unit
    )
    by_volume = _volume_unit(column)
    if not by_volume and (column.unit in _KG_PER_H_IN or is_specific):
        if density_kg_per_l:
            notes.append(f"did not use the density, since '{column.name}' is by mass")
        return values * kw / 1000 if is_specific else values * _KG_PER_H_IN[column.unit]
    if by_volume and not density_kg_per_l:
        raise column.refuse("is by volume; give the fuel's --density-kg-per-l, such as 0.85 for diesel")
    if not density_kg_per_l or (not by_volume and "/" in column.unit):
        raise column.refuse("needs its unit in the header: (g/kWh), (kg/h) or (l/h)")
    if not by_volume:
        notes.append(f"took '{column.name}' to be in litres an hour")
    litres_per_h = values * kw if by_volume == "l/kwh" else values * _L_PER_H_IN.get(by_volume or "l/h", 1.0)
    return np.asarray(density_kg_per_l * litres_per_h)


def _volume_unit(column: Column) -> str:
    """Such as `l/h`, however the header spells it. Empty if it is no volume."""
    found = _LITRES.search(f"{folded(column.name)} {column.unit}".replace("_", " "))
    if not found:
        return ""
    volume, per = found.groups()
    unit = f"{'m3' if volume[0] == 'm' else 'l'}/{'h' if per[0] == 'h' else per}"
    if unit not in (*_L_PER_H_IN, "l/kwh"):
        raise column.refuse(f"is in {unit}; give it in l/h")
    return unit


# The fits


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
