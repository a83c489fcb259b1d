"""Compiled code: how it is made, cached, and given its data."""

from ems.jit.compiler import bound, direct, entry_point, inner, kernel, shared
from ems.jit.records import (
    Fields,
    Flags,
    Floats,
    InputBuffer,
    Ints,
    Record,
    Records,
    column_of,
    fields_of,
    record,
)

__all__ = [
    "Fields",
    "Flags",
    "Floats",
    "InputBuffer",
    "Ints",
    "Record",
    "Records",
    "bound",
    "column_of",
    "direct",
    "entry_point",
    "fields_of",
    "inner",
    "kernel",
    "record",
    "shared",
]
