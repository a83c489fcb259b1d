"""A ship's log as a load profile: what each of its signals means, in the product's own units."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np

from ems.jit import Floats
from ems.plant.capabilities import Capabilities
from ems.plant.plant import Plant
from ems.plant.propeller import PropellerLaw
from ems.plant.weights import MODES
from ems.schema import suggestion
from ems.signals.watts import OVERLOAD, is_in_watts, plant_rating_kw, watts_hint
from interfaces.errors import UsageError
from interfaces.files.log_columns import Names, Roles, find_roles, listed
from interfaces.files.log_files import SAME_TIME_S, Convert, LogFiles, SignalPart, Timeline, open_log
from interfaces.files.rows import Column, is_blank
from interfaces.files.table import (
    Spelling,
    as_unit,
    bounded,
    flags,
    folded,
    powers_kw,
    prices_per_kwh,
    speeds_kn,
    without_error_codes,
)
from interfaces.files.times import Timing
from interfaces.wording import duration
from simulators.baselines.logged import RUNNING
from simulators.log_voyage import Profile

__all__ = ["Names", "read_log"]

UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
"""Times are counted from it by hand, since Windows has no timestamps before it."""
TINY = 0.01
"""A peak under this part of the plant's rating suggests a wrong unit."""


def read_log(
    path: Path | Sequence[Path],
    names: Names | None = None,
    plant: Plant | None = None,
    spelling: Spelling | None = None,
    timing: Timing | None = None,
) -> Profile:
    """Several files are joined, in whatever order they are given."""
    names = names or Names()
    spelling = spelling or Spelling()
    paths = [Path(path)] if isinstance(path, Path | str) else list(path)
    notes: list[str] = []
    with open_log(paths, names.time, [*names.loads, *names.logged.values(), *names.fuel], spelling) as log:
        roles = find_roles(log, names, plant, notes)
        log.read(roles.columns, timing or Timing())
    modes = list(plant.all_modes if plant else MODES)
    operations = ["", *plant.operations] if plant else []
    converters = _converters(roles, names, modes, operations, spelling)
    signals = {n: parts for n, convert in converters.items() if (parts := log.parts(n, convert))}
    if unused := log.unused(roles.columns):
        notes.append(f"did not use {listed(log, unused)}")

    needed = roles.powers if roles.shafts or roles.speed is None else [*roles.powers, roles.speed]
    timeline = Timeline(log, {log.names[n]: signals[n] for n in needed}, notes)
    held = {n: timeline.held(log.names[n], parts) for n, parts in signals.items()}
    for n in roles.powers:
        _note_blanks(log.names[n], signals[n])
    logged_kw = {unit: sign * held[n] for unit, (n, sign) in roles.logged.items()}
    loads_kw = logged_kw.values() if roles.sums_units else [held[n] for n in roles.loads]
    load_kw = sum(loads_kw, np.zeros(len(timeline.start_s)))
    if negative := int((load_kw < 0).sum()):
        notes.append(f"took the negative load in {negative} row(s) as power that is fed back to the bus")
    shafts = _shafts(held, roles, plant)
    shore = None if roles.shore is None else held.get(roles.shore)
    renewables_kw = None if roles.renewables is None else held[roles.renewables]
    if plant:
        _refuse_watts(log.label, {log.names[n]: held[n] for n in roles.powers}, plant)
        _check_scale(load_kw + sum(kw for kw, _ in shafts), plant, notes)
        _check_logged(log, logged_kw, plant, notes)
        shore = _shore_in_use(shore, logged_kw, plant, notes)
        if renewables_kw is None:
            renewables_kw = _logged_sum(logged_kw, plant, lambda able: able.is_intermittent)
    weather = None if renewables_kw is None else _weather(renewables_kw, plant, notes)
    metered = metered_kg_per_h(log, roles.fuel, timeline, spelling, notes) if roles.fuel else None
    step_s = log.step_s(needed)
    return Profile(
        UNIX_EPOCH + timedelta(seconds=round(timeline.first_s, 3)),
        timeline.start_s,
        timeline.duration_s,
        load_kw,
        step_s if step_s < np.inf else float(np.median(timeline.duration_s)),
        log.notes() + notes,
        shafts=[(np.maximum(kw, 0), rpm) for kw, rpm in shafts],
        speed_kn=None if roles.speed is None else held[roles.speed],
        modes=[modes[code] for code in held[roles.mode].astype(int).tolist()] if roles.mode in held else [],
        shore=shore,
        operations=[]
        if roles.operation is None
        else [operations[int(code)] for code in held[roles.operation]],
        price_per_kwh=None if roles.price is None else held[roles.price],
        weather=weather,
        logged_kw=logged_kw,
        metered_kg_per_h=metered,
    )


