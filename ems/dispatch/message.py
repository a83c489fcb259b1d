"""From a dispatch to the setpoints message, with the renewables' limits and the sets' order of starting."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any

from ems.dispatch.consequences import analyse
from ems.dispatch.islands import ShipDispatch
from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import UnitCondition, UnitSet
from ems.dispatch.scoring import score
from ems.frozen import Frozen
from ems.plant.capabilities import Capabilities
from ems.plant.grid import Grid
from ems.plant.model import Model
from ems.plant.network import CLASSES, VITAL
from ems.plant.objectives import OBJECTIVES
from ems.plant.plant import GROUPS, Plant
from ems.schema import in_utc
from ems.signals import LoadsReading, Setpoints, UnitReading
from ems.signals.setpoints import IslandReport, Objectives, ShaftSetpoint, TieFlow, ZoneSetpoint
from ems.signals.trusted import Maker, model_in, trusted

_NOT_FINITE = "the dispatch holds a number that is not finite"
"""The error for a dispatch that must not be sent."""
_NOTHING = LoadsReading()
"""No load in any class. Every message that sheds nothing shares this object."""
_OBJECTIVE_KEYS = [objective.key for objective in OBJECTIVES]
"""The objectives' keys in the message, in the kernel's order."""
_setpoints = trusted(Setpoints)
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
    """The whole message: the commands, and the account of scores, flows and consequences.

    `to_run` holds the units on line and those that are ordered to start. `to_idle` holds the engines that are
    to turn declutched, and `order` is the sets' `starting_order`. `header` gives further keys of the message.
    """
    grid = kernel.grid
    ship_score = score(ship.objectives, ship.islands[0].problem.goals.weights, ship.baseline, kernel.typical)
    _require_finite(ship, ship_score)
    account = {
        "ties": {
            tie.id: _tie_flow({"power_kw": kw, "max_kw": most_kw if most_kw < math.inf else None})
            for tie, kw, most_kw in zip(grid.plant.ties, ship.tie_kw, ship.tie_limits_kw, strict=True)
        },
        "network": ship.layout.topology.mode,
        "islands": _islands(grid, ship),
        "objectives": _objectives(dict(zip(_OBJECTIVE_KEYS, ship.objectives, strict=True))),
        "baseline": _objectives(dict(zip(_OBJECTIVE_KEYS, ship.baseline, strict=True))),
        "score": float(ship_score),
        "faults": {},
        "warnings": {},
        "suspect": {},
        "used_instead": {},
        "locked_out": {},
        "care": {},
        "drifted": {},
        "heavy_consumers": {},
        "consequences": analyse(kernel, ship),
        **{group: {} for group in GROUPS},
    }
    header["time"] = time and in_utc(time)
    return commands(grid, ship, to_run, to_idle, order, valid_for_s, account | header)


def commands(
    grid: Grid,
    ship: ShipDispatch,
    to_run: UnitSet,
    to_idle: UnitSet,
    order: Sequence[int],
    valid_for_s: float,
    keys: dict[str, Any],
) -> Setpoints:
    """Add the commands for units, shafts and loads to `keys`, and make a message of them.

    If `order` is empty, the sets are given no priority.
    """
    if not math.isfinite(sum(ship.dispatch.kw) + sum(ship.dispatch.rpm) + sum(ship.shaft_limits_kw)):
        raise ValueError(_NOT_FINITE)
    keys["valid_for_s"] = float(valid_for_s)
    keys["unmet"] = ship.unmet
    keys["shafts"] = shafts = {}
    for s, name in enumerate(grid.shafts):
        shafts[name] = _shaft_setpoint(
            {"power_limit_kw": ship.shaft_limits_kw[s], "short_kw": ship.short_kw(s)}
        )
    _add_loads(grid, ship, keys)
    _add_units(grid, ship, to_run, to_idle, order, keys)
    return _setpoints(keys)


def kept_idling(plant: Plant, units: Sequence[UnitCondition], to_run: UnitSet) -> UnitSet:
    """The engines that the operation keeps running, and that the dispatch does not clutch in."""
    kept = [i for i in plant.starters if units[i].must_run and units[i].available and not units[i].local]
    return frozenset([i for i in kept if plant.capabilities[i].drives and i not in to_run])


def _require_finite(ship: ShipDispatch, ship_score: float) -> None:
    """Refuse NaN and infinity here, because the message is made without the validation that would."""
    total = ship_score + sum(ship.objectives) + sum(ship.baseline) + sum(ship.layout.total_kw)
    for island in ship.islands:
        solution = island.solution
        total += island.margin_kw + solution.reserve_kw + solution.battery_time_s + solution.vital_time_s
    if not math.isfinite(total):
        raise ValueError(_NOT_FINITE)


class _Address(Frozen):
    """Where a unit's setpoint stands in the message, and which keys it has beside its power."""

    unit: int
    """The unit's index in the dispatch."""
    id: str
    """The unit's key in its group of the message."""
    able: Capabilities
    """What the unit can do."""
    make: Maker[Any]
    """Makes the unit's kind of setpoint from a dict, without validation."""
    has_run: bool
    """Whether the setpoint has a `run` key."""
    has_speed: bool
    """Whether the setpoint has a `speed_rpm` key to fill in."""


