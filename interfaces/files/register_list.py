"""A register map as a spreadsheet, with a row for each register, which a supplier can edit and send back.

`number`, `coding` and `meaning` are for people. Every other column is a key of the map.
"""

import contextlib
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import BaseModel, ValidationError

from ems.plant.plant import Plant
from ems.schema import InputError, Place, suggestion
from interfaces.errors import UsageError, causes, require_extra
from interfaces.files.rows import open_rows
from interfaces.files.spreadsheets import not_a_formula
from interfaces.modbus.point import RegisterPoint
from interfaces.modbus.register_map import (
    BIT_TABLES,
    Device,
    Location,
    RegisterMap,
    RegisterType,
    WriteRegister,
)
from interfaces.modbus.review import FIRST_NUMBER, Row, listed_points, row_of
from interfaces.modbus.wiring import RegisterWiring

FORMAT = 1
SHEET = "registers"
WORKBOOKS = (".xlsx", ".xlsm")
SUFFIXES = (".csv", ".tsv", ".xls", ".ods", *WORKBOOKS)
"""A map with one of these is a list. The formats that cannot be read are then refused by name."""
WIDEST = 60
"""Of a workbook's column, in characters."""
MOST_NAMED = 5

_REGISTER_KEYS = [key for key in WriteRegister.model_fields if key not in (*Location.model_fields, "device")]
_DEVICE_KEYS = {
    f"device_{key}" if key in _REGISTER_KEYS else key: key
    for key in Device.model_fields
    if key != "heartbeat"
}
"""By column. A device's settings stand on its first row."""
COLUMNS = [*Row._fields, *_REGISTER_KEYS, "step", *_DEVICE_KEYS, "format"]
_NEEDED = ("device", "signal", "sent_by")
_IN_BRACKETS = ("values", "constant", "not_available", "device_not_available")
"""These cells are written as in the map, such as `{0: false, 3: true}`."""
_WHOLE_NUMBERS = ("address", "number", "scale_from", "step", "port", "unit", "max_gap", "format")
_NUMBERS = (*_WHOLE_NUMBERS, "scale", "offset", "pulse_s", "deadband", "timeout_s", "pause_s", "max_age_s")
_TYPE = re.compile(
    r"(?:bits? (?P<bits>\d+(?:(?: and |, ?)\d+)*)(?: of |$)|\d+ of )?(?P<type>\w+)?"
    r"(?:,? (?P<word_order>high|low) word first)?(?:,? (?P<byte_order>high|low) byte first)?"
)
_MAKERS_TYPES = {
    **{
        f"{theirs}{bits}": f"{ours}{bits}"
        for theirs, ours in (("uint", "u"), ("int", "s"))
        for bits in (16, 32, 64)
    },
    "float32": "f32",
    "float64": "f64",
}
_STRAIGHT_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")

Cells = dict[str, str]
"""One row, by column, without the cells that are empty."""


