"""How a dispatch is to be found, and what comes of it. Lists are by unit unless they say otherwise."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from ems.dispatch.problem import UnitSet
from ems.frozen import Frozen
from ems.jit import Flags, Floats

MOST_COMMITMENTS = 48
POWERS = 16
"""A commitment is costed at this many powers of the batteries. The first two are these."""
IDLE, AS_NOW = range(2)
BATTERY_PARTS = 5
"""A commitment's headroom is found with this many parts of the batteries' power, evenly from none to all."""
ROOMS = 3
BUS_ROOM, SHAFT_ROOM, RESERVE_ROOM = range(ROOMS)
"""The rises that it could serve on the bus and on the shafts, and the vital rise that its reserve covers."""


class Dispatch(Frozen):
    """How each unit is run."""

    on: Sequence[bool]
    """Always true for a usable machine, battery or shore connection."""
    kw: Sequence[float]
    rpm: Sequence[float]
    """Zero stands for the unit's usual speed."""

    @classmethod
    def at_rest(cls, count: int) -> "Dispatch":
        return cls([False] * count, [0.0] * count, [0.0] * count)

    def running(self, among: UnitSet) -> UnitSet:
        return frozenset([i for i in among if self.on[i]])

    def switched(self, on: UnitSet, among: UnitSet) -> "Dispatch":
        """With just these on, of the units `among`."""
        return self._replace(on=[i in on if i in among else was_on for i, was_on in enumerate(self.on)])


class Search(Frozen):
    """The best dispatch, over every commitment that is allowed."""

    start: Dispatch


class Refine(Frozen):
    """Nelder-Mead from a dispatch, with its commitment."""

    start: Dispatch


class RampTowards(Frozen):
    """The balanced dispatch nearest to a desired one that the ramps allow. The commitment must be locked."""

    desired: Dispatch
    last_kw: Sequence[float]
    step_kw: Sequence[float]
    """How far each unit may move."""


class AsGiven(Frozen):
    """This very dispatch, balanced or not."""

    dispatch: Dispatch


class Baseline(Frozen):
    """The paper's rule-based dispatch."""


class FlatOut(Frozen):
    """Every unit that may run, giving all that it can. It shows what could be served."""


Method = Search | Refine | RampTowards | AsGiven | Baseline | FlatOut
UnitLimit = Literal["max_kw", "min_kw", "max_charge_kw", "max_generating_kw", "battery_steering", "curtailed"]


class Ranges(Frozen):
    """What each unit could do."""

    can_run: Sequence[bool]
    may_be_on: Sequence[bool]
    may_be_off: Sequence[bool]
    low_kw: Sequence[float]
    high_kw: Sequence[float]
    min_kw: Sequence[float]
    """Its least load."""


class Service(Frozen):
    """What is served: all demand or, if the units that may run cannot carry it, as much as they can."""

    total_kw: float
    """With the shafts."""
    shed_kw: Sequence[float]
    """By class."""
    shafts_kw: Sequence[float]
    """By shaft."""
    shaft_limits_kw: Sequence[float]
    """By shaft: the most that it may take with the units that are on.

    `Refine`, `FlatOut` and `Kernel.capacity` leave it zero.
    """
    spare_kw: Sequence[float]
    """What the bus could spare with no load shed, with the lightest shed, and so on until all are."""
    shed_by_bus_kw: Floats | None = None
    """By bus and class. None if nothing is shed, or if every bus loses an equal part."""


class Capacity(Frozen):
    """What the units that may run could do. It needs no dispatch."""

    ranges: Ranges
    service: Service


class Solution(Frozen):
    dispatch: Dispatch
    ranges: Ranges
    service: Service
    fuel_g_per_s: Sequence[float]
    cell_kw: Sequence[float]
    """What leaves each battery's cells."""
    wear_per_h: Sequence[float]
    """The part of its life that each battery uses."""
    run_values: Sequence[float]
    """What being on adds to the value, whatever the power."""
    counted_kw: Sequence[float]
    """What each counts for in the reserve. A shaft's engines count through its first machine."""
    bus_kw: Sequence[float]
    """What each gives its bus."""
    objectives: Sequence[float]
    """By objective."""
    baseline: Sequence[float]
    """The same for the baseline dispatch."""
    value: float
    """What the search minimises: the score, the start costs and the penalties."""
    resolution: float
    """The value of all the baseline's fuel. Tolerances are parts of it."""
    reserve_kw: float
    acceptable_kw: float
    """The sudden rise in load that the island could accept."""
    battery_time_s: float
    vital_time_s: float
    penalties: Mapping[str, float]
    """What each limit that gives way adds to the value, by name."""
    broken: Sequence[str]
    """The limits to report as not kept."""
    binding: Sequence[str]
    """The limits on the whole island that are only just kept."""
    binding_units: Mapping[int, UnitLimit]
    """The limit that each unit is at, if any."""


class Commitments(Frozen):
    """Many to be costed at once."""

    running: Flags
    """By commitment and unit."""
    battery_now_kw: float = 0.0


class Costs(NamedTuple):
    """By commitment, and the first four also by power of the batteries."""

    battery_kw: Floats
    cell_kw: Floats
    g_per_s: Floats
    """The score times the baseline's fuel, without the worth of stored energy.

    In `fuel` mode, just the fuel.
    """
    penalty: Floats
    """For the limits that running so would break."""
    readiness: Floats
    """The penalty for too little reserve or margin. Infinite for a commitment that is not allowed."""
    readiness_alone: Floats
    """The same without the batteries."""
    needed_part: Floats
    """The part of the batteries' power that its readiness rests on."""
    headroom_kw: Floats
    """Also by part of the batteries' power, and by the three `ROOMS`. Negative if it is short."""
    floors_kw: Floats
    """Also by unit: the least power of the sets on which its cover of a bus fault rests."""
