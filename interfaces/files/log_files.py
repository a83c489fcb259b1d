"""From the files of one log to its signals on one line of time."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatch
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems.jit import Floats
from interfaces.errors import UsageError
from interfaces.files.rows import Column, is_blank, is_clock, is_date, is_number, is_value
from interfaces.files.table import (
    KW_IN,
    InputTable,
    Spelling,
    as_unit,
    find_name,
    folded,
    open_table,
    unit_in,
)
from interfaces.files.times import TimeColumns, Timing, read_times
from interfaces.wording import duration, listed

# A table as signals over time: one a column, or one a row.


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
        dated = [n for n in columns if table.mostly(is_date, n)]
        clocks = [n for n in columns if table.mostly(is_clock, n)]
        named = [
            n for n in columns if _TIME_NAME.search(folded(table.names[n])) and table.mostly(is_number, n)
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
        numbers = [n for n in others if any(is_number(row[n]) for row in table.head)]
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
    return not is_value(cell) and not cell[:1].isdigit()


def _median_step(times: Floats) -> float:
    steps_s = np.diff(np.sort(times))
    steps_s = steps_s[steps_s > 1e-4]
    if not steps_s.size:
        return np.inf
    return round(float(np.median(steps_s)), 4)


# The files of one log, joined: they may each hold some of its channels, some of its time, or both.


DISAGREEMENT = 0.05
"""Two files hold different channels under one name if, at the same times, they differ by this part."""
_BRACKETS = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")

Convert = Callable[[Column, list[str]], Floats | None]
"""A column as numbers, given its file's notes to add to. None if the column does not fit its role."""


@dataclass
class LogFile:
    path: Path
    series: Series
    notes: list[str]
    times: Floats = field(default_factory=lambda: np.zeros(0))
    """Of each row. A file that holds none of the wanted signals is not read, and has none."""
    signals: dict[int, LoggedSignal] = field(default_factory=dict)
    spacing_s: float = np.inf
    first_row: int = 0
    """Its place among the rows of all the files."""


class SignalPart(NamedTuple):
    """What one file has of a signal."""

    file: LogFile
    rows: NDArray[np.int64] | slice
    values: Floats
    """NaN for a blank."""

    @property
    def times(self) -> Floats:
        return self.file.times[self.rows]


@contextlib.contextmanager
def open_log(
    paths: Sequence[Path], time_column: str | None, asked: Sequence[str], spelling: Spelling
) -> Iterator["LogFiles"]:
    """`asked` are the names that the user gave."""
    if not paths:
        raise UsageError("a log needs one file at least")
    files = []
    with contextlib.ExitStack() as stack:
        for n, path in enumerate(paths):
            if path in paths[:n]:
                raise UsageError(f"{path}: is given twice; give each file once")
            notes: list[str] = []
            table = stack.enter_context(open_table(path, spelling, notes))
            files.append(LogFile(path, Series(table, time_column, asked, notes), notes))
        yield LogFiles(files)


def label_of(paths: Sequence[Path]) -> str:
    """What a log is called in messages."""
    return listed([str(path) for path in paths], most=3)


