"""A problem as the kernel holds it. Each record begins with what is given; the rest is derived."""

from typing import NamedTuple

import numpy as np

from ems.dispatch.kernel.flows import Wiring
from ems.dispatch.problem import Calm, Reserve, ShaftDemand, StartCost, StorageTerms, UnitCondition
from ems.jit import Flags, Floats, Ints, Record, Records, fields_of, inner, record
from ems.plant.network import CLASSES, LOADS
from ems.plant.physics import OBJECTIVE_COUNT
from ems.signals.limits import LIMITS

THE_BUS = -1
"""In place of a shaft's index."""
LIMIT_COUNT = len(LIMITS)

_BY_OBJECTIVE = (np.float64, (OBJECTIVE_COUNT,))
_BY_LOAD = (np.float64, (LOADS,))

_UNIT_GIVEN = fields_of(UnitCondition, StorageTerms, StartCost) | {
    "running": np.bool_,
    "locked_on": np.bool_,
    "locked_off": np.bool_,
}
UNIT = record(
    **_UNIT_GIVEN,
    can_run=np.bool_,
    may_be_on=np.bool_,
    may_be_off=np.bool_,
    rpm=np.float64,  # of an engine or machine, set by its shaft
    # Its ranges of power, from the hardest to the softest.
    low_kw=np.float64,
    high_kw=np.float64,
    min_kw=np.float64,
    allowed_low_kw=np.float64,
    allowed_high_kw=np.float64,
    allowed_by=np.int64,  # the limit that sets the allowed range
    wanted_low_kw=np.float64,  # to steer a battery
    wanted_high_kw=np.float64,
    free_low_kw=np.float64,  # within all of the above
    free_high_kw=np.float64,
    reach_kw=np.float64,  # what it could keep up until a standby set has taken over
    firm_kw=np.float64,  # the most that it can add to the reserve
    loaded_kw=np.float64,  # the power at which it is counted
    at_once_kw=np.float64,  # what it could give the bus in one step
    run_value=np.float64,  # what being on costs, whatever the power
    twin=np.int64,  # the last earlier unit that is alike and in the same condition, or -1
    anchor_kw=np.float64,  # where it is if it is not moved
    move_price=np.float64,  # for each kW that it is
    # For the ramp limiter.
    last_kw=np.float64,
    step_kw=np.float64,
    # Of the answer.
    fuel_g_per_s=np.float64,
    cell_kw=np.float64,
    wear_per_h=np.float64,
    at_limit=np.int64,
    counted_kw=np.float64,  # what it adds to the reserve, from its power
    bus_kw=np.float64,  # what it gives its bus
)

SHAFT = record(
    **fields_of(ShaftDemand),
    steerage_kw=np.float64,  # the two parts of the demand that its drives could meet
    propulsion_kw=np.float64,
    served_kw=np.float64,
    limit_kw=np.float64,
    is_settled=np.bool_,  # how far it is held back is decided
)

_ISLAND_GIVEN = fields_of(Reserve, Calm) | {
    "aux_kw": np.float64,
    "regenerated_kw": np.float64,
    "shares": (np.float64, (len(CLASSES),)),
    "weights": _BY_OBJECTIVE,
    "ceilings": _BY_OBJECTIVE,
    "min_soc": np.float64,
    "cross_feed": np.bool_,
    "period_s": np.float64,
    "horizon_s": np.float64,
    "typical": _BY_OBJECTIVE,  # stands in for a baseline of zero
    "exchange_rates": _BY_OBJECTIVE,  # the fuel that each objective of energy stands for
    "bus_faults": np.int64,  # how many there are
    "ties": np.int64,  # how many are closed, if any of those has a limit or a loss
}
ISLAND = record(
    **_ISLAND_GIVEN,
    # For costing many commitments.
    commitments=np.int64,
    battery_now_kw=np.float64,
    is_ashore=np.bool_,
    # The load.
    demand_kw=_BY_LOAD,
    shed_kw=_BY_LOAD,
    spare_kw=(np.float64, (LOADS + 1,)),  # by the number of loads shed
    served_kw=np.float64,  # of the auxiliary load
    load_kw=np.float64,  # all that is served, shafts included
    # The reserve.
    vital_kw=np.float64,  # what it must cover, margin included
    most_vital_kw=np.float64,  # after any failure
    minds_steps=np.bool_,  # it may matter how the running sets are loaded
    minds_buses=np.bool_,  # it matters which buses the running sets are on
    needed_sets=np.int64,
    # The search.
    feed=np.int64,  # +1: machines may only drive, -1: only generate
    baseline=_BY_OBJECTIVE,
    prices=_BY_OBJECTIVE,  # weight over baseline
    surcharges=_BY_OBJECTIVE,  # further prices, which steer the search under a ceiling on a sum
    caps_a_sum=np.bool_,  # there is such a ceiling
    resolution=np.float64,
    scale_g_per_s=np.float64,  # the fuel that a value of 1 stands for
    charged=np.float64,  # all penalties so far
    rates=_BY_OBJECTIVE,  # of the unit that was rated last
    totals=_BY_OBJECTIVE,  # of the units that were added up last
    # Of the answer.
    value=np.float64,
    reserve_kw=np.float64,
    acceptable_kw=np.float64,
    battery_time_s=np.float64,
    vital_time_s=np.float64,
    penalties=(np.float64, (LIMIT_COUNT,)),
    broken=(np.uint8, (LIMIT_COUNT,)),
    binding=(np.uint8, (LIMIT_COUNT,)),
)

BUS_FAULT = record(
    is_required=np.bool_,
    vital_part=np.float64,
    moved_kw=np.float64,
    has_parts=np.bool_,
    tie=np.int64,
    vital_kw=np.float64,  # what its survivors must cover; zero if it is not minded
)

POINT = record(
    on=np.bool_,
    kw=np.float64,
    rpm=np.float64,
    low_kw=np.float64,  # its window: how far balancing may move it
    high_kw=np.float64,
)
"""One unit's part of a dispatch. A `point` is an array of these."""


class Packed(NamedTuple):
    pool: Floats
    specs: Records
    shedding_order: Ints
    units: Records
    shafts: Records
    island: Record
    bus_faults: Records
    survivors: Flags
    """By bus fault and bus."""
    fault_parts: Floats
    """Likewise."""
    wiring: Wiring
    parts: Floats
    """As in `Network`."""
    proofs: Floats
    """By failure: a supply at each bus that is known to be enough, and last the load that it carries.

    The bus faults come first, then the loss of each bus's largest source, then that of the shafts.
    """


@inner
def copy_point(source: Records, target: Records) -> None:
    for i in range(len(source)):
        target[i] = source[i]
