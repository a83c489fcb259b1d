"""Consequence analysis: what each single failure would leave for the vital load, with nothing more started.

A set gives its power and one load step at once, and a battery all that it can. Lesser loads and the
propellers give way. This is advice: it has no approval from a classification society.
"""

import math
from collections.abc import Iterator, Sequence
from operator import attrgetter

from ems.dispatch import bus_faults
from ems.dispatch.bus_faults import Aftermath
from ems.dispatch.islands import IslandDispatch, ShipDispatch
from ems.dispatch.kernel import Kernel
from ems.frozen import Frozen
from ems.plant.network import VITAL
from ems.plant.plant import Plant
from ems.signals.setpoints import Consequence, ConsequenceAnalysis
from ems.signals.trusted import trusted

NOTHING_KW = 1e-3
"""A shortfall of vital load up to a watt is rounding, and counts as covered."""
HALVINGS = 14
"""The steps of bisection that find how long batteries behind ties would last."""
_consequence = trusted(Consequence)
_analysis = trusted(ConsequenceAnalysis)


class Reach(Frozen):
    """The ties that a failure would leave, and where the vital load would be."""

    limits_kw: Sequence[float]
    """Each tie's limit after the failure; zero for a tie that is lost or open."""
    parts: Sequence[float]
    """The part of the vital load that would be on each bus."""


class Failure(Frozen):
    """What the loss of one unit, bus or tie would leave, in the island that it hits hardest."""

    unit: int | None
    """The unit that fails, if the failure is a unit's."""
    bus: int | None
    """The bus that fails, if the failure is a bus's."""
    island: int
    """The present island that would be hit hardest."""
    survivors: Sequence[int]
    """The units that would feed that island.

    The list may include the failed `unit`, which must be skipped.
    """
    left_kw: float
    """The vital load that the surviving units could carry at once."""
    vital_kw: float
    """The vital load that the surviving units would have to carry."""
    cut_off_kw: float = 0.0
    """The vital load of the zones that nothing could feed."""
    tie: int | None = None
    """The tie that fails, if the failure is a tie's."""
    reach: Reach | None = None
    """The ties between the survivors and the load. None where no tie has a limit or a loss."""

    @property
    def gravity(self) -> tuple[float, float]:
        """A key that sorts failures: first by the vital load that is lost, then by how little is to spare."""
        short_kw = self.vital_kw - self.left_kw
        return self.cut_off_kw + max(short_kw, 0.0), short_kw


def analyse(kernel: Kernel, ship: ShipDispatch) -> ConsequenceAnalysis | None:
    """The worst single failure, and all that would lose vital load. None if no source is on line."""
    at_once_kw = [_at_once_kw(kernel.plant, island) for island in ship.islands]
    if not any(map(any, at_once_kw)):
        return None
    of_buses = list(_network_failures(kernel, ship, at_once_kw))
    failures = [*_source_failures(kernel, ship, at_once_kw, of_buses), *of_buses]
    worst = max(failures, key=attrgetter("gravity"))
    uncovered = []
    if worst.gravity[0] > NOTHING_KW:
        uncovered = [_described(kernel, ship, one) for one in failures if one.gravity[0] > NOTHING_KW]
    return _analysis({"worst": _described(kernel, ship, worst), "uncovered": uncovered})


def _arriving_kw(kernel: Kernel, reach: Reach | None, by_unit_kw: dict[int, float]) -> float:
    """The most vital load that units with these powers could carry, after the ties' limits and losses."""
    if reach is None:
        return sum(by_unit_kw.values(), 0.0)
    supply_kw = [0.0] * len(reach.parts)
    for i, kw in by_unit_kw.items():
        supply_kw[kernel.grid.unit_buses[i]] += kw
    return kernel.router.reach_kw(reach.limits_kw, supply_kw, reach.parts)


def _at_once_kw(plant: Plant, island: IslandDispatch) -> list[float]:
    """What each unit could give at once.

    A battery gives its full power, however short a time it would last.
    """
    solution = island.solution
    kw = list(solution.counted_kw)
    for i in plant.stores:
        kw[i] = max(solution.ranges.high_kw[i], 0.0)
    return kw


def _source_failures(
    kernel: Kernel, ship: ShipDispatch, at_once_kw: list[list[float]], of_buses: list[Failure]
) -> Iterator[Failure]:
    """The loss of each source in turn.

    An island of one bus that loses its only source goes dark. That is treated as a fault of the bus, so its
    zones switch to their other bus.
    """
    for n, (island, each_kw) in enumerate(zip(ship.layout.topology.islands, at_once_kw, strict=True)):
        vital_kw = ship.layout.class_kw(n)[VITAL]
        sources = [i for i, kw in enumerate(each_kw) if kw > 0]
        total_kw = sum(each_kw)
        if len(sources) == 1 == len(island.buses) and len(ship.islands) > 1:
            as_if_faulted = next(one for one in of_buses if one.bus == island.buses[0])
            yield as_if_faulted._replace(unit=sources[0], bus=None)
        elif network := ship.islands[n].problem.network:
            reach = Reach(network.limits_kw, network.parts[VITAL])
            for i in sources:
                left_kw = _arriving_kw(kernel, reach, {j: each_kw[j] for j in sources if j != i})
                yield Failure(i, None, n, sources, left_kw, vital_kw, reach=reach)
        else:
            for i in sources:
                yield Failure(i, None, n, sources, total_kw - each_kw[i], vital_kw)


