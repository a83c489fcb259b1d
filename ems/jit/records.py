"""Compiled code works on structured arrays, so that every number in it has a name."""

import math
import struct
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Any, TypeAlias, get_type_hints

import numpy as np
from numpy.typing import NDArray

Record: TypeAlias = Any
"""One element of a structured array. Compiled code reads its fields as attributes."""
Records: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Flags: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.int64]

_NUMPY_TYPES = {bool: np.bool_, int: np.int64, float: np.float64}
_STRUCT_CODES = {"b": "?", "u": "?", "i": "q", "f": "d"}


def record(**fields: Any) -> np.dtype[np.void]:
    """A structured dtype from field names and their types."""
    return np.dtype(list(fields.items()), align=True)


def fields_of(*named_tuples: type) -> dict[str, Any]:
    """The fields of named tuples that hold plain numbers, as `record` takes them."""
    hints = [hint for named_tuple in named_tuples for hint in get_type_hints(named_tuple).items()]
    return {name: _NUMPY_TYPES[kind] for name, kind in hints}


def _layout(dtype: np.dtype[Any], names: Iterable[str], start: int = 0) -> tuple[str, int]:
    """The `struct` format of some fields from the byte `start` on, and the byte at which it ends."""
    fields: Mapping[str, tuple[Any, ...]] = dtype.fields or {}
    layout = ""
    reached = start
    for name in names:
        kind, offset, *_ = fields[name]
        layout += f"{offset - reached}x{math.prod(kind.shape)}{_STRUCT_CODES[kind.base.kind]}"
        reached = offset + kind.itemsize
    return layout, reached


def _offset(dtype: np.dtype[Any], name: str) -> int:
    fields: Mapping[str, tuple[Any, ...]] = dtype.fields or {}
    return int(fields[name][1])


class InputBuffer:
    """What Python gives an array of records. A copy is kept, so only a change has to be packed again."""

    def __init__(self, records: Records) -> None:
        self._dtype = records.dtype
        self._copy = bytearray(records.nbytes)
        self._memory = records.view(np.uint8).data

    def writer(self, names: Sequence[str], place: int = 0) -> Callable[..., None]:
        """A function that takes the values of some neighbouring fields of one record."""
        start = _offset(self._dtype, names[0])
        layout, _ = _layout(self._dtype, names, start)
        return partial(
            struct.Struct(f"={layout}").pack_into, self._copy, place * self._dtype.itemsize + start
        )

    def flag_writer(self, name: str) -> Callable[[bytes], None]:
        """A function that takes one flag of every record, as a byte each."""
        return partial(self._copy.__setitem__, slice(_offset(self._dtype, name), None, self._dtype.itemsize))

    def publish(self) -> None:
        """Give the records what has been written, and zeros in all other fields."""
        self._memory[:] = self._copy


def column_of(records: Records, name: str) -> "memoryview[float]":
    """One float field of every record. It takes an `array` several times as fast as numpy takes a list."""
    offset = _offset(records.dtype, name)
    return records.view(np.uint8).data.cast("d")[offset // 8 :: records.itemsize // 8]


class Fields:
    """Some fields of an array of records, written or read in one call. Numpy is five times slower.

    The fields must be named in the records' order. The values of an array stand one after another.
    """

    def __init__(self, records: Records, names: Collection[str]) -> None:
        width = 0  # the number of values in a record
        places: list[int | slice] = []
        for name in names:
            kind = records.dtype[name]
            count = math.prod(kind.shape)
            places.append(slice(width, width + count) if kind.shape else width)
            width += count
        layout, end = _layout(records.dtype, names)
        self._struct = struct.Struct("=" + f"{layout}{records.itemsize - end}x" * len(records))
        self._memory = records.view(np.uint8).data
        self._pick_record = _picker(places)
        self._pick_columns = _picker([slice(place, None, width) for place in range(width)])

    def write(self, rows: Iterable[Iterable[float]]) -> None:
        """It clears all other fields."""
        self._struct.pack_into(self._memory, 0, *chain.from_iterable(rows))

    def record(self) -> tuple[Any, ...]:
        """The fields of the first record. One that is an array is a tuple."""
        return self._pick_record(self._struct.unpack_from(self._memory))

    def columns(self) -> tuple[tuple[Any, ...], ...]:
        """For each field, its values in all the records."""
        return self._pick_columns(self._struct.unpack_from(self._memory))


def _picker(places: Sequence[int | slice]) -> Callable[[tuple[Any, ...]], tuple[Any, ...]]:
    """An `itemgetter` that gives a tuple even for one place."""
    pick = itemgetter(*places)
    return pick if len(places) > 1 else lambda values: (pick(values),)
