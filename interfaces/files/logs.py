"""A ship's log: which signal holds what, and what each row stands for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ems.jit import Floats
from ems.plant.plant import Plant
from ems.plant.propeller import PropellerLaw
from ems.plant.weights import MODES
from ems.schema import suggestion
from interfaces.errors import UsageError
from interfaces.files.cells import Column, is_blank
from interfaces.files.quantities import KN_IN, KW_IN, bounded, flags, powers_kw, speeds_kn
from interfaces.files.series import Series
from interfaces.files.table import Spelling, find_name, folded, open_table
from interfaces.files.times import Timing
from interfaces.wording import duration
from simulators.voyage import Profile

GAP_SPACINGS, GAP_S = 10, 600.0
"""A spacing above both of these is a gap."""
_LOAD_NAME = re.compile(r"load|power|demand")
_NOT_THE_SHIP = re.compile(r"wind|gust|current|stream|drift|tid(e|al)|wave")
TINY = 0.01
"""A peak under this part of the plant's rating suggests a wrong unit."""
_AUXILIARY = re.compile(r"aux|hotel|service")
_SHORE = re.compile(r"(?<!off)(?<!off.)shore|landstr|cold.?iron|plugged")
_CONNECTED = re.compile(r"connect|plugged|status|state|avail")
MOST_NAMES = 30


@dataclass(frozen=True)
class Names:
    """The columns that the user has named."""

    loads: Sequence[str] = ()
    time: str | None = None
    speed: str | None = None
    mode: str | None = None
    shafts: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """By shaft: its power, and its speed."""
    shore: str | None = None


@dataclass
class _Roles:
    loads: list[int]
    shafts: list[tuple[int, int]]
    speed: int | None
    mode: int | None
    shore: int | None

    @property
    def columns(self) -> list[int]:
        shafts = [n for pair in self.shafts for n in pair]
        return [n for n in (*self.loads, *shafts, self.speed, self.mode, self.shore) if n is not None]


def read_log(
    path: Path,
    names: Names | None = None,
    plant: Plant | None = None,
    spelling: Spelling | None = None,
    timing: Timing | None = None,
) -> Profile:
    names, spelling, notes = names or Names(), spelling or Spelling(), list[str]()
    with open_table(path, spelling, notes) as table:
        series = Series(table, names.time, names.loads, timing or Timing(), notes)
        roles = _roles(path, series, names, plant, notes)
        powers, rpms = roles.loads + [kw for kw, _ in roles.shafts], [rpm for _, rpm in roles.shafts]
        times, signals = series.read(roles.columns)
    values = {n: powers_kw(signals[n].column, spelling, notes) for n in powers}
    values |= {n: bounded(signals[n].column, "a shaft speed") for n in rpms}
    if roles.speed is not None:
        values[roles.speed] = speeds_kn(signals[roles.speed].column, notes)
    modes = list(plant.all_modes if plant else MODES)
    if (
        roles.mode is not None
        and (codes := _modes(signals[roles.mode].column, modes, bool(names.mode), notes)) is not None
    ):
        values[roles.mode] = codes
    if roles.shore is not None:
        connected = _shore(signals[roles.shore].column, bool(names.shore), notes)
        values |= {} if connected is None else {roles.shore: connected}
    if unused := [n for n in series.signals if n not in roles.columns]:
        notes.append(f"did not use {_listed(series, unused)}")
    step_s, spacing_s = series.spacing_s(times, powers or list(values)), series.spacing_s(times)
    if spacing_s == np.inf:
        raise UsageError(f"{path}: needs rows at two different times at least; is --time-column right?")
    rows = _Rows(times, notes, one_a_row=any(not isinstance(one.rows, slice) for one in signals.values()))
    held = {n: rows.held(own, signals[n].rows) for n, own in values.items()}
    for n in powers:
        if blanks := int(np.isnan(values[n]).sum()):
            longest = duration(_longest_blank_s(times[signals[n].rows], values[n], spacing_s))
            notes.append(
                f"held the last value over {blanks} blank cell(s) of '{series.names[n]}', for up to {longest}"
            )
    load_kw = sum((held[n] for n in roles.loads), np.zeros(len(rows.start_s)))
    if negative := int((load_kw < 0).sum()):
        notes.append(f"took the load as zero in {negative} row(s) where it is negative")
    shafts = [(held[kw], held[rpm]) for kw, rpm in roles.shafts]
    if roles.speed is not None and plant and not shafts:
        shafts = [
            _by_propeller(PropellerLaw(s.propeller), held[roles.speed]) for s in plant.shafts if s.propeller
        ]
    peak_kw = (load_kw + sum(kw for kw, _ in shafts)).max()
    if plant and 0 < peak_kw < TINY * sum(unit.rated_kw for unit in plant.movers):
        notes.append(f"peaks at {peak_kw:.3g} kW, under {TINY:.0%} of the plant's rating; is the unit right?")
    return Profile(
        datetime.fromtimestamp(round(rows.first_s, 3), UTC),
        rows.start_s,
        rows.durations_s(spacing_s, notes),
        np.maximum(load_kw, 0),
        step_s,
        notes,
        shafts=[(np.maximum(kw, 0), rpm) for kw, rpm in shafts],
        speed_kn=held.get(-1 if roles.speed is None else roles.speed),
        modes=[modes[code] for code in held[roles.mode].astype(int).tolist()] if roles.mode in held else [],
        shore=held.get(-1 if roles.shore is None else roles.shore),
    )


