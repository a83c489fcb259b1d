"""A table of measurements to fit: which columns hold them, and their values in the product's units."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ems.jit import Floats
from interfaces.errors import UsageError
from interfaces.files.cells import Column, is_value
from interfaces.files.quantities import KW_IN, bounded, powers_kw
from interfaces.files.table import InputTable, Spelling, find_name, folded, open_table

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
