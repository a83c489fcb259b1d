"""All the ship's devices, built from its plant file."""

from functools import cached_property

import numpy as np

from ems.jit import Floats
from ems.plant.components.unit import OnBus
from ems.plant.plant import Plant
from simulators.ship.devices.battery import Battery
from simulators.ship.devices.engine import Engine
from simulators.ship.devices.genset import Genset
from simulators.ship.devices.hull import Hull
from simulators.ship.devices.machine import Machine
from simulators.ship.devices.prime_mover import PrimeMover
from simulators.ship.devices.shaft import Shaft
from simulators.ship.devices.shore import Shore
from simulators.ship.devices.unit import Unit
from simulators.ship.mismatch import Mismatch

NOTIONAL_G_PER_KWH = 200.0
"""The price of stored energy on a ship that burns no fuel."""
POWERS, SPEEDS = 400, 50
"""Points at which a fuel map is searched, beside its own edges."""


class Machinery:
    def __init__(self, plant: Plant, mismatches: dict[str, Mismatch], step_s: float, *, prompt: bool) -> None:
        def bus_of(unit: OnBus) -> str:
            return str(unit.bus or plant.bus_ids[0])

        self.gensets = [Genset(u, bus_of(u), mismatches[u.id], step_s, prompt=prompt) for u in plant.gensets]
        self.engines = [Engine(u, mismatches[u.id], step_s, prompt=prompt) for u in plant.engines]
        self.machines = [Machine(u, bus_of(u), mismatches[u.id]) for u in plant.machines]
        self.batteries = [Battery(u, bus_of(u), mismatches[u.id]) for u in plant.batteries]
        self.shore = [Shore(u, bus_of(u)) for u in plant.shore]
        self.shafts = [
            Shaft(
                spec,
                [engine for engine in self.engines if engine.spec.shaft == spec.id],
                [machine for machine in self.machines if machine.spec.shaft == spec.id],
            )
            for spec in plant.shafts
        ]
        self.hull = Hull(plant.displacement_t, self.shafts)
        self.movers: list[PrimeMover] = [*self.gensets, *self.engines]
        self.units: list[Unit] = [*self.movers, *self.machines, *self.batteries, *self.shore]
        self.by_id = {unit.id: unit for unit in self.units}

    @cached_property
    def best_g_per_kwh(self) -> float:
        """The best fuel rate of any genset at the bus or, without gensets, of any engine."""
        designs = {mover.spec.design: mover for mover in self.gensets or self.engines}
        return min(map(_best_g_per_kwh, designs.values()), default=NOTIONAL_G_PER_KWH)


def _best_g_per_kwh(mover: PrimeMover) -> float:
    kw = np.linspace(max(mover.least_kw, mover.rated_kw / POWERS), mover.rated_kw, POWERS)
    flange_kw = [mover.flange_kw(mover.spec.nominal_rpm, one) for one in kw.tolist()]
    kw = np.union1d(kw, np.interp(mover.fuel.surface.powers, flange_kw, kw))
    return 3600 * float((least_fuel(mover, kw)[0] / kw).min())


def least_fuel(mover: PrimeMover, kw: Floats) -> tuple[Floats, Floats]:
    """The least fuel in g/s at each power, and the speed that gives it."""
    speeds = np.union1d(np.linspace(mover.slowest_rpm, mover.fastest_rpm, SPEEDS), mover.fuel.surface.speeds)
    rpm = np.tile(np.unique(speeds.clip(mover.slowest_rpm, mover.fastest_rpm))[:, None], len(kw))
    if envelope := mover.spec.envelope:
        rpm = np.maximum(rpm, np.interp(kw, envelope.max_kw, envelope.speed_rpm))
    fuel = mover.fuel.over(rpm, mover.flange_kw(rpm, kw + 0 * rpm))
    best = fuel.argmin(axis=0), np.arange(len(kw))
    return fuel[best], rpm[best]
