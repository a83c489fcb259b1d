"""The history on disk: an SQLite file for each day in UTC, so that damage costs a day at most.

| Table | A row is |
|---|---|
| `events` | an `WatchEvent` |
| `minutes` | what a minute adds to the totals, and its mean powers |
| `scenes` | a recent `Scene`, as JSON |
| `packs` | ten minutes of older scenes, a line each, compressed |

Times are seconds since 1970. This is a stored format, and SQLite's `user_version` is its version.
"""

import contextlib
import json
import re
import shutil
import sqlite3
import tempfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, field, fields
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from interfaces.watch.events import WatchEvent
from interfaces.watch.scene import Scene, Trend

FOLDER = "history"
FORMAT = 1
SCENE_S = 15
"""One scene is kept of each such time, besides those in which something has happened."""
PACK_S = 600
MOST_DAYS = 800
BUSY_S = 2.0
_NAME = re.compile(r"\d{4}-\d\d-\d\d\.sqlite")
_NOT_KEPT = {
    "plan": True,
    "status": {"mission", "orders"},
    "setpoints": {
        **dict.fromkeys(("seq", "time", "objectives", "baseline", "score", "saving", "saving_on_rule"), True),
        "mission": {"forecast", "voyage"},
    },
    **{system: {"time", "applied_seq"} for system in ("pms", "pcs", "bms")},
}
"""Of a scene. What changes in every cycle and explains nothing would take most of the space."""

T = TypeVar("T")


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


SUMS = [one.name for one in fields(Sums)]
_OF_A_MINUTE = [*SUMS, *Trend._fields]
_TOTALS = ", ".join(f"total({name})" for name in SUMS)
_MEANS = ", ".join(f"avg({name})" for name in Trend._fields)
_IN_SPAN = "FROM minutes WHERE time > ? - 60 AND time < ?"
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE about (ship TEXT, currency TEXT, has_prices INTEGER);
    CREATE TABLE events (time REAL, kind TEXT, text TEXT, unit TEXT, user TEXT);
    CREATE TABLE minutes (time INTEGER PRIMARY KEY, {" REAL, ".join(_OF_A_MINUTE)} REAL);
    CREATE TABLE scenes (time REAL, slot INTEGER UNIQUE, scene TEXT);
    CREATE TABLE packs (first REAL, last REAL, scenes BLOB);
    PRAGMA user_version = {FORMAT};
    COMMIT;
"""
_ADD_TO_MINUTE = (
    f"INSERT INTO minutes VALUES (?{', ?' * len(_OF_A_MINUTE)}) ON CONFLICT (time) DO UPDATE SET "
    + ", ".join(f"{name} = {name} + excluded.{name}" for name in SUMS)
    + "".join(f", {name} = coalesce(excluded.{name}, {name})" for name in Trend._fields)
)


class About(NamedTuple):
    ship: str = "ship"
    currency: str | None = None
    has_prices: bool = False


@dataclass
class Batch:
    """What is to be written to one day's file."""

    events: list[WatchEvent] = field(default_factory=list)
    sums: defaultdict[int, Sums] = field(default_factory=lambda: defaultdict(Sums))
    trends: dict[int, Trend] = field(default_factory=dict)
    """These two are by the time at which the minute begins."""
    scenes: dict[int, Scene] = field(default_factory=dict)
    """The last in each `SCENE_S`."""
    eventful: list[Scene] = field(default_factory=list)


class Damaged(Exception):
    """A day's file is not what this release can read."""


def day_of(time: datetime) -> date:
    return time.astimezone(UTC).date()


def midnight(day: date) -> datetime:
    return datetime(day.year, day.month, day.day, tzinfo=UTC)


def _files(folder: Path) -> dict[date, Path]:
    """The oldest first."""
    found = {}
    for path in sorted(folder.glob("*.sqlite")):
        with contextlib.suppress(ValueError):
            if _NAME.fullmatch(path.name):
                found[date.fromisoformat(path.stem)] = path
    return found


