"""A decision in one line: what changed, what it gained, and which limit binds."""

from ems.dispatch.dispatcher import Outcome
from ems.dispatch.islands import Dispatch
from ems.dispatch.problem import Problem
from ems.jit import Records
from ems.plant.grid import DARK, Topology
from ems.plant.network import CLASSES
from ems.plant.physics import BATTERY, MACHINE
from ems.plant.plant import Plant

_OBJECTIVES = (("fuel", 0, 1), ("noise", 2, 2), ("IR", 3, 3), ("life-cycle cost", 4, 4), ("failures", 6, 6))
"""Each objective's name, and where its weight and its value stand in an `OBJECTIVES` record."""
NEAR_KW = 0.5
NEAR_LIMIT = 1.03
"""A propeller that is held back asks for just about its limit."""


def explain(plant: Plant, dispatch: Dispatch, change: str) -> str:
    problem, point, outcome, layout = dispatch.problem, dispatch.point, dispatch.outcome, dispatch.layout
    parts = [change, _damage(plant, layout.topology), _gain(problem, outcome), _shortage(plant, dispatch)]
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
    gains = []
    for name, weight_at, at in _OBJECTIVES:
        if weights[weight_at] > 0 and baseline[at] > 0:
            label = "equivalent fuel" if name == "fuel" and values[0] != values[1] else name
            gain = (
                f"{values[at] - baseline[at]:+z.0f} dB"
                if name == "noise"
                else f"{values[at] / baseline[at] - 1:+z.1%}"
            )
            gains.append("no engine noise" if name == "noise" and not values[at] else f"{label} {gain}")
    compared = any(not gain.startswith("no ") for gain in gains)
    return ", ".join(gains) + " against baseline" * compared


def _damage(plant: Plant, topology: Topology) -> str:
    if topology.is_whole:
        return ""
    parts = [
        f"bus {name} faulted" for name, n in zip(plant.bus_ids, topology.island_of, strict=True) if n == DARK
    ]
    return ", ".join(parts + [f"{len(topology.islands)} islands"] * (len(topology.islands) > 1))


def _shortage(plant: Plant, dispatch: Dispatch) -> str:
    limits_kw, demands_kw = (dispatch.problem.shafts[name].tolist() for name in ("limit_kw", "demand_kw"))
    parts = [
        f"limit {shaft.id} shaft"
        for shaft, limit_kw, demand_kw in zip(plant.shafts, limits_kw, demands_kw, strict=True)
        if limit_kw + NEAR_KW < NEAR_LIMIT * demand_kw
    ]
    if dispatch.shed_kw is not None:
        classes = reversed(list(zip(CLASSES, dispatch.shed_kw.sum(axis=0), strict=True)))
        parts += [f"shed {kw:.0f} kW {name.replace('_', '-')}" for name, kw in classes if kw > NEAR_KW]
    return ", ".join(parts)


def _binding(plant: Plant, problem: Problem, point: Records, outcome: Outcome) -> str:
    ask, states = problem.asks[0], problem.states
    found = []
    if abs(outcome.objectives.noise_db - ask["max_noise_db"]) < 0.1:
        found.append("noise at its ceiling")
    if ask["max_ir"] * 0.99 < outcome.objectives.ir <= ask["max_ir"]:
        found.append("IR at its ceiling")
    if ask["keeps_reserve"]:
        sets_kw = (states["firm_kw"] * point["on"])[: len(plant.gensets)].tolist()
        if 0 <= outcome.reserve_kw - ask["vital_kw"] < min(filter(None, sets_kw), default=0):
            found.append("reserve")  # it would not be kept with one genset fewer
    columns = (problem.specs["kind"], point["kw"], states["free_low_kw"], states["free_high_kw"])
    for unit, *state in zip(plant.units, *(column.tolist() for column in columns), strict=True):
        if limit := _limit_reached(*state):
            found.append(f"{unit.id} {limit}")
    return f"binding: {', '.join(found)}" if found else ""


def _limit_reached(kind: int, kw: float, low_kw: float, high_kw: float) -> str:
    if kw == 0 or low_kw == high_kw:
        return ""
    if kind == BATTERY and (high_kw < -NEAR_KW or low_kw > NEAR_KW):
        return "steered to its state of charge"
    if kw > high_kw - NEAR_KW:
        return "at its upper limit"
    if abs(kw - low_kw) < NEAR_KW:
        return {BATTERY: "at its charging limit", MACHINE: "at its generating limit"}.get(
            kind, "at least load"
        )
    return ""
