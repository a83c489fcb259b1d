"""What moves the ship: engines and shaft machines, the shafts that they turn, and the hull."""

import math
from functools import lru_cache

from ems.plant.components import prime_mover, unit
from ems.plant.components.shaft import Shaft as ShaftSpec
from ems.plant.curves import Propeller
from ems.plant.fuels import Burn
from ems.plant.propeller import PropellerLaw
from simulators.ship.curves import Loss, clamp, envelope_kw
from simulators.ship.devices.prime_mover import PrimeMover
from simulators.ship.devices.unit import Mismatch, Range, Response, Unit

FULL_AHEAD_S = 120.0
"""From rest to the top of the propeller curve, where neither the shaft nor its engines give a rate."""
SLIP_POWER = 0.5
"""How power rises while the ship is slower than its propeller would have it. Notional."""
STEERAGE_PART = 0.25
"""This part of the installed power ranks as steerage."""
LEAST_LIMIT_KW = 1.0
"""A shaft that was given nothing still asks for this, so that it can get going again."""
M_PER_S_IN_KN = 1852 / 3600
PROPULSIVE_EFFICIENCY = 0.65
TONNES_PER_KW = 0.2
"""Displacement against top shaft power, where the plant file gives none."""
ADDED_MASS = 1.1
"""The hull's mass is multiplied by this, for the water that moves along with it."""
SLIP_THRUST = 1.5
"""How thrust rises while the ship is slower than its propellers would have it."""
LONGEST_SLICE_S = 2.0
"""The hull's speed is integrated in slices of a step that are no longer than this."""


class Engine(PrimeMover):
    """Below its lowest speed it is declutched. The clutch slips only if no machine can drive the shaft."""

    def __init__(
        self,
        spec: prime_mover.PrimeMover,
        burns: tuple[Burn, ...],
        mismatch: Mismatch,
        step_s: float,
        *,
        prompt: bool,
    ) -> None:
        super().__init__(spec, burns, None, mismatch, step_s, prompt=prompt)
        self._envelope = spec.envelope
        self._gear_ratio = self.capabilities.gear_ratio
        gearbox_loss = self.capabilities.losses.forward
        self.gearbox = Loss(gearbox_loss, spec.rated_kw, spec.nominal_rpm, 1 + mismatch.losses)
        self._shaft_rpm = 0.0
        self._may_slip = False
        self.high_shaft_kw = 0.0
        """What `high_kw` would give the shaft."""

    def turn(self, shaft_rpm: float, *, may_slip: bool) -> None:
        self._shaft_rpm = shaft_rpm
        self._may_slip = may_slip
        self.rpm = self._own_rpm(shaft_rpm)

    def _own_rpm(self, shaft_rpm: float) -> float:
        rpm = abs(shaft_rpm) * self._gear_ratio
        return clamp(rpm, self.slowest_rpm, self.fastest_rpm) if self._envelope else rpm

    def _most_flange_kw(self, shaft_rpm: float) -> float:
        too_slow = self._envelope and abs(shaft_rpm) * self._gear_ratio < self.slowest_rpm
        if not self.available or (too_slow and not self._may_slip):
            return 0.0
        return min(self.rated_kw, self.limit_kw, envelope_kw(self._envelope, self._own_rpm(shaft_rpm)))

    def _limits_kw(self, step_s: float) -> Range:
        return 0.0, self._most_flange_kw(self._shaft_rpm)

    def find_limits(self, step_s: float) -> None:
        super().find_limits(step_s)
        self.high_shaft_kw = self.to_shaft_kw(self.high_kw)

    def most_shaft_kw(self, shaft_rpm: float) -> float:
        """What it could give a shaft at this speed: nothing if it could not be clutched in."""
        if shaft_rpm == self._shaft_rpm and self.stuck_kw is None:
            return max(self.high_shaft_kw, 0.0)
        flange_kw = self._most_flange_kw(shaft_rpm)
        return max(flange_kw - self.gearbox.kw(self._own_rpm(shaft_rpm), flange_kw), 0.0)

    def to_shaft_kw(self, flange_kw: float) -> float:
        """At its present speed. With no power of its own, its gearbox drags on the shaft."""
        return flange_kw - self.gearbox.kw(self.rpm, flange_kw)

    @property
    def shaft_kw(self) -> float:
        return self.to_shaft_kw(self.kw) if self.on_line else 0.0

    def head_for_target(self) -> None:
        """Once clutched in, it turns its own gearbox at least."""
        super().head_for_target()
        if self.on_line and (shaft_kw := self.to_shaft_kw(self.kw)) < 0:
            self.move(-shaft_kw)

    def room_kw(self, response: Response, wanted_kw: float) -> float:
        """It is measured at the shaft, after the gearbox's loss."""
        flange_kw = super().room_kw(response, wanted_kw)
        if not flange_kw:
            return 0.0
        reached_kw = self.to_shaft_kw(self.kw + flange_kw)
        return (reached_kw if reached_kw > 0 else 0.0) - self.to_shaft_kw(self.kw)

    def move(self, change_kw: float) -> None:
        self.kw = self.gearbox.input_kw(self.rpm, self.shaft_kw + change_kw)

    def black_out(self, back_s: float) -> None:
        """It does not need the bus."""


