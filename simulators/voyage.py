"""What the world asks of the ship, step by step, and the voyage that a scenario makes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from itertools import chain, count, islice, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from ems.signals import Mission
from simulators.faults import Fault, MeterFault
from simulators.scenario import Scenario, in_operation

NOISE_MEMORY_S = 10.0
"""The correlation time of the load's noise, which is a first-order autoregression."""
WAVE_PERIODS_S = (7.3, 9.1, 11.7)
SCENARIO_EPOCH = datetime(2026, 1, 1, tzinfo=UTC)
BATCH = 256
"""Noise is drawn this many values at a time, since a call to numpy costs far more than a draw."""


def gaussian(rng: np.random.Generator, deviation: float = 1.0) -> Iterator[float]:
    """Endless Gaussian noise with a mean of zero. Nothing else may draw from `rng` meanwhile."""
    return chain.from_iterable((deviation * rng.standard_normal(BATCH)).tolist() for _ in count())


class Conditions(NamedTuple):
    now_s: float
    duration_s: float
    aux_kw: float
    mission: Mission
    speed_kn: float = 0.0
    wave_factor: float = 1.0
    shore: bool = False
    faults: tuple[Fault, ...] = ()
    leg: str = ""
    pulsed: bool = False
    """Whether the voyage has pulses at all."""
    pulse_kw: float = 0.0
    """The part of `aux_kw` that is a pulse."""
    pulse_zone: str | None = None
    shafts: tuple[tuple[float, float], ...] | None = None
    """From a log: each shaft's power and speed, in place of the lever."""
    ordered_rpm: tuple[float, ...] = ()
    """Beside those, if the lever is known."""
    closed_ties: Mapping[str, bool] = {}
    """For the ties that the crew has moved."""
    heavy_consumers: Mapping[str, float] = {}
    """The power of those that are wanted. It is no part of `aux_kw`."""
    price_per_kwh: float | None = None
    """Of shore power, in place of the plant file's."""
    weather: float = 0.0
    """The part of their rating that the renewables could give."""


class Voyage(Protocol):
    """Iterating over it again gives the same conditions."""

    @property
    def step_s(self) -> float: ...
    @property
    def epoch(self) -> datetime: ...
    @property
    def sensor_noise(self) -> float: ...
    @property
    def flow_meter_noise(self) -> float | None: ...
    @property
    def mismatch(self) -> float: ...
    @property
    def seed(self) -> int: ...
    @property
    def meter_faults(self) -> Sequence[MeterFault]: ...
    @property
    def blacks_out(self) -> bool: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Conditions]: ...