def is_register_list(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


# Writing


def write_register_list(path: Path, wiring: RegisterWiring) -> None:
    rows = [COLUMNS, *([row.get(column, "") for column in COLUMNS] for row in _rows(wiring))]
    if path.suffix.lower() == ".xlsx":
        content = _workbook(rows)
    else:
        text = io.StringIO()
        csv.writer(text, delimiter="\t" if path.suffix.lower() == ".tsv" else ",").writerows(
            [not_a_formula(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )
        content = text.getvalue().encode()
    try:
        path.write_bytes(content)
    except OSError as error:
        raise UsageError(f"{path}: cannot be written: {error.strerror}") from None


def _rows(wiring: RegisterWiring) -> Iterator[dict[str, Any]]:
    for name, device in wiring.devices.items():
        rows = [_row(point, wiring) for point in listed_points(wiring, name)] or [{"device": name}]
        settings = _set_keys(device) | {"host": device.host, "port": device.port, "unit": device.unit}
        rows[0] |= {column: settings[key] for column, key in _DEVICE_KEYS.items() if key in settings}
        yield from (row | {"format": FORMAT} for row in rows)


def _row(point: RegisterPoint, wiring: RegisterWiring) -> dict[str, Any]:
    row = row_of(point)._asdict()
    row |= {key: cell for key, cell in _set_keys(point.register).items() if key in _REGISTER_KEYS}
    if "read_back" in point.register.model_fields_set:  # to say so, even of the default, answers a warning
        row["read_back"] = _cell(point.reads_back)
    is_written = isinstance(point.register, WriteRegister)
    listed = [one for one in wiring.writes if one.name == point.name] if is_written else []
    listed = listed or wiring.reads.get(point.name, [])
    return row | ({"step": listed.index(point) + 1} if len(listed) > 1 else {})


def _set_keys(model: BaseModel) -> dict[str, Any]:
    return {key: _cell(value) for key, value in model.model_dump(exclude_defaults=True).items()}


def _cell(value: Any) -> Any:
    """A flag is `yes` or `no`, as a spreadsheet would put `true` into its own language."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(one)}" for key, one in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _flow(value: Any) -> str:
    """One item within brackets."""
    if isinstance(value, list):
        return _flow(value[0]) if len(value) == 1 else str(_cell(value))
    text = str(value)
    return text if re.fullmatch(r"-?[\w.]+", text) else "'" + text.replace("'", "''") + "'"


def _workbook(rows: list[list[Any]]) -> bytes:
    require_extra("a register list in xlsx", "openpyxl", "design")
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    sheet = book.active
    sheet.title = SHEET
    sheet.freeze_panes = "A2"
    for row in rows:
        sheet.append([None if cell == "" else cell for cell in row])
    for name, cells in zip(COLUMNS, sheet.columns, strict=True):
        cells[0].font = Font(bold=True)
        width = max(len(str(cell.value or "")) for cell in cells)
        sheet.column_dimensions[cells[0].column_letter].width = min(width + 2, WIDEST)
        for cell in cells:
            if isinstance(cell.value, str):
                cell.data_type = "s"  # a name that begins with = is no formula
            if name == "host":
                cell.number_format = "@"  # in some languages, 192.168.100.200 is a number
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


# Reading


def read_register_list(path: Path, plant: Plant) -> RegisterWiring:
    rows = _read_rows(path)
    draft = _Draft()
    for line, cells in rows.items():
        try:
            draft.add(line, cells)
        except InputError as error:
            raise UsageError(f"{path}, line {line}: {error}") from None
    try:
        wiring = RegisterWiring(RegisterMap.model_validate(draft.document()), plant)
    except (ValidationError, InputError) as error:
        faults = [f"{path}{draft.where(one.place)}: {one}" for one in causes(error)]
        raise UsageError("\n".join(faults)) from None
    wiring.notes = list(_unread_edits(path, rows, wiring, draft))
    return wiring


def _read_rows(path: Path) -> dict[int, Cells]:
    """By line. What stands above the header is passed over, and so is a row that is only a remark."""
    with contextlib.ExitStack() as stack:
        try:
            source = stack.enter_context(open_rows(path, None, SHEET, []))
        except UsageError:
            source = stack.enter_context(open_rows(path, None, None, []))
        lines = [(line, [_plain(cell) for cell in row]) for line, row in source.read()]
    headed = ((n, [re.sub(r"[\s-]+", "_", cell.lower()) for cell in row]) for n, (_, row) in enumerate(lines))
    top, header = next(((n, row) for n, row in headed if set(_NEEDED) <= set(row)), (0, []))
    if not header:
        raise UsageError(f"{path}: is no register list, as no row has the headings {', '.join(_NEEDED)}")
    _check_header(f"{path}, line {lines[top][0]}", header)
    rows = {}
    for line, row in lines[top + 1 :]:
        if any(row[len(header) :]):
            raise UsageError(
                f"{path}, line {line}: has more cells than the header; is a comma not in quotes?"
            )
        cells = {
            column: cell for column, cell in zip(header, row, strict=False) if cell and column in COLUMNS
        }
        is_remark = len(cells) < 2 and "signal" not in cells
        if not is_remark and row != lines[top][1]:
            rows[line] = cells
    if not any("format" in cells for cells in rows.values()):
        raise UsageError(f"{path}: no row gives its format; begin from a list that ems check has written")
    return rows


def _plain(cell: str) -> str:
    """Without the apostrophe that keeps a text from being taken for a formula."""
    return re.sub(r"^'(?=[=+\-@])", "", cell.replace("\xa0", " ").strip(" \t\r\n\ufeff\x1a\0"))


def _check_header(where: str, header: list[str]) -> None:
    """A supplier may add columns, but one that is nearly ours would lose its cells without a word."""
    for column in filter(None, header):
        if column in COLUMNS and header.count(column) > 1:
            raise UsageError(f"{where}: has the column '{column}' twice; keep one")
        absent = [one for one in COLUMNS if one not in header]
        if column not in COLUMNS and (cure := suggestion(column, absent)).startswith("did you mean"):
            raise UsageError(f"{where}: unknown column '{column}'; {cure}")
    if "format" not in header:
        raise UsageError(
            f"{where}: has no column 'format', so it is only a list to read, without hosts and scales; "
            "write it anew with --register-list"
        )


class _Draft:
    """The map, as its rows come in."""

    def __init__(self) -> None:
        self._devices: dict[str, dict[str, Any]] = {}
        self._entries: dict[tuple[str, str], list[tuple[float, int, dict[str, Any]]]] = {}
        """By section and field: each register, after its step and its line."""
        self._lines: dict[Place, int] = {}

    def add(self, line: int, cells: Cells) -> None:
        given = {column: _parsed(column, cell) for column, cell in cells.items()}
        if given.get("format", FORMAT) != FORMAT:
            raise InputError(f"is {cells['format']}, but this version reads only {FORMAT}", ("format",))
        if "device" not in given:
            raise InputError("is missing; every row needs it", ("device",))
        device = self._add_device(line, given)
        if given.keys().isdisjoint(("signal", "address", "number")):
            return
        for column in _NEEDED:
            if column not in given:
                raise InputError("is missing; fill it in, or take the row out", (column,))
        section = {"device": "read", "ems": "write"}.get(given["sent_by"].lower())
        if section is None:
            raise InputError(f"is 'device' or 'EMS', not '{given['sent_by']}'", ("sent_by",))
        register = _location(given) | {key: given[key] for key in _REGISTER_KEYS if key in given}
        if section == "read" and re.match(r"heartbeat( of |$)", given["signal"]):
            if device.setdefault("heartbeat", register) is not register:
                raise InputError(f"'{given['device']}' already has a heartbeat of its own", ("signal",))
            self._lines["devices", given["device"], "heartbeat"] = line
        else:
            step = given.get("step", float("inf"))
            entry = step, line, register | {"device": given["device"]}
            self._entries.setdefault((section, given["signal"]), []).append(entry)

    def _add_device(self, line: int, given: dict[str, Any]) -> dict[str, Any]:
        name = given["device"]
        device = self._devices.setdefault(name, {})
        self._lines.setdefault(("devices", name), line)
        for column, key in _DEVICE_KEYS.items():
            if column in given:
                first = self._lines.setdefault(("devices", name, key), line)
                if device.setdefault(key, given[column]) != given[column]:
                    raise InputError(f"differs from what line {first} gives for '{name}'", (column,))
        return device

    def document(self) -> dict[str, Any]:
        document: dict[str, Any] = {"format": 1, "devices": self._devices, "read": {}, "write": {}}
        for (section, name), entries in self._entries.items():
            entries.sort(key=lambda entry: entry[:2])
            document[section][name] = [register for _, _, register in entries]
            self._lines[section, name] = entries[0][1]
            self._lines |= {(section, name, n): line for n, (_, line, _) in enumerate(entries)}
            steps = [step for step, _, _ in entries]
            if section == "read" and len(steps) > 1 and len(set(steps) - {float("inf")}) < len(steps):
                cause = "has several rows; if they are meant to add up, number them in the column 'step'"
                raise InputError(cause, (section, name, len(entries) - 1))
        for name, device in self._devices.items():
            if "host" not in device:  # a misspelt name, or a first row that was deleted, would be loopback
                raise InputError("no row gives its host; is its name misspelt?", ("devices", name))
        return document

    def line_of(self, place: Place) -> int | None:
        return next((self._lines[place[:n]] for n in (3, 2) if place[:n] in self._lines), None)

    def where(self, place: Place) -> str:
        line = self.line_of(place)
        return f", line {line}" if line else ""


def _parsed(column: str, cell: str) -> Any:
    if column in _IN_BRACKETS:
        try:
            cell = f"{{{cell}}}" if column == "values" and not cell.startswith("{") else cell
            return yaml.load(cell.translate(_STRAIGHT_QUOTES), yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError):
            raise InputError("is written as in {0: false, 1: true}, or [1, 2]", (column,)) from None
    if column == "device":  # an accent may be typed as one character, or as two
        return unicodedata.normalize("NFC", cell)
    return _number(column, cell) if column in _NUMBERS else cell


def _number(column: str, cell: str) -> float:
    """A decimal comma is read, and so is a mark for thousands. What could be either is refused."""
    text = cell.replace("\u2212", "-")
    if column in _WHOLE_NUMBERS and re.fullmatch(r"[1-9]\d{0,2}[.,'\s](?!000)\d{3}", text):
        text = re.sub(r"\D", "", text)
    with contextlib.suppress(ValueError):
        return int(text, 10 if text.lstrip("+-").isdigit() else 0)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text) and ("," in text or column in _WHOLE_NUMBERS):
        raise InputError(f"'{cell}' may have a mark for thousands; write it without", (column,))
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        raise InputError(f"expected a number, not '{cell}'", (column,)) from None
    return int(number) if number.is_integer() else number


def _location(given: dict[str, Any]) -> dict[str, Any]:
    """From `table`, `address` and `type`. A `number` will do in place of the address."""
    location: dict[str, Any] = {key: given[key] for key in ("table", "address") if key in given}
    if "table" in location:
        location["table"] = location["table"].lower()
    if "address" not in location and "number" in given:
        table, location["address"] = _numbered(given["number"])
        if location.setdefault("table", table) != table:
            raise InputError(f"is of table '{table}', not '{location['table']}'", ("number",))
    text = " ".join(given.get("type", "").lower().split())
    if text in ("bit", "bool") and location.get("table") in BIT_TABLES:
        return location
    found = _TYPE.fullmatch(text)
    kind = _MAKERS_TYPES.get(found["type"], found["type"]) if found else ""
    if not found or kind not in (None, *get_args(RegisterType)):
        examples = "u16; s32, low word first; f32, low byte first; bit 3 of u16"
        raise InputError(f"cannot read '{given['type']}'; write such as: {examples}", ("type",))
    location |= {key: f"{found[key]}_first" for key in ("word_order", "byte_order") if found[key]}
    if found["bits"]:
        location["bit"] = re.findall(r"\d+", found["bits"])
    return location | ({"type": kind} if kind else {})


def _numbered(number: float) -> tuple[str, float]:
    """The table and the address of a register's number, which has six digits or, as in 40001, five."""
    for table, first in sorted(FIRST_NUMBER.items(), key=lambda pair: -pair[1]):
        short = first // 10 + 1
        if table in ("input", "holding") and short <= number < short + 9999:
            return table, number - short
        if number >= first:
            return table, number - first
    raise InputError("counts from 1", ("number",))


def _unread_edits(path: Path, rows: dict[int, Cells], wiring: RegisterWiring, draft: _Draft) -> Iterator[str]:
    """A supplier may have edited a column that is only for people, and must learn that it has no effect."""
    places: dict[Place, RegisterPoint] = {
        ("devices", name, "heartbeat"): one for name, one in wiring.heartbeats.items()
    }
    for name, points in wiring.reads.items():
        places |= {("read", name, n): point for n, point in enumerate(points)}
    for name in wiring.register_map.write:
        points = [point for point in wiring.writes if point.name == name]
        places |= {("write", name, n): point for n, point in enumerate(points)}
    differing: dict[str, list[tuple[int, str]]] = {"number": [], "coding": []}
    for place, point in places.items():
        line = draft.line_of(place) or 0
        cells, row = rows[line], row_of(point)
        if "number" in cells and not _is_number_of(_number("number", cells["number"]), point):
            differing["number"].append((line, row.number))
        if cells.get("coding", row.coding).lower().split() != row.coding.lower().split():
            differing["coding"].append((line, row.coding))
    for column, lines in differing.items():
        if lines:
            (line, right), *others = sorted(lines)
            more = ", ".join(str(other) for other, _ in others[:MOST_NAMED]) + ", ..." * (
                len(others) > MOST_NAMED
            )
            yield (
                f"{path}, line {line}: its {column} is '{rows[line][column]}', but the other columns hold, "
                f"and give '{right}'" + (f"; likewise line {more}" if others else "")
            )


def _is_number_of(number: float, point: RegisterPoint) -> bool:
    first = FIRST_NUMBER[point.table]
    return number - point.address in (first, first // 10 + 1)