def _is_damage(error: sqlite3.Error) -> bool:
    """As against a full disk, a lock or a lack of permission."""
    return error.sqlite_errorcode & 0xFF in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_ERROR,
    )


# Writing


class HistoryWriter:
    """For one thread. It raises `OSError`, and has then written nothing of the batch."""

    def __init__(self, state_dir: Path, cap_bytes: int, about: About) -> None:
        self._folder = state_dir / FOLDER
        self._cap_bytes = cap_bytes
        self._about = about
        self._open: tuple[Path, sqlite3.Connection] | None = None
        self.damage = ""
        """Why a file was last set aside, if one was."""

    def write(self, day: date, batch: Batch) -> None:
        path = self._folder / f"{day}.sqlite"
        try:
            try:
                self._write(path, batch)
            except (sqlite3.Error, Damaged) as error:
                if not isinstance(error, Damaged) and not _is_damage(error):
                    raise
                self._set_aside(path, str(error))
                self._write(path, batch)
        except sqlite3.Error as error:
            self.close()
            raise OSError(f"{path.name}: {error}") from None

    def close(self) -> None:
        if self._open:
            self._open[1].close()
        self._open = None

    def _write(self, path: Path, batch: Batch) -> None:
        if not (self._open and self._open[0] == path and path.exists()):
            self.close()
            self._folder.mkdir(parents=True, exist_ok=True)
            self._make_room(path)
            self._connect(path)
        assert self._open is not None
        with self._open[1] as database:
            database.executemany(
                "INSERT INTO events VALUES (?, ?, ?, ?, ?)",
                [(one.time.timestamp(), one.kind, one.text, one.unit, one.user) for one in batch.events],
            )
            database.executemany(
                _ADD_TO_MINUTE,
                [
                    (time, *astuple(sums), *batch.trends.get(time, Trend()))
                    for time, sums in batch.sums.items()
                ],
            )
            slotted: list[tuple[int | None, Scene]] = [(None, scene) for scene in batch.eventful]
            database.executemany(
                "INSERT OR REPLACE INTO scenes VALUES (?, ?, ?)",
                [
                    (one.time.timestamp(), slot, _as_line(one))
                    for slot, one in (*slotted, *batch.scenes.items())
                ],
            )
            if batch.scenes:
                _pack(database, before_s=max(batch.scenes) * SCENE_S // PACK_S * PACK_S)

    def _connect(self, path: Path) -> None:
        database = sqlite3.connect(path, timeout=BUSY_S, check_same_thread=False)
        self._open = path, database
        database.execute("PRAGMA journal_mode = WAL")  # so that no reader holds up the writer
        database.execute("PRAGMA synchronous = FULL")
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            database.executescript(_SCHEMA)
        _check_format(database)
        if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise Damaged(verdict.splitlines()[-1])
        with database:
            database.execute("DELETE FROM about")
            database.execute("INSERT INTO about VALUES (?, ?, ?)", self._about)

    def _set_aside(self, path: Path, cause: str) -> None:
        self.close()
        kept = f"{path.name}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
        for suffix in ("", "-wal", "-shm"):
            with contextlib.suppress(FileNotFoundError):
                path.with_name(path.name + suffix).rename(path.with_name(kept + suffix))
        self.damage = f"{path.name}: {cause}; it is kept as {kept}, and the day begins anew"

    def _make_room(self, today: Path) -> None:
        """The oldest days lose their scenes first, so that a year's events and totals outlast them."""
        paths = [path for path in _files(self._folder).values() if path != today]
        sizes = {path: path.stat().st_size for path in paths}
        room = self._cap_bytes - 2 * max(sizes.values(), default=0)  # for the day to come
        for path in paths:
            if sum(sizes.values()) > room:
                _drop_scenes(path)
                sizes[path] = path.stat().st_size
        for path in paths:
            if sum(sizes.values()) > room or len(sizes) >= MOST_DAYS:
                for suffix in ("", "-wal", "-shm"):
                    path.with_name(path.name + suffix).unlink(missing_ok=True)
                del sizes[path]


def _check_format(database: sqlite3.Connection) -> None:
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) != FORMAT:
        raise Damaged(f"it has format {version}, and this release reads format {FORMAT}")