class LogFiles:
    """Columns of one name in several files are one signal. A signal is known by its place in `names`."""

    def __init__(self, files: list[LogFile]) -> None:
        self.files = files
        self.label = label_of([file.path for file in files])
        self.names: list[str] = []
        self.units: list[str] = []
        self.signals: list[int] = []
        """All but the time, and columns that only count the rows."""
        self.numeric: list[int] = []
        """The signals that may hold a quantity."""
        self._sources: list[list[tuple[LogFile, int]]] = []
        """For each signal: the files that hold it, each with the signal's place in that file."""
        places: dict[tuple[str, int], int] = {}
        for file in files:
            self._list_signals(file, places)

    def _list_signals(self, file: LogFile, places: dict[tuple[str, int], int]) -> None:
        """`places` has each signal so far, by its name and by how many of that name precede it in a file."""
        series = file.series
        repeats: dict[str, int] = {}
        signals = set(series.signals)
        numeric = set(series.numeric)
        for own, (name, unit) in enumerate(zip(series.names, series.units, strict=True)):
            # A power keeps its identity if one file has it in kW and the next in MW.
            key = _BRACKETS.sub(" (kw)", folded(name)) if unit in KW_IN else folded(name)
            repeats[key] = repeats.get(key, -1) + 1
            n = places.setdefault((key, repeats[key]), len(self.names))
            if n == len(self.names):
                self._add(name, unit, [])
            self._sources[n].append((file, own))
            if own in signals and n not in self.signals:
                self.signals.append(n)
            if own in numeric and n not in self.numeric:
                self.numeric.append(n)

    def _add(self, name: str, unit: str, sources: list[tuple[LogFile, int]]) -> None:
        self.names.append(name)
        self.units.append(unit)
        self._sources.append(sources)

    def find(self, name: str) -> int:
        """A signal by a name that the user gave. `FILE:COLUMN` is a column of only the files so called."""
        pattern, _, column = name.partition(":")
        chosen = [
            one for one in self.files if any(fnmatch(n, pattern) for n in (one.path.name, one.path.stem))
        ]
        if not (chosen and column) or folded(name) in map(folded, self.names):
            return find_name(self.label, self.names, name)
        sources = [(file, find_name(file.path, file.series.names, column)) for file in chosen]
        file, own = sources[0]
        self._add(name, file.series.units[own], sources)
        return len(self.names) - 1

    def unused(self, used: Sequence[int]) -> list[int]:
        taken = {(file.path, own) for n in used for file, own in self._sources[n]}
        return [n for n in self.signals if any((f.path, own) not in taken for f, own in self._sources[n])]

    def read(self, wanted: Sequence[int], timing: Timing) -> None:
        """Read these signals and the times, and put the files that hold any of them in order of time."""
        holding = []
        time_columns = []
        for file in self.files:
            if places := [own for n in wanted for source, own in self._sources[n] if source is file]:
                columns, file.signals = file.series.read(list(dict.fromkeys(places)))
                holding.append(file)
                time_columns.append(columns)
            else:
                file.notes.append("holds none of the columns that are used")
        for file, times in zip(holding, read_times(time_columns, timing), strict=True):
            file.times = times
            file.spacing_s = file.series.spacing_s(times)
        self.files.sort(key=lambda file: (file.times.min(initial=np.inf), file.path))
        first_row = 0
        for file in self.files:
            file.first_row = first_row
            first_row += len(file.times)

    def parts(self, n: int, convert: Convert) -> list[SignalPart]:
        """A signal as numbers, from each file that has any of it. Empty if it does not fit its role."""
        found = [(file, file.signals[own]) for file, own in self._sources[n]]
        filled = [(file, signal) for file, signal in found if not all(map(is_blank, signal.column.cells()))]
        parts = []
        for file, signal in sorted(filled or found, key=lambda pair: pair[0].first_row):
            values = convert(signal.column, file.notes)
            if values is None:
                return []
            parts.append(SignalPart(file, signal.rows, values))
        spans = [(part.times.min(), part.times.max(), part) for part in parts]
        for (first_s, last_s, earlier), (begin_s, end_s, later) in combinations(spans, 2):
            if min(last_s, end_s) > max(first_s, begin_s):
                _check_overlap(self.names[n], earlier, later, max(first_s, begin_s), min(last_s, end_s))
        return parts

    def step_s(self, signals: Sequence[int]) -> float:
        """The median spacing of the most frequent of these signals."""
        spacings_s = []
        for file in self.files:
            if places := [own for n in signals for source, own in self._sources[n] if source is file]:
                spacings_s.append(file.series.spacing_s(file.times, places))
        return min(spacings_s, default=np.inf)

    def notes(self) -> list[str]:
        """What was assumed in each file, with the files' names unless it holds for them all."""
        names_by_note: dict[str, list[str]] = {}
        for file in self.files:
            for note in dict.fromkeys(file.notes):
                names_by_note.setdefault(note, []).append(file.path.name)
        return [
            note if len(names) == len(self.files) else f"{listed(names, most=3)}: {note}"
            for note, names in names_by_note.items()
        ]


