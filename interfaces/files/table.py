"""The one reader of tables: where the header is, what the columns are called, and their cells."""

import contextlib
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, compress, dropwhile, islice, pairwise
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ems.jit import Floats
from ems.schema import LARGEST, suggestion
from interfaces.errors import UsageError
from interfaces.files.rows import (
    HEAD_ROWS,
    Column,
    Row,
    Rows,
    is_blank,
    is_data,
    is_date,
    is_value,
    open_rows,
)

CHUNK_ROWS = 1000
LATE_HEADER_ROWS = 5000
"""A header that is not above the data is looked for this far beyond the first rows."""
_BRACKETED = re.compile(r".*[(\[]\s*([^()\[\]]*?)\s*[)\]]")
_LAST_WORD = re.compile(r".*?[\s_./]((?:k?g|l)(?:/|_per_)[a-z]+|[a-z%]{1,10})")
_UNIT_WORDS = {
    "watt": "w",
    "kilowatt": "kw",
    "megawatt": "mw",
    "knot": "kn",
    "kt": "kn",
    "kts": "kn",
    "r/min": "rpm",
    "1/min": "rpm",
    "kwe": "kw",
    "ekw": "kw",
    "mwe": "mw",
    "pct": "%",
    "percent": "%",
}
_UNITS = {
    "w",
    "kw",
    "mw",
    "rpm",
    "kn",
    "%",
    "g/kwh",
    "kg/h",
    "l/h",
    "db",
    "s",
    "h",
    "min",
    "kwh",
    "utc",
    "-",
    "hz",
    "kva",
    "hp",
}
_SUMMARY = re.compile(
    r"(grand )?(totals?|totaa?l[et]?|sum(me|ma)?|gesamt|average|avg|mean|mittel(wert)?|m(in|ax)(imum)?)[.:]?"
)
_STRAYS = " \t\xa0\ufeff\x1a\0"


