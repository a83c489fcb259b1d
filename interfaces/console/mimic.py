"""What each part of the single-line diagram shows now, by its key."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ems.dispatch.wiring import read_loads, read_switches, read_topology
from ems.plant.capabilities import Capabilities
from ems.plant.components.unit import Unit
from ems.plant.grid import DARK, Grid, Topology
from ems.plant.network import NON_VITAL
from ems.signals import PmsTelemetry, Setpoints, UnitReading
from ems.signals.crew_orders import under_orders
from interfaces.ties import TieLoad, tie_load
from interfaces.watch.scene import (
    Scene,
    Suspect,
    cut_off_units,
    dead_buses,
    is_disconnected,
    partly_dark_zones,
    suspects,
)
from interfaces.wording import IDLE_KW, doing

FAULTS = {
    "failed_to_start": "NO START",
    "not_following": "DEVIATES",
    "silent": "SILENT",
}
LOCKED_OUT = "LOCKED OUT"


class MimicPart(NamedTuple):
    look: str
    """Its CSS classes."""
    value: str = ""
    state: str = ""
    kw: float = 0.0
    level: float = 0.0
    """How full its gauge is, from 0 to 1."""


Parts = Iterator[tuple[str, MimicPart]]
NO_DATA = MimicPart("stale", "- kW", "NO DATA")
STALE = MimicPart("stale")
"""For a bus or a wire, which has no figure."""


def parts(grid: Grid, scene: Scene) -> dict[str, MimicPart]:
    shown = dict([*_units(grid, scene), *_shafts(grid, scene), *_network(grid, scene)])
    for suspect in suspects(scene.setpoints):
        for key in _boxes_of(suspect, grid):
            if key in shown and shown[key].look not in ("fault", "stale", "short"):
                shown[key] = shown[key]._replace(look="suspect", state="SUSPECT")
    return shown


def _boxes_of(suspect: Suspect, grid: Grid) -> list[str]:
    if suspect.field == "aux_load_kw":
        return [f"zone:{zone.id}" for zone in grid.zones]
    if suspect.kind in ("unit", "shaft", "zone", "bus"):
        return [f"{suspect.kind}:{suspect.id}"]
    return []


def _units(grid: Grid, scene: Scene) -> Parts:
    plant = grid.plant
    pms = scene.pms
    setpoints = scene.commands
    cut_off = cut_off_units(grid, pms) if pms else []
    told = scene.setpoints
    barred = under_orders(told.mission, told.orders).rules_for(plant).barred if told else ()
    for unit, able, bus in zip(plant.units, plant.capabilities, grid.unit_buses, strict=True):
        part = NO_DATA
        feeder = STALE
        if reading := scene.reading(unit, able):
            part = _unit(unit, able, reading, setpoints)
            if unit.id in cut_off:
                part = MimicPart("off", part.value, "CUT OFF")
            feeder = _unit_feeder(able, reading, part)
            if unit.id in barred and part.look != "fault":
                part = _barred(part)
        yield f"unit:{unit.id}", part
        yield f"feeder:{bus}:unit:{unit.id}", feeder


def _barred(part: MimicPart) -> MimicPart:
    """One that is still in use goes on saying what it does."""
    is_idle = part.state in ("off", "idle") or (part.state.startswith("SoC") and abs(part.kw) <= IDLE_KW)
    return part._replace(look=f"{part.look} barred", state="BARRED" if is_idle else part.state)


def _unit(unit: Unit, able: Capabilities, reading: UnitReading, setpoints: Setpoints | None) -> MimicPart:
    if is_disconnected(able, reading):
        return MimicPart("off", "0 kW", "not connected")
    order = getattr(setpoints, unit.group)[unit.id] if setpoints else None
    kw, value = _power(reading, order)
    if setpoints and unit.id in setpoints.locked_out:
        return MimicPart("fault", value, LOCKED_OUT, kw)
    if not reading.available:
        return MimicPart("fault", value, "FAILED", kw)
    if setpoints and (fault := setpoints.faults.get(unit.id)) in FAULTS:
        return MimicPart("fault", value, FAULTS[str(fault)], kw)

    has_power = abs(kw) > IDLE_KW
    look = "on" if has_power else ""
    if (soc := getattr(reading, "soc", None)) is not None:
        return MimicPart(look, value, f"SoC {100 * soc:.0f} %", kw)
    if order is None and reading.power_kw is None and reading.running is None:
        return MimicPart("stale", value, "not reported")
    running = has_power if reading.running is None else reading.running
    if not able.starts:
        return MimicPart(look, value, doing(able, running, kw), kw)

    look = "on" if running else "off"
    if not reading.remote:
        return MimicPart(look, value, f"local, {look}", kw)
    if getattr(order, "idle", False):
        return MimicPart("on", value, "declutching" if running else "idling", kw)
    if order and order.run and not running:
        return MimicPart("changing", value, "starting", kw)
    if order and running and not order.run:
        return MimicPart("on", value, "stopping", kw)
    return MimicPart(look, value, doing(able, running, kw), kw)


def _power(reading: UnitReading, order: Any) -> tuple[float, str]:
    """As a number and as text. Where it is not measured, the setpoint stands in and is marked `set`."""
    if reading.power_kw is not None:
        return reading.power_kw, f"{reading.power_kw:z,.0f} kW"
    if order:
        return order.power_kw, f"set {order.power_kw:z,.0f} kW"
    return 0.0, "- kW"


def _unit_feeder(able: Capabilities, reading: UnitReading, part: MimicPart) -> MimicPart:
    if part.look == "stale":
        return STALE
    if (
        part.look in ("off", "changing")
        or part.state == "idling"
        or not reading.available
        or reading.running is False
    ):
        return MimicPart("open")
    if part.state == LOCKED_OUT and not reading.running:
        return MimicPart("open")
    if able.converts:  # its power is positive towards the shaft
        return _flow(-part.kw)
    return _flow(part.kw)


def _flow(to_bus_kw: float) -> MimicPart:
    """A closed feeder, with an arrow into or out of the bus."""
    if to_bus_kw > IDLE_KW:
        return MimicPart("in")
    if to_bus_kw < -IDLE_KW:
        return MimicPart("out")
    return MimicPart("")


def _shafts(grid: Grid, scene: Scene) -> Parts:
    pcs = scene.pcs
    orders = scene.commands.shafts if scene.commands else {}
    for shaft in grid.plant.shafts:
        part = NO_DATA
        if pcs:
            reading = pcs.shafts[shaft.id]
            part = MimicPart(
                "", f"{reading.power_kw:z,.0f} kW", f"{reading.speed_rpm:z.0f} rpm", reading.power_kw
            )
            if shaft.id in orders and (short_kw := orders[shaft.id].short_kw) > IDLE_KW:
                part = part._replace(look="short", state=f"{short_kw:,.0f} short")
        yield f"shaft:{shaft.id}", part


def _network(grid: Grid, scene: Scene) -> Parts:
    pms = scene.pms
    if pms is None:
        yield from _stale_network(grid)
        return
    topology = read_topology(grid, pms)
    dead = dead_buses(grid, scene.snapshot)
    for name, island in zip(grid.buses, topology.island_of, strict=True):
        yield f"bus:{name}", _bus(topology, island, is_dead=name in dead)
    doubted = {one.id for one in suspects(scene.setpoints) if one.kind == "tie"}
    for tie, closed in zip(grid.plant.ties, topology.closed, strict=True):
        load = tie_load(tie, pms, scene.commands)
        yield f"tie:{tie.id}", _tie(load, is_closed=closed, is_suspect=tie.id in doubted)
    yield from _zones(grid, pms, topology, dead, scene.commands)


def _stale_network(grid: Grid) -> Parts:
    for name in grid.buses:
        yield f"bus:{name}", STALE
    for tie in grid.plant.ties:
        yield f"tie:{tie.id}", STALE
    for zone, feeds in zip(grid.zones, grid.feeds, strict=True):
        yield f"zone:{zone.id}", NO_DATA
        for bus in feeds:
            yield f"feeder:{bus}:zone:{zone.id}", STALE


def _bus(topology: Topology, island: int, *, is_dead: bool) -> MimicPart:
    if island == DARK:
        return MimicPart("fault", state="FAULT")
    if is_dead:
        return MimicPart("fault", state="DEAD")
    if len(topology.islands) > 1:
        return MimicPart("", state=f"island {island + 1}")
    return MimicPart("")


def _tie(load: TieLoad, *, is_closed: bool, is_suspect: bool) -> MimicPart:
    """A flow that is only expected is marked `est.`. An open tie shows a flow only if its meter has one."""
    kw = load.kw or 0.0
    looks = [] if is_closed else ["open"]
    if not is_closed and not (load.is_measured and abs(kw) > IDLE_KW):
        load = load._replace(kw=None)
        kw = 0.0
        value = "open"
    elif load.kw is None:
        value = "- kW"
    else:
        value = f"{abs(kw):,.0f} kW" if load.is_measured else f"est. {abs(kw):,.0f} kW"
        looks.append(_flow(kw).look)

    state = "no limit"
    level = 0.0
    if load.max_kw is not None:
        looks.append("limited")
        state = f"limit {load.max_kw:,.0f} kW"
        level = round(min(abs(kw) / max(load.max_kw, IDLE_KW), 1.0), 3)
    if load.is_overloaded:
        looks.append("over")
        state = f"OVER {load.max_kw:,.0f} kW"
    elif is_suspect:
        looks.append("suspect")
        state = "SUSPECT"
    elif load.is_at_limit:
        looks.append("full")
        state = "AT LIMIT"
    return MimicPart(" ".join(filter(None, looks)), value, state, kw, level)


def _zones(
    grid: Grid, pms: PmsTelemetry, topology: Topology, dead: list[str], setpoints: Setpoints | None
) -> Parts:
    orders = setpoints.zones if setpoints else {}
    ordered_buses = [
        grid.buses.index(orders[zone.id].bus) if zone.id in orders else home
        for zone, home in zip(grid.zones, grid.home, strict=True)
    ]
    switches = read_switches(grid, pms, ordered_buses)
    load_kw = read_loads(grid, pms, topology)
    fed_kw = (load_kw * (grid.cell_islands(topology, tuple(switches)) != DARK)).sum(axis=1)
    partly_dark = partly_dark_zones(grid, pms)
    for z, (zone, bus) in enumerate(zip(grid.zones, switches, strict=True)):
        demand_kw = load_kw[z].sum()
        if order := orders.get(zone.id):
            shed_kw = sum(order.shed_kw.as_list())
        else:  # what is on a faulted bus, and the zone's share of what the PMS has shed
            shed_kw = demand_kw - fed_kw[z] + pms.shed_kw * fed_kw[z] / max(fed_kw.sum(), 1e-9)
        served_kw = max(demand_kw - shed_kw, 0.0)
        on_faulted_bus = topology.island_of[bus] == DARK

        if on_faulted_bus or grid.buses[bus] in dead:
            # Non-vital load is not switched, so it lives as long as the zone's own bus does.
            home_is_dead = grid.buses[grid.home[z]] in dead
            served_kw = 0.0 if home_is_dead else min(served_kw, load_kw[z, NON_VITAL])
            part = MimicPart("fault", state="DARK")
        elif order and order.shed_kw.vital > IDLE_KW:
            part = MimicPart("fault", state="VITAL SHED")
        elif shed_kw > IDLE_KW:
            part = MimicPart("short", state=f"shed {shed_kw:,.0f} kW")
        elif zone.id in partly_dark:
            part = MimicPart("short", state="partly dark")
        else:
            part = MimicPart("", state="load")
        yield f"zone:{zone.id}", part._replace(value=f"{served_kw:,.0f} kW", kw=served_kw)

        for feed in grid.feeds[z]:
            is_closed = feed == bus and not on_faulted_bus
            yield f"feeder:{feed}:zone:{zone.id}", _flow(-served_kw) if is_closed else MimicPart("open")
