"""Who goes short when the sources cannot carry the load: each in its turn, the lightest weight first."""

from ems.dispatch.capacity import most_shaft_kw, shaft_reach_kw, spare_kw
from ems.dispatch.problem import TOLERANCE_KW, Problem
from ems.jit import Records, inner, kernel
from ems.plant.network import PROPULSION, STEERAGE

STEERAGE_PART = 0.25
"""This part of a shaft's installed power ranks as steerage."""
TURNS = 6.0


@inner
def _installed_kw(problem: Problem, shaft: int) -> float:
    total = 0.0
    for spec in problem.specs:
        if spec.shaft == shaft:
            total += spec.rated_kw
    return total


@inner
def _kept(depth: float, turn: float) -> float:
    return min(max(turn + 1 - depth, 0.0), 1.0)


@kernel
def ration(problem: Problem, point: Records, depth: float) -> float:
    """Cut the loads whose turns come before `depth`. Returns what the bus then has to spare."""
    ask = problem.asks[0]
    for i in range(len(point)):
        point[i].on = problem.states[i].may_be_on
    for shaft in range(len(problem.shafts)):
        record = problem.shafts[shaft]
        wanted = record.demand_kw - shaft_reach_kw(problem, point, shaft, record.demand_kw)[1]
        steerage = min(wanted, max(STEERAGE_PART * _installed_kw(problem, shaft), record.planned_kw))
        record.served_kw = (wanted - steerage) * _kept(depth, ask.turns[PROPULSION])
        record.served_kw += steerage * _kept(depth, ask.turns[STEERAGE])
    cut = 0.0
    for load in range(len(ask.shares)):
        cut += ask.shares[load] * (1 - _kept(depth, ask.turns[load]))
    ask.served_kw = ask.aux_kw * (1 - cut) if cut < 1 - 1e-12 else 0.0
    return spare_kw(problem, point)


@inner
def serve_what_can_be(problem: Problem, point: Records) -> None:
    """Set what is served: all demand or, if the plant cannot carry it, as much as it can."""
    if ration(problem, point, 0.0) < -TOLERANCE_KW / 10:
        short, enough = 0.0, TURNS
        for _ in range(56):
            depth = (short + enough) / 2
            if ration(problem, point, depth) >= 0:
                enough = depth
            else:
                short = depth
        ration(problem, point, enough)
        _give_back(problem, point)
    ask = problem.asks[0]
    ask.load_kw = ask.served_kw
    for record in problem.shafts:
        ask.load_kw += record.served_kw


@inner
def _give_back(problem: Problem, point: Records) -> None:
    """Holding back a shaft is pointless as far as that does nothing for the bus."""
    for shaft in range(len(problem.shafts)):
        record = problem.shafts[shaft]
        to_bus = shaft_reach_kw(problem, point, shaft, record.served_kw)[0]
        record.served_kw = max(
            record.served_kw, min(record.demand_kw, most_shaft_kw(problem, point, shaft, to_bus))
        )
