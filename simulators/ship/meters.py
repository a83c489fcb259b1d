"""What the PMS, PCS and BMS report: the ship's state, with seeded noise and any faults of the meters.

Readings are immutable, and one that has not changed is handed out again as the same object. That saves making
it, and lets a controller see at once that there is nothing new in it.
"""

import math
from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any, Generic, TypeVar

import numpy as np
from pydantic import BaseModel

from ems.plant.network import CLASSES
from ems.plant.plant import COMPONENTS, Plant
from ems.signals.telemetry import (
    BatteryReading,
    BmsTelemetry,
    BusReading,
    HeavyConsumerReading,
    LoadsReading,
    PcsTelemetry,
    PmsTelemetry,
    RenewableReading,
    ShaftReading,
    ShoreReading,
    TieReading,
    UnitReading,
    ZoneReading,
)
from ems.signals.trusted import trusted
from simulators.faults import MeterFault, ReadingPath
from simulators.ship.curves import clamp
from simulators.ship.devices.battery import Battery
from simulators.ship.devices.loads import Load
from simulators.ship.devices.prime_mover import STARTING, PrimeMover
from simulators.ship.devices.supplies import Renewable, Shore
from simulators.ship.devices.tie import Tie
from simulators.ship.devices.unit import CLOCK_SLACK_S, Unit
from simulators.ship.machinery import Machinery
from simulators.ship.network import Network
from simulators.voyage import Voyage, gaussian

Message = dict[str, Any]
"""As it would be sent in JSON."""
Fields = dict[str, Any]
"""The fields of a reading or a message, by name. Those that are readings themselves are ready-made."""
Reading = TypeVar("Reading", bound=BaseModel)

SPEED_NOISE = 0.2
"""The noise on a shaft's speed, as a part of the noise on powers."""
SOC_NOISE = 0.1
"""The noise on a state of charge, as a part of the noise on powers."""

_READINGS: dict[type[Unit], type[UnitReading]] = {
    Battery: BatteryReading,
    Shore: ShoreReading,
    Renewable: RenewableReading,
}
"""The devices that report more than a plain `UnitReading` does."""
_make_pms = trusted(PmsTelemetry)
_make_pcs = trusted(PcsTelemetry)
_make_bms = trusted(BmsTelemetry)
_make_loads = trusted(LoadsReading)


class Gauge(Generic[Reading]):
    """Makes the readings of one thing, and shows the last one again for as long as nothing changes."""

    def __init__(self, model: type[Reading]) -> None:
        self._make = trusted(model)
        self._fields: Fields | None = None
        self._reading: Reading

    def show(self, fields: Fields) -> Reading:
        if fields != self._fields:
            self._fields = fields
            self._reading = self._make(fields)
        return self._reading