class ScenarioVoyage:
    blacks_out = True

    def __init__(
        self,
        scenario: Scenario,
        step_s: float = 1.0,
        mission: Mission | None = None,
        until_s: float | None = None,
    ) -> None:
        """`mission` replaces the scenario's own, but for forecasts and operations, and `until_s` its end."""
        self._until_s = until_s or scenario.duration_s
        self.scenario = scenario
        self.step_s = step_s
        self._missions = [mission_replaced(own, mission) for own in scenario.missions]
        self.epoch = SCENARIO_EPOCH
        self.seed = scenario.seed
        self.sensor_noise = scenario.sensor_noise
        self.flow_meter_noise = scenario.flow_meter_noise
        self.mismatch = scenario.mismatch
        self._forecast_since_s = _forecast_since_s(scenario.starts_s, self._missions)
        self.meter_faults = scenario.meter_faults

    def __len__(self) -> int:
        return math.ceil(self._until_s / self.step_s - 1e-9)

    def __iter__(self) -> Iterator[Conditions]:
        return islice(self._steps(self._until_s), len(self))

    def endless(self) -> Iterator[Conditions]:
        """After its end, the last leg goes on."""
        return self._steps(math.inf)

    def _steps(self, until_s: float) -> Iterator[Conditions]:
        """The step in which `until_s` falls is cut short there."""
        scenario = self.scenario
        step_s = self.step_s
        rng = np.random.default_rng([self.seed, 1])
        phases = rng.uniform(0, 2 * math.pi, len(WAVE_PERIODS_S)).tolist()
        waves = list(zip(WAVE_PERIODS_S, phases, strict=True))
        gains = _load_gains(rng, step_s, scenario.load_noise)
        faults = scenario.faults
        pulsed = any(leg.pulse for leg in scenario.route)
        step = 0
        while True:
            index = scenario.leg_at(step * step_s)
            leg = scenario.route[index]
            before = scenario.route[max(index - 1, 0)]
            start_s = scenario.starts_s[index]
            end_s = scenario.starts_s[index + 1] if index + 1 < len(scenario.route) else math.inf
            mission, closed_ties = self._missions[index], scenario.closed_ties[index]
            name, speed_kn, shore, consumers = leg.name, leg.speed_kn, leg.shore, leg.heavy_consumers
            ramp_s, pulse, swing = leg.ramp_s, leg.pulse, leg.waves
            load_kw, renewables, price_per_kwh = (
                float(leg.aux_load_kw or 0),
                leg.renewables,
                leg.price_per_kwh,
            )
            while (now_s := step * step_s) < end_s:
                mean_kw, weather = load_kw, renewables
                if (into_s := now_s + step_s / 2 - start_s) < ramp_s:  # at the middle of the step
                    left = 1 - into_s / ramp_s
                    mean_kw = load_kw * (1 - left) + (before.aux_load_kw or 0) * left
                    weather = renewables * (1 - left) + before.renewables * left
                pulse_kw = pulse.mean_kw(now_s - start_s, step_s) if pulse else 0.0
                yield Conditions(  # by position, which takes half the time
                    now_s,
                    until_s - now_s if until_s - now_s < step_s else step_s,
                    mean_kw * next(gains) + pulse_kw,
                    mission,
                    speed_kn,
                    _wave_factor(swing, waves, now_s) if swing else 1.0,
                    shore,
                    _active(faults, now_s) if faults else (),
                    name,
                    pulsed,
                    pulse_kw,
                    pulse.zone if pulse else None,
                    None,  # no logged shafts
                    (),
                    closed_ties,
                    consumers,
                    self._price_per_kwh(index, now_s) if shore else price_per_kwh,
                    weather,
                )
                step += 1

    def _price_per_kwh(self, index: int, now_s: float) -> float | None:
        """Where the leg names none, the mission's forecast is taken to come true."""
        price = self.scenario.route[index].price_per_kwh
        forecast = self._missions[index].forecast
        if price is not None or forecast is None:
            return price
        time = self.epoch + timedelta(seconds=now_s)
        return forecast.price_at(forecast.time_into_s(time, now_s - self._forecast_since_s[index]))


def _load_gains(rng: np.random.Generator, step_s: float, deviation: float) -> Iterator[float]:
    """For each step, what the noise multiplies the mean load by. It never turns the load round."""
    persistence = math.exp(-step_s / NOISE_MEMORY_S)
    noise = 0.0
    for shock in gaussian(rng, math.sqrt(1 - persistence**2)):
        noise = persistence * noise + shock
        gain = 1 + deviation * noise
        yield gain if gain > 0 else 0.0


def _wave_factor(swing: float, waves: list[tuple[float, float]], now_s: float) -> float:
    """What the sea multiplies the shafts' power by. Each of the `waves` is a period and a phase."""
    swell = 0.0
    for period_s, phase in waves:
        swell += math.sin(2 * math.pi * now_s / period_s + phase)
    return 1 + swing * swell / len(waves)


def _active(faults: list[Fault], now_s: float) -> tuple[Fault, ...]:
    return tuple([fault for fault in faults if fault.is_active(now_s)])


def _forecast_since_s(starts_s: list[float], missions: list[Mission]) -> list[float]:
    """By leg: when the forecast in force was first given."""
    since_s = [0.0]
    for start_s, (before, mission) in zip(starts_s[1:], pairwise(missions), strict=False):
        is_same = mission.forecast is before.forecast or mission.forecast == before.forecast
        since_s.append(since_s[-1] if is_same else start_s)
    return since_s


def mission_replaced(own: Mission, other: Mission | None) -> Mission:
    """The other, with the forecast, fuels and operation of the voyage's own where it names none."""
    if other is None:
        return own
    for key in ("forecast", "on_fuel"):
        if getattr(own, key) and not getattr(other, key):
            other = other.model_copy(update={key: getattr(own, key)})
    return in_operation(other, other.operation or own.operation)
