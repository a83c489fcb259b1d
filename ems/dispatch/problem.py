"""A dispatch problem: what one island must serve at one instant, with which units, and to what end.

Units are known by their index in `Plant.units`. A *set* is a genset or a fuel cell, an *engine* drives a
shaft, and a *machine* is a shaft motor or generator. Power is positive when a source generates, a battery
discharges or a machine drives its shaft. A price in `g_per_kws` is in grams of the main fuel for each kW over
one second.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from operator import attrgetter
from types import MappingProxyType

from ems.frozen import Frozen
from ems.plant.network import CLASSES, VITAL

TOLERANCE_KW = 1e-6
"""A balance or a limit that is missed by no more than this power counts as kept."""
SAME_KW = 1e-3
"""Two powers that differ by less than a watt count as equal."""
LOW_LOAD = 0.2
"""An engine fouls when it runs for long under 20 % of its rating."""
DROOP_BAND = 0.08
"""A unit follows the load's noise by up to 8 % of its rating either way.

So its power turns round by less than the 20 % that counts as a swing.
"""

UnitSet = frozenset[int]
"""Some of the plant's units, by their index in `Plant.units`."""
NO_UNITS: UnitSet = frozenset()
"""The empty set of units, shared so that no cycle has to make one."""


class UnitCondition(Frozen):
    """What a unit can do now, with all its restrictions."""

    available: bool = True
    """Whether the unit is sound and, for shore power or a renewable source, connected."""
    local: bool = False
    """The crew has the unit in local control, so the EMS does not command it."""
    barred: bool = False
    """The mission or the operation forbids the unit. It is used only if load would otherwise be shed."""
    last_resort: bool = False
    """The unit serves only load that would otherwise be shed, and counts for no reserve."""
    is_fixed: bool = False
    """The unit stays at `fixed_kw` and `fixed_rpm`, and the other units balance around it."""
    fixed_kw: float = 0.0
    """The power of a fixed unit."""
    fixed_rpm: float = 0.0
    """The speed of a fixed unit."""
    max_kw: float = math.inf
    """A live limit on the unit's power, such as a derating. The rating applies as well."""
    max_reverse_kw: float = math.inf
    """A live limit on a battery's charging or a machine's generating, as a positive number."""
    soc: float = 0.0
    """A battery's state of charge, from 0 to 1."""
    bought_g_per_kws: float = 0.0
    """The price of shore energy, as the fuel that the same money would buy."""
    must_run: bool = False
    """The operation keeps this set or engine running."""
    wanted_kw: float = -math.inf
    """The least power that the unit should give, to be ready for a load step or to clear soot.

    It may lie above the unit's continuous load.
    """
    on_pilot_fuel: bool = False
    """A dual-fuel unit is burning its pilot fuel alone."""
    no_load_gain: float = 1.0
    """The unit's true fuel rate at no load, divided by the rate on its fuel curve."""
    full_load_gain: float = 1.0
    """The true fuel rate over the curve's at rated power. Below that, the ratio is linear in the load."""
    runs_alone: bool = False
    """A shore connection that gives nothing while a set may be on line."""
    steered_kw: float = math.inf
    """The most that a shore connection should give, for its demand charge. It gives more if it must."""
    excess_g_per_kws: float = 0.0
    """The price of power above `steered_kw`. The price guides the search, and is no part of the score."""


class StorageTerms(Frozen):
    """What a battery's energy is worth, and how it is to be used."""

    charge_g_per_kws: float = 0.0
    """The equivalence factor for charging: the fuel that is credited for each kWs put into the cells."""
    discharge_g_per_kws: float = 0.0
    """The equivalence factor for discharging: the fuel that is debited for each kWs taken from the cells."""
    further_g_per_kws: float = 0.0
    """A further price on the battery's power, for the worth of stored energy to objectives besides fuel.

    The price guides the search, and is no part of the score.
    """
    goal_kw: float = math.inf
    """The most power that should leave the cells, to meet a charge target. Negative asks for charging."""
    held_kw: float = math.inf
    """The most that the battery may give in a shortage. If negative, it charges ahead of the light loads."""


class StartCost(Frozen):
    """The cost of starting a unit, as a rate that the search adds for as long as the unit is on.

    It is negative for a unit that already runs, which makes stopping that unit cost something.
    """

    start_g_per_s: float = 0.0
    """The cost, as a rate of fuel."""


