"""Cutting the ship's problem into one for each island, and joining the answers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems.dispatch.dispatcher import Dispatcher, Outcome, as_objectives
from ems.dispatch.objectives import score, set_prices
from ems.dispatch.problem import OBJECTIVES, TOLERANCE_KW, Problem
from ems.jit import Floats, Records
from ems.plant.grid import Grid, Island, Topology
from ems.plant.network import CLASSES, VITAL


class Layout(NamedTuple):
    """How the loads hang on the network."""

    topology: Topology
    switches: list[int]
    """Each zone's bus."""
    load_kw: Floats
    """Demand, by zone and class."""
    cells: NDArray[np.int64]
    """The island that feeds each of those."""
    total_kw: list[float]
    """Demand by class."""

    @classmethod
    def of(cls, grid: Grid, topology: Topology, switches: list[int], load_kw: Floats) -> "Layout":
        cells = grid.cell_islands(topology, tuple(switches))
        return cls(topology, switches, load_kw, cells, _by_class(load_kw))

    def at(self, load_kw: Floats) -> "Layout":
        return self._replace(load_kw=load_kw, total_kw=_by_class(load_kw))

    def class_kw(self, island: int) -> list[float]:
        return self.total_kw if self.topology.is_whole else _by_class(self.load_kw * (self.cells == island))


def _by_class(load_kw: Floats) -> list[float]:
    """For so few numbers, lists are quicker than arrays."""
    return list(map(sum, load_kw.T.tolist()))


class Part(NamedTuple):
    """One island's answer. Its problem may leave out load that is kept shed."""

    problem: Problem
    point: Records
    outcome: Outcome
    margin_kw: float = 0.0


class Dispatch(NamedTuple):
    """The ship's answer. Of several islands, the reserve is that of the weakest."""

    problem: Problem
    point: Records
    outcome: Outcome
    layout: Layout
    parts: list[Part]
    shed_kw: Floats | None
    """By zone and class; None if all is served."""


def cut(dispatcher: Dispatcher, problem: Problem, layout: Layout) -> list[Problem]:
    """For each island, the problem with its own loads, and with all other units out of use.

    A whole network's is the problem itself.
    """
    islands = layout.topology.islands
    parts = [problem] if layout.topology.is_whole else [problem.copy() for _ in islands]
    for n, part in enumerate(parts):
        part.set_classes(layout.class_kw(n))
    if not layout.topology.is_whole:
        radiating = problem.specs["rated_kw"] * (problem.specs["ir"]["power_terms"] > 0)
        for island, part in zip(islands, parts, strict=True):
            part.states["available"] &= island.members
            part.shafts["demand_kw"] *= island.shafts
            if own_kw := radiating[island.members].sum():
                part.asks["max_ir"] *= own_kw / radiating.sum()
        _share_shafts(dispatcher, islands, parts)
    return parts


def _share_shafts(dispatcher: Dispatcher, islands: tuple[Island, ...], parts: list[Problem]) -> None:
    """A shaft with drives in several islands is shared in proportion to what each could give it."""
    if shared := np.flatnonzero(sum(island.shafts.astype(int) for island in islands) > 1).tolist():
        for part in parts:
            dispatcher.prepare(part)
        able_kw = np.array([part.shafts["served_kw"][shared] for part in parts])
        able_kw += 1e-9 * np.array([island.shafts[shared] for island in islands])
        for part, share in zip(parts, able_kw / able_kw.sum(axis=0), strict=True):
            part.shafts["demand_kw"][shared] *= share


def shed_by_class(problem: Problem, shed_kw: float) -> list[float]:
    """How a total falls on the classes of a problem's load: on each in its turn."""
    class_kw, turns = problem.class_kw, problem.asks["turns"][0].tolist()
    for load in sorted(range(len(CLASSES)), key=turns.__getitem__):
        class_kw[load] = min(class_kw[load], shed_kw) if shed_kw > TOLERANCE_KW else 0.0
        shed_kw -= class_kw[load]
    return class_kw


def unserved_kw(layout: Layout, problems: list[Problem]) -> Floats | None:
    """By zone and class, for the islands' prepared problems. Zones lose a class in equal parts."""
    if (
        layout.topology.is_whole
        and sum(layout.total_kw) - problems[0].asks["served_kw"].item() < TOLERANCE_KW
    ):
        return None
    kept = np.zeros((len(problems) + 1, len(CLASSES)))  # the last row is for what is dark
    for n, problem in enumerate(problems):
        served_kw = np.subtract(problem.class_kw, shed_by_class(problem, problem.shed_kw))
        kept[n] = served_kw / np.maximum(layout.class_kw(n), 1e-12)
    shed_kw: Floats = layout.load_kw * (1 - kept[layout.cells, np.arange(len(CLASSES))])
    shed_kw[shed_kw < TOLERANCE_KW] = 0.0
    return shed_kw if shed_kw.any() else None


def join(layout: Layout, parts: list[Part]) -> Dispatch:
    shed_kw = unserved_kw(layout, [part.problem for part in parts])
    if len(parts) == 1:
        return Dispatch(parts[0].problem, parts[0].point, parts[0].outcome, layout, parts, shed_kw)
    weakest = min(parts, key=lambda part: part.outcome.reserve_kw - part.problem.class_kw[VITAL])
    problem, point = weakest.problem.copy(), weakest.point.copy()
    for island, part in zip(layout.topology.islands, parts, strict=True):
        point[island.members] = part.point[island.members]
        problem.states[island.members] = part.problem.states[island.members]
    for name in ("demand_kw", "served_kw", "limit_kw"):
        problem.shafts[name] = sum(part.problem.shafts[name] for part in parts)
    loads_kw = [part.problem.asks["load_kw"].item() for part in parts]
    problem.asks["baseline"] = _total([part.problem.asks["baseline"].item() for part in parts], loads_kw)
    total = _total([tuple(vars(part.outcome.objectives).values()) for part in parts], loads_kw)
    set_prices(problem)
    outcome = replace(
        weakest.outcome,
        objectives=as_objectives(total.item()),
        score=score(problem.asks[0], total[0]),
        unmet=list(dict.fromkeys(name for part in parts for name in part.outcome.unmet)),
    )
    return Dispatch(problem, point, outcome, layout, parts, shed_kw)


def _total(objectives: list[tuple[float, ...]], loads_kw: list[float]) -> Records:
    """Noise is the loudest island's, and each island's failures count by its share of the load."""
    each, total = np.array(objectives, OBJECTIVES), np.zeros(1, OBJECTIVES)
    for name in OBJECTIVES.names or ():
        total[name] = each[name].sum()
    total["noise"], total["qos"] = each["noise"].max(), each["qos"] @ loads_kw / max(sum(loads_kw), 1.0)
    return total
