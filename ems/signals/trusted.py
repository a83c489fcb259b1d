"""Making messages from values that the program has just built, without validating them.

Pydantic's own way, `model_construct`, is slower than validation. Never use this for what comes from outside.
"""

from collections.abc import Callable, Collection
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel

M = TypeVar("M", bound=BaseModel)
Maker = Callable[[dict[str, Any]], M]

_new = object.__new__
_set_values = vars(BaseModel)["__dict__"].__set__
_set_given = vars(BaseModel)["__pydantic_fields_set__"].__set__
_set_extra = vars(BaseModel)["__pydantic_extra__"].__set__
_set_private = vars(BaseModel)["__pydantic_private__"].__set__


def trusted(model: type[M], *, flat: bool = False, steady: Collection[str] = ()) -> Maker[M]:
    """Like `model_validate`, given valid values of the very types, and no keys that the model lacks.

    A field that holds a model, or a mapping of models, is given as a dict or a mapping of dicts. If `flat`,
    it is given ready-made. A field that is named in `steady`, at any depth, seldom changes: it is made anew
    only when it does, so what is given for it must not be changed afterwards.
    """
    defaults = {name: field.default for name, field in model.model_fields.items()}
    nested = []
    for name, field in model.model_fields.items():
        if not flat and (maker := _maker_for(field.annotation, steady)):
            nested.append((name, _keeping_the_last(maker) if name in steady else maker))

    def make(given: dict[str, Any]) -> M:
        values = defaults | given
        for name, maker in nested:
            if type(values[name]) is dict:
                values[name] = maker(values[name])
        made = _new(model)
        _set_values(made, values)
        _set_given(made, set(given))
        _set_extra(made, None)
        _set_private(made, None)
        return made

    return make


def model_in(annotation: Any) -> type[BaseModel] | None:
    """The model that a field holds: by itself, optionally, or as the values of a mapping."""
    kinds = get_args(annotation) or (annotation,)
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)


def _maker_for(annotation: Any, steady: Collection[str]) -> Maker[Any] | None:
    model = model_in(annotation)
    if model is None:
        return None
    make = trusted(model, steady=steady)

    def make_each(by_id: dict[str, Any]) -> dict[str, Any]:
        made = {}
        for name, given in by_id.items():
            made[name] = make(given)
        return made

    return make_each if get_origin(annotation) is dict else make


def _keeping_the_last(make: Maker[Any]) -> Maker[Any]:
    last: tuple[dict[str, Any] | None, Any] = (None, None)

    def make_if_changed(given: dict[str, Any]) -> Any:
        nonlocal last
        last_given, made = last
        if given != last_given:
            made = make(given)
            last = (given, made)
        return made

    return make_if_changed
