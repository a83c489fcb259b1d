"""A voyage of any length in bounded memory, for drawing: means over time, and hours at operating points."""

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ems.jit import Floats
from ems.plant.plant import Plant
from simulators.ship.ship import Ship

MOST_SPANS, OPENING_S = 500, 2 * 86_400
LOAD_BINS, SPEED_BINS = 25, 40
"""In a rating, and in the nominal speed."""

Key = tuple[str, str]
"""What is measured, such as `given`, `taken` or `soc`, and of which unit."""
Hours = dict[tuple[float, float], float]
"""By power and speed."""
LOAD, UNSERVED = ("load", ""), ("unserved", "")


class DownsampledTrace:
    def __init__(self) -> None:
        self.span_s = self.first_s = 0.0
        self.hours: dict[str, Hours] = defaultdict(lambda: defaultdict(float))
        """For each genset and engine."""
        self.opening: DownsampledTrace | None = None
        """As it was after two days, in finer spans."""
        self._spans: dict[int, dict[Key, list[float]]] = {}
        """For each key: seconds, integral, least and most."""

    def watch(self, steps: Iterator[Ship]) -> Iterator[Ship]:
        for ship in steps:
            now = ship.conditions
            kw = [unit.kw for unit in ship.machinery.units]
            socs = {battery.id: battery.soc for battery in ship.machinery.batteries}
            self.add(now.now_s, now.duration_s, ship.plant, kw, socs, ship.load_kw, ship.unserved_kw)
            for mover in ship.machinery.movers:
                if mover.on_line:
                    at = (
                        _binned(mover.kw, mover.spec.rated_kw / LOAD_BINS),
                        _binned(mover.rpm, mover.spec.nominal_rpm / SPEED_BINS),
                    )
                    self.hours[mover.id][at] += now.duration_s / 3600
            yield ship

    def add(
        self,
        now_s: float,
        duration_s: float,
        plant: Plant,
        kw: Sequence[float],
        socs: dict[str, float],
        load_kw: float,
        unserved_kw: float,
    ) -> None:
        """Shaft machines are left out: they only pass power on."""
        if not self._spans:
            self.span_s, self.first_s = duration_s, now_s
        if self.opening is None and now_s - self.first_s >= OPENING_S:
            self.opening = copy.deepcopy(self)
        values = {LOAD: load_kw, UNSERVED: unserved_kw} | {("soc", name): soc for name, soc in socs.items()}
        for unit in (*plant.movers, *plant.shore, *plant.batteries):
            values["given", unit.id] = max(kw[plant.index[unit.id]], 0.0)
        for unit in plant.batteries:
            values["taken", unit.id] = min(kw[plant.index[unit.id]], 0.0)
        while abs(at := math.floor((now_s - self.first_s + duration_s / 2) / self.span_s)) >= MOST_SPANS:
            self._coarsen()
        span = self._spans.setdefault(at, {})
        for key, value in values.items():
            _merge(span, key, [duration_s, value * duration_s, value, value])

    def _coarsen(self) -> None:
        fine, self._spans, self.span_s = self._spans, {}, 2 * self.span_s
        for at, span in fine.items():
            for key, sums in span.items():
                _merge(self._spans.setdefault(at // 2, {}), key, sums)

    @property
    def times_s(self) -> Floats:
        """When each span begins."""
        return self.first_s + self.span_s * np.arange(min(self._spans), max(self._spans) + 1, dtype=float)

    def names(self, what: str) -> list[str]:
        return list(
            dict.fromkeys(name for span in self._spans.values() for kind, name in span if kind == what)
        )

    def series(self, key: Key) -> Floats:
        """Rows of the mean, the least and the most in each span; NaN in gaps."""
        spans = (self._spans.get(at, {}) for at in range(min(self._spans), max(self._spans) + 1))
        seconds, integral, least, most = np.array([span.get(key, [math.nan] * 4) for span in spans]).T
        return np.array([integral / seconds, least, most])


def _binned(value: float, width: float) -> float:
    return round(value / width) * width if width else 0.0


def _merge(span: dict[Key, list[float]], key: Key, new: list[float]) -> None:
    old = span.get(key)
    span[key] = [old[0] + new[0], old[1] + new[1], min(old[2], new[2]), max(old[3], new[3])] if old else new
