"""One value in a device's registers: from words to the value, and back."""

import math
import struct
from collections.abc import Iterable, Sequence
from typing import Any

from ems.schema import InputError, Place
from interfaces.modbus.register_map import (
    BIT_TABLES,
    TOP_EIGHT,
    Location,
    ReadRegister,
    Register,
    Table,
    WriteRegister,
)
from interfaces.mqtt.fields import HEARTBEAT, Signal

Words = tuple[int, ...]
Cell = tuple[Table, int]
"""One word or bit of a device, by its table and address."""

WHOLE_WORD = 0xFFFF
NOT_AVAILABLE = "not available"
UNKNOWN_CODE = "is not among its 'values'"
SIGNIFICANT = 12
"""A scaled value is rounded to these digits, so that 3 times 0.1 is sent as 0.3."""
_FORMATS = {"u16": ">H", "s16": ">h", "u32": ">I", "s32": ">i", "f32": ">f"}
_FLAGS = {
    "true": True,
    "on": True,
    "yes": True,
    "1": True,
    "false": False,
    "off": False,
    "no": False,
    "0": False,
}
_NAN = 0x7FC00000
_LARGEST_FLOAT = 3.4e38


class NoValue(ValueError):
    """Words that give no value."""


class DoesNotFit(ValueError):
    """A value that its register cannot hold."""


