"""What the PMS, PCS and BMS report: the ship's state, with seeded noise and any faults of the meters."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from ems.plant.network import CLASSES
from ems.plant.plant import COMPONENTS, Plant
from simulators.faults import MeterFault, ReadingPath
from simulators.ship.curves import clamp
from simulators.ship.devices.loads import Load
from simulators.ship.devices.prime_mover import State
from simulators.ship.machinery import Machinery
from simulators.ship.network import Network
from simulators.voyage import Voyage, gaussian

Message = dict[str, Any]
"""As it would be sent in JSON."""

SPEED_NOISE = 0.2
SOC_NOISE = 0.1
"""Against the noise on powers."""
_GROUPS = [(component.system, component.group) for component in COMPONENTS]
"""A message has all the groups of its system, even those that are empty."""


class Meters:
    def __init__(self, plant: Plant, machinery: Machinery, network: Network, voyage: Voyage) -> None:
        self._plant = plant
        self._machinery = machinery
        self._network = network
        self._errors = gaussian(np.random.default_rng([voyage.seed, 3]), voyage.sensor_noise)
        self._flow_errors = None
        if voyage.flow_meter_noise is not None:
            self._flow_errors = gaussian(np.random.default_rng([voyage.seed, 4]), voyage.flow_meter_noise)
        self._network_errors = None
        if not network.is_ideal:
            self._network_errors = gaussian(np.random.default_rng([voyage.seed, 23]), voyage.sensor_noise)
        self._buses = [bus.id for bus in plant.buses]
        self._has_bms = any(unit.system == "bms" for unit in plant.units)

    def read(self, *, itemised: bool) -> dict[str, Message]:
        """A message for each system that the ship has. Demand is `itemised` where its mix may vary."""
        units = self._units()
        shafts = self._shafts()
        pms = self._loads(1 + next(self._errors), itemised)
        pms["buses"] = {bus: {"available": self._network.sound[bus]} for bus in self._buses}
        pms["ties"] = {name: {"closed": closed} for name, closed in self._network.closed.items()}
        if self._network_errors:
            self._add_network_powers(pms, self._network_errors)
        if not self._network.is_ideal:
            for tie in self._network.ties:
                if tie.limit_kw < tie.rated_kw:
                    pms["ties"][tie.id]["max_kw"] = tie.limit_kw
        messages = {"pms": pms}
        if shafts:
            messages["pcs"] = {"shafts": shafts, "speed_kn": self._machinery.hull.speed_kn}
        if self._has_bms:
            messages["bms"] = {}
        for system, group in _GROUPS:
            if system in messages:
                messages[system][group] = {}
        for unit in self._machinery.units:
            messages[unit.system][unit.group][unit.id] = units[unit.id]
        return messages

    def _add_network_powers(self, pms: Message, errors: Iterator[float]) -> None:
        """The buses' loads are this step's. The ties' powers are the last step's, like the units'."""
        on_kw = dict.fromkeys(self._buses, 0.0)
        for zone in self._network.zones:
            for load in zone.loads:
                if load.is_fed:
                    bus = next(one for one in (load.bus, *zone.feeds) if self._network.sound[one])
                    on_kw[bus] += load.demand_kw - (
                        min(load.shed_kw, load.demand_kw) if load.shed_kw else 0.0
                    )
        for bus, kw in on_kw.items():
            pms["buses"][bus]["load_kw"] = kw * (1 + next(errors))
        for tie in self._network.ties:
            pms["ties"][tie.id]["power_kw"] = tie.kw * (1 + next(errors))

    def _units(self) -> dict[str, Message]:
        errors = self._errors
        units: dict[str, Message] = {}
        for unit in self._machinery.units:
            units[unit.id] = {"available": unit.reported_available, "power_kw": unit.kw * (1 + next(errors))}
            if unit.reported_limit_kw < math.inf:
                units[unit.id]["max_kw"] = unit.reported_limit_kw
        for mover in self._machinery.movers:
            units[mover.id]["running"] = mover.on_line
            units[mover.id]["starting"] = mover.state is State.STARTING
            units[mover.id]["speed_rpm"] = mover.metered_rpm
            if mover.spec.pilot_fuel:
                units[mover.id]["on_fuel"] = mover.on_fuel
            if self._flow_errors:
                units[mover.id]["fuel_kg_per_h"] = mover.flow_kg_per_h * (1 + next(self._flow_errors))
        for battery in self._machinery.batteries:
            units[battery.id]["soc"] = clamp(battery.soc + SOC_NOISE * next(errors), 0.0, 1.0)
        for shore in self._machinery.shore:
            units[shore.id]["connected"] = units[shore.id].pop("available")
            if shore.tariff is not None:
                units[shore.id]["price_per_kwh"] = shore.tariff
        for source in self._machinery.renewables:
            units[source.id]["max_kw"] = min(source.weather * source.rated_kw, source.reported_limit_kw)
        return units

    def _shafts(self) -> dict[str, Message]:
        errors = self._errors
        return {
            shaft.id: {
                "power_kw": shaft.demand_kw * (1 + next(errors)),
                "speed_rpm": shaft.rpm * (1 + SPEED_NOISE * next(errors)),
                "speed_setpoint_rpm": shaft.ordered_rpm,
            }
            for shaft in self._machinery.shafts
        }

    def _loads(self, gain: float, itemised: bool) -> Message:
        """Load that no bus can reach is in neither total. What was shed in the last step is still off."""
        fed = [load for load in self._network.loads if load.is_fed]
        shed_kw = sum([min(load.shed_kw, load.demand_kw) for load in fed if load.shed_kw], 0.0)
        on_kw = sum([load.demand_kw for load in fed]) - shed_kw
        zones: dict[str, Message] = {}
        message: Message = {"aux_load_kw": on_kw * gain, "shed_kw": shed_kw, "zones": zones}
        if self._network.consumers:
            message["heavy_consumers"] = {
                one.id: {"requested": one.requested, "running": one.running, "power_kw": one.kw * gain}
                for one in self._network.consumers
            }
        if self._plant.zones:
            for zone in self._network.zones:
                zones[zone.id] = {"bus": zone.bus}
                if itemised:
                    zones[zone.id]["demand_kw"] = _by_class(zone.loads, gain)
        elif itemised:
            message["demand_kw"] = _by_class(fed, gain)
        return message


def _by_class(loads: list[Load], gain: float) -> Message:
    """Only load that is on is metered. The rest is known from before."""
    by_class = dict.fromkeys(CLASSES, 0.0)
    for load in loads:
        off_kw = min(load.shed_kw, load.demand_kw) if load.is_fed else load.demand_kw
        by_class[CLASSES[load.rank]] += (load.demand_kw - off_kw) * gain + off_kw
    return by_class


CLOCK_SLACK_S = 1e-6


class LyingMeter:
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
