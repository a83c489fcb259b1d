"""A decision in one line: what changed, what it gained, and which limit binds."""

from ems.dispatch.dispatcher import Outcome
from ems.dispatch.problem import Problem
from ems.jit import Records
from ems.plant.plant import Plant

_OBJECTIVES = (("fuel", 0, 1), ("noise", 2, 2), ("IR", 3, 3), ("life-cycle cost", 4, 4))
"""Each objective's name, and where its weight and its value stand in an `OBJECTIVES` record."""
NEAR_KW = 0.5


def explain(plant: Plant, problem: Problem, point: Records, outcome: Outcome, change: str) -> str:
    parts = [change, _gain(problem, outcome), _shortage(plant, problem)]
    if outcome.unmet:
        parts.append(f"cannot keep {', '.join(outcome.unmet)}")
    parts.append(_binding(plant, problem, point, outcome))
    return "; ".join(part for part in parts if part)


def running_units(plant: Plant, on: list[bool]) -> str:
    names = [unit.id for unit, running in zip(plant.movers, on, strict=False) if running]
    return f"run {', '.join(names)}" if names else "run no engine"


def _gain(problem: Problem, outcome: Outcome) -> str:
    weights, baseline = problem.asks["weights"].item(), problem.asks["baseline"].item()
    values = list(outcome.objectives.__dict__.values())
    gains = [
        f"{name} {values[at] - baseline[at]:+.0f} dB"
        if name == "noise"
        else f"{name} {values[at] / baseline[at] - 1:+.1%}"
        for name, weight_at, at in _OBJECTIVES
        if weights[weight_at] > 0 and baseline[at] > 0
    ]
    return f"{', '.join(gains)} against baseline" if gains else ""


def _shortage(plant: Plant, problem: Problem) -> str:
    short = problem.shafts["demand_kw"] - problem.shafts["served_kw"]
    parts = [f"limit {shaft.id} shaft" for shaft, kw in zip(plant.shafts, short, strict=True) if kw > NEAR_KW]
    if (shed_kw := problem.shed_kw) > NEAR_KW:
        parts.append(f"shed {shed_kw:.0f} kW")
    return ", ".join(parts)


def _binding(plant: Plant, problem: Problem, point: Records, outcome: Outcome) -> str:
    ask, states, movers = problem.asks[0], problem.states, len(plant.movers)
    found = []
    if abs(outcome.objectives.noise_db - ask["max_noise_db"]) < 0.1:
        found.append("noise at its ceiling")
    if ask["max_ir"] * 0.99 < outcome.objectives.ir <= ask["max_ir"]:
        found.append("IR at its ceiling")
    columns = (point["on"], point["kw"], states["free_low_kw"], states["free_high_kw"], states["firm_kw"])
    for i, (on, kw, low, high, firm_kw) in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
        if not on or (low == high and i < movers):
            continue
        unit, is_battery = plant.units[i], plant.units[i] in plant.batteries if i >= movers else False
        if is_battery and (high < -NEAR_KW or low > NEAR_KW):
            found.append(f"{unit.id} steered back within its limits")
        elif kw > high - NEAR_KW and kw != 0:
            found.append(f"{unit.id} at its upper limit")
        elif kw < low + NEAR_KW and kw != 0:
            found.append(
                f"{unit.id} at its {'least load' if i < movers else 'charging limit' if is_battery else 'limit'}"
            )
        if (
            i < len(plant.gensets)
            and ask["keeps_reserve"]
            and 0 <= outcome.reserve_kw - ask["vital_kw"] < firm_kw
        ):
            found.append("reserve")
    return f"binding: {', '.join(dict.fromkeys(found))}" if found else ""
