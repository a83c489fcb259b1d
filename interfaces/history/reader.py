"""Reading the history, in the format that `days.py` describes."""

import contextlib
import json
import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Callable, Iterator
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

from interfaces.history.days import (
    BUSY_S,
    FOLDER,
    SCENE_S,
    SUMS,
    About,
    Damaged,
    Sums,
    TimeSpan,
    check_format,
    files_by_day,
    midnight,
)
from interfaces.watch.events import WatchEvent
from interfaces.watch.scene import Scene, Trend

_TOTALS = ", ".join(f"total({name})" for name in SUMS)
_MEANS = ", ".join(f"avg({name})" for name in Trend._fields)
_IN_SPAN = "FROM minutes WHERE time > ? - 60 AND time < ?"

T = TypeVar("T")


class HistoryReader:
    """It may read while a daemon writes. What cannot be read is left out, and named in `notes`."""

    def __init__(self, state_dir: Path) -> None:
        self.folder = (
            state_dir if files_by_day(state_dir) and not (state_dir / FOLDER).is_dir() else state_dir / FOLDER
        )
        self.files = files_by_day(self.folder)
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
                    check_format(file)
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
