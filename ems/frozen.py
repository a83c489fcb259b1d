"""Named tuples that are quick to make.

A control cycle makes about a hundred small records. A `NamedTuple` or a frozen dataclass runs Python code
to make or copy each one, and msgspec's `Struct` does that in C. These two classes give a `Struct` the methods
of a named tuple, and type checkers take them for one. Compiled code still needs a real `NamedTuple`.
"""

from dataclasses import field, make_dataclass
from functools import cache
from types import new_class
from typing import TYPE_CHECKING, NamedTuple, get_type_hints

from msgspec import Struct
from msgspec.structs import asdict, astuple, fields
from pydantic_core import core_schema

__all__ = ["Frozen", "FrozenByName", "values_of"]

if TYPE_CHECKING:
    from typing import Any
    from typing import NamedTuple as Frozen
    from typing import NamedTuple as FrozenByName

    def values_of(record: tuple[Any, ...]) -> tuple[Any, ...]: ...

else:
    values_of = astuple

    class Frozen(Struct, frozen=True, gc=False):
        """In the stored state it is a list of its values. It must not be a part of a cycle of references."""

        _replace = Struct.__replace__

        def __init_subclass__(cls):
            cls._fields = tuple(vars(cls).get("__annotations__") or get_type_hints(cls))

        def __iter__(self):
            return iter(astuple(self))

        def __getitem__(self, place):
            return astuple(self)[place]

        def _asdict(self):
            return asdict(self)

        @classmethod
        def _make(cls, values):
            return cls(*values)

        @classmethod
        def __get_pydantic_core_schema__(cls, source, handler):
            """Pydantic reads and writes it by way of a twin from the standard library."""
            twin = _twin_of(cls)
            schema = handler.generate_schema(twin)

            def read(data, validate):
                if isinstance(data, cls):
                    return data
                valid = validate(data)
                return cls(*[getattr(valid, name) for name in cls._fields])

            def write(record, serialise):
                return serialise(twin(*astuple(record)))

            serialiser = core_schema.wrap_serializer_function_ser_schema(write, schema=schema)
            return core_schema.no_info_wrap_validator_function(read, schema, serialization=serialiser)

    class FrozenByName(Frozen):
        """In the stored state it is a mapping from the names of its fields to their values."""

    @cache
    def _twin_of(cls):
        hints = get_type_hints(cls, include_extras=True)
        defaults = {
            one.name: one.default_factory() if callable(one.default_factory) else one.default
            for one in fields(cls)
            if not one.required
        }
        about = {"__doc__": cls.__doc__, "__module__": cls.__module__}
        if issubclass(cls, FrozenByName):
            made = {
                name: field(default_factory=lambda value=value: value) for name, value in defaults.items()
            }
            listed = [(name, kind, made.get(name, field())) for name, kind in hints.items()]
            return make_dataclass(cls.__name__, listed, namespace=about)
        body = {"__annotations__": hints, **about, **defaults}
        return new_class(cls.__name__, (NamedTuple,), exec_body=lambda namespace: namespace.update(body))
