"""Consequence analysis: what each single failure would leave for the vital load, with nothing more started.

A set gives its power and one load step at once, and a battery all that it can. Lesser loads and the
propellers give way. This is advice: it has no approval from a classification society.
"""

import math
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from ems.dispatch.bus_faults import Aftermath, aftermaths
from ems.dispatch.islands import IslandDispatch, ShipDispatch
from ems.plant.grid import Grid
from ems.plant.network import VITAL
from ems.plant.plant import Plant
from ems.signals.setpoints import Consequence, ConsequenceAnalysis
from ems.signals.trusted import trusted

NOTHING_KW = 1e-3
_consequence = trusted(Consequence)
_analysis = trusted(ConsequenceAnalysis, flat=True)


class Outcome(NamedTuple):
    unit: int | None
    bus: int | None
    island: int
    survivors: Sequence[int]
    """With the unit that fails, if it is in the same island."""
    left_kw: float
    vital_kw: float
    cut_off_kw: float = 0.0

    @property
    def gravity(self) -> tuple[float, float]:
        """The vital load that is lost, and then how little is to spare."""
        short_kw = self.vital_kw - self.left_kw
        return self.cut_off_kw + max(short_kw, 0.0), short_kw


def analyse(grid: Grid, ship: ShipDispatch) -> ConsequenceAnalysis | None:
    at_once_kw = [_at_once_kw(grid.plant, island) for island in ship.islands]
    of_buses = list(_bus_failures(grid, ship, at_once_kw))
    outcomes = [*_source_failures(ship, at_once_kw, of_buses), *of_buses]
    if not any(map(any, at_once_kw)):
        return None
    worst = max(outcomes, key=attrgetter("gravity"))
    uncovered = []
    if worst.gravity[0] > NOTHING_KW:
        uncovered = [_described(grid, ship, one) for one in outcomes if one.gravity[0] > NOTHING_KW]
    return _analysis({"worst": _described(grid, ship, worst), "uncovered": uncovered})


def _at_once_kw(plant: Plant, island: IslandDispatch) -> list[float]:
    """By unit. A battery gives its all, however little it counts for as reserve."""
    solution = island.solution
    kw = list(solution.counted_kw)
    for i in plant.stores:
        kw[i] = max(solution.ranges.high_kw[i], 0.0)
    return kw


def _source_failures(
    ship: ShipDispatch, at_once_kw: list[list[float]], of_buses: list[Outcome]
) -> Iterator[Outcome]:
    """A lone bus that loses its only source is as good as faulted: its zones go to their other bus."""
    for n, (island, each_kw) in enumerate(zip(ship.layout.topology.islands, at_once_kw, strict=True)):
        vital_kw = ship.layout.class_kw(n)[VITAL]
        sources = [i for i, kw in enumerate(each_kw) if kw > 0]
        total_kw = sum(each_kw)
        if len(sources) == 1 == len(island.buses) and len(ship.islands) > 1:
            as_if_faulted = next(one for one in of_buses if one.bus == island.buses[0])
            yield as_if_faulted._replace(unit=sources[0], bus=None)
        else:
            for i in sources:
                yield Outcome(i, None, n, sources, total_kw - each_kw[i], vital_kw)


def _bus_failures(grid: Grid, ship: ShipDispatch, at_once_kw: list[list[float]]) -> Iterator[Outcome]:
    layout = ship.layout
    if len(grid.buses) > 1:
        vital_kw = layout.load_kw[:, VITAL].tolist()
        for aftermath in aftermaths(grid, layout.topology, tuple(layout.switches)):
            yield _hardest_hit(aftermath, vital_kw, at_once_kw)


def _hardest_hit(aftermath: Aftermath, vital_kw: list[float], at_once_kw: list[list[float]]) -> Outcome:
    """Of the islands that a bus fault would leave."""
    cut_off_kw = sum([vital_kw[z] for z in aftermath.cut_off], 0.0)
    hardest = Outcome(None, aftermath.bus, 0, (), 0.0, 0.0, cut_off_kw)
    least_spare_kw = math.inf
    for island, _, units, own_zones, moved_zones in aftermath.remnants:
        left_kw = sum([at_once_kw[island][i] for i in units], 0.0)
        load_kw = sum([vital_kw[z] for z in own_zones + moved_zones], 0.0)
        if left_kw - load_kw < least_spare_kw:
            least_spare_kw = left_kw - load_kw
            hardest = Outcome(None, aftermath.bus, island, units, left_kw, load_kw, cut_off_kw)
    return hardest


def _described(grid: Grid, ship: ShipDispatch, outcome: Outcome) -> Consequence:
    return _consequence(
        {
            "unit": None if outcome.unit is None else grid.plant.units[outcome.unit].id,
            "bus": None if outcome.bus is None else grid.buses[outcome.bus],
            "left_kw": outcome.left_kw,
            "vital_kw": outcome.vital_kw,
            "cut_off_kw": outcome.cut_off_kw,
            "lasts_s": _lasts_s(grid.plant, ship.islands[outcome.island], outcome),
        }
    )


def _lasts_s(plant: Plant, island: IslandDispatch, outcome: Outcome) -> float | None:
    """The sets soon reach their ratings, and the batteries give the rest down to their least charge."""
    if outcome.left_kw < outcome.vital_kw - NOTHING_KW:
        return 0.0
    high_kw = island.solution.ranges.high_kw
    counted_kw = island.solution.counted_kw
    lacking_kw = outcome.vital_kw
    stored_kwh = 0.0
    for i in outcome.survivors:
        if i == outcome.unit:
            continue
        if store := plant.stores.get(i):
            above = max(island.problem.units[i].soc - store.soc_min, 0.0)
            stored_kwh += above * store.capacity_kwh * store.efficiency * (high_kw[i] > 0)
        elif counted_kw[i]:
            lacking_kw -= high_kw[i] if i in plant.starters else counted_kw[i]
    return 3600 * stored_kwh / lacking_kw if lacking_kw > NOTHING_KW else None
