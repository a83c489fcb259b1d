"""What each part of the single-line diagram shows now, by its key."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ems.dispatch.wiring import read_loads, read_switches, read_topology
from ems.plant.components.shaft_machine import Machine
from ems.plant.components.shore import Shore
from ems.plant.components.unit import OnBus, Unit
from ems.plant.grid import DARK, Grid, Topology
from ems.plant.network import NON_VITAL, VITAL
from ems.plant.plant import GROUPS
from ems.signals import BatteryReading, PmsTelemetry, Setpoints, ShoreReading, UnitReading
from interfaces.console.hearing import Hearing
from interfaces.wording import IDLE_KW, doing

FAULTS = {
    "unavailable": "FAILED",
    "failed_to_start": "NO START",
    "not_following": "DEVIATES",
    "silent": "SILENT",
}


class Part(NamedTuple):
    look: str
    """The style's classes."""
    value: str = ""
    state: str = ""
    kw: float = 0.0


NO_DATA = Part("stale", "- kW", "NO DATA")


def parts(grid: Grid, hearing: Hearing) -> dict[str, Part]:
    return dict([*_units(grid, hearing), *_shafts(hearing), *_network(grid, hearing)])


def cut_off_units(grid: Grid, pms: PmsTelemetry) -> list[str]:
    sound, wired = read_topology(grid, pms).sound, zip(grid.plant.units, grid.unit_buses, strict=True)
    return [unit.id for unit, bus in wired if isinstance(unit, OnBus) and not sound[bus]]


def dead_buses(grid: Grid, hearing: Hearing) -> list[str]:
    """Those that are sound, in an island where every source is known to be off."""
    if not (snapshot := hearing.snapshot):
        return []
    units = zip(grid.plant.units, snapshot.readings(grid.plant), strict=True)
    may_supply = [_may_supply(unit, reading) for unit, reading in units]
    return [
        grid.buses[bus]
        for island in read_topology(grid, snapshot.pms).islands
        if not (island.members & may_supply).any()
        for bus in island.buses
    ]


def _may_supply(unit: Unit, reading: UnitReading) -> bool:
    if isinstance(unit, Machine):  # it generates only with an engine, which counts itself
        return False
    if isinstance(unit, Shore):
        return isinstance(reading, ShoreReading) and reading.connected and reading.available
    return reading.available and reading.running is not False


def partly_dark_zones(grid: Grid, pms: PmsTelemetry) -> list[str]:
    """Non-vital load cannot be switched, and goes with its zone's own bus. The PMS need not report it."""
    reachable = grid.reachable(read_topology(grid, pms))
    lost = reachable[:, VITAL] & ~reachable[:, NON_VITAL] & (grid.shares[:, NON_VITAL] > 0)
    return [zone.id for zone, is_lost in zip(grid.zones, lost, strict=True) if is_lost]


def _flow(to_bus_kw: float, closed: bool) -> Part:
    return Part(
        "open" if not closed else "in" if to_bus_kw > IDLE_KW else "out" if to_bus_kw < -IDLE_KW else ""
    )


def _units(grid: Grid, hearing: Hearing) -> Iterator[tuple[str, Part]]:
    plant, inbox, setpoints = grid.plant, hearing.inbox, None if hearing.is_advisory else hearing.setpoints
    pms, pcs, bms = hearing.fresh(inbox.pms), hearing.fresh(inbox.pcs), hearing.fresh(inbox.bms)
    cut_off = cut_off_units(grid, pms) if pms else []
    for group, telemetry in zip(GROUPS, (pms, pcs, pcs, bms, pms), strict=True):
        for unit in getattr(plant, group):
            part, feeder = NO_DATA, Part("stale")
            if telemetry and (group != "batteries" or unit.id in getattr(telemetry, group)):
                reading = getattr(telemetry, group).get(unit.id, UnitReading())
                part = _unit(group, unit.id, reading, setpoints)
                part = Part("off", part.value, "CUT OFF") if unit.id in cut_off else part
                is_open = (
                    part.look in ("off", "changing") or not reading.available or reading.running is False
                )
                to_bus_kw = -part.kw if group == "machines" else part.kw
                feeder = feeder if part.look == "stale" else _flow(to_bus_kw, not is_open)
            yield f"unit:{unit.id}", part
            yield f"feeder:{grid.unit_buses[plant.index[unit.id]]}:unit:{unit.id}", feeder


