"""Load-dependent start and stop: what an island needs of its gensets, and which of them are to run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

from ems.plant.plant import ConventionalPms
from simulators.ship.devices.genset import Genset
from simulators.ship.reserve import NO_REQUIREMENT, Requirement, Source
from simulators.ship.transport import ByBus, Transport, by_bus

START_AT = ConventionalPms().start_load
STOP_AT = ConventionalPms().stop_load
"""The usual settings. Engines, shaft generators and batteries go by these, whatever the gensets' are."""
RESERVE_RETRY_S = 10.0
"""While the reserve is short, a better choice of sets is sought this often."""
CREST_S = 15.0
"""A stop is judged on the highest load in this last part of the delay: a wave period and more."""
RESERVE_HYSTERESIS = 1.1
"""A set is stopped only if the reserve would still cover this much of the vital load."""
GRAINS = 500
"""Choices whose capacities differ by less than this part of the island's count as the same size."""
MOST_CHOICES = 600
"""Sets on many buses make more choices than this, which are too many to rank."""
HALVINGS = 14
"""The load that the reserve needs of the sets is found by halving its range this often."""
DIGITS = 3
"""What lacks behind a tie is rounded to watts, so that a routing's rounding does not choose the sets."""

Choice = tuple[Genset, ...]
Criterion = Callable[[Choice], Any]
"""Says how bad a choice is in one respect. Its answers can be ordered, and the least is the best."""
_Candidate = tuple[tuple[int, int, float], float, int, int, Choice]
"""A choice as it is built up: its upheaval, capacity and last resorts, a tally of its sets, and the sets.

Where buses matter, the tally has a digit for each bus, which counts the sets on that bus.
"""

_high_kw = attrgetter("high_kw")
_steady_kw = attrgetter("steady_kw")
_least_kw = attrgetter("least_kw")


def counted(gensets: Sequence[Genset], load_kw: float) -> list[Source]:
    """What the sets count for in the reserve while they share this load in proportion."""
    part = load_kw / (sum(map(_steady_kw, gensets)) or 1.0) if load_kw > 0 else 0.0
    return [(one.bus, one.firm_kw(part * one.steady_kw), False) for one in gensets]


def reserve_load_kw(
    gensets: Sequence[Genset], others: list[Source], requirement: Requirement, least_kw: float, most_kw: float
) -> float:
    """The least that the sets must give for the reserve, or for as much of it as `most_kw` would keep."""

    def lacking_kw(load_kw: float) -> float:
        return requirement.lacking_kw(counted(gensets, load_kw) + others)

    at_least_kw = lacking_kw(least_kw)
    if not at_least_kw or at_least_kw <= (unavoidable_kw := lacking_kw(most_kw)):
        return least_kw
    for _ in range(HALVINGS):
        middle_kw = (least_kw + most_kw) / 2
        if lacking_kw(middle_kw) > unavoidable_kw:
            least_kw = middle_kw
        else:
            most_kw = middle_kw
    return most_kw


class BusNeed(NamedTuple):
    """Where an island's need lies, if its ties have limits or losses."""

    transport: Transport
    load_kw: ByBus
    ahead_kw: ByBus
    """As in `Need`."""
    sudden_kw: ByBus
    """What the gensets must give at once if the heavy consumers start. Negative where there is spare."""

    def net_kw(self, loading: float) -> ByBus:
        """The load that is left once the sources ahead of the gensets give this part of their power."""
        return {bus: kw - loading * self.ahead_kw.get(bus, 0.0) for bus, kw in self.load_kw.items()}

    def lacking_kw(self, load_kw: ByBus, sources: Sequence[Source]) -> float:
        supplies = [(bus, kw) for bus, kw, _ in sources]
        return self.transport.lacking_kw(by_bus(supplies + [(bus, -kw) for bus, kw in load_kw.items()]))


