"""What would be left of the network after the loss of each bus, or of each tie that has a limit or a loss.

When a bus is lost, the ties beside it open and its zones switch to their other bus. A tie with no limit and
no loss is not studied, as losing it is never worse than losing a bus at one of its ends.
"""

from collections.abc import Sequence
from functools import lru_cache

from ems.dispatch.problem import SAME_KW, BusFault, Network, Reserve
from ems.dispatch.wiring import Layout, UsualLoad, off_faulted_buses
from ems.frozen import Frozen
from ems.plant.grid import DARK, Grid, Topology
from ems.plant.network import VITAL


class Remnant(Frozen):
    """An island as a fault would leave it."""

    island: int
    """The present island of which the remnant would be a part, or the whole."""
    buses: tuple[int, ...]
    """The buses that would still be joined."""
    units: tuple[int, ...]
    """The units that are wired to those buses."""
    own_zones: tuple[int, ...]
    """The zones that the remnant would feed, and that the same island feeds now."""
    moved_zones: tuple[int, ...]
    """The zones that would switch to the remnant from another island."""


class Aftermath(Frozen):
    """The network after the loss of one bus or one tie."""

    bus: int | None
    """The bus that is lost, or None if a tie is lost."""
    tie: int | None
    """The tie that is lost, or None if a bus is lost."""
    remnants: tuple[Remnant, ...]
    """The islands that would lose a bus or a tie, or gain a zone."""
    cut_off: tuple[int, ...]
    """The zones that nothing could feed."""
    switches: tuple[int, ...]
    """The bus that each zone would be on."""

    def parts(self, grid: Grid, remnant: Remnant, vital_kw: Sequence[float]) -> tuple[float, ...]:
        """The part of a remnant's vital load that would be on each bus. `vital_kw` is by zone."""
        by_bus_kw = [0.0] * len(grid.buses)
        by_bus_kw[remnant.buses[0]] = 1e-12  # so that the parts add up to 1 even with no load
        for z in remnant.own_zones + remnant.moved_zones:
            by_bus_kw[self.switches[z]] += vital_kw[z]
        total_kw = sum(by_bus_kw)
        return tuple([kw / total_kw for kw in by_bus_kw])


@lru_cache(maxsize=64)
def of_buses(grid: Grid, topology: Topology, switches: tuple[int, ...]) -> tuple[Aftermath, ...]:
    """The aftermath of losing each sound bus. A plant with only one bus has none."""
    sound = [bus for bus, island in enumerate(topology.island_of) if island != DARK]
    return tuple(_aftermath(grid, topology, switches, bus, None) for bus in sound if len(grid.buses) > 1)


def of_ties(grid: Grid, layout: Layout, network: Network | None) -> list[Aftermath]:
    """The aftermath of losing each of an island's ties that has a limit or a loss."""
    rated = network.rated(grid.lossy) if network else []
    return [_aftermath(grid, layout.topology, tuple(layout.switches), None, tie) for tie in rated]


@lru_cache(maxsize=1024)
def _aftermath(
    grid: Grid, now: Topology, switches: tuple[int, ...], bus: int | None, tie: int | None
) -> Aftermath:
    closed = tuple([is_closed and t != tie for t, is_closed in enumerate(now.closed)])
    then = _without(grid, now.sound, closed, {bus})
    unfed = [island for island in then.islands if not island.units]
    then = _without(grid, then.sound, closed, {one for island in unfed for one in island.buses})
    hit = now.island_of[grid.tie_ends[tie or 0][0] if bus is None else bus]
    were_in = [now.island_of[one] for one in switches]
    switched = off_faulted_buses(grid, then, switches)
    will_be_in = [then.island_of[one] for one in switched]
    remnants = []
    for n, island in enumerate(then.islands):
        if not island.buses:
            continue
        whole = now.island_of[island.buses[0]]
        zones = [z for z, home in enumerate(will_be_in) if home == n]
        own = tuple(z for z in zones if were_in[z] == whole)
        moved = tuple(z for z in zones if were_in[z] != whole)
        if moved or whole == hit:
            units = tuple(i for i in sorted(island.units) if grid.plant.capabilities[i].on_bus)
            remnants.append(Remnant(whole, island.buses, units, own, moved))
    cut_off = tuple(z for z, home in enumerate(will_be_in) if home == DARK != were_in[z])
    return Aftermath(bus, tie, tuple(remnants), cut_off, tuple(switched))


def _without(
    grid: Grid, sound: tuple[bool, ...], closed: tuple[bool, ...], lost: set[int | None]
) -> Topology:
    return grid.topology(tuple(is_sound and bus not in lost for bus, is_sound in enumerate(sound)), closed)


@lru_cache(maxsize=64)
def _by_island(
    grid: Grid, topology: Topology, switches: tuple[int, ...]
) -> list[list[tuple[Aftermath, Remnant]]]:
    """The remnants that each island's sources would have to carry after the loss of a bus."""
    found: list[list[tuple[Aftermath, Remnant]]] = [[] for _ in topology.islands]
    for aftermath in of_buses(grid, topology, switches):
        for remnant in aftermath.remnants:
            found[remnant.island].append((aftermath, remnant))
    return found


@lru_cache(maxsize=64)
def _to_cover_as_usual(grid: Grid, usual: UsualLoad, reserve: Reserve) -> tuple[BusFault, ...]:
    """`to_cover` for the usual spread of load, whose faults leave the same parts at any total load."""
    return to_cover(grid, usual.of_one_kw, reserve, 0, None)


def to_cover(
    grid: Grid, layout: Layout, reserve: Reserve, island: int, network: Network | None
) -> tuple[BusFault, ...]:
    """The losses of a bus or tie that an island holds reserve for.

    Beside the real aftermaths there is one preference for each bus: that the island's other buses could carry
    all of its vital load, wherever the zones are switched now.
    """
    if layout.usual and layout.scale > SAME_KW and not network:
        return _to_cover_as_usual(grid, layout.usual, reserve)
    cases = []
    if reserve.covers_buses or reserve.must_cover_buses:
        cases += _by_island(grid, layout.topology, tuple(layout.switches))[island]
    if reserve.keeps_reserve and network:
        after_ties = of_ties(grid, layout, network)
        cases += [
            (one, remnant) for one in after_ties for remnant in one.remnants if remnant.island == island
        ]
    faults = []
    if cases:
        vital_kw = layout.load_kw[:, VITAL].tolist()
        island_kw = max(layout.class_kw(island)[VITAL], 1e-9)
    for aftermath, remnant in cases:
        if remnant.own_zones or remnant.moved_zones:
            part = round(sum([vital_kw[z] for z in remnant.own_zones]) / island_kw, 9)
            moved_kw = sum([vital_kw[z] for z in remnant.moved_zones], 0.0)
            fault = BusFault(remnant.buses, reserve.must_cover_buses, part, moved_kw)
            if network and len(remnant.buses) > 1:
                fault = fault._replace(parts=aftermath.parts(grid, remnant, vital_kw))
            faults.append(
                fault if aftermath.tie is None else fault._replace(is_required=True, tie=aftermath.tie)
            )
    buses = layout.topology.islands[island].buses
    if reserve.covers_buses and len(buses) > 1:
        covered = {fault.survivors for fault in faults if fault[1:4] == (reserve.must_cover_buses, 1.0, 0.0)}
        for lost in buses:
            others = tuple([bus for bus in buses if bus != lost])
            if others not in covered:
                faults.append(BusFault(others, False, 1.0))
    return tuple(faults)
