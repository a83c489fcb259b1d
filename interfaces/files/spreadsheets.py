"""Tables for a spreadsheet, as CSV or xlsx. Whatever a user has typed stays text."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from interfaces.errors import UsageError, require_extra
from interfaces.wording import printable

SUFFIXES = (".csv", ".xlsx")
MOST_SHEET_ROWS = 1_048_575
"""Excel's, without the header."""
_WIDTHS = {"time": 20, "text": 80}
"""Of a workbook's columns, in characters."""


class Sheet(NamedTuple):
    columns: list[str]
    rows: Iterable[Mapping[str, Any]]


def check_export_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise UsageError(f"--export: end its name in .csv or .xlsx, not '{path.name}'")
    if path.suffix.lower() == ".xlsx":
        require_extra("--export to a workbook", "openpyxl", "design")


def write_sheets(path: Path, tables: Mapping[Any, Sheet]) -> None:
    """A CSV file holds the first table. Its byte order mark makes Excel read names as UTF-8."""
    try:
        if path.suffix.lower() == ".xlsx":
            path.write_bytes(_workbook(tables))
            return
        with path.open("w", encoding="utf-8-sig", newline="") as file:
            csv.writer(file).writerows(map(_for_csv, row) for row in _cells(next(iter(tables.values()))))
    except OSError as error:
        raise UsageError(f"{path}: cannot be written: {error.strerror}") from None


def not_a_formula(name: str) -> str:
    """A spreadsheet would run a cell that begins like a formula."""
    return f"'{name}" if name.startswith(tuple("=+-@")) else name


def _cells(table: Sheet) -> Iterator[list[Any]]:
    """With the header. A text has no control characters, which a workbook cannot hold."""
    rows = ([row.get(column) for column in table.columns] for row in table.rows)
    header: list[Any] = table.columns
    for cells in chain([header], rows):
        yield [printable(cell, keep="").strip() if isinstance(cell, str) else cell for cell in cells]


def _for_csv(cell: Any) -> Any:
    if isinstance(cell, datetime):
        return f"{cell.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
    return not_a_formula(cell) if isinstance(cell, str) else cell


def _workbook(tables: Mapping[Any, Sheet]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def for_sheet(sheet: Any, value: Any) -> Any:
        if isinstance(value, datetime):  # a workbook has no time zones
            return value.astimezone(UTC).replace(tzinfo=None, microsecond=0)
        if isinstance(value, str):
            value = WriteOnlyCell(sheet, value)
            value.data_type = "s"  # so that a text which begins with = is no formula
        return value

    book = Workbook(write_only=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for n, column in enumerate(table.columns, start=1):
            sheet.column_dimensions[get_column_letter(n)].width = _WIDTHS.get(
                column, max(len(column), 14) + 2
            )
        for count, row in enumerate(_cells(table)):
            if count > MOST_SHEET_ROWS:
                raise UsageError(f"--export: the {name} do not fit a sheet; export a shorter time, or a .csv")
            sheet.append([for_sheet(sheet, value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