def _drop_scenes(path: Path) -> None:
    with contextlib.suppress(sqlite3.Error, Damaged), contextlib.closing(sqlite3.connect(path)) as database:
        _check_format(database)
        if database.execute("SELECT 1 FROM packs UNION ALL SELECT 1 FROM scenes").fetchone():
            database.executescript("DELETE FROM packs; DELETE FROM scenes; VACUUM;")


def _as_line(scene: Scene) -> str:
    data = scene.model_dump(mode="json", exclude=_NOT_KEPT, exclude_defaults=True)  # type: ignore[arg-type]
    return json.dumps(_rounded(data, ""), separators=(",", ":"))


def _rounded(value: Any, key: str) -> Any:
    """To what a display shows. Further digits are noise, and do not compress."""
    if isinstance(value, dict):
        return {name: _rounded(one, name) for name, one in value.items()}
    if isinstance(value, list):
        return [_rounded(one, key) for one in value]
    if isinstance(value, float):
        is_coarse = key.endswith(("_kw", "_rpm", "_s")) and abs(value) >= 10
        return round(value) if is_coarse else round(value, 1 if abs(value) >= 2 else 3)
    return value


def _pack(database: sqlite3.Connection, before_s: float) -> None:
    rows = database.execute(
        "SELECT time, scene FROM scenes WHERE time < ? ORDER BY time", [before_s]
    ).fetchall()
    if rows:
        lines = "\n".join(f"{time!r} {scene}" for time, scene in dict(rows).items())
        database.execute(
            "INSERT INTO packs VALUES (?, ?, ?)", (rows[0][0], rows[-1][0], zlib.compress(lines.encode(), 9))
        )
        database.execute("DELETE FROM scenes WHERE time < ?", [before_s])


# Reading


class TimeSpan(NamedTuple):
    """From `start` to just before `end`, in seconds since 1970."""

    start: float = 0.0
    end: float = 1e11


