"""A load log: which columns hold the time and the load, and what each row stands for."""

import math
import re
from array import array
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np

from ems.jit import Floats
from ems.schema import LARGEST, suggestion
from interfaces.files import cells
from interfaces.files.table import Table, folded
from interfaces.files.text import open_text
from interfaces.mistakes import Mistake
from simulators.voyage import Profile

KW_IN = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
GAP_SPACINGS, GAP_S = 10, 600.0
"""A spacing above both of these is a gap."""
_TIME_NAME = re.compile(r"time|date|epoch|elapsed|second|zeit|tid|^t$|^t[ _(\[]|^hours?$|^minutes?$")
_LOAD_NAME = re.compile(r"load|power|demand")


def read_log(path: Path, load_columns: Sequence[str] = ()) -> Profile:
    notes: list[str] = []
    with open_text(path) as file:
        table = Table(path, file)
        time_column = _time_column(table)
        loads = [_named(table, name) for name in load_columns] or [_load_column(table, time_column, notes)]
        if len(set(loads)) < len(loads):
            raise Mistake(f"{path}: --load-column names a column twice; name each once")
        readers = {column: _reader(table, column, _power_reader, notes) for column in loads}
        times, values = _read_rows(
            table, time_column, _reader(table, time_column, _time_reader, notes), readers
        )
    return _profile(path, times, values, notes)


def _time_column(table: Table) -> int:
    columns = range(len(table.names))
    dated = [n for n in columns if table.mostly(cells.is_date, n)]
    named = [
        n for n in columns if _TIME_NAME.search(folded(table.names[n])) and table.mostly(cells.is_number, n)
    ]
    if not dated and not named:
        raise Mistake(f"{table.path}: no column holds times; name one 'time', or fill it with ISO dates")
    return (dated or named)[0]


def _named(table: Table, name: str) -> int:
    found = [n for n, known in enumerate(table.names) if folded(known) == folded(name)]
    if len(found) > 1:
        raise Mistake(f"{table.path}: {len(found)} columns are called '{name}'; rename all but one")
    if not found:
        raise Mistake(f"{table.path}: has no column '{name}'; {suggestion(name, filter(None, table.names))}")
    return found[0]


def _load_column(table: Table, time_column: int, notes: list[str]) -> int:
    numeric = [
        n
        for n, name in enumerate(table.names)
        if n != time_column and name and any(cells.is_number(row[n]) for row in table.head)
    ]
    powers = [n for n in numeric if table.units[n] in KW_IN or _LOAD_NAME.search(folded(table.names[n]))]
    found = powers or numeric
    if len(found) != 1:
        names = ", ".join(f"'{table.names[n]}'" for n in found or range(len(table.names)))
        raise Mistake(
            f"{table.path}: which of {names} is the load? Name it with --load-column; several add up"
        )
    notes.append(f"took '{table.names[found[0]]}' as the load")
    return found[0]


Reader = Callable[[str], float]


def _reader(
    table: Table, column: int, make: Callable[[Table, int, list[str]], Reader], notes: list[str]
) -> Reader:
    try:
        return make(table, column, notes)
    except cells.Ambiguous as error:
        raise Mistake(f"{table.path}, column '{table.names[column]}': {error}") from None


def _power_reader(table: Table, column: int, notes: list[str]) -> Reader:
    name, unit = table.names[column], table.units[column]
    if unit in ("kwh", "mwh", "wh", "%", "hp", "kva", "pct"):
        raise Mistake(f"{table.path}, column '{name}': is in {unit}; the load must be in W, kW or MW")
    if unit not in KW_IN:
        notes.append(f"took '{name}' to be in kW")
    number, scale = cells.number_reader(table.column(column), table.delimiter), KW_IN.get(unit, 1.0)
    return lambda cell: math.nan if cells.is_blank(cell) else number(cell) * scale


def _time_reader(table: Table, column: int, notes: list[str]) -> Reader:
    if table.mostly(cells.is_date, column):
        return cells.date_reader(table.column(column))
    number = cells.number_reader(table.column(column), table.delimiter)
    first = [number(cell) for cell in islice(filter(cells.is_number, table.column(column)), 2)]
    scale, offset, taken = cells.time_scale(
        folded(table.names[column]), table.units[column], first[0], first[-1]
    )
    if taken:
        notes.append(f"took '{table.names[column]}' as {taken}")
    return lambda cell: number(cell) * scale + offset


def _read_rows(
    table: Table, time_column: int, read_time: Reader, readers: dict[int, Reader]
) -> tuple[Floats, Floats]:
    times, values = array("d"), array("d")
    for line, row in table.rows():
        column = time_column
        try:
            times.append(read_time(row[column]))
            if not 0 <= times[-1] < 1e11:
                raise ValueError
            for column, read in readers.items():
                values.append(read(row[column]))
                if abs(values[-1]) > LARGEST:
                    raise ValueError
        except (ValueError, OverflowError):
            what = "a time, such as 2025-03-30T14:00:00Z" if column == time_column else "a power"
            place = f"{table.path}, line {line}, column '{table.names[column] or column + 1}'"
            raise Mistake(f"{place}: '{row[column][:40]}' is not {what}; mend or remove the row") from None
    return np.frombuffer(times), np.frombuffer(values).reshape(len(times), len(readers))


def _profile(path: Path, times: Floats, values: Floats, notes: list[str]) -> Profile:
    if (np.diff(times) < 0).any():
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
        notes.append("sorted the rows by time")
    if (blank := np.isnan(values)).any():
        if blank.all(axis=0).any():
            raise Mistake(f"{path}: a load column has no numbers; name another with --load-column")
        notes.append(f"held the last value over {blank.sum()} blank cells")
        rows = np.where(blank, blank.argmin(axis=0), np.arange(len(times))[:, None])
        values = np.take_along_axis(values, np.maximum.accumulate(rows, axis=0), axis=0)
    last_at_its_time = np.append(np.diff(times) > 1e-4, True)
    if not last_at_its_time.all():
        notes.append(f"dropped {(~last_at_its_time).sum()} rows whose time the next row repeats")
        times, values = times[last_at_its_time], values[last_at_its_time]
    if len(times) < 2:
        raise Mistake(
            f"{path}: needs rows at two different times at least; give the date and time in one column"
        )
    start_s = np.round(times - times[0], 4)
    duration_s = np.diff(start_s, append=np.inf)
    spacing_s = round(float(np.median(duration_s[:-1])), 4)
    gaps = duration_s > max(GAP_SPACINGS * spacing_s, GAP_S)
    if gaps[:-1].any():
        hours = (duration_s[:-1][gaps[:-1]] - spacing_s).sum() / 3600
        notes.append(f"skipped {gaps.sum() - 1} gap(s) of {hours:.1f} h in all")
    duration_s[gaps] = spacing_s
    epoch = datetime.fromtimestamp(round(times[0], 3), UTC)
    return Profile(epoch, start_s, duration_s, np.maximum(values.sum(axis=1), 0), spacing_s, notes)
