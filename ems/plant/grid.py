"""The network as numbers, and the islands into which faults and open ties divide it."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ems.plant.network import NON_VITAL, Loads, NetworkMode, Zone
from ems.plant.plant import Plant

DARK = -1
"""In place of an island's index, for a faulted bus."""


@dataclass(frozen=True, eq=False)
class Island:
    """Buses that are joined, with their units. A shaft's engines go with the first of its machines."""

    buses: tuple[int, ...]
    units: frozenset[int]
    shafts: tuple[bool, ...]
    """By shaft: whether it has a drive on it."""


@dataclass(frozen=True, eq=False)
class Topology:
    islands: tuple[Island, ...]
    """There is always one, if only to hold the shafts of a ship with no bus left."""
    island_of: tuple[int, ...]
    """By bus."""
    coupled: tuple[int, ...]
    """The zones that can be fed from either of two islands."""
    sound: tuple[bool, ...]
    closed: tuple[bool, ...]
    """The buses and ties that make it."""
    joins: tuple[bool, ...]
    """By tie: whether it is closed between two sound buses."""

    @cached_property
    def mode(self) -> NetworkMode:
        return "non-island" if len(self.islands) == 1 else "semi-island" if self.coupled else "island"

    @cached_property
    def is_whole(self) -> bool:
        return len(self.islands) == 1 and DARK not in self.island_of


class Grid:
    """A plant without buses has one, and one without zones has a zone on each bus."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.buses = plant.bus_ids
        at = {name: index for index, name in enumerate(self.buses)}
        even = Loads(vital=plant.vital_fraction, non_vital=1 - plant.vital_fraction)
        self.zones = plant.zones or [Zone(id=name, buses=[name], load_kw=even) for name in self.buses]
        self.has_zones = bool(plant.zones)
        self.shafts = [shaft.id for shaft in plant.shafts]
        self.feeds = [tuple(at[name] for name in zone.buses) or (0,) for zone in self.zones]
        """For each zone, the buses that it can be switched to."""
        self.home = [feeds[0] for feeds in self.feeds]
        self.shares_under = lru_cache(maxsize=64)(self._shares_under)
        self.shares = self.shares_under(None)
        self.unit_buses = [at.get(str(getattr(unit, "bus", None)), 0) for unit in plant.units]
        self.tie_ends = [(at[tie.buses[0]], at[tie.buses[1]]) for tie in plant.ties]
        self.ratings_kw = tuple([tie.max_kw or math.inf for tie in plant.ties])
        """By tie."""
        self.lossy = [any(tie.loss_terms) for tie in plant.ties]
        self.cell_buses = lru_cache(maxsize=256)(self._cell_buses)
        self.topology = lru_cache(maxsize=256)(self._topology)
        self.cell_islands = lru_cache(maxsize=256)(self._cell_islands)
        self.normal = self.topology((True,) * len(self.buses), tuple(tie.closed for tie in plant.ties))

    def _shares_under(self, vital_fraction: float | None) -> NDArray[np.float64]:
        """Of the typical load, by zone and class. An operation may say how much of it is vital."""
        typical_kw = np.array(
            [zone.load_kw.with_vital_fraction(vital_fraction).as_list() for zone in self.zones]
        )
        return np.asarray(typical_kw / typical_kw.sum())

    def reachable(self, topology: Topology) -> NDArray[np.bool_]:
        """By zone and class: whether it can be on a bus that is not faulted."""
        sound = [[topology.island_of[bus] != DARK for bus in feeds] for feeds in self.feeds]
        return np.array([[any(feeds)] * NON_VITAL + [feeds[0]] for feeds in sound])

    def _cell_buses(self, switches: tuple[int, ...]) -> NDArray[np.int64]:
        """By zone and class: the bus that feeds it, with each zone switched to the bus given."""
        cells = np.repeat([[bus] for bus in switches], self.shares.shape[1], axis=1)
        cells[:, NON_VITAL] = self.home
        return cells

    def _cell_islands(self, topology: Topology, switches: tuple[int, ...]) -> NDArray[np.int64]:
        """Likewise, the island."""
        return np.asarray(np.array(topology.island_of)[self.cell_buses(switches)])

    def _topology(self, sound: tuple[bool, ...], closed: tuple[bool, ...]) -> Topology:
        groups = [{bus} for bus, usable in enumerate(sound) if usable]
        joins = tuple(
            [shut and sound[a] and sound[b] for (a, b), shut in zip(self.tie_ends, closed, strict=True)]
        )
        for ends, shut in zip(self.tie_ends, joins, strict=True):
            if shut:
                joined = [group for group in groups if not group.isdisjoint(ends)]
                groups = [group for group in groups if group.isdisjoint(ends)] + [set().union(*joined)]
        groups.sort(key=min)
        island_of = tuple(
            next((n for n, group in enumerate(groups) if bus in group), DARK) for bus in range(len(sound))
        )
        homes = self._unit_islands(island_of)
        islands = tuple(self._island(group, homes == n) for n, group in enumerate(groups or [set()]))
        reach = [{island_of[bus] for bus in feeds} - {DARK} for feeds in self.feeds]
        return Topology(
            islands,
            island_of,
            tuple(z for z, both in enumerate(reach) if len(both) > 1),
            sound,
            closed,
            joins,
        )

    def _unit_islands(self, island_of: tuple[int, ...]) -> NDArray[np.int64]:
        homes = np.array([island_of[bus] for bus in self.unit_buses])
        machines = self.plant.where(lambda able: able.converts)
        shafts = [able.shaft for able in self.plant.capabilities]
        for engine in self.plant.where(lambda able: not able.on_bus):
            beside = [homes[machine] for machine in machines if shafts[machine] == shafts[engine]]
            homes[engine] = next((home for home in beside if home != DARK), 0)
        return homes

    def _island(self, buses: set[int], members: NDArray[np.bool_]) -> Island:
        units = frozenset(np.flatnonzero(members).tolist())
        driven = {self.plant.capabilities[i].shaft for i in units}
        return Island(tuple(sorted(buses)), units, tuple(shaft.id in driven for shaft in self.plant.shafts))
