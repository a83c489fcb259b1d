"""Making messages from values that the program has just built, without validating them.

Pydantic's own way, `model_construct`, is slower than validation. Never use this for what comes from outside.
"""

from collections.abc import Callable
from typing import Any, TypeVar, get_args

from pydantic import BaseModel

M = TypeVar("M", bound=BaseModel)
Maker = Callable[[dict[str, Any]], M]

_new = object.__new__
_set_values = vars(BaseModel)["__dict__"].__set__
_set_given = vars(BaseModel)["__pydantic_fields_set__"].__set__
_set_extra = vars(BaseModel)["__pydantic_extra__"].__set__
_set_private = vars(BaseModel)["__pydantic_private__"].__set__


def trusted(model: type[M]) -> Maker[M]:
    """Like `model_validate`, given valid values of the very types, and no keys that the model lacks."""
    defaults = {name: field.default for name, field in model.model_fields.items()}

    def make(given: dict[str, Any]) -> M:
        made = _new(model)
        _set_values(made, defaults | given)
        _set_given(made, set(given))
        _set_extra(made, None)
        _set_private(made, None)
        return made

    return make


def model_in(annotation: Any) -> type[BaseModel] | None:
    """The model that a field holds: by itself, optionally, or as the values of a mapping."""
    kinds = get_args(annotation) or (annotation,)
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), None)