@dataclass(slots=True)
class Need:
    """What an island asks of its gensets in one step, and how far a choice of them falls short."""

    load_kw: float
    """What the shore leaves, with the batteries' recharging and what heavy consumers may yet take."""
    ahead_kw: float
    """What batteries and shaft generators can give ahead of the gensets."""
    whole_load_kw: float
    """All that the island takes now."""
    held_kw: float
    """What heavy consumers may take on top of that, at once."""
    beside_kw: float
    """What all but the gensets could give at once."""
    usable: list[Genset]
    kept: frozenset[str]
    """The ids of the sets that must run."""
    requirement: Requirement
    other_sources: list[Source]
    least_sets: int
    margin_kw: float
    buses: BusNeed | None

    def unreached_kw(self, choice: Choice, size_kw: Callable[[Genset], float], loading: float = 1.0) -> float:
        """The load that other sets could reach through the ties, and these cannot at a part of their size."""
        if self.buses is None:
            return 0.0
        load_kw = self.buses.net_kw(loading)
        lacking_kw = self.buses.lacking_kw(
            load_kw, [(one.bus, loading * size_kw(one), False) for one in choice]
        )
        if lacking_kw:
            everything = [(one.bus, loading * size_kw(one), False) for one in self.usable]
            lacking_kw -= self.buses.lacking_kw(load_kw, everything)
        return round(lacking_kw, DIGITS)

    def capacity_kw(self, choice: Choice) -> float:
        return self.ahead_kw + sum(map(_high_kw, choice))

    def steady_kw(self, choice: Choice) -> float:
        """The capacity within the sets' continuous loads."""
        return self.ahead_kw + sum(map(_steady_kw, choice))

    def underloads(self, choice: Choice) -> bool:
        """Its sets would run under their least loads."""
        return sum(map(_least_kw, choice)) > max(self.load_kw, self.whole_load_kw)

    def lacking_reserve_kw(self, choice: Choice) -> float:
        """With what the margin and the heavy consumers lack. A missing set counts like the largest."""
        lacking_kw = 0.0
        if self.requirement is not NO_REQUIREMENT:
            sources = counted(choice, self.whole_load_kw + self.held_kw)
            lacking_kw = self.requirement.lacking_kw(sources + self.other_sources)
        if len(choice) < self.least_sets and self.usable:
            lacking_kw += (self.least_sets - len(choice)) * max(genset.high_kw for genset in self.usable)
        left_kw = self.whole_load_kw + self.held_kw - self.beside_kw
        if self.margin_kw:
            lacking_kw += max(left_kw + self.margin_kw - sum(map(_high_kw, choice)), 0.0)
        if self.held_kw and self.buses:
            lacking_kw += self.buses.lacking_kw(self.buses.sudden_kw, counted(choice, self.whole_load_kw))
        elif self.held_kw:
            lacking_kw += max(left_kw - sum([kw for _, kw, _ in counted(choice, self.whole_load_kw)]), 0.0)
        return round(lacking_kw, DIGITS) if self.buses else lacking_kw


