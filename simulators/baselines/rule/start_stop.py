"""Load-dependent start and stop: what an island needs of its gensets, and which of them are to run."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

from ems.plant.plant import ConventionalPms
from simulators.ship.devices.genset import Genset
from simulators.ship.reserve import Requirement, Source
from simulators.ship.transport import ByBus, Transport, by_bus

HALVINGS = 14
"""Of the range in which the load that the reserve needs is sought."""

DIGITS = 3
"""What lacks behind a tie is rounded to watts, so that a routing's rounding does not choose the sets."""

Choice = tuple[Genset, ...]


def counted(gensets: Sequence[Genset], load_kw: float) -> list[Source]:
    """What they count for in the reserve while they share this load in proportion."""
    sizes_kw = [genset.steady_kw for genset in gensets]
    part = max(load_kw, 0.0) / (sum(sizes_kw) or 1.0)
    return [(one.bus, one.firm_kw(part * kw), False) for one, kw in zip(gensets, sizes_kw, strict=True)]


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


class Need(NamedTuple):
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
    """Those that must run."""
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
        return self.ahead_kw + sum([genset.high_kw for genset in choice])

    def steady_kw(self, choice: Choice) -> float:
        """Within their continuous loads."""
        return self.ahead_kw + sum([genset.steady_kw for genset in choice])

    def underloads(self, choice: Choice) -> bool:
        """Its sets would run under their least loads."""
        return sum([genset.least_kw for genset in choice]) > max(self.load_kw, self.whole_load_kw)

    def lacking_reserve_kw(self, choice: Choice) -> float:
        """With what the margin and the heavy consumers lack. A missing set counts like the largest."""
        sources = counted(choice, self.whole_load_kw + self.held_kw)
        lacking_kw = self.requirement.lacking_kw(sources + self.other_sources)
        if len(choice) < self.least_sets and self.usable:
            lacking_kw += (self.least_sets - len(choice)) * max(genset.high_kw for genset in self.usable)
        left_kw = self.whole_load_kw + self.held_kw - self.beside_kw
        if self.margin_kw:
            lacking_kw += max(left_kw + self.margin_kw - sum([genset.high_kw for genset in choice]), 0.0)
        if self.held_kw and self.buses:
            lacking_kw += self.buses.lacking_kw(self.buses.sudden_kw, counted(choice, self.whole_load_kw))
        elif self.held_kw:
            lacking_kw += max(left_kw - sum([kw for _, kw, _ in counted(choice, self.whole_load_kw)]), 0.0)
        return round(lacking_kw, DIGITS) if self.buses else lacking_kw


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


_high_kw = attrgetter("high_kw")
_steady_kw = attrgetter("steady_kw")


def _last_resorts(choice: Choice) -> int:
    return sum([genset.spec.standby_only + 2 * genset.barred for genset in choice])


