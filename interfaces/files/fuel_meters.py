"""The fuel that a log's meters show: flow meters and running counters, by mass or by volume."""

import re
from collections.abc import Sequence

import numpy as np

from ems.jit import Floats
from interfaces.errors import UsageError
from interfaces.files.cells import Column
from interfaces.files.log_files import LogFiles, SignalPart
from interfaces.files.quantities import bounded, without_error_codes
from interfaces.files.table import Spelling, as_unit, folded
from interfaces.files.timeline import SAME_TIME_S, Timeline

KG_IN = {"g": 1e-3, "kg": 1.0, "t": 1e3, "mt": 1e3, "ton": 1e3, "tonne": 1e3}
LITRES_IN = {"l": 1.0, "ltr": 1.0, "litre": 1.0, "liter": 1.0, "m3": 1e3, "gal": 3.785411784}
HOURS_IN = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "hr": 1.0, "hour": 1.0, "d": 24.0, "day": 24.0}
_ABBREVIATIONS = {"lph": "l/h", "kgph": "kg/h", "gph": "gal/h", "kgh": "kg/h"}
_UNIT_AT_END = re.compile(
    rf"(?:^|[\s_.])({'|'.join([*KG_IN, *LITRES_IN])})s?(?:(?:/|[_ ]per[_ ]|_)({'|'.join(HOURS_IN)}))?$"
)
DENSEST_KG_PER_L = 1.5
MOST_FALLS = 0.25
"""A column that falls in more than this part of its changes is no running counter."""
RESET = 0.5
"""A counter that falls below this part of its reading has begun again from zero."""


def metered_kg_per_h(
    log: LogFiles, meters: Sequence[int], timeline: Timeline, spelling: Spelling, notes: list[str]
) -> Floats:
    """Of all the meters together, in each row. NaN where any of them tells nothing."""
    total = np.zeros(len(timeline.start_s))
    for n in meters:
        total += _meter_kg_per_h(log, n, timeline, spelling, notes)
    if np.isnan(total).all():
        raise UsageError(f"{log.label}: its fuel meters cover none of its time; check --fuel-column")
    return total


def _meter_kg_per_h(
    log: LogFiles, n: int, timeline: Timeline, spelling: Spelling, notes: list[str]
) -> Floats:
    columns: list[Column] = []

    def in_kg(column: Column, file_notes: list[str]) -> Floats:
        """Or in kg/h, for a flow."""
        columns.append(column)
        amount, time = _unit(column, spelling)
        if bool(time) != bool(_unit(columns[0], spelling)[1]):
            raise column.refuse("is a flow in one file and a counter in another; name them apart")
        scale = _kg_in(amount, column, spelling) / HOURS_IN.get(time, 1.0)
        return without_error_codes(column, bounded(column, "an amount of fuel", scale), scale, file_notes)

    parts = log.parts(n, in_kg)
    name = log.names[n]
    if _unit(columns[0], spelling)[1]:
        if blanks := sum(int(np.isnan(part.values).sum()) for part in parts):
            notes.append(f"held the last value over {blanks} blank cell(s) of '{name}'")
        return np.where(timeline.is_logged(parts), timeline.held(name, parts), np.nan)
    notes.append(f"took '{name}' as a running counter of fuel")
    times_s, burnt_kg = _counted(columns[0], parts, notes)
    times_s -= timeline.first_s
    ends_s = timeline.start_s + timeline.duration_s
    row_kg = np.interp(ends_s, times_s, burnt_kg) - np.interp(timeline.start_s, times_s, burnt_kg)
    is_known = (timeline.start_s >= times_s[0] - SAME_TIME_S) & (ends_s <= times_s[-1] + SAME_TIME_S)
    # What was burnt between two readings with a gap of the log between them cannot be shared out.
    before_gaps = np.flatnonzero(timeline.start_s[1:] > ends_s[:-1] + SAME_TIME_S)
    for after in np.searchsorted(times_s, ends_s[before_gaps] - SAME_TIME_S).tolist():
        if 0 < after < len(times_s):
            span_s = times_s[after - 1] + SAME_TIME_S, times_s[after] - SAME_TIME_S
            is_known &= (ends_s < span_s[0]) | (timeline.start_s > span_s[1])
    return np.where(is_known, 3600 * row_kg / timeline.duration_s, np.nan)


def _unit(column: Column, spelling: Spelling) -> tuple[str, str]:
    """Its amount and, for a flow, its time: ("l", "h") or ("kg", ""). The header wins over the flag."""
    for text in (folded(column.name), column.unit, as_unit(spelling.fuel_unit or "")):
        if match := _UNIT_AT_END.search(_ABBREVIATIONS.get(text, text)):
            return match[1], match[2] or ""
    raise column.refuse(
        "has no unit of fuel; give --fuel-unit, such as kg/h or l/h for a flow, and kg or l for a counter"
    )


def _kg_in(amount: str, column: Column, spelling: Spelling) -> float:
    if amount in KG_IN:
        return KG_IN[amount]
    if not spelling.density_kg_per_l:
        raise column.refuse("is by volume; give the fuel's --density-kg-per-l, such as 0.85 for diesel")
    if not 0 < spelling.density_kg_per_l <= DENSEST_KG_PER_L:
        raise UsageError(
            f"--density-kg-per-l: no fuel has {spelling.density_kg_per_l:g} kg a litre; diesel has 0.85"
        )
    return LITRES_IN[amount] * spelling.density_kg_per_l


def _counted(column: Column, parts: Sequence[SignalPart], notes: list[str]) -> tuple[Floats, Floats]:
    """The times of a counter's readings, and the fuel that it has counted from the first to each."""
    times_s = np.concatenate([part.times for part in parts])
    readings = np.concatenate([part.values for part in parts])
    known = np.flatnonzero(~np.isnan(readings))
    known = known[np.argsort(times_s[known], kind="stable")]
    known = known[np.append(np.diff(times_s[known]) > SAME_TIME_S, True)]
    # A logger may write 0 for a reading that it missed. The counter then comes back where it was.
    before = np.maximum.accumulate(np.where(readings[known] != 0, np.arange(len(known)), 0))
    after = np.minimum.accumulate(np.where(readings[known] != 0, np.arange(len(known)), len(known) - 1)[::-1])
    last_kg, next_kg = readings[known][before], readings[known][after[::-1]]
    is_missed = (readings[known] == 0) & (last_kg > 0) & (next_kg >= last_kg)
    if is_missed.any():
        notes.append(f"took {is_missed.sum()} zero(s) in '{column.name}' as missed readings")
    times_s, readings = times_s[known][~is_missed], readings[known][~is_missed]
    rises_kg = np.diff(readings)
    is_reset = readings[1:] < RESET * readings[:-1]
    falls = np.count_nonzero(rises_kg < 0)
    if len(readings) < 2 or falls > max(MOST_FALLS * np.count_nonzero(rises_kg), is_reset.any()):
        raise column.refuse(
            "does not rise as a running counter does; if it is a flow, put such as (kg/h) in its header"
        )
    if is_reset.any():
        notes.append(f"took '{column.name}' to begin again from zero {is_reset.sum()} time(s)")
    return times_s, np.append(0.0, np.cumsum(np.where(is_reset, readings[1:], rises_kg)))
