"""A brief as numbers: what is left of the plant, and the load in each period."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.switching import off_faults
from ems.dispatch.wiring import read_switches, read_topology
from ems.jit import Floats, Record
from ems.planning.plan import Brief
from ems.planning.programme import Programme, Term, Terms
from ems.plant.grid import DARK
from ems.plant.physics import SHORE
from ems.signals import DEFAULT_MISSION


class Situation:
    def __init__(self, dispatcher: Dispatcher, brief: Brief) -> None:
        self.dispatcher, self.brief, self.passage = dispatcher, brief, brief.passage
        self.plant, self.model, self.grid = dispatcher.plant, dispatcher.model, dispatcher.model.grid
        self.periods, self.hours = len(self.passage.aux_load_kw), self.passage.period_s / 3600
        state, limits = brief.state, brief.state.mission.limits
        self.topology = read_topology(self.grid, state.pms)
        self.switches = off_faults(
            self.grid, self.topology, read_switches(self.grid, state.pms, self.grid.home)
        )
        self.load_kw: Floats = np.multiply.outer(self.passage.aux_load_kw, self.grid.shares)
        """By period, zone and class."""
        self.island_of = np.full(len(self.plant.units), DARK)
        """By unit."""
        for n, island in enumerate(self.topology.islands):
            self.island_of[island.members] = n
        self.readings = state.readings(self.plant)
        self.problem = dispatcher.pose(state.model_copy(update={"mission": DEFAULT_MISSION}))
        states = self.problem.states
        states["available"] &= (self.island_of != DARK) & (self.model.specs["kind"] != SHORE)
        states["available"] &= [name not in limits.barred for name in self.plant.index]
        states["local"], states["taken_kw"] = False, np.nan
        self.problem.asks["period_s"] = self.problem.asks["horizon_s"] = self.passage.period_s
        self.min_soc = limits.min_soc or 0.0
        self.has_prices = self.plant.fuel_price_per_kg is not None

    def cost(self, fuel_kg: float | Floats, money: float | Floats) -> Floats:
        """In the plant file's prices, or in fuel alone if it gives fuel no price."""
        return np.multiply(fuel_kg, self.plant.fuel_price_per_kg or 1.0) + np.multiply(money, self.has_prices)

    def high_kw(self, i: int) -> float:
        state: Record = self.problem.states[i]
        return float(min(self.model.specs["rated_kw"][i], state["max_kw"]) * state["available"])


class Option(NamedTuple):
    """One choice within a block, with the points that can be mixed under it."""

    cost: Floats
    bus_kw: Floats
    speed_kn: Floats | None = None
    load_kw: Floats | float = 0.0
    """By period."""


class Block(NamedTuple):
    """Something that trades power with an island, as `cuts` needs to know it."""

    options: list[Option]
    links: Sequence[tuple[Terms, Sequence[float]]] = ()
    """Sums of whole variables, each with the value that it has under each option."""
    cost: Sequence[Term] = ()
    stored_kw: Sequence[Term] = ()
    """A battery's power."""


class Books:
    """The programme, and the sums to which each part of the plant adds."""

    def __init__(self, situation: Situation) -> None:
        self.programme = Programme(situation.periods)
        islands = range(len(situation.topology.islands))
        self.supply_kw: list[Terms] = [[] for _ in islands]
        self.firm_kw: list[list[tuple[Terms, Terms]]] = [[] for _ in islands]
        """For each group of sources: all that it counts for in the reserve, and the most lost at once."""
        self.shafts_firm_kw: list[Terms] = [[] for _ in islands]
        self.sets: list[Terms] = [[] for _ in islands]
        self.co2_kg_per_h: Terms = []
        self.aims: dict[str, Terms] = defaultdict(list)
        self.power_kw: dict[int, Terms] = defaultdict(list)
        """By unit, but for gensets."""
        self.speed_kn = self.programme.variables()
        self.mean_speed_kn = situation.passage.distance_nm / (situation.periods * situation.hours)
        self.blocks: list[list[Block]] = [[] for _ in islands]
        self.entangled: set[int] = set()
        """The islands that share a shaft."""

    def add(self, island: int, block: Block) -> None:
        self.blocks[island].append(block)
        self.aims["cost"] += block.cost
