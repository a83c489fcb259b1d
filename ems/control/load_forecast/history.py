"""What the forecast is learnt from: a log of the island's load, with a row for each tick.

Loads are sorted into *bands*, which are narrower at light load. Each operation has bands of its own, at sea
and on shore power. A *leg* is a stretch in which the load stays near one level, such as a crossing.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ems.control import tuning
from ems.control.arrays import StoredArray
from ems.control.cycle import Setup
from ems.control.load_forecast.point import Loads, Point
from ems.dispatch.solution import ROOMS
from ems.frozen import Frozen
from ems.jit import Floats, record
from ems.schema import NonNegative, Number, Positive

TICK = record(
    band=np.float64,  # negative for a gap in the log
    leg_s=np.float64,  # how long the leg had lasted
    net_kw=np.float64,  # the level of all the load
    is_rising=np.float64,  # 1 if that had risen since the tick before
    levels_kw=(np.float64, (ROOMS,)),
    peaks_kw=(np.float64, (ROOMS,)),  # the highest readings since the tick before
)
COLUMNS = TICK.itemsize // 8
BAND, LEG_S, NET_KW = range(3)


class OpenTick(Frozen):
    """The readings since the last tick."""

    age_s: float
    peaks_kw: tuple[float, ...]
    """By the three `ROOMS`. Empty before the first reading."""
    levers_rpm: tuple[float, ...] = ()
    """The speed that each shaft would have by now, with all the power that it needs."""

    def after(self, passed_s: float, loads_kw: Loads, levers_rpm: tuple[float, ...]) -> "OpenTick":
        peaks_kw = tuple(map(max, self.peaks_kw or loads_kw, loads_kw))
        return OpenTick(self.age_s + passed_s, peaks_kw, levers_rpm)


class Whereabouts(Frozen):
    """Where the load is at one moment, in the terms of the history."""

    point: Point
    band: int
    leg_s: float
    is_rising: bool


@dataclass(frozen=True, slots=True, eq=False)
class History:
    tick_s: Positive
    rows: StoredArray = field(default_factory=lambda: np.zeros((0, COLUMNS)))
    """Oldest first, with the columns of `TICK`."""
    points: dict[int, Point] = field(default_factory=dict)
    """By band: the mean of its latest visits."""
    operations: tuple[str, ...] = ("",)
    """In the order of their bands."""
    leg_position: Number = 0.0
    """The mean load of the present leg, in bands."""
    at_sea_s: NonNegative = 0.0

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
        return np.asarray(self.rows.view(TICK)[:, 0])

    def fits(self, setup: Setup, point: Point) -> bool:
        """Whether one that was stored can be used with this plant and period."""
        shapes = {(len(one.shafts), len(one.class_kw)) for one in (point, *self.points.values())}
        if self.tick_s != setup.tick_s or self.rows.shape[1:] != (COLUMNS,) or len(shapes) > 1:
            return False
        bands = range(4 * tuning.BANDS * len(self.operations))  # compiled code uses them as indices
        has_its_bands = {*self.rows[:, BAND].tolist()} - {-1} <= self.points.keys() <= {*bands}
        return has_its_bands and bool(np.isfinite(self.rows).all())

    def knowing(self, operation: str) -> "History":
        if operation in self.operations:
            return self
        return replace(self, operations=(*self.operations, operation))

    def position(self, setup: Setup, point: Point, operation: str) -> float:
        """Its whole part is the band. Those of the sea and the shore are too far apart to be neighbours."""
        level = min(math.sqrt(max(point.net_kw, 0.0) / setup.capacity_kw), 1 - 1e-9)
        return tuning.BANDS * (level + 2 * point.is_ashore + 4 * self.operations.index(operation))

    def locate(self, setup: Setup, point: Point, operation: str, since_tick_s: float) -> Whereabouts:
        position = self.position(setup, point, operation)
        if not len(self.rows) or self.rows[-1, BAND] < 0:
            return Whereabouts(point, int(position), 0.0, False)
        goes_on = abs(position - self.leg_position) <= tuning.LEG_BANDS
        leg_s = (self.rows.item(-1, LEG_S) + since_tick_s) * goes_on
        band = int(self.rows.item(-1, BAND))
        if abs(position - band - 0.5) > 0.75:  # bands overlap, so that noise does not hop between two
            band = int(position)
        return Whereabouts(point, band, leg_s, self._has_risen_to(setup, point, ticks_ago=2))

    def _has_risen_to(self, setup: Setup, point: Point, ticks_ago: int) -> bool:
        """By more than noise moves a level. With a long period, such a rise is over by the next tick."""
        if setup.tick_s >= tuning.MEAN_S or len(self.rows) < ticks_ago or self.rows[-ticks_ago, BAND] < 0:
            return False
        return point.net_kw - self.rows.item(-ticks_ago, NET_KW) > 2 * tuning.LEAST_JUMP * abs(point.net_kw)

    def with_tick(self, setup: Setup, point: Point, operation: str, tick: OpenTick) -> "History":
        """A tick that comes very late follows a gap, of which nothing is known."""
        earlier = self if tick.age_s < 3 * self.tick_s else self.with_gap()
        _, band, leg_s, _ = earlier.locate(setup, point, operation, self.tick_s)
        is_rising = earlier._has_risen_to(setup, point, ticks_ago=1)
        row = [band, leg_s, point.net_kw, is_rising, *point.loads_kw, *tick.peaks_kw]
        rows = np.concatenate([earlier.rows[1 - tuning.MEMORY_TICKS :], np.array([row], np.float32)])
        visits = min(int(np.count_nonzero(rows[:, BAND] == band)), tuning.BANDS * setup.ticks_in_step)
        mean = self.points.get(band, point).towards(point, 1 / visits)
        position = self.position(setup, point, operation)
        return History(
            self.tick_s,
            rows,
            self.points | {band: mean},
            self.operations,
            position + (self.leg_position - position) * leg_s / (leg_s + self.tick_s),
            0.0 if point.is_ashore else self.at_sea_s + tick.age_s,
        )

    def with_gap(self) -> "History":
        return replace(self, rows=np.concatenate([self.rows, np.full((1, COLUMNS), -1.0)]))

    def climb_kw_per_s(self) -> float:
        """A load that has risen for three minutes, longer than a lever takes, goes on at its least rate."""
        stride = math.ceil(tuning.MEAN_S / self.tick_s)
        levels_kw = self.rows[: -3 * stride - 2 : -stride, NET_KW].tolist()
        if len(levels_kw) < 4 or min(levels_kw) < 0:
            return 0.0
        least_kw = min([later - earlier for later, earlier in pairwise(levels_kw)])
        return float(max(least_kw, 0.0) / (stride * self.tick_s))

    def usual_point(self, is_ashore: bool) -> Point | None:
        """That of the most visited band, of those at sea or of those on shore power."""
        bands = [band for band, point in self.points.items() if point.is_ashore == is_ashore]
        visits = {band: np.count_nonzero(self.rows[:, BAND] == band) for band in bands}
        return self.points[max(bands, key=visits.__getitem__)] if bands else None