def _listed(series: Series, columns: list[int]) -> str:
    more = f" and {len(columns) - MOST_NAMES} more" if len(columns) > MOST_NAMES else ""
    return ", ".join(repr(series.names[n]) for n in columns[:MOST_NAMES]) + more


def _longest_blank_s(times: Floats, values: Floats, spacing_s: float) -> float:
    marks = np.sort(np.append(times[~np.isnan(values)], [times.min() - spacing_s, times.max() + spacing_s]))
    return max(float(np.diff(marks).max()) - spacing_s, spacing_s)


def _roles(path: Path, series: Series, names: Names, plant: Plant | None, notes: list[str]) -> _Roles:
    def named(name: str) -> int:
        return find_name(path, series.names, name)

    shafts = _shaft_columns(path, series, names, plant, notes)
    speed, taken = named(names.speed) if names.speed else None, {n for pair in shafts for n in pair}
    lawful = bool(plant and plant.shafts and all(shaft.propeller for shaft in plant.shafts))
    if speed is not None and not (shafts or lawful):
        raise UsageError(
            "--speed-column: needs a 'propeller' on each of the plant's shafts, to turn speed into power"
        )
    shore = _shore_column(path, series, names, plant)
    free = [n for n in series.numeric if n not in taken and n not in (speed, shore)]
    sails = bool(shafts) or speed is not None
    hint = "" if sails or not (plant and plant.shafts) else ". Name each shaft's columns with --shaft-columns"
    loads = [named(name) for name in names.loads] or _load_column(path, series, free, sails, hint, notes)
    if len(set(loads)) < len(loads):
        raise UsageError(f"{path}: --load-column names a column twice; name each once")
    knots = [
        n for n in free if series.units[n] in KN_IN and not _NOT_THE_SHIP.search(folded(series.names[n]))
    ]
    if (
        speed is None
        and len(knots) == 1
        and (shafts or (lawful and all(_AUXILIARY.search(folded(series.names[n])) for n in loads)))
    ):
        speed = knots[0]
        notes.append(f"took '{series.names[speed]}' as the ship's speed")
    if plant and plant.shafts and not shafts and speed is None:
        notes.append(
            "put all the load on the bus, with the shafts at rest (or give --shaft-columns or --speed-column)"
        )
    modes = [n for n, name in enumerate(series.names) if folded(name) == "mode"]
    return _Roles(loads, shafts, speed, named(names.mode) if names.mode else next(iter(modes), None), shore)


