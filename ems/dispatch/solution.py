"""The methods by which the kernel can find a dispatch, and the answers that it gives.

Every sequence has one value for each unit, unless its comment says otherwise. A *commitment* is a choice of
which sets and engines run.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from ems.dispatch.problem import UnitSet
from ems.frozen import Frozen
from ems.jit import Flags, Floats

MOST_COMMITMENTS = 48
"""One call of `Kernel.cost` takes at most this many commitments."""
POWERS = 16
"""Each commitment is costed at this many powers of all the batteries together."""
IDLE = 0
"""The first of the `POWERS` has the batteries as near to idle as they may be."""
AS_NOW = 1
"""The second of the `POWERS` is the batteries' present power. The rest are a grid over their range."""
BATTERY_PARTS = 5
"""A commitment's headroom is found five times: with 0, 25, 50, 75 and 100 % of the batteries' power."""
ROOMS = 3
"""The number of kinds of headroom."""
BUS_ROOM = 0
"""The headroom by which the auxiliary load could rise before any load is shed."""
SHAFT_ROOM = 1
"""The headroom by which the shafts' demand could rise before a shaft is held back."""
RESERVE_ROOM = 2
"""The headroom by which the vital load could rise before the reserve falls short."""


class Dispatch(Frozen):
    """How each unit is run."""

    on: Sequence[bool]
    """Whether the unit runs.

    A usable machine, battery or shore connection is always on, even at zero power.
    """
    kw: Sequence[float]
    """The unit's power: at the flange for an engine or a machine, and at the bus for any other unit."""
    rpm: Sequence[float]
    """The unit's speed. Zero stands for its rated speed or, on a shaft, the speed that the shaft sets."""

    @classmethod
    def at_rest(cls, count: int) -> "Dispatch":
        return cls([False] * count, [0.0] * count, [0.0] * count)

    def running(self, among: UnitSet) -> UnitSet:
        return frozenset([i for i in among if self.on[i]])

    def switched(self, on: UnitSet, among: UnitSet) -> "Dispatch":
        """The dispatch in which, of the units `among`, exactly those in `on` run.

        Other units stay as they are.
        """
        return self._replace(on=[i in on if i in among else was_on for i, was_on in enumerate(self.on)])


class Search(Frozen):
    """Find the best dispatch over every commitment that is allowed."""

    start: Dispatch
    """The first guess, and the point from which `Calm` prices moves."""


class Refine(Frozen):
    """Improve the powers and speeds of a dispatch by Nelder-Mead, and keep its commitment."""

    start: Dispatch
    """The dispatch to improve."""


class RampTowards(Frozen):
    """Find the balanced dispatch nearest to a desired one that the ramps allow.

    The commitment must be locked.
    """

    desired: Dispatch
    """The dispatch to move towards."""
    last_kw: Sequence[float]
    """Each unit's power before the move."""
    step_kw: Sequence[float]
    """How far each unit may move from `last_kw`, either way."""


class AsGiven(Frozen):
    """Assess a dispatch without changing it, whether it is balanced or not."""

    dispatch: Dispatch
    """The dispatch to assess."""


class Baseline(Frozen):
    """Find the paper's rule-based dispatch, against which the objectives are scored."""


class FlatOut(Frozen):
    """Run every unit that may run at all that it can give, to show what could be served."""


Method = Search | Refine | RampTowards | AsGiven | Baseline | FlatOut
"""What `Kernel.solve` is asked to do with a problem."""
UnitLimit = Literal["max_kw", "min_kw", "max_charge_kw", "max_generating_kw", "battery_steering", "curtailed"]
"""The limits that an explanation can say a unit is at."""


class Ranges(Frozen):
    """What each unit could do at this instant."""

    can_run: Sequence[bool]
    """The unit is available and able to give or take power, whatever the commitment locks."""
    may_be_on: Sequence[bool]
    """The unit can run, and the problem allows it to."""
    may_be_off: Sequence[bool]
    """The problem allows the unit to be off."""
    low_kw: Sequence[float]
    """The lowest power that is possible. It is negative for charging or generating from a shaft."""
    high_kw: Sequence[float]
    """The highest power that is possible."""
    min_kw: Sequence[float]
    """The least load of a set or engine. For any other unit it equals `low_kw`."""


