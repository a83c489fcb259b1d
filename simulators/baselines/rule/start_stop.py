"""Load-dependent start and stop of an island's gensets."""

import math
from typing import NamedTuple

from simulators.ship.devices.genset import Genset
from simulators.ship.reserve import Requirement, Source

START_AT = 0.85
"""Above this load it moves to the smallest choice of sets that stays under it."""
STOP_AT = 0.70
"""Below this load, likewise."""
START_DELAY_S = 10.0
STOP_DELAY_S = 120.0
CREST_S = 15.0
"""A stop is judged on the highest load in this last part of the delay: a wave period and more."""
RESERVE_HYSTERESIS = 1.1
"""A set is stopped only if the reserve would still cover this much of the vital load."""
GRAINS = 500
"""Choices whose capacities differ by less than this part of the island's count as the same size."""

Choice = tuple[Genset, ...]


class Need(NamedTuple):
    load_kw: float
    ahead_kw: float
    """What batteries and shaft generators can give ahead of the gensets."""
    usable: list[Genset]
    requirement: Requirement
    other_sources: list[Source]
    least_sets: int

    def capacity_kw(self, choice: Choice) -> float:
        return self.ahead_kw + sum([genset.high_kw for genset in choice])

    def lacking_reserve_kw(self, choice: Choice) -> float:
        """A set that is missing from `min_running_sets` counts like the largest."""
        lacking_kw = self.requirement.lacking_kw(
            [Source(one.bus, one.high_kw) for one in choice] + self.other_sources
        )
        if len(choice) < self.least_sets and self.usable:
            lacking_kw += (self.least_sets - len(choice)) * max(genset.high_kw for genset in self.usable)
        return lacking_kw


class StartStop:
    def __init__(self, gensets: list[Genset]) -> None:
        self.wanted: Choice = tuple(genset for genset in gensets if genset.on_line or genset.is_coming)
        self._high_s = 0.0
        self._low_s = 0.0
        self._crest_kw = 0.0
        self._vital_crest_kw = 0.0
        self._reserve_tried_s = -math.inf

    def review(self, need: Need, now_s: float, step_s: float) -> None:
        self.wanted = tuple(genset for genset in self.wanted if genset in need.usable)
        self._start_if_needed(need, now_s, step_s)
        self._stop_if_light(need, now_s, step_s)

    def _start_if_needed(self, need: Need, now_s: float, step_s: float) -> None:
        """A high load is waited out for a moment. An overload, or a lack of reserve, is not."""
        capacity_kw = need.capacity_kw(self.wanted)
        self._high_s = self._high_s + step_s if need.load_kw > START_AT * capacity_kw + 1e-6 else 0.0
        if len(self.wanted) == len(need.usable):
            return
        is_missing = any(genset.spec.must_run and genset not in self.wanted for genset in need.usable)
        if is_missing or need.load_kw > capacity_kw + 1e-6 or self._high_s >= START_DELAY_S:
            self._change_to(self._smallest(need, START_AT, now_s))
        elif now_s - self._reserve_tried_s >= START_DELAY_S and (
            lacking := need.lacking_reserve_kw(self.wanted)
        ):
            self._reserve_tried_s = now_s
            larger = self._smallest(need, START_AT, now_s)
            if need.lacking_reserve_kw(larger) < lacking:
                self._change_to(larger)

    def _stop_if_light(self, need: Need, now_s: float, step_s: float) -> None:
        """What is left must be enough for the crests of the load, not only for a trough."""
        capacity_kw = need.capacity_kw(self.wanted)
        self._low_s = self._low_s + step_s if self.wanted and need.load_kw < STOP_AT * capacity_kw else 0.0
        if self._low_s <= STOP_DELAY_S - CREST_S:
            self._crest_kw = self._vital_crest_kw = 0.0
            return
        self._crest_kw = max(self._crest_kw, need.load_kw - STOP_AT * need.ahead_kw)
        self._vital_crest_kw = max(self._vital_crest_kw, need.requirement.vital_kw)
        if self._low_s >= STOP_DELAY_S:
            requirement = need.requirement._replace(vital_kw=RESERVE_HYSTERESIS * self._vital_crest_kw)
            at_crest = need._replace(load_kw=self._crest_kw, ahead_kw=0.0, requirement=requirement)
            smaller = self._smallest(at_crest, STOP_AT, now_s)
            self._change_to(smaller if need.capacity_kw(smaller) < capacity_kw else self.wanted)

    def _change_to(self, choice: Choice) -> None:
        self.wanted = choice
        self._high_s = self._low_s = 0.0
        self._crest_kw = self._vital_crest_kw = 0.0

    def _changes(self, choice: Choice) -> int:
        return len(set(choice) ^ set(self.wanted))

    def _smallest(self, need: Need, loading: float, now_s: float) -> Choice:
        """The least capacity that carries the load and keeps the reserve, with the fewest changes."""

        def rank(choice: Choice) -> tuple[float, ...]:
            capacity_kw = need.capacity_kw(choice)
            return (
                max(need.load_kw - capacity_kw, 0.0),
                need.lacking_reserve_kw(choice),
                len(choice) > 1 and sum(genset.least_kw for genset in choice) > need.load_kw,
                max(need.load_kw - loading * capacity_kw, 0.0),
                round(capacity_kw, 3),
                self._changes(choice),
            )

        return min(self._choices(need, now_s), key=rank)

    def _choices(self, need: Need, now_s: float) -> list[Choice]:
        """One of each kind that dwell times allow. A rest is cut short if the load calls for it."""
        grain_kw = sum(genset.high_kw for genset in need.usable) / GRAINS or 1.0

        def kind(choice: Choice) -> tuple[object, ...]:
            size = round(sum(genset.high_kw for genset in choice) / grain_kw)
            buses = sorted(str(genset.bus) for genset in choice) if need.requirement.covers else []
            return size, len(choice) if need.requirement.vital_kw or need.least_sets else 0, *buses

        rested = tuple(genset for genset in need.usable if genset.has_rested(now_s))
        choices: list[Choice] = [()]
        for genset in rested if need.capacity_kw(rested) >= need.load_kw else need.usable:
            must_stay = genset.spec.must_run or genset.is_coming or not genset.has_run_enough(now_s)
            grown = [(*choice, genset) for choice in choices]
            by_kind: dict[tuple[object, ...], Choice] = {}
            for choice in sorted(grown if must_stay else choices + grown, key=self._changes):
                by_kind.setdefault(kind(choice), choice)
            choices = list(by_kind.values())
        return choices
