"""A dispatch problem: one island at one instant. Units are known by their place in `Plant.units`."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from operator import attrgetter
from types import MappingProxyType

from ems.frozen import Frozen
from ems.plant.network import CLASSES, VITAL

TOLERANCE_KW = 1e-6
SAME_KW = 1e-3
"""Powers that differ by less than this are the same."""
LOW_LOAD = 0.2
"""Of its rating. An engine fouls when it runs under this for long."""
DROOP_BAND = 0.08
"""A unit shares noise up to this part of its rating, either way. It is under half a swing."""

UnitSet = frozenset[int]
NO_UNITS: UnitSet = frozenset()


class UnitCondition(Frozen):
    """What a unit can do now, with all its restrictions."""

    available: bool = True
    local: bool = False
    """It is not to be commanded."""
    barred: bool = False
    """By the mission."""
    last_resort: bool = False
    """It serves only what would otherwise be shed, and counts for no reserve."""
    is_fixed: bool = False
    """Its power and speed are taken as they are."""
    fixed_kw: float = 0.0
    fixed_rpm: float = 0.0
    max_kw: float = math.inf
    max_reverse_kw: float = math.inf
    soc: float = 0.0
    bought_g_per_kws: float = 0.0
    """For energy that is bought: the fuel that the price of a kWs would buy."""
    must_run: bool = False
    wanted_kw: float = -math.inf
    """The least that it should give, even above its continuous load: as for the reserve, or to clear soot."""
    on_pilot_fuel: bool = False
    no_load_gain: float = 1.0
    full_load_gain: float = 1.0
    """What it really burns, over its fuel curve. That is linear in its load."""
    runs_alone: bool = False
    """A shore connection that gives nothing while a set may be on line."""
    steered_kw: float = math.inf
    """The most that a shore connection should give, for its demand charge. It gives more if it must."""
    excess_g_per_kws: float = 0.0
    """The price of power above `steered_kw`. The price guides the search, and is no part of the score."""


class StorageTerms(Frozen):
    """What a battery's energy is worth, and how it is to be used."""

    charge_g_per_kws: float = 0.0
    discharge_g_per_kws: float = 0.0
    """The equivalence factors: the fuel that a kWs in the cells stands for."""
    further_g_per_kws: float = 0.0
    """What it is worth to the other objectives. It guides the search, and is no part of the score."""
    goal_kw: float = math.inf
    """The most that should leave the cells, to meet a charge target."""
    held_kw: float = math.inf
    """The most that it may give in a shortage. Negative: it charges ahead of light loads."""


class StartCost(Frozen):
    """The cost of a start, spread over the time that must pay for it. Negative for a unit that runs."""

    start_g_per_s: float = 0.0
    start_cost_per_h: float = 0.0


class Commitment(Frozen):
    """What binds the choice of which units run."""

    running: UnitSet = NO_UNITS
    """These win ties."""
    locked_on: UnitSet = NO_UNITS
    locked_off: UnitSet = NO_UNITS
    start_costs: Mapping[int, StartCost] = MappingProxyType({})


class Load(Frozen):
    """The auxiliary load."""

    kw: float
    shares: Sequence[float]
    """By class."""
    regenerated_kw: float = 0.0
    """What the loads give the bus, beyond all that they take."""

    @property
    def class_kw(self) -> list[float]:
        return [self.kw * share for share in self.shares]

    @property
    def vital_kw(self) -> float:
        return self.kw * self.shares[VITAL]

    def scaled_to(self, kw: float) -> "Load":
        return Load(max(kw, 0.0), self.shares)

    def with_classes(self, class_kw: Sequence[float]) -> "Load":
        """A load of nothing keeps the shares of this one."""
        total_kw = sum(class_kw)
        if total_kw > 0:
            return Load(total_kw, [kw / total_kw for kw in class_kw])
        return Load(total_kw, self.shares, self.regenerated_kw)


class ShaftDemand(Frozen):
    demand_kw: float
    speed_rpm: float
    margin_kw: float = 0.0
    """A rise in demand to be ready for."""
    planned_kw: float = 0.0
    """What a voyage plan needs of it. That much ranks as steerage."""


demand_of: Callable[[ShaftDemand], float] = attrgetter("demand_kw")


