"""Reads one value from a payload on one of the ship's own topics."""

import contextlib
import math
from typing import Any

from pydantic_core import from_json

from interfaces.mqtt.signal_map import Source

UNREADABLE = (ValueError, LookupError, TypeError, OverflowError)
_FLAGS = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}


def read_value(payload: bytes, source: Source, kind: type) -> Any:
    """The value as a `float`, `int`, `bool` or `str`. Raises one of `UNREADABLE`."""
    value = _find(payload, source.path)
    word = str(value).strip().casefold()
    if source.values:
        value = _meaning(source, word)
    elif kind is bool:
        value = _FLAGS.get(word, value)
    if kind is str:
        return str(value)
    if isinstance(value, bool) and kind is not bool:
        raise ValueError("it is not a number")
    number = float(value) * source.scale + source.offset
    if not math.isfinite(number):
        raise ValueError("it is not a number")
    return kind(number)


def _meaning(source: Source, word: str) -> bool | float | str:
    """By the same text, or else by the same number, so that `1.0` finds `1` and `16` finds `0x10`."""
    if word in source.values:
        return source.values[word]
    return {_spelt_plainly(text): value for text, value in source.values.items()}[_spelt_plainly(word)]


def _spelt_plainly(text: str) -> float | str:
    try:
        return int(text, 0)
    except ValueError:
        with contextlib.suppress(ValueError):
            return float(text)
    return text


def _find(payload: bytes, path: str) -> Any:
    text = payload.decode("utf-8-sig").strip(" \t\r\n\0")
    if not path:
        return from_json(text) if text.startswith('"') else text
    found = from_json(text)
    for key in path.split("."):
        found = found[int(key)] if isinstance(found, list) else dict(found)[key]
    if found is None or isinstance(found, dict | list):
        raise ValueError("it is not one value")
    return found
