"""Numbers and times as tables spell them. How a column is spelt is settled from all of its cells."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime

BLANKS = frozenset({"", "-", "nan", "na", "n/a", "null", "none", "#n/a"})
_SPACING = str.maketrans(
    {" ": "", "\xa0": "", "\u202f": "", "'": "", "\u2019": "", "\u2212": "-", "\uff0e": "."}
)
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_DATE = re.compile(
    r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})"
    r"(?:,?[ T]+(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?\s*([ap]m)?)?",
    re.IGNORECASE,
)
_SPREADSHEET_EPOCH_DAYS = 25569


class Ambiguous(ValueError):
    """A column that can be read in two ways."""


def is_blank(cell: str) -> bool:
    return cell.lower() in BLANKS


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_SPACING)))


def is_date(cell: str) -> bool:
    return bool(_DATE.match(cell)) or (len(cell) > 10 and not is_number(cell) and _iso(cell) is not None)


def number_reader(cells: Iterable[str], delimiter: str) -> Callable[[str], float]:
    """Finds the decimal mark from the first cell that shows it."""
    doubtful, decimal = "", "."
    for cell in cells:
        text = cell.translate(_SPACING)
        marks = [mark for mark in text if mark in ".,"]
        if marks and is_number(text):
            if len(set(marks)) == 1 and _GROUPED[marks[0]].fullmatch(text):
                if len(marks) == 1:
                    doubtful = doubtful or cell
                    continue
                decimal = "," if marks[0] == "." else "."
            else:
                decimal = marks[-1]
            break
    else:
        if "," in doubtful or (doubtful and delimiter == ";"):
            raise Ambiguous(
                f"'{doubtful}' may hold a decimal mark or a thousands separator; "
                "save the column without separators and with other than three decimals"
            )
    thousands = "," if decimal == "." else "."

    def read(cell: str) -> float:
        whole, mark, rest = cell.translate(_SPACING).partition(decimal)
        if not is_number(cell) or (thousands in whole and not _GROUPED[thousands].fullmatch(whole)):
            raise ValueError(cell)
        return float(whole.replace(thousands, "") + ("." if mark else "") + rest)

    return read


def _iso(cell: str) -> float | None:
    try:
        time = datetime.fromisoformat(cell.removesuffix(" UTC"))
    except ValueError:
        return None
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def date_reader(cells: Iterable[str]) -> Callable[[str], float]:
    """Reads ISO and calendar dates as seconds since 1970. A time without an offset is UTC."""
    day_first = True
    days: set[tuple[int, int]] = set()
    for cell in cells:
        if match := _DATE.fullmatch(cell):
            first, second = int(match[1]), int(match[3])
            if len(match[1]) == 4 or match[2] == "." or max(first, second) > 12:
                day_first, days = second <= 12, set()
                break
            days.add((first, second))
        elif cell and _iso(cell) is not None:
            break
    if len(days) > 1:
        raise Ambiguous("its dates may be day-first or month-first; save them as 2025-03-30 14:00")

    def read(cell: str) -> float:
        if (seconds := _iso(cell)) is not None:
            return seconds
        if not (match := _DATE.fullmatch(cell)):
            raise ValueError(cell)
        first, second, last, hour, minute = (int(match[group] or 0) for group in (1, 3, 4, 5, 6))
        if match[8]:
            hour = hour % 12 + (12 if match[8].lower() == "pm" else 0)
        year, month, day = (
            (first, second, last)
            if len(match[1]) == 4
            else (last, second, first)
            if day_first
            else (last, first, second)
        )
        start = datetime(year + (2000 if year < 100 else 0), month, day, hour, minute, tzinfo=UTC)
        return start.timestamp() + float((match[7] or "0").replace(",", "."))

    return read


def time_scale(name: str, unit: str, first: float, second: float) -> tuple[float, float, str]:
    """For a column of numbers: the seconds in one of its units, their offset, and what it was taken for."""
    for least, scale, what in (
        (1e17, 1e-9, "nanoseconds"),
        (1e14, 1e-6, "microseconds"),
        (1e11, 1e-3, "milliseconds"),
        (1e8, 1.0, "seconds"),
    ):
        if first > least:
            return scale, 0.0, f"{what} since 1970"
    for names, scale in (
        (("ms",), 1e-3),
        (("s", "sec", "seconds"), 1.0),
        (("min", "minutes"), 60.0),
        (("h", "hr", "hour", "hours"), 3600.0),
        (("d", "days"), 86400.0),
    ):
        if (unit or name) in names:
            return scale, 0.0, ""
    if 20_000 < first < 80_000 and 0 < abs(second - first) < 1:
        return 86400.0, -_SPREADSHEET_EPOCH_DAYS * 86400.0, "spreadsheet days"
    return 1.0, 0.0, "elapsed seconds"
