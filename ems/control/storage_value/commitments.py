"""The commitments that the look ahead chooses among.

Like units make a *group*, and a commitment says how many of each group run. A *ladder* is an order of
starting, of which only the first so many units may run. Each group begins as a ladder of its own, and where
that would make too many commitments, ladders are merged in order of merit.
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
"""The size of the caches of lineups and of switching costs."""

Ladder = list[int]
"""The group of each unit that may be started, in the order of starting."""


class Lineup(Frozen):
    """The units that run in each commitment."""

    running: Flags
    """By commitment and unit: whether the unit runs."""
    units: tuple[UnitSet, ...]
    """By commitment: the units that run."""

    def place_of(self, units: UnitSet) -> int | None:
        return self.units.index(units) if units in self.units else None


class CandidateCommitments:
    """Every commitment that an island may choose, and the cost of switching from one to another."""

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
        """Each list of sister units that burn alike but fall into several groups, as on different buses."""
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
        """By commitment and group: how many units run."""
        self._group_start_g = np.array([prices.start_g[group[0]] for group in self.groups])
        self._group_stop_g = np.array([prices.stop_g[group[0]] for group in self.groups])
        self.switching_g: Floats = np.array([self._switching_g(counts) for counts in self.counts])
        """By commitment and commitment: the cost of the starts and stops from the first to the second."""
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
        """By commitment: the cost of switching to it from the running units.

        The state of the units in `or_else` is unknown, so each is taken to be running or not, whichever is
        cheaper.
        """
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
        """By commitment: a cost that makes sister sets in different groups take turns.

        Running a set that is 12 h or more ahead of its sisters' mean costs as much as one stop, and a set
        that is behind earns as much. The cost steers which set starts or stops, and is meant to be too small
        to cause a start.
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
        """The running sets that should hand over, being `EVEN_H` ahead of a sister that is free to start."""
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
        """Say which units make up each commitment.

        In a group, the units with the lowest `preference` run first.
        """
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
        """Merge two ladders into one, in the order of their fuel rates at full power.

        Sets are merged before engines, and large ladders before small, so that small units stay free to trim
        with.
        """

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
    """The usable units that start and stop, grouped by design, condition and, if `by_bus`, bus."""
    groups: dict[object, list[int]] = {}
    for i in setup.timings:
        if units[i].available and (units[i].local or not units[i].barred):
            spec = setup.model.specs[i]
            bus = spec["bus"] if by_bus else 0
            groups.setdefault((spec["design"], bus, units[i]), []).append(i)
    return list(groups.values())


def _is_kept_on(setup: Setup, units: Sequence[UnitCondition], i: int) -> bool:
    """Whether the unit runs in every commitment.

    An engine that must run is not kept on here: its shaft may be too slow for the clutch, which the kernel
    judges.
    """
    must_run = units[i].must_run and setup.capabilities[i].is_set and units[i].max_kw > 0
    return units[i].local or units[i].is_fixed or must_run


def _rungs(ladder: Ladder) -> list[int]:
    """The numbers of a ladder's units that may run: every number, unless the ladder is very long."""
    return sorted({round(n) for n in np.linspace(0, len(ladder), min(len(ladder) + 1, MOST_COMMITMENTS))})