def _unit(group: str, name: str, reading: UnitReading, setpoints: Setpoints | None) -> Part:
    """Where the power is not measured, the setpoint stands in for it, and is marked."""
    order: Any = getattr(setpoints, group)[name] if setpoints else None
    measured = reading.power_kw is not None
    kw = reading.power_kw if reading.power_kw is not None else order.power_kw if order else 0.0
    value = f"{kw:z,.0f} kW" if measured else f"set {kw:z,.0f} kW" if order else "- kW"
    fault = setpoints.faults.get(name) if setpoints else None
    if group == "shore" and not getattr(reading, "connected", False):
        return Part("off", "0 kW", "not connected")
    if fault or not reading.available:
        return Part("fault", value, FAULTS[fault or "unavailable"], kw)
    if isinstance(reading, BatteryReading):
        return Part("on" if abs(kw) > IDLE_KW else "", value, f"SoC {100 * reading.soc:.0f} %", kw)
    if not (measured or order or reading.running is not None):
        return Part("stale", value, "not reported")
    running = abs(kw) > IDLE_KW if reading.running is None else reading.running
    if group not in ("gensets", "engines"):
        return Part("on" if abs(kw) > IDLE_KW else "", value, doing(group, running, kw), kw)
    if not reading.remote:
        return Part("on" if running else "off", value, "local, on" if running else "local, off", kw)
    if order and order.run != running:
        return Part("changing" if order.run else "on", value, "starting" if order.run else "stopping", kw)
    return Part("on" if running else "off", value, doing(group, running, kw), kw)


def _shafts(hearing: Hearing) -> Iterator[tuple[str, Part]]:
    pcs = hearing.fresh(hearing.inbox.pcs)
    for shaft in hearing.plant.shafts:
        one = pcs.shafts[shaft.id] if pcs else None
        part = (
            Part("", f"{one.power_kw:z,.0f} kW", f"{one.speed_rpm:z.0f} rpm", one.power_kw)
            if one
            else NO_DATA
        )
        yield f"shaft:{shaft.id}", part


def _network(grid: Grid, hearing: Hearing) -> Iterator[tuple[str, Part]]:
    pms = hearing.fresh(hearing.inbox.pms)
    topology = read_topology(grid, pms) if pms else grid.normal
    dead = dead_buses(grid, hearing)
    for name, island in zip(grid.buses, topology.island_of, strict=True):
        apart = f"island {island + 1}" if len(topology.islands) > 1 else ""
        trouble = "FAULT" if island == DARK else "DEAD" if name in dead else ""
        yield f"bus:{name}", Part("fault" * bool(trouble), "", trouble or apart) if pms else Part("stale")
    for tie, closed in zip(grid.plant.ties, topology.closed, strict=True):
        yield f"tie:{tie.id}", Part("stale" if not pms else "" if closed else "open")
    if pms:
        yield from _zones(grid, pms, topology, dead, None if hearing.is_advisory else hearing.setpoints)
    for zone, feeds in zip(grid.zones, grid.feeds, strict=True) if not pms else ():
        yield f"zone:{zone.id}", NO_DATA
        yield from ((f"feeder:{bus}:zone:{zone.id}", Part("stale")) for bus in feeds)


def _zones(
    grid: Grid, pms: PmsTelemetry, topology: Topology, dead: list[str], setpoints: Setpoints | None
) -> Iterator[tuple[str, Part]]:
    orders = [setpoints.zones.get(zone.id) if setpoints else None for zone in grid.zones]
    ordered = [
        grid.buses.index(one.bus) if one else home for one, home in zip(orders, grid.home, strict=True)
    ]
    switches, load_kw = read_switches(grid, pms, ordered), read_loads(grid, pms, topology)
    fed_kw = (load_kw * (grid.cell_islands(topology, tuple(switches)) != DARK)).sum(axis=1)
    partly_dark = partly_dark_zones(grid, pms)
    for z, (zone, order, bus) in enumerate(zip(grid.zones, orders, switches, strict=True)):
        dark_kw = load_kw[z].sum() - fed_kw[z]
        shed_kw = (
            sum(order.shed_kw.as_list())
            if order
            else dark_kw + pms.shed_kw * fed_kw[z] / max(fed_kw.sum(), 1e-9)
        )
        served_kw, is_dark = max(load_kw[z].sum() - shed_kw, 0.0), topology.island_of[bus] == DARK
        if is_dark or grid.buses[bus] in dead:
            look, state = "fault", "DARK"
            served_kw = min(served_kw, load_kw[z, NON_VITAL] * (grid.buses[grid.home[z]] not in dead))
        elif order and order.shed_kw.vital > IDLE_KW:
            look, state = "fault", "VITAL SHED"
        elif shed_kw > IDLE_KW:
            look, state = "short", f"shed {shed_kw:,.0f} kW"
        else:
            look, state = ("short", "partly dark") if zone.id in partly_dark else ("", "load")
        yield f"zone:{zone.id}", Part(look, f"{served_kw:,.0f} kW", state, served_kw)
        for feed in grid.feeds[z]:
            yield f"feeder:{feed}:zone:{zone.id}", _flow(-served_kw, feed == bus and not is_dark)
