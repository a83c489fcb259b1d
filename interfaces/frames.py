"""Logs and traces as pandas tables.

A table is read through the same code as a file, so that its blanks, gaps and units are treated alike.
"""

from array import array
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ems.plant.plant import Plant
from interfaces.errors import UsageError
from interfaces.files.trace import cells_of
from interfaces.voyages import LogOptions
from simulators.log_voyage import Profile
from simulators.ship.ship import Ship

LOGGED = "logged_kw:"
"""With a unit's id, the column of the power that the unit really gave."""
METERED = "metered_fuel_kg_per_h"


def frame_of(profile: Profile, plant: Plant | None) -> pd.DataFrame:
    """Its columns have the names that `write_log` knows again."""
    columns: dict[str, Any] = {"load_kw": profile.load_kw}
    for shaft, (kw, rpm) in zip(plant.shafts if plant else [], profile.shafts, strict=False):
        columns |= {f"{shaft.id}_kw": kw, f"{shaft.id}_rpm": rpm}
    columns["speed_kn"] = profile.speed_kn
    columns["mode"] = profile.modes or None
    columns["operation"] = profile.operations or None
    columns["shore_connected"] = None if profile.shore is None else profile.shore > 0
    columns["price_per_kwh"] = profile.price_per_kwh
    if plant and profile.weather is not None:
        rated_kw = sum(able.rated_kw for able in plant.capabilities if able.is_intermittent)
        columns["renewables_kw"] = rated_kw * profile.weather
    columns |= {LOGGED + unit: kw for unit, kw in profile.logged_kw.items()}
    columns[METERED] = profile.metered_kg_per_h
    known = {name: values for name, values in columns.items() if values is not None}
    frame = pd.DataFrame(known, index=_times(profile.epoch, profile.start_s).rename("time"))
    frame.attrs["notes"] = profile.notes
    return frame


def write_log(table: "pd.DataFrame | pd.Series[Any]", path: Path, options: LogOptions) -> LogOptions:
    """Writes a CSV file. Returns the options, completed by what the table's columns show."""
    if isinstance(table, pd.Series):
        unnamed = "load" if options.power_unit else "load_kw"  # a unit in the name would win over the option
        name = table.name if isinstance(table.name, str) else unnamed
        table = table.to_frame(name)
        options = replace(options, load_column=[name])
    if table.empty:
        raise UsageError(f"{path}: has no rows")
    frame = table.set_axis([_column_name(label) for label in table.columns], axis="columns")
    if options.time_column is None or options.time_column not in frame.columns:
        frame, options = _with_time_column(frame, path, options)
    frame.to_csv(path, index=False)
    if "load_kw" in frame.columns and not options.load_column:
        options = replace(options, load_column=["load_kw"])
    if not options.logged:
        logged = {name.removeprefix(LOGGED): name for name in frame.columns if name.startswith(LOGGED)}
        options = replace(options, logged=logged)
    if METERED in frame.columns and options.logged and not options.fuel_column:
        options = replace(options, fuel_column=[METERED], fuel_unit="kg/h")
    return replace(options, encoding="utf-8", decimal=options.decimal or "point")


def _column_name(label: object) -> str:
    """The levels of a label are joined with dots, as nested keys of JSON are."""
    return ".".join(str(level) for level in label if level != "") if isinstance(label, tuple) else str(label)


def _with_time_column(
    frame: pd.DataFrame, path: Path, options: LogOptions
) -> tuple[pd.DataFrame, LogOptions]:
    """The index is the time, unless it only counts the rows."""
    index = frame.index
    if index.name is None and index.equals(pd.RangeIndex(len(frame))) and not options.time_unit:
        if len(frame.columns) == 1:
            raise UsageError(f"{path}: its index only counts the rows; index it by time, or give --time-unit")
        return frame, options
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        index = index.total_seconds()
        options = replace(options, time_unit="s")
    name = str(index.name or "time")
    frame = frame.drop(columns=name, errors="ignore")
    frame.insert(0, name, index)
    return frame, replace(options, time_column=name)


def _times(epoch: datetime, seconds: Any) -> pd.DatetimeIndex:
    microseconds = np.round(1e6 * np.asarray(seconds)).astype("timedelta64[us]")
    return pd.DatetimeIndex(np.datetime64(epoch.replace(tzinfo=None), "us") + microseconds).tz_localize("UTC")


class TraceRecorder:
    """Keeps every step of a simulation, in eight bytes a cell."""

    def __init__(self) -> None:
        self._whole_numbers: dict[str, bool] = {}
        self._times_s = array("d")
        self._cells = array("d")

    def __call__(self, steps: Iterator[Ship]) -> Iterator[Ship]:
        for ship in steps:
            cells = cells_of(ship)
            if not self._whole_numbers:
                self._whole_numbers = {name: isinstance(value, int) for name, value in cells}
            self._times_s.append(ship.conditions.now_s)
            self._cells.extend([value for _, value in cells])
            yield ship

    def frame(self, epoch: datetime) -> pd.DataFrame:
        """The time is both the first column, as in the file, and the index."""
        times = _times(epoch, self._times_s)
        cells = np.asarray(self._cells).reshape(len(times), -1)
        frame = pd.DataFrame(cells, index=times, columns=list(self._whole_numbers))
        frame = frame.astype({name: int for name, is_whole in self._whole_numbers.items() if is_whole})
        frame.insert(0, "time", times)
        return frame
