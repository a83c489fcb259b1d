"""Hardware in the loop: the ship goes by what an outside PMS, PCS or BMS reports."""

from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry
from simulators.ship.devices.loads import Load
from simulators.ship.machinery import Machinery
from simulators.ship.network import Network
from simulators.ship.transport import ByBus

Telemetry = PmsTelemetry | PcsTelemetry | BmsTelemetry
SYSTEMS = {PmsTelemetry: "pms", PcsTelemetry: "pcs", BmsTelemetry: "bms"}


def go_by_network(network: Network, pms: PmsTelemetry) -> None:
    """What is not reported stays as the scenario has it."""
    network.connect(
        network.sound | {name: bus.available for name, bus in pms.buses.items()},
        network.closed | {name: tie.closed for name, tie in pms.ties.items() if tie.closed is not None},
    )
    network.put_on({name: zone.bus for name, zone in pms.zones.items() if zone.bus})
    _go_by_loads(network, pms)
    go_by_bus_loads(network, pms)
    go_by_tie_limits(network, pms)


def go_by_tie_limits(network: Network, pms: PmsTelemetry) -> None:
    network.limit_ties({name: tie.max_kw for name, tie in pms.ties.items() if tie.max_kw is not None})


def go_by_bus_loads(network: Network, pms: PmsTelemetry) -> None:
    """Move load between the buses, so that each that is metered has its part. The total stays the same."""
    told_kw = {name: max(bus.load_kw, 0.0) for name, bus in pms.buses.items() if bus.load_kw is not None}
    if not told_kw:
        return
    loads = {bus: on for bus in network.island_of if (on := network.loads_on(bus))}
    now_kw = {bus: sum(load.demand_kw for load in on) for bus, on in loads.items()}
    parts_kw = {bus: told_kw[bus] for bus in loads if bus in told_kw}
    untold_kw = {bus: kw for bus, kw in now_kw.items() if bus not in told_kw}
    parts_kw |= _scaled(untold_kw, max(pms.aux_load_kw - sum(parts_kw.values()), 0.0))
    last_shed_kw = {bus: sum(load.shed_kw for load in on) for bus, on in loads.items()}
    shed_kw = _scaled(last_shed_kw if any(last_shed_kw.values()) else parts_kw, pms.shed_kw)
    parts_kw = {bus: kw + shed_kw[bus] for bus, kw in parts_kw.items()}
    if min(sum(parts_kw.values()), sum(now_kw.values())) <= 0:
        return
    for bus, kw in _scaled(parts_kw, sum(now_kw.values())).items():
        if now_kw[bus] > 0:
            for load in loads[bus]:
                load.demand_kw *= kw / now_kw[bus]
        else:
            _spread(loads[bus], kw - now_kw[bus])


def _scaled(parts_kw: ByBus, total_kw: float) -> ByBus:
    whole_kw = sum(parts_kw.values())
    return {bus: total_kw * kw / whole_kw if whole_kw else 0.0 for bus, kw in parts_kw.items()}


def _go_by_loads(network: Network, pms: PmsTelemetry) -> None:
    """Load is taken by zone where that is given, then by class, and the rest from the total."""
    untold: list[Load] = []
    for zone in network.zones:
        told = pms.zones[zone.id].demand_kw if zone.id in pms.zones else None
        for load in zone.loads:
            load.demand_kw = told.as_list()[load.rank] if told else 0.0
            if not told and load.is_fed:
                untold.append(load)
    for rank, class_kw in enumerate(pms.demand_kw.as_list() if pms.demand_kw else []):
        told_kw = sum(load.demand_kw for load in network.loads if load.rank == rank)
        _spread([load for load in untold if load.rank == rank], class_kw - told_kw)
    rest_kw = pms.aux_load_kw + pms.shed_kw - sum(load.demand_kw for load in network.loads)
    _spread(untold or network.loads, rest_kw)


def _spread(loads: list[Load], total_kw: float) -> None:
    typical = sum(load.share for load in loads)
    for load in loads:
        load.demand_kw += max(total_kw, 0.0) * (load.share / typical if typical else 1 / len(loads))


def go_by_units(machinery: Machinery, telemetry: Telemetry) -> None:
    if isinstance(telemetry, PcsTelemetry):
        for shaft in machinery.shafts:
            told = telemetry.shafts[shaft.id]
            shaft.go_by(max(told.power_kw, 0.0), told.speed_rpm, told.speed_setpoint_rpm or told.speed_rpm)
    system = SYSTEMS[type(telemetry)]
    for unit in machinery.units:
        if unit.system == system and (reading := getattr(telemetry, unit.group).get(unit.id)):
            unit.go_by(reading)
