"""The files of one log, joined: they may each hold some of its channels, some of its time, or both."""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatch
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems.jit import Floats
from interfaces.errors import UsageError
from interfaces.files.cells import Column, is_blank
from interfaces.files.quantities import KW_IN
from interfaces.files.series import LoggedSignal, Series
from interfaces.files.table import Spelling, find_name, folded, open_table
from interfaces.files.times import Timing, read_times
from interfaces.wording import duration, listed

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