class Meters:
    """The noise is drawn in a fixed order: units' powers, states of charge, shafts, and then the load."""

    def __init__(self, plant: Plant, machinery: Machinery, network: Network, voyage: Voyage) -> None:
        self._machinery = machinery
        self._network = network
        self._errors = gaussian(np.random.default_rng([voyage.seed, 3]), voyage.sensor_noise)
        self._flow_errors = None
        if voyage.flow_meter_noise is not None:
            self._flow_errors = gaussian(np.random.default_rng([voyage.seed, 4]), voyage.flow_meter_noise)
        self._network_errors = None
        if not network.is_ideal:
            self._network_errors = gaussian(np.random.default_rng([voyage.seed, 23]), voyage.sensor_noise)

        self._fields: dict[str, Fields] = {"pms": {}, "pcs": {}, "bms": {}}
        """By system: its latest groups of readings. A message has all its groups, even the empty ones."""
        for component in COMPONENTS:
            self._fields[component.system][component.group] = {}
        self._has_bms = any(unit.system == "bms" for unit in plant.units)
        self._units = {one: Gauge(_READINGS.get(type(one), UnitReading)) for one in machinery.units}
        self._resting: dict[Unit, UnitReading] = {}
        """What units report while they are at rest. One with a flow meter must draw its noise even then."""
        self._dual_fuel = {mover for mover in machinery.movers if mover.spec.pilot_fuel}
        self._shafts = {shaft: Gauge(ShaftReading) for shaft in machinery.shafts}
        self._consumers = {one: Gauge(HeavyConsumerReading) for one in network.consumers}
        self._buses = {bus.id: Gauge(BusReading) for bus in plant.buses}
        self._ties = {tie: Gauge(TieReading) for tie in network.ties}
        self._zones = {zone: Gauge(ZoneReading) for zone in network.zones if plant.zones}
        self._fed: list[Load] = []
        """The loads that some sound bus can reach."""
        self._layout = -1
        """The network's `layout` when it was last surveyed."""

    def forget_resting_units(self) -> None:
        """Call this when a fault or a change of fuel may have changed what a unit at rest reports."""
        self._resting.clear()

    def read(self, *, itemised: bool, applied_seq: int | None) -> Fields:
        """The telemetry of each system that the ship has. Demand is `itemised` where its mix may vary."""
        if self._layout != self._network.layout:
            self._survey_network()
        self._read_units()
        if self._shafts:
            self._read_shafts(self._fields["pcs"])
        pms = self._fields["pms"].copy()
        self._read_network(pms, 1 + next(self._errors), itemised)
        if applied_seq is not None:
            pms["applied_seq"] = applied_seq
        telemetry: Fields = {"pms": _make_pms(pms)}
        if self._shafts:
            telemetry["pcs"] = _make_pcs(self._fields["pcs"].copy())
        if self._has_bms:
            telemetry["bms"] = _make_bms(self._fields["bms"].copy())
        return telemetry

    def _read_units(self) -> None:
        errors = iter(list(islice(self._errors, len(self._units))))  # before any for a state of charge
        for group, units in self._machinery.by_group.items():
            readings = self._fields[units[0].system][group] = {}
            for unit in units:
                error = next(errors)
                if unit.is_at_rest and unit in self._resting:
                    readings[unit.id] = self._resting[unit]
                    continue
                readings[unit.id] = self._units[unit].show(self._unit_fields(unit, error))
                if unit.is_at_rest and not self._flow_errors:
                    self._resting[unit] = readings[unit.id]

    def _unit_fields(self, unit: Unit, error: float) -> Fields:
        fields: Fields = {"available": unit.reported_available, "power_kw": unit.kw * (1 + error)}
        if unit.reported_limit_kw < math.inf:
            fields["max_kw"] = unit.reported_limit_kw
        if isinstance(unit, PrimeMover):
            fields["running"] = unit.on_line
            fields["starting"] = unit.state is STARTING
            fields["speed_rpm"] = unit.metered_rpm
            if unit in self._dual_fuel:
                fields["on_fuel"] = unit.on_fuel
            if self._flow_errors:
                fields["fuel_kg_per_h"] = unit.flow_kg_per_h * (1 + next(self._flow_errors))
        elif isinstance(unit, Battery):
            fields["soc"] = clamp(unit.soc + SOC_NOISE * next(self._errors), 0.0, 1.0)
        elif isinstance(unit, Shore):
            fields["connected"] = fields.pop("available")
            if unit.tariff is not None:
                fields["price_per_kwh"] = unit.tariff
        elif isinstance(unit, Renewable):
            fields["max_kw"] = min(unit.weather * unit.rated_kw, unit.reported_limit_kw)
        return fields

    def _read_shafts(self, pcs: Fields) -> None:
        pcs["speed_kn"] = self._machinery.hull.speed_kn
        readings = pcs["shafts"] = {}
        for shaft, gauge in self._shafts.items():
            fields = {
                "power_kw": shaft.demand_kw * (1 + next(self._errors)),
                "speed_rpm": shaft.rpm * (1 + SPEED_NOISE * next(self._errors)),
                "speed_setpoint_rpm": shaft.ordered_rpm,
            }
            readings[shaft.id] = gauge.show(fields)

    def _read_network(self, pms: Fields, gain: float, itemised: bool) -> None:
        """Load that no bus can reach is in neither total. What was shed in the last step is still off."""
        demand_kw = shed_kw = 0.0
        for load in self._fed:
            demand_kw += load.demand_kw
            if load.shed_kw:
                shed_kw += min(load.shed_kw, load.demand_kw)
        pms["aux_load_kw"] = (demand_kw - shed_kw) * gain
        pms["shed_kw"] = shed_kw
        if self._consumers:
            readings = pms["heavy_consumers"] = {}
            for one, gauge in self._consumers.items():
                fields = {"requested": one.requested, "running": one.running, "power_kw": one.kw * gain}
                readings[one.id] = gauge.show(fields)
        if itemised:
            self._read_classes(pms, gain)
        if self._network_errors:
            self._read_network_powers(pms, self._network_errors)

    def _survey_network(self) -> None:
        """Read the buses, the ties and the zones, but for their powers. That holds while the layout does."""
        network = self._network
        self._layout = network.layout
        self._fed = [load for load in network.loads if load.is_fed]
        self._fields["pms"] |= {
            "buses": {bus: one.show({"available": network.sound[bus]}) for bus, one in self._buses.items()},
            "ties": {tie.id: one.show(self._tie_fields(tie)) for tie, one in self._ties.items()},
            "zones": {zone.id: one.show({"bus": zone.bus}) for zone, one in self._zones.items()},
        }

    def _tie_fields(self, tie: Tie) -> Fields:
        fields: Fields = {"closed": self._network.closed[tie.id]}
        if tie.limit_kw < tie.rated_kw:
            fields["max_kw"] = tie.limit_kw
        return fields

    def _read_classes(self, pms: Fields, gain: float) -> None:
        """The demand in each class of load: zone by zone, if the plant file lists zones."""
        if self._zones:
            pms["zones"] = {
                zone.id: gauge.show({"bus": zone.bus, "demand_kw": _by_class(zone.loads, gain)})
                for zone, gauge in self._zones.items()
            }
        else:
            pms["demand_kw"] = _by_class(self._fed, gain)

    def _read_network_powers(self, pms: Fields, errors: Iterator[float]) -> None:
        """The buses' loads are this step's. The ties' powers are the last step's, like the units'."""
        sound = self._network.sound
        on_kw = dict.fromkeys(self._buses, 0.0)
        for zone in self._network.zones:
            for load in zone.loads:
                if load.is_fed:
                    bus = load.bus if sound[load.bus] else next(filter(sound.get, zone.feeds))
                    shed_kw = min(load.shed_kw, load.demand_kw) if load.shed_kw else 0.0
                    on_kw[bus] += load.demand_kw - shed_kw
        pms["buses"] = {
            bus: gauge.show({"available": sound[bus], "load_kw": on_kw[bus] * (1 + next(errors))})
            for bus, gauge in self._buses.items()
        }
        pms["ties"] = {
            tie.id: gauge.show(self._tie_fields(tie) | {"power_kw": tie.kw * (1 + next(errors))})
            for tie, gauge in self._ties.items()
        }


