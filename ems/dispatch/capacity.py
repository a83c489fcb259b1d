"""What a commitment can deliver: its reach, its reserve, and who goes short when that is not enough."""

from ems.dispatch.balance import balance_shaft, place, shaft_kw
from ems.dispatch.problem import TOLERANCE_KW, Problem
from ems.jit import Records, inner
from ems.plant.physics import ENGINE, MACHINE, clamp, machine_bus_kw

STEERAGE = 0.25
"""Non-vital load is shed before a shaft is held below this part of its installed power."""


@inner
def _drive_kw(problem: Problem, point: Records, shaft: int) -> tuple[float, float, float]:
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
    engines, least, most = _drive_kw(problem, point, shaft)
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
def shaft_firm_kw(problem: Problem, point: Records, shaft: int) -> float:
    """What a shaft can generate if its propeller gives way: one source, for the reserve."""
    firm = 0.0
    engines, least, _ = _drive_kw(problem, point, shaft)
    if engines > 0 and least < 0:
        firm = shaft_reach_kw(problem, point, shaft, 0.0)[0]
    return firm


@inner
def reserve_kw(problem: Problem, point: Records) -> float:
    """What the sources on line can give once the largest of them is lost."""
    total = largest = 0.0
    for i in range(len(point)):
        if point[i].on and problem.specs[i].shaft < 0:
            total += problem.states[i].firm_kw
            largest = max(largest, problem.states[i].firm_kw)
    for shaft in range(len(problem.shafts)):
        firm = shaft_firm_kw(problem, point, shaft)
        total += firm
        largest = max(largest, firm)
    return total - largest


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
def _installed_kw(problem: Problem, shaft: int) -> float:
    total = 0.0
    for spec in problem.specs:
        if spec.shaft == shaft:
            total += spec.rated_kw
    return total


@inner
def _ration(problem: Problem, point: Records, depth: float) -> None:
    """Cut what is served. From depth 0 to 4: propulsion to steerage, non-vital, propulsion, vital."""
    ask = problem.asks[0]
    for shaft in range(len(problem.shafts)):
        record = problem.shafts[shaft]
        wanted = record.demand_kw - shaft_reach_kw(problem, point, shaft, record.demand_kw)[1]
        steerage = min(wanted, STEERAGE * _installed_kw(problem, shaft))
        record.served_kw = (wanted - steerage) * _kept(depth, 0.0) + steerage * _kept(depth, 2.0)
    ask.served_kw = (ask.aux_kw - ask.vital_kw) * _kept(depth, 1.0) + ask.vital_kw * _kept(depth, 3.0)


@inner
def _kept(depth: float, turn: float) -> float:
    return min(max(turn + 1 - depth, 0.0), 1.0)


@inner
def serve_what_can_be(problem: Problem, point: Records) -> None:
    """Set what is served: all demand or, if the plant cannot carry it, as much as it can."""
    for i in range(len(point)):
        point[i].on = problem.states[i].may_be_on
    _ration(problem, point, 0.0)
    if spare_kw(problem, point) >= -TOLERANCE_KW / 10:
        return
    short, enough = 0.0, 4.0
    for _ in range(56):
        depth = (short + enough) / 2
        _ration(problem, point, depth)
        if spare_kw(problem, point) >= 0:
            enough = depth
        else:
            short = depth
    _ration(problem, point, enough)
    _give_back(problem, point)


@inner
def _give_back(problem: Problem, point: Records) -> None:
    """Holding back a shaft is pointless as far as that does nothing for the bus."""
    for shaft in range(len(problem.shafts)):
        record = problem.shafts[shaft]
        to_bus = shaft_reach_kw(problem, point, shaft, record.served_kw)[0]
        record.served_kw = max(
            record.served_kw, min(record.demand_kw, _most_kw(problem, point, shaft, to_bus))
        )


@inner
def _most_kw(problem: Problem, point: Records, shaft: int, to_bus_kw: float) -> float:
    """The most that a propeller can take while its shaft gives the bus at least this."""
    engines, _, machines = _drive_kw(problem, point, shaft)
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
        most = _most_kw(problem, point, shaft, to_bus - spare / len(problem.shafts))
        record.limit_kw = max(most, record.served_kw)