class Commitment(Frozen):
    """What binds the choice of which sets and engines run."""

    running: UnitSet = NO_UNITS
    """The units that run now. Of two choices that cost the same, the search keeps these units."""
    locked_on: UnitSet = NO_UNITS
    """The units that the search may not stop."""
    locked_off: UnitSet = NO_UNITS
    """The units that the search may not start."""
    start_costs: Mapping[int, StartCost] = MappingProxyType({})
    """The start costs by unit. A unit that is left out starts for nothing."""


class Load(Frozen):
    """The auxiliary load: everything on the buses but the shaft machines and the batteries."""

    kw: float
    """The demand, including any load that is shed at present."""
    shares: Sequence[float]
    """The part of the demand that is in each class, in the order of `CLASSES`."""
    regenerated_kw: float = 0.0
    """The power that the loads feed back into the bus, beyond all that they take."""

    @property
    def class_kw(self) -> list[float]:
        return [self.kw * share for share in self.shares]

    @property
    def vital_kw(self) -> float:
        return self.kw * self.shares[VITAL]

    def scaled_to(self, kw: float) -> "Load":
        return Load(max(kw, 0.0), self.shares)

    def with_classes(self, class_kw: Sequence[float]) -> "Load":
        """The load with this demand in each class. If the demand is zero, the present shares are kept."""
        total_kw = sum(class_kw)
        if total_kw > 0:
            return Load(total_kw, [kw / total_kw for kw in class_kw])
        return Load(total_kw, self.shares, self.regenerated_kw)


class ShaftDemand(Frozen):
    """What one propeller asks of the engines and machines on its shaft."""

    demand_kw: float
    """The power that the propeller asks for."""
    speed_rpm: float
    """The shaft's speed, which sets the speed of its engines and machines."""
    margin_kw: float = 0.0
    """A rise in demand that the units on line should be ready for."""
    planned_kw: float = 0.0
    """The power that a voyage plan needs on this shaft. In a shortage, that much ranks as steerage."""


demand_of: Callable[[ShaftDemand], float] = attrgetter("demand_kw")


class Reserve(Frozen):
    """What the units on line must be ready for."""

    keeps_reserve: bool
    """The vital load must survive the loss of the largest source (N-1)."""
    covers_buses: bool
    """The vital load should also survive the loss of any one bus, where the plant is able to cover that."""
    must_cover_buses: bool
    """Surviving the loss of any one bus is a requirement, and not only a preference."""
    min_sets: int
    """The least number of sets on line in the island."""
    bridge_s: float
    """A battery counts as reserve only for the power that it can keep up for this long."""
    margin_kw: float = 0.0
    """A rise in auxiliary load that the units on line should be able to carry.

    Renewables count for nothing in that test, so a caller that relies on them subtracts their power, and the
    margin may be negative. Exactly zero turns the test off.
    """
    vital_margin_kw: float = 0.0
    """A rise in the vital load that the reserve must cover as well."""
    heavy_kw: float = 0.0
    """The power that is held ready for heavy consumers."""
    vital_noise_kw: float = 0.0
    """The part of `vital_margin_kw` that comes and goes too quickly for the sets to be carrying it."""
    may_lean: bool = False
    """The sets may share load unequally, so that the sets that would survive a bus fault count for more.

    It also lets a running standby unit stay on a little longer.
    """


class BusFault(Frozen):
    """Buses that would be joined after the loss of a bus or tie, and the vital load that they would carry."""

    survivors: tuple[int, ...]
    """The buses that would still be joined to each other."""
    is_required: bool
    """Whether covering this failure is a requirement, or only a preference."""
    vital_part: float
    """The part of this island's vital load that the surviving buses would carry."""
    moved_kw: float = 0.0
    """The vital load that zone switches would bring to the surviving buses from another island."""
    parts: tuple[float, ...] = ()
    """The part of the survivors' vital load that would be on each bus. Empty where no tie could limit it."""
    tie: int = -1
    """The index of the tie that is lost, or -1 if a bus is lost."""


RESERVE_PARTS = len(CLASSES)
"""The row of `Network.parts` that says where the vital load is that the reserve must cover."""
HEAVY_PARTS = len(CLASSES) + 1
"""The row of `Network.parts` that says where the power is held for heavy consumers."""


class Network(Frozen):
    """The ties of an island in which some tie has a limit or a loss, and the buses that the load is on."""

    limits_kw: tuple[float, ...]
    """Each tie's limit. It is zero for a tie that is open or in another island."""
    parts: tuple[tuple[float, ...], ...] = ()
    """How load is spread over the buses, in rows that each add up to 1.

    There is a row for each class of load, and then the rows `RESERVE_PARTS` and `HEAVY_PARTS`.
    """

    def rated(self, lossy: Sequence[bool]) -> list[int]:
        """The closed ties that have a limit or a loss."""
        return [t for t, kw in enumerate(self.limits_kw) if kw and (kw < math.inf or lossy[t])]

    def with_parts(self, row: int, parts: Sequence[float]) -> "Network":
        return self._replace(parts=(*self.parts[:row], tuple(parts), *self.parts[row + 1 :]))