def _converters(
    roles: Roles, names: Names, modes: list[str], operations: list[str], spelling: Spelling
) -> dict[int, Convert]:
    """How each signal becomes numbers."""

    def power(column: Column, notes: list[str]) -> Floats:
        return powers_kw(column, spelling, notes)

    converters: list[tuple[int | None, Convert]] = [
        (roles.shore, partial(_shore, bool(names.shore))),
        *((n, power) for n in roles.powers),
        *((n, lambda column, _: bounded(column, "a shaft speed")) for _, n in roles.shafts),
        (roles.speed, speeds_kn),
        (roles.price, prices_per_kwh),
        (roles.renewables, power),
        (roles.mode, partial(_modes, modes, bool(names.mode))),
        (roles.operation, partial(_operations, operations)),
    ]
    return {n: convert for n, convert in converters if n is not None}


def _note_blanks(name: str, parts: list[SignalPart]) -> None:
    for part in parts:
        if blanks := int(np.isnan(part.values).sum()):
            longest = duration(_longest_blank_s(part.times, part.values, part.file.spacing_s))
            part.file.notes.append(
                f"held the last value over {blanks} blank cell(s) of '{name}', for up to {longest}"
            )


def _logged_sum(
    logged_kw: dict[str, Floats], plant: Plant, is_wanted: Callable[[Capabilities], object]
) -> Floats | None:
    powers = [kw for unit, kw in logged_kw.items() if is_wanted(plant.capabilities[plant.index[unit]])]
    return np.sum(powers, axis=0) if powers else None


def _shore_in_use(
    said: Floats | None, logged_kw: dict[str, Floats], plant: Plant, notes: list[str]
) -> Floats | None:
    """1 while the log says that the cable is in, or a logged shore connection gives power."""
    shore_kw = _logged_sum(logged_kw, plant, lambda able: able.purchase)
    if shore_kw is None:
        return None if said is None else np.asarray(said > 0, float)
    notes.append("took shore power to be connected whenever it gave power")
    in_use = shore_kw > RUNNING * min(able.rated_kw for able in plant.capabilities if able.purchase)
    return np.asarray(in_use if said is None else in_use | (said > 0), float)


def _check_logged(log: LogFiles, logged_kw: dict[str, Floats], plant: Plant, notes: list[str]) -> None:
    """A column that belongs to another unit, or has the other sign, would give a wrong baseline."""
    for unit, kw in logged_kw.items():
        able = plant.capabilities[plant.index[unit]]
        rated_kw = max(able.rated_kw, able.max_reverse_kw)
        working = np.abs(kw) > RUNNING * rated_kw
        over = int((np.abs(kw) > 1.1 * rated_kw).sum())
        backwards = 0 if able.max_reverse_kw else int((working & (kw < 0)).sum())
        if 2 * (np.abs(kw) > OVERLOAD * rated_kw).sum() > working.sum():
            raise UsageError(
                f"{log.label}: '{unit}' is mostly logged far above its {rated_kw:g} kW; "
                "check its column in --logged, and the column's unit"
            )
        if 2 * backwards > working.sum():
            raise UsageError(
                f"{log.label}: '{unit}' is mostly logged as taking power; "
                f"reverse the sign with --logged {unit}=-COLUMN"
            )
        if over:
            notes.append(
                f"has '{unit}' well above its {rated_kw:g} kW in {over} row(s), and took it as logged"
            )
        if not able.max_reverse_kw:
            kw.clip(min=0, out=kw)
        if backwards:
            notes.append(f"took the reverse power of '{unit}' in {backwards} row(s) as none")


def _shafts(held: dict[int, Floats], roles: Roles, plant: Plant | None) -> list[tuple[Floats, Floats]]:
    """Each shaft's power and speed: as logged, or else from the ship's speed by the propeller law."""
    if roles.shafts or roles.speed is None or plant is None:
        return [(held[kw], held[rpm]) for kw, rpm in roles.shafts]
    laws = [PropellerLaw(shaft.propeller) for shaft in plant.shafts if shaft.propeller]
    return [_by_propeller(law, held[roles.speed]) for law in laws]