@dataclass(frozen=True)
class Spelling:
    """The flags that settle how a table is written. Each is needed only where the file does not show it."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: Literal["point", "comma"] | None = None
    power_unit: Literal["W", "kW", "MW"] | None = None
    fuel_unit: str | None = None
    density_kg_per_l: float | None = None


def folded(name: str) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def as_unit(text: str) -> str:
    word = folded(text).strip("[]() ").replace("_per_", "/").replace(" ", "")
    return _UNIT_WORDS.get(word) or _UNIT_WORDS.get(word.removesuffix("s"), word)


def unit_in(name: str) -> str:
    if match := _BRACKETED.match(folded(name)) or _LAST_WORD.fullmatch(folded(name)):
        return as_unit(match[1])
    camel = re.search(r"[a-z](kW|KW|Kw|MW|Rpm|RPM)$", name)
    return as_unit(camel[1] if camel else name)


def _holds_only_units(row: list[str]) -> bool:
    return all(as_unit(cell) in _UNITS for cell in row if cell)


def _first_lone_value(head: list[Row]) -> int | None:
    """Where the data begins if all columns but one are empty at first: under a header of several names."""
    for n, ((_, above), (_, row)) in enumerate(pairwise(head), start=1):
        filled = [cell for cell in row if not is_blank(cell)]
        if len(filled) == 1 and is_value(filled[0]) and len(above) > 1 and not any(map(is_value, above)):
            return n
    return None


def _late_header(records: Iterable[Row], width: int) -> list[list[str]]:
    """A logger that repeats its header every so many rows may begin a file between two of them.

    The header may leave an index column unnamed, and may have a row of units under it.
    """
    found: list[list[str]] = []
    for _, row in records:
        is_text = not (row and row[0][:1].isdigit()) and not any(map(is_value, row[:width]))
        if found:
            return [*found, row] if is_text and any(as_unit(cell) in _UNITS for cell in row) else found
        if is_text and sum(not is_blank(cell) for cell in row) >= max(width - 1, 2):
            found = [row]
    return found


def _why_no_data(head: list[Row]) -> str:
    if not head:
        return "is empty"
    line, row = head[-1]
    last = f"line {line} has {', '.join(map(repr, row))[:100]}"
    if len(head) == 1 and len(row) > 1:
        return f"has a header but no rows; {last}"
    if len(row) == 1 and is_value(row[0]):
        return f"has only one column, and needs two at least; {last}"
    return f"has no row with two plain numbers or times; {last}"


def find_name(path: Path | str, names: Sequence[str], name: str) -> int:
    """A name may be given without its unit in brackets."""
    found = [n for n, known in enumerate(names) if folded(known) == folded(name)] or [
        n for n, known in enumerate(names) if re.split(r"\s*[(\[]", folded(known))[0] == folded(name)
    ]
    if len(found) > 1:
        raise UsageError(f"{path}: {len(found)} columns are called '{name}'; rename all but one")
    if not found:
        raise UsageError(
            f"{path}: has no column '{name}'; {suggestion(name, list(filter(None, names))[:50])}"
        )
    return found[0]


@contextlib.contextmanager
def open_table(path: Path, spelling: Spelling, notes: list[str]) -> Iterator["InputTable"]:
    with open_rows(path, spelling.encoding, spelling.sheet, notes) as rows:
        yield InputTable(path, rows, spelling, notes)


class InputTable:
    def __init__(self, path: Path, rows: Rows, spelling: Spelling, notes: list[str]) -> None:
        self.path = path
        self._rows = rows
        self.spelling = spelling
        self._notes = notes
        cleaned = ((line, [cell.strip(_STRAYS) for cell in row]) for line, row in rows.read())
        head = list(islice(((line, row) for line, row in cleaned if any(row)), HEAD_ROWS))
        first = self._first_data(head)
        width = sum(map(bool, head[first][1]))
        self._starts_with_value = is_value(head[first][1][0])
        above = [
            row
            for n, (_, row) in enumerate(head[:first])
            if len(row) > 1 and (sum(map(bool, row)) >= (width + 1) // 2 or (n and _holds_only_units(row)))
        ]
        later = ((line, row) for line, row in islice(cleaned, LATE_HEADER_ROWS) if any(row))
        above = above or _late_header(chain(head[first:], later), width)
        has_unit_row = len(above) > 1 and any(as_unit(cell) in _UNITS for cell in above[-1])
        self.has_header = bool(above)
        self._first_line = head[first][0]
        self._above = above + [row for _, row in head[:first]]
        """What comes again where a logger began anew: the header, and any title."""
        if has_unit_row:
            self.names = above[-2]
        elif above:
            self.names = above[-1]
        else:
            self.names = [""] * max(len(row) for _, row in head[first:])
        given = [as_unit(cell) for cell in above[-1]] if has_unit_row else []
        self.units = [
            given[n] if n < len(given) and given[n].strip("-") else unit_in(name)
            for n, name in enumerate(self.names)
        ]
        self.head = [
            row + [""] * (len(self.names) - len(row)) for _, row in head[first:] if self._is_record(row)
        ]

    def require_header(self, example: str) -> None:
        if not self.has_header:
            raise UsageError(
                f"{self.path}, line {self._first_line}: has no header above it; add one, such as '{example}'"
            )

    def mostly(self, is_kind: Callable[[str], bool], index: int) -> bool:
        """Whether at least half of a column's first cells, but for blanks, are of a kind."""
        cells = [row[index] for row in self.head if not is_blank(row[index])]
        return 2 * sum(map(is_kind, cells)) >= len(cells) > 0

    def columns(self, indices: Sequence[int]) -> dict[int, Column]:
        """Read the columns at these places, in one pass over the file."""
        chunks: dict[int, list[str]] = {n: [] for n in indices}
        lines: list[NDArray[np.int64]] = []
        rows = dropwhile(lambda row: row[0] < self._first_line, self._rows.read())
        while chunk := list(islice(rows, CHUNK_ROWS)):
            if chunk := self._tidy(chunk):
                lines.append(np.array([line for line, _ in chunk]))
                for n, own in chunks.items():
                    own.append("\n".join([row[n].strip(_STRAYS).replace("\n", " ") for _, row in chunk]))
        context = self.path, np.concatenate(lines), self._rows.delimiter, self.spelling.decimal
        return {
            n: Column(self.names[n] or f"{n + 1}", self.units[n], own, *context) for n, own in chunks.items()
        }

    def _first_data(self, head: list[Row]) -> int:
        found = (n for n, (_, row) in enumerate(head) if is_data(row) and not row[0].startswith("#"))
        first = next(found, None)
        if first is None:
            first = _first_lone_value(head)
        if first is None:
            raise UsageError(f"{self.path}: {_why_no_data(head)}")
        model = head[first][1]
        while first and any(
            is_value(a) and is_value(b) and is_date(a) == is_date(b)
            for a, b in zip(head[first - 1][1], model, strict=False)
        ):
            first -= 1  # a row with a blank or faulty cell is data too, not a header
        return first

    def _is_record(self, row: list[str]) -> bool:
        """False for an empty row, a comment, a total, or the header again where two logs were joined."""
        if row and self._starts_with_value and _SUMMARY.fullmatch(row[0].lower()):
            note = f"left out the row '{row[0]}'"
            if note not in self._notes:
                self._notes.append(note)
            return False
        if not any(row) or row[0].startswith(("#", "```")):
            return False
        return row not in self._above

    def _is_other_header(self, row: list[str]) -> bool:
        return not row[0][:1].isdigit() and row[0] == self.names[0] != "" and not any(map(is_value, row))

    def _tidy(self, chunk: list[Row]) -> list[Row]:
        """Drop what is no record, and pad short rows. Full rows that begin with a digit need neither."""
        width = len(self.names)
        starts = {row[0][:1] for _, row in chunk if row}
        if {len(row) for _, row in chunk} == {width} and starts <= set("0123456789"):
            return chunk
        cleaned = [(line, [cell.strip(_STRAYS) for cell in row]) for line, row in chunk]
        cleaned = list(compress(cleaned, (self._is_record(row) for _, row in cleaned)))
        for line, row in cleaned:
            if self._is_other_header(row):
                raise UsageError(
                    f"{self.path}, line {line}: the header comes again with other columns; "
                    "cut the file in two there, and give both"
                )
            if any(row[width:]):
                cause = f"has {len(row)} cells, but the header has {width}"
                raise UsageError(
                    f"{self.path}, line {line}: {cause}; quote cells that hold '{self._rows.delimiter}'"
                )
            row += [""] * (width - len(row))
        return cleaned


