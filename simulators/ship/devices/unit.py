"""What every unit has: faults, a target, and a range in which it helps to keep the balance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from ems.plant.components import unit
from ems.signals import UnitReading
from ems.signals.setpoints import PowerSetpoint, RunSetpoint
from simulators.faults import Fault
from simulators.ship.curves import clamp

CLOCK_SLACK_S = 1e-6
"""Two times that differ by less than this differ only by rounding."""

Range = tuple[float, float]
"""The least and the most power, in kW."""
UnitSetpoint = PowerSetpoint | RunSetpoint


class Response(IntEnum):
    """Who makes up a difference between supply and load. Each is tried only if those before fall short."""

    WORKING = 0
    """Batteries and shaft machines that are already working, without reversing."""
    GOVERNED = 1
    """Gensets, engines and shore power, within their ramps and their continuous load."""
    IDLE = 2
    """Batteries and shaft machines, either way."""
    SUDDEN = 3
    """Gensets and engines beyond both, a genset up to its load step; fuel cells; and renewables."""
    FORCED = 4
    """Gensets and engines fall under their least load, a stuck unit gives way, and a barred one helps."""


WORKING, GOVERNED, IDLE, SUDDEN, FORCED = RESPONSES = tuple(Response)
"""The step uses these names, because Python 3.11 is slow to look a member up in its enum."""


class Mismatch(NamedTuple):
    """How far a unit is from the plant file: fractions, positive where the ship has more than the file."""

    fuel_at_quarter_load: float = 0.0
    fuel_at_full_load: float = 0.0
    losses: float = 0.0
    capacity: float = 0.0


@dataclass(slots=True)
class Rates:
    """What a unit burns, radiates and costs."""

    fuel_g_per_s: float = 0.0
    mapped: Sequence[float] = ()
    """Each of the `MAPPED_OBJECTIVES`, such as noise. Empty for a unit that adds to none."""
    maintenance_per_h: float = 0.0
    wear_per_h: float = 0.0


class Unit:
    """Its power has the sign and place of its setpoint."""

    def __init__(self, spec: unit.Unit, rated_kw: float, bus: str | None) -> None:
        self.id = spec.id
        self.system = spec.system
        self.group = spec.group
        """Its readings and its setpoint stand under this key, in the messages of that system."""
        self.capabilities = spec.capabilities()
        self.rated_kw = rated_kw
        self.bus = bus
        """None for an engine."""
        self.kw = 0.0
        self.target_kw = 0.0
        self.low_kw = 0.0
        self.high_kw = 0.0
        """What it could do in this step if it were on line, and had time to get there."""
        self.first_response = WORKING
        """The earliest of the responses in which it helps to keep the balance."""
        self.available = True
        """Change it through `set_available`, so that `on_line` follows."""
        self.on_line = True
        """Its breaker is closed, or its clutch engaged."""
        self.is_at_rest = False
        """A genset or an engine that stood still through the last step, and has not been started since.

        Nothing about it changes, so a step can pass it over.
        """
        self.limit_kw = math.inf
        self.reported_available = True
        self.reported_limit_kw = math.inf
        """What telemetry says. A silent fault is left out."""
        self.stuck_kw: float | None = None
        self.barred = False
        """By the mission or its operation."""
        self.reconnects_s = -math.inf
        """When it is back after a blackout."""
        self.rates = Rates()
        """In the step that was last sailed."""

    def set_available(self, available: bool) -> None:
        self.available = self.on_line = available

    def meet(self, faults: list[Fault], connected: bool, now_s: float) -> None:
        """Let the unit's own faults take effect. It is not `connected` while its bus is faulted."""
        available = self.reported_available = connected and now_s >= self.reconnects_s
        self.limit_kw = self.reported_limit_kw = math.inf
        self.stuck_kw = None
        for fault in faults:
            if fault.kind == "trip":
                available = False
                self.reported_available &= fault.silent
            elif fault.kind == "derate":
                self.limit_kw = min(self.limit_kw, fault.fraction * self.rated_kw)
                if not fault.silent:
                    self.reported_limit_kw = self.limit_kw
            elif fault.kind == "stuck":
                self.stuck_kw = fault.fraction * self.rated_kw
        self.set_available(available)

    def go_by(self, reading: UnitReading) -> None:
        """Take its state from outside hardware."""
        self.set_available(self.available and reading.available)
        if reading.max_kw is not None:
            self.limit_kw = min(self.limit_kw, reading.max_kw)
        if not reading.remote:
            self.stuck_kw = reading.power_kw

    def find_limits(self, step_s: float) -> None:
        """Set `low_kw` and `high_kw` for this step."""
        self.low_kw, self.high_kw = self._limits_kw(step_s) if self.available else (0.0, 0.0)
        if self.stuck_kw is not None and self.on_line:
            self.stuck_kw = min(max(self.stuck_kw, self.low_kw), self.high_kw)
            self.low_kw = self.high_kw = self.stuck_kw

    def _limits_kw(self, step_s: float) -> Range:
        return 0.0, min(self.rated_kw, self.limit_kw)

    def take(self, setpoint: UnitSetpoint) -> None:
        self.target_kw = setpoint.power_kw

    def head_for_target(self) -> None:
        """Go as near to the target as the unit can, before the balance is struck."""
        self.kw = clamp(self.target_kw, self.low_kw, self.high_kw) if self.on_line else 0.0

    def room_kw(self, response: Response, wanted_kw: float) -> float:
        """How much more it can give to keep the balance (or less, if `wanted_kw` is negative)."""
        if not self.on_line or response < self.first_response:
            return 0.0
        if self.stuck_kw is None:
            if self.barred and not self.target_kw and response is not FORCED:
                return 0.0
            low_kw, high_kw = self._range_kw(response)
        elif response is FORCED:
            low_kw = high_kw = 0.0
        else:
            return 0.0
        if wanted_kw > 0:
            return high_kw - self.kw if high_kw > self.kw else 0.0
        return low_kw - self.kw if low_kw < self.kw else 0.0

    def _range_kw(self, response: Response) -> Range:
        """A unit behind a converter answers at once, but at first only in the direction of its target."""
        if response is not WORKING and response is not GOVERNED:
            return self.low_kw, self.high_kw
        return (self.low_kw if self.target_kw < 0 else 0.0), (self.high_kw if self.target_kw > 0 else 0.0)

    def move(self, change_kw: float) -> None:
        """Give the bus, or the shaft, this much more."""
        self.kw += change_kw

    def black_out(self, back_s: float) -> None:
        self.set_available(False)
        self.reconnects_s = back_s
        self.low_kw = self.high_kw = 0.0
