"""An array that can stand in the controller's state. It is never written to once it is there."""

import base64
import zlib
from typing import Annotated, Any

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from ems.jit import Floats


def _dump(array: Floats) -> dict[str, Any]:
    return {"shape": array.shape, "float64": base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()}


def _load(data: Any) -> Floats:
    if isinstance(data, np.ndarray):
        return data
    try:
        return np.frombuffer(zlib.decompress(base64.b64decode(data["float64"]))).reshape(data["shape"]).copy()
    except (TypeError, KeyError, zlib.error) as error:
        raise ValueError("is not an array") from error


_SCHEMA = core_schema.no_info_plain_validator_function(
    _load, serialization=core_schema.plain_serializer_function_ser_schema(_dump)
)
StoredArray = Annotated[Floats, GetPydanticSchema(lambda *_: _SCHEMA, lambda *_: {"type": "object"})]
"""An array that can stand in the controller's state. It must not be written to once it is there."""
