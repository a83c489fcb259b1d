"""An island, which is a group of joined buses with all that is wired to them, and when it blacks out.

The PMS holds back propellers and trips lesser loads by itself, fast enough to save the bus. It does not trip
vital load. If the sources cannot accept that alone, they trip, unless the EMS has ordered it shed.
After a blackout the load is put back only as far as it can be carried. The figures are notional.
"""

from collections.abc import Iterable

from ems.plant.network import VITAL
from simulators.ship.devices.loads import Load
from simulators.ship.devices.propulsion import Machine, Shaft
from simulators.ship.devices.tie import Tie
from simulators.ship.devices.unit import RESPONSES, Unit
from simulators.ship.machinery import Machinery
from simulators.ship.transport import ByBus, Routing, Transport, given_kw, joined

TRIP_OVERLOAD = 0.1
"""An island's sources trip at once when they are overloaded by more than this part of their power."""
TRIP_OVERLOAD_S = 10.0
"""An island's sources trip after this long at any overload."""
RECONNECT_S = 10.0
"""Batteries, shaft machines and shore power are back this long after a blackout. Gensets must start again."""
NOTHING_KW = 1e-3
"""A power below this counts as none."""
OVERLOAD_KW = 1e-4
"""A flow that passes a tie's limit by less than this is only rounding."""


class Protection:
    def __init__(self, parents: "list[Protection]") -> None:
        """A new island is still in a blackout if all those that it comes from were."""
        self._recovering: bool = bool(parents) and all(parent._recovering for parent in parents)
        self._dark: bool = any(parent._dark for parent in parents)
        self._overloaded_s = 0.0

    def trips(self, lacking_kw: float, served_kw: float, step_s: float) -> bool:
        """`lacking_kw` is the vital load that the sources cannot accept."""
        if lacking_kw <= NOTHING_KW:
            self._overloaded_s = 0.0
            self._recovering &= served_kw <= NOTHING_KW
            return False
        self._overloaded_s += step_s
        if self._recovering or (
            lacking_kw <= TRIP_OVERLOAD * served_kw and self._overloaded_s <= TRIP_OVERLOAD_S
        ):
            return False
        self._recovering = True
        return True

    def goes_dark(self, is_dark: bool) -> bool:
        """True in the first step in which the island is dark."""
        was_dark = self._dark
        self._dark = is_dark
        return is_dark and not was_dark


class Island:
    def __init__(self, buses: tuple[str, ...], machinery: Machinery, protection: Protection) -> None:
        self.buses = buses
        self.protection = protection
        self._machinery = machinery
        self.gensets = [unit for unit in machinery.gensets if unit.bus in buses]
        self.batteries = [unit for unit in machinery.batteries if unit.bus in buses]
        self.shore = [unit for unit in machinery.shore if unit.bus in buses]
        self.renewables = [unit for unit in machinery.renewables if unit.bus in buses]
        self._firm: list[Unit] = [*self.gensets, *self.batteries, *self.shore]
        self.sources: list[Unit] = [*self._firm, *self.renewables]
        self.responding = [[one for one in self.sources if one.first_response <= at] for at in RESPONSES]
        """By `Response`: the sources that may help to keep the balance then."""
        self.drives: list[tuple[Shaft, Machine]] = [
            (shaft, machine)
            for shaft in machinery.shafts
            for machine in shaft.machines
            if machine.bus in buses
        ]
        self.loads: list[Load] = []
        """Those that the zones' switches put on it. Change them through `hang`."""
        self._vital_loads: list[Load] = []
        self.transport = Transport(buses, ())
        self.held_kw: dict[Tie, float] = {}
        """For an area: the flows on the full ties that part it from the rest of its island."""
        self._routed: tuple[ByBus, Routing] | None = None
        """The last surpluses and their routing. A step asks for the same routing several times."""

    def wire(self, closed_ties: Iterable[Tie]) -> None:
        self.transport = Transport(self.buses, closed_ties)
        self._routed = None

    def hang(self, loads: list[Load]) -> None:
        self.loads = loads
        self._vital_loads = [load for load in loads if load.rank == VITAL]

    @property
    def demand_kw(self) -> float:
        kw = 0.0
        for load in self.loads:
            kw += load.demand_kw
        return kw

    @property
    def vital_kw(self) -> float:
        kw = 0.0
        for load in self._vital_loads:
            kw += load.demand_kw
        return kw

    @property
    def served_kw(self) -> float:
        kw = 0.0
        for load in self.loads:
            kw += load.served_kw
        return kw

    @property
    def deficit_kw(self) -> float:
        """What the loads, the driving machines and the ties' losses take beyond what is supplied."""
        if self.transport.has_loss:
            return -sum(self.routing().left_kw.values())
        if self.held_kw:
            return -sum(self._surplus_kw().values())
        supplied_kw = 0.0
        for unit in self.sources:
            supplied_kw += unit.kw
        for _, machine in self.drives:
            supplied_kw += machine.to_bus_kw(machine.kw)
        return self.served_kw - supplied_kw

    def _surplus_kw(self) -> ByBus:
        """What each bus has for the island's own ties to carry away."""
        surplus_kw = dict.fromkeys(self.buses, 0.0)
        for unit in self.sources:
            surplus_kw[str(unit.bus)] += unit.kw
        for _, machine in self.drives:
            surplus_kw[str(machine.bus)] += machine.bus_kw
        for load in self.loads:
            surplus_kw[load.bus] -= load.served_kw
        for tie, flow_kw in self.held_kw.items():
            for bus, towards_kw in zip(tie.buses, (-flow_kw, flow_kw), strict=True):
                if bus in surplus_kw:
                    surplus_kw[bus] += given_kw(tie, towards_kw)
        return surplus_kw

    def routing(self) -> Routing:
        """With the units and the loads as they are now."""
        surplus_kw = self._surplus_kw()
        if self._routed is None or self._routed[0] != surplus_kw:
            self._routed = surplus_kw, self.transport.route(surplus_kw, may_overload=True)
        return self._routed[1]

    @property
    def is_overloaded(self) -> bool:
        """One of its ties is, with the units and the loads as they are now."""
        flows_kw = {} if self.transport.is_ideal else self.routing().flows_kw
        return any(abs(kw) > tie.limit_kw + OVERLOAD_KW for tie, kw in flows_kw.items())

    def areas(self) -> "list[Island]":
        """Itself, unless a tie is overloaded. Then its parts, with the full ties between them held so.

        Each area must then find its own balance, like an island.
        """
        if not self.is_overloaded:
            return [self]
        held_kw = self.held_kw | self.transport.bottleneck(self._surplus_kw())
        free = [tie for tie in self.transport.ties if tie not in held_kw]
        areas = [Island(buses, self._machinery, self.protection) for buses in joined(self.buses, free)]
        for area in areas:
            area.wire(free)
            area.held_kw = held_kw
            area.hang([load for load in self.loads if load.bus in area.buses])
        return areas

    @property
    def shaft_generators_kw(self) -> float:
        """What the shaft generators could give if the propellers gave way."""
        return sum([shaft.generated_kw(machine, shaft.engines_most_kw) for shaft, machine in self.drives])

    @property
    def is_live(self) -> bool:
        """Some source is on line that could hold the bus alone."""
        for unit in self._firm:
            if unit.on_line and unit.high_kw > 0:
                return True
        return self.shaft_generators_kw > 0
