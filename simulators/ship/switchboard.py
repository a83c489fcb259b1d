"""The ship's network as it really is: faulted buses, open ties, and the zones' transfer switches."""

import numpy as np

from ems.dispatch.islands import Layout
from ems.dispatch.wiring import read_loads, read_switches, read_topology
from ems.plant.grid import DARK, Grid
from ems.plant.network import MISSION
from ems.signals import PmsTelemetry, Setpoints
from simulators.voyage import Conditions


class Switchboard:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.closed = tuple(tie.closed for tie in grid.plant.ties)
        self.layout = Layout.of(grid, grid.normal, grid.home, grid.shares * 0)
        self._pulses = np.zeros_like(grid.shares)
        """Where a pulse falls that names no zone: on the mission loads, or else evenly."""
        self._pulses[:, MISSION] = grid.shares[:, MISSION] if grid.shares[:, MISSION].any() else 1.0
        self._pulses /= self._pulses.sum()

    def meet(self, conditions: Conditions) -> None:
        grid, faults = self._grid, conditions.faults
        buses, ties = {fault.bus for fault in faults}, {fault.tie for fault in faults}
        sound = tuple([name not in buses for name in grid.buses])
        self.closed = tuple(
            [tie.closed and tie.id not in ties and buses.isdisjoint(tie.buses) for tie in grid.plant.ties]
        )
        load_kw = grid.shares * (conditions.aux_kw - conditions.pulse_kw)
        if conditions.pulse_zone:
            load_kw[[zone.id for zone in grid.zones].index(conditions.pulse_zone), MISSION] += (
                conditions.pulse_kw
            )
        elif conditions.pulse_kw:
            load_kw += self._pulses * conditions.pulse_kw
        self.layout = Layout.of(grid, grid.topology(sound, self.closed), self.layout.switches, load_kw)

    def go_by(self, pms: PmsTelemetry) -> None:
        grid, topology = self._grid, read_topology(self._grid, pms)
        switches = read_switches(grid, pms, self.layout.switches)
        self.layout = Layout.of(grid, topology, switches, read_loads(grid, pms, topology))

    def switch(self, orders: Setpoints | None, live: list[bool]) -> int:
        """Zones take the bus ordered, or their own, unless only the other is live. Returns the moves."""
        grid, (topology, before, load_kw, *_) = self._grid, self.layout
        wanted = [
            grid.buses.index(orders.zones[zone.id].bus) if orders and zone.id in orders.zones else home
            for zone, home in zip(grid.zones, grid.home, strict=True)
        ]
        health = [0 if island == DARK else 1 + live[island] for island in topology.island_of]
        after = [
            max((bus, *feeds), key=health.__getitem__) for bus, feeds in zip(wanted, grid.feeds, strict=True)
        ]
        if after != before:
            self.layout = Layout.of(grid, topology, after, load_kw)
        return sum(old != new for old, new in zip(before, after, strict=True))
