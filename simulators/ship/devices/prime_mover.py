"""What gensets and propulsion engines share: starting, stopping, ramps, fuel, and how they are treated."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple

from ems.plant.components import prime_mover
from ems.plant.fuels import Burn, FuelName
from ems.plant.surfaces import Surface, from_map, fuel_surface
from ems.signals import UnitReading
from simulators.faults import Fault
from simulators.ship.curves import Map, Values, clamp
from simulators.ship.devices.unit import (
    CLOCK_SLACK_S,
    FORCED,
    GOVERNED,
    SUDDEN,
    Mismatch,
    Range,
    Rates,
    Response,
    Unit,
)

START_TIMEOUT_S = 30.0
"""A start is given up this long after it should have ended."""
LOCKOUT_S = 600.0
"""After a failed start the unit cannot be started for this long."""
LOADED = 0.05
"""A unit that gives more than this part of its rating is not cooling down."""
LOAD_SLACK = 0.02
"""A load within this part of the rating of `max_continuous_load` or `clear_load` counts as equal to it."""


class CareRecord:
    """How a genset or an engine has been treated, against its maker's limits."""

    def __init__(self, spec: prime_mover.PrimeMover) -> None:
        self._rated_kw = spec.rated_kw
        self._most_load = spec.max_continuous_load + LOAD_SLACK
        self._low_load = spec.low_load
        self.running_h = 0.0
        """On line or idling."""
        self.low_load_h = 0.0
        """The hours at low load that no run at high load has cleared. Zero without a `low_load` limit."""
        self.beyond_low_load_h = 0.0
        """The time that it has run with more low-load hours than its maker allows."""
        self.over_continuous_s = 0.0
        self.hot_stops = 0
        self.loaded_s = -math.inf
        """When it last carried load."""

    def enter(self, kw: float, now_s: float, step_s: float) -> None:
        """It has run through a step at this power."""
        load = kw / self._rated_kw
        self.running_h += step_s / 3600
        if load > LOADED:
            self.loaded_s = now_s + step_s
        if load > self._most_load:
            self.over_continuous_s += step_s
        if limit := self._low_load:
            self._enter_low_load(limit, load, step_s)

    def _enter_low_load(self, limit: prime_mover.LowLoad, load: float, step_s: float) -> None:
        if load < limit.below - 1e-9:
            self.low_load_h += step_s / 3600
        elif load >= limit.clear_load - LOAD_SLACK:
            self.low_load_h = max(self.low_load_h - step_s * limit.max_h / limit.clear_s, 0.0)
        if self.low_load_h > limit.max_h + 1e-9:
            self.beyond_low_load_h += step_s / 3600


class State(Enum):
    STOPPED = auto()
    STARTING = auto()
    IDLING = auto()
    """Turning, but declutched."""
    ON_LINE = auto()


STOPPED, STARTING, IDLING, ON_LINE = State
"""The step uses these names, because Python 3.11 is slow to look a member up in its enum."""


@dataclass(frozen=True)
class _Design:
    """Units that are built alike have equal ones."""

    text: str
    rated_flange_kw: float
    spec: prime_mover.PrimeMover = field(compare=False)


class _Surfaces(NamedTuple):
    fuel: Surface
    maps: list[Surface]


@lru_cache(maxsize=256)
def _surfaces_of(design: _Design) -> _Surfaces:
    """Fitting takes milliseconds, and the daemon launches its twin anew after every gap in telemetry."""
    maps = [design.spec.maps.get(one.key) for one in prime_mover.MAPPED_OBJECTIVES]
    fuel = fuel_surface(design.spec, design.rated_flange_kw)
    return _Surfaces(fuel, [from_map(one) for one in maps] if any(maps) else [])