class StartStop:
    def __init__(self, gensets: list[Genset], settings: ConventionalPms) -> None:
        self._settings = settings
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
        self.wanted = tuple(genset for genset in self.wanted if genset in need.usable)
        self._order = order
        self._start_if_needed(need, now_s, step_s)
        self._stop_if_light(need, now_s, step_s)
        if order:
            self._swap_if_outranked(order, need, now_s)

    def _duty_kw(self, genset: Genset) -> float:
        """What the start and stop loads are parts of. It is less for a set whose continuous load is low."""
        return min(genset.high_kw, genset.continuous_kw / self._settings.start_load)

    def _total_duty_kw(self, need: Need, choice: Choice) -> float:
        return need.ahead_kw + sum(map(self._duty_kw, choice))

    def _swap_if_outranked(self, order: list[Genset], need: Need, now_s: float) -> None:
        """A set at rest that now ranks above a running one relieves that, once the dwell times allow."""
        if not all(genset.on_line and genset.has_run_enough(now_s) for genset in self.wanted):
            return
        ready = [genset for genset in order if genset in need.usable and genset.has_rested(now_s)]
        if set(ready[: len(self.wanted)]) != set(self.wanted):
            choice = self._smallest(need, self._settings.start_load, now_s)
            if set(choice) != set(self.wanted):
                self._change_to(choice)

    def _start_if_needed(self, need: Need, now_s: float, step_s: float) -> None:
        """A high load is waited out for a moment. An overload, or a lack of reserve, is not."""
        start_load = self._settings.start_load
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
        if is_missing or is_overloaded or (is_high and self._high_s >= self._settings.start_delay_s):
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
        stop_load = self._settings.stop_load
        delay_s = self._settings.stop_delay_s
        is_light = self.wanted and need.load_kw < stop_load * self._total_duty_kw(need, self.wanted)
        self._low_s = self._low_s + step_s if is_light or _last_resorts(self.wanted) else 0.0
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
            at_crest = need._replace(
                load_kw=self._crest_kw,
                ahead_kw=0.0,
                whole_load_kw=self._vital_crest.whole_load_kw,
                requirement=self._vital_crest.requirement.scaled(RESERVE_HYSTERESIS),
                buses=need.buses and need.buses._replace(load_kw=self._bus_crests_kw, ahead_kw={}),
            )
            smaller = self._smallest(at_crest, stop_load, now_s)

            def rank(choice: Choice) -> tuple[float, ...]:
                return _last_resorts(choice), need.underloads(choice), need.capacity_kw(choice)

            self._change_to(min(self.wanted, smaller, key=rank))

    def _change_to(self, choice: Choice) -> None:
        self.wanted = choice
        self._high_s = self._low_s = self._crest_kw = 0.0
        self._vital_crest = None

    def _changes(self, choice: Choice) -> tuple[int, int, float]:
        """Of like choices, a set that is still cooling down comes first, and then the fewest hours."""
        return (
            len(set(choice) ^ set(self.wanted)),
            sum([not genset.on_line for genset in choice]),
            sum([genset.care.running_h for genset in choice]),
        )

    def _smallest(self, need: Need, loading: float, now_s: float) -> Choice:
        """The least capacity that carries the load and keeps the reserve, with the fewest changes."""

        def rank(choice: Choice) -> tuple[float, ...]:
            capacity_kw = need.capacity_kw(choice)
            return (
                max(need.load_kw - capacity_kw, need.unreached_kw(choice, _high_kw), 0.0),
                need.lacking_reserve_kw(choice),
                max(need.load_kw - need.steady_kw(choice), need.unreached_kw(choice, _steady_kw), 0.0),
                need.underloads(choice),
                max(need.load_kw - loading / self._settings.start_load * need.steady_kw(choice), 0.0),
                _last_resorts(choice),
                max(
                    need.load_kw - loading * self._total_duty_kw(need, choice),
                    need.unreached_kw(choice, self._duty_kw, loading),
                    0.0,
                ),
                round(capacity_kw, 3),
                *self._changes(choice),
            )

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
            return min(heads, key=rank)
        choices = self._choices(need, allowed, staying)
        return min(choices, key=rank) if choices else _thinned(tuple(allowed), staying, rank)

    def _choices(self, need: Need, allowed: list[Genset], staying: set[Genset]) -> list[Choice]:
        """One of each kind. Empty if the kinds are too many."""
        grain_kw = sum(genset.high_kw for genset in need.usable) / GRAINS or 1.0

        def kind(choice: Choice) -> tuple[object, ...]:
            size = round(sum(genset.high_kw for genset in choice) / grain_kw)
            buses = (
                sorted(str(genset.bus) for genset in choice) if need.requirement.covers or need.buses else []
            )
            is_counted = need.requirement.vital_kw or need.least_sets or need.held_kw
            return size, len(choice) if is_counted else 0, _last_resorts(choice), *buses

        choices: list[Choice] = [()]
        for genset in allowed:
            grown = [(*choice, genset) for choice in choices]
            by_kind: dict[tuple[object, ...], Choice] = {}
            for choice in sorted(grown if genset in staying else choices + grown, key=self._changes):
                by_kind.setdefault(kind(choice), choice)
            choices = list(by_kind.values())
            if len(choices) > MOST_CHOICES and (need.requirement.covers or need.buses):
                return []
        return choices


def _thinned(choice: Choice, staying: set[Genset], rank: Callable[[Choice], tuple[float, ...]]) -> Choice:
    """Leave out each set in turn where that ranks better: first those that are off, then the largest."""
    best = rank(choice)
    for genset in sorted(choice, key=lambda one: (one.on_line, -one.high_kw)):
        fewer = tuple(one for one in choice if one is not genset)
        if genset not in staying and (ranked := rank(fewer)) < best:
            choice, best = fewer, ranked
    return choice
