"""Values in a device's registers, and how they are gathered into requests."""

import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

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
from interfaces.mqtt.fields import HEARTBEAT, SignalField

# One value in a device's registers: from words to the value, and back.


Words = tuple[int, ...]
Cell = tuple[Table, int]
"""One word or bit of a device, by its table and address."""

WHOLE_WORD = 0xFFFF
NOT_AVAILABLE = "not available"
UNKNOWN_CODE = "is not among its 'values'"
SIGNIFICANT = 12
"""A scaled value is rounded to these digits, so that 3 times 0.1 is sent as 0.3."""
LARGEST_EXPONENT = 10
"""A power of ten beyond this, either way, is no value. SunSpec's 0x8000 for "not implemented" is one."""
_FLOATS = {"f32": struct.Struct(">f"), "f64": struct.Struct(">d")}
_LARGEST_FLOATS = {"f32": 3.4e38, "f64": 1.7e308}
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


class NoValue(ValueError):
    """Words that give no value."""


class DoesNotFit(ValueError):
    """A value that its register cannot hold."""


class RegisterPoint:
    """An entry of a register map: one field of the telemetry or the setpoints, and its registers."""

    def __init__(
        self,
        name: str,
        signal: SignalField,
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
        self.exponent: RegisterPoint | None = None
        """The register that `scale_from` names. The wiring sets it, as several points may share one."""

        write = register if isinstance(register, WriteRegister) else None
        self.on_change = bool(write and write.on_change)
        self.pulse_s = write.pulse_s if write else None
        self.deadband = write.deadband if write else None
        self.part = write.part if write else None
        self.reads_back = not write or write.read_back

        self._bits = [0] if register.table in BIT_TABLES else register.bits
        self.is_bit_field = bool(self._bits)
        self.is_one_bit = len(self._bits) == 1
        self._width = 16 * register.words
        self._is_scaled = (register.scale, register.offset, register.scale_from) != (1, 0, None)
        self.no_values = self._codes_for_no_value(no_values)
        self.meanings = self._enumeration()
        """What each code of the map's `values` means, by its words. The bits of other points are 0 there."""
        self.constant = self._as_words(write.constant, "constant") if write and write.constant else None
        self.count = len(self.constant or next(iter(self.meanings), ())) or register.words
        self.cells: list[Cell] = [(self.table, self.address + n) for n in range(self.count)]
        self.masks = (WHOLE_WORD,) * self.count
        """The bits that it has in each word."""
        if register.bits:
            self.masks = self._words_of(sum(1 << bit for bit in register.bits))

    def __str__(self) -> str:
        bits = ", ".join(map(str, self.register.bits))
        return f"{self.register.device} {self.table} {self.address}" + (f" bit {bits}" if bits else "")

    @property
    def is_heartbeat(self) -> bool:
        return self.signal.keys == (HEARTBEAT,)

    @property
    def is_level(self) -> bool:
        """Whether it is a setpoint that is written anew with every set."""
        is_occasional = self.on_change or self.pulse_s or self.deadband is not None or self.constant
        return isinstance(self.register, WriteRegister) and not (is_occasional or self.is_heartbeat)

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest value that it can hold."""
        scale = self._scale(LARGEST_EXPONENT)
        low, high = sorted(code * scale + self.register.offset for code in self._code_range())
        if self.part:
            return (-math.inf, high) if self.part == "positive" else (-high, math.inf)
        return low, high

    def own_bits(self, words: Sequence[int]) -> Words:
        """The words without the bits of other values."""
        return tuple(word & mask for word, mask in zip(words, self.masks, strict=False))

    def decode(self, words: Sequence[int]) -> Any:
        """The value that words hold. With `scale_from`, the word of the power of ten must follow them."""
        pattern = self._pattern_of(words)
        is_known = bool(self.meanings) and self.own_bits(words) in self.meanings
        if pattern in self.no_values and (self.is_bit_field or not is_known):
            raise NoValue(NOT_AVAILABLE)
        if is_known:
            return self.meanings[self.own_bits(words)]
        code = self._code_of(pattern)
        if self.meanings:
            raise NoValue(f"code {code:.10g} {UNKNOWN_CODE}")
        if self._is_scaled:
            scaled = code * self._scale(self.exponent_in(words[self.count :])) + self.register.offset
            code = float(f"{scaled:z.{SIGNIFICANT}g}")
        if not math.isfinite(code):
            raise NoValue(NOT_AVAILABLE)
        return self.signal.kind(code)

    def exponent_in(self, words: Sequence[int]) -> int:
        """The power of ten that the word at `scale_from` gives. It is 0 for a point that has none."""
        if self.register.scale_from is None:
            return 0
        if not words:
            raise NoValue(f"waiting for its power of ten at {self.register.scale_from}")
        exponent = int.from_bytes(self._in_byte_order(words[0]).to_bytes(2), signed=True)
        if abs(exponent) > LARGEST_EXPONENT:
            raise NoValue(f"{exponent} at {self.register.scale_from} is no power of ten")
        return exponent

    def encode(self, value: Any, exponent: int = 0) -> Words:
        """The words to write for a setpoint. Raises `DoesNotFit` rather than cut a value short.

        A number is coded as (value - offset) / scale. A flag or a text is looked up in the map's `values`.
        None becomes the code for "not available". A pulse is all zeros for a value that sends no pulse.
        """
        if self.constant:
            return self.constant
        if value is None and not self.pulse_s:
            return self._no_value()
        if self.meanings:
            for words, meaning in self.meanings.items():
                if meaning == value:
                    return words
            if self.pulse_s:
                return (0,) * self.count
            raise DoesNotFit(f"{self.name}: '{value}' is not among its 'values'")
        if self.pulse_s:
            return self.of_code(bool(value))
        scale = self._scale(exponent)
        code = (self.part_of(value) - self.register.offset) / scale
        if not self.register.is_float and math.isfinite(code):
            code = round(code)
        low, high = self._code_range()
        if not low <= code <= high or self._pattern_of(self.of_code(code)) in self.no_values:
            coding = f"{self.register.type} times {scale:g}"
            raise DoesNotFit(f"{self.name}: {value:g} does not fit {self}, as {coding}")
        return self.of_code(code)

    def part_of(self, value: float) -> float:
        """What this register takes of a setpoint: all of it, or its size while it has the sign of `part`."""
        if self.part is None:
            return value
        return max(value if self.part == "positive" else -value, 0.0)

    def of_code(self, code: float) -> Words:
        """The words that hold a number which is already scaled, by the register's type and byte order."""
        kind = self.register.type
        if self._bits:
            pattern = sum((int(code) >> n & 1) << bit for n, bit in enumerate(self._bits))
        elif kind in _FLOATS:
            pattern = int.from_bytes(_FLOATS[kind].pack(code))
        elif kind.startswith("sm") and code < 0:
            pattern = 1 << self._width - 1 | int(-code)
        else:
            pattern = int(code) % (1 << self._width)
        return self._words_of(pattern)

    def code_in(self, words: Sequence[int]) -> float:
        """The number that the words hold, with no scale."""
        return self._code_of(self._pattern_of(words))

    def beat(self, count: int) -> Words:
        """A heartbeat: a bit toggles, and a number counts from 1 to 32,000 and round again."""
        return self.of_code(count if self._bits else (count - 1) % 32_000 + 1)

    def _scale(self, exponent: int) -> float:
        return self.register.scale * (1 if self.register.scale_from is None else 10.0**exponent)

    def _code_of(self, pattern: int) -> float:
        kind = self.register.type
        sign_bit = 1 << self._width - 1
        if self._bits:
            return sum((pattern >> bit & 1) << n for n, bit in enumerate(self._bits))
        if kind in _FLOATS:
            return float(_FLOATS[kind].unpack(pattern.to_bytes(self._width // 8))[0])
        if kind.startswith("u") or pattern < sign_bit:
            return pattern
        return sign_bit - pattern if kind.startswith("sm") else pattern - 2 * sign_bit

    def _code_range(self) -> tuple[float, float]:
        kind = self.register.type
        sign_bit = 1 << self._width - 1
        if self._bits:
            return 0, (1 << len(self._bits)) - 1
        if kind in _FLOATS:
            return -_LARGEST_FLOATS[kind], _LARGEST_FLOATS[kind]
        if kind.startswith("u"):
            return 0, 2 * sign_bit - 1
        return -sign_bit + kind.startswith("sm"), sign_bit - 1

    def _in_byte_order(self, word: int) -> int:
        return word if self.register.byte_order == "high_first" else (word & 0xFF) << 8 | word >> 8

    def _pattern_of(self, words: Sequence[int]) -> int:
        """The bits of one value, as one unsigned number."""
        own = words[: self._width // 16]
        pattern = 0
        for word in own if self.register.word_order == "high_first" else reversed(own):
            pattern = pattern << 16 | self._in_byte_order(word)
        return pattern

    def _words_of(self, pattern: int) -> Words:
        low_first = [self._in_byte_order(pattern >> n & WHOLE_WORD) for n in range(0, self._width, 16)]
        return tuple(low_first if self.register.word_order == "low_first" else reversed(low_first))

    def _no_value(self) -> Words:
        if self.register.is_float:
            return self.of_code(math.nan)
        if not self.no_values:
            raise DoesNotFit(f"{self.name}: has no value, and {self} has no code for that")
        return self._words_of(max(self.no_values))

    def _codes_for_no_value(self, of_device: Sequence[int | str] | None) -> frozenset[int]:
        """As bit patterns. A setpoint, a status word or a heartbeat has none, unless its own entry says."""
        register = self.register
        low, high = map(int, self._code_range())
        given: Iterable[int | str] = [code for code in of_device or () if self._is_of_its_width(code)]
        if register.not_available is not None:
            given = register.not_available
        elif self.is_bit_field or self.is_heartbeat or isinstance(register, WriteRegister):
            given = ()
        elif not given and of_device != [] and not register.is_float:
            given = [low or high]
        top = (1 << self._width - register.type.startswith("s")) - 1
        patterns: set[int] = set()
        for code in given:
            if code == TOP_EIGHT:
                patterns.update(range(top - 7, top + 1))
            else:
                patterns.add(self._as_pattern(int(code), "not_available"))
        return frozenset(patterns)

    def _is_of_its_width(self, code: int | str) -> bool:
        """A code belongs to the narrowest width that holds it: 0x8000 is an ordinary number in 32 bits."""
        if isinstance(code, str):
            return True
        return self._width == next((width for width in (16, 32) if _fits(code, width)), 64)

    def _as_pattern(self, code: int, key: str) -> int:
        """A code may be given with its sign or without."""
        if not _fits(code, self._width):
            raise InputError(f"{code} does not fit {self._width} bits", (*self.place, key))
        if code < 0 and self.register.type.startswith("sm"):
            return 1 << self._width - 1 | -code
        return code % (1 << self._width)

    def _enumeration(self) -> dict[Words, Any]:
        register = self.register
        pairs: list[tuple[list[int], str]] = []
        if isinstance(register, ReadRegister):
            pairs = [([self._as_code(code)], meaning) for code, meaning in register.values.items()]
        elif isinstance(register, WriteRegister):
            if register.constant:
                return {}
            pairs = [(codes, meaning) for meaning, codes in register.values.items()]
        place = (*self.place, "values")
        if self.signal.kind is str and not pairs:
            raise InputError("is a text, so it needs 'values' with a code for each", self.place)
        if self.signal.kind is bool and len(self._bits) > 1 and not pairs:
            raise InputError("has several bits, so it needs 'values' with what each code means", self.place)
        if len({len(codes) for codes, _ in pairs}) > 1:
            raise InputError("each value needs the same number of codes", place)
        meanings = {self._as_words(codes, "values"): self._as_meaning(text) for codes, text in pairs}
        if len(meanings) < len(pairs):
            cure = "; give a code that never changes as 'constant'" * isinstance(register, WriteRegister)
            raise InputError(f"has the same code twice{cure}", place)
        return meanings

    def _as_words(self, codes: list[int], key: str) -> Words:
        _, highest = self._code_range()
        if self._bits and not (len(codes) == 1 and 0 <= codes[0] <= highest):
            cause = "a bit can only be 0 or 1" if self.is_one_bit else f"its bits hold only 0 to {highest}"
            raise InputError(cause, (*self.place, key))
        if self._bits or self.register.is_float:
            return tuple(word for code in codes for word in self.of_code(code))
        return tuple(word for code in codes for word in self._words_of(self._as_pattern(code, key)))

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


def heartbeat_point(device: str, location: Location) -> RegisterPoint:
    """The register that a device keeps changing, to show that its values are live."""
    register = Register(device=device, **dict(location))
    signal = SignalField((HEARTBEAT,), float, "Keeps changing while the device's values are live.")
    return RegisterPoint(f"heartbeat of {device}", signal, register, None, ("devices", device, "heartbeat"))


def exponent_point(scaled: RegisterPoint) -> RegisterPoint:
    """The register that a point's `scale_from` names."""
    of = scaled.register
    assert of.scale_from is not None
    register = Register(
        device=of.device, table=of.table, address=of.scale_from, type="s16", byte_order=of.byte_order
    )
    signal = SignalField(("scale_from",), int, "A power of ten.")
    return RegisterPoint(
        f"power of ten of {scaled.name}", signal, register, None, (*scaled.place, "scale_from")
    )


def _fits(code: int, width: int) -> bool:
    return -(1 << width - 1) <= code < 1 << width


# Points gathered into as few requests as a device allows. No point is split between two.


MOST_READ = 125
MOST_WRITTEN = 123
"""Modbus's limits on the registers that one request reads, and writes."""
FIRST_REJOIN_S = 0.5
"""A request that was refused, and split, is tried whole again after this long."""
LONGEST_REJOIN_S = 8.0
"""Each further refusal doubles the wait, up to this."""


class RegisterBlock(NamedTuple):
    """Consecutive registers, which one request reads or writes."""

    table: Table
    address: int
    size: int
    points: tuple[RegisterPoint, ...]

    @classmethod
    def of(cls, points: Iterable[RegisterPoint]) -> "RegisterBlock":
        points = tuple(points)
        start = min(point.address for point in points)
        end = max(point.address + point.count for point in points)
        return cls(points[0].table, start, end - start, points)

    @property
    def cells(self) -> list[Cell]:
        return [(self.table, self.address + n) for n in range(self.size)]

    def halves(self) -> list["RegisterBlock"]:
        """Empty if it cannot be split. Points that begin in one word stay together."""
        points = self.points
        cuts = [n for n in range(1, len(points)) if points[n].address > points[n - 1].address]
        if not cuts:
            return []
        middle = min(cuts, key=lambda n: abs(n - len(points) // 2))
        return [RegisterBlock.of(points[:middle]), RegisterBlock.of(points[middle:])]

    def parted(self, words: Sequence[int]) -> dict[RegisterPoint, Words]:
        """Each point's words, out of those of the whole block."""
        return {point: tuple(words[point.address - self.address :][: point.count]) for point in self.points}

    def merged(
        self, values: Mapping[RegisterPoint, Words], present: Iterable[int] | None = None
    ) -> list[int]:
        """Its words, with each point's bits laid over those that are `present`."""
        words = list(present or [0] * self.size)
        for point in self.points:
            for n, (word, mask) in enumerate(
                zip(values[point], point.masks, strict=True), point.address - self.address
            ):
                words[n] = words[n] & ~mask & WHOLE_WORD | word
        return words


class Splits:
    """The blocks that a device has refused. A refusal may pass, so each is tried whole again in time."""

    def __init__(self) -> None:
        self._wait_s: dict[RegisterBlock, float] = {}
        self._until_s: dict[RegisterBlock, float] = {}

    def is_split(self, block: RegisterBlock, now_s: float) -> bool:
        return block in self._until_s and now_s < self._until_s[block]

    def split(self, block: RegisterBlock, now_s: float) -> None:
        self._wait_s[block] = min(2 * self._wait_s.get(block, FIRST_REJOIN_S / 2), LONGEST_REJOIN_S)
        self._until_s[block] = now_s + self._wait_s[block]

    def rejoin(self, block: RegisterBlock) -> None:
        self._wait_s.pop(block, None)
        self._until_s.pop(block, None)


def blocks_of(points: Iterable[RegisterPoint], most: int, max_gap: int = 0) -> list[RegisterBlock]:
    """Neighbouring points as blocks of up to `most` registers. A block may span gaps of up to `max_gap`."""
    runs: list[list[RegisterPoint]] = []
    end = 0
    for point in sorted(points, key=lambda point: (point.table, point.address)):
        first = runs[-1][0] if runs else None
        new_end = point.address + point.count
        is_near = first and first.table == point.table and point.address <= end + max_gap
        if first and is_near and new_end - first.address <= most:
            runs[-1].append(point)
            end = max(end, new_end)
        else:
            runs.append([point])
            end = new_end
    return [RegisterBlock.of(run) for run in runs]
