"""The rows of a log's files on one line of time, with blanks and gaps dealt with."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ems.jit import Floats
from interfaces.errors import UsageError
from interfaces.files.log_files import LogFile, LogFiles, SignalPart
from interfaces.wording import duration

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
