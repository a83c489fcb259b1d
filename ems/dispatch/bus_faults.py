"""What the loss of each bus would do: the ties beside it open, and its zones go to their other bus."""

from functools import lru_cache
from typing import NamedTuple

from ems.dispatch.problem import BusFault, Reserve
from ems.dispatch.wiring import Layout, off_faulted_buses
from ems.plant.grid import DARK, Grid, Topology
from ems.plant.network import VITAL


class Remnant(NamedTuple):
    """An island as a fault would leave it."""

    island: int
    """The one that it is, or is a part of, now."""
    buses: tuple[int, ...]
    units: tuple[int, ...]
    own_zones: tuple[int, ...]
    moved_zones: tuple[int, ...]
    """Those that would come from another island."""


class Aftermath(NamedTuple):
    bus: int
    remnants: tuple[Remnant, ...]
    """The islands that would lose a bus or gain a zone."""
    cut_off: tuple[int, ...]
    """The zones that nothing could feed."""


@lru_cache(maxsize=64)
def aftermaths(grid: Grid, topology: Topology, switches: tuple[int, ...]) -> tuple[Aftermath, ...]:
    """For each bus that is sound, where the plant has several."""
    sound = [bus for bus, island in enumerate(topology.island_of) if island != DARK]
    return tuple(_aftermath(grid, topology, switches, bus) for bus in sound if len(grid.buses) > 1)


def _aftermath(grid: Grid, now: Topology, switches: tuple[int, ...], bus: int) -> Aftermath:
    then = _without(grid, now, {bus})
    unfed = [island for island in then.islands if not island.units]
    then = _without(grid, then, {one for island in unfed for one in island.buses})
    were_in = [now.island_of[one] for one in switches]
    will_be_in = [then.island_of[one] for one in off_faulted_buses(grid, then, switches)]
    remnants = []
    for n, island in enumerate(then.islands):
        if not island.buses:
            continue
        whole = now.island_of[island.buses[0]]
        zones = [z for z, home in enumerate(will_be_in) if home == n]
        own = tuple(z for z in zones if were_in[z] == whole)
        moved = tuple(z for z in zones if were_in[z] != whole)
        if moved or whole == now.island_of[bus]:
            units = tuple(i for i in sorted(island.units) if grid.plant.capabilities[i].on_bus)
            remnants.append(Remnant(whole, island.buses, units, own, moved))
    cut_off = tuple(z for z, home in enumerate(will_be_in) if home == DARK != were_in[z])
    return Aftermath(bus, tuple(remnants), cut_off)


def _without(grid: Grid, topology: Topology, lost: set[int]) -> Topology:
    sound = tuple(is_sound and bus not in lost for bus, is_sound in enumerate(topology.sound))
    return grid.topology(sound, topology.closed)


def to_cover(grid: Grid, layout: Layout, reserve: Reserve, island: int) -> tuple[BusFault, ...]:
    """The bus faults that an island holds reserve for.

    It is also preferred that its other buses could carry all its vital load, wherever that hangs now.
    """
    if not (reserve.covers_buses or reserve.must_cover_buses):
        return ()
    vital_kw = layout.load_kw[:, VITAL].tolist()
    island_kw = max(layout.class_kw(island)[VITAL], 1e-9)
    faults = []
    for aftermath in aftermaths(grid, layout.topology, tuple(layout.switches)):
        for remnant in aftermath.remnants:
            if remnant.island == island and (remnant.own_zones or remnant.moved_zones):
                part = round(sum([vital_kw[z] for z in remnant.own_zones]) / island_kw, 9)
                moved_kw = sum([vital_kw[z] for z in remnant.moved_zones], 0.0)
                faults.append(BusFault(remnant.buses, reserve.must_cover_buses, part, moved_kw))
    buses = layout.topology.islands[island].buses
    if reserve.covers_buses and len(buses) > 1:
        for lost in buses:
            others = tuple([bus for bus in buses if bus != lost])
            if BusFault(others, reserve.must_cover_buses, 1.0) not in faults:
                faults.append(BusFault(others, False, 1.0))
    return tuple(faults)
