"""Where the load goes next: a Markov chain, counted from the history.

Usually each band is one state. A band whose legs are of a regular length, as a ferry's are, has several
states, by how long the leg has lasted, so that the chain knows when a departure or an arrival is near. A
band's *slot* is its place among the bands that the chain has.
"""

import math
from bisect import bisect
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ems.control import tuning
from ems.control.cycle import Setup
from ems.control.load_forecast.history import BAND, History, LoadPosition, StoredArray
from ems.control.load_forecast.point import LoadPoint
from ems.frozen import Frozen
from ems.jit import Flags, Floats, Ints, Records, direct, inner, kernel

_LENGTHS = 2 ** (np.arange(-8, 104) / 8)
"""The lengths, in ticks, by which legs are counted: eight to each doubling."""
_LENGTH_LIST: list[float] = _LENGTHS.tolist()
"""`_LENGTHS` as a list, which Python searches faster than an array."""
_LASTING = 1 / (1 + (_LENGTHS / _LENGTHS[:, None])[..., None] ** [20, 3]) @ [0.85, 0.15]
"""By a past leg's length and an age: the chance that a similar leg lasts to that age.

Most similar legs are within a tenth of the past leg's length, and a few are only within a factor of two.
"""


class ChainStates(Frozen):
    """The chain's states. Each field is by slot."""

    bands: tuple[int, ...]
    points: tuple[LoadPoint, ...]
    """The operating point that stands for each band."""
    counts: tuple[int, ...]
    """How many states each band has."""
    spacings_s: tuple[float, ...]
    """The difference in the leg's age between one of a band's states and the next."""
    survival: StoredArray
    """Also by each of `_LENGTHS`: how many legs in or near the band have lasted so long."""

    def place_of(self, band: int, leg_s: float) -> float:
        """The number of the state for a leg of this age, with a fraction if it lies between two states."""
        slot = self.slot_of(band)
        return sum(self.counts[:slot]) + min(leg_s / self.spacings_s[slot], self.counts[slot] - 1)

    def slot_of(self, band: int) -> int:
        """The band's slot or, for a band that the chain does not have, the nearest band's."""
        if band in self.bands:
            return self.bands.index(band)
        return min(range(len(self.bands)), key=lambda slot: abs(self.bands[slot] - band))

    def ends_per_s(self, slot: int, age_s: float, within_s: float, tick_s: float) -> float:
        """How fast legs of this age come to an end, on average over the time that follows."""
        now = self._lasted(slot, age_s / tick_s)
        return math.log(now / self._lasted(slot, (age_s + within_s) / tick_s)) / within_s

    def _lasted(self, slot: int, ticks: float) -> float:
        """How many legs near this band have lasted so many ticks."""
        above = bisect(_LENGTH_LIST, ticks)
        if above in (0, len(_LENGTH_LIST)):
            return self.survival.item(slot, max(above - 1, 0))
        shorter, longer = _LENGTH_LIST[above - 1], _LENGTH_LIST[above]
        more, fewer = self.survival.item(slot, above - 1), self.survival.item(slot, above)
        return more + (fewer - more) / (longer - shorter) * (ticks - shorter)


class LoadChain(Frozen):
    """The Markov chain of an island's load, over one step."""

    states: ChainStates
    slots: Ints
    """By state: the slot of its band."""
    ages_s: Floats
    """By state: the age of its leg."""
    ends_per_s: Floats
    """By state: the rate at which such legs end."""
    moves: Floats
    """By state and state: the chance of moving from the first to the second. A row sums to 1 - `ending`."""
    ending: float
    """The chance in each step that the look ahead ends.

    This makes the horizon about as long as the ship has been watched, up to `LONGEST_HORIZON`.
    """
    rise_seen: Floats
    """By state, from 0 to 1: how far a rise to that state rests on rises seen, and not on the prior alone.

    A state whose load is not clearly above the present one has 1.
    """


@lru_cache(maxsize=64)
def slots_of(bands: tuple[int, ...]) -> Ints:
    """By band: its slot, or -1 if it has none. The last entry stands for a gap, and for any higher band."""
    slots = np.full(max(bands) + 2, -1)
    slots[list(bands)] = range(len(bands))
    return slots


@lru_cache(maxsize=64)
def likeness(bands: tuple[int, ...]) -> Floats:
    """By slot and slot: how far what followed one band counts as evidence for the other, from 1 down to 0."""
    return np.asarray(np.exp(-((np.subtract.outer(bands, bands) / tuning.LEG_BANDS) ** 2)))


class _Settings(NamedTuple):
    """The numbers that the compiled counting needs."""

    tick_s: float
    ticks_in_step: int
    step_s: float
    most_ages: int
    """`tuning.MOST_AGES`, passed in because compiled code would not see the ablation benchmark change it."""
    holding_prior: float
    """`tuning.HOLDING_PRIOR`, passed in for the same reason."""