class PrimeMover(Unit):
    """It does as it is told, in its own time."""

    def __init__(
        self,
        spec: prime_mover.PrimeMover,
        burns: tuple[Burn, ...],
        bus: str | None,
        mismatch: Mismatch,
        step_s: float,
        *,
        prompt: bool,
    ) -> None:
        """A `prompt` unit starts, ramps and cools down in no time, but burns the fuel for that."""
        most_kw = min(spec.rated_kw, spec.envelope.max_kw[-1]) if spec.envelope else spec.rated_kw
        super().__init__(spec, most_kw, bus)
        self.spec = spec
        self.first_response = SUDDEN if self.capabilities.holds_steady else GOVERNED
        self.least_kw = min(spec.least_kw, most_kw)
        self.continuous_kw = spec.max_continuous_load * spec.rated_kw
        self.has_continuous_limit = spec.max_continuous_load != 1
        self.slowest_rpm = spec.envelope.speed_rpm[0] if spec.envelope else spec.nominal_rpm
        self.fastest_rpm = spec.envelope.speed_rpm[-1] if spec.envelope else spec.nominal_rpm
        self.rpm = 0.0
        surfaces = _surfaces_of(_Design(spec.design, self.flange_kw(spec.nominal_rpm, spec.rated_kw), spec))
        self.fuel = self._fuel_map(Map(surfaces.fuel), mismatch)
        """In g/s, over speed and power at the flange."""
        self.burns = burns
        self.on_fuel = spec.fuel
        self.burn = burns[0]
        """What a kg on the fuel map comes to, on the fuel that it is on."""
        self._metered_kg = self.burn.metered_kg
        self.fuel_gain = 1.0
        """What it really burns, as a multiple of the fuel map."""
        self.flow_kg_per_h = 0.0
        """As a flow meter would have it, in the last step."""
        self.maps = [Map(one) for one in surfaces.maps]
        """One for each of the `MAPPED_OBJECTIVES`, such as noise. Empty if the plant file gives none."""
        self._cost_per_h = spec.cost_per_h
        self._cost_per_krpm_h = spec.cost_per_krpm_h
        self._cost_per_kw_moved = self.capabilities.rates.cost_per_kw_moved
        self._cooldown_s = spec.cooldown_s
        self._prompt = prompt
        self.starts_at_once = prompt or spec.start_time_s < step_s
        """A start that is shorter than a step cannot be seen, so the unit takes load in that step."""
        self.state = STOPPED
        """Change it through `put_in`, so that `on_line` and `is_at_rest` follow."""
        self.on_line = False
        self.will_start = True
        self.will_last = True
        """What faults hold in store. Only hindsight may look."""
        self._ready_s = math.inf
        self._since_s = -math.inf
        """When it last came on line or went off."""
        self._started_s = -math.inf
        """When its last start ended."""
        self._held_idling = False
        self._failed_s = -math.inf
        self._tripped_s = -math.inf
        self._last_kw: float | None = None
        """None until the ship is under way."""
        self._ramp_kw = math.inf
        """How far a planned change may take it in this step."""
        self.steady_kw = 0.0
        """What it could give now, and for any time."""
        self.accepted_kw = 0.0
        """The most that it can take on in this step."""
        self.ramp_low_kw = self.ramp_high_kw = 0.0
        """The least and the most power that its ramp lets it reach in this step."""
        self.starts = 0
        self.broken_dwells = 0
        self.care = CareRecord(spec)

    def flange_kw(self, rpm: Values, kw: Values) -> Values:
        return kw

    def _fuel_map(self, fuel: Map, mismatch: Mismatch) -> Map:
        """The file's fuel flow, put off independently at a quarter load and at full load."""
        rpm = self.spec.nominal_rpm
        quarter = fuel.at(rpm, self.flange_kw(rpm, self.rated_kw / 4))
        full = fuel.at(rpm, self.flange_kw(rpm, self.rated_kw))
        at_quarter = quarter * mismatch.fuel_at_quarter_load
        at_full = full * mismatch.fuel_at_full_load
        slope = (at_full - at_quarter) / (full - quarter) if full > quarter else mismatch.fuel_at_full_load
        return fuel.stretched(1 + slope, at_full - slope * full)

    def change_over(self, fuel: FuelName | None) -> None:
        """To its usual fuel, unless this is its pilot fuel."""
        on_pilot_fuel = fuel is not None and fuel == self.spec.pilot_fuel
        self.on_fuel = self.spec.firing.fuels[on_pilot_fuel]
        self.burn = self.burns[on_pilot_fuel]
        self._metered_kg = self.burn.metered_kg

    def set_available(self, available: bool) -> None:
        """If it is on line, it stays so until `sequence` takes it off."""
        self.available = available

    def put_in(self, state: State) -> None:
        """It takes no note of the time, so no dwell time begins."""
        self.state = state
        self.on_line = state is ON_LINE
        self.is_at_rest &= state is STOPPED

    @property
    def is_coming(self) -> bool:
        """It has been ordered to run, and is not on line."""
        return self.state is STARTING or self.state is IDLING

    @property
    def is_turning(self) -> bool:
        return self.on_line or self.state is IDLING

    @property
    def can_take_load(self) -> bool:
        return self.high_kw > 0 or (self.available and self.stuck_kw is not None)

    @property
    def idle_g_per_s(self) -> float:
        return self.fuel.at(self.slowest_rpm, 0.0)

    @property
    def start_fuel_g(self) -> float:
        """All that a start burns."""
        return 1000 * self.spec.start_fuel_kg + self.idle_g_per_s * self.spec.start_time_s

    @property
    def cooling_fuel_g(self) -> float:
        return self.idle_g_per_s * self.spec.cooldown_s

    @property
    def start_cost(self) -> float:
        """With the maintenance of the time that it takes."""
        return self.spec.start_cost + self.maintenance_per_h(self.slowest_rpm) * self.spec.start_time_s / 3600

    def maintenance_per_h(self, rpm: float) -> float:
        return self._cost_per_h + self._cost_per_krpm_h * rpm / 1000

    def has_run_enough(self, now_s: float) -> bool:
        return not self.on_line or self._has_waited(now_s - self._started_s, self.spec.min_run_s)

    def has_rested(self, now_s: float) -> bool:
        return self.state is not STOPPED or self._has_waited(now_s - self._since_s, self.spec.min_off_s)

    def has_cooled(self, now_s: float) -> bool:
        return self._prompt or not self._is_hot(now_s)

    def _is_hot(self, now_s: float) -> bool:
        return self.is_turning and not self._has_waited(now_s - self.care.loaded_s, self._cooldown_s)

    def _has_waited(self, waited_s: float, dwell_s: float) -> bool:
        return waited_s >= dwell_s - CLOCK_SLACK_S

    def is_locked_out(self, now_s: float) -> bool:
        return now_s - self._failed_s < LOCKOUT_S

    def is_suspect(self, now_s: float) -> bool:
        """It has lately failed to start, or tripped for no known cause."""
        return now_s - self._failed_s < LOCKOUT_S or now_s - self._tripped_s < LOCKOUT_S

    def meet(self, faults: list[Fault], connected: bool, now_s: float) -> None:
        super().meet(faults, connected, now_s)
        self.will_start = self.will_last = True
        self.fuel_gain = 1.0
        for fault in faults:
            if fault.kind == "burns_more":
                self.fuel_gain *= 1 + fault.fraction
            elif fault.kind == "fail_to_start":
                self.will_start = False
            elif fault.kind == "keeps_tripping":
                self.will_last = False
                if self.on_line and now_s - self._since_s >= fault.after_s - CLOCK_SLACK_S:
                    self._go(STOPPED, now_s)
                    self._tripped_s = now_s

    def go_by(self, reading: UnitReading) -> None:
        super().go_by(reading)
        if reading.on_fuel:
            self.change_over(reading.on_fuel)
        if reading.running is not None and reading.running != self.on_line:
            self.put_in(ON_LINE if reading.running else STOPPED)

    def is_as_ordered(self, run: bool, idle: bool) -> bool:
        """The order would change nothing."""
        if idle and not run:
            return False
        return (self.on_line and self.reported_available) if run else self.state is STOPPED

    def order(self, run: bool, idle: bool, now_s: float) -> tuple[float, float]:
        """Run, or else idle, or else stop. Returns the grams that this burns at once, and its maintenance."""
        self._held_idling = idle and not run
        if not ((run or idle) and self.reported_available):
            self.broken_dwells += not self.has_run_enough(now_s)
            self.care.hot_stops += self.reported_available and not self.has_cooled(now_s)
            cools_at_once = self._prompt and self.reported_available and self._is_hot(now_s)
            self._go(STOPPED, now_s)
            if cools_at_once:
                return self.fuel_gain * self.cooling_fuel_g, 0.0
        elif self.on_line and self._held_idling:
            self._go(IDLING, now_s)
        elif self.state is STOPPED and not self.is_locked_out(now_s):
            self.broken_dwells += not self.has_rested(now_s)
            self.starts += 1
            self.put_in(STARTING)
            self._ready_s = now_s if self.starts_at_once else now_s + self.spec.start_time_s
            if self.starts_at_once:
                return self.fuel_gain * self.start_fuel_g, self.start_cost
            return self.fuel_gain * 1000 * self.spec.start_fuel_kg, self.spec.start_cost
        return 0.0, 0.0

    def sequence(self, now_s: float) -> None:
        """Drop off line if tripped or too slow for the clutch, and come on line when ready."""
        if self.state is STOPPED or (self.on_line and self.can_take_load):
            return
        if self.state is STARTING:
            if not (self.will_start and self.available):
                self._give_up_if_overdue(now_s)
            elif now_s >= self._ready_s - CLOCK_SLACK_S:
                self.put_in(IDLING)
                self._started_s = now_s
        elif not self.available:
            self._go(STOPPED, now_s)
        if self.state is IDLING and self.can_take_load and not self._held_idling:
            self._go(ON_LINE, now_s)
        elif self.state is ON_LINE and not self.can_take_load:
            self._go(IDLING, now_s)

    def _give_up_if_overdue(self, now_s: float) -> None:
        if now_s > self._ready_s + START_TIMEOUT_S:
            self.put_in(STOPPED)
            self._failed_s = now_s

    def _go(self, state: State, now_s: float) -> None:
        if self.on_line != (state is ON_LINE):
            self._since_s = now_s
        self.put_in(state)

    def black_out(self, back_s: float) -> None:
        """It trips, and may be started again at once."""
        if self.on_line:
            self._go(STOPPED, -math.inf)

    def find_limits(self, step_s: float) -> None:
        super().find_limits(step_s)
        if self.capabilities.ramp_kw_per_s and not self._prompt:
            self._ramp_kw = self.capabilities.ramp_kw_per_s * step_s
        self.steady_kw = min(self.high_kw, self.continuous_kw)
        self._find_reach()

    def _find_accepted_kw(self) -> float:
        return self.high_kw

    def _find_reach(self) -> None:
        """Set `accepted_kw` and the ramp's range, which change with its limits and with its last power."""
        self.accepted_kw = accepted_kw = self._find_accepted_kw()
        if self._last_kw is None:
            self.ramp_low_kw, self.ramp_high_kw = 0.0, self.high_kw
            return
        ramped_kw = self._last_kw + self._ramp_kw
        self.ramp_high_kw = ramped_kw if ramped_kw < accepted_kw else accepted_kw
        self.ramp_low_kw = clamp(self._last_kw - self._ramp_kw, 0.0, self.ramp_high_kw)

    def head_for_target(self) -> None:
        if not self.on_line:
            self.kw = 0.0
        elif self.stuck_kw is not None:
            self.kw = min(self.stuck_kw, self.accepted_kw)
        else:
            self.kw = clamp(self.target_kw, self.ramp_low_kw, self.ramp_high_kw)

    def _range_kw(self, response: Response) -> Range:
        if response is SUDDEN:
            return self.least_kw, self.accepted_kw
        if response is FORCED:
            return 0.0, self.accepted_kw
        low_kw, high_kw = self.ramp_low_kw, self.ramp_high_kw
        if self._cooldown_s and self.target_kw <= 0:  # it is cooling down, and out of the load sharing
            return low_kw, self.kw
        return (
            low_kw if low_kw > self.least_kw else self.least_kw,
            high_kw if high_kw < self.continuous_kw else self.continuous_kw,
        )

    @property
    def metered_rpm(self) -> float:
        if self.on_line:
            return self.rpm
        return self.slowest_rpm if self.state is IDLING else 0.0

    def finish_step(self, now_s: float, step_s: float) -> None:
        """The step has been sailed at the present power."""
        if not self.is_at_rest:
            self._run_through(now_s, step_s)

    def _run_through(self, now_s: float, step_s: float) -> None:
        """Find the step's `rates`, and what it can reach in the next step."""
        kw = self.kw
        moved_kw = 0.0 if self._last_kw is None else abs(kw - self._last_kw)
        wear_per_h = self._cost_per_kw_moved * moved_kw * 3600 / step_s
        self._last_kw = kw
        self._find_reach()
        if self.state is STOPPED:
            self.flow_kg_per_h = 0.0
            self.rates = Rates(wear_per_h=wear_per_h)
            self.is_at_rest = not (kw or moved_kw)
            return

        if self.state is not STARTING:
            self.care.enter(kw, now_s, step_s)
        rpm = self.rpm if self.on_line else self.slowest_rpm
        flange_kw = self.flange_kw(rpm, kw) if self.on_line else 0.0
        rates = self.rates
        rates.fuel_g_per_s = self.fuel_gain * self.fuel.at(rpm, flange_kw)
        rates.maintenance_per_h = self.maintenance_per_h(rpm)
        rates.wear_per_h = wear_per_h
        if self.maps:
            rates.mapped = [one.at(rpm, flange_kw) for one in self.maps]
        self.flow_kg_per_h = 3.6 * self._metered_kg * rates.fuel_g_per_s
