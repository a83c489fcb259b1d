"""From a dispatch to the setpoints message."""

from functools import lru_cache
from typing import Any, NamedTuple

from ems.dispatch.islands import ShipDispatch
from ems.dispatch.problem import UnitSet
from ems.plant.grid import Grid
from ems.plant.network import CLASSES, VITAL
from ems.plant.objectives import OBJECTIVES
from ems.plant.plant import GROUPS
from ems.signals import LoadsReading, Setpoints

_NOTHING = LoadsReading()
_OBJECTIVE_KEYS = [objective.key for objective in OBJECTIVES]


def setpoints(grid: Grid, ship: ShipDispatch, to_run: UnitSet, **header: Any) -> Setpoints:
    """`to_run` also holds the units that are ordered to start, and are not yet on line.

    Every list and mapping is given, even if empty, since pydantic makes a slow deep copy of a default.
    """
    limits_kw = zip(grid.plant.shafts, ship.shaft_limits_kw, strict=True)
    return Setpoints.model_validate(
        {
            "shafts": {shaft.id: {"power_limit_kw": limit_kw} for shaft, limit_kw in limits_kw},
            "network": ship.layout.topology.mode,
            "islands": _islands(grid, ship),
            "objectives": dict(zip(_OBJECTIVE_KEYS, ship.objectives, strict=True)),
            "baseline": dict(zip(_OBJECTIVE_KEYS, ship.baseline, strict=True)),
            "score": ship.score,
            "unmet": ship.unmet,
            "faults": {},
            "warnings": {},
            **_loads(grid, ship),
            **_units(grid, ship, to_run),
            **header,
        }
    )


class _Address(NamedTuple):
    """Where a unit's setpoint stands in the message."""

    group: str
    id: str
    has_speed: bool


@lru_cache(maxsize=8)
def _addresses(grid: Grid) -> list[_Address]:
    units = zip(grid.plant.units, grid.plant.capabilities, strict=True)
    return [_Address(unit.group, unit.id, able.is_set and bool(able.rated_rpm)) for unit, able in units]


def _units(grid: Grid, ship: ShipDispatch, to_run: UnitSet) -> dict[str, dict[str, Any]]:
    """By group and id. Each kind's setpoint takes the keys that it has."""
    groups: dict[str, dict[str, Any]] = {group: {} for group in GROUPS}
    _, kw, rpm = ship.dispatch
    for i, (group, name, has_speed) in enumerate(_addresses(grid)):
        order = {"run": i in to_run, "power_kw": kw[i] + 0.0}  # adding zero turns -0.0 into 0.0
        if has_speed:
            order["speed_rpm"] = rpm[i] if i in to_run else 0.0
        groups[group][name] = order
    return groups


def _loads(grid: Grid, ship: ShipDispatch) -> dict[str, Any]:
    switches = zip(grid.plant.zones, ship.layout.switches, strict=False)
    zones: dict[str, dict[str, Any]] = {
        zone.id: {"bus": grid.buses[bus], "shed_kw": _NOTHING} for zone, bus in switches
    }
    if ship.shed_kw is None:
        return {"zones": zones, "shed_by_class_kw": _NOTHING}
    for zone, class_kw in zip(zones.values(), ship.shed_kw.tolist(), strict=False):
        zone["shed_kw"] = dict(zip(CLASSES, class_kw, strict=True))
    by_class = dict(zip(CLASSES, ship.shed_kw.sum(axis=0).tolist(), strict=True))
    return {"zones": zones, "shed_kw": float(ship.shed_kw.sum()), "shed_by_class_kw": by_class}


def _islands(grid: Grid, ship: ShipDispatch) -> list[dict[str, Any]]:
    reports = []
    for n, (_, solution, margin_kw) in enumerate(ship.islands):
        class_kw = ship.layout.class_kw(n)
        reports.append(
            {
                "buses": [grid.buses[bus] for bus in ship.layout.topology.islands[n].buses],
                "load_kw": sum(class_kw),
                "vital_kw": class_kw[VITAL],
                "reserve_kw": solution.reserve_kw,
                "margin_kw": margin_kw,
                "battery_time_s": solution.battery_time_s,
                "vital_time_s": solution.vital_time_s,
            }
        )
    return reports