class _Counted(NamedTuple):
    """What the history shows. Each array is by slot."""

    alike: Floats
    """The bands' `likeness`."""
    within_leg: Floats
    """Also by the slot reached: the moves over a step that stayed in their leg."""
    onward: Floats
    """Also by the slot reached: the moves over a step that ended their leg."""
    legs: Floats
    """Also by each of `_LENGTHS`: the band's legs of that length."""
    survival: Floats
    """As in `ChainStates`."""
    counts: Ints
    """As in `ChainStates`."""
    spacings_s: Floats
    """As in `ChainStates`."""


def chain_of(setup: Setup, history: History, position: LoadPosition) -> LoadChain:
    """Count the chain from the history.

    Each band stands for its mean operating point. The present band stands for the present point instead, if
    the two differ by more than noise.
    """
    seen = set(np.flatnonzero(np.bincount(history.rows[:, BAND].astype(int) + 1)[1:]).tolist())
    points = {band: point for band, point in history.points.items() if band in seen}
    net_kw = position.point.net_kw
    usual_kw = points.setdefault(position.band, position.point).net_kw
    if abs(net_kw - usual_kw) >= 2 * position.point.scatter * position.point.total_kw:
        points[position.band] = position.point
    bands = tuple(points)
    present = bands.index(position.band)
    settings = _Settings(
        float(setup.tick_s), setup.ticks_in_step, float(setup.step_s), tuning.MOST_AGES, tuning.HOLDING_PRIOR
    )
    counted = _counted(history, bands, settings)
    counts, spacings_s = counted.counts.tolist(), counted.spacings_s.tolist()
    states = ChainStates(bands, (*points.values(),), (*counts,), (*spacings_s,), counted.survival)

    slots = [slot for slot, count in enumerate(counts) for _ in range(count)]
    ages_s = [
        n * spacing_s for count, spacing_s in zip(counts, spacings_s, strict=True) for n in range(count)
    ]
    oldest = sum(counts[: present + 1]) - 1  # that state stands for a leg of any age, however overdue
    ages_s[oldest] = max(ages_s[oldest], position.leg_s)
    ends_per_s = [
        states.ends_per_s(slot, age_s, setup.step_s, setup.tick_s)
        if slot == present or counts[slot] > 1
        else math.nan  # its legs are irregular, so the count of moves says how fast they end
        for slot, age_s in zip(slots, ages_s, strict=True)
    ]
    is_higher = np.array([point.net_kw > net_kw for point in states.points])
    by_state = np.array(slots), np.array(ages_s, float), np.array(ends_per_s)
    moves = np.zeros((len(slots), len(slots)))
    rise_seen = np.empty(len(slots))
    scratch = np.empty((2, len(bands)))
    ending = _find_moves(counted, settings, *by_state, present, is_higher, scratch, moves, rise_seen)
    return LoadChain(states, *by_state, moves, ending, rise_seen)


def _counted(history: History, bands: tuple[int, ...], settings: _Settings) -> _Counted:
    size = len(bands)
    by_length = size, len(_LENGTH_LIST)
    counted = _Counted(
        likeness(bands),
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.zeros(by_length),
        np.zeros(by_length),
        np.empty(size, np.int64),
        np.empty(size),
    )
    _count(history.ticks, slots_of(bands), settings, _LENGTHS, _LASTING, counted)
    return counted


@kernel
def count(
    ticks: Records, slots: Ints, settings: _Settings, lengths: Floats, lasting: Floats, counted: _Counted
) -> None:
    """Fill in all of `counted` but `alike`."""
    _count_ticks(ticks, slots, settings, counted)
    for slot in range(len(counted.legs)):
        total = squares = cubes = 1e-9
        for n in range(len(lengths)):
            legs = 0.0
            for other in range(len(counted.legs)):
                legs += counted.alike[slot, other] * counted.legs[other, n]
            if legs:
                total += legs * lengths[n]
                squares += legs * lengths[n] ** 2
                cubes += legs * lengths[n] ** 3
                for age in range(len(lengths)):
                    counted.survival[slot, age] += legs * lasting[n, age]
        for age in range(len(lengths)):
            counted.survival[slot, age] += tuning.ENDLESS_LEGS
        counted.counts[slot], counted.spacings_s[slot] = _age_classes(total, squares, cubes, settings)