class Machine(Unit):
    """At no power it is switched off, and has no loss."""

    def __init__(self, spec: unit.Unit, bus: str, mismatch: Mismatch) -> None:
        able = spec.capabilities()
        most_kw = min(able.rated_kw, able.envelope.max_kw[-1]) if able.envelope else able.rated_kw
        super().__init__(spec, most_kw, bus)
        gain = 1 + mismatch.losses
        self.motoring = Loss(able.losses.forward, able.rated_kw, able.rated_rpm, gain)
        self.generating = Loss(able.losses.reverse, able.losses.reverse_rating_kw, able.rated_rpm, gain)
        self._generating_kw = able.max_reverse_kw
        self._envelope = able.envelope
        self.rpm = 0.0

    def limits_at_kw(self, rpm: float) -> Range:
        """It cannot generate at rest."""
        most_kw = min(self.limit_kw, envelope_kw(self._envelope, rpm)) if self.available else 0.0
        return (-min(self._generating_kw, most_kw) if rpm else 0.0), min(self.rated_kw, most_kw)

    def _limits_kw(self, step_s: float) -> Range:
        return self.limits_at_kw(self.rpm)

    def to_bus_kw(self, flange_kw: float) -> float:
        """What the bus gets: negative when the machine drives."""
        if flange_kw > 0:
            return -flange_kw - self.motoring.kw(self.rpm, flange_kw)
        if flange_kw < 0:
            return -flange_kw - self.generating.kw(self.rpm, -flange_kw)
        return 0.0

    @property
    def bus_kw(self) -> float:
        return self.to_bus_kw(self.kw)

    def flange_for_kw(self, bus_kw: float) -> float:
        """The inverse of `to_bus_kw`. Less than its no-load loss cannot be drawn, so it is switched off."""
        if bus_kw > 0:
            return -self.generating.input_kw(self.rpm, bus_kw)
        return max(self.motoring.output_kw(self.rpm, -bus_kw), 0.0)


class PropellerCurve:
    """The propeller law, with its last answers kept: a shaft holds one speed for many steps."""

    def __init__(self, curve: Propeller) -> None:
        law = PropellerLaw(curve)
        self.rpm_at_kn = lru_cache(4)(law.rpm_at_kn)
        self.pace_kn = lru_cache(4)(self._pace_kn)
        self.kw_at_rpm = lru_cache(4)(law.kw_at_rpm)
        self.resistance = lru_cache(4)(self._resistance)
        self._law = law

    def _pace_kn(self, rpm: float) -> float:
        """The ship's speed at which a propeller of this speed would be in step with it."""
        return math.copysign(self._law.kn_at_rpm(abs(rpm)), rpm)

    def _resistance(self, speed_kn: float) -> float:
        """This propeller's part of the hull's resistance, in kilonewtons."""
        if not speed_kn:
            return 0.0
        kw = self._law.kw_at_rpm(self._law.rpm_at_kn(abs(speed_kn)))
        return PROPULSIVE_EFFICIENCY * kw / (speed_kn * M_PER_S_IN_KN)


def slip(speed_kn: float, pace_kn: float) -> float:
    """Positive while the ship is slower than the pace at which its propeller would be in step with it."""
    return clamp(1 - speed_kn / pace_kn, -1.0, 1.5) if pace_kn else 0.0


