"""The zone switches over time: quick to save vital load, and otherwise slow to move."""

import math
from collections.abc import Mapping

import numpy as np

from ems.control.memory import ZoneMemory, age_s
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.islands import Layout
from ems.dispatch.problem import Problem
from ems.dispatch.switching import Choices, off_faults
from ems.dispatch.wiring import read_loads, read_switches, read_topology
from ems.jit import Floats
from ems.plant.grid import DARK
from ems.signals import PmsTelemetry

HYSTERESIS = 1.05
"""A move must still be better with this much more load."""
PEAK_MEMORY_S = 300.0
"""Zones are placed for their recent peaks, so that they do not follow a pulsed load."""
PATIENCE_S = 5.0
"""An order stands for this long before the reported position is believed again."""


class Switches:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, self._grid = dispatcher, dispatcher.model.grid
        self._positions = list(self._grid.home)
        self._moved_s = [-math.inf] * len(self._positions)
        self._peak_kw: Floats = np.zeros_like(self._grid.shares)
        self._now_s = -math.inf
        self.awaited_kw: dict[int, float] = {}
        """For an island that is to take a zone once it has the sets on line: the load to be ready for."""

    def lay_out(
        self, problem: Problem, pms: PmsTelemetry, on_line: list[bool], preferred: list[int], now_s: float
    ) -> Layout:
        """`preferred` is where each zone goes if nothing else tells."""
        grid, topology = self._grid, read_topology(self._grid, pms)
        load_kw = read_loads(grid, pms, topology)
        self.awaited_kw = {}
        reported = read_switches(grid, pms, self._positions)
        if reported != self._positions:
            told = zip(reported, self._positions, self._moved_s, strict=True)
            self._move([bus if now_s - moved_s > PATIENCE_S else ours for bus, ours, moved_s in told], now_s)
        if not topology.is_whole:
            self._move(off_faults(grid, topology, self._positions), now_s)
        if self._positions != preferred:
            self._move(self._within_islands(topology.island_of, preferred, now_s), now_s)
        if topology.coupled:
            self._peak_kw = np.maximum(
                self._peak_kw * math.exp((self._now_s - now_s) / PEAK_MEMORY_S), load_kw
            )
            layout = Layout.of(grid, topology, self._positions, load_kw)
            self._move(self._between_islands(problem, layout, on_line, preferred, now_s), now_s)
            self._now_s = now_s
        return Layout.of(grid, topology, self._positions, load_kw)

    def memory(self, now_s: float) -> dict[str, ZoneMemory]:
        zones = zip(self._grid.plant.zones, self._positions, self._moved_s, strict=False)
        return {
            zone.id: ZoneMemory(bus=self._grid.buses[bus], dwell_s=age_s(at_s, now_s))
            for zone, bus, at_s in zones
        }

    def recall(self, zones: Mapping[str, ZoneMemory], saved_s: float) -> None:
        for z, zone in enumerate(self._grid.plant.zones):
            if (before := zones.get(zone.id)) and before.bus in zone.buses:
                self._positions[z], self._moved_s[z] = (
                    self._grid.buses.index(before.bus),
                    saved_s - before.dwell_s,
                )

    def moved(self, now_s: float) -> list[str]:
        """What is ordered in this cycle, in words."""
        moves = zip(self._grid.zones, self._positions, self._moved_s, strict=True)
        return [f"switch {zone.id} to {self._grid.buses[bus]}" for zone, bus, at_s in moves if at_s == now_s]

    def _free(self, now_s: float) -> list[bool]:
        return [
            now_s - at_s >= zone.min_dwell_s
            for zone, at_s in zip(self._grid.zones, self._moved_s, strict=True)
        ]

    def _within_islands(self, island_of: tuple[int, ...], preferred: list[int], now_s: float) -> list[int]:
        return [
            wanted if free and island_of[wanted] == island_of[bus] != DARK else bus
            for bus, wanted, free in zip(self._positions, preferred, self._free(now_s), strict=True)
        ]

    def _between_islands(
        self, problem: Problem, layout: Layout, on_line: list[bool], preferred: list[int], now_s: float
    ) -> list[int]:
        choices = Choices(self._dispatcher, problem, layout, on_line)
        costs, lost_kw = choices.costs(preferred)
        if lost_kw[0] > lost_kw.min() + 1e-3:
            return list(choices.switches[costs.argmin()].tolist())
        allowed = ((choices.switches == self._positions) | self._free(now_s)).all(axis=1)
        allowed &= lost_kw <= lost_kw[0] + 1e-3
        peaks = layout.at(self._peak_kw)
        costs = np.where(allowed, choices.costs(preferred, peaks, HYSTERESIS)[0], math.inf)
        self._await(choices, peaks, preferred)
        better = costs.min() < choices.costs(preferred, peaks)[0][0]
        return list(choices.switches[costs.argmin() if better else 0].tolist())

    def _await(self, choices: Choices, peaks: Layout, preferred: list[int]) -> None:
        costs = choices.costs(preferred, peaks, HYSTERESIS, once_started=True)[0]
        if costs.min() < choices.costs(preferred, peaks, once_started=True)[0][0]:
            now = peaks.at(peaks.load_kw * HYSTERESIS)
            then = Layout.of(
                self._grid, peaks.topology, choices.switches[costs.argmin()].tolist(), now.load_kw
            )
            for n in range(len(peaks.topology.islands)):
                if ((then.cells == n) & (now.cells != n)).any():
                    self.awaited_kw[n] = float(now.load_kw[(then.cells == n) | (now.cells == n)].sum())

    def _move(self, positions: list[int], now_s: float) -> None:
        for z, bus in enumerate(positions):
            if bus != self._positions[z]:
                self._moved_s[z] = now_s
        self._positions = positions