def _by_class(loads: list[Load], gain: float) -> LoadsReading:
    """Only load that is on is metered. The rest is known from before."""
    by_class = dict.fromkeys(CLASSES, 0.0)
    for load in loads:
        off_kw = min(load.shed_kw, load.demand_kw) if load.is_fed else load.demand_kw
        by_class[CLASSES[load.rank]] += (load.demand_kw - off_kw) * gain + off_kw
    return _make_loads(by_class)


class LyingMeter:
    """A meter with a fault. It falsifies one reading in the messages, and changes nothing aboard."""

    def __init__(self, fault: MeterFault, path: ReadingPath) -> None:
        self._fault = fault
        self._path = path
        self._history: deque[tuple[float, Any]] = deque()
        """The true readings that a late or stuck meter may yet give, with their times."""
        self.last: tuple[Any, Any] = (None, None)
        """The truth, and what it told."""

    def falsify(self, messages: dict[str, Message], now_s: float, step_s: float) -> None:
        holder: Any = messages
        for key in self._path[:-1]:
            holder = holder[key]
        true = holder.get(self._path[-1])
        self._remember(true, now_s)
        if self._fault.is_active(now_s):
            holder[self._path[-1]] = self._lie(true, now_s - self._fault.at_s, step_s)
        self.last = true, holder.get(self._path[-1])

    def _remember(self, true: Any, now_s: float) -> None:
        """The oldest reading that is kept is the one to give: from `delay_s` ago, or from before it stuck."""
        fault = self._fault
        if fault.kind == "stuck" and self._history and now_s >= fault.at_s:
            return
        self._history.append((now_s, true))
        due_s = now_s - fault.delay_s * (fault.kind == "late") + CLOCK_SLACK_S
        while len(self._history) > 1 and self._history[1][0] <= due_s:
            self._history.popleft()

    def _lie(self, true: Any, since_s: float, step_s: float) -> Any:
        fault = self._fault
        is_flag = isinstance(true, bool)
        match fault.kind:
            case "late" | "stuck":
                return self._history[0][1]
            case "null":
                return None
            case "zero":
                return False if is_flag else 0.0
            case "spiking":
                return fault.value if math.fmod(since_s + CLOCK_SLACK_S, fault.every_s) < step_s else true
            case _ if true is None:
                return None
            case "reversed":
                return not true if is_flag else -true
            case "scaled":
                return true * fault.factor
            case "drifting":
                return true * (1 + (fault.factor - 1) * since_s / 3600)