class Shaft:
    def __init__(
        self, spec: ShaftSpec, engines: list[Engine], machines: list[Machine], law: PropellerCurve | None
    ) -> None:
        self.id = spec.id
        self.spec = spec
        self.engines = engines
        self.machines = machines
        self.law = law
        self.steerage_kw = STEERAGE_PART * sum(unit.rated_kw for unit in (*engines, *machines))
        self._rpm_per_s = self._lever_rpm_per_s(spec.propeller) if spec.propeller else 0.0
        self.rpm = 0.0
        """Negative astern."""
        self.sailed_rpm = 0.0
        """The speed at which its drives work in this step, before any lack of power has slowed it."""
        self._lever_kn = math.nan
        """Where the lever stood when `ordered_rpm` and `ordered_kw` were found from it."""
        self.ordered_rpm = 0.0
        self.ordered_kw = 0.0
        """What it will take once the ship has reached the lever's speed."""
        self.demand_kw = 0.0
        self.kw = 0.0
        """What the propeller gets."""
        self.limit_kw = math.inf
        """The most that the propulsion control system lets it ask for."""
        self.drive_limit_kw = math.inf
        """The most that it is given in this step, to spare a tie."""

    def _lever_rpm_per_s(self, propeller: Propeller) -> float:
        ramps = [engine.spec.ramp_kw_per_s or 0.0 for engine in self.engines]
        by_ramps_s = propeller.power_kw[-1] / sum(ramps) if ramps and all(ramps) else FULL_AHEAD_S
        return propeller.speed_rpm[-1] / (self.spec.full_ahead_s or min(by_ramps_s, FULL_AHEAD_S))

    def rpm_for(self, speed_kn: float) -> float:
        return math.copysign(self.law.rpm_at_kn(abs(speed_kn)), speed_kn) if self.law else 0.0

    def follow_lever(self, lever_kn: float, speed_kn: float, wave_factor: float, step_s: float) -> None:
        law = self.law
        if law is None:
            return
        if lever_kn != self._lever_kn:
            self._lever_kn = lever_kn
            self.ordered_rpm = self.rpm_for(lever_kn)
            self.ordered_kw = law.kw_at_rpm(abs(self.ordered_rpm))
        if self.rpm != self.ordered_rpm:
            most_rpm = self._rpm_per_s * step_s
            self.rpm += clamp(self.ordered_rpm - self.rpm, -most_rpm, most_rpm)
        in_step_kw = law.kw_at_rpm(abs(self.rpm))
        self.demand_kw = in_step_kw * (1 + SLIP_POWER * slip(speed_kn, law.pace_kn(self.rpm))) * wave_factor
        self.hold_to(self.limit_kw if self.limit_kw > LEAST_LIMIT_KW else LEAST_LIMIT_KW)

    def go_by(self, kw: float, rpm: float, ordered_rpm: float) -> None:
        """Take its power and speed from a log, or from outside hardware."""
        self.demand_kw = self.ordered_kw = kw
        self.rpm = rpm
        self.ordered_rpm = ordered_rpm
        self._lever_kn = math.nan

    def hold_to(self, limit_kw: float) -> None:
        """A propeller that cannot have its power slows down."""
        if self.demand_kw > limit_kw + 1e-6:
            self.rpm *= (max(limit_kw, 0.0) / self.demand_kw) ** 0.25
            self.demand_kw = limit_kw

    def turn_drives(self, step_s: float) -> None:
        """Bring its engines and machines to its speed, and find their limits there."""
        self.sailed_rpm = self.rpm
        may_slip = not any(machine.available for machine in self.machines)
        for engine in self.engines:
            engine.turn(self.rpm, may_slip=may_slip)
            engine.find_limits(step_s)
        for machine in self.machines:
            machine.rpm = abs(self.rpm)
            machine.find_limits(step_s)

    @property
    def driving_kw(self) -> float:
        """What its engines and machines give it now."""
        driving_kw = 0.0
        for engine in self.engines:
            if engine.on_line:
                driving_kw += engine.to_shaft_kw(engine.kw)
        for machine in self.machines:
            driving_kw += machine.kw
        return driving_kw

    @property
    def engines_most_kw(self) -> float:
        """What the engines that are on line could give it."""
        most_kw = 0.0
        for engine in self.engines:
            if engine.on_line:
                most_kw += engine.high_shaft_kw
        return most_kw

    def generated_kw(self, machine: Machine, spare_kw: float) -> float:
        """What a machine could give the bus, of the power that the engines have to spare."""
        if spare_kw <= 0 or machine.low_kw >= 0:
            return 0.0
        able_kw = 0.0
        for one in self.machines:
            if one.low_kw < 0:
                able_kw -= one.low_kw
        bus_kw = machine.to_bus_kw(machine.low_kw * (spare_kw / able_kw if spare_kw < able_kw else 1.0))
        return bus_kw if bus_kw > 0 else 0.0


class Hull:
    """What the propellers push. The dynamics are notional."""

    def __init__(self, displacement_t: float | None, shafts: list[Shaft]) -> None:
        self._propellers = [(shaft, shaft.law) for shaft in shafts if shaft.law]
        top_kw = sum(shaft.spec.propeller.power_kw[-1] for shaft in shafts if shaft.spec.propeller)
        self._tonnes = ADDED_MASS * (displacement_t or TONNES_PER_KW * top_kw)
        self.speed_kn = 0.0

    def sail(self, step_s: float) -> None:
        """Speed up or slow down, by the propellers' thrust against the resistance."""
        speed_kn = self.speed_kn
        slices = math.ceil(step_s / LONGEST_SLICE_S)
        for _ in range(slices):
            force = 0.0
            for shaft, law in self._propellers:
                pace_kn = law.pace_kn(shaft.rpm)
                thrust = law.resistance(pace_kn) * (1 + SLIP_THRUST * slip(speed_kn, pace_kn))
                force += thrust - law.resistance(speed_kn)
            if not force:
                break
            speed_kn += force / self._tonnes / M_PER_S_IN_KN * step_s / slices
        self.speed_kn = speed_kn
