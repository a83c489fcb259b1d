"""The price of a commitment's risk: what it would lack if the load rose before another unit could start.

Each past tick in a band is a *case*. The rise that followed the tick within a start's time is set against the
commitment's headroom. That gives the load that would have gone unserved, and whether the reserve would have
been short. A few cases are imagined as well, so that a band with no history has a risk too.

Arrays of headroom and of risk are by commitment, by part of the batteries' power, and by room. A risk is in
kW. For the bus and the shafts it is the expected unserved load, and for the reserve it is the vital load
times the chance that the reserve does not cover it.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.control import tuning
from ems.control.cycle import Setup
from ems.control.load_forecast.chain import ChainStates, LoadChain, likeness, slots_of
from ems.control.load_forecast.history import History, LoadPosition, StoredArray
from ems.dispatch.solution import BATTERY_PARTS, BUS_ROOM, RESERVE_ROOM, ROOMS
from ems.frozen import Frozen
from ems.jit import Floats, Ints, Records, direct, inner, kernel

NOISE, NEW_LEG, RAMP = range(3)
"""The kinds of case: a rise within a leg, the beginning of another leg, and a rise that was under way."""


class BandHeadroom(NamedTuple):
    """Each band's load and headroom, against which the cases are set."""

    levels_kw: Floats
    """By band and room."""
    headroom_kw: Floats
    """By band, by commitment and part of the batteries' power together, and by room."""
    overload_kw: float
    """See `Setup.overload_kw`."""


class LegRisks(Frozen):
    """By band: the risks of a rise to another leg."""

    at_end: StoredArray
    """The risk if the leg ends within a start's time."""
    in_ramp: StoredArray
    """The risk while the load is rising through the band."""


def risks_by_state(
    setup: Setup, history: History, chain: LoadChain, headroom_kw: Floats
) -> tuple[Floats, LegRisks]:
    """The risk in each state of the chain, for value iteration; and each band's risks of a new leg.

    `headroom_kw` is by band. On shore power the risk is zero, so that no set runs just in case the ship
    leaves.
    """
    states = chain.states
    sums, cases = _cases(setup, history, states, headroom_kw)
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


class LegRisk(Frozen):
    """The present risk of a rise to another leg."""

    if_so_kw: Floats
    """The risk if the rise comes."""
    chance: float
    """The chance that the rise comes within a start's time."""


def leg_risk(setup: Setup, states: ChainStates, risks: LegRisks, position: LoadPosition) -> LegRisk:
    """The risk that the present leg gives way to a higher one.

    The rate at which legs end is averaged until a unit that is started at the next review would be on line,
    since putting a start off means waiting that long.
    """
    slot = states.slot_of(position.band)
    if position.is_rising:
        return LegRisk(risks.in_ramp[slot], 1.0)
    ends_per_s = states.ends_per_s(slot, position.leg_s, setup.start_s + setup.review_s, setup.tick_s)
    return LegRisk(risks.at_end[slot], -math.expm1(-ends_per_s * setup.start_s))


class PresentLoad(NamedTuple):
    """What the risk of a rise within the present leg rests on."""

    band: int
    levels_kw: tuple[float, float, float]
    """By room: the level of the load, including the load that the renewables carry."""
    crest_kw: float
    """How far the vital load is above its level just now. The headroom has been reduced by this already."""
    climb: float
    """The part of itself by which a steadily rising load will grow within a start."""
    spread: float
    """The mean rise in an imagined case, as a part of the load."""
    imagined: float
    """The number of imagined cases."""
    exposure: float
    """`Setup.noise_exposure`, or zero on shore power."""
    overload_kw: float
    lag: int
    """The number of ticks in a start."""


