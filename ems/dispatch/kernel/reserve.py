"""Spinning reserve: what is left for the vital load when a source or a bus is lost (N-1).

These are Zhang's constraints 38 and 39. What each unit counts for is its `firm_kw`, set in `ranges`.
"""

from ems.dispatch.kernel.capacity import drive_kw, shaft_reach_kw
from ems.dispatch.kernel.records import THE_BUS, Packed
from ems.jit import Record, Records, inner
from ems.plant.network import VITAL
from ems.plant.physics import battery_cell_kw

LONGEST_S = 1e6
"""The battery time that is reported with no load."""


@inner
def reserve_kw(problem: Packed, point: Records) -> float:
    """What the sources on line can give once the largest is lost. One lever takes all shafts at once."""
    total_kw = 0.0
    for shaft in range(len(problem.shafts)):
        total_kw += shaft_firm_kw(problem, point, shaft)
    largest_kw = total_kw
    for i in range(len(point)):
        if point[i].on and problem.specs[i].shaft == THE_BUS:
            total_kw += problem.units[i].firm_kw
            largest_kw = max(largest_kw, problem.units[i].firm_kw)
    return total_kw - largest_kw


@inner
def bus_reserve_kw(problem: Packed, point: Records) -> float:
    """What the sources on line can give once all those on any one bus are lost."""
    buses = 0
    for spec in problem.specs:
        buses = max(buses, spec.bus + 1)
    total_kw = 0.0
    largest_kw = 0.0
    for bus in range(buses):
        firm_kw = 0.0
        for i in range(len(point)):
            if point[i].on and problem.specs[i].shaft == THE_BUS and problem.specs[i].bus == bus:
                firm_kw += problem.units[i].firm_kw
        for shaft in range(len(problem.shafts)):
            if shaft_bus(problem, shaft) == bus:
                firm_kw += shaft_firm_kw(problem, point, shaft)
        total_kw += firm_kw
        largest_kw = max(largest_kw, firm_kw)
    return total_kw - largest_kw


@inner
def shaft_firm_kw(problem: Packed, point: Records, shaft: int) -> float:
    """What a shaft can generate if its propeller gives way."""
    engines_kw, least_kw, _ = drive_kw(problem, point, shaft)
    if engines_kw > 0 and least_kw < 0:
        return shaft_reach_kw(problem, point, shaft, 0.0)[0]
    return 0.0


@inner
def shaft_bus(problem: Packed, shaft: int) -> int:
    """The bus of its first usable machine, or -1."""
    for i in range(len(problem.specs)):
        spec = problem.specs[i]
        if spec.converts and spec.shaft == shaft and problem.units[i].can_run:
            return int(spec.bus)
    return -1


@inner
def running_sets(problem: Packed, point: Records) -> int:
    sets = 0
    for i in range(len(point)):
        if point[i].on and problem.specs[i].is_set:
            sets += 1
    return sets


@inner
def set_requirements(problem: Packed, point: Records) -> None:
    """A bus fault is minded only at sea, where it can be covered, and if batteries do not cover it."""
    island = problem.island
    island.vital_kw = max(island.aux_kw * island.shares[VITAL] + island.vital_margin_kw, 0.0)
    for i in range(len(point)):
        point[i].on = problem.units[i].can_run and not problem.specs[i].starts
    needs_sets = (
        island.covers_buses and not island.is_ashore and bus_reserve_kw(problem, point) < island.vital_kw
    )
    for i in range(len(point)):
        point[i].on = problem.units[i].can_run
    island.minds_buses = needs_sets and bus_reserve_kw(problem, point) >= island.vital_kw
    island.needed_sets = min(island.min_sets, running_sets(problem, point))


@inner
def battery_time_s(problem: Packed, load_kw: float) -> float:
    """How long the batteries alone could carry a load: zero if they lack the power."""
    stored_kwh = 0.0
    most_kw = 0.0
    for i in range(len(problem.specs)):
        spec = problem.specs[i]
        unit = problem.units[i]
        if _has_energy(spec, unit):
            stored_kwh += (unit.soc - spec.soc_min) * spec.capacity_kwh
            most_kw += min(spec.rated_kw, unit.max_kw)
    if most_kw == 0 or most_kw < load_kw:
        return 0.0
    cells_kw = 0.0
    for i in range(len(problem.specs)):
        spec = problem.specs[i]
        unit = problem.units[i]
        if _has_energy(spec, unit):
            cells_kw += battery_cell_kw(spec, load_kw * min(spec.rated_kw, unit.max_kw) / most_kw)
    return min(3600 * stored_kwh / max(cells_kw, 1e-9), LONGEST_S)


@inner
def _has_energy(spec: Record, unit: Record) -> bool:
    return bool(spec.stores and unit.can_run and unit.soc > spec.soc_min)
