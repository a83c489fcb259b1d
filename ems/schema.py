"""What every document and message has in common: strict keys, bounded numbers, helpful refusals."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from difflib import get_close_matches
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    create_model,
    model_validator,
)

Place = tuple[str | int, ...]
"""A path into a document: keys and list positions."""

LARGEST = 1e9
"""No quantity aboard comes near this, and the kernel's arithmetic stays sound below it."""


class InputError(ValueError):
    """A mistake in what the user gave, with the place where it is."""

    def __init__(self, cause: str, place: Place = ()) -> None:
        super().__init__(f"{dotted(place)}: {cause}" if place else cause)
        self.cause = cause
        self.place = place


def dotted(place: Place) -> str:
    """A place as it is shown: `gensets[0].sfc`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")


def suggestion(word: object, known: Iterable[str]) -> str:
    """The cure for an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    text = str(word)[:100].lower()
    near = get_close_matches(text, names, n=1) or [name for name in names if name.startswith(f"{text}_")]
    if near:
        return f"did you mean '{near[0]}'?"
    return f"choose from: {', '.join(names)}" if names else "there are none"


def require_known(kind: str, name: str | None, known: Collection[str], place: Place) -> None:
    if name is not None and name not in known:
        raise InputError(f"unknown {kind} '{name}'; {suggestion(name, known)}", place)


def require_rising(name: str, values: Sequence[float]) -> None:
    for index, (before, after) in enumerate(pairwise(values), start=1):
        if after <= before:
            raise InputError(f"values must rise, but {after:g} follows {before:g}", (name, index))


def require_same_length(**lists: Sequence[object]) -> None:
    (first, expected), *others = lists.items()
    for name, values in others:
        if len(values) != len(expected):
            raise InputError(f"has {len(values)} values, but {first} has {len(expected)}", (name,))


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise InputError(f"expected a number, not {str(value).lower()}")
    return value


def _no_percent(value: Any) -> Any:
    if isinstance(value, int | float) and 1.5 < value <= 100:
        raise InputError(f"{value:g} is not a fraction from 0 to 1; for {value:g} % write {value / 100:g}")
    return _no_boolean(value)


def in_utc(time: datetime) -> datetime:
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time


Time = Annotated[datetime, AfterValidator(in_utc)]
Format1 = Annotated[Literal[1], BeforeValidator(lambda value: 1 if value == "1" else value)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST), BeforeValidator(_no_boolean)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST), BeforeValidator(_no_boolean)]
Positive = Annotated[float, Field(gt=0, le=LARGEST), BeforeValidator(_no_boolean)]
Fraction = Annotated[float, Field(ge=0, le=1), BeforeValidator(_no_percent)]
Id = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=64, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$"
    ),
]


class Lenient(BaseModel):
    """A frozen record that ignores keys it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class Strict(Lenient):
    """A frozen record that refuses keys it does not know, so that a misspelt one cannot vanish."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = cls.__pydantic_fields__
        if (
            isinstance(data, dict)
            and not data.keys() <= known.keys()
            and cls.model_config["extra"] == "forbid"
        ):
            key = next(key for key in data if key not in known)
            raise InputError(f"unknown key; {suggestion(key, known)}", (str(key),))
        return data


M = TypeVar("M", bound=type[BaseModel])


def with_fields(fields: Mapping[str, Any]) -> Callable[[M], M]:
    """Give a model further fields from a table. Each is a type and a `Field`."""

    def extend(model: M) -> M:
        made = create_model(model.__name__, __base__=model, __module__=model.__module__, **fields)
        made.__doc__ = model.__doc__
        return cast(M, made)

    return extend