def present_risks_g_per_s(
    setup: Setup,
    history: History,
    position: LoadPosition,
    crest_kw: float,
    headroom_kw: Floats,
    leg: LegRisk,
    battery_part: float,
    prices_g_per_kws: tuple[float, float, float],
) -> Floats:
    """By commitment and room: the price of a rise within the present leg, and of a rise to another leg.

    `battery_part` is the part of their power that the batteries could keep up through a start.
    """
    point = position.point
    bus_kw, shafts_kw, vital_kw = point.loads_kw
    present = PresentLoad(
        position.band,
        (bus_kw + point.renewable_kw, shafts_kw, vital_kw),
        crest_kw,
        history.climb_kw_per_s() * setup.start_s * setup.exposure / (point.total_kw + 1e-9),
        max(_unseen_rise(setup, history), point.scatter),
        _imagined_cases(setup),
        0.0 if point.is_ashore else setup.noise_exposure,
        setup.overload_kw,
        setup.ticks_in_start,
    )
    risks = np.zeros((len(headroom_kw), ROOMS))
    _price_risks(
        history.ticks, present, headroom_kw, leg.if_so_kw, leg.chance, battery_part, prices_g_per_kws, risks
    )
    return risks


def _unseen_rise(setup: Setup, history: History) -> float:
    """The mean rise in an imagined case, as a part of the load. It shrinks as the history grows."""
    return tuning.UNSEEN_RISE / math.sqrt(1 + len(history.rows) * setup.tick_s / tuning.NOISE_S)


def _imagined_cases(setup: Setup) -> float:
    return max(tuning.RECENT_S / setup.tick_s, 1.0)


def _cases(setup: Setup, history: History, states: ChainStates, headroom_kw: Floats) -> tuple[Floats, Floats]:
    """By kind of case and by band: the sum of what was lacking, and the number of cases.

    A few cases of noise are imagined, so that a band which is new has a risk too.
    """
    points = states.points
    levels_kw = np.array([point.loads_kw for point in points])
    rooms = BandHeadroom(levels_kw, headroom_kw.reshape(len(points), -1, ROOMS), setup.overload_kw)
    sums = np.zeros((3, *rooms.headroom_kw.shape))
    cases = np.zeros((3, len(points)))
    _add_up(history.ticks, slots_of(states.bands), setup.ticks_in_start, rooms, sums, cases)
    unseen = _unseen_rise(setup, history)
    spreads = np.array([(max(unseen, point.scatter), point.renewable_kw) for point in points])
    _add_imagined(_imagined_cases(setup), rooms, spreads, sums[NOISE], cases[NOISE])
    return sums, cases


@kernel
def add_imagined(imagined: float, rooms: BandHeadroom, spreads: Floats, sums: Floats, cases: Floats) -> None:
    """Add the imagined cases. `spreads` has, for each band, their mean rise and the renewables' power."""
    for slot in range(len(sums)):
        cases[slot] += imagined
        for room in range(ROOMS):
            # The whole load may rise, whatever supplies it.
            load_kw = rooms.levels_kw[slot, room] + (spreads[slot, 1] if room == BUS_ROOM else 0.0)
            for c in range(sums.shape[1]):
                headroom_kw = rooms.headroom_kw[slot, c, room]
                risk_kw = _imagined_risk_kw(room, load_kw, headroom_kw, spreads[slot, 0], rooms.overload_kw)
                sums[slot, c, room] += imagined * risk_kw


@inner
def _imagined_risk_kw(
    room: int, load_kw: float, headroom_kw: float, spread: float, overload_kw: float
) -> float:
    """The risk in an imagined case, whose rise is exponentially distributed about `spread` of the load."""
    mean_kw = spread * load_kw + 1e-9
    beyond = headroom_kw / mean_kw
    chance = math.exp(-max(beyond, 0.0)) if beyond < 20 else 0.0
    if room == RESERVE_ROOM:
        return chance * load_kw
    return (chance + max(-beyond, 0.0)) * mean_kw + chance * overload_kw