# A column of a quantity, in the product's own unit.


KW_IN = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
KN_IN = {"kn": 1.0, "m/s": 3600 / 1852, "km/h": 1000 / 1852}
ERROR_CODES = (-99999, -32768, -9999, 9999, 32767, 65535, 99999)
"""What loggers write for a failed reading. A positive one counts only far above the column's other values."""
_YES = ("1", "1.0", "1,0", "true", "yes", "y", "on", "connected", "closed", "wahr", "ja")
_NO = (
    "0",
    "0.0",
    "0,0",
    "false",
    "no",
    "n",
    "off",
    "disconnected",
    "not connected",
    "open",
    "falsch",
    "nein",
)
_NOT_POWER = (
    "kwh",
    "mwh",
    "wh",
    "%",
    "hp",
    "bhp",
    "ps",
    "kva",
    "mva",
    "kvar",
    "gw",
    "amps",
    "rpm",
    "kn",
    "more than one unit",
)


def bounded(column: Column, what: str, scale: float = 1.0) -> Floats:
    """NaN for a blank."""
    values = column.numbers(what) * scale
    column.require(~(np.abs(values) > LARGEST), what)
    if np.isnan(values).all():
        raise column.refuse("is empty; fill it in, or name another column")
    return values


def powers_kw(column: Column, spelling: Spelling, notes: list[str]) -> Floats:
    """A unit in the header wins over the flag."""
    if column.unit in _NOT_POWER and not spelling.power_unit:
        raise column.refuse(f"is in {column.unit}; a power must be in W, kW or MW")
    if column.unit not in KW_IN and not spelling.power_unit:
        notes.append(f"took '{column.name}' to be in kW (or give --power-unit)")
    scale = KW_IN.get(column.unit) or KW_IN[(spelling.power_unit or "kW").lower()]
    return without_error_codes(column, bounded(column, "a power", scale), scale, notes)


def without_error_codes(column: Column, values: Floats, scale: float, notes: list[str]) -> Floats:
    coded = np.isin(values, scale * np.array(ERROR_CODES))
    if coded.any() and (others := np.abs(values[~coded & ~np.isnan(values)])).size:
        coded &= (values < 0) | (values > 2 * others.max())
        if coded.any():
            first = f"{values[coded][0] / scale:.0f} on line {column.lines[coded][0]}"
            notes.append(f"took {coded.sum()} error code(s) in '{column.name}' as blank, such as {first}")
            values[coded] = np.nan
    return values


def speeds_kn(column: Column, notes: list[str]) -> Floats:
    if column.unit not in KN_IN:
        notes.append(f"took '{column.name}' to be in knots")
    return bounded(column, "a speed", KN_IN.get(column.unit, 1.0))


_CURRENCY_SIGNS = ("€", "$", "£", "¥", "kr")


def prices_per_kwh(column: Column, notes: list[str]) -> Floats:
    """Markets quote by the MWh, and bills in cents."""
    title = f"{folded(column.name)} {column.unit}"
    scale = 1e-3 if "mwh" in title else 1.0
    if re.search(r"(?<![a-z])(c|ct|cents?|p|øre|öre|ore)\W?(/|per\W?)kwh", title.replace("_", " ")):
        scale = 0.01
    if scale == 1 and "kwh" not in title:
        notes.append(f"took '{column.name}' to be for a kWh (or say 'per MWh' in its header)")
    for sign in _CURRENCY_SIGNS:
        column = column.without(sign)
    return bounded(column, "a price", scale)


def flags(column: Column) -> Floats | None:
    """1 for yes, 0 for no, and NaN for a blank. None if the column holds anything else, or nothing."""
    texts, codes = column.coded()
    words = [re.sub(r"(?<=[.,]0)0+$", "", folded(text)) for text in texts]
    if all(map(is_blank, words)) or not all(word in _YES + _NO or is_blank(word) for word in words):
        return None
    return np.array([np.nan if is_blank(word) else float(word in _YES) for word in words])[codes]
