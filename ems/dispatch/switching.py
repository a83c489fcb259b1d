"""Which bus each zone should be on.

A zone is *coupled* if its two buses are in different islands. Every way to switch the coupled zones is
priced, by the load that each island would then lose: "now" with the units that are on line, and "later" with
every set started and the batteries empty.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ems.dispatch.islands import split
from ems.dispatch.kernel import Kernel
from ems.dispatch.load_shedding import shed_by_priority
from ems.dispatch.problem import Problem, UnitSet
from ems.dispatch.solution import FlatOut
from ems.dispatch.wiring import Layout
from ems.frozen import Frozen
from ems.jit import Floats
from ems.plant.network import LOADS, NON_VITAL, PROPULSION, STEERAGE, STEERAGE_PART, VITAL

MOST_TRIED = 12
"""At most the 12 largest coupled zones are moved in one cycle, since each doubles the choices."""

VITAL_LOST_NOW = 1e7
"""The price of a kW of vital load that is lost now. It outweighs every other price."""
VITAL_LOST_LATER = 1e4
"""The price of a kW of vital load that would be lost later."""
WEIGHTED_LOST_NOW = 0.3
"""The price of a kW of any load that is lost now, for each unit of the load's weight."""
WEIGHTED_LOST_LATER = 1.0
"""The price of a kW of any load that would be lost later, for each unit of the load's weight."""
RESERVE_LACKING = 0.5
"""The price of a kW of vital load that an island's reserve could not cover."""
ZONE_AWAY = 1e-3
"""The price of a zone that is not on its preferred bus. It is small, and settles equal choices."""


class Supply(Frozen):
    """What an island can give its loads, and what its shafts ask of it."""

    now_kw: float
    """The power of the sets and engines that are on line, with the batteries and other sources."""
    all_kw: float
    """The power with every set and engine started, and the batteries."""
    later_kw: float
    """The power with every set and engine started, and no batteries."""
    reserve_kw: float
    """What would be left after the loss of the largest source, with every set and engine started."""
    steerage_kw: float
    """The part of the shafts' draw on the bus that ranks as steerage."""
    propulsion_kw: float
    """The rest of the shafts' draw on the bus."""


class SwitchingCosts(NamedTuple):
    """What each way to switch the zones would cost."""

    total: Floats
    """The sum of all the prices, for each choice."""
    vital_lost_kw: Floats
    """The vital load that each choice would lose now."""


class Choices:
    """Every way to switch the coupled zones. The first choice leaves all zones where they are."""

    def __init__(self, kernel: Kernel, problem: Problem, layout: Layout, on_line: UnitSet) -> None:
        load_weights = kernel.plant.load_weights
        self._weights = np.array(load_weights.as_list())
        self._shedding_order = np.array(load_weights.shedding_order())
        self._keeps_reserve = problem.reserve.keeps_reserve
        self._supplies = [_supply(kernel, part, on_line) for part in split(kernel, problem, layout)]
        largest_first = sorted(layout.topology.coupled, key=lambda z: -layout.load_kw[z, :NON_VITAL].sum())
        zones = largest_first[:MOST_TRIED]
        self.switches = np.tile(layout.switches, (2 ** len(zones), 1))
        """The bus that each zone is on, by choice and zone."""
        for bit, z in enumerate(zones):
            is_moved = (np.arange(len(self.switches)) >> bit & 1).astype(bool)
            self.switches[is_moved, z] = sum(kernel.grid.feeds[z]) - layout.switches[z]

    def costs(self, loads: Layout, preferred: Sequence[int], *, once_started: bool = False) -> SwitchingCosts:
        """Price every choice for these loads. With `once_started`, "now" counts every set as on line."""
        fed_by = np.array(loads.topology.island_of)[self.switches]
        total = ZONE_AWAY * (self.switches != preferred).sum(axis=1)
        vital_lost_kw = np.zeros(len(fed_by))
        for n, supply in enumerate(self._supplies):
            load_kw = np.empty((LOADS, len(fed_by)))
            load_kw[:NON_VITAL] = ((fed_by == n) @ loads.load_kw[:, :NON_VITAL]).T
            load_kw[NON_VITAL] = loads.class_kw(n)[NON_VITAL]
            load_kw[STEERAGE] = supply.steerage_kw
            load_kw[PROPULSION] = supply.propulsion_kw
            now_kw = self._lost_kw(load_kw, supply.all_kw if once_started else supply.now_kw)
            later_kw = self._lost_kw(load_kw, supply.later_kw)
            total += VITAL_LOST_NOW * now_kw[VITAL] + VITAL_LOST_LATER * later_kw[VITAL]
            total += self._weights @ (WEIGHTED_LOST_NOW * now_kw + WEIGHTED_LOST_LATER * later_kw)
            if self._keeps_reserve:
                total += RESERVE_LACKING * np.maximum(load_kw[VITAL] - supply.reserve_kw, 0)
            vital_lost_kw += now_kw[VITAL]
        return SwitchingCosts(total.round(6), vital_lost_kw)

    def _lost_kw(self, load_kw: Floats, supply_kw: float) -> Floats:
        lost_kw = np.empty_like(load_kw)
        shed_by_priority(load_kw, self._shedding_order, load_kw.sum(axis=0) - supply_kw, lost_kw)
        return np.where(lost_kw > 1e-9, lost_kw, 0.0)


def _supply(kernel: Kernel, problem: Problem, on_line: UnitSet) -> Supply:
    unloaded = problem._replace(load=problem.load.scaled_to(0.0))
    later = kernel.solve(unloaded.with_batteries_idle(), FlatOut())
    later_kw = later.service.spare_kw[LOADS]
    shafts_kw = later_kw - later.service.spare_kw[0]
    machines = kernel.plant.where(lambda able: able.converts)
    machines_kw = sum(kernel.model.specs["rated_kw"][i] for i in machines if later.ranges.can_run[i])
    planned_kw = sum(shaft.planned_kw for shaft in problem.shafts)
    steerage_kw = min(shafts_kw, max(STEERAGE_PART * machines_kw, planned_kw))
    return Supply(
        now_kw=kernel.capacity(unloaded.locked(on_line)).service.spare_kw[LOADS],
        all_kw=kernel.capacity(unloaded).service.spare_kw[LOADS],
        later_kw=later_kw,
        reserve_kw=later.reserve_kw,
        steerage_kw=steerage_kw,
        propulsion_kw=shafts_kw - steerage_kw,
    )
