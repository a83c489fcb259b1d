"""One island of the simulated ship: its part of the PMS, its protection, and its balance in each step."""

import numpy as np

from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.islands import Layout, shed_by_class
from ems.dispatch.problem import Problem
from ems.plant.grid import Grid, Island
from ems.signals import Setpoints
from simulators.ship.machinery import Mover
from simulators.ship.pms import Pms
from simulators.ship.protection import Protection


class Section:
    def __init__(
        self,
        island: Island,
        dispatcher: Dispatcher,
        movers: list[Mover],
        before: "list[Section]",
        *,
        peak_shaving: bool,
    ) -> None:
        """It takes over what it finds running. It is still in a blackout if all that it comes from was."""
        self.island, self._dispatcher, self._movers = island, dispatcher, movers
        self.pms, self.protection = Pms(dispatcher, movers, peak_shaving=peak_shaving), Protection()
        self.pms.start_stop.take_over()
        sources = [old for old in before if set(old.island.buses) & set(island.buses)]
        self.protection.recovering = bool(sources) and all(old.protection.recovering for old in sources)
        self.dark: bool = any(old.dark for old in sources)

    def black_out(self, problem: Problem) -> list[int]:
        """Trip all but the engines. Returns the units that will reconnect by themselves."""
        gensets, own = len(self._dispatcher.plant.gensets), np.flatnonzero(self.island.members).tolist()
        for i in own:
            if i < gensets:
                self._movers[i].trip()
            problem.states["available"][i] &= gensets <= i < len(self._movers)
        self._dispatcher.prepare(problem)
        return [i for i in own if i >= len(self._movers)]

    def goes_dark(self, problem: Problem, vital_kw: float) -> bool:
        """True as it is first found with vital load and nothing served."""
        was_dark, self.dark = self.dark, vital_kw > 0 and problem.asks["served_kw"].item() < 1e-6
        return self.dark and not was_dark


def left_on_kw(grid: Grid, layout: Layout, island: int, problem: Problem, orders: Setpoints) -> list[float]:
    """An island's load by class, less what is ordered shed: by zone, or else from the ship's total."""
    if all(zone.id in orders.zones for zone in grid.zones):
        shed_kw = np.array([orders.zones[zone.id].shed_kw.as_list() for zone in grid.zones])
        if shed_kw.any():
            return layout.at(np.maximum(layout.load_kw - shed_kw, 0.0)).class_kw(island)
    if not layout.topology.is_whole:
        return problem.class_kw  # a total says nothing of where; the PMS sheds what it must
    by_class_kw = orders.shed_by_class_kw.as_list()
    by_class_kw = by_class_kw if any(by_class_kw) else shed_by_class(problem, orders.shed_kw)
    return [max(kw - shed, 0.0) for kw, shed in zip(problem.class_kw, by_class_kw, strict=True)]
