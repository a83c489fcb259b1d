"""From a dispatch to the setpoints message."""

from typing import Any

from ems.dispatch.dispatcher import as_objectives
from ems.dispatch.islands import Dispatch
from ems.plant.grid import Grid
from ems.plant.network import CLASSES, VITAL
from ems.signals import Setpoints


def setpoints(grid: Grid, dispatch: Dispatch, run: list[bool], **header: Any) -> Setpoints:
    """`run` differs from the point's `on` for a unit that is ordered to start and is not yet on line."""
    plant, problem, point, outcome = grid.plant, dispatch.problem, dispatch.point, dispatch.outcome
    kw, rpm = (point["kw"] + 0.0).tolist(), point["rpm"].tolist()  # adding zero turns -0.0 into 0.0
    at = plant.index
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
    return Setpoints.model_validate(
        {
            "gensets": gensets,
            "engines": {u.id: {"run": run[at[u.id]], "power_kw": kw[at[u.id]]} for u in plant.engines},
            "shafts": {shaft.id: {"power_limit_kw": limit} for shaft, limit in limits},
            "network": dispatch.layout.topology.mode,
            "islands": _islands(grid, dispatch),
            "objectives": outcome.objectives,
            "baseline": as_objectives(problem.asks["baseline"].item()),
            "score": outcome.score,
            "unmet": outcome.unmet,
            **_loads(grid, dispatch),
            **powers,
            **header,
        }
    )


def _loads(grid: Grid, dispatch: Dispatch) -> dict[str, Any]:
    switches = zip(grid.plant.zones, dispatch.layout.switches, strict=False)
    zones: dict[str, dict[str, Any]] = {zone.id: {"bus": grid.buses[bus]} for zone, bus in switches}
    if (shed_kw := dispatch.shed_kw) is None:
        return {"zones": zones}
    for zone, class_kw in zip(zones.values(), shed_kw.tolist(), strict=False):
        zone["shed_kw"] = dict(zip(CLASSES, class_kw, strict=True))
    by_class = dict(zip(CLASSES, shed_kw.sum(axis=0).tolist(), strict=True))
    return {"zones": zones, "shed_kw": float(shed_kw.sum()), "shed_by_class_kw": by_class}


def _islands(grid: Grid, dispatch: Dispatch) -> list[dict[str, Any]]:
    reports = []
    for n, (island, part) in enumerate(zip(dispatch.layout.topology.islands, dispatch.parts, strict=True)):
        class_kw = dispatch.layout.class_kw(n)
        reports.append(
            {
                "buses": [grid.buses[bus] for bus in island.buses],
                "load_kw": sum(class_kw),
                "vital_kw": class_kw[VITAL],
                "reserve_kw": part.outcome.reserve_kw,
                "margin_kw": part.margin_kw,
                "battery_time_s": part.outcome.battery_time_s,
                "vital_time_s": part.outcome.vital_time_s,
            }
        )
    return reports
