"""From a point to the setpoints message."""

from typing import Any

from ems.dispatch.dispatcher import Outcome, as_objectives
from ems.dispatch.problem import Problem
from ems.jit import Records
from ems.plant.plant import Plant
from ems.signals import Setpoints


def setpoints(
    plant: Plant, problem: Problem, point: Records, run: list[bool], outcome: Outcome, **header: Any
) -> Setpoints:
    """`run` differs from the point's `on` for a unit that is ordered to start and is not yet on line."""
    kw, rpm = (point["kw"] + 0.0).tolist(), point["rpm"].tolist()  # adding zero turns -0.0 into 0.0
    at, ask = plant.index, problem.asks[0]
    gensets = {
        unit.id: {
            "run": run[i],
            "power_kw": kw[i],
            "speed_rpm": (rpm[i] if run[i] else 0.0) if unit.nominal_rpm else None,
        }
        for i, unit in enumerate(plant.gensets)
    }
    powers = {
        group: {unit.id: {"power_kw": kw[at[unit.id]]} for unit in getattr(plant, group)}
        for group in ("machines", "batteries", "shore")
    }
    limits = zip(plant.shafts, problem.shafts["limit_kw"].tolist(), strict=True)
    shed_kw = problem.shed_kw
    return Setpoints.model_validate(
        {
            "gensets": gensets,
            "engines": {u.id: {"run": run[at[u.id]], "power_kw": kw[at[u.id]]} for u in plant.engines},
            "shafts": {shaft.id: {"power_limit_kw": limit} for shaft, limit in limits},
            "shed_kw": shed_kw if shed_kw > 1e-6 else 0.0,
            "objectives": outcome.objectives,
            "baseline": as_objectives(ask["baseline"].item()),
            "score": outcome.score,
            "unmet": outcome.unmet,
            **powers,
            **header,
        }
    )
