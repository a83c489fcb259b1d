"""A delimited text file: its delimiter, its header, and its rows, read as often as needed."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import TextIO

from interfaces.files.cells import is_date, is_number
from interfaces.mistakes import Mistake

DELIMITERS = "\t;|,"
HEAD_ROWS = 200
"""The header is looked for in this many lines."""
_UNIT = re.compile(r"(.*?)[\s_]*(?:[(\[]\s*([^()\[\]]*?)\s*[)\]]|[\s_]([a-z]{1,7}))$")


def folded(name: str) -> str:
    """A name without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


class Table:
    def __init__(self, path: Path, file: TextIO) -> None:
        self.path, self._file = path, file
        self._skip = 0
        self.delimiter = max(DELIMITERS, key=self._fitness)
        head = self._head(self.delimiter)
        first = next((n for n, (_, row) in enumerate(head) if _is_data(row)), None)
        if first is None:
            raise Mistake(f"{path}: has no rows with a time and a number; a log looks like 'time,load_kw'")
        width, model = sum(map(bool, head[first][1])), head[first][1]
        while first and any(
            _is_value(a) and _is_value(b) for a, b in zip(head[first - 1][1], model, strict=False)
        ):
            first -= 1  # a row with a blank or faulty cell is data too, not a header
        above = [row for _, row in head[:first] if sum(map(bool, row)) >= (width + 1) // 2 and len(row) > 1]
        if not above:
            raise Mistake(
                f"{path}, line {head[first][0]}: has no header above it; add one, such as 'time,load_kw'"
            )
        has_unit_row = len(above) > 1 and any(
            folded(cell).strip("[]()") in ("w", "kw", "mw") for cell in above[-1]
        )
        self.names = above[-2 if has_unit_row else -1]
        given = [folded(cell).strip("[]()") for cell in above[-1]] if has_unit_row else []
        self.units = [
            given[n] if n < len(given) and given[n] else _unit(name) for n, name in enumerate(self.names)
        ]
        self._skip = head[first][0] - 1
        self.head = [row + [""] * (len(self.names) - len(row)) for _, row in head[first:]]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row under the header with its line number, padded to the header's width."""
        width = len(self.names)
        for line, row in self._rows(self.delimiter):
            if any(row[width:]):
                cause = f"has {len(row)} cells, but the header has {width}"
                raise Mistake(f"{self.path}, line {line}: {cause}; quote cells that hold '{self.delimiter}'")
            if row != self.names:  # a header again, where two logs were joined
                yield line, row + [""] * (width - len(row))

    def mostly(self, is_kind: Callable[[str], bool], index: int) -> bool:
        """Whether at least half of a column's first cells are of a kind."""
        return 2 * sum(is_kind(row[index]) for row in self.head) >= len(self.head)

    def column(self, index: int) -> Iterator[str]:
        return (row[index] for _, row in self.rows())

    def _rows(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        self._file.seek(0)
        reader = csv.reader(
            (line.replace("\0", "") for line in self._file),
            delimiter=delimiter,
            skipinitialspace=delimiter != "\t",
        )
        try:
            for row in reader:
                cells = [cell.strip().strip("\ufeff\x1a") for cell in row]
                if (
                    reader.line_num > self._skip
                    and any(cells)
                    and not (self._skip and cells[0].startswith("#"))
                ):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise Mistake(f"{self.path}, line {reader.line_num}: is not CSV: {error}") from None

    def _head(self, delimiter: str) -> list[tuple[int, list[str]]]:
        return list(islice(self._rows(delimiter), HEAD_ROWS))

    def _fitness(self, delimiter: str) -> int:
        """How many of the first lines it splits into the same number of cells, of which some are data."""
        rows = [row for _, row in self._head(delimiter) if len(row) > 1]
        widths = Counter(len(row) for row in rows if _is_data(row))
        return max(
            (
                count + any(len(r) == width and not _is_data(r) for r in rows)
                for width, count in widths.items()
            ),
            default=0,
        )


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


def _is_data(row: list[str]) -> bool:
    """Two values, or a date on a row that is otherwise blank."""
    values = sum(map(_is_value, row))
    return values >= 2 or (len(row) > 1 and is_date(row[0]) and not any(row[1:]))


def _unit(name: str) -> str:
    if match := _UNIT.fullmatch(folded(name)):
        return match[2] or match[3] or ""
    camel = re.search(r"[a-z](kW|KW|MW)$", name)
    return camel[1].lower() if camel else folded(name)