def _network_failures(kernel: Kernel, ship: ShipDispatch, at_once_kw: list[list[float]]) -> Iterator[Failure]:
    """The loss of each bus, and of each tie that has a limit or a loss."""
    grid = kernel.grid
    layout = ship.layout
    if len(grid.buses) > 1:
        vital_kw = layout.load_kw[:, VITAL].tolist()
        aftermaths = list(bus_faults.of_buses(grid, layout.topology, tuple(layout.switches)))
        for island in ship.islands:
            aftermaths += bus_faults.of_ties(grid, layout, island.problem.network)
        for aftermath in aftermaths:
            yield _hardest_hit(kernel, ship, aftermath, vital_kw, at_once_kw)


def _hardest_hit(
    kernel: Kernel,
    ship: ShipDispatch,
    aftermath: Aftermath,
    vital_kw: list[float],
    at_once_kw: list[list[float]],
) -> Failure:
    """Of the islands that the loss of a bus or tie would leave, the one with the least power to spare."""
    cut_off_kw = sum([vital_kw[z] for z in aftermath.cut_off], 0.0)
    hardest = Failure(None, aftermath.bus, 0, (), 0.0, 0.0, cut_off_kw, aftermath.tie)
    least_spare_kw = math.inf
    for remnant in aftermath.remnants:
        island, buses, units, own_zones, moved_zones = remnant
        network = ship.islands[island].problem.network
        if network and not (own_zones or moved_zones):
            continue
        reach = None
        if network and len(buses) > 1:
            ties = enumerate(zip(network.limits_kw, kernel.grid.tie_ends, strict=True))
            limits_kw = [
                kw if t != aftermath.tie and a in buses and b in buses else 0.0 for t, (kw, (a, b)) in ties
            ]
            reach = Reach(limits_kw, aftermath.parts(kernel.grid, remnant, vital_kw))
        left_kw = _arriving_kw(kernel, reach, {i: at_once_kw[island][i] for i in units})
        load_kw = sum([vital_kw[z] for z in own_zones + moved_zones], 0.0)
        if left_kw - load_kw < least_spare_kw:
            least_spare_kw = left_kw - load_kw
            hardest = Failure(
                None, aftermath.bus, island, units, left_kw, load_kw, cut_off_kw, aftermath.tie, reach
            )
    return hardest


def _described(kernel: Kernel, ship: ShipDispatch, failure: Failure) -> Consequence:
    plant = kernel.plant
    return _consequence(
        {
            "unit": None if failure.unit is None else plant.units[failure.unit].id,
            "bus": None if failure.bus is None else kernel.grid.buses[failure.bus],
            "tie": None if failure.tie is None else plant.ties[failure.tie].id,
            "left_kw": failure.left_kw,
            "vital_kw": failure.vital_kw,
            "cut_off_kw": failure.cut_off_kw,
            "lasts_s": _lasts_s(kernel, ship.islands[failure.island], failure),
        }
    )


def _lasts_s(kernel: Kernel, island: IslandDispatch, failure: Failure) -> float | None:
    """How long the vital load would be carried after a failure, or None if there is no end to it.

    The sets soon reach their ratings, and the batteries give the rest until they are at their least charge.
    """
    if failure.left_kw < failure.vital_kw - NOTHING_KW:
        return 0.0
    plant = kernel.plant
    high_kw = island.solution.ranges.high_kw
    counted_kw = island.solution.counted_kw
    lasting_kw = {}
    stored_kwh = {}
    for i in failure.survivors:
        if i == failure.unit:
            continue
        if (store := plant.stores.get(i)) and high_kw[i] > 0:
            above = max(island.problem.units[i].soc - store.soc_min, 0.0)
            stored_kwh[i] = above * store.capacity_kwh * store.efficiency
        elif counted_kw[i] and not store:
            lasting_kw[i] = high_kw[i] if i in plant.starters else counted_kw[i]
    lacking_kw = failure.vital_kw - _arriving_kw(kernel, failure.reach, lasting_kw)
    if lacking_kw <= NOTHING_KW:
        return None
    if failure.reach is None:
        return 3600 * sum(stored_kwh.values()) / lacking_kw

    def holds_for(seconds: float) -> bool:
        helping_kw = {i: min(high_kw[i], 3600 * kwh / seconds) for i, kwh in stored_kwh.items()}
        return _arriving_kw(kernel, failure.reach, lasting_kw | helping_kw) > failure.vital_kw - NOTHING_KW

    # Behind ties, the batteries on one side cannot stand in for those on the other.
    held_s = 0.0
    too_long_s = (
        3600 * sum(stored_kwh.values()) / max(lacking_kw * min(filter(None, failure.reach.parts)), 1e-6)
    )
    for _ in range(HALVINGS):
        middle_s = math.sqrt(max(held_s, 0.1) * max(too_long_s, 0.1))
        held_s, too_long_s = (middle_s, too_long_s) if holds_for(middle_s) else (held_s, middle_s)
    return held_s
