"""The text of a table file: its rows, and the cells of a column. `table.py` finds the header among them."""

import contextlib
import csv
import math
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from itertools import compress, islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray
from pydantic_core import from_json

from ems.jit import Floats
from ems.schema import suggestion
from interfaces.errors import UsageError
from interfaces.files.text import open_text

# A column's cells, and their conversion to numbers. The decimal mark is found from the whole column.


BLANKS = frozenset({"", "-", "--", "---", "----", "nan", "na", "n/a", "null", "none", "#n/a", "#nv"})
_SPACING = str.maketrans(
    {" ": "", "\xa0": "", "\u202f": "", "\u2009": "", "'": "", "\u2019": "", "\u2212": "-", "\uff0e": "."}
)
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_MARKED = re.compile(r"^.*[.,].*$", re.MULTILINE)
_UNUSUAL = re.compile(r"[^0-9.eE+\-\n]")
DAY = re.compile(r"(\d{1,4})([./ -])(\d{1,2}|[A-Za-z]{3,9})\2(\d{1,4})(?!\d)\.?,?[ T_]*")
CLOCK = re.compile(r"(\d{1,5}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?", re.IGNORECASE)


def is_blank(cell: str) -> bool:
    return cell.lower() in BLANKS


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_SPACING))) and not is_date(cell)


def is_date(cell: str) -> bool:
    if match := DAY.match(cell):
        return (match[2] != " " or match[3].isalpha()) and len(match[4]) != 3
    try:
        return len(cell) > 10 and "T" in cell and bool(datetime.fromisoformat(cell))
    except ValueError:
        return False


