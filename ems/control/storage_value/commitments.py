"""The commitments that the look ahead chooses among.

Like units make a group, and a commitment is a number from each group. Where that would make too many,
groups are merged into a merit order, of which only the first so many units may run.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import compress, product

import numpy as np

from ems.control import tuning
from ems.control.cycle import Setup
from ems.control.start_stop import UnitStates
from ems.control.storage_value.prices import Prices
from ems.dispatch.problem import Commitment, UnitCondition, UnitSet
from ems.dispatch.solution import MOST_COMMITMENTS
from ems.frozen import Frozen
from ems.jit import Flags, Floats

ORDERS_KEPT = 128

Ladder = list[int]
"""The group of each unit that may be started, in order."""


class Lineup(Frozen):
    """The units that run in each commitment."""

    running: Flags
    """By commitment and unit."""
    units: tuple[UnitSet, ...]
    """By commitment."""

    def place_of(self, units: UnitSet) -> int | None:
        return self.units.index(units) if units in self.units else None


class Commitments:
    def __init__(self, setup: Setup, units: Sequence[UnitCondition], prices: Prices, *, by_bus: bool) -> None:
        self._unit_count = len(units)
        self._prices = prices
        self.groups = _groups(setup, units, by_bus)
        by_design: dict[object, list[int]] = {}
        for group in self.groups:
            unit = units[group[0]]
            burning = unit.on_pilot_fuel, unit.no_load_gain, unit.full_load_gain
            by_design.setdefault((setup.designs[group[0]], burning), []).extend(group)
        self._divided = [alike for alike in by_design.values() if alike not in self.groups]
        """The units of each design that burn alike, and are in several groups."""
        least = [len(group) * _is_kept_on(setup, units, group[0]) for group in self.groups]
        ladders = [[g] * len(group) for g, group in enumerate(self.groups) if not least[g]]
        while len(ladders) > 1 and math.prod(len(ladder) + 1 for ladder in ladders) > MOST_COMMITMENTS:
            ladders = self._merge_two(setup, ladders)
        rungs = [
            [np.bincount(np.array(ladder[:n], int), minlength=len(least)) for n in _rungs(ladder)]
            for ladder in ladders
        ]
        rows = [sum(choice, np.array(least, int)) for choice in product(*rungs)]
        self.counts = np.array(rows, int).reshape(len(rows), len(least))
        """By commitment and group."""
        self._group_start_g = np.array([prices.start_g[group[0]] for group in self.groups])
        self._group_stop_g = np.array([prices.stop_g[group[0]] for group in self.groups])
        self.switching_g: Floats = np.array([self._switching_g(counts) for counts in self.counts])
        """From one commitment to another."""
        started = (self.counts - self.counts[:, None]).clip(min=0)
        self._maintenance_g = started @ np.array(
            [prices.start_maintenance_g[group[0]] for group in self.groups]
        )
        """The part of `switching_g` that is the maintenance of starts."""
        self._weighs_maintenance = bool(self._maintenance_g.any())
        self._switching_from = lru_cache(ORDERS_KEPT)(self._switching_from_units)
        self._lineup_for = lru_cache(ORDERS_KEPT)(self._lineup_in_order)

    def __len__(self) -> int:
        return len(self.counts)

    def counts_of(self, running: UnitSet) -> list[int]:
        return [len(running.intersection(group)) for group in self.groups]

    def switching_from_g(self, running: UnitSet, or_else: UnitSet = frozenset()) -> list[float]:
        """To each commitment. The units in `or_else` may be running as well, for all that is known."""
        if not or_else:
            return self._switching_from(running)
        counts = np.clip(self.counts, self.counts_of(running), self.counts_of(running | or_else))
        return list(self._switching_g(counts).tolist())

    def _switching_from_units(self, running: UnitSet) -> list[float]:
        return list(self._switching_g(np.array(self.counts_of(running), int)).tolist())

    def expected_switching_g(self, rise_seen: Floats) -> Floats:
        """`switching_g` for each state of the load, with a start's maintenance scaled by `rise_seen`.

        Running hours are paid for certain, so they are not spent to spare a start that is only a guess.
        Where maintenance is not weighed, there is one table for all the states.
        """
        if not self._weighs_maintenance:
            return self.switching_g[None]
        return np.asarray(self.switching_g - np.multiply.outer(1 - rise_seen, self._maintenance_g))

    def evening_g(self, lineup: Lineup, units: UnitStates) -> list[float]:
        """Like sets that are in different groups take turns too: one that is ahead costs a little more.

        That is too little to pay for a start.
        """
        if not self._divided:
            return [0.0] * len(lineup.units)
        each_g = np.zeros(self._unit_count)
        for alike in self._divided:
            mean_h = sum([units[i].running_h for i in alike]) / len(alike)
            for i in alike:
                ahead = min(max((units[i].running_h - mean_h) / (tuning.EVEN_H / 2), -1.0), 1.0)
                each_g[i] = ahead * self._prices.stop_g[i]
        return list((lineup.running @ each_g).tolist())

    def far_ahead(self, commitment: Commitment, units: UnitStates) -> UnitSet:
        """The running sets that are to hand over, as they are a day ahead of a like set that is free."""
        ahead = []
        for group in self.groups:
            most_h, first, least_free_h = -math.inf, 0, math.inf
            for i in group:
                hours = units[i].running_h
                if i in commitment.running:
                    most_h, first = (hours, i) if hours > most_h else (most_h, first)
                elif i not in commitment.locked_off and hours < least_free_h:
                    least_free_h = hours
            if most_h - least_free_h > tuning.EVEN_H:
                ahead.append(first)
        return frozenset(ahead)

    def lineup(self, preference: Mapping[int, tuple[float, ...]] | None = None) -> Lineup:
        """Within a group, those with the lowest preference run first."""
        key = preference.__getitem__ if preference else None
        return self._lineup_for(tuple([tuple(sorted(group, key=key)) for group in self.groups]))

    def _lineup_in_order(self, groups: tuple[tuple[int, ...], ...]) -> Lineup:
        running = np.zeros((len(self), self._unit_count), bool)
        for g, group in enumerate(groups):
            running[:, group] = self.counts[:, g, None] > np.arange(len(group))
        running.flags.writeable = False
        units = [frozenset(compress(range(self._unit_count), row)) for row in running.tolist()]
        return Lineup(running, tuple(units))

    def _switching_g(self, counts: Floats) -> Floats:
        change = self.counts - counts
        return np.asarray(change.clip(min=0) @ self._group_start_g - change.clip(max=0) @ self._group_stop_g)

    def _merge_two(self, setup: Setup, ladders: list[Ladder]) -> list[Ladder]:
        """Sets before engines, and large before small, so that small ones stay free to trim with."""

        def size(ladder: Ladder) -> tuple[bool, float]:
            able = [setup.capabilities[self.groups[g][0]] for g in ladder]
            return all(one.is_set for one in able), sum(one.rated_kw for one in able)

        ladders = sorted(ladders, key=size, reverse=True)
        at = next((n for n in range(len(ladders) - 1) if size(ladders[n])[0] == size(ladders[n + 1])[0]), 0)
        rungs = [
            (self._prices.full_g_per_kws[self.groups[g][0]], n, g)
            for ladder in ladders[at : at + 2]
            for n, g in enumerate(ladder)
        ]
        return [*ladders[:at], [g for *_, g in sorted(rungs)], *ladders[at + 2 :]]


def _groups(setup: Setup, units: Sequence[UnitCondition], by_bus: bool) -> list[list[int]]:
    groups: dict[object, list[int]] = {}
    for i in setup.timings:
        if units[i].available and (units[i].local or not units[i].barred):
            spec = setup.model.specs[i]
            bus = spec["bus"] if by_bus else 0
            groups.setdefault((spec["design"], bus, units[i]), []).append(i)
    return list(groups.values())


def _is_kept_on(setup: Setup, units: Sequence[UnitCondition], i: int) -> bool:
    """An engine that must run may yet be too slow for its clutch, so the kernel decides on that."""
    must_run = units[i].must_run and setup.capabilities[i].is_set and units[i].max_kw > 0
    return units[i].local or units[i].is_fixed or must_run


def _rungs(ladder: Ladder) -> list[int]:
    """How many of its units may run: any number, unless there are very many."""
    return sorted({round(n) for n in np.linspace(0, len(ladder), min(len(ladder) + 1, MOST_COMMITMENTS))})
