"""Thousands of samples that grow by one at a time, and are stored as a list."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

from ems.jit import Floats
from ems.schema import Number

_SAMPLE = struct.Struct("d")


@dataclass(frozen=True, slots=True)
class Series:
    """Oldest first. Bytes are as immutable as a tuple, and far quicker to copy and for numpy to read."""

    _packed: bytes = b""

    @classmethod
    def of(cls, samples: Sequence[float]) -> "Series":
        return cls(np.array(samples, float).tobytes())

    def __len__(self) -> int:
        return len(self._packed) // _SAMPLE.size

    @property
    def values(self) -> Floats:
        return np.frombuffer(self._packed)

    def sorted(self) -> Floats:
        values = self.values.copy()
        values.sort()
        return values

    def followed_by(self, sample: float, kept: int) -> "Series":
        """With no more than the last `kept` samples."""
        return Series((self._packed + _SAMPLE.pack(sample))[-kept * _SAMPLE.size :])

    @classmethod
    def __get_pydantic_core_schema__(cls, _: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        as_list = core_schema.plain_serializer_function_ser_schema(lambda series: series.values.tolist())
        samples = handler.generate_schema(list[Number])
        return core_schema.no_info_after_validator_function(cls.of, samples, serialization=as_list)


NO_SAMPLES = Series()