def is_clock(cell: str) -> bool:
    return bool(CLOCK.fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_date(cell) or is_number(cell.removesuffix("%")) or is_clock(cell)


@dataclass(frozen=True)
class Column:
    name: str
    unit: str
    chunks: list[str]
    """The cells, joined by newlines a thousand at a time. A string for each would take far more memory."""
    path: Path
    lines: NDArray[np.int64]
    delimiter: str
    decimal: str | None

    def cells(self) -> Iterator[str]:
        for chunk in self.chunks:
            yield from chunk.split("\n")

    def only(self, wanted: NDArray[np.bool_]) -> "Column":
        chunks = []
        at = 0
        for chunk in self.chunks:
            cells = chunk.split("\n")
            if kept := list(compress(cells, wanted[at : at + len(cells)].tolist())):
                chunks.append("\n".join(kept))
            at += len(cells)
        return replace(self, chunks=chunks, lines=self.lines[wanted])

    def without(self, sign: str) -> "Column":
        return replace(self, chunks=[chunk.replace(sign, "") for chunk in self.chunks])

    def coded(self) -> tuple[list[str], NDArray[np.int64]]:
        """The different texts, and each cell's place among them."""
        places: dict[str, int] = {}
        codes = np.fromiter(
            (places.setdefault(cell, len(places)) for cell in self.cells()), np.int64, len(self.lines)
        )
        return list(places), codes

    def refuse(self, cause: str, row: int | None = None) -> UsageError:
        line = "" if row is None else f", line {self.lines[row]}"
        return UsageError(f"{self.path}{line}, column '{self.name}': {cause}")

    def require(self, good: NDArray[np.bool_], what: str) -> None:
        if not good.all():
            row = int(good.argmin())
            cell = next(self.only(np.arange(len(good)) == row).cells())
            raise self.refuse(f"{cell[:40]!r} is not {what}; mend or remove the row", row)

    def converted(
        self, read: Callable[[str], float], what: str, read_chunk: Callable[[str], Floats]
    ) -> Floats:
        """`read_chunk` is the fast path. Where it raises `ValueError`, `read` takes each cell in turn."""
        parts = []
        for chunk in self.chunks:
            try:
                parts.append(read_chunk(chunk))
            except ValueError:
                parts.append(np.array([_or_infinite(read, cell) for cell in chunk.split("\n")]))
        values = np.concatenate(parts) if parts else np.zeros(0)
        self.require(~np.isinf(values), what)
        return values

    def numbers(self, what: str) -> Floats:
        """NaN for a blank."""
        decimal = self._decimal_mark()
        thousands = "," if decimal == "." else "."

        def read(cell: str) -> float:
            text = cell.translate(_SPACING)
            whole, mark, rest = text.partition(decimal)
            if not _NUMBER.fullmatch(text) or (
                thousands in whole and not _GROUPED[thousands].fullmatch(whole)
            ):
                raise ValueError(cell)
            return float(whole.replace(thousands, "") + ("." if mark else "") + rest)

        def read_chunk(chunk: str) -> Floats:
            if thousands in chunk or _UNUSUAL.search(chunk := chunk.replace(decimal, ".")):
                raise ValueError
            return np.array([float(cell) if cell else math.nan for cell in chunk.split("\n")])

        return self.converted(read, what, read_chunk)

    def _decimal_mark(self) -> str:
        """From the first cell that can be read in only one way."""
        if self.decimal:
            return "." if self.decimal == "point" else ","
        ambiguous = ""
        for chunk in (chunk for chunk in self.chunks if "." in chunk or "," in chunk):
            for text in filter(_NUMBER.fullmatch, _MARKED.findall(chunk.translate(_SPACING))):
                marks = [mark for mark in text if mark in ".,"]
                if len(set(marks)) > 1 or not _GROUPED[marks[0]].fullmatch(text):
                    return str(marks[-1])
                if len(marks) > 1:
                    return "," if marks[0] == "." else "."
                ambiguous = ambiguous or text
        if "," in ambiguous or (ambiguous and self.delimiter == ";"):
            raise self.refuse(
                f"'{ambiguous}' may hold a decimal mark or a thousands separator; give --decimal"
            )
        return "."


def _or_infinite(read: Callable[[str], float], cell: str) -> float:
    """NaN for a blank, and infinity for a cell that cannot be read."""
    try:
        return math.nan if is_blank(cell) else read(cell)
    except (ValueError, OverflowError):
        return math.inf


# The rows of a table file as text, whether it is delimited, a workbook, or JSON Lines.


DELIMITERS = "\t;|,"
HEAD_ROWS = 200
"""The delimiter and the header are looked for in this many lines."""
KEY_ROWS = 10_000
MOST_UNPACKED_BYTES = 2_000_000_000
LONGEST_CLOCK = timedelta(days=3650)
"""A workbook holds a time of 24:00 or more as a date, which is within this of its epoch."""

Row = tuple[int, list[str]]
"""With its line number."""


class Rows(NamedTuple):
    read: Callable[[], Iterator[Row]]
    """From the beginning, each time."""
    delimiter: str = ""


@contextlib.contextmanager
def open_rows(path: Path, encoding: str | None, sheet: str | None, notes: list[str]) -> Iterator[Rows]:
    if path.is_file() and zipfile.is_zipfile(path):
        with _workbook(path) as book:
            yield _sheet_rows(path, book, sheet, notes)
        return
    if sheet:
        raise UsageError(f"--sheet: {path} is not a workbook")
    with open_text(path, encoding, notes.append) as file:
        start = file.read(1000).lstrip("\ufeff \t\r\n")
        if start.startswith("[") and start[1:].lstrip().startswith("{"):
            raise UsageError(f"{path}: is one JSON list; save it as JSON Lines, with an object on each line")
        yield _json_rows(path, file) if start.startswith("{") else _delimited_rows(path, file)


def is_data(row: list[str]) -> bool:
    return sum(is_value(cell.strip()) for cell in row) >= 2


def _delimited_rows(path: Path, file: TextIO) -> Rows:
    def read(delimiter: str) -> Iterator[Row]:
        file.seek(0)
        reader = csv.reader(file, delimiter=delimiter, skipinitialspace=delimiter != "\t")
        try:
            for row in reader:
                yield reader.line_num, row
        except csv.Error as error:
            raise UsageError(f"{path}, line {reader.line_num}: is not CSV: {error}") from None

    def fitness(delimiter: str) -> int:
        """How many of the first lines it splits into the same number of cells, of which some are data."""
        rows = [row for _, row in islice(read(delimiter), HEAD_ROWS) if len(row) > 1]
        widths = Counter(len(row) for row in rows if is_data(row))
        return max(
            (count + any(len(r) == n and not is_data(r) for r in rows) for n, count in widths.items()),
            default=0,
        )

    def lines_split(delimiter: str) -> int:
        return sum(len(row) > 1 for _, row in islice(read(delimiter), HEAD_ROWS))

    fitnesses = {delimiter: fitness(delimiter) for delimiter in DELIMITERS}
    best = max(DELIMITERS, key=fitnesses.__getitem__ if any(fitnesses.values()) else lines_split)
    return Rows(lambda: read(best), best)


def _json_rows(path: Path, file: TextIO) -> Rows:
    """Nested keys are joined with dots. The header is made of the keys."""

    def objects() -> Iterator[tuple[int, dict[str, Any]]]:
        file.seek(0)
        for line, text in enumerate(file, start=1):
            if text := text.strip("\ufeff\x1a\0 \t\r\n"):
                try:
                    data = from_json(text)
                except ValueError as error:
                    raise UsageError(f"{path}, line {line}: is not a whole JSON object: {error}") from None
                if not isinstance(data, dict):
                    raise UsageError(
                        f'{path}, line {line}: is not an object, such as {{"time": 0, "load_kw": 5}}'
                    )
                yield line, _flat(data) if text.count("{") > 1 else data

    names = list(dict.fromkeys(key for _, data in islice(objects(), KEY_ROWS) for key in data))

    def read() -> Iterator[Row]:
        yield 0, names
        for line, data in objects():
            yield line, ["" if value is None else str(value) for value in map(data.get, names)]

    return Rows(read)


def _flat(data: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in data.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": one for inner, one in _flat(value).items()}
        else:
            flat[key] = value
    return flat


@contextlib.contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    try:
        import openpyxl
    except ImportError:
        raise UsageError(
            f'{path}: a workbook needs the extra: pip install ".[design]"; or save it as CSV'
        ) from None
    with path.open("rb") as file:
        try:
            if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > MOST_UNPACKED_BYTES:
                raise UsageError(
                    f"{path}: holds over {MOST_UNPACKED_BYTES // 10**9} GB unpacked; save it as CSV"
                )
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        except (KeyError, OSError, SyntaxError, ValueError, TypeError, zipfile.BadZipFile):
            raise UsageError(
                f"{path}: is an archive but not an xlsx workbook; unpack it, or save it as xlsx"
            ) from None
        yield book


def _sheet_rows(path: Path, book: Any, name: str | None, notes: list[str]) -> Rows:
    def read(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs write them wrongly
        try:
            for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
                yield line, [_text(value, book.epoch) for value in row]
        except (SyntaxError, ValueError, zipfile.BadZipFile):
            raise UsageError(f"{path}: is damaged; open it and save it again") from None

    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is None:
        full = [
            title
            for title, one in sheets.items()
            if any(is_data(row) for _, row in islice(read(one), HEAD_ROWS))
        ]
        if len(full) > 1:
            raise UsageError(f"{path}: {', '.join(map(repr, full))} all hold data; choose one with --sheet")
        name = (full or list(sheets))[0]
        if len(sheets) > 1:
            notes.append(f"took the sheet '{name}'")
    elif name not in sheets:
        raise UsageError(f"{path}: has no sheet '{name}'; {suggestion(name, sheets)}")
    return Rows(lambda: read(sheets[name]))


def _text(value: Any, epoch: datetime) -> str:
    if isinstance(value, datetime) and value < epoch + LONGEST_CLOCK:
        from openpyxl.utils.datetime import to_excel

        value = timedelta(seconds=round(to_excel(value, epoch) * 86_400, 3))
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)