class Goals(Frozen):
    """What the mission asks of the dispatch."""

    weights: Sequence[float]
    """The weight of each objective, in the order of `OBJECTIVES`."""
    ceilings: Sequence[float]
    """The most that each objective may come to; infinite where the mission sets no ceiling."""
    min_soc: float
    """The mission's floor on every battery's state of charge, or zero."""
    cross_feed: bool
    """Whether one shaft's machines may generate while another shaft's machines drive."""


class Calm(Frozen):
    """Prices on wear, in fuel, which keep setpoints still.

    They guide the search, and are no part of the score.
    """

    move_g_per_kws: float = 0.0
    """The price of each kW by which a unit departs from the search's balanced starting point."""
    battery_move_g_per_kws: float = 0.0
    """The price of moving a battery, in place of `move_g_per_kws`."""
    low_load_g_per_kws: float = 0.0
    """The price of each kW by which a set or engine at no load is under `LOW_LOAD`.

    The cost falls with the square of the shortfall as the unit takes load.
    """
    in_swell: bool = False
    """The load rises and falls by enough to swing the sets, so the batteries follow it first."""


@lru_cache(maxsize=256)
def _all_but(units: UnitSet, count: int) -> UnitSet:
    return frozenset(range(count)) - units


class Problem(Frozen):
    """All that the kernel needs to dispatch one island, beside the plant itself."""

    units: Sequence[UnitCondition]
    """The condition of every unit of the plant. Units of other islands are not available."""
    storage: Mapping[int, StorageTerms]
    """The terms of each battery, by unit."""
    load: Load
    """The island's auxiliary load."""
    shafts: Sequence[ShaftDemand]
    """The demand of each shaft."""
    goals: Goals
    """The mission's weights and limits."""
    reserve: Reserve
    """The failures and rises in load to be ready for."""
    commitment: Commitment
    """Which units run now, which are locked, and what starts cost."""
    period_s: float
    """How long the answer must hold. No battery may pass its limits of charge in this time."""
    horizon_s: float
    """A battery that is nearly empty is eased off so as to last this long, while a set takes over."""
    calm: Calm = Calm()
    """The prices on moving units and on low load."""
    bus_faults: tuple[BusFault, ...] = ()
    """The losses of a bus or a tie that the reserve is to cover."""
    network: Network | None = None
    """None if no closed tie has a limit or a loss, so that the island's buses act as one."""

    @property
    def total_kw(self) -> float:
        return self.load.kw + sum(map(demand_of, self.shafts))

    def locked(self, on: UnitSet) -> "Problem":
        """The problem in which exactly these sets and engines run."""
        free = self.commitment
        off = _all_but(on, len(self.units))
        return self._replace(commitment=Commitment(free.running, on, off, free.start_costs))

    def with_units(self, changed: Mapping[int, UnitCondition]) -> "Problem":
        if not changed:
            return self
        units = list(self.units)
        for i, unit in changed.items():
            units[i] = unit
        return self._replace(units=units)

    def with_shore_steered(self, steered_kw: Mapping[int, float], worth_g_per_kws: float) -> "Problem":
        """Hold shore connections to these powers. `worth_g_per_kws` is the worth of energy aboard.

        Power above the limit is priced at twice that worth, which covers the batteries' losses and a set's
        poorer loads. So no saving of fuel or of stored energy can pay for a new peak.
        """
        price = 2 * worth_g_per_kws
        return self.with_units(
            {i: self.units[i]._replace(steered_kw=kw, excess_g_per_kws=price) for i, kw in steered_kw.items()}
        )

    def without(self, lost: UnitSet) -> "Problem":
        """The problem in which the `lost` units are not available."""
        return self.with_units({i: self.units[i]._replace(available=False) for i in lost})

    def with_batteries_held(self, held_kw: Mapping[int, float]) -> "Problem":
        """The problem with a new `held_kw` for every battery. A battery that is not named is released."""
        storage = {i: terms._replace(held_kw=held_kw.get(i, math.inf)) for i, terms in self.storage.items()}
        return self._replace(storage=storage)

    def with_batteries_idle(self) -> "Problem":
        """The problem in which no battery may discharge."""
        return self.with_batteries_held(dict.fromkeys(self.storage, 0.0))
