"""A problem as the kernel holds it.

Each record begins with the fields that Python gives, and `ems.dispatch.problem` explains those that it takes
from there. The kernel derives the rest.
"""

from typing import NamedTuple

import numpy as np

from ems.dispatch.kernel.flows import Wiring
from ems.dispatch.problem import Calm, Reserve, ShaftDemand, StartCost, StorageTerms, UnitCondition
from ems.jit import Flags, Floats, Ints, Record, Records, fields_of, inner, record
from ems.plant.network import CLASSES, LOADS
from ems.plant.physics import OBJECTIVE_COUNT
from ems.signals.limits import LIMITS

THE_BUS = -1
"""The `shaft` of a unit that is on no shaft, but feeds the bus directly."""
LIMIT_COUNT = len(LIMITS)
"""The length of an array that has a value for each limit."""

_BY_OBJECTIVE = (np.float64, (OBJECTIVE_COUNT,))
"""The type of a field that has a number for each objective."""
_BY_LOAD = (np.float64, (LOADS,))
"""The type of a field that has a number for each class of load, for steerage and for propulsion."""

_UNIT_GIVEN = fields_of(UnitCondition, StorageTerms, StartCost) | {
    "running": np.bool_,
    "locked_on": np.bool_,
    "locked_off": np.bool_,
}
"""The fields of a unit that Python gives. The last three say which lists of `Commitment` hold the unit."""
UNIT = record(
    **_UNIT_GIVEN,
    can_run=np.bool_,  # available, and able to give or take power
    may_be_on=np.bool_,  # able to run, and allowed to
    may_be_off=np.bool_,  # allowed to be off
    rpm=np.float64,  # the speed of an engine or machine, which its shaft sets
    # The unit's ranges of power, from the hardest to the softest. `ranges.py` explains them.
    low_kw=np.float64,  # the lowest power that is possible
    high_kw=np.float64,  # the highest power that is possible
    min_kw=np.float64,  # the least load
    allowed_low_kw=np.float64,  # the lowest power that the mission's limits allow
    allowed_high_kw=np.float64,  # the highest power that the mission and the continuous load allow
    allowed_by=np.int64,  # the limit whose penalty is due outside the allowed range
    wanted_low_kw=np.float64,  # the lowest power that steering wants
    wanted_high_kw=np.float64,  # the highest power that steering wants
    free_low_kw=np.float64,  # the lowest power at which no penalty is due
    free_high_kw=np.float64,  # the highest power at which no penalty is due
    reach_kw=np.float64,  # the power that counts for the margin, which must last until a standby takes over
    firm_kw=np.float64,  # the most that the unit can count for in the reserve
    loaded_kw=np.float64,  # the power that the unit is taken to give while the reserve is counted
    at_once_kw=np.float64,  # what the unit could give the bus after one load step from `loaded_kw`
    run_value=np.float64,  # what being on adds to the value, whatever the power
    twin=np.int64,  # the last earlier unit that is alike and in the same condition, or -1
    anchor_kw=np.float64,  # the unit's power if the search does not move it
    move_price=np.float64,  # the g/s that is charged for each kW away from `anchor_kw`
    # For the ramp limiter.
    last_kw=np.float64,  # the power before this move
    step_kw=np.float64,  # how far the ramp lets the power move
    # The account of the answer.
    fuel_g_per_s=np.float64,  # the fuel that the unit burns
    cell_kw=np.float64,  # the power that leaves a battery's cells
    wear_per_h=np.float64,  # the part of its life that a battery uses in an hour
    at_limit=np.int64,  # the limit that the unit is at, as an index into `UNIT_LIMITS`
    counted_kw=np.float64,  # what the unit counts for in the reserve, at `loaded_kw`
    bus_kw=np.float64,  # what the unit gives its bus
)
"""One unit's condition at this instant. What never changes is in its `SPEC`."""

SHAFT = record(
    **fields_of(ShaftDemand),
    steerage_kw=np.float64,  # of the demand that the shaft's drives could meet, the part that is steerage
    propulsion_kw=np.float64,  # the rest of the demand that the drives could meet
    served_kw=np.float64,  # the power that the propeller gets
    limit_kw=np.float64,  # the most that the propeller may take
    is_settled=np.bool_,  # how far the shaft is held back in a shortage has been decided
)
"""One shaft's demand, and how much of it is served."""