class Reserve(Frozen):
    """What the units on line must be ready for."""

    keeps_reserve: bool
    """The vital load must survive the loss of the largest source (N-1)."""
    covers_buses: bool
    """And, where it can, the loss of any one bus."""
    must_cover_buses: bool
    """That is a requirement."""
    min_sets: int
    bridge_s: float
    """How long a battery must be able to carry load to count."""
    margin_kw: float = 0.0
    """A rise in auxiliary load, with no renewables. So it is negative to count on them. Zero: no limit."""
    vital_margin_kw: float = 0.0
    """A rise in its vital part."""
    heavy_kw: float = 0.0
    """What is held for heavy consumers."""
    vital_noise_kw: float = 0.0
    """The part of the vital margin that comes and goes too quickly for the sets to be carrying it."""
    may_lean: bool = False
    """The sets may share unequally, so that those which would survive a bus fault count for more."""


class BusFault(Frozen):
    """Buses that would be joined after the loss of a bus or tie, and the vital load that they would carry."""

    survivors: tuple[int, ...]
    is_required: bool
    vital_part: float
    """Of this island's."""
    moved_kw: float = 0.0
    """From another island."""
    parts: tuple[float, ...] = ()
    """By bus: where that load would be. Empty where the ties make no difference."""
    tie: int = -1
    """The tie that is lost, if it is not a bus."""


RESERVE_PARTS, HEAVY_PARTS = len(CLASSES), len(CLASSES) + 1
"""The rows of `Network.parts` after the classes: the vital load to be covered, and the heavy consumers."""


class Network(Frozen):
    """The ties, where some have a limit or a loss, and where the load is."""

    limits_kw: tuple[float, ...]
    """By tie. Zero for one that is open, or in another island."""
    parts: tuple[tuple[float, ...], ...] = ()
    """For each class of load, and two rows more: its parts by bus, which add up to 1."""

    def rated(self, lossy: Sequence[bool]) -> list[int]:
        """The closed ties that have a limit or a loss."""
        return [t for t, kw in enumerate(self.limits_kw) if kw and (kw < math.inf or lossy[t])]

    def with_parts(self, row: int, parts: Sequence[float]) -> "Network":
        return self._replace(parts=(*self.parts[:row], tuple(parts), *self.parts[row + 1 :]))


class Goals(Frozen):
    """A mission, with a value for each objective in the order of the table."""

    weights: Sequence[float]
    ceilings: Sequence[float]
    min_soc: float
    cross_feed: bool


class Calm(Frozen):
    """Prices on wear, as fuel. They guide the search, and are no part of the score."""

    move_g_per_kws: float = 0.0
    """For each kW that a unit is moved from where the search begins, once that is balanced."""
    battery_move_g_per_kws: float = 0.0
    low_load_g_per_kws: float = 0.0
    """For each kW that an idling genset or engine is under `LOW_LOAD`. It grows with the square of that."""
    in_swell: bool = False
    """The load comes and goes by so much that it would swing the sets, so the batteries take it first."""


@lru_cache(maxsize=256)
def _all_but(units: UnitSet, count: int) -> UnitSet:
    return frozenset(range(count)) - units


class Problem(Frozen):
    units: Sequence[UnitCondition]
    storage: Mapping[int, StorageTerms]
    load: Load
    shafts: Sequence[ShaftDemand]
    goals: Goals
    reserve: Reserve
    commitment: Commitment
    period_s: float
    """How long the answer must hold."""
    horizon_s: float
    """A battery tapers so as to last this long."""
    calm: Calm = Calm()
    bus_faults: tuple[BusFault, ...] = ()
    network: Network | None = None
    """None where the buses are as good as one."""

    @property
    def total_kw(self) -> float:
        return self.load.kw + sum(map(demand_of, self.shafts))

    def locked(self, on: UnitSet) -> "Problem":
        """With just these gensets and engines running."""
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
        """With these units out of use."""
        return self.with_units({i: self.units[i]._replace(available=False) for i in lost})

    def with_batteries_held(self, held_kw: Mapping[int, float]) -> "Problem":
        """A battery that is left out is not held."""
        storage = {i: terms._replace(held_kw=held_kw.get(i, math.inf)) for i, terms in self.storage.items()}
        return self._replace(storage=storage)

    def with_batteries_idle(self) -> "Problem":
        return self.with_batteries_held(dict.fromkeys(self.storage, 0.0))