@lru_cache(maxsize=8)
def _addresses(grid: Grid) -> dict[str, list[_Address]]:
    """The address of every unit, by the group of the message that it stands in."""
    addresses: dict[str, list[_Address]] = {}
    for i, (unit, able) in enumerate(zip(grid.plant.units, grid.plant.capabilities, strict=True)):
        model = model_in(Setpoints.model_fields[unit.group].annotation)
        assert model is not None
        has_speed = "speed_rpm" in model.model_fields and able.is_set and able.rated_rpm > 0
        address = _Address(i, unit.id, able, trusted(model), "run" in model.model_fields, has_speed)
        addresses.setdefault(unit.group, []).append(address)
    return addresses


def _add_units(
    grid: Grid,
    ship: ShipDispatch,
    to_run: UnitSet,
    to_idle: UnitSet,
    order: Sequence[int],
    message: dict[str, Any],
) -> None:
    powers_kw = ship.dispatch.kw
    for group, addresses in _addresses(grid).items():
        message[group] = by_id = {}
        for address in addresses:
            i = address.unit
            able = address.able
            kw = powers_kw[i] + 0.0  # adding zero turns -0.0 into 0.0
            priority = order.index(i) + 1 if order and able.is_set else None
            if address.has_run and not (kw or i in to_run):
                by_id[address.id] = _at_rest(grid, group, i, priority, i in to_idle)
                continue
            keys = _keys(address, kw, ship.dispatch.rpm[i], priority, i in to_run, i in to_idle)
            if able.is_intermittent:
                keys["power_limit_kw"] = power_limit_kw(grid, ship, i)
            by_id[address.id] = address.make(keys)


def _keys(
    address: _Address, kw: float, rpm: float, priority: int | None, runs: bool, idles: bool
) -> dict[str, Any]:
    if idles:
        return {"run": False, "power_kw": 0.0, "idle": True}
    keys: dict[str, Any] = {"power_kw": kw}
    if address.has_run:
        keys["run"] = runs
    if address.has_speed:
        keys["speed_rpm"] = rpm if runs else 0.0
    if address.able.is_set:
        keys["priority"] = priority
        keys["load"] = kw / address.able.rated_kw
    return keys


@lru_cache(maxsize=1024)
def _at_rest(grid: Grid, group: str, unit: int, priority: int | None, idles: bool) -> Any:
    """The setpoint of a unit at rest. It is cached, since most units are at rest in most cycles."""
    address = next(one for one in _addresses(grid)[group] if one.unit == unit)
    return address.make(_keys(address, 0.0, 0.0, priority, False, idles))


