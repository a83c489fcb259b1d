"""What one step costs, in grams of fuel. Unserved load and a lack of reserve are priced as penalties."""

import math

from ems.jit import inner
from simulators.baselines.hindsight.tables import (
    Commitments,
    Stage,
    Steps,
    Store,
    position_of,
    tie_loss_kw,
    value_at,
)

LACKING_G_PER_KWS = 1e6
"""Load that is not served: far dearer than the reserve, and yet never impossible."""
VITAL_FACTOR = 10.0
SHORT_OF_RESERVE_G_PER_S = 1e4
"""Far dearer than any fuel."""
FORBIDDEN_G_PER_S = 10 * SHORT_OF_RESERVE_G_PER_S
"""Stopping a unit before its least run is over, ..."""
UNRESTED_G_PER_S = SHORT_OF_RESERVE_G_PER_S / 10
"""... and starting one before it has rested, which gives way to the reserve."""
OVER_CONTINUOUS_G_PER_KWS = 2.0
"""Power above a continuous load: dearer than any other way to serve the load, ..."""
STANDBY_G_PER_KWS = 0.05
"""... and, for each kW of its rating, a standby unit's running: about its fuel at full load again."""
UNDER_LEAST_LOAD_G_PER_KWS = 5.0
"""For each kW that the sets run under their least load: worth a change of sets, unless it is only a dip."""
MOST_UNDER = 0.05
"""Of the load. Beyond this the limit is simply broken, and sets are not changed to break it by less."""
SHORE_G_PER_KWS = 1e-5
"""What free shore energy counts for. The small price only keeps such energy from being wasted."""


@inner
def whole_load_kw(stage: Stage, battery_kw: float) -> float:
    """With all that the ties lose at this battery power."""
    return stage.load_kw + tie_loss_kw(stage.tie_loss, battery_kw) if stage.tie_loss.slope else stage.load_kw


@inner
def _ties_g_per_s(stage: Stage, battery_kw: float) -> float:
    """The price of load that the ties cannot reach. Power that cannot leave the batteries serves none."""
    unreached_kw = stage.stranded_kw + max(stage.battery_low_kw - battery_kw, 0.0)
    return LACKING_G_PER_KWS * (
        unreached_kw + 2 * VITAL_FACTOR * max(battery_kw - stage.battery_high_kw, 0.0)
    )


@inner
def genset_share_kw(stage: Stage, wanted_kw: float) -> float:
    """Renewables and cheaper shore power leave the gensets their least load, and what the reserve needs."""
    share_kw = max(wanted_kw - stage.outside_kw, stage.least_kw, stage.floor_kw)
    share_kw = max(share_kw, min(stage.cheaper_kw, wanted_kw - stage.renewable_kw))
    return max(min(share_kw, wanted_kw, stage.accepted_kw), 0.0)


@inner
def _bus_g_per_s(stage: Stage, wanted_kw: float, may_underload: bool) -> float:
    """What it costs the gensets and the shore to give this much."""
    genset_kw = genset_share_kw(stage, wanted_kw)
    if genset_kw < stage.least_kw:
        fuel = stage.idle_g_per_s + (stage.fuel_g_per_s[0] - stage.idle_g_per_s) * genset_kw / stage.least_kw
        fuel += UNDER_LEAST_LOAD_G_PER_KWS * min(stage.least_kw - genset_kw, MOST_UNDER * stage.load_kw)
    else:
        part = (genset_kw - stage.least_kw) / max(stage.most_kw - stage.least_kw, 1e-9)
        fuel = value_at(stage.fuel_g_per_s, part * (len(stage.fuel_g_per_s) - 1))
    surplus_kw = (0.0 if may_underload else min(stage.least_kw, stage.accepted_kw)) - wanted_kw
    if surplus_kw > 1e-7:
        return float(fuel + 10 * VITAL_FACTOR * LACKING_G_PER_KWS * (1 + surplus_kw))
    if genset_kw < stage.floor_kw - 1e-6:
        fuel += SHORT_OF_RESERVE_G_PER_S
    lacking_kw = wanted_kw - genset_kw - stage.outside_kw - 1e-7
    if lacking_kw > 0:
        lesser_kw = stage.load_kw - stage.vital_kw - min(stage.drive_kw[-1], 0.0)
        fuel += LACKING_G_PER_KWS * (lacking_kw + VITAL_FACTOR * max(lacking_kw - lesser_kw, 0.0))
    bought_kw = max(min(wanted_kw - genset_kw, stage.outside_kw) - stage.renewable_kw, 0.0)
    return float(fuel + stage.shore_g_per_kws * bought_kw)


@inner
def ends_kw(stage: Stage) -> tuple[float, float, float, float, float]:
    """The powers at which the gensets and the shore are at an end of their range."""
    low_kw = max(stage.least_kw, stage.floor_kw)
    return (
        low_kw,
        low_kw + stage.renewable_kw,
        low_kw + stage.outside_kw,
        stage.steady_kw + stage.outside_kw,
        stage.accepted_kw + stage.outside_kw,
    )


@inner
def least_supply(stage: Stage, battery_kw: float, may_underload: bool) -> tuple[float, float]:
    """The least fuel in g/s beside a battery power, and the position among the shafts' ways that gives it.

    The best lies at one of the shafts' ways, or where the gensets and the shore are at an end of their range.
    """
    wanted_kw = whole_load_kw(stage, battery_kw) - battery_kw
    least = math.inf
    best = 0.0
    for way in range(len(stage.drive_kw)):
        if way == 0 or stage.drive_kw[way] > stage.drive_kw[way - 1]:
            fuel = stage.drive_g_per_s[way] + _bus_g_per_s(
                stage, wanted_kw - stage.drive_kw[way], may_underload
            )
            if fuel < least:
                least = fuel
                best = way
    if stage.drive_kw[0] == stage.drive_kw[-1]:
        return least, best
    for end_kw in ends_kw(stage):
        position = position_of(stage.drive_kw, wanted_kw - end_kw)
        left_kw = wanted_kw - value_at(stage.drive_kw, position)
        fuel = value_at(stage.drive_g_per_s, position) + _bus_g_per_s(stage, left_kw, may_underload)
        if fuel < least:
            least = fuel
            best = position
    return least, best


@inner
def stage_g(stage: Stage, store: Store, battery_kw: float, may_underload: bool) -> float:
    wear_g_per_s = value_at(store.wear_g_per_s, position_of(store.bus_kw, battery_kw))
    supply_g_per_s = least_supply(stage, battery_kw, may_underload)[0] + _ties_g_per_s(stage, battery_kw)
    # Discharging at a negative price is charged that price again, or cycling would earn from the losses.
    if stage.shore_g_per_kws < 0 and battery_kw > 0:
        supply_g_per_s -= stage.shore_g_per_kws * battery_kw
    return (supply_g_per_s + wear_g_per_s) * stage.duration_s


@inner
def commitment_penalty_g(
    commitments: Commitments, store: Store, steps: Steps, step: int, c: int, level: float
) -> float:
    """The price of a load step that cannot be accepted, and of running standby units."""
    accepted_kw = commitments.load_step_kw[c] + store.bus_kw[-1] * min(level, 1.0)
    price = LACKING_G_PER_KWS * max(steps.rise_kw[step, commitments.drive[c]] - accepted_kw, 0.0)
    return float((price + commitments.standby_g_per_s[c]) * steps.duration_s[step])
