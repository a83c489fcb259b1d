"""Compiled code: how it is made, cached, and given its data."""

from ems.jit.compiler import bound, direct, inner, kernel, shared
from ems.jit.records import Fields, Flags, Floats, Ints, Record, Records, fields_of, record, struct_of

__all__ = [
    "Fields",
    "Flags",
    "Floats",
    "Ints",
    "Record",
    "Records",
    "bound",
    "direct",
    "fields_of",
    "inner",
    "kernel",
    "record",
    "shared",
    "struct_of",
]
