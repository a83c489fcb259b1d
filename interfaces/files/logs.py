"""A ship's log as a load profile: its rows in order of time, with blanks and gaps dealt with."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from ems.jit import Floats
from ems.plant.plant import Plant
from ems.plant.propeller import PropellerLaw
from ems.plant.weights import MODES
from ems.schema import suggestion
from ems.signals.watts import is_in_watts, plant_rating_kw, watts_hint
from interfaces.errors import UsageError
from interfaces.files.cells import Column, is_blank
from interfaces.files.log_columns import Names, Roles, find_roles, listed
from interfaces.files.quantities import bounded, flags, powers_kw, prices_per_kwh, speeds_kn
from interfaces.files.series import Series, Signal
from interfaces.files.table import Spelling, folded, open_table
from interfaces.files.times import Timing
from interfaces.wording import duration
from simulators.log_voyage import Profile

__all__ = ["Names", "read_log"]

UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
"""Times are counted from it by hand, since Windows has no timestamps before it."""
GAP_SPACINGS = 10
GAP_S = 600.0
"""A gap is longer than GAP_SPACINGS times the median spacing, and longer than GAP_S."""
TINY = 0.01
"""A peak under this part of the plant's rating suggests a wrong unit."""


def read_log(
    path: Path,
    names: Names | None = None,
    plant: Plant | None = None,
    spelling: Spelling | None = None,
    timing: Timing | None = None,
) -> Profile:
    names = names or Names()
    spelling = spelling or Spelling()
    notes: list[str] = []
    with open_table(path, spelling, notes) as table:
        series = Series(table, names.time, names.loads, timing or Timing(), notes)
        roles = find_roles(path, series, names, plant, notes)
        times, signals = series.read(roles.columns)
    modes = list(plant.all_modes if plant else MODES)
    values = _values(signals, roles, names, modes, spelling, notes)
    operations = ["", *plant.operations] if plant else []
    if roles.operation is not None:
        values[roles.operation] = _operations(signals[roles.operation].column, operations, notes)
    if unused := [n for n in series.signals if n not in roles.columns]:
        notes.append(f"did not use {listed(series, unused)}")

    step_s = series.spacing_s(times, roles.powers or list(values))
    spacing_s = series.spacing_s(times)
    if spacing_s == np.inf:
        raise UsageError(f"{path}: needs rows at two different times at least; is --time-column right?")
    rows = _Rows(times, notes, one_a_row=any(not isinstance(one.rows, slice) for one in signals.values()))
    held = {n: rows.held(own, signals[n].rows) for n, own in values.items()}
    for n in roles.powers:
        if blanks := int(np.isnan(values[n]).sum()):
            longest = duration(_longest_blank_s(times[signals[n].rows], values[n], spacing_s))
            notes.append(
                f"held the last value over {blanks} blank cell(s) of '{series.names[n]}', for up to {longest}"
            )

    load_kw = sum((held[n] for n in roles.loads), np.zeros(len(rows.start_s)))
    if negative := int((load_kw < 0).sum()):
        notes.append(f"took the negative load in {negative} row(s) as power that is fed back to the bus")
    shafts = _shafts(held, roles, plant)
    if plant:
        _refuse_watts(path, {series.names[n]: held[n] for n in roles.powers}, plant)
        _check_scale(load_kw + sum(kw for kw, _ in shafts), plant, notes)
    return Profile(
        UNIX_EPOCH + timedelta(seconds=round(rows.first_s, 3)),
        rows.start_s,
        rows.durations_s(spacing_s, notes),
        load_kw,
        step_s,
        notes,
        shafts=[(np.maximum(kw, 0), rpm) for kw, rpm in shafts],
        speed_kn=None if roles.speed is None else held[roles.speed],
        modes=[modes[code] for code in held[roles.mode].astype(int).tolist()] if roles.mode in held else [],
        shore=None if roles.shore is None else held.get(roles.shore),
        operations=[]
        if roles.operation is None
        else [operations[int(code)] for code in held[roles.operation]],
        price_per_kwh=None if roles.price is None else held[roles.price],
        weather=None if roles.renewables is None else _weather(held[roles.renewables], plant, notes),
    )