def _weather(kw: Floats, plant: Plant | None, notes: list[str]) -> Floats:
    """As a part of the renewables' rating."""
    assert plant is not None
    rated_kw = sum(able.rated_kw for able in plant.capabilities if able.is_intermittent)
    if over := int((kw > 1.1 * rated_kw).sum()):
        notes.append(f"held the renewables to their {rated_kw:g} kW in {over} row(s); is the unit right?")
    return np.asarray((kw / rated_kw).clip(0, 1))


def _refuse_watts(label: str, columns_kw: dict[str, Floats], plant: Plant) -> None:
    """By the median of the rows that are not zero, so that a wild sample is not taken for a wrong unit."""
    rated_kw = plant_rating_kw(plant)
    for name, kw in columns_kw.items():
        if 100 * np.count_nonzero(kw) <= len(kw):
            continue
        median_kw = float(np.median(np.abs(kw[kw != 0])))
        if is_in_watts(median_kw, rated_kw):
            hint = watts_hint(median_kw, rated_kw, "plant")
            cure = "Then say so in its header, or give --power-unit W"
            raise UsageError(f"{label}, column '{name}': its median of {hint} {cure}")


def _check_scale(total_kw: Floats, plant: Plant, notes: list[str]) -> None:
    peak_kw = total_kw.max()
    rated_kw = sum(able.rated_kw for able in plant.capabilities if able.starts)
    if 0 < peak_kw < TINY * rated_kw:
        notes.append(f"peaks at {peak_kw:.3g} kW, under {TINY:.0%} of the plant's rating; is the unit right?")


def _longest_blank_s(times: Floats, values: Floats, spacing_s: float) -> float:
    marks = np.sort(np.append(times[~np.isnan(values)], [times.min() - spacing_s, times.max() + spacing_s]))
    return max(float(np.diff(marks).max()) - spacing_s, spacing_s)


def _shore(named: bool, column: Column, notes: list[str]) -> Floats | None:
    """1 while it is connected. A column that was asked for may also hold a power, a voltage or the like."""
    connected = flags(column)
    if named and connected is None:
        return np.asarray(np.sign(bounded(column, "a number, or yes or no").clip(min=0)))
    if named:
        return connected
    if connected is None:
        notes.append(f"left out '{column.name}', since it does not say yes or no (or give --shore-column)")
    else:
        notes.append(f"took '{column.name}' as whether shore power is connected")
    return connected


def _modes(modes: list[str], named: bool, column: Column, notes: list[str]) -> Floats | None:
    """Each cell's place among the modes. A column that was not asked for may be about something else."""
    texts, codes = column.coded()
    known = [folded(mode) for mode in modes]
    for code, text in enumerate(texts):
        if folded(text) not in known and not is_blank(text):
            if named:
                raise column.refuse(
                    f"{text[:40]!r} is not a mode; {suggestion(text, modes)}",
                    int((codes == code).argmax()),
                )
            notes.append(f"left out '{column.name}', since {text[:40]!r} is not one of the plant's modes")
            return None
    places = np.array([np.nan if is_blank(text) else known.index(folded(text)) for text in texts])
    if np.isnan(places).all():
        return None
    if not named:
        notes.append(f"took '{column.name}' as the mode")
    return np.asarray(places[codes])


def _operations(operations: list[str], column: Column, notes: list[str]) -> Floats:
    """Each cell's place among the operations, of which the first is none.

    An unknown name is refused, since leaving it out would sail under other rules. Unlike other blanks, one
    here is none: a log may name an operation only while the ship is in it.
    """
    texts, codes = column.coded()
    places = {"none": 0} | {folded(name): place for place, name in enumerate(operations)}
    for code, text in enumerate(texts):
        if folded(text) not in places and not is_blank(text):
            cause = f"{text[:40]!r} is not one of the plant's operations; {suggestion(text, operations[1:])}"
            raise column.refuse(cause, int((codes == code).argmax()))
    notes.append(f"took '{column.name}' as the operation")
    return np.asarray(np.array([places.get(folded(text), 0) for text in texts], float)[codes])


def _by_propeller(law: PropellerLaw, speeds_kn: Floats) -> tuple[Floats, Floats]:
    speeds, at = np.unique(np.abs(speeds_kn).round(3), return_inverse=True)
    rpms = [law.rpm_at_kn(kn) for kn in speeds.tolist()]
    return np.array([law.kw_at_rpm(rpm) for rpm in rpms])[at], np.array(rpms)[at] * np.sign(speeds_kn)


# The fuel that a log's meters show: flow meters and running counters, by mass or by volume.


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