_ISLAND_GIVEN = fields_of(Reserve, Calm) | {
    "aux_kw": np.float64,  # `Load.kw`
    "regenerated_kw": np.float64,
    "shares": (np.float64, (len(CLASSES),)),
    "weights": _BY_OBJECTIVE,
    "ceilings": _BY_OBJECTIVE,
    "min_soc": np.float64,
    "cross_feed": np.bool_,
    "period_s": np.float64,
    "horizon_s": np.float64,
    "typical": _BY_OBJECTIVE,  # the rate that stands in for a baseline of zero
    "exchange_rates": _BY_OBJECTIVE,  # the g/s that one unit of fuel, cost or CO2 stands for; otherwise zero
    "bus_faults": np.int64,  # the number of records of `Packed.bus_faults` that are in use
    "ties": np.int64,  # the number of closed ties, or zero if none of them has a limit or a loss
}
"""The fields of an island that Python gives: most are those of `Load`, `Goals` and `Problem`."""
ISLAND = record(
    **_ISLAND_GIVEN,
    # For costing many commitments.
    commitments=np.int64,  # the number of commitments to cost; zero in any other call
    battery_now_kw=np.float64,  # the present power of all the batteries
    is_ashore=np.bool_,  # some shore connection is available
    # The load.
    demand_kw=_BY_LOAD,  # what each load asks for
    shed_kw=_BY_LOAD,  # what each load loses
    spare_kw=(np.float64, (LOADS + 1,)),  # the bus's spare power, by the number of loads shed
    served_kw=np.float64,  # the auxiliary load that is served, less any power that it regenerates
    load_kw=np.float64,  # all that is served, with the shafts
    # The reserve.
    vital_kw=np.float64,  # the vital load that the reserve must cover, with its margin
    most_vital_kw=np.float64,  # the largest vital load after any failure, which scales the penalties
    minds_steps=np.bool_,  # load steps limit the reserve, so it matters how the sets are loaded
    minds_buses=np.bool_,  # ties or bus faults make it matter which buses the running sets are on
    needed_sets=np.int64,  # `min_sets`, or the number of sets that can run if that is less
    # The search.
    feed=np.int64,  # +1 if machines may only drive, -1 if they may only generate, 0 if both
    baseline=_BY_OBJECTIVE,  # the objectives of the baseline dispatch
    prices=_BY_OBJECTIVE,  # the value of one unit of each objective: its weight over its baseline
    surcharges=_BY_OBJECTIVE,  # further prices, which steer the search under a ceiling on a sum
    caps_a_sum=np.bool_,  # some objective other than noise has a ceiling
    resolution=np.float64,  # the summed weights of fuel, cost and CO2; tolerances are parts of it
    scale_g_per_s=np.float64,  # the fuel that a value of 1 stands for
    charged=np.float64,  # the sum of the penalties since a caller last reset it
    rates=_BY_OBJECTIVE,  # the objectives of the unit that was rated last
    totals=_BY_OBJECTIVE,  # the objectives of the units that were added up last
    # The account of the answer, as `Solution` explains it.
    value=np.float64,
    reserve_kw=np.float64,
    acceptable_kw=np.float64,
    battery_time_s=np.float64,
    vital_time_s=np.float64,
    penalties=(np.float64, (LIMIT_COUNT,)),  # what each limit adds to the value
    broken=(np.uint8, (LIMIT_COUNT,)),  # whether each limit is not kept
    binding=(np.uint8, (LIMIT_COUNT,)),  # whether each limit is only just kept
)
"""All that concerns the island as a whole."""

BUS_FAULT = record(
    is_required=np.bool_,
    vital_part=np.float64,
    moved_kw=np.float64,
    has_parts=np.bool_,  # ties may limit the survivors, so power must be routed to the load
    tie=np.int64,
    vital_kw=np.float64,  # the load that the survivors must cover; zero if the fault is ignored
)
"""A `BusFault`. Its survivors and parts are in arrays of their own, in `Packed`."""

POINT = record(
    on=np.bool_,
    kw=np.float64,
    rpm=np.float64,
    low_kw=np.float64,  # the low end of the unit's window, within which balancing may move it
    high_kw=np.float64,  # the high end of the window
)
"""One unit's part of a dispatch. Throughout the kernel, a `point` is an array of these, by unit."""


class Packed(NamedTuple):
    """A `Problem` and its plant, as arrays. Compiled functions call it `problem`."""

    pool: Floats
    """The numbers of all the plant's curves and maps, into which `specs` point."""
    specs: Records
    """A `SPEC` record for each unit: what the plant file says of it."""
    shedding_order: Ints
    """The loads, from the first to be shed to the last."""
    units: Records
    """A `UNIT` record for each unit."""
    shafts: Records
    """A `SHAFT` record for each shaft."""
    island: Record
    """The one `ISLAND` record."""
    bus_faults: Records
    """`BUS_FAULT` records, of which the first `island.bus_faults` are in use."""
    survivors: Flags
    """Whether a bus survives a fault, by bus fault and bus."""
    fault_parts: Floats
    """The part of the survivors' vital load that is on a bus, by bus fault and bus."""
    wiring: Wiring
    """The buses and the island's closed ties."""
    parts: Floats
    """`Network.parts`: how each class of load is spread over the buses."""
    proofs: Floats
    """A memo that spares routing, with a row for each failure.

    A row holds a supply for each bus, and last a load that this supply is known to carry after the failure.
    The rows of the bus faults come first, then a row for the loss of each bus's largest source, and then a
    row for the loss of the shafts.
    """


@inner
def copy_point(source: Records, target: Records) -> None:
    for i in range(len(source)):
        target[i] = source[i]