def _check_overlap(name: str, earlier: SignalPart, later: SignalPart, begin_s: float, end_s: float) -> None:
    """Files may overlap at their ends or repeat each other, but two channels must not pass for one."""
    first, second = earlier.file.path, later.file.path
    shorter_s = min(np.ptp(earlier.times), np.ptp(later.times))
    if end_s - begin_s > shorter_s / 2 and _disagree(earlier, later, begin_s, end_s):
        raise UsageError(
            f"{first} and {second}: give different values of '{name}' for the same times. If they are "
            f"two channels, name each as FILE:COLUMN, such as '{second.name}:{name}'; or else leave one out"
        )
    later.file.notes.append(
        f"overlaps {first.name} for {duration(end_s - begin_s)}; where both have a row, its own counts"
    )


def _disagree(earlier: SignalPart, later: SignalPart, begin_s: float, end_s: float) -> bool:
    times = np.concatenate([earlier.times, later.times])
    times = times[(times >= begin_s) & (times <= end_s)]
    ours, theirs = _values_at(earlier, times), _values_at(later, times)
    return bool(np.abs(ours - theirs).sum() > DISAGREEMENT * np.maximum(np.abs(ours), np.abs(theirs)).sum())


def _values_at(part: SignalPart, times: Floats) -> Floats:
    known = ~np.isnan(part.values)
    order = np.argsort(part.times[known], kind="stable")
    return np.asarray(np.interp(times, part.times[known][order], part.values[known][order]))


# The rows of a log's files on one line of time, with blanks and gaps dealt with.


GAP_SPACINGS = 10
GAP_S = 600.0
"""A gap is longer than GAP_SPACINGS times the median spacing of its file, and longer than GAP_S."""
SAME_TIME_S = 1e-4


