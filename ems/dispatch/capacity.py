"""What a commitment can deliver: to each shaft, and to the bus."""

from ems.dispatch.balance import balance_shaft, place, shaft_kw
from ems.dispatch.problem import Problem
from ems.jit import Records, inner
from ems.plant.physics import ENGINE, MACHINE, clamp, machine_bus_kw


@inner
def drive_kw(problem: Problem, point: Records, shaft: int) -> tuple[float, float, float]:
    """The most that a shaft's engines can give it, and the least and most that its machines can."""
    engines = least = most = 0.0
    for i in range(len(point)):
        spec, state = problem.specs[i], problem.states[i]
        if spec.shaft == shaft and point[i].on:
            if spec.kind == ENGINE:
                engines += shaft_kw(spec, state.rpm, state.high_kw)
            else:
                least += state.low_kw
                most += state.high_kw
    return engines, least, most


@inner
def _machines_to_bus_kw(
    problem: Problem, point: Records, shaft: int, generating: bool, share: float
) -> tuple[float, float]:
    """A shaft's machines at this share of the way from idle to their limit: power at flange and at bus."""
    flange = to_bus = 0.0
    for i in range(len(point)):
        spec, state = problem.specs[i], problem.states[i]
        if spec.shaft == shaft and spec.kind == MACHINE and point[i].on:
            idle = clamp(0.0, state.low_kw, state.high_kw)
            kw = idle + share * ((state.low_kw if generating else state.high_kw) - idle)
            flange += kw
            to_bus += machine_bus_kw(spec, state.rpm, kw)
    return flange, to_bus


@inner
def shaft_reach_kw(problem: Problem, point: Records, shaft: int, demand_kw: float) -> tuple[float, float]:
    """With its engines flat out, what a shaft gives the bus, and what it still lacks itself."""
    engines, least, most = drive_kw(problem, point, shaft)
    needed = clamp(demand_kw - engines, least, most)
    idle, to_bus = _machines_to_bus_kw(problem, point, shaft, False, 0.0)
    if needed < idle:  # generating a trickle would cost the bus more than it gives
        to_bus = max(
            to_bus, _machines_to_bus_kw(problem, point, shaft, True, (needed - idle) / (least - idle))[1]
        )
    elif needed > idle:
        to_bus = _machines_to_bus_kw(problem, point, shaft, False, (needed - idle) / (most - idle))[1]
    return to_bus, max(demand_kw - engines - most, 0.0)


@inner
def spare_kw(problem: Problem, point: Records) -> float:
    """What the bus has to spare with everything that is on flat out."""
    spare: float = -problem.asks[0].served_kw
    for i in range(len(point)):
        if point[i].on and problem.specs[i].shaft < 0:
            spare += problem.states[i].high_kw
    for shaft in range(len(problem.shafts)):
        spare += shaft_reach_kw(problem, point, shaft, problem.shafts[shaft].served_kw)[0]
    return spare


@inner
def flat_out(problem: Problem, point: Records) -> None:
    """Everything that may be on, giving the bus all it can."""
    for i in range(len(point)):
        spec, state = problem.specs[i], problem.states[i]
        place(problem, point, i, state.may_be_on, 0.0 if spec.kind == MACHINE else state.high_kw)
    for shaft in range(len(problem.shafts)):
        worth_it = shaft_reach_kw(problem, point, shaft, problem.shafts[shaft].served_kw)[0] != 0
        for turn in range(2):
            for i in range(len(point)):
                spec, state = problem.specs[i], problem.states[i]
                if spec.shaft == shaft and (turn == 1 if spec.kind == ENGINE else worth_it):
                    point[i].low_kw, point[i].high_kw = state.low_kw, state.high_kw
            balance_shaft(problem, point, shaft)


@inner
def most_shaft_kw(problem: Problem, point: Records, shaft: int, to_bus_kw: float) -> float:
    """The most that a propeller can take while its shaft gives the bus at least this."""
    engines, _, machines = drive_kw(problem, point, shaft)
    within, beyond = 0.0, max(engines + machines, 0.0)
    if shaft_reach_kw(problem, point, shaft, beyond)[0] >= to_bus_kw:
        return beyond
    for _ in range(24):
        middle = (within + beyond) / 2
        if shaft_reach_kw(problem, point, shaft, middle)[0] >= to_bus_kw:
            within = middle
        else:
            beyond = middle
    return within


@inner
def limit_shafts(problem: Problem, point: Records) -> None:
    """Set each shaft's power limit: what it takes now, and an equal part of what the bus can spare."""
    spare = max(spare_kw(problem, point), 0.0)
    for shaft in range(len(problem.shafts)):
        record = problem.shafts[shaft]
        to_bus = shaft_reach_kw(problem, point, shaft, record.served_kw)[0]
        most = most_shaft_kw(problem, point, shaft, to_bus - spare / len(problem.shafts))
        record.limit_kw = max(most, record.served_kw)
