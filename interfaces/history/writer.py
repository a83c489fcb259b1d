"""Writing the history, in the format that `days.py` describes, and keeping it within its cap."""

import contextlib
import json
import sqlite3
import zlib
from collections import defaultdict
from dataclasses import astuple, dataclass, field
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from interfaces.history.days import (
    BUSY_S,
    FOLDER,
    MINUTE_COLUMNS,
    SCENE_S,
    SCHEMA,
    SUMS,
    About,
    Damaged,
    Sums,
    check_format,
    files_by_day,
)
from interfaces.watch.events import WatchEvent
from interfaces.watch.scene import Scene, Trend

PACK_S = 600
"""The scenes of each such time are compressed together, once that time is over."""
MOST_DAYS = 800
_NOT_KEPT = {
    "plan": True,
    "status": {"mission", "orders"},
    "setpoints": {
        **dict.fromkeys(("seq", "time", "objectives", "baseline", "score", "saving", "saving_on_rule"), True),
        "mission": {"forecast", "voyage"},
    },
    **{system: {"time", "applied_seq"} for system in ("pms", "pcs", "bms")},
}
"""The fields of a scene that are not stored. They explain nothing, and would take most of the space."""
_ADD_TO_MINUTE = (
    f"INSERT INTO minutes VALUES (?{', ?' * len(MINUTE_COLUMNS)}) ON CONFLICT (time) DO UPDATE SET "
    + ", ".join(f"{name} = {name} + excluded.{name}" for name in SUMS)
    + "".join(f", {name} = coalesce(excluded.{name}, {name})" for name in Trend._fields)
)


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
            database.executescript(SCHEMA)
        check_format(database)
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
        paths = [path for path in files_by_day(self._folder).values() if path != today]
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


def _is_damage(error: sqlite3.Error) -> bool:
    """As against a full disk, a lock or a lack of permission."""
    return error.sqlite_errorcode & 0xFF in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
        sqlite3.SQLITE_ERROR,
    )


def _drop_scenes(path: Path) -> None:
    with contextlib.suppress(sqlite3.Error, Damaged), contextlib.closing(sqlite3.connect(path)) as database:
        check_format(database)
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