def _shore_column(path: Path, series: Series, names: Names, plant: Plant | None) -> int | None:
    """Unless named, it is the one that speaks of the shore and is not a power."""
    if names.shore:
        if not (plant and plant.shore):
            raise UsageError("--shore-column: the plant has no 'shore' connection; add one to its file")
        return find_name(path, series.names, names.shore)
    found = [
        n
        for n in series.signals
        if _SHORE.search(folded(series.names[n]))
        and series.units[n] not in KW_IN
        and series.names[n] not in names.loads
    ]
    found = [n for n in found if _CONNECTED.search(folded(series.names[n]))] or found
    return found[0] if len(found) == 1 and plant and plant.shore else None


def _shore(column: Column, named: bool, notes: list[str]) -> Floats | None:
    """1 while it is connected. A column that was asked for may also hold a power, a voltage or the like."""
    connected = flags(column)
    if named:
        return (
            connected
            if connected is not None
            else np.sign(bounded(column, "a number, or yes or no").clip(min=0))
        )
    if connected is None:
        notes.append(f"left out '{column.name}', since it does not say yes or no (or give --shore-column)")
    else:
        notes.append(f"took '{column.name}' as whether shore power is connected")
    return connected


def _shaft_columns(
    path: Path, series: Series, names: Names, plant: Plant | None, notes: list[str]
) -> list[tuple[int, int]]:
    """Unless named, they are found by the shaft's id and their units."""
    ids, found = [shaft.id for shaft in plant.shafts] if plant else [], {}
    for name, (power, speed) in names.shafts.items():
        if name not in ids:
            raise UsageError(f"--shaft-columns: the plant has no shaft '{name}'; {suggestion(name, ids)}")
        found[name] = find_name(path, series.names, power), find_name(path, series.names, speed)
    for name in [name for name in ids if name not in found and not (names.speed and not names.shafts)]:
        word = re.compile(rf"(?<![^\W_]){re.escape(folded(name))}(?![^\W_])")
        own = [
            n
            for n in series.numeric
            if word.search(folded(series.names[n])) and series.names[n] not in names.loads
        ]
        kw, rpm = ([n for n in own if series.units[n] in units] for units in (KW_IN, ("rpm",)))
        if len(kw) == len(rpm) == 1:
            found[name] = kw[0], rpm[0]
            notes.append(f"took '{series.names[kw[0]]}' and '{series.names[rpm[0]]}' as shaft '{name}'")
    if found and (missing := [name for name in ids if name not in found]):
        raise UsageError(
            f"{path}: which columns are shaft '{missing[0]}'? Give --shaft-columns {missing[0]}=POWER,SPEED"
        )
    return [found[name] for name in ids] if found else []


def _load_column(
    path: Path, series: Series, free: list[int], may_lack: bool, hint: str, notes: list[str]
) -> list[int]:
    powers = [n for n in free if series.units[n] in KW_IN or _LOAD_NAME.search(folded(series.names[n]))]
    found = powers or [n for n in free if series.units[n] not in ("rpm", *KN_IN)]
    if not found and may_lack:
        notes.append("found no auxiliary load, and took it as zero (or give --load-column)")
        return []
    if len(found) != 1:
        shown = _listed(series, found or list(range(len(series.names))))
        raise UsageError(
            f"{path}: which of {shown} is the load? Name it with --load-column; several add up{hint}"
        )
    notes.append(f"took '{series.names[found[0]]}' as the load")
    return found


def _modes(column: Column, modes: list[str], named: bool, notes: list[str]) -> Floats | None:
    """Each cell's place among the modes. A column that was not asked for may be about something else."""
    (texts, codes), known = column.coded(), [folded(mode) for mode in modes]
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
    notes += [f"took '{column.name}' as the mode"] * (not named and not np.isnan(places).all())
    return None if np.isnan(places).all() else np.asarray(places[codes])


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
        self.first_s, self.start_s = float(kept_s[0]), np.round(kept_s - kept_s[0], 4)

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
