"""The zones' transfer switches over time: quick to save vital load, and otherwise slow to move."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ems.control import tuning
from ems.control.cycle import LONG_AGO_S, CycleInputs, Setup
from ems.dispatch.problem import Problem, UnitSet
from ems.dispatch.switching import Choices
from ems.dispatch.wiring import Layout, off_faulted_buses, read_switches, read_topology
from ems.frozen import Frozen, FrozenByName
from ems.jit import Floats
from ems.plant.grid import DARK, Grid, Topology
from ems.schema import NonNegative

ZonePeaks = list[list[float]]
"""The recent peak load, by zone and class. Empty while no zone can go to either of two islands."""


class ZoneState(FrozenByName):
    """The bus that a zone's switch was last put to, and how long ago."""

    bus: str
    dwell_s: NonNegative


class ZoneTransfer(Frozen):
    """Where the zones' switches are to be in this cycle, and the layout of the load that follows."""

    layout: Layout
    zones: dict[str, ZoneState]
    peaks_kw: ZonePeaks
    awaited_kw: dict[int, float]
    """For an island that is to take a zone once it has the sets on line: the load to be ready for."""


class _Switches(Frozen):
    """By zone: the bus that its switch is on, and how long it has been there."""

    buses: list[int]
    dwell_s: list[float]

    def moved_to(self, buses: Sequence[int]) -> "_Switches":
        zones = zip(self.buses, buses, self.dwell_s, strict=True)
        return _Switches(list(buses), [dwell_s if old == new else 0.0 for old, new, dwell_s in zones])

    def may_move(self, grid: Grid) -> list[bool]:
        return [dwell_s >= zone.min_dwell_s for zone, dwell_s in zip(grid.zones, self.dwell_s, strict=True)]


def place_zones(
    setup: Setup,
    zones: Mapping[str, ZoneState],
    peaks_kw: ZonePeaks,
    cycle: CycleInputs,
    load_kw: Floats,
    problem: Problem,
    on_line: UnitSet,
    preferred: Sequence[int],
) -> ZoneTransfer:
    """Choose each zone's bus: off a faulted bus at once, and otherwise only after the switch's least dwell.

    `load_kw` is by zone and class. `preferred` is each zone's bus if nothing else decides.
    """
    grid = setup.grid
    topology = read_topology(grid, cycle.snapshot.pms)
    if not grid.plant.zones:
        return ZoneTransfer(Layout.of(grid, topology, grid.home, load_kw), {}, [], {})
    if topology.is_whole and are_at_rest(grid, zones, cycle, preferred):
        return ZoneTransfer(Layout.of(grid, topology, preferred, load_kw), dict(zones), [], {})
    switches = _as_reported(grid, zones, cycle)
    if not topology.is_whole:
        switches = switches.moved_to(off_faulted_buses(grid, topology, switches.buses))
    if switches.buses != preferred:
        switches = switches.moved_to(_within_islands(grid, topology, switches, preferred))
    layout = Layout.of(grid, topology, switches.buses, load_kw)
    if not topology.coupled:
        return ZoneTransfer(layout, _states(grid, switches), [], {})
    peak_kw: Floats = np.maximum(
        np.array(peaks_kw or 0.0) * math.exp(-cycle.passed_s / tuning.LONGEST_STEP_S), load_kw
    )
    choices = Choices(setup.kernel, problem, layout, on_line)
    choice, awaited_kw = _between_islands(grid, choices, switches, layout, layout.at(peak_kw), preferred)
    switches = switches.moved_to(choices.switches[choice].tolist())
    layout = Layout.of(grid, topology, switches.buses, load_kw)
    return ZoneTransfer(layout, _states(grid, switches), peak_kw.tolist(), awaited_kw)


