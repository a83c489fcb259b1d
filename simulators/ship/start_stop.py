"""Load-dependent start and stop of gensets, as a conventional PMS does it."""

from typing import NamedTuple

from simulators.ship.machinery import Mover

START_AT, STOP_AT = 0.85, 0.70
"""Above the first load it moves to the smallest set that stays under it; below the second, likewise."""
START_DELAY_S, STOP_DELAY_S = 10.0, 120.0
RESERVE_HYSTERESIS = 1.1
GRAINS = 500
"""Sets whose capacities differ by less than this part of the plant's count as the same size."""


class Need(NamedTuple):
    load_kw: float
    vital_kw: float
    """Zero where no reserve is kept."""
    sizes_kw: list[float]
    """What each genset can give; zero if it cannot run."""
    other_sources_kw: list[float]
    least_sets: int

    def lacking_reserve_kw(self, members: tuple[int, ...]) -> float:
        sources_kw = [self.sizes_kw[i] for i in members] + self.other_sources_kw
        missing_kw = max(self.least_sets - len(members), 0) * max(self.sizes_kw, default=0.0)
        return max(self.vital_kw - sum(sorted(sources_kw)[:-1]), 0.0) + missing_kw


class _Set(NamedTuple):
    changes: int
    capacity_kw: float
    members: tuple[int, ...]


class StartStop:
    def __init__(self, gensets: list[Mover]) -> None:
        self._gensets = gensets
        self.members: tuple[int, ...] = ()
        """The gensets that it wants."""
        self._high_s = self._low_s = 0.0

    def take_over(self) -> None:
        self.members = tuple(i for i, mover in enumerate(self._gensets) if mover.on_line or mover.starting)

    def review(self, need: Need, now_s: float, step_s: float) -> None:
        self.members = tuple(i for i in self.members if need.sizes_kw[i] > 0)
        capacity_kw = sum(need.sizes_kw[i] for i in self.members)
        overloaded, lacking_kw = (
            need.load_kw > START_AT * capacity_kw + 1e-6,
            need.lacking_reserve_kw(self.members),
        )
        self._high_s = self._high_s + step_s if overloaded or lacking_kw else 0.0
        self._low_s = self._low_s + step_s if need.load_kw < STOP_AT * capacity_kw else 0.0
        must_run = {
            i for i, mover in enumerate(self._gensets) if mover.unit.must_run and need.sizes_kw[i] > 0
        }
        forced = need.load_kw > capacity_kw or not must_run <= set(self.members)
        if forced or self._high_s >= START_DELAY_S:
            larger, self._high_s = self._smallest(need, START_AT, now_s).members, 0.0
            if forced or overloaded or need.lacking_reserve_kw(larger) < lacking_kw:
                self.members, self._low_s = larger, 0.0
        if self._low_s >= STOP_DELAY_S:
            smaller = self._smallest(
                need._replace(vital_kw=need.vital_kw * RESERVE_HYSTERESIS), STOP_AT, now_s
            )
            self.members, self._low_s = (
                smaller.members if smaller.capacity_kw < capacity_kw else self.members,
                0.0,
            )

    def _smallest(self, need: Need, loading: float, now_s: float) -> _Set:
        """The least capacity that carries the load and keeps the reserve, with the fewest changes."""

        def rank(one: _Set) -> tuple[float, ...]:
            too_light = (
                len(one.members) > 1
                and sum(self._gensets[i].unit.least_kw for i in one.members) > need.load_kw
            )
            short_kw, over_kw = (max(need.load_kw - part * one.capacity_kw, 0) for part in (1, loading))
            return (
                short_kw,
                too_light,
                over_kw,
                need.lacking_reserve_kw(one.members),
                one.capacity_kw,
                one.changes,
            )

        return min(self._sets(need, now_s), key=rank)

    def _sets(self, need: Need, now_s: float) -> list[_Set]:
        """One set of each capacity that dwell times allow. A rest is cut short if the load calls for it."""
        usable = [i for i, size_kw in enumerate(need.sizes_kw) if size_kw > 0]
        rested = [i for i in usable if self._gensets[i].has_rested(now_s)]
        grain_kw, sets = sum(need.sizes_kw) / GRAINS, {-1: _Set(0, 0.0, ())}
        for i in rested if sum(need.sizes_kw[i] for i in rested) >= need.load_kw else usable:
            mover = self._gensets[i]
            grown = (
                {} if mover.unit.must_run or mover.starting or not mover.has_run_enough(now_s) else dict(sets)
            )
            for changes, capacity_kw, members in sets.values():
                larger = _Set(
                    changes + (-1 if i in self.members else 1), capacity_kw + need.sizes_kw[i], (*members, i)
                )
                size = round(larger.capacity_kw / grain_kw)
                grown[size] = min(grown.get(size, larger), larger)
            sets = grown
        return list(sets.values())
