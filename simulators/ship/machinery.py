"""All the ship's devices, built from its plant file, and a little different from what that says."""

import numpy as np

from ems.jit import Floats
from ems.plant.components import battery, prime_mover, unit
from ems.plant.plant import Plant
from simulators.ship.devices.battery import Battery
from simulators.ship.devices.genset import Genset
from simulators.ship.devices.prime_mover import PrimeMover
from simulators.ship.devices.propulsion import Engine, Hull, Machine, PropellerCurve, Shaft
from simulators.ship.devices.supplies import Renewable, Shore
from simulators.ship.devices.unit import Mismatch, Unit

POWERS = 400
"""A fuel map is searched for its best rate at this many powers, beside the edges of its cells."""
SPEEDS = 50
"""A fuel map is searched for the least fuel at this many speeds, beside the edges of its cells."""


class Machinery:
    """The devices are listed by class, and each list keeps the plant's order."""

    def __init__(self, plant: Plant, mismatches: dict[str, Mismatch], step_s: float, *, prompt: bool) -> None:
        self.units = [
            _device(spec, plant, mismatches[spec.id], step_s, prompt=prompt) for spec in plant.units
        ]
        self.by_id = {device.id: device for device in self.units}
        self.movers = [device for device in self.units if isinstance(device, PrimeMover)]
        self.gensets = [device for device in self.units if isinstance(device, Genset)]
        self.engines = [device for device in self.units if isinstance(device, Engine)]
        self.machines = [device for device in self.units if isinstance(device, Machine)]
        self.batteries = [device for device in self.units if isinstance(device, Battery)]
        self.shore = [device for device in self.units if isinstance(device, Shore)]
        self.renewables = [device for device in self.units if isinstance(device, Renewable)]
        self.by_group: dict[str, list[Unit]] = {}
        """The units under each key of the messages, such as `gensets`."""
        for device in self.units:
            self.by_group.setdefault(device.group, []).append(device)
        # Like propellers share one curve, so that the second finds the first one's answers there.
        laws = {repr(one.propeller): PropellerCurve(one.propeller) for one in plant.shafts if one.propeller}
        self.shafts = [
            Shaft(
                spec,
                [engine for engine in self.engines if engine.capabilities.shaft == spec.id],
                [machine for machine in self.machines if machine.capabilities.shaft == spec.id],
                laws.get(repr(spec.propeller)),
            )
            for spec in plant.shafts
        ]
        self.hull = Hull(plant.displacement_t, self.shafts)

        designs = {mover.spec.design: mover for mover in self.gensets or self.engines}
        self.best_rates = {mover: _best_g_per_kwh(mover) for mover in designs.values()}
        """The best g/kWh of one genset of each design, at the bus. Without gensets, that of the engines."""

    def finish_step(self, now_s: float, step_s: float) -> None:
        """The step has been sailed at the present powers. Each unit finds what that has cost."""
        for mover in self.movers:
            mover.finish_step(now_s, step_s)
        for store in self.batteries:
            store.finish_step(step_s)


def _device(spec: unit.Unit, plant: Plant, mismatch: Mismatch, step_s: float, *, prompt: bool) -> Unit:
    """The device that simulates a unit with these capabilities."""
    able = spec.capabilities()
    bus = _bus_of(spec, plant)
    if able.starts:
        assert isinstance(spec, prime_mover.PrimeMover), "the ship reads its fuel curves and costs"
        burns = plant.burns[plant.index[spec.id]]
        if able.drives:
            return Engine(spec, burns, mismatch, step_s, prompt=prompt)
        return Genset(spec, burns, bus, mismatch, step_s, prompt=prompt)
    if able.stores:
        assert isinstance(spec, battery.Battery), "the ship reads its first state of charge and its wear"
        return Battery(spec, bus, mismatch)
    if able.converts:
        return Machine(spec, bus, mismatch)
    if able.purchase:
        return Shore(spec, bus, able.purchase)
    if able.is_intermittent:
        return Renewable(spec, bus)
    raise NotImplementedError(f"the simulated ship has no device that behaves like {spec.kind} '{spec.id}'")


def _bus_of(spec: unit.Unit, plant: Plant) -> str:
    """A unit that names no bus is on the plant's only one."""
    if isinstance(spec, unit.OnBus) and spec.bus:
        return str(spec.bus)
    return plant.bus_ids[0]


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


def draw_mismatches(plant: Plant, error: float, seed: int) -> dict[str, Mismatch]:
    """By unit: off by `error`, up or down by the seed. Units that are built alike stay alike."""
    rng = np.random.default_rng([seed, 2])
    by_design: dict[str, Mismatch] = {}
    by_unit = {}
    for spec in plant.units:
        if spec.design not in by_design:
            by_design[spec.design] = Mismatch(*(error * rng.choice([-1, 1], 4)).tolist())
        by_unit[spec.id] = by_design[spec.design]
    return by_unit
