"""What the forecast is learnt from: a log of an island's load, with a row for each tick.

Each row sorts the load into a band, and says how long its leg has lasted. Bands are narrower at light load,
and each operation has bands of its own, at sea and on shore power.
"""

import base64
import math
import operator
import struct
import zlib
from array import array
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from ems.control import tuning
from ems.control.cycle import Setup
from ems.control.load_forecast.point import LoadPoint, Loads
from ems.dispatch.solution import ROOMS
from ems.frozen import Frozen
from ems.jit import Floats, record
from ems.schema import NonNegative, Number, Positive


def _dump_array(array: Floats) -> dict[str, Any]:
    return {"shape": array.shape, "float64": base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()}


def _load_array(data: Any) -> Floats:
    if isinstance(data, np.ndarray):
        return data
    try:
        return np.frombuffer(zlib.decompress(base64.b64decode(data["float64"]))).reshape(data["shape"]).copy()
    except (TypeError, KeyError, zlib.error) as error:
        raise ValueError("is not an array") from error


_SCHEMA = core_schema.no_info_plain_validator_function(
    _load_array, serialization=core_schema.plain_serializer_function_ser_schema(_dump_array)
)
"""An array is stored as its shape and its compressed bytes, which reads back exactly."""
StoredArray = Annotated[Floats, GetPydanticSchema(lambda *_: _SCHEMA, lambda *_: {"type": "object"})]
"""An array that can stand in the controller's state. It must not be written to once it is there."""


TICK = record(
    band=np.float64,  # negative for a gap in the log
    leg_s=np.float64,  # how long the leg had lasted
    net_kw=np.float64,  # the level of all the load
    is_rising=np.float64,  # 1 if `net_kw` had risen since the tick before
    levels_kw=(np.float64, (ROOMS,)),  # the level of the load in each room
    peaks_kw=(np.float64, (ROOMS,)),  # the highest readings since the tick before
)
"""One row of the log."""
COLUMNS = TICK.itemsize // 8
"""The numbers in a row of the log."""
BAND, LEG_S, NET_KW = range(3)
"""The places in a row of the first three fields of `TICK`."""
_ROW = struct.Struct(f"{COLUMNS}d")


class OpenTick(Frozen):
    """The readings since the last tick."""

    age_s: float
    """The time since the last tick."""
    peaks_kw: tuple[float, ...]
    """By room: the highest load that has been read. Empty before the first reading."""
    levers_rpm: tuple[float, ...] = ()
    """By shaft: the speed that it would have by now, if it had all the power that it needs."""

    def after(self, passed_s: float, loads_kw: Loads, levers_rpm: tuple[float, ...]) -> "OpenTick":
        peaks_kw = tuple(map(max, self.peaks_kw or loads_kw, loads_kw))
        return OpenTick(self.age_s + passed_s, peaks_kw, levers_rpm)


class LoadPosition(Frozen):
    """Where the load is at one moment, in the terms of the history: its band, and the age of its leg."""

    point: LoadPoint
    band: int
    leg_s: float
    """How long the present leg has lasted."""
    is_rising: bool
    """The load is in the middle of a rise."""


class TickBuffer:
    """Spare memory for one history to grow into, so that a new tick does not copy all the earlier ticks.

    A row is never written twice, so an earlier history that is a view of the same memory stays as it was.
    """

    def __init__(self) -> None:
        self._memory = self._rows = np.zeros((0, COLUMNS))
        self._bytes = self._memory.data
        self._end = 0
        self.visits: Counter[float] = Counter()
        """By band: how many of the latest rows are in that band."""

    def appended(self, rows: Floats, row: list[float]) -> Floats:
        """The latest `MEMORY_TICKS` of these rows and the new one."""
        if rows is not self._rows or self._end == len(self._memory):
            kept = rows[1 - tuning.MEMORY_TICKS :]
            self._end = len(kept)
            self._memory = np.empty((2 * tuning.MEMORY_TICKS, COLUMNS))
            self._bytes = self._memory.data
            self._memory[: self._end] = kept
            self.visits = Counter(kept[:, BAND].tolist())
        elif len(rows) == tuning.MEMORY_TICKS:
            self.visits[rows.item(0, BAND)] -= 1
        rounded = array("f", row)  # single precision halves the size of a saved state
        _ROW.pack_into(self._bytes, self._end * _ROW.size, *rounded)
        self._end += 1
        self.visits[row[BAND]] += 1
        self._rows = self._memory[max(self._end - tuning.MEMORY_TICKS, 0) : self._end]
        return self._rows