@inner
def _count_ticks(ticks: Records, slots: Ints, settings: _Settings, counted: _Counted) -> None:
    """Count each leg by band and length, and each move over a step by whether it ended a leg.

    Moves from a tick in the middle of a rise are left out, as they say nothing of where that band usually
    leads.
    """
    lag = settings.ticks_in_step
    whole_from = 0
    for n in range(len(ticks)):
        tick = ticks[n]
        if tick.band < 0:
            whole_from = n + 1
            continue
        if n > whole_from and tick.leg_s == 0:
            length = round(ticks[n - 1].leg_s / settings.tick_s) + 1
            middle = slots[int(ticks[max(n - 1 - length // 2, whole_from)].band)]
            counted.legs[middle, min(round(8 * math.log2(length)) + 8, counted.legs.shape[1] - 1)] += 1
        first = n - lag
        if first >= whole_from and not ticks[first].is_rising:
            has_ended = tick.leg_s < (lag - 0.5) * settings.tick_s
            moves = counted.onward if has_ended else counted.within_leg
            moves[slots[int(ticks[first].band)], slots[int(tick.band)]] += 1
    for slot in range(len(counted.legs)):
        for other in range(len(counted.legs)):
            counted.onward[slot, other] /= lag
            counted.within_leg[slot, other] /= lag


@inner
def _age_classes(total: float, squares: float, cubes: float, settings: _Settings) -> tuple[int, float]:
    """How many states a band has, and how far apart they are in age.

    The arguments are the sums of the lengths of the band's legs, of their squares and of their cubes. So each
    leg is weighted by its length, and the short legs of a passing ramp hardly count. Legs are regular if
    about two or more have lasted some steps, and their lengths spread by less than half. The states then
    reach a quarter beyond the usual leg.
    """
    usual = squares / total
    usual_steps = usual / settings.ticks_in_step
    is_regular = total > 1.5 * usual and usual_steps > 1.5 and cubes / total < 1.25 * usual**2
    states = min(math.ceil(1.25 * usual_steps) + 1, settings.most_ages) if is_regular else 1
    return states, settings.step_s * max(1.25 * usual_steps / max(states - 1, 1), 1.0)


@kernel
def find_moves(
    counted: _Counted,
    settings: _Settings,
    slots: Ints,
    ages_s: Floats,
    ends_per_s: Floats,
    present: int,
    is_higher: Flags,
    scratch: Floats,
    moves: Floats,
    rise_seen: Floats,
) -> float:
    """Fill in `moves`, `rise_seen` and any NaN in `ends_per_s`. Returns the chance that the look ahead ends.

    A prior is added to the counted moves: that the load holds its level, or else goes where it has mostly
    been.
    """
    bands = len(counted.alike)
    shares, onward = scratch[0], scratch[1]
    for band in range(bands):
        shares[band] = _sum(counted.within_leg[band]) + _sum(counted.onward[band])
    watched = _sum(shares)
    ending = 1 / min(watched + settings.holding_prior, tuning.LONGEST_HORIZON)
    for state in range(len(slots)):
        slot = slots[state]
        stayed = _near(counted, slot, onward)
        left = _sum(onward)
        if math.isnan(ends_per_s[state]):
            ends_per_s[state] = math.log1p(left / (stayed + tuning.ENDLESS_LEGS)) / settings.step_s
        leaving = (stayed + left) * -math.expm1(-ends_per_s[state] * settings.step_s) if left > 0 else 0.0
        own_stays = _sum(counted.within_leg[slot]) + 1e-9
        first = 0
        for band in range(bands):
            staying = (counted.within_leg[slot, band] + 1e-9 * (band == slot)) / own_stays
            staying = staying * (stayed + left - leaving) + settings.holding_prior * (band == slot)
            moving = onward[band] / (left + 1e-9) * leaving + shares[band] / max(watched, 1e-9)
            _arrive(counted, band, ages_s[state] + settings.step_s, staying, moves[state, first:])
            _arrive(counted, band, settings.step_s / 2, moving, moves[state, first:])
            first += counted.counts[band]
        scale = (1 - ending) / _sum(moves[state])
        for other in range(len(slots)):
            moves[state, other] *= scale
    _near(counted, present, onward)
    rises = 0.0
    for band in range(bands):
        rises += onward[band] if is_higher[band] and counted.alike[present, band] < 0.5 else 0.0
    for state in range(len(slots)):
        is_a_rise = is_higher[slots[state]] and counted.alike[present, slots[state]] < 0.5
        rise_seen[state] = rises / (rises + 1) if is_a_rise else 1.0
    return ending


@inner
def _near(counted: _Counted, slot: int, onward: Floats) -> float:
    """Pool the moves from the bands near this slot.

    Fills in `onward` with the moves that ended a leg, by the slot reached, and returns the number that did
    not.
    """
    stayed = 0.0
    for band in range(len(onward)):
        stayed += counted.alike[slot, band] * _sum(counted.within_leg[band])
        onward[band] = 0.0
        for other in range(len(onward)):
            onward[band] += counted.alike[slot, other] * counted.onward[other, band]
    return stayed


@inner
def _arrive(counted: _Counted, band: int, age_s: float, weight: float, to_states: Floats) -> None:
    """Share a move to a band between that band's two states nearest to the leg's age on arrival."""
    place = min(age_s / counted.spacings_s[band], counted.counts[band] - 1)
    older = place - int(place)
    to_states[int(place)] += weight * (1 - older)
    if older:
        to_states[int(place) + 1] += weight * older


@inner
def _sum(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total


_count = direct(count)
_find_moves = direct(find_moves)
