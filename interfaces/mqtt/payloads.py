"""Reads one value from a payload on one of the ship's own topics."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from pydantic_core import from_json

from interfaces.mqtt.signal_map import Source

UNREADABLE = (ValueError, LookupError, TypeError, OverflowError)
_FLAGS = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}


_PLAIN = Source(topic="any")


class NotPicked(LookupError):
    """The message is about something else."""


def read_value(payload: bytes, source: Source, kind: type) -> Any:
    """The value as a `float`, `int`, `bool` or `str`. Raises one of `UNREADABLE`."""
    return _converted(_find(payload, source), source, kind)


def read_plain(value: Any, kind: type) -> Any:
    """The same for one that has been found already, and has no scale."""
    return _converted(value, _PLAIN, kind)


def is_absent(error: Exception, source: Source) -> bool:
    """Whether the message merely lacks the value, as one of changes may."""
    return isinstance(error, KeyError) and error.args[0] in source.path.split(".")


def _converted(value: Any, source: Source, kind: type) -> Any:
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


def _find(payload: bytes, source: Source) -> Any:
    text = payload.decode("utf-8-sig").strip(" \t\r\n\0")
    if not source.path:
        return from_json(text) if text.startswith('"') else text
    found = from_json(text)
    keys = source.path.split(".")
    if source.where or "*" in keys:
        picked = list(_pick(found, keys, source.where, {}))
        if not picked:
            raise NotPicked
        found = picked[-1]
    else:
        for key in keys:
            found = found[int(key)] if isinstance(found, list) else dict(found)[key]
    if found is None or isinstance(found, dict | list):
        raise ValueError("it is not one value")
    return found


def _pick(node: Any, keys: list[str], where: dict[str, str], seen: dict[str, Any]) -> Iterator[Any]:
    """The values at a path, in order. Of the objects along it with a key of `where`, the innermost counts."""
    if not keys:
        if all(key in seen and _is_same(seen[key], wanted) for key, wanted in where.items()):
            yield node
    elif isinstance(node, list):
        for position, one in enumerate(node):
            if keys[0] in ("*", str(position)):
                yield from _pick(one, keys[1:], where, seen)
    elif isinstance(node, dict) and keys[0] in node:
        yield from _pick(
            node[keys[0]], keys[1:], where, seen | {key: node[key] for key in where if key in node}
        )


def _is_same(found: Any, wanted: str) -> bool:
    if isinstance(found, str):
        return found == wanted
    return _spelt_plainly(str(found).casefold()) == _spelt_plainly(wanted.casefold())