@dataclass(slots=True, eq=False)
class History:
    """The log of one island's load. A history is never changed: each tick makes a new one."""

    tick_s: Positive
    rows: StoredArray = field(default_factory=lambda: np.zeros((0, COLUMNS)))
    """One row for each tick, oldest first, with the columns of `TICK`."""
    points: dict[int, LoadPoint] = field(default_factory=dict)
    """By band: the mean operating point of the latest ticks in that band."""
    operations: tuple[str, ...] = ("",)
    """The operations that have been seen, in the order of their bands. "" stands for no operation."""
    leg_position: Number = 0.0
    """The mean load of the present leg, in bands."""
    at_sea_s: NonNegative = 0.0
    """The time since the ship was last on shore power."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History) and self._comparable() == other._comparable()

    def _comparable(self) -> object:
        return (
            self.tick_s,
            self.rows.tobytes(),
            self.points,
            self.operations,
            self.leg_position,
            self.at_sea_s,
        )

    @property
    def ticks(self) -> Floats:
        return np.frombuffer(self.rows, TICK)

    def fits(self, setup: Setup, point: LoadPoint) -> bool:
        """Whether a stored history is sound, and can be used with this plant and period."""
        shapes = {(len(one.shafts), len(one.class_kw)) for one in (point, *self.points.values())}
        if self.tick_s != setup.tick_s or self.rows.shape[1:] != (COLUMNS,) or len(shapes) > 1:
            return False
        bands = range(4 * tuning.BANDS * len(self.operations))  # compiled code uses them as indices
        has_its_bands = {*self.rows[:, BAND].tolist()} - {-1} <= self.points.keys() <= {*bands}
        return has_its_bands and bool(np.isfinite(self.rows).all())

    def knowing(self, operation: str) -> "History":
        """The history, with bands set aside for this operation."""
        if operation in self.operations:
            return self
        return replace(self, operations=(*self.operations, operation))

    def position(self, setup: Setup, point: LoadPoint, operation: str) -> float:
        """The load on the scale of bands: the whole part of the result is the band.

        The bands at sea, on shore power and of each operation are set far apart, so that they never count as
        neighbours.
        """
        level = min(math.sqrt(max(point.net_kw, 0.0) / setup.capacity_kw), 1 - 1e-9)
        return tuning.BANDS * (level + 2 * point.is_ashore + 4 * self.operations.index(operation))

    def locate(self, setup: Setup, point: LoadPoint, operation: str, since_tick_s: float) -> LoadPosition:
        """The band and the leg that this operating point would have, if a tick were logged now."""
        band, leg_s = self._band_and_leg(self.position(setup, point, operation), since_tick_s)
        is_rising = self._follows_a_tick(1) and self._has_risen_to(setup, point.net_kw, ticks_ago=2)
        return LoadPosition(point, band, leg_s, is_rising)

    def _follows_a_tick(self, ticks_ago: int) -> bool:
        """False if the log is not that long, or has a gap there."""
        return len(self.rows) >= ticks_ago and self.rows.item(-ticks_ago, BAND) >= 0

    def _band_and_leg(self, position: float, since_tick_s: float) -> tuple[int, float]:
        """The band of a load at this position, and how long its leg has lasted."""
        if not self._follows_a_tick(1):
            return int(position), 0.0
        goes_on = abs(position - self.leg_position) <= tuning.LEG_BANDS
        band = int(self.rows.item(-1, BAND))
        if abs(position - band - 0.5) > 0.75:  # bands overlap, so that noise does not hop between two
            band = int(position)
        return band, (self.rows.item(-1, LEG_S) + since_tick_s) * goes_on

    def _has_risen_to(self, setup: Setup, net_kw: float, ticks_ago: int) -> bool:
        """Whether the load has risen since that tick by more than noise moves a level.

        Always false if ticks are long, because a rise is then over by the next tick.
        """
        if setup.tick_s >= tuning.MEAN_S or not self._follows_a_tick(ticks_ago):
            return False
        return net_kw - self.rows.item(-ticks_ago, NET_KW) > 2 * tuning.LEAST_JUMP * abs(net_kw)

    def with_tick(
        self, setup: Setup, point: LoadPoint, operation: str, tick: OpenTick, buffer: TickBuffer
    ) -> "History":
        """The history with one more tick. A tick that comes very late is logged after a gap."""
        earlier = self if tick.age_s < 3 * self.tick_s else self.with_gap()
        net_kw = point.net_kw
        position = self.position(setup, point, operation)
        band, leg_s = earlier._band_and_leg(position, self.tick_s)
        is_rising = earlier._has_risen_to(setup, net_kw, ticks_ago=1)
        rows = buffer.appended(
            earlier.rows, [band, leg_s, net_kw, is_rising, *point.loads_kw, *tick.peaks_kw]
        )
        visits = min(buffer.visits[band], tuning.BANDS * setup.ticks_in_step)
        mean = self.points.get(band, point).towards(point, 1 / visits)
        return History(
            self.tick_s,
            rows,
            self.points | {band: mean},
            self.operations,
            position + (self.leg_position - position) * leg_s / (leg_s + self.tick_s),
            0.0 if point.is_ashore else self.at_sea_s + tick.age_s,
        )

    def with_gap(self) -> "History":
        """The history with a row that marks a time of which nothing is known."""
        return replace(self, rows=np.concatenate([self.rows, np.full((1, COLUMNS), -1.0)]))

    def climb_kw_per_s(self) -> float:
        """How fast the load is climbing steadily, or zero.

        A load that has risen in each of the last three minutes, which is longer than a lever takes, is
        expected to go on at the least of those three rates.
        """
        stride = math.ceil(tuning.MEAN_S / self.tick_s)
        levels_kw = self.rows[: -3 * stride - 2 : -stride, NET_KW].tolist()
        if len(levels_kw) < 4 or min(levels_kw) < 0:
            return 0.0
        least_kw = min(map(operator.sub, levels_kw, levels_kw[1:]))
        return float(max(least_kw, 0.0) / (stride * self.tick_s))

    def at_sea_within_s(self, last_s: float) -> float:
        """How much of the last `last_s` seconds the ship is known to have spent off shore power."""
        ticks = round(last_s / self.tick_s)
        bands = self.rows[max(len(self.rows) - ticks, 0) :, BAND].tolist()
        return self.tick_s * sum([band >= 0 and not self.points[int(band)].is_ashore for band in bands])

    def usual_band(self, is_ashore: bool) -> int | None:
        """The most visited band, either on shore power or at sea."""
        bands = [band for band, point in self.points.items() if point.is_ashore == is_ashore]
        visits = {band: np.count_nonzero(self.rows[:, BAND] == band) for band in bands}
        return max(bands, key=visits.__getitem__, default=None)

    def usual_point(self, is_ashore: bool) -> LoadPoint | None:
        band = self.usual_band(is_ashore)
        return None if band is None else self.points[band]
