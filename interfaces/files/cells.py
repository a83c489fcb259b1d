"""A column's cells, and their conversion to numbers. The decimal mark is found from the whole column."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ems.jit import Floats
from interfaces.errors import UsageError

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