def _add_loads(grid: Grid, ship: ShipDispatch, message: dict[str, Any]) -> None:
    """Add the zones' switches and the load to shed.

    Where ties have limits or losses it matters on which bus load is shed, so even a plant with no zones is
    then told bus by bus.
    """
    names_zones = grid.has_zones or (grid.tie_ends and any(one.problem.network for one in ship.islands))
    buses = tuple(ship.layout.switches) if names_zones else ()
    if ship.shed_kw is None:
        message["zones"] = _all_served(grid, buses).copy() if buses else {}
        message["shed_by_class_kw"] = _NOTHING
        return
    switches = zip(grid.zones, buses, strict=False)
    message["zones"] = {
        zone.id: ZoneSetpoint(bus=grid.buses[bus], shed_kw=_by_class(class_kw))
        for (zone, bus), class_kw in zip(switches, ship.shed_kw.tolist(), strict=False)
    }
    message["shed_kw"] = float(ship.shed_kw.sum())
    message["shed_by_class_kw"] = _by_class(ship.shed_kw.sum(axis=0).tolist())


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


def power_limit_kw(grid: Grid, ship: ShipDispatch, unit: int) -> float:
    """The power limit to send to a renewable source.

    A source that is curtailed or barred is limited to its dispatched power. (A barred source has some only if
    load would otherwise be shed.) Any other source may also give its share of the power by which the other
    units could be turned down. That lets it follow better weather between two setpoints, and lets a source
    that reports only its present power rise at all.
    """
    plant = grid.plant
    for problem, solution, _ in ship.islands:
        if not problem.units[unit].available:
            continue
        kw = solution.dispatch.kw
        if problem.units[unit].barred or solution.binding_units.get(unit) == "curtailed":
            return kw[unit]
        on_bus = [i for i in plant.where(lambda able: able.shaft is None) if problem.units[i].available]
        if problem.network:  # a tie may be full, so only units on the source's own bus make way
            on_bus = [i for i in on_bus if grid.unit_buses[i] == grid.unit_buses[unit]]
        renewables = [i for i in on_bus if plant.capabilities[i].is_intermittent]
        others = [i for i in on_bus if solution.dispatch.on[i] and i not in renewables]
        room_kw = sum([max(kw[i] - solution.ranges.min_kw[i], 0.0) for i in others])
        return min(kw[unit] + room_kw / len(renewables), plant.capabilities[unit].rated_kw)
    return 0.0


def starting_order(
    model: Model,
    conditions: Sequence[UnitCondition],
    wanted: UnitSet,
    running: UnitSet,
    running_h: Mapping[int, float],
) -> list[int]:
    """Every set, from the first to start to the first to stop, for a PMS that takes no start orders.

    Such a PMS runs as many sets from the head of this order as its own rules ask for, and swaps sets when the
    head changes. So the wanted sets lead. Any other set that runs comes next, or the PMS would swap it for a
    set at rest. Barred and unusable sets come last. Among equals, `standby_only` sets follow the others, the
    thriftier set comes first, and then the set with fewer hours.
    """

    def place(i: int) -> tuple[float, ...]:
        unit = conditions[i]
        is_unusable = unit.local or not unit.available
        return i not in wanted, is_unusable, unit.barred, i not in running, *merits[i], running_h.get(i, 0.0)

    merits = _merits(model)
    return sorted(merits, key=place)


def hours_as_read(readings: Sequence[UnitReading]) -> dict[int, float]:
    """The running hours of each unit that reports an hour counter of its own."""
    return {
        i: one.running_h for i, one in enumerate(readings) if one.running_h is not None and one.running_h >= 0
    }


@lru_cache(maxsize=8)
def _merits(model: Model) -> dict[int, tuple[bool, float]]:
    """For each set: whether it is only for standby, and its best fuel rate."""
    sets = model.plant.where(lambda able: able.is_set)
    return {i: (bool(model.specs[i]["standby_only"]), model.best_rates[i]) for i in sets}
