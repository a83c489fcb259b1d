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

BATCH = 256
"""A call to numpy costs far more than a draw. The values do not depend on this."""


def gaussian(rng: np.random.Generator, deviation: float = 1.0) -> Iterator[float]:
    """Endless, with a mean of zero. Nothing else may draw from `rng` meanwhile."""
    return chain.from_iterable((deviation * rng.standard_normal(BATCH)).tolist() for _ in count())


NOISE_MEMORY_S = 10.0
"""The correlation time of the load's noise, which is a first-order autoregression."""
WAVE_PERIODS_S = (7.3, 9.1, 11.7)
SCENARIO_EPOCH = datetime(2026, 1, 1, tzinfo=UTC)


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
        for conditions in islice(self.endless(), len(self)):
            left_s = self._until_s - conditions.now_s
            yield conditions._replace(duration_s=left_s) if left_s < self.step_s else conditions

    def endless(self) -> Iterator[Conditions]:
        """After its end, the last leg goes on."""
        scenario = self.scenario
        rng = np.random.default_rng([self.seed, 1])
        phases = rng.uniform(0, 2 * math.pi, len(WAVE_PERIODS_S)).tolist()
        waves = list(zip(WAVE_PERIODS_S, phases, strict=True))
        persistence = math.exp(-self.step_s / NOISE_MEMORY_S)
        shocks = gaussian(rng, math.sqrt(1 - persistence**2))
        noise = 0.0
        pulsed = any(leg.pulse for leg in scenario.route)
        for step in count():
            now_s = step * self.step_s
            index = scenario.leg_at(now_s)
            leg = scenario.route[index]
            noise = persistence * noise + next(shocks)
            swell = sum([math.sin(2 * math.pi * now_s / period_s + phase) for period_s, phase in waves])
            pulse_kw = leg.pulse.mean_kw(now_s - scenario.starts_s[index], self.step_s) if leg.pulse else 0.0
            before = scenario.route[max(index - 1, 0)]
            left = self._ramp_left(index, now_s)
            mean_kw = (leg.aux_load_kw or 0) * (1 - left) + (before.aux_load_kw or 0) * left
            noisy_kw = mean_kw * max(1 + scenario.load_noise * noise, 0.0)
            yield Conditions(
                now_s=now_s,
                duration_s=self.step_s,
                aux_kw=noisy_kw + pulse_kw,
                mission=self._missions[index],
                speed_kn=leg.speed_kn,
                wave_factor=1 + leg.waves * swell / len(WAVE_PERIODS_S),
                shore=leg.shore,
                faults=tuple([fault for fault in scenario.faults if fault.is_active(now_s)]),
                leg=leg.name,
                pulsed=pulsed,
                pulse_kw=pulse_kw,
                pulse_zone=leg.pulse.zone if leg.pulse else None,
                closed_ties=scenario.closed_ties[index],
                heavy_consumers=leg.heavy_consumers,
                price_per_kwh=self._price_per_kwh(index, now_s),
                weather=leg.renewables * (1 - left) + before.renewables * left,
            )

    def _ramp_left(self, index: int, now_s: float) -> float:
        """At the middle of the step: the part of the way from the last leg that is still to go."""
        ramp_s = self.scenario.route[index].ramp_s
        into_s = now_s + self.step_s / 2 - self.scenario.starts_s[index]
        return max(1 - into_s / ramp_s, 0.0) if ramp_s else 0.0

    def _price_per_kwh(self, index: int, now_s: float) -> float | None:
        """Where the leg names none, the mission's forecast is taken to come true."""
        price = self.scenario.route[index].price_per_kwh
        forecast = self._missions[index].forecast
        if price is not None or forecast is None or not self.scenario.route[index].shore:
            return price
        time = self.epoch + timedelta(seconds=now_s)
        return forecast.price_at(forecast.time_into_s(time, now_s - self._forecast_since_s[index]))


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