class Point:
    def __init__(
        self,
        name: str,
        signal: Signal,
        register: Register,
        no_values: Sequence[int | str] | None,
        place: Place,
    ) -> None:
        """`no_values` are the device's codes for "not available"."""
        self.name = name
        self.signal = signal
        self.register = register
        self.place = place
        self.table = register.table
        self.address = register.address
        self.is_one_bit = register.bit is not None or register.table in BIT_TABLES
        self._bits = 16 * register.words
        self._struct = struct.Struct(_FORMATS[register.type])
        self._is_scaled = (register.scale, register.offset) != (1, 0)
        self.no_values = self._codes_for_no_value(no_values)
        self.meanings = self._enumeration()
        """By their words. A bit's are 0 or 1."""
        self.count = (
            len(next(iter(self.meanings))) if self.meanings and not self.is_one_bit else register.words
        )
        self.cells: list[Cell] = [(self.table, self.address + n) for n in range(self.count)]
        self.masks = (WHOLE_WORD,) * self.count if register.bit is None else self._words_of(1 << register.bit)
        """The bits that it has in each word."""

    def __str__(self) -> str:
        bit = "" if self.register.bit is None else f" bit {self.register.bit}"
        return f"{self.register.device} {self.table} {self.address}{bit}"

    @property
    def is_heartbeat(self) -> bool:
        return self.signal.keys == (HEARTBEAT,)

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest value that it can hold."""
        low, high = sorted(code * self.register.scale + self.register.offset for code in self._code_range())
        return low, high

    def decode(self, words: Sequence[int]) -> Any:
        register = self.register
        if self.meanings and not self.is_one_bit and tuple(words) in self.meanings:
            return self.meanings[tuple(words)]
        pattern = self._pattern_of(words)
        if pattern in self.no_values:
            raise NoValue(NOT_AVAILABLE)
        code: float
        if self.is_one_bit:
            code = pattern >> (register.bit or 0) & 1
        else:
            (code,) = self._struct.unpack(pattern.to_bytes(self._struct.size, "big"))
        if self.meanings:
            if self.is_one_bit and (code,) in self.meanings:
                return self.meanings[code,]
            raise NoValue(f"code {code:.10g} {UNKNOWN_CODE}")
        if not math.isfinite(code):
            raise NoValue(NOT_AVAILABLE)
        if self._is_scaled:
            code = float(f"{code * register.scale + register.offset:z.{SIGNIFICANT}g}")
        return self.signal.kind(code)

    def encode(self, value: Any) -> Words:
        """None is written as "not available"."""
        if value is None:
            return self._words_of(self._no_value())
        if self.meanings:
            for words, meaning in self.meanings.items():
                if meaning == value:
                    return self.of_code(words[0]) if self.is_one_bit else words
            raise DoesNotFit(f"{self.name}: '{value}' is not among its 'values'")
        code = (value - self.register.offset) / self.register.scale
        if self.register.type != "f32" and math.isfinite(code):
            code = round(code)
        low, high = self._code_range()
        if not low <= code <= high or self._pattern_of(self.of_code(code)) in self.no_values:
            coding = f"{self.register.type} times {self.register.scale:g}"
            raise DoesNotFit(f"{self.name}: {value:g} does not fit {self}, as {coding}")
        return self.of_code(code)

    def of_code(self, code: float) -> Words:
        """With no scale."""
        if self.is_one_bit:
            return self._words_of(int(code) << (self.register.bit or 0))
        return self._words_of(int.from_bytes(self._struct.pack(code), "big"))

    def beat(self, count: int) -> Words:
        """A heartbeat: a bit toggles, and a number counts from 1 to 32,000 and round again."""
        return self.of_code(count % 2 if self.is_one_bit else (count - 1) % 32_000 + 1)

    def _code_range(self) -> tuple[float, float]:
        if self.is_one_bit:
            return 0, 1
        if self.register.type == "f32":
            return -_LARGEST_FLOAT, _LARGEST_FLOAT
        if self.register.type.startswith("s"):
            return -(1 << self._bits - 1), (1 << self._bits - 1) - 1
        return 0, (1 << self._bits) - 1

    def _pattern_of(self, words: Sequence[int]) -> int:
        if self._bits == 16:
            return words[0]
        first, second = words[:2]
        return first << 16 | second if self.register.word_order == "high_first" else second << 16 | first

    def _words_of(self, pattern: int) -> Words:
        if self._bits == 16:
            return (pattern,)
        high_first = divmod(pattern, 1 << 16)
        return high_first if self.register.word_order == "high_first" else high_first[::-1]

    def _no_value(self) -> int:
        if self.register.type == "f32":
            return _NAN
        if not self.no_values:
            raise DoesNotFit(f"{self.name}: has no value, and {self} has no code for that")
        return max(self.no_values)

    def _codes_for_no_value(self, of_device: Sequence[int | str] | None) -> frozenset[int]:
        """As bit patterns. A setpoint, a status word or a heartbeat has none, unless its own entry says."""
        register = self.register
        low, high = map(int, self._code_range())
        given: Iterable[int | str] = [code for code in of_device or () if self._is_of_its_width(code)]
        if register.not_available is not None:
            given = register.not_available
        elif self.is_one_bit or self.is_heartbeat or isinstance(register, WriteRegister):
            given = ()
        elif not given and of_device != [] and register.type != "f32":
            given = [low or high]
        top = (1 << self._bits - register.type.startswith("s")) - 1
        patterns: set[int] = set()
        for code in given:
            if code == TOP_EIGHT:
                patterns.update(range(top - 7, top + 1))
            else:
                patterns.add(self._as_pattern(int(code), "not_available"))
        return frozenset(patterns)

    def _is_of_its_width(self, code: int | str) -> bool:
        """0x8000 is an ordinary number in 32 bits."""
        return isinstance(code, str) or (not -0x8000 <= code <= WHOLE_WORD) == (self._bits > 16)

    def _as_pattern(self, code: int, key: str) -> int:
        """A code may be given with its sign or without."""
        if not -(1 << self._bits - 1) <= code < 1 << self._bits:
            raise InputError(f"{code} does not fit {self._bits} bits", (*self.place, key))
        return code % (1 << self._bits)

    def _enumeration(self) -> dict[Words, Any]:
        register = self.register
        pairs: list[tuple[list[int], str]] = []
        if isinstance(register, ReadRegister):
            pairs = [([self._as_code(code)], meaning) for code, meaning in register.values.items()]
        elif isinstance(register, WriteRegister):
            pairs = [(codes, meaning) for meaning, codes in register.values.items()]
        place = (*self.place, "values")
        if self.signal.kind is str and not pairs:
            raise InputError("is a text, so it needs 'values' with a code for each", self.place)
        if len({len(codes) for codes, _ in pairs}) > 1:
            raise InputError("each value needs the same number of codes", place)
        if self.is_one_bit and any(codes not in ([0], [1]) for codes, _ in pairs):
            raise InputError("a bit can only be 0 or 1", place)
        meanings = {self._as_words(codes): self._as_meaning(text) for codes, text in pairs}
        if len(meanings) < len(pairs):
            raise InputError("has the same code twice", place)
        return meanings

    def _as_words(self, codes: list[int]) -> Words:
        if self.is_one_bit:
            return tuple(codes)
        if self.register.type == "f32":
            return tuple(word for code in codes for word in self.of_code(code))
        return tuple(word for code in codes for word in self._words_of(self._as_pattern(code, "values")))

    def _as_code(self, text: str) -> int:
        try:
            return int(text) if text.isdigit() else int(text, 0)
        except ValueError:
            raise InputError(
                f"'{text}' is no code; write each as in {{3: true}}", (*self.place, "values")
            ) from None

    def _as_meaning(self, text: str) -> Any:
        kind = self.signal.kind
        try:
            return _FLAGS[text.casefold()] if kind is bool else kind(text)
        except (KeyError, ValueError):
            expected = "true or false" if kind is bool else "a number"
            raise InputError(f"expected {expected}, not '{text}'", (*self.place, "values")) from None


def heartbeat_point(device: str, location: Location) -> Point:
    """A device's own."""
    register = Register(device=device, **dict(location))
    signal = Signal((HEARTBEAT,), float, "Keeps changing while the device's values are live.")
    return Point(f"heartbeat of {device}", signal, register, None, ("devices", device, "heartbeat"))