def _values(
    signals: dict[int, Signal],
    roles: Roles,
    names: Names,
    modes: list[str],
    spelling: Spelling,
    notes: list[str],
) -> dict[int, Floats]:
    """Each signal as numbers, with NaN for a blank. One that turns out not to fit its role is left out."""
    values: dict[int, Floats] = {}
    for n in roles.powers:
        values[n] = powers_kw(signals[n].column, spelling, notes)
    for _, n in roles.shafts:
        values[n] = bounded(signals[n].column, "a shaft speed")
    if roles.speed is not None:
        values[roles.speed] = speeds_kn(signals[roles.speed].column, notes)
    if roles.price is not None:
        values[roles.price] = prices_per_kwh(signals[roles.price].column, notes)
    if roles.renewables is not None:
        values[roles.renewables] = powers_kw(signals[roles.renewables].column, spelling, notes)
    if roles.mode is not None:
        codes = _modes(signals[roles.mode].column, modes, bool(names.mode), notes)
        if codes is not None:
            values[roles.mode] = codes
    if roles.shore is not None:
        connected = _shore(signals[roles.shore].column, bool(names.shore), notes)
        if connected is not None:
            values[roles.shore] = connected
    return values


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


def _refuse_watts(path: Path, columns_kw: dict[str, Floats], plant: Plant) -> None:
    """By the median of the rows that are not zero, so that a wild sample is not taken for a wrong unit."""
    rated_kw = plant_rating_kw(plant)
    for name, kw in columns_kw.items():
        if 100 * np.count_nonzero(kw) <= len(kw):
            continue
        median_kw = float(np.median(np.abs(kw[kw != 0])))
        if is_in_watts(median_kw, rated_kw):
            hint = watts_hint(median_kw, rated_kw, "plant")
            cure = "Then say so in its header, or give --power-unit W"
            raise UsageError(f"{path}, column '{name}': its median of {hint} {cure}")


def _check_scale(total_kw: Floats, plant: Plant, notes: list[str]) -> None:
    peak_kw = total_kw.max()
    rated_kw = sum(able.rated_kw for able in plant.capabilities if able.starts)
    if 0 < peak_kw < TINY * rated_kw:
        notes.append(f"peaks at {peak_kw:.3g} kW, under {TINY:.0%} of the plant's rating; is the unit right?")


def _longest_blank_s(times: Floats, values: Floats, spacing_s: float) -> float:
    marks = np.sort(np.append(times[~np.isnan(values)], [times.min() - spacing_s, times.max() + spacing_s]))
    return max(float(np.diff(marks).max()) - spacing_s, spacing_s)


def _shore(column: Column, named: bool, notes: list[str]) -> Floats | None:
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


def _modes(column: Column, modes: list[str], named: bool, notes: list[str]) -> Floats | None:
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


def _operations(column: Column, operations: list[str], notes: list[str]) -> Floats:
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


class _Rows:
    """The rows in order of time. Of those at one time, the last counts."""

    def __init__(self, times: Floats, notes: list[str], *, one_a_row: bool) -> None:
        self._order = np.argsort(times, kind="stable")
        self._last = np.append(np.diff(times[self._order]) > 1e-4, True)
        if (np.diff(times) < 0).any():
            notes.append("sorted the rows by time")
        if not (self._last.all() or one_a_row):
            notes.append(f"dropped {(~self._last).sum()} rows whose time the next row repeats")
        kept_s = times[self._order][self._last]
        self.first_s = float(kept_s[0])
        self.start_s = np.round(kept_s - kept_s[0], 4)

    def held(self, values: Floats, rows: np.ndarray | slice) -> Floats:
        """A blank takes the last value before it, or else the first after."""
        full = np.full(len(self._order), np.nan)
        full[rows] = values
        full = full[self._order]
        blank = np.isnan(full)
        source = np.maximum.accumulate(np.where(blank, blank.argmin(), np.arange(len(full))))
        return np.asarray(full[source[self._last]])

    def durations_s(self, spacing_s: float, notes: list[str]) -> Floats:
        duration_s = np.diff(self.start_s, append=np.inf)
        gaps = duration_s > max(GAP_SPACINGS * spacing_s, GAP_S)
        if gaps[:-1].any():
            hours = (duration_s[:-1][gaps[:-1]] - spacing_s).sum() / 3600
            notes.append(f"skipped {gaps.sum() - 1} gap(s) of {hours:.1f} h in all")
        duration_s[gaps] = spacing_s
        return np.asarray(duration_s)
