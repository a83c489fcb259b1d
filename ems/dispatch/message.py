"""From a dispatch to the setpoints message."""

import math
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

from ems.dispatch.consequences import analyse
from ems.dispatch.curtailment import power_limit_kw
from ems.dispatch.islands import ShipDispatch
from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import UnitCondition, UnitSet
from ems.frozen import Frozen
from ems.plant.grid import Grid
from ems.plant.network import CLASSES, VITAL
from ems.plant.objectives import OBJECTIVES
from ems.plant.plant import GROUPS, Plant
from ems.schema import in_utc
from ems.signals import LoadsReading, Setpoints
from ems.signals.setpoints import IslandReport, Objectives, ShaftSetpoint, TieFlow, ZoneSetpoint
from ems.signals.trusted import Maker, model_in, trusted

_NOTHING = LoadsReading()
_OBJECTIVE_KEYS = [objective.key for objective in OBJECTIVES]
_setpoints = trusted(Setpoints, flat=True)
_objectives = trusted(Objectives)
_shaft_setpoint = trusted(ShaftSetpoint)
_tie_flow = trusted(TieFlow)
_island_report = trusted(IslandReport)


def setpoints(
    kernel: Kernel,
    ship: ShipDispatch,
    to_run: UnitSet,
    *,
    to_idle: UnitSet,
    order: Sequence[int],
    time: datetime | None,
    valid_for_s: float,
    **header: Any,
) -> Setpoints:
    """`to_run` also holds the units that are ordered to start, and are not yet on line.

    `order` is the sets' order of starting.
    """
    _require_finite(ship)
    grid = kernel.grid
    return _setpoints(
        {
            "time": time and in_utc(time),
            "valid_for_s": float(valid_for_s),
            "shafts": {
                shaft.id: _shaft_setpoint(
                    {"power_limit_kw": ship.shaft_limits_kw[s], "short_kw": ship.short_kw(s)}
                )
                for s, shaft in enumerate(grid.plant.shafts)
            },
            "ties": {
                tie.id: _tie_flow({"power_kw": kw, "max_kw": most_kw if most_kw < math.inf else None})
                for tie, kw, most_kw in zip(grid.plant.ties, ship.tie_kw, ship.tie_limits_kw, strict=True)
            },
            "network": ship.layout.topology.mode,
            "islands": _islands(grid, ship),
            "objectives": _objectives(dict(zip(_OBJECTIVE_KEYS, ship.objectives, strict=True))),
            "baseline": _objectives(dict(zip(_OBJECTIVE_KEYS, ship.baseline, strict=True))),
            "score": float(ship.score),
            "unmet": ship.unmet,
            "faults": {},
            "warnings": {},
            "suspect": {},
            "used_instead": {},
            "locked_out": {},
            "care": {},
            "drifted": {},
            "heavy_consumers": {},
            "consequences": analyse(kernel, ship),
            **_loads(grid, ship),
            **_units(grid, ship, to_run, to_idle, order),
            **header,
        }
    )


def kept_idling(plant: Plant, units: Sequence[UnitCondition], to_run: UnitSet) -> UnitSet:
    """The engines that must run, and are not clutched in."""
    kept = [i for i in plant.starters if units[i].must_run and units[i].available and not units[i].local]
    return frozenset([i for i in kept if plant.capabilities[i].drives and i not in to_run])


def _require_finite(ship: ShipDispatch) -> None:
    """The message is made without validation, which would refuse these too."""
    total = sum(map(sum, (ship.dispatch.kw, ship.dispatch.rpm, ship.shaft_limits_kw)))
    total += ship.score + sum(ship.objectives) + sum(ship.baseline) + sum(ship.layout.total_kw)
    for _, solution, margin_kw in ship.islands:
        total += margin_kw + solution.reserve_kw + solution.battery_time_s + solution.vital_time_s
    if not math.isfinite(total):
        raise ValueError("the dispatch holds a number that is not finite")


