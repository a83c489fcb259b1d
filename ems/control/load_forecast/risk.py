"""The price of a commitment's risk: what it would lack if the load rose before another unit could start.

Each past tick in a band is a case. What followed it within a start is set against the commitment's headroom,
which gives the load that would have gone unserved, and whether the reserve would have been short.

Arrays of headroom and of risk are by commitment, by part of the batteries' power, and by the three
`ROOMS`. A risk is in kW: the expected unserved load, and the vital load times the chance that the
reserve does not cover it.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.control import tuning
from ems.control.arrays import StoredArray
from ems.control.cycle import Setup
from ems.control.load_forecast.chain import Chain, States, likeness, slots_of
from ems.control.load_forecast.history import History, Whereabouts
from ems.control.load_forecast.point import Point
from ems.dispatch.solution import BUS_ROOM, RESERVE_ROOM, ROOMS
from ems.frozen import Frozen
from ems.jit import Floats, Ints, Records, direct, inner, kernel

NOISE, NEW_LEG, RAMP = range(3)
"""The kinds of case: a rise within a leg, the beginning of another leg, and a rise that was under way."""


class Rooms(NamedTuple):
    """What the cases are set against. The arrays are by band."""

    levels_kw: Floats
    headroom_kw: Floats
    overload_kw: float


class LegRisks(Frozen):
    """By band: the risk if its leg ends within a start, and while the load is rising through it."""

    at_end: StoredArray
    in_ramp: StoredArray


def risks_by_state(
    setup: Setup, history: History, chain: Chain, headroom_kw: Floats
) -> tuple[Floats, LegRisks]:
    """`headroom_kw` is by band. On shore power there is no risk: no set runs in case the ship leaves."""
    states = chain.states
    sums, cases = _cases(
        setup, history, dict(zip(states.bands, states.points, strict=True)), headroom_kw, 0.0
    )
    at_sea = np.array([[not point.is_ashore] for point in states.points])
    alike = likeness(states.bands)

    def mean_kw(kind: int, weights: Floats) -> Floats:
        return np.asarray(at_sea * weights @ sums[kind].reshape(len(alike), -1)).reshape(headroom_kw.shape)

    in_leg = mean_kw(NOISE, np.diag(setup.noise_exposure / cases[NOISE]))
    weights = setup.exposure * alike / (cases @ alike + tuning.ENDLESS_LEGS)[..., None]
    at_end = mean_kw(NEW_LEG, weights[NEW_LEG])
    ending = -np.expm1(-chain.ends_per_s * setup.start_s)
    risks_kw = in_leg[chain.slots] + ending[:, None, None, None] * at_end[chain.slots]
    return risks_kw, LegRisks(at_end, mean_kw(RAMP, weights[RAMP]))


def noise_risk_kw(setup: Setup, history: History, here: Whereabouts, headroom_kw: Floats) -> Floats:
    """At the present point, of a rise within its leg. A steady climb is taken to go on."""
    climb = history.climb_kw_per_s() * setup.start_s * setup.exposure / (here.point.total_kw + 1e-9)
    sums, cases = _cases(setup, history, {here.band: here.point}, headroom_kw, climb)
    return np.asarray(sums[NOISE, 0] * (setup.noise_exposure / cases[NOISE, 0]))


def leg_risk_kw(setup: Setup, states: States, risks: LegRisks, here: Whereabouts) -> Floats:
    """Now, of a rise to another leg before a unit that is started at the next review is on line."""
    slot = states.slot_of(here.band)
    if here.is_rising:
        return np.asarray(risks.in_ramp[slot])
    ends_per_s = states.ends_per_s(slot, here.leg_s, setup.start_s + setup.review_s, setup.tick_s)
    return np.asarray(risks.at_end[slot] * -np.expm1(-ends_per_s * setup.start_s))


def _cases(
    setup: Setup, history: History, points: dict[int, Point], headroom_kw: Floats, climb: float
) -> tuple[Floats, Floats]:
    """By kind of case and by band: the sum of what was lacking, and the number of cases.

    A few cases of noise are imagined. Their spread narrows as the ship is watched.
    """
    levels_kw = np.array([point.loads_kw for point in points.values()])
    rooms = Rooms(levels_kw, headroom_kw.reshape(len(points), -1, ROOMS), setup.overload_kw)
    sums = np.zeros((3, *rooms.headroom_kw.shape))
    cases = np.zeros((3, len(points)))
    _add_up(history.ticks, slots_of((*points,)), setup.ticks_in_start, rooms, sums, cases)
    unseen = tuning.UNSEEN_RISE / math.sqrt(1 + len(history.rows) * setup.tick_s / tuning.NOISE_S)
    imagined = max(tuning.RECENT_S / setup.tick_s, 1.0)
    for slot, point in enumerate(points.values()):
        levels_kw[slot, BUS_ROOM] += point.renewable_kw  # the whole load may rise, whatever supplies it
        _add_imagined(imagined, rooms, slot, climb, max(unseen, point.scatter), sums[NOISE, slot])
    cases[NOISE] += imagined
    return sums, cases


@kernel
def add_imagined(cases: float, rooms: Rooms, slot: int, climb: float, spread: float, sums: Floats) -> None:
    """In these cases each load rises by the part `climb`, and then exponentially by the part `spread`."""
    for room in range(ROOMS):
        load_kw = rooms.levels_kw[slot, room]
        mean_kw = spread * load_kw + 1e-9
        for c in range(len(sums)):
            beyond = (rooms.headroom_kw[slot, c, room] - climb * load_kw) / mean_kw
            chance = math.exp(-max(beyond, 0.0)) if beyond < 20 else 0.0
            lacking_kw = (chance + max(-beyond, 0.0)) * mean_kw + chance * rooms.overload_kw
            sums[c, room] += cases * (chance * load_kw if room == RESERVE_ROOM else lacking_kw)


@kernel
def add_up(ticks: Records, slots: Ints, lag: int, rooms: Rooms, sums: Floats, cases: Floats) -> None:
    """A rise within a leg is laid on the band's present level. A new leg is met at the load that it had.

    A fall is a risk too: when the ship slows down, its shaft generators drop out.
    """
    for n in range(len(ticks) - lag):
        tick = ticks[n]
        slot = slots[min(int(tick.band), len(slots) - 1)]
        if slot < 0:
            continue
        ahead = ticks[n + 1 : n + 1 + lag]
        highest = ahead[0]
        is_whole = True
        leg_ends = False
        for later in ahead:
            is_whole &= later.band >= 0
            leg_ends |= later.leg_s == 0
            highest = later if later.net_kw > highest.net_kw else highest
        if not is_whole:
            continue
        kind = RAMP if tick.is_rising else NEW_LEG if leg_ends else NOISE
        cases[kind, slot] += 1
        falls = leg_ends and highest.net_kw <= tick.net_kw
        reached = ahead[-1] if falls else highest
        met_in = slots[min(int(reached.band), len(slots) - 1)] if leg_ends else slot
        if met_in < 0:
            continue
        for room in range(ROOMS):
            peak_kw = -math.inf
            for later in ahead:
                peak_kw = max(peak_kw, later.peaks_kw[room])
            if falls:
                peak_kw = rooms.levels_kw[met_in, room]
            rise_kw = peak_kw - tick.levels_kw[room]
            over_kw = peak_kw - rooms.levels_kw[met_in, room] if leg_ends else rise_kw
            blur_kw = tuning.BLUR * max(rise_kw, 0.0) + 1e-9
            overload_kw = rooms.overload_kw * (kind != NEW_LEG)  # the chain counts the start for that
            for c in range(sums.shape[2]):
                lacking_kw = over_kw - rooms.headroom_kw[met_in, c, room]
                if lacking_kw > -blur_kw:
                    sums[kind, slot, c, room] += _risk_kw(room, lacking_kw, blur_kw, peak_kw, overload_kw)


@inner
def _risk_kw(room: int, lacking_kw: float, blur_kw: float, peak_kw: float, overload_kw: float) -> float:
    """On average, if the next such rise may be anywhere within the blur of this one."""
    chance = min((lacking_kw + blur_kw) / (2 * blur_kw), 1.0)
    if room == RESERVE_ROOM:
        return chance * peak_kw
    return chance * (overload_kw + (lacking_kw if chance == 1 else (lacking_kw + blur_kw) / 2))


_add_up = direct(add_up)
_add_imagined = direct(add_imagined)
