"""An island: buses that are joined, with all that is wired to them."""

from ems.plant.network import VITAL
from simulators.ship.devices.machine import Machine
from simulators.ship.devices.shaft import Shaft
from simulators.ship.devices.unit import Unit
from simulators.ship.devices.zone import Load
from simulators.ship.machinery import Machinery
from simulators.ship.protection import Protection


class Island:
    def __init__(self, buses: tuple[str, ...], machinery: Machinery, protection: Protection) -> None:
        self.buses = buses
        self.protection = protection
        self.gensets = [unit for unit in machinery.gensets if unit.bus in buses]
        self.batteries = [unit for unit in machinery.batteries if unit.bus in buses]
        self.shore = [unit for unit in machinery.shore if unit.bus in buses]
        self.renewables = [unit for unit in machinery.renewables if unit.bus in buses]
        self._firm: list[Unit] = [*self.gensets, *self.batteries, *self.shore]
        self.sources: list[Unit] = [*self._firm, *self.renewables]
        self.drives: list[tuple[Shaft, Machine]] = [
            (shaft, machine)
            for shaft in machinery.shafts
            for machine in shaft.machines
            if machine.bus in buses
        ]
        self.loads: list[Load] = []
        """Those that the zones' switches put on it."""

    @property
    def demand_kw(self) -> float:
        return sum([load.demand_kw for load in self.loads])

    @property
    def vital_kw(self) -> float:
        return sum([load.demand_kw for load in self.loads if load.rank == VITAL])

    @property
    def served_kw(self) -> float:
        return sum([load.served_kw for load in self.loads])

    @property
    def deficit_kw(self) -> float:
        """What the loads and the driving machines take beyond what is supplied."""
        supplied_kw = sum([unit.kw for unit in self.sources]) + sum([one.bus_kw for _, one in self.drives])
        return self.served_kw - supplied_kw

    @property
    def shaft_generators_kw(self) -> float:
        """What the shaft generators could give if the propellers gave way."""
        return sum([shaft.generated_kw(machine, shaft.engines_most_kw) for shaft, machine in self.drives])

    @property
    def is_live(self) -> bool:
        """Some source is on line that could hold the bus alone."""
        return any(unit.on_line and unit.high_kw > 0 for unit in self._firm) or self.shaft_generators_kw > 0
