"""Where the load goes next: a Markov chain, counted from the history.

A state is a band. Where a band's legs are of a regular length, as a ferry's are, it has several states, by
how long the leg has lasted. So the chain knows that a departure is near, or that the quay is.
"""

import math
from bisect import bisect

import numpy as np

from ems.control import tuning
from ems.control.arrays import StoredArray
from ems.control.cycle import Setup
from ems.control.load_forecast.history import BAND, History, Whereabouts
from ems.control.load_forecast.point import Point
from ems.frozen import Frozen
from ems.jit import Floats, Ints, Records, direct, kernel

_LENGTHS = 2 ** (np.arange(-8, 104) / 8)
"""The lengths, in ticks, by which legs are counted: eight to each doubling."""
_LENGTH_LIST: list[float] = _LENGTHS.tolist()
_LASTING = 1 / (1 + (_LENGTHS / _LENGTHS[:, None])[..., None] ** [20, 3]) @ [0.85, 0.15]
"""By a past leg's length and an age: the chance that a leg like it lasts that long.

Most are within a tenth of its length, and a few are only within a factor of two.
"""


class States(Frozen):
    """The chain's states, band by band."""

    bands: tuple[int, ...]
    points: tuple[Point, ...]
    counts: tuple[int, ...]
    """How many states each band has."""
    spacings_s: tuple[float, ...]
    """How much older the leg is from each of them to the next."""
    survival: StoredArray
    """By band and each of `_LENGTHS`: how many legs near that band have lasted so long."""

    def place_of(self, band: int, leg_s: float) -> float:
        """Between two states. For a band that is new, that of the nearest."""
        slot = self.slot_of(band)
        return sum(self.counts[:slot]) + min(leg_s / self.spacings_s[slot], self.counts[slot] - 1)

    def slot_of(self, band: int) -> int:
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


class Chain(Frozen):
    states: States
    slots: Ints
    ages_s: Floats
    ends_per_s: Floats
    """By state: the place of its band, the age of its leg, and how fast such legs end."""
    moves: Floats
    """By state and state: the chance of each move in a step. A row lacks the chance of `ending`."""
    ending: float
    """The chance that the look ahead ends instead. So it looks as far ahead as the ship has been watched."""
    rise_seen: Floats
    """By state, from 0 to 1: how far a rise to that state rests on rises seen, and not on the prior alone.

    A state whose load is not clearly above the present one has 1.
    """


def slots_of(bands: tuple[int, ...]) -> Ints:
    """By band: its place among these, or -1. The last entry stands for a gap, and for any higher band."""
    slots = np.full(max(bands) + 2, -1)
    slots[list(bands)] = range(len(bands))
    return slots


def likeness(bands: tuple[int, ...]) -> Floats:
    """By band and band: how far what followed the second is evidence for the first."""
    return np.asarray(np.exp(-((np.subtract.outer(bands, bands) / tuning.LEG_BANDS) ** 2)))