def are_at_rest(
    grid: Grid, zones: Mapping[str, ZoneState], cycle: CycleInputs, preferred: Sequence[int]
) -> bool:
    """Whether every switch has always been on its preferred bus, so that the zones' states need no update."""
    readings = cycle.snapshot.pms.zones
    if len(zones) != len(preferred):
        return False
    for zone, bus in zip(grid.zones, preferred, strict=True):
        state = zones.get(zone.id)
        if state is None or state.dwell_s < LONG_AGO_S or state.bus != grid.buses[bus]:
            return False
        if zone.id in readings and readings[zone.id].bus not in (None, state.bus):
            return False
    return True


def _as_reported(grid: Grid, zones: Mapping[str, ZoneState], cycle: CycleInputs) -> _Switches:
    """The switches as reported.

    One that was ordered lately is taken as ordered, as it may still be moving.
    """
    ordered = _Switches(list(grid.home), [LONG_AGO_S] * len(grid.home))
    for z, zone in enumerate(grid.plant.zones):
        if (before := zones.get(zone.id)) and before.bus in zone.buses:
            ordered.buses[z] = grid.buses.index(before.bus)
            ordered.dwell_s[z] = cycle.aged(before.dwell_s)
    reported = read_switches(grid, cycle.snapshot.pms, ordered.buses)
    if reported == ordered.buses:
        return ordered
    positions = zip(reported, ordered.buses, ordered.dwell_s, strict=True)
    return ordered.moved_to(
        [bus if dwell_s > tuning.ACKNOWLEDGE_S else ours for bus, ours, dwell_s in positions]
    )


def _states(grid: Grid, switches: _Switches) -> dict[str, ZoneState]:
    zones = zip(grid.plant.zones, switches.buses, switches.dwell_s, strict=False)
    return {zone.id: ZoneState(grid.buses[bus], dwell_s) for zone, bus, dwell_s in zones}


def _within_islands(
    grid: Grid, topology: Topology, switches: _Switches, preferred: Sequence[int]
) -> list[int]:
    """Move each zone that may move to its preferred bus, if that bus is in the same live island."""
    island_of = topology.island_of
    return [
        wanted if may_move and island_of[wanted] == island_of[bus] != DARK else bus
        for bus, wanted, may_move in zip(switches.buses, preferred, switches.may_move(grid), strict=True)
    ]


def _between_islands(
    grid: Grid, choices: Choices, switches: _Switches, now: Layout, peaks: Layout, preferred: Sequence[int]
) -> tuple[int, dict[int, float]]:
    """Which of the choices to take now, and the loads that islands should get ready for.

    Choice 0 leaves the switches as they are. A move that saves vital load is made at once. Any other must
    keep the dwell times, and still pay if the peak loads are a little higher, so that noise does not move a
    switch to and fro.
    """
    costs, lost_kw = choices.costs(now, preferred)
    if lost_kw[0] > lost_kw.min() + 1e-3:
        return int(costs.argmin()), {}
    keeps_dwell_times = ((choices.switches == switches.buses) | switches.may_move(grid)).all(axis=1)
    is_allowed = keeps_dwell_times & (lost_kw <= lost_kw[0] + 1e-3)
    higher = peaks.at(peaks.load_kw * (1 + tuning.METER_TOLERANCE))
    costs = np.where(is_allowed, choices.costs(higher, preferred).total, math.inf)
    is_better = costs.min() < choices.costs(peaks, preferred).total[0]
    return int(costs.argmin()) if is_better else 0, _awaited_kw(grid, choices, peaks, higher, preferred)


def _awaited_kw(
    grid: Grid, choices: Choices, peaks: Layout, higher: Layout, preferred: Sequence[int]
) -> dict[int, float]:
    """By island: the load to get ready for, if a zone would do better there once more sets had started."""
    costs = choices.costs(higher, preferred, once_started=True).total
    if costs.min() >= choices.costs(peaks, preferred, once_started=True).total[0]:
        return {}
    cells_then = grid.cell_islands(peaks.topology, tuple(choices.switches[costs.argmin()].tolist()))
    return {
        n: float(higher.load_kw[(cells_then == n) | (higher.cells == n)].sum())
        for n in range(len(peaks.topology.islands))
        if ((cells_then == n) & (higher.cells != n)).any()
    }