@kernel
def price_risks(
    ticks: Records,
    present: PresentLoad,
    headroom_kw: Floats,
    leg_risks_kw: Floats,
    leg_chance: float,
    battery_part: float,
    prices_g_per_kws: tuple[float, float, float],
    risks: Floats,
) -> None:
    """Fill in `risks`, which must begin as zeros, with g/s by commitment and room.

    Against a rise within the leg the batteries count with all their power, and against a new leg with
    `battery_part`.
    """
    cases = present.imagined
    if present.exposure:
        cases += _add_up_noise(ticks, present, headroom_kw, risks)
    place = battery_part * (BATTERY_PARTS - 1)
    below = min(int(place), BATTERY_PARTS - 2)
    for room in range(ROOMS):
        load_kw = present.levels_kw[room]
        for c in range(len(risks)):
            left_kw = _headroom_now_kw(headroom_kw, c, room, present) - present.climb * load_kw
            imagined_kw = _imagined_risk_kw(room, load_kw, left_kw, present.spread, present.overload_kw)
            noise_kw = (risks[c, room] + present.imagined * imagined_kw) * (present.exposure / cases)
            leg_kw = (below + 1 - place) * leg_risks_kw[c, below, room]
            leg_kw += (place - below) * leg_risks_kw[c, below + 1, room]
            risks[c, room] = (leg_chance * leg_kw + noise_kw) * prices_g_per_kws[room]


@inner
def _headroom_now_kw(headroom_kw: Floats, c: int, room: int, present: PresentLoad) -> float:
    crest_kw = present.crest_kw if room == RESERVE_ROOM else 0.0
    return float(headroom_kw[c, BATTERY_PARTS - 1, room] + crest_kw)


@inner
def _add_up_noise(ticks: Records, present: PresentLoad, headroom_kw: Floats, sums: Floats) -> int:
    """Add to `sums` the risk if each past rise within a leg of this band came again. Returns their number."""
    cases = 0
    for n in range(len(ticks) - present.lag):
        tick = ticks[n]
        if tick.band != present.band or tick.is_rising:
            continue
        ahead = ticks[n + 1 : n + 1 + present.lag]
        leg_goes_on = True
        for later in ahead:
            leg_goes_on &= later.band >= 0 and later.leg_s != 0
        if not leg_goes_on:
            continue
        cases += 1
        for room in range(ROOMS):
            peak_kw = _peak_kw(ahead, room)
            rise_kw = peak_kw - tick.levels_kw[room]
            blur_kw = tuning.BLUR * max(rise_kw, 0.0) + 1e-9
            for c in range(len(sums)):
                lacking_kw = rise_kw - _headroom_now_kw(headroom_kw, c, room, present)
                if lacking_kw > -blur_kw:
                    sums[c, room] += _risk_kw(room, lacking_kw, blur_kw, peak_kw, present.overload_kw)
    return cases


@inner
def _peak_kw(ticks: Records, room: int) -> float:
    peak_kw = -math.inf
    for tick in ticks:
        peak_kw = max(peak_kw, tick.peaks_kw[room])
    return peak_kw


@kernel
def add_up(ticks: Records, slots: Ints, lag: int, rooms: BandHeadroom, sums: Floats, cases: Floats) -> None:
    """Add each tick of the history to `sums` and `cases`, by its kind of case and its band.

    A rise within a leg is added to the band's present level. A new leg is taken at the load that it really
    had, and set against the headroom in its own band. A fall is a risk too: when the ship slows down, its
    shaft generators drop out.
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
            peak_kw = rooms.levels_kw[met_in, room] if falls else _peak_kw(ahead, room)
            rise_kw = peak_kw - tick.levels_kw[room]
            over_kw = peak_kw - rooms.levels_kw[met_in, room] if leg_ends else rise_kw
            blur_kw = tuning.BLUR * max(rise_kw, 0.0) + 1e-9
            overload_kw = rooms.overload_kw * (kind != NEW_LEG)  # the chain prices a new leg's start
            for c in range(sums.shape[2]):
                lacking_kw = over_kw - rooms.headroom_kw[met_in, c, room]
                if lacking_kw > -blur_kw:
                    sums[kind, slot, c, room] += _risk_kw(room, lacking_kw, blur_kw, peak_kw, overload_kw)


@inner
def _risk_kw(room: int, lacking_kw: float, blur_kw: float, peak_kw: float, overload_kw: float) -> float:
    """The risk from one case, averaged over a next rise that is anywhere within `blur_kw` of this one."""
    chance = min((lacking_kw + blur_kw) / (2 * blur_kw), 1.0)
    if room == RESERVE_ROOM:
        return chance * peak_kw
    return chance * (overload_kw + (lacking_kw if chance == 1 else (lacking_kw + blur_kw) / 2))


_price_risks = direct(price_risks)
_add_up = direct(add_up)
_add_imagined = direct(add_imagined)