class _Address(Frozen):
    """Where a unit's setpoint stands in the message, and which keys it has beside its power."""

    group: str
    id: str
    make: Maker[Any]
    has_run: bool
    has_speed: bool


@lru_cache(maxsize=8)
def _addresses(grid: Grid) -> list[_Address]:
    addresses = []
    for unit, able in zip(grid.plant.units, grid.plant.capabilities, strict=True):
        model = model_in(Setpoints.model_fields[unit.group].annotation)
        assert model is not None
        has_speed = "speed_rpm" in model.model_fields and able.is_set and able.rated_rpm > 0
        addresses.append(
            _Address(unit.group, unit.id, trusted(model), "run" in model.model_fields, has_speed)
        )
    return addresses


def _units(
    grid: Grid, ship: ShipDispatch, to_run: UnitSet, to_idle: UnitSet, order: Sequence[int]
) -> dict[str, dict[str, Any]]:
    """By group and id."""
    groups: dict[str, dict[str, Any]] = {group: {} for group in GROUPS}
    _, powers_kw, rpm = ship.dispatch
    for i, (group, name, make, has_run, has_speed) in enumerate(_addresses(grid)):
        able = grid.plant.capabilities[i]
        kw = powers_kw[i] + 0.0  # adding zero turns -0.0 into 0.0
        keys: dict[str, Any] = {"power_kw": kw}
        if has_run:
            keys["run"] = i in to_run
        if has_speed:
            keys["speed_rpm"] = rpm[i] if i in to_run else 0.0
        if able.is_set:
            keys["priority"] = order.index(i) + 1
            keys["load"] = kw / able.rated_kw
        if able.is_intermittent:
            keys["power_limit_kw"] = power_limit_kw(grid, ship, i)
        if i in to_idle:
            keys = {"run": False, "power_kw": 0.0, "idle": True}
        groups[group][name] = make(keys)
    return groups


def _loads(grid: Grid, ship: ShipDispatch) -> dict[str, Any]:
    """Behind ties it matters where load is shed, so a plant with no zones is then told by bus."""
    names_zones = bool(grid.plant.zones) or any(island.problem.network for island in ship.islands)
    buses = tuple(ship.layout.switches) if names_zones else ()
    if ship.shed_kw is None:
        return {"zones": _all_served(grid, buses).copy(), "shed_by_class_kw": _NOTHING}
    switches = zip(grid.zones, buses, strict=False)
    zones = {
        zone.id: ZoneSetpoint(bus=grid.buses[bus], shed_kw=_by_class(class_kw))
        for (zone, bus), class_kw in zip(switches, ship.shed_kw.tolist(), strict=False)
    }
    by_class = _by_class(ship.shed_kw.sum(axis=0).tolist())
    return {"zones": zones, "shed_kw": float(ship.shed_kw.sum()), "shed_by_class_kw": by_class}


def _by_class(class_kw: list[float]) -> LoadsReading:
    return LoadsReading.model_validate(dict(zip(CLASSES, class_kw, strict=True)))


@lru_cache(maxsize=8)
def _all_served(grid: Grid, switches: tuple[int, ...]) -> dict[str, ZoneSetpoint]:
    zones = zip(grid.zones, switches, strict=False)
    return {zone.id: ZoneSetpoint(bus=grid.buses[bus], shed_kw=_NOTHING) for zone, bus in zones}


def _islands(grid: Grid, ship: ShipDispatch) -> list[IslandReport]:
    reports = []
    for n, (_, solution, margin_kw) in enumerate(ship.islands):
        class_kw = ship.layout.class_kw(n)
        reports.append(
            {
                "buses": [grid.buses[bus] for bus in ship.layout.topology.islands[n].buses],
                "load_kw": sum(class_kw),
                "vital_kw": class_kw[VITAL],
                "reserve_kw": solution.reserve_kw,
                "margin_kw": float(margin_kw),
                "battery_time_s": solution.battery_time_s,
                "vital_time_s": solution.vital_time_s,
            }
        )
    return list(map(_island_report, reports))
