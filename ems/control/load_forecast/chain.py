"""Where the load goes next: a Markov chain over bands of load, at sea and on shore power.

Once a step it counts the move from the last band to this one. To a band's counts it adds a prior: that the
level holds, or else that the load goes where it has mostly been. So one transit is soon outweighed.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ems.control import tuning
from ems.control.load_forecast.point import Point
from ems.jit import Floats
from ems.schema import NonNegative

FORGOTTEN = 0.05
"""A band with fewer visits than this is dropped."""


@dataclass(frozen=True, slots=True)
class Band:
    point: Point
    """The mean of its latest visits."""
    visits: NonNegative = 0.0
    onward: dict[int, NonNegative] = field(default_factory=dict)
    """How often each band came next."""


@dataclass(frozen=True, slots=True)
class Chain:
    bands: dict[int, Band] = field(default_factory=dict)
    present: int | None = None
    counted: int | None = None
    """The band at the last count."""
    counted_age_s: NonNegative = 0.0
    at_sea_s: NonNegative = 0.0

    def learnt(self, point: Point, passed_s: float, step_s: float, capacity_kw: float) -> "Chain":
        present = band_of(point, capacity_kw)
        bands = self.bands
        if present != self.present or present not in bands:
            bands = {key: band for key, band in bands.items() if band.visits or key == self.counted}
        if present not in bands or not bands[present].visits:
            bands = {**bands, present: Band(point)}
        at_sea_s = 0.0 if point.is_ashore else self.at_sea_s + passed_s
        age_s = self.counted_age_s + passed_s
        if self.counted is not None and age_s < step_s * (1 - 1e-9):
            return Chain(bands, present, self.counted, age_s, at_sea_s)
        previous = self.counted if age_s < 3 * step_s else None  # nothing is known of a gap
        return Chain(
            _counted(bands, previous, present, point),
            present,
            present,
            age_s % step_s * (age_s > step_s),
            at_sea_s,
        )

    def moves(self) -> tuple[Floats, float]:
        """By band and band, the chance of each move; and the chance that the look ahead ends instead."""
        place = {key: n for n, key in enumerate(self.bands)}
        visits = np.array([band.visits for band in self.bands.values()])
        seen = float(visits.sum())
        prior = (visits / max(seen, 1e-9)).tolist()
        rows = []
        for n, band in enumerate(self.bands.values()):
            row = prior.copy()
            row[n] += tuning.HOLDING_PRIOR
            for key, count in band.onward.items():
                row[place[key]] += count
            rows.append(row)
        counts = np.array(rows)
        ending = 1 / min(seen + tuning.HOLDING_PRIOR, tuning.LONGEST_HORIZON)
        return counts * ((1 - ending) / counts.sum(axis=1, keepdims=True)), ending

    @property
    def point(self) -> Point:
        """That of the present band."""
        assert self.present is not None
        return self.bands[self.present].point

    def fits(self, point: Point) -> bool:
        """Whether one that was stored can be used for this plant."""
        return all(
            len(band.point.shafts) == len(point.shafts)
            and len(band.point.class_kw) == len(point.class_kw)
            and band.onward.keys() <= self.bands.keys()
            for band in self.bands.values()
        )

    def usual_point(self, is_ashore: bool) -> Point | None:
        """That of the most visited band, of those at sea or of those on shore power."""
        bands = [band for band in self.bands.values() if band.point.is_ashore == is_ashore]
        return max(bands, key=lambda band: band.visits).point if bands else None


def band_of(point: Point, capacity_kw: float) -> int:
    """Those on shore power come after those at sea."""
    band = min(int(tuning.BANDS * math.sqrt(max(point.net_kw, 0.0) / capacity_kw)), tuning.BANDS - 1)
    return tuning.BANDS * point.is_ashore + band


def _counted(before: dict[int, Band], previous: int | None, present: int, point: Point) -> dict[int, Band]:
    kept = 1 - 1 / tuning.MEMORY_STEPS
    keys = {key for key, band in before.items() if band.visits > FORGOTTEN or key == present}
    bands = {
        key: Band(
            band.point,
            kept * band.visits,
            {to: kept * count for to, count in band.onward.items() if to in keys},
        )
        for key, band in before.items()
        if key in keys
    }
    if previous in bands:
        bands[previous].onward[present] = bands[previous].onward.get(present, 0.0) + 1
    band = bands[present]
    part = 1 / min(band.visits + 1, tuning.POINT_MEMORY)
    bands[present] = Band(band.point.towards(point, part), band.visits + 1, band.onward)
    return bands
