"""The history on disk: an SQLite file for each day in UTC, so that damage costs a day at most.

| Table | A row is |
|---|---|
| `events` | a `WatchEvent` |
| `minutes` | what a minute adds to the totals, and its mean powers |
| `scenes` | a recent `Scene`, as JSON |
| `packs` | ten minutes of older scenes, a line each, compressed |

Times are seconds since 1970. This is a stored format, and SQLite's `user_version` is its version.
"""

import contextlib
import re
import sqlite3
from dataclasses import dataclass, fields
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple, Self

from interfaces.watch.scene import Trend

FOLDER = "history"
FORMAT = 1
SCENE_S = 15
"""One scene is kept of each such time, besides those in which something has happened."""
BUSY_S = 2.0
"""How long SQLite waits for another process's lock."""
_NAME = re.compile(r"\d{4}-\d\d-\d\d\.sqlite")


@dataclass(slots=True)
class Sums:
    """What adds up over time."""

    recorded_s: float = 0.0
    """The time for which the daemon ran, ..."""
    commanded_s: float = 0.0
    """... for which it was in command, ..."""
    counted_s: float = 0.0
    """... and for which the fuel is known."""
    fuel_kg: float = 0.0
    co2_kg: float = 0.0
    saved_fuel_kg: float = 0.0
    saved_cost: float = 0.0
    advice_fuel_kg: float = 0.0
    advice_cost: float = 0.0
    """What following the advice would have saved. It is never added to what was saved."""

    def __add__(self, other: Self) -> "Sums":
        return Sums(*(getattr(self, name) + getattr(other, name) for name in SUMS))

    @property
    def has_fuel(self) -> bool:
        """False if the counted time has no fuel burnt or saved, as on a ship with no engine."""
        return not self.counted_s or any((self.fuel_kg, self.saved_fuel_kg, self.advice_fuel_kg))

    @property
    def has_advice(self) -> bool:
        return bool(self.advice_fuel_kg or self.advice_cost)

    @property
    def is_only_advice(self) -> bool:
        return self.has_advice and not (self.saved_fuel_kg or self.saved_cost)


SUMS = [one.name for one in fields(Sums)]
MINUTE_COLUMNS = [*SUMS, *Trend._fields]
SCHEMA = f"""
    BEGIN;
    CREATE TABLE about (ship TEXT, currency TEXT, has_prices INTEGER);
    CREATE TABLE events (time REAL, kind TEXT, text TEXT, unit TEXT, user TEXT);
    CREATE TABLE minutes (time INTEGER PRIMARY KEY, {" REAL, ".join(MINUTE_COLUMNS)} REAL);
    CREATE TABLE scenes (time REAL, slot INTEGER UNIQUE, scene TEXT);
    CREATE TABLE packs (first REAL, last REAL, scenes BLOB);
    PRAGMA user_version = {FORMAT};
    COMMIT;
"""


class TimeSpan(NamedTuple):
    """From `start` to just before `end`, in seconds since 1970."""

    start: float = 0.0
    end: float = 1e11


class About(NamedTuple):
    ship: str = "ship"
    currency: str | None = None
    has_prices: bool = False


class Damaged(Exception):
    """A day's file is not what this release can read."""


def day_of(time: datetime) -> date:
    return time.astimezone(UTC).date()


def midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=UTC)


def files_by_day(folder: Path) -> dict[date, Path]:
    """The oldest first."""
    found = {}
    for path in sorted(folder.glob("*.sqlite")):
        with contextlib.suppress(ValueError):
            if _NAME.fullmatch(path.name):
                found[date.fromisoformat(path.stem)] = path
    return found


def check_format(database: sqlite3.Connection) -> None:
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
        raise Damaged(f"it has format {version}, and this release reads format {FORMAT}")