class StartStop:
    def __init__(self, gensets: list[Genset], settings: ConventionalPms) -> None:
        self._start_load = settings.start_load
        self._stop_load = settings.stop_load
        self._start_delay_s = settings.start_delay_s
        self._stop_delay_s = settings.stop_delay_s
        self._standby_only = {genset for genset in gensets if genset.spec.standby_only}
        self._order: list[Genset] | None = None
        self.wanted: Choice = tuple(genset for genset in gensets if genset.on_line or genset.is_coming)
        self._high_s = 0.0
        self._low_s = 0.0
        self._crest_kw = 0.0
        self._bus_crests_kw: ByBus = {}
        self._vital_crest: Need | None = None
        self._reserve_tried_s = -math.inf

    def review(self, need: Need, now_s: float, step_s: float, order: list[Genset] | None) -> None:
        """With an `order` of starting, it runs only sets from the head of that."""
        for genset in self.wanted:
            if genset not in need.usable:
                self.wanted = tuple([one for one in self.wanted if one is not genset])
        self._order = order
        self._start_if_needed(need, now_s, step_s)
        self._stop_if_light(need, now_s, step_s)
        if order:
            self._swap_if_outranked(order, need, now_s)

    def _duty_kw(self, genset: Genset) -> float:
        """What the start and stop loads are parts of. It is less for a set whose continuous load is low."""
        duty_kw = genset.continuous_kw / self._start_load
        return duty_kw if duty_kw < genset.high_kw else genset.high_kw

    def _total_duty_kw(self, need: Need, choice: Choice) -> float:
        duty_kw = 0.0
        for genset in choice:
            duty_kw += self._duty_kw(genset)
        return need.ahead_kw + duty_kw

    def _last_resorts(self, choice: Choice) -> int:
        """A set that is kept for standby counts once, and a barred one twice."""
        count = 0
        for genset in choice:
            count += (genset in self._standby_only) + 2 * genset.barred
        return count

    def _swap_if_outranked(self, order: list[Genset], need: Need, now_s: float) -> None:
        """A set at rest that now ranks above a running one relieves that, once the dwell times allow."""
        if not all(genset.on_line and genset.has_run_enough(now_s) for genset in self.wanted):
            return
        ready = [genset for genset in order if genset in need.usable and genset.has_rested(now_s)]
        if set(ready[: len(self.wanted)]) != set(self.wanted):
            choice = self._smallest(need, self._start_load, now_s)
            if set(choice) != set(self.wanted):
                self._change_to(choice)

    def _start_if_needed(self, need: Need, now_s: float, step_s: float) -> None:
        """A high load is waited out for a moment. An overload, or a lack of reserve, is not."""
        start_load = self._start_load
        is_high = need.load_kw > start_load * self._total_duty_kw(need, self.wanted) + 1e-6
        is_high = is_high or need.unreached_kw(self.wanted, self._duty_kw, start_load) > 0
        self._high_s = self._high_s + step_s if is_high else 0.0
        if len(self.wanted) == len(need.usable):
            return
        is_missing = need.kept and any(one.id in need.kept and one not in self.wanted for one in need.usable)
        is_overloaded = is_high and (
            need.load_kw > need.steady_kw(self.wanted) + 1e-6
            or need.unreached_kw(self.wanted, _steady_kw) > 0
        )
        if is_missing or is_overloaded or (is_high and self._high_s >= self._start_delay_s):
            self._change_to(self._smallest(need, start_load, now_s))
        elif now_s - self._reserve_tried_s >= RESERVE_RETRY_S and (
            lacking := need.lacking_reserve_kw(self.wanted)
        ):
            self._reserve_tried_s = now_s
            larger = self._smallest(need, start_load, now_s)
            if need.lacking_reserve_kw(larger) < lacking:
                self._change_to(larger)

    def _stop_if_light(self, need: Need, now_s: float, step_s: float) -> None:
        """What is left must be enough for the crests of the load, not only for a trough."""
        stop_load = self._stop_load
        delay_s = self._stop_delay_s
        is_light = self.wanted and need.load_kw < stop_load * self._total_duty_kw(need, self.wanted)
        self._low_s = self._low_s + step_s if is_light or self._last_resorts(self.wanted) else 0.0
        if self._low_s <= max(delay_s - CREST_S, 0.0):
            self._crest_kw = 0.0
            self._vital_crest = None
            return
        self._crest_kw = max(self._crest_kw, need.load_kw - stop_load * need.ahead_kw)
        if need.buses:
            earlier_kw = self._bus_crests_kw if self._vital_crest else {}
            net_kw = need.buses.net_kw(stop_load)
            self._bus_crests_kw = {bus: max(kw, earlier_kw.get(bus, kw)) for bus, kw in net_kw.items()}
        if not self._vital_crest or need.requirement.vital_kw >= self._vital_crest.requirement.vital_kw:
            self._vital_crest = need
        if self._low_s >= delay_s:
            at_crest = replace(
                need,
                load_kw=self._crest_kw,
                ahead_kw=0.0,
                whole_load_kw=self._vital_crest.whole_load_kw,
                requirement=self._vital_crest.requirement.scaled(RESERVE_HYSTERESIS),
                buses=need.buses and need.buses._replace(load_kw=self._bus_crests_kw, ahead_kw={}),
            )
            smaller = self._smallest(at_crest, stop_load, now_s)
            criteria = self._last_resorts, need.underloads, need.capacity_kw
            self._change_to(_best([self.wanted, smaller], criteria) if smaller != self.wanted else smaller)

    def _change_to(self, choice: Choice) -> None:
        self.wanted = choice
        self._high_s = self._low_s = self._crest_kw = 0.0
        self._vital_crest = None

    def _upheaval(self, choice: Choice) -> tuple[int, int, float]:
        """Its starts and stops, its sets that are off line, and their running hours.

        So of like choices, a set that is still cooling down comes first, and then the one of fewest hours.
        """
        return (
            len(set(choice) ^ set(self.wanted)),
            sum([not genset.on_line for genset in choice]),
            sum([genset.care.running_h for genset in choice]),
        )

    def _criteria(self, need: Need, loading: float) -> list[Criterion]:
        """What makes one choice better than another, with the weightiest first."""
        load_kw = need.load_kw

        def overload_kw(choice: Choice) -> float:
            return max(load_kw - need.capacity_kw(choice), need.unreached_kw(choice, _high_kw), 0.0)

        def over_continuous_kw(choice: Choice) -> float:
            return max(load_kw - need.steady_kw(choice), need.unreached_kw(choice, _steady_kw), 0.0)

        def near_continuous_kw(choice: Choice) -> float:
            return max(load_kw - loading / self._start_load * need.steady_kw(choice), 0.0)

        def over_loading_kw(choice: Choice) -> float:
            unreached_kw = need.unreached_kw(choice, self._duty_kw, loading)
            return max(load_kw - loading * self._total_duty_kw(need, choice), unreached_kw, 0.0)

        def size_kw(choice: Choice) -> float:
            return round(need.capacity_kw(choice), 3)

        return [
            overload_kw,
            need.lacking_reserve_kw,
            over_continuous_kw,
            need.underloads,
            near_continuous_kw,
            self._last_resorts,
            over_loading_kw,
            size_kw,
            self._upheaval,
        ]

    def _smallest(self, need: Need, loading: float, now_s: float) -> Choice:
        """The least capacity that carries the load and keeps the reserve, with the fewest changes."""
        criteria = self._criteria(need, loading)
        rested = [genset for genset in need.usable if genset.has_rested(now_s)]
        # A rest is cut short if the load calls for it.
        allowed = rested if need.capacity_kw(tuple(rested)) >= need.load_kw else need.usable
        staying = {
            one for one in allowed if one.id in need.kept or one.is_coming or not one.has_run_enough(now_s)
        }
        if self._order:
            ranked = [genset for genset in self._order if genset in allowed]
            heads = [
                tuple(one for n, one in enumerate(ranked) if n < count or one in staying)
                for count in range(len(ranked) + 1)
            ]
            return _best(heads, criteria)
        # If the present sets may stay, and fall short in nothing, no larger choice can beat them.
        *shortfalls, _size, _upheaval = criteria
        may_stay = staying <= set(self.wanted) <= set(allowed)
        suffice = may_stay and not any(shortfall(self.wanted) for shortfall in shortfalls)
        most_kw = sum(map(_high_kw, self.wanted)) if suffice else math.inf
        choices = self._choices(need, allowed, staying, most_kw)
        return _best(choices, criteria) if choices else _thinned(tuple(allowed), staying, criteria)

    def _choices(
        self, need: Need, allowed: list[Genset], staying: set[Genset], most_kw: float
    ) -> list[Choice]:
        """Of each kind of choice up to about `most_kw`, the one of least upheaval. Empty if too many.

        Choices are of one kind if they are alike in size and in last resorts and, where those matter, in the
        number of their sets and in the buses of those.
        """
        grain_kw = sum(map(_high_kw, need.usable)) / GRAINS or 1.0
        buses_matter = bool(need.requirement.covers or need.buses)
        number_matters = bool(need.requirement.vital_kw or need.least_sets or need.held_kw)
        # Where the buses matter, all kinds are counted, so that the method does not change with the load.
        most_grains = math.inf if buses_matter else most_kw / grain_kw + 1
        bus_ids = [genset.bus for genset in allowed]
        candidates: list[_Candidate] = [((len(self.wanted), 0, 0.0), 0.0, 0, 0, ())]
        for genset in allowed:
            change = -1 if genset in self.wanted else 1
            is_off, own_h, own_kw = not genset.on_line, genset.care.running_h, genset.high_kw
            resort = self._last_resorts((genset,))
            digit = (len(allowed) + 1) ** bus_ids.index(genset.bus) if buses_matter else int(number_matters)
            grown: list[_Candidate] = [
                (
                    (changes + change, off + is_off, hours + own_h),
                    kw + own_kw,
                    resorts + resort,
                    tally + digit,
                    (*sets, genset),
                )
                for (changes, off, hours), kw, resorts, tally, sets in candidates
            ]
            by_kind: dict[tuple[int, int, int], _Candidate] = {}
            for candidate in sorted(grown if genset in staying else candidates + grown, key=itemgetter(0)):
                _, kw, resorts, tally, _ = candidate
                if (grains := round(kw / grain_kw)) <= most_grains:
                    by_kind.setdefault((grains, resorts, tally), candidate)
            candidates = list(by_kind.values())
            if len(candidates) > MOST_CHOICES and buses_matter:
                return []
        return [candidate[-1] for candidate in candidates]


def _best(choices: list[Choice], criteria: Sequence[Criterion]) -> Choice:
    """Each criterion decides only among the choices that those before it leave equal. Then the first wins."""
    for criterion in criteria:
        if len(choices) == 1:
            break
        marks = list(map(criterion, choices))
        best = min(marks)
        choices = [choices[n] for n, mark in enumerate(marks) if mark == best]
    return choices[0]


def _thinned(choice: Choice, staying: set[Genset], criteria: Sequence[Criterion]) -> Choice:
    """Leave out each set in turn where that is better: first those that are off, then the largest."""
    best = [criterion(choice) for criterion in criteria]
    for genset in sorted(choice, key=lambda one: (one.on_line, -one.high_kw)):
        fewer = tuple(one for one in choice if one is not genset)
        if genset not in staying and (marks := [criterion(fewer) for criterion in criteria]) < best:
            choice, best = fewer, marks
    return choice