class HistoryReader:
    """It may read while a daemon writes. What cannot be read is left out, and named in `notes`."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = (
            state_dir if _files(state_dir) and not (state_dir / FOLDER).is_dir() else state_dir / FOLDER
        )
        self.files = _files(self.folder)
        self.notes: dict[str, str] = {}
        """By the name of the file."""

    def about(self) -> About:
        """As it was last written."""
        for _, row in self._each_day(
            TimeSpan(), lambda file: file.execute("SELECT * FROM about").fetchone(), back=True
        ):
            if row:
                return About(row[0], row[1], bool(row[2]))
        return About()

    def events(self, span: TimeSpan, *, back: bool = False, only: str = "") -> Iterator[WatchEvent]:
        """In order or, if `back`, the latest first. `only` is looked for in the text, kind and user."""
        order = "DESC" if back else "ASC"
        query = f"""
            SELECT * FROM events WHERE time >= ? AND time < ?
            AND instr(lower(text || ' ' || kind || ' ' || coalesce(user, '')), lower(?))
            ORDER BY time {order}, rowid {order}
        """

        def read(file: sqlite3.Connection) -> list[WatchEvent]:
            rows = file.execute(query, (*span, only))
            return [
                WatchEvent(time=_time(row[0]), kind=row[1], text=row[2], unit=row[3], user=row[4])
                for row in rows
            ]

        for _, events in self._each_day(span, read, back=back):
            yield from events

    def days(self, span: TimeSpan) -> dict[date, Sums]:
        """Of the minutes that the span touches."""
        query = f"SELECT {_TOTALS} {_IN_SPAN}"
        return dict(self._each_day(span, lambda file: Sums(*file.execute(query, span).fetchone())))

    def trends(self, span: TimeSpan, step_s: int) -> list[tuple[int, Trend, Sums]]:
        """For each step that has a record: its beginning, its means and its sums. A day holds whole steps."""
        query = f"SELECT time / ? * ?, {_MEANS}, {_TOTALS} {_IN_SPAN} GROUP BY 1"
        days = self._each_day(span, lambda file: file.execute(query, (step_s, step_s, *span)).fetchall())
        last = 1 + len(Trend._fields)
        return [(row[0], Trend(*row[1:last]), Sums(*row[last:])) for _, rows in days for row in rows]

    def scene_at(self, time_s: float, *, within_s: float = 2 * SCENE_S) -> Scene | None:
        """The last at or before this time, if there is one so soon before."""
        span = TimeSpan(time_s - within_s, time_s + 1e-3)

        def read(file: sqlite3.Connection) -> list[Scene]:
            return [
                Scene.model_validate_json(line) for _, line in _lines(file, span, last_pack_only=True)[-1:]
            ]

        return next((found[0] for _, found in self._each_day(span, read, back=True) if found), None)

    def scenes(self, span: TimeSpan) -> Iterator[dict[str, Any]]:
        """As JSON data, in order."""

        def read(file: sqlite3.Connection) -> list[dict[str, Any]]:
            return [json.loads(line) for _, line in _lines(file, span)]

        for _, scenes in self._each_day(span, read):
            yield from scenes

    def set_aside(self) -> list[str]:
        """The names of the files that a daemon has found damaged."""
        return sorted(path.name for path in self.folder.glob("*.sqlite.damaged-*Z"))

    def _each_day(
        self, span: TimeSpan, read: Callable[[sqlite3.Connection], T], *, back: bool = False
    ) -> Iterator[tuple[date, T]]:
        for day in sorted(self.files, reverse=back):
            begins = midnight(day)
            if begins.timestamp() >= span.end or (begins + timedelta(days=1)).timestamp() <= span.start:
                continue
            path = self.files[day]
            try:
                with _opened(path) as file:
                    if not file.execute("SELECT 1 FROM sqlite_master").fetchone():
                        continue  # its daemon was killed as it began the day
                    _check_format(file)
                    found = read(file)
            except (sqlite3.Error, Damaged, OSError, ValueError, TypeError, zlib.error) as error:
                if path.exists():
                    self.notes[path.name] = f"{path.name} cannot be read, and is left out: {str(error)[:200]}"
            else:
                yield day, found


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    """SQLite must write beside a file to read it, so one in a read-only folder is read from a copy."""
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(contextlib.closing(_existing(path)))
        try:
            file.execute("PRAGMA user_version")
        except sqlite3.OperationalError:
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for part in path.parent.glob(f"{path.name}*"):
                shutil.copyfile(part, copy / part.name)
            file = stack.enter_context(contextlib.closing(_existing(copy / path.name)))
        file.execute("BEGIN")  # so that scenes cannot move to a pack between two queries
        yield file


def _existing(path: Path) -> sqlite3.Connection:
    """Not `mode=ro`, which would leave SQLite's side files behind."""
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True, timeout=BUSY_S)


def _lines(
    file: sqlite3.Connection, span: TimeSpan, *, last_pack_only: bool = False
) -> list[tuple[float, str]]:
    found = dict(file.execute("SELECT time, scene FROM scenes"))
    query = "SELECT scenes FROM packs WHERE last >= ? AND first < ? ORDER BY first DESC LIMIT ?"
    for (pack,) in file.execute(query, (*span, 1 if last_pack_only else -1)):
        for line in zlib.decompress(pack).decode().split("\n"):
            time, _, scene = line.partition(" ")
            found[float(time)] = scene
    return sorted((time, scene) for time, scene in found.items() if span.start <= time < span.end)


def _time(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