def chain_of(setup: Setup, history: History, here: Whereabouts) -> Chain:
    """The present band stands at the present point, unless that is only its mean and some noise."""
    seen = set(np.flatnonzero(np.bincount(history.rows[:, BAND].astype(int) + 1)[1:]).tolist())
    points = {band: point for band, point in history.points.items() if band in seen}
    usual_kw = points.setdefault(here.band, here.point).net_kw
    if abs(here.point.net_kw - usual_kw) >= 2 * here.point.scatter * here.point.total_kw:
        points[here.band] = here.point
    bands = tuple(points)
    counted = np.zeros((2, len(bands), len(bands)))
    legs = np.zeros((len(bands), len(_LENGTHS)))
    _count(history.ticks, slots_of(bands), setup.ticks_in_step, setup.tick_s, counted, legs)
    within_leg, onward = counted / setup.ticks_in_step
    alike = likeness(bands)
    legs = alike @ legs
    counts, spacings_s = _age_classes(legs, setup)
    survival = legs @ _LASTING + tuning.ENDLESS_LEGS
    states = States(bands, (*points.values(),), (*counts.tolist(),), (*spacings_s.tolist(),), survival)

    firsts = counts.cumsum() - counts
    slots = np.repeat(np.arange(len(bands)), counts)
    ages_s = (np.arange(len(slots)) - firsts[slots]) * spacings_s[slots]
    own_stays = within_leg.sum(axis=1)
    shares = own_stays + onward.sum(axis=1)
    onward = alike @ onward
    stayed, left = alike @ own_stays, onward.sum(axis=1)
    ends_per_s = (np.log1p(left / (stayed + tuning.ENDLESS_LEGS)) / setup.step_s)[slots]
    present = bands.index(here.band)
    for slot in {present, *np.flatnonzero(counts > 1).tolist()}:
        own = slice(firsts[slot], firsts[slot] + counts[slot])
        if slot == present:  # the last state stands for a leg of any age, however overdue
            ages_s[own.stop - 1] = max(ages_s[own.stop - 1], here.leg_s)
        ends_per_s[own] = [
            states.ends_per_s(slot, age_s, setup.step_s, setup.tick_s) for age_s in ages_s[own].tolist()
        ]

    # To what was counted it adds a prior: that the level holds, or else goes where it has mostly been.
    visits = stayed + left
    leaving = (visits * (left > 0))[slots] * -np.expm1(-ends_per_s * setup.step_s)
    staying = (within_leg + 1e-9 * np.eye(len(bands))) / (own_stays[:, None] + 1e-9)
    staying = staying[slots] * (visits[slots] - leaving)[:, None]
    staying[np.arange(len(slots)), slots] += tuning.HOLDING_PRIOR
    moving = (onward / (left[:, None] + 1e-9))[slots] * leaving[:, None] + shares / max(shares.sum(), 1e-9)
    moves = np.zeros((len(slots), len(slots)))
    _spread(staying, ages_s + setup.step_s, counts, spacings_s, moves)
    _spread(moving, np.full(len(slots), setup.step_s / 2), counts, spacings_s, moves)
    ending = 1 / min(shares.sum() + tuning.HOLDING_PRIOR, tuning.LONGEST_HORIZON)
    moves *= (1 - ending) / moves.sum(axis=1, keepdims=True)
    is_unlike = alike[present] < 0.5
    is_higher = is_unlike & [point.net_kw > here.point.net_kw for point in states.points]
    rises = onward[present, is_higher].sum()
    rise_seen = np.where(is_higher[slots], rises / (rises + 1), 1.0)
    return Chain(states, slots, ages_s, ends_per_s, moves, ending, rise_seen)


def _age_classes(legs: Floats, setup: Setup) -> tuple[Ints, Floats]:
    """By band: how many states, and how far apart in age. They reach a quarter beyond its usual leg.

    Legs are regular if two at least have lasted some steps, and they spread by less than half their length.
    Each leg counts for its length, so that those of a passing ramp hardly count at all.
    """
    total, squares, cubes = (legs @ (_LENGTHS[:, None] ** [1, 2, 3])).T + 1e-9
    usual = squares / total
    usual_steps = usual / setup.ticks_in_step
    is_regular = (total > 1.5 * usual) & (usual_steps > 1.5) & (cubes / total < 1.25 * usual**2)
    needed = np.ceil(1.25 * usual_steps).astype(int) + 1
    counts = np.where(is_regular, np.minimum(needed, tuning.MOST_AGES), 1)
    return counts, setup.step_s * np.maximum(1.25 * usual_steps / np.maximum(counts - 1, 1), 1.0)


@kernel
def count(ticks: Records, slots: Ints, lag: int, tick_s: float, moves: Floats, legs: Floats) -> None:
    """Count each leg by band and length, and each move over `lag` ticks by whether it ended a leg.

    A tick in the middle of a rise says nothing of where its band usually leads.
    """
    whole_from = 0
    for n in range(len(ticks)):
        tick = ticks[n]
        if tick.band < 0:
            whole_from = n + 1
            continue
        if n > whole_from and tick.leg_s == 0:
            length = round(ticks[n - 1].leg_s / tick_s) + 1
            middle = slots[int(ticks[max(n - 1 - length // 2, whole_from)].band)]
            legs[middle, min(round(8 * math.log2(length)) + 8, legs.shape[1] - 1)] += 1
        first = n - lag
        if first >= whole_from and not ticks[first].is_rising:
            has_ended = tick.leg_s < (lag - 0.5) * tick_s
            moves[int(has_ended), slots[int(ticks[first].band)], slots[int(tick.band)]] += 1


@kernel
def spread(to_bands: Floats, ages_s: Floats, counts: Ints, spacings_s: Floats, moves: Floats) -> None:
    """Share each state's moves to a band between that band's two states nearest to the age on arrival."""
    for state in range(len(moves)):
        first = 0
        for slot in range(len(counts)):
            place = min(ages_s[state] / spacings_s[slot], counts[slot] - 1)
            older = place - int(place)
            moves[state, first + int(place)] += to_bands[state, slot] * (1 - older)
            if older:
                moves[state, first + int(place) + 1] += to_bands[state, slot] * older
            first += counts[slot]


_count = direct(count)
_spread = direct(spread)
