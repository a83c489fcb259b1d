"""A column of times, as seconds since 1970 in UTC."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from ems.jit import Floats
from interfaces.errors import UsageError
from interfaces.files.rows import CLOCK, DAY, Column, is_clock, is_date

A_TIME = "a time, such as 2025-03-30T14:00:00Z"
DAY_S = 86_400.0
HOUR_S = 3600.0
_SECONDS_IN = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": HOUR_S, "d": DAY_S}
_UNIT_NAMES = {
    "sec": "s",
    "seconds": "s",
    "minutes": "min",
    "minute": "min",
    "hr": "h",
    "hour": "h",
    "hours": "h",
    "days": "d",
    "day": "d",
}
_EPOCHS = (
    (1e17, 1e-9, "nanoseconds"),
    (1e14, 1e-6, "microseconds"),
    (1e11, 1e-3, "milliseconds"),
    (1e8, 1.0, "seconds"),
)
_DAY_NUMBERS = (
    (25_569, 20_000, 80_000, "spreadsheet days"),
    (719_529, 712_000, 767_000, "MATLAB day numbers"),
    (2_440_587.5, 2_433_000, 2_488_000, "Julian dates"),
)
"""Each count of days: its number on 1 January 1970, the range that is taken for it, and its name."""
_NAMED_DAYS = re.compile(r"datenum|matlab|julian|serial")
_LEAST_MIDNIGHTS = 2
"""A log must run through this many midnights before that is taken to show the order of its dates."""
_LONGEST_NIGHT_STEP_S = 6 * HOUR_S
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TAIL = re.compile(
    r"(?:(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)?\s*([ap]m)?\s*(?:z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"\d:\d\d.*?(z|utc|gmt|[+-]\d\d?:?(\d\d)?)$", re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1)


@dataclass(frozen=True)
class Timing:
    """The flags that settle what a column of times means."""

    date_order: Literal["day-first", "month-first"] | None = None
    timezone: str | None = None
    unit: Literal["ms", "s", "min", "h", "d"] | None = None


class TimeColumns(NamedTuple):
    """Of one file."""

    time: Column
    clock: Column | None
    """The time of day, where `time` has only the date."""
    notes: list[str]


def read_times(files: Sequence[TimeColumns], timing: Timing) -> list[Floats]:
    """The files of one log are read together, since one may show the order of the dates in another."""
    orders = _are_day_first(files, timing)
    return [_times(*file, timing, day_first) for file, day_first in zip(files, orders, strict=True)]


def _sample(column: Column) -> list[str]:
    return [cell for cell in column.chunks[0].split("\n")[:200] if cell] or [""]


def _holds_dates(column: Column) -> bool:
    sample = _sample(column)
    return 2 * sum(map(is_date, sample)) >= len(sample)


def _times(column: Column, clock: Column | None, notes: list[str], timing: Timing, day_first: bool) -> Floats:
    sample = _sample(column)
    if 2 * sum(map(is_clock, sample)) >= len(sample):
        times = _clock_times(column)
        local = False
        times += DAY_S * np.cumsum(np.diff(times, prepend=times[0]) < -DAY_S / 2)
        notes.append(f"took '{column.name}' as times of day, running on past midnight")
    elif _holds_dates(column):
        times = _dates(column, day_first)
        if clock:
            times = _with_times_of_day(times, _clock_times(clock))
        local = not any(map(_OFFSET.search, sample)) and "utc" not in f"{column.name} {column.unit}".lower()
    else:
        times, local = _numeric_times(column, timing, notes)
    column.require((times >= -1e9) & (times < 1e11), A_TIME)
    return _from_local(column, times, timing.timezone, notes) if local else times


def _with_times_of_day(dates_s: Floats, clock_s: Floats) -> Floats:
    """A clock that runs on past 24:00, beside a date that moves on too, must not count the day twice."""
    if clock_s.max() > DAY_S and np.ptp(dates_s) > 0 and (np.diff(clock_s) >= 0).all():
        return dates_s + clock_s % DAY_S
    return dates_s + clock_s


def _no_fast_path(_chunk: str) -> Floats:
    raise ValueError


def _clock_times(column: Column) -> Floats:
    def read(cell: str) -> float:
        if not (match := CLOCK.fullmatch(cell)):
            raise ValueError(cell)
        return _seconds(*match.groups())

    return column.converted(lru_cache(100_000)(read), A_TIME, _no_fast_path)


def _seconds(hour: str | None, minute: str | None, second: str | None, am_or_pm: str | None) -> float:
    hours = int(hour or 0)
    seconds = float((second or "0").replace(",", "."))
    if int(minute or 0) > 59 or seconds >= 61 or (am_or_pm and hours > 12):
        raise ValueError(hour)
    if am_or_pm:
        hours %= 12
        if am_or_pm.lower() == "pm":
            hours += 12
    return 3600 * hours + 60 * int(minute or 0) + seconds


def _dates(column: Column, day_first: bool) -> Floats:
    @lru_cache(10_000)
    def midnight_s(first: str, _mark: str, second: str, last: str) -> float:
        month = _MONTHS.index(second[:3].lower()) + 1 if second.isalpha() else int(second)
        day, year = (int(last), int(first)) if len(first) == 4 else (int(first), int(last))
        if len(first) < 4 and second.isdigit() and not day_first:
            day, month = month, day
        if year < 100:
            year += 2000
        return (datetime(year, month, day) - _EPOCH).total_seconds()

    @lru_cache(100_000)
    def into_day_s(text: str) -> float:
        if not (match := _TAIL.fullmatch(text)) or int(match[1] or 0) > 24:
            raise ValueError(text)
        offset_s = (-1 if match[5] == "-" else 1) * _seconds(match[6], match[7], None, None)
        return _seconds(match[1], match[2], match[3], match[4]) - offset_s

    def read(cell: str) -> float:
        if match := DAY.match(cell):
            return midnight_s(*match.groups()) + into_day_s(cell[match.end() :])
        return float(read_iso(cell)[0])

    def read_iso(chunk: str) -> Floats:
        times = map(datetime.fromisoformat, chunk.split("\n"))
        return np.array(
            [time.timestamp() if time.tzinfo else (time - _EPOCH).total_seconds() for time in times]
        )

    return column.converted(read, A_TIME, read_iso)


def _are_day_first(files: Sequence[TimeColumns], timing: Timing) -> list[bool]:
    if timing.date_order:
        return [timing.date_order == "day-first"] * len(files)
    days: set[tuple[int, int]] = set()
    shown = [_shown_order(file.time, days) if _holds_dates(file.time) else "year" for file in files]
    unclear = [file for file, order in zip(files, shown, strict=True) if order is None]
    for file, order in zip(files, shown, strict=True):
        if order in ("day", "month"):
            file.notes.append(f"took its dates as {order}-first")
    if not unclear:
        return [order != "month" for order in shown]
    if len(others := {order for order in shown if order in ("day", "month")}) == 1:
        likely = others.pop()
        note = f"took its dates as {likely}-first"
    elif len(days) <= 1:
        likely = "day"
        note = "took its one date as day-first"
    elif (by_day := _runs_on(unclear, day_first=True)) != _runs_on(unclear, day_first=False):
        likely = "day" if by_day else "month"
        note = f"took its dates as {likely}-first, since it then runs on through each midnight"
    else:
        raise unclear[0].time.refuse("its dates may be day-first or month-first; say which with --date-order")
    for file in unclear:
        file.notes.append(note)
    return [(order or likely) != "month" for order in shown]


def _shown_order(column: Column, days: set[tuple[int, int]]) -> str | None:
    """What its dates begin with, if any shows that. The dates that do not are added to `days`."""
    for match in filter(None, map(DAY.match, column.cells())):
        if len(match[1]) == 4 or not match[3].isdigit():
            return "year"
        first = int(match[1])
        second = int(match[3])
        if match[2] == "." or max(first, second) > 12:
            return "day" if second <= 12 else "month"
        days.add((first, second))
    return None if any(map(DAY.match, _sample(column))) else "year"


def _runs_on(files: Sequence[TimeColumns], *, day_first: bool) -> bool:
    """Whether the rows run on through several midnights. In the wrong order, each is a month's gap."""
    each = [_dates(time, day_first) + (_clock_times(clock) if clock else 0) for time, clock, _ in files]
    times = np.unique(np.concatenate(each))
    steps_s = np.diff(times)[np.diff(times // DAY_S) > 0]
    return int(np.count_nonzero(steps_s <= _LONGEST_NIGHT_STEP_S)) >= max(_LEAST_MIDNIGHTS, len(steps_s) / 2)


def _numeric_times(column: Column, timing: Timing, notes: list[str]) -> tuple[Floats, bool]:
    """Numbers as times, and whether they are on a local clock."""
    values = column.numbers(A_TIME)
    unit = timing.unit or _UNIT_NAMES.get(column.unit, column.unit)
    column.require(~np.isnan(values), A_TIME)
    for least, scale, what in _EPOCHS:
        if values[0] > least and not timing.unit:
            if 1.9e13 < values[0] < 2.1e13 or 1.9e11 < values[0] < 2.1e11:  # such as 20250330140000
                raise column.refuse("holds dates run together; save them as 2025-03-30 14:00", 0)
            notes.append(f"took '{column.name}' as {what} since 1970")
            return values * scale, False
    if unit in _SECONDS_IN and unit != "d":
        return values * _SECONDS_IN[unit], False
    is_in_days = unit == "d" or _NAMED_DAYS.search(column.name.lower())
    # Elapsed seconds seldom begin so high, and seldom have steps under one with a fraction.
    has_short_steps = np.median(np.abs(np.diff(values, append=values[-1]))) < 1 and (values % 1).any()
    for epoch_days, least, most, what in _DAY_NUMBERS:
        if least < values[0] < most and (is_in_days or has_short_steps):
            notes.append(f"took '{column.name}' as {what} (or give --time-unit)")
            seconds = (values - epoch_days) * DAY_S
            return (seconds.round() if np.ptp(seconds) > 10 * len(seconds) else seconds.round(3)), True
    if unit == "d":
        return values * DAY_S, False
    notes.append(f"took '{column.name}' as elapsed seconds (or give --time-unit)")
    return values, False


def _from_local(column: Column, times: Floats, zone_name: str | None, notes: list[str]) -> Floats:
    if zone_name is None:
        _refuse_clock_changes(column, times)
        notes.append("took its times as UTC (or give --timezone)")
        return times
    try:
        zone = UTC if zone_name.upper() == "UTC" else ZoneInfo(zone_name)
    except (KeyError, ValueError, OSError):
        raise UsageError(
            f"--timezone: '{zone_name}' is not known; give such as Europe/Oslo, or UTC"
        ) from None
    offset_s = _utc_offsets_s(times, zone, fold=0)
    second_offset_s = _utc_offsets_s(times, zone, fold=1)
    # When the clock is put back, an hour comes twice. Its second pass has the second offset.
    order = slice(None, None, _direction(times))
    ambiguous = np.arange(len(times))[order][(offset_s > second_offset_s)[order]]
    for rows in np.split(ambiguous, np.flatnonzero(np.abs(np.diff(times[ambiguous])) > DAY_S) + 1):
        repeated = rows[_second_pass(times[rows]) :]
        offset_s[repeated] = second_offset_s[repeated]
    return np.asarray(times - offset_s)


def _utc_offsets_s(times: Floats, zone: tzinfo, fold: int) -> Floats:
    """Of local times. It is looked up once for each quarter of an hour."""
    quarters, at = np.unique(times // 900, return_inverse=True)
    starts = (_EPOCH + timedelta(seconds=900 * quarter) for quarter in quarters.tolist())
    offsets = (zone.utcoffset(start.replace(fold=fold)) or timedelta() for start in starts)
    return np.array([offset.total_seconds() for offset in offsets])[at]


def _second_pass(times: Floats) -> int:
    """The row at which the times of a repeated hour begin again, or their count if they do not."""
    steps_s = np.diff(times)
    if (steps_s < 0).any():
        return int((steps_s < 0).argmax()) + 1
    if len(times) > 1 and not steps_s.any():  # an hourly log has the same time twice
        return len(times) // 2
    return len(times)


def _direction(times: Floats) -> int:
    """-1 if the newest row comes first."""
    return -1 if np.sign(np.diff(times)).sum() < 0 else 1


def _refuse_clock_changes(column: Column, times: Floats) -> None:
    """An hour too many or too few, in the small hours of a Sunday in spring or autumn."""
    steps_s = np.diff(times) * (_direction(times))
    usual_s = np.median(steps_s[steps_s > 0]) if (steps_s > 0).any() else 0.0
    is_off_by_an_hour = np.abs(np.abs(steps_s - usual_s) - HOUR_S) <= min(usual_s / 2, 300)
    for row in np.flatnonzero(is_off_by_an_hour)[:1000].tolist():
        when = _EPOCH + timedelta(seconds=float(times[row : row + 2].max()))
        if when.weekday() == 6 and 1 <= when.hour <= 4 and when.month in (3, 4, 9, 10, 11):
            cause = (
                "the clock seems to change here; give --timezone, such as Europe/Oslo, or UTC if it does not"
            )
            raise column.refuse(cause, row + 1)
