"""A table as signals over time: one a column, or one a row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems.jit import Floats
from interfaces.errors import UsageError
from interfaces.files import cells
from interfaces.files.cells import Column
from interfaces.files.table import InputTable, as_unit, find_name, folded, unit_in
from interfaces.files.times import TimeColumns

_TIME_NAME = re.compile(r"time|date|epoch|elapsed|second|zeit|tid|^ts?$|^t[ _(\[]|^hours?$|^minutes?$")
_SIGNAL_NAME = re.compile(r"topic|signal|tag|name|sensor|channel|variable|parameter|metric|key|field")
_VALUE_NAME = re.compile(r"_?val(ue)?\b.*|wert|reading|payload")
_COUNTING = re.compile(r"|unnamed.*|index|row|no\.?|nr\.?|n|#|id|sample")


class LoggedSignal(NamedTuple):
    column: Column
    rows: NDArray[np.int64] | slice
    """Those of the table that it has a cell in."""


class Series:
    def __init__(
        self, table: InputTable, time_column: str | None, asked: Sequence[str], notes: list[str]
    ) -> None:
        """`asked` are the names that the user gave, which may show that there is one signal a row."""
        self._table = table
        self._notes = notes
        self._time, self._clock = self._time_columns(time_column)
        self._others = [n for n in range(len(table.names)) if n not in (self._time, self._clock)]
        self._signal = self._signal_column(asked)
        self.names = table.names
        self.units = table.units
        self.numeric = [
            n
            for n in self._others
            if not _COUNTING.fullmatch(folded(table.names[n])) and not table.mostly(_is_text, n)
        ]
        """The signals that may hold a quantity."""
        self.signals = [n for n in self._others if not _COUNTING.fullmatch(folded(table.names[n]))]
        """All but the time, and columns that only count the rows."""
        if self._signal is None:
            table.require_header("time,load_kw")
        else:
            self._list_signals(self._signal)

    @property
    def has_one_signal_a_row(self) -> bool:
        return self._signal is not None

    def read(self, wanted: Sequence[int]) -> tuple[TimeColumns, dict[int, LoggedSignal]]:
        timed = [n for n in (self._time, self._clock) if n is not None]
        columns = self._table.columns([*timed, *wanted]) if self._signal is None else self._columns
        clock = None if self._clock is None else columns[self._clock]
        times = TimeColumns(columns[self._time], clock, self._notes)
        if self._signal is None:
            return times, {n: LoggedSignal(columns[n], slice(None)) for n in wanted}
        own = {n: self._codes == n for n in wanted}
        values = {
            n: replace(columns[self._value].only(rows), name=self.names[n], unit=self.units[n])
            for n, rows in own.items()
        }
        return times, {n: LoggedSignal(values[n], np.flatnonzero(rows)) for n, rows in own.items()}

    def spacing_s(self, times: Floats, signals: Sequence[int] | None = None) -> float:
        """The median spacing: with one signal a row, of the most frequent of these signals, or of any."""
        if self._signal is None:
            return _median_step(times)
        order = np.argsort(self._codes, kind="stable")
        each = np.split(times[order], np.flatnonzero(np.diff(self._codes[order])) + 1)
        found = min(_median_step(each[n]) for n in signals or range(len(each)))
        return found if found < np.inf else _median_step(times)

    def _time_columns(self, name: str | None) -> tuple[int, int | None]:
        """The column of times and, if that has only dates, the column with the time of day."""
        table = self._table
        columns = range(len(self._table.names))
        dated = [n for n in columns if table.mostly(cells.is_date, n)]
        clocks = [n for n in columns if table.mostly(cells.is_clock, n)]
        named = [
            n
            for n in columns
            if _TIME_NAME.search(folded(table.names[n])) and table.mostly(cells.is_number, n)
        ]
        found = dated or clocks or named
        if name:
            found = [find_name(table.path, table.names, name)]
        elif not found and not table.has_header:
            found = [0]
        if not found:
            raise UsageError(f"{table.path}: no column holds times; name it with --time-column")
        if len(found) > 1:
            self._notes.append(f"took '{table.names[found[0]]}' as the time (or give --time-column)")
        if found[0] in clocks and dated and name:
            found = dated
        has_only_dates = found[0] in dated and all(
            re.fullmatch(r"[^:]*(00:00(:00)?)?", row[found[0]]) for row in table.head
        )
        return found[0], clocks[0] if has_only_dates and clocks else None

    def _signal_column(self, asked: Sequence[str]) -> int | None:
        """The column that names each row's signal. None if the table has one signal a column."""
        table = self._table
        headers = {folded(name) for name in self._table.names}
        texts = [n for n in self._others if table.mostly(_is_text, n)]
        numbers = [
            n
            for n in self._others
            if n not in texts and not _COUNTING.fullmatch(folded(table.names[n]) or "?")
        ]
        has_value_column = any(_VALUE_NAME.fullmatch(folded(table.names[n])) for n in self._others)
        for n in texts:
            own = {folded(row[n]) for row in table.head}
            named = _SIGNAL_NAME.search(folded(table.names[n]))
            moments = {
                tuple(row[k] for k in (self._time, self._clock) if k is not None) for row in table.head
            }
            interleaved = len(moments) <= len(table.head) / 2 and len(own) > 1 and len(numbers) == 1
            if (
                (own - headers) & set(map(folded, asked))
                or (named and has_value_column)
                or interleaved
                or not table.has_header
            ):
                return n
        return None

    def _list_signals(self, signal: int) -> None:
        table = self._table
        others = [n for n in self._others if n != signal]
        named = [n for n in others if _VALUE_NAME.fullmatch(folded(table.names[n]))]
        numbers = [n for n in others if any(cells.is_number(row[n]) for row in table.head)]
        numbers = named or [
            n for n in numbers if not (table.has_header and _COUNTING.fullmatch(folded(table.names[n])))
        ]
        if len(numbers) != 1:
            raise UsageError(
                f"{table.path}: has one signal a row, but no one column of values; call it 'value'"
            )
        self._value = numbers[0]
        after = [n for n in others if n != self._value and table.mostly(_is_text, n)]
        unit = next((n for n in after if "unit" in folded(table.names[n]) or not table.has_header), None)
        self._columns = table.columns(
            [n for n in (self._time, self._clock, signal, self._value, unit) if n is not None]
        )
        self.names, self._codes = self._columns[signal].coded()
        shared = table.units[self._value] if table.units[self._value] in ("w", "kw", "mw") else ""
        self.units = [shared or unit_in(name) for name in self.names]
        self.numeric = list(range(len(self.names)))
        self.signals = list(self.numeric)
        if unit is not None:
            self._take_units(self._columns[unit])
        self._notes.append(f"took it to hold one signal a row, {len(self.names)} in all")

    def _take_units(self, column: Column) -> None:
        texts, codes = column.coded()
        seen: dict[int, str] = {}
        for pair in np.unique(self._codes * len(texts) + codes).tolist():
            n, code = divmod(pair, len(texts))
            unit = as_unit(texts[code])
            if unit:
                self.units[n] = unit if seen.setdefault(n, unit) == unit else "more than one unit"


def _is_text(cell: str) -> bool:
    return not cells.is_value(cell) and not cell[:1].isdigit()


def _median_step(times: Floats) -> float:
    steps_s = np.diff(np.sort(times))
    steps_s = steps_s[steps_s > 1e-4]
    if not steps_s.size:
        return np.inf
    return round(float(np.median(steps_s)), 4)
