"""A column of a quantity, in the product's own unit."""

import re

import numpy as np

from ems.jit import Floats
from ems.schema import LARGEST
from interfaces.files.cells import Column, is_blank
from interfaces.files.table import Spelling, folded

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