class Service(Frozen):
    """What is served: all demand or, if the units that may run cannot carry it, as much as they can."""

    total_kw: float
    """The auxiliary load and the shaft power that are served, together."""
    shed_kw: Sequence[float]
    """The auxiliary load that is shed, by class."""
    shafts_kw: Sequence[float]
    """The power that each shaft gets."""
    shaft_limits_kw: Sequence[float]
    """The most that each shaft may take, with the units that are on.

    `Refine`, `FlatOut` and `Kernel.capacity` leave these limits at zero.
    """
    spare_kw: Sequence[float]
    """What the bus could spare with everything flat out, by the number of loads that are shed.

    The first value is with nothing shed, the next with the lightest load shed, and so on until all are. A
    negative value is a shortage.
    """
    shed_by_bus_kw: Floats | None = None
    """The load that is shed, by bus and class. None if nothing is shed, or the problem has no `network`."""


class Capacity(Frozen):
    """What the units that may run could do. Finding it needs no search."""

    ranges: Ranges
    """What each unit could do."""
    service: Service
    """The load that the units could serve together."""


class Solution(Frozen):
    """A dispatch of one island, with what it costs and which limits it keeps."""

    dispatch: Dispatch
    """How each unit is run."""
    ranges: Ranges
    """What each unit could have done."""
    service: Service
    """The load that is served, and the load that is shed."""
    fuel_g_per_s: Sequence[float]
    """The fuel that each unit burns."""
    cell_kw: Sequence[float]
    """The power that leaves each battery's cells, before its losses."""
    wear_per_h: Sequence[float]
    """The part of its life that each battery uses in an hour at this power."""
    run_values: Sequence[float]
    """What each unit adds to `value` by being on, whatever its power: chiefly its start cost."""
    counted_kw: Sequence[float]
    """What each unit counts for in the reserve. A shaft's engines count through the shaft's first machine."""
    bus_kw: Sequence[float]
    """The power that each unit gives its bus."""
    objectives: Sequence[float]
    """What the dispatch comes to in each objective, in the order of `OBJECTIVES`."""
    baseline: Sequence[float]
    """What the baseline dispatch comes to in each objective."""
    value: float
    """What the search minimises: the score, plus start costs, guiding prices and penalties."""
    resolution: float
    """The part of `value` that the baseline's fuel stands for: the summed weights of fuel, cost and CO2.

    Tolerances on `value` are fractions of it.
    """
    reserve_kw: float
    """The vital load that could still be carried after the loss of the largest source, or of a rated tie."""
    acceptable_kw: float
    """The sudden rise in load that the island could accept."""
    battery_time_s: float
    """How long the batteries alone could carry the load that is served, with the shaft motors."""
    vital_time_s: float
    """How long the batteries alone could carry the vital load."""
    penalties: Mapping[str, float]
    """What each limit that gives way adds to `value`, by the limit's name."""
    broken: Sequence[str]
    """The names of the limits to report as not kept."""
    binding: Sequence[str]
    """The names of the limits on the whole island that are only just kept."""
    binding_units: Mapping[int, UnitLimit]
    """For each unit that is at one of its own limits, that limit."""


class Commitments(Frozen):
    """The commitments that one call of `Kernel.cost` is to cost."""

    running: Flags
    """Whether each set or engine runs, by commitment and unit."""
    battery_now_kw: float = 0.0
    """The present power of all the batteries together, which is costed as `AS_NOW`."""


class Costs(NamedTuple):
    """What each commitment would cost. The first axis of every array is the commitment."""

    battery_kw: Floats
    """The `POWERS` of the batteries, at the bus, at which the commitment is costed."""
    cell_kw: Floats
    """At each of the `POWERS`, the power that leaves the batteries' cells."""
    g_per_s: Floats
    """At each of the `POWERS`, the running cost as a rate of fuel, without the worth of stored energy.

    It is the score times the baseline's fuel. In `fuel` mode that is simply the fuel.
    """
    penalty: Floats
    """At each of the `POWERS`, the penalty for the limits that would be broken."""
    readiness: Floats
    """The penalty for too little reserve or margin. Infinite for a commitment that is not allowed."""
    readiness_alone: Floats
    """The penalty for too little reserve or margin if the batteries counted for nothing."""
    needed_part: Floats
    """The least part of the batteries' power with which `readiness` is no worse than with all of it."""
    headroom_kw: Floats
    """How far the load could rise, by the `BATTERY_PARTS` and the `ROOMS`. Negative if already short."""
    floors_kw: Floats
    """By unit: the least power at which a set must run, for a bus fault to stay covered. Otherwise zero."""
