"""The price of a broken limit.

Each rank's penalty dwarfs the penalties of the ranks below it, so limits give way in a fixed order.
`ems.signals.limits` says what each limit means, and gives its rank.
"""

import numpy as np

from ems.dispatch.problem import TOLERANCE_KW
from ems.jit import Floats, Record, inner
from ems.plant.objectives import NOISE, OBJECTIVES
from ems.plant.physics import OBJECTIVE_COUNT
from ems.signals.limits import CEILINGS, LIMITS, Rank, place_of

# The index of each limit in `LIMITS`, since compiled code cannot look a limit up by its name.
BALANCE = place_of("balance")
TIE_MAX = place_of("tie_max_kw")
MIN_KW = place_of("min_kw")
BARRED = place_of("barred")
MIN_SOC = place_of("min_soc")
CROSS_FEED = place_of("cross_feed")
LAST_RESORT = place_of("last_resort")
CONTINUOUS = place_of("max_continuous_load")
RESERVE = place_of("reserve")
HEAVY_CONSUMERS = place_of("heavy_consumers")
LOAD_STEP = place_of("load_step")
MIN_RUNNING_SETS = place_of("min_running_sets")
MARGIN = place_of("margin")
BUS_FAULT_RESERVE = place_of("bus_fault_reserve")
BATTERY_STEERING = place_of("battery_steering")
RAMP = place_of("ramp_kw_per_s")

_BY_RANK = {
    None: 0.0,
    Rank.STEERING: 1e2,
    Rank.MARGIN: 1e3,
    Rank.LEAST_LOAD: 2e4,
    Rank.RESERVE: 3e5,
    Rank.MISSION: 1e7,
    Rank.BALANCE: 1e10,
}
"""The penalty of each rank. For comparison, the baseline's score is about 1."""
PENALTY = np.array([_BY_RANK[limit.rank] for limit in LIMITS])
"""The penalty of each limit, by the limit's index in `LIMITS`."""

_CAPPED = {limit.ceiling_on: place_of(limit.name) for limit in CEILINGS}
"""The index of each ceiling in `LIMITS`, by the key of the objective that it caps."""
CEILING = np.array([_CAPPED.get(objective.key, -1) for objective in OBJECTIVES])
"""For each objective, the index of the limit that caps it, or -1 if no limit does."""


@inner
def charge(island: Record, limit: int, part: float) -> float:
    """Return `part` of a limit's penalty, and note it so that the answer can say which limit gave way."""
    penalty = float(PENALTY[limit] * part)
    island.penalties[limit] += penalty
    island.charged += penalty
    return penalty


@inner
def breach(island: Record, limit: int, excess: float, scale: float) -> float:
    """The penalty for passing a limit by `excess`, or zero if the limit is kept.

    A tenth of the penalty is due for breaking the limit at all. The rest grows with `excess` over `scale`,
    which leads the search back to the limit.
    """
    if excess > TOLERANCE_KW:
        return charge(island, limit, 0.1 + excess / scale)
    return 0.0


@inner
def noise_penalty(island: Record, noise_db: float) -> float:
    return breach(island, CEILING[NOISE], noise_db - island.ceilings[NOISE], 100.0)


@inner
def sum_penalty(island: Record, totals: Floats) -> float:
    """The penalty for passing the ceilings on objectives that are sums over the units."""
    penalty = 0.0
    if island.caps_a_sum:
        for objective in range(OBJECTIVE_COUNT):
            if objective != NOISE:
                excess = totals[objective] - island.ceilings[objective]
                penalty += breach(island, CEILING[objective], excess, 10 * island.typical[objective])
    return penalty


@inner
def reserve_penalty(island: Record, required_kw: float, preferred_kw: float) -> float:
    """The penalty for what is lacking of the required reserve, and of the preferred cover of bus faults."""
    penalty = breach(island, RESERVE, required_kw, island.most_vital_kw)
    return penalty + breach(island, BUS_FAULT_RESERVE, preferred_kw, island.most_vital_kw)


@inner
def step_penalty(island: Record, lacking_kw: float) -> float:
    """The penalty for sets that are too lightly loaded to reach their part of the reserve in one step."""
    return breach(island, LOAD_STEP, lacking_kw, island.most_vital_kw + island.heavy_kw + 1)


@inner
def readiness_penalty(island: Record, reach_kw: float, sets: int, scale: float) -> float:
    """The penalty for too few sets, and for a `reach_kw` under the scaled load plus the margin."""
    penalty = breach(island, MIN_RUNNING_SETS, float(island.needed_sets - sets), 1.0)
    if island.margin_kw != 0:
        needed_kw = scale * island.served_kw + island.margin_kw
        penalty += breach(island, MARGIN, needed_kw - reach_kw, needed_kw)
    return penalty