class Timeline:
    """The rows in order of time. Of those at one time, the last counts.

    The log lasts while every one of its powers is logged. A file of prices, say, does not lengthen it.
    """

    def __init__(self, log: LogFiles, powers: Mapping[str, Sequence[SignalPart]], notes: list[str]) -> None:
        """`powers` are the signals that it cannot do without, by name."""
        self._notes = notes
        self._times_s: Floats
        self._files = [file for file in log.files if len(file.times)]
        times = np.concatenate([file.times for file in self._files])
        self._order = np.argsort(times, kind="stable")
        times = times[self._order]
        self._kept = np.flatnonzero(np.append(np.diff(times) > SAME_TIME_S, True))
        """The places, among the sorted rows, of those that count."""
        if len(self._kept) < 2:
            raise UsageError(
                f"{log.label}: needs rows at two different times at least; is --time-column right?"
            )
        if len(self._files) == 1:
            self._times_s = times[self._kept]
            ends_s = self._ends_s(self._times_s, self._spacing_s(self._files[0]))
        else:
            ends_s = self._join(times, powers, log.label)
        self.first_s = float(self._times_s[0])
        self.start_s: Floats = (self._times_s - self.first_s).round(4)
        self.duration_s: Floats = ((ends_s - self.first_s).round(4) - self.start_s).round(4)
        for file in self._files:
            _note_disorder(file)

    def _spacing_s(self, file: LogFile) -> float:
        """A file with rows at only one time has no spacing of its own."""
        if file.spacing_s < np.inf:
            return file.spacing_s
        firsts_s = np.unique([one.times[0] for one in self._files])
        return float(min(min(one.spacing_s for one in self._files), np.diff(firsts_s).min(initial=np.inf)))

    def _ends_s(self, times_s: Floats, spacing_s: Floats | float) -> Floats:
        """Each row lasts until the next, but the last and one before a gap last for their file's spacing."""
        next_s = np.append(times_s[1:], np.inf)
        gaps = np.round(next_s - times_s, 4) > np.maximum(GAP_SPACINGS * spacing_s, GAP_S)
        ends_s = np.where(gaps, times_s + spacing_s, next_s)
        if gaps[:-1].any():
            hours = (next_s - ends_s)[:-1].sum() / 3600
            self._notes.append(f"skipped {gaps.sum() - 1} gap(s) of {hours:.1f} h in all")
        return ends_s

    def _join(self, times: Floats, powers: Mapping[str, Sequence[SignalPart]], label: str) -> Floats:
        """Keep the rows in the time that the powers' files share. Returns when each of those rows ends."""
        with_powers = [
            file for file in self._files if any(part.file is file for one in powers.values() for part in one)
        ]
        spacings_s = np.full(len(times), np.nan)
        for file in with_powers:
            spacings_s[file.first_row : file.first_row + len(file.times)] = self._spacing_s(file)
        spacings_s = np.fmin.reduceat(spacings_s[self._order], np.append(0, self._kept[:-1] + 1))
        times = times[self._kept]
        has_powers = ~np.isnan(spacings_s)
        counts = has_powers.copy()
        for name, parts in powers.items():
            covered = self._covered(times, parts)
            if not (counts & covered).any():
                raise UsageError(
                    f"{label}: '{name}' is logged at other times than the rest; check the files' dates, "
                    "and give a channel the same name in each"
                )
            if lacking := int((counts & ~covered).sum()):
                self._notes.append(f"left out {lacking} row(s) from times for which no file has '{name}'")
            counts &= covered
        power_ends_s = self._ends_s(times[counts], spacings_s[counts])
        # The rows of the other files divide those rows, and do not add to their time.
        ends_s = np.append(-np.inf, power_ends_s)[np.cumsum(counts)]
        counts |= ~has_powers & (times < ends_s - SAME_TIME_S)
        self._kept = self._kept[counts]
        self._times_s = times[counts]
        return np.asarray(np.minimum(ends_s[counts], np.append(self._times_s[1:], np.inf)))

    def _covered(self, times: Floats, parts: Sequence[SignalPart]) -> NDArray[np.bool_]:
        """Which of these sorted times are within a file of the signal, or less than its spacing outside."""
        covered = np.zeros(len(times), bool)
        for file, _, _ in parts:
            slack_s = self._spacing_s(file) - SAME_TIME_S
            first, last = np.searchsorted(times, [file.times.min() - slack_s, file.times.max() + slack_s])
            covered[first:last] = True
        return covered

    def held(self, name: str, parts: Sequence[SignalPart]) -> Floats:
        """A signal in each row. A blank takes the last value before it, or else the first after."""
        full = np.full(len(self._order), np.nan)
        for file, rows, values in parts:
            full[file.first_row : file.first_row + len(file.times)][rows] = values
        full = full[self._order]
        blank = np.isnan(full)
        source = np.maximum.accumulate(np.where(blank, blank.argmin(), np.arange(len(full))))
        if len(self._files) > 1:
            self._note_unlogged_time(name, parts)
        return np.asarray(full[source[self._kept]])

    def _note_unlogged_time(self, name: str, parts: Sequence[SignalPart]) -> None:
        """One file may end early or have a gap, while the rows of another go on."""
        unlogged_s = self.duration_s[~self.is_logged(parts)].sum()
        if unlogged_s:
            self._notes.append(f"held '{name}' for {duration(unlogged_s)} in which no file has a row of it")

    def is_logged(self, parts: Sequence[SignalPart]) -> NDArray[np.bool_]:
        """For each row: whether it is within a file of this signal, and not in a gap of that file."""
        logged = np.zeros(len(self._times_s), bool)
        for part in parts:
            own_s = np.sort(part.file.times)
            rows = np.flatnonzero(self._covered(self._times_s, [part]))
            after = np.searchsorted(own_s, self._times_s[rows] + SAME_TIME_S)
            spacing_s = self._spacing_s(part.file)
            is_gap = np.diff(own_s, prepend=own_s[0], append=own_s[-1]) > max(GAP_SPACINGS * spacing_s, GAP_S)
            is_recent = self._times_s[rows] < own_s[after - 1] + spacing_s - SAME_TIME_S
            logged[rows] |= ~is_gap[after] | is_recent
        return logged


def _note_disorder(file: LogFile) -> None:
    times = file.times
    if (np.diff(times) < 0).any():
        file.notes.append("sorted the rows by time")
        times = np.sort(times)
    repeats = int((np.diff(times) <= SAME_TIME_S).sum())
    if repeats and not file.series.has_one_signal_a_row:
        file.notes.append(f"dropped {repeats} rows whose time the next row repeats")
