"""What is left for the vital load when a source or a bus is lost (Zhang's constraints 38 and 39)."""

from ems.dispatch.capacity import drive_kw, shaft_reach_kw
from ems.dispatch.problem import Problem, burns_fuel
from ems.jit import Records, inner
from ems.plant.network import VITAL
from ems.plant.physics import BATTERY, GENSET, MACHINE, battery_cell_kw

LONGEST_S = 1e6
"""The battery time that is reported with no load."""


@inner
def shaft_firm_kw(problem: Problem, point: Records, shaft: int) -> float:
    """What a shaft can generate if its propeller gives way."""
    firm = 0.0
    engines, least, _ = drive_kw(problem, point, shaft)
    if engines > 0 and least < 0:
        firm = shaft_reach_kw(problem, point, shaft, 0.0)[0]
    return firm


@inner
def shaft_bus(problem: Problem, shaft: int) -> int:
    for i in range(len(problem.specs)):
        spec = problem.specs[i]
        if spec.kind == MACHINE and spec.shaft == shaft and problem.states[i].can_run:
            return int(spec.bus)
    return -1


@inner
def reserve_kw(problem: Problem, point: Records) -> float:
    """What the sources on line can give once the largest is lost. One lever takes all shafts at once."""
    total = 0.0
    for shaft in range(len(problem.shafts)):
        total += shaft_firm_kw(problem, point, shaft)
    largest = total
    for i in range(len(point)):
        if point[i].on and problem.specs[i].shaft < 0:
            total += problem.states[i].firm_kw
            largest = max(largest, problem.states[i].firm_kw)
    return total - largest


@inner
def bus_reserve_kw(problem: Problem, point: Records) -> float:
    """What the sources on line can give once all those on any one bus are lost."""
    buses = 0
    for spec in problem.specs:
        buses = max(buses, spec.bus + 1)
    total = largest = 0.0
    for bus in range(buses):
        firm = 0.0
        for i in range(len(point)):
            if point[i].on and problem.specs[i].shaft < 0 and problem.specs[i].bus == bus:
                firm += problem.states[i].firm_kw
        for shaft in range(len(problem.shafts)):
            firm += shaft_firm_kw(problem, point, shaft) if shaft_bus(problem, shaft) == bus else 0.0
        total += firm
        largest = max(largest, firm)
    return total - largest


@inner
def running_sets(problem: Problem, point: Records) -> int:
    sets = 0
    for i in range(len(point)):
        sets += 1 if point[i].on and problem.specs[i].kind == GENSET else 0
    return sets


@inner
def set_requirements(problem: Problem, point: Records) -> None:
    """A bus fault is minded only where it can be covered, and batteries and shore do not cover it already."""
    ask = problem.asks[0]
    ask.vital_kw = max(ask.aux_kw * ask.shares[VITAL] + ask.vital_margin_kw, 0.0)
    for i in range(len(point)):
        point[i].on = problem.states[i].can_run and not burns_fuel(problem.specs[i])
    ask.minds_buses = ask.covers_buses and bus_reserve_kw(problem, point) < ask.vital_kw
    for i in range(len(point)):
        point[i].on = problem.states[i].can_run
    ask.minds_buses = ask.minds_buses and bus_reserve_kw(problem, point) >= ask.vital_kw
    ask.needed_sets = min(ask.min_sets, running_sets(problem, point))


@inner
def battery_time_s(problem: Problem, load_kw: float) -> float:
    """How long the batteries alone could carry a load: zero if they lack the power."""
    stored_kwh = most_kw = cells_kw = 0.0
    for turn in range(2):
        for i in range(len(problem.specs)):
            spec, state = problem.specs[i], problem.states[i]
            if spec.kind == BATTERY and state.can_run and state.soc > spec.soc_min:
                own_kw = min(spec.rated_kw, state.max_kw)
                if turn == 0:
                    stored_kwh += (state.soc - spec.soc_min) * spec.capacity_kwh
                    most_kw += own_kw
                else:
                    cells_kw += battery_cell_kw(spec, load_kw * own_kw / most_kw)
        if most_kw == 0 or most_kw < load_kw:
            return 0.0
    return min(3600 * stored_kwh / max(cells_kw, 1e-9), LONGEST_S)
