"""What the shafts can give the bus or take from it, and the fuel that their engines then burn.

All arrays have a row for each step. A shaft's engines share in proportion to what each can give, and so do
its machines.
"""

import math
from typing import NamedTuple

import numpy as np

from ems.jit import Floats, Ints, inner, kernel
from simulators.baselines.hindsight.commitments import RunningCost
from simulators.baselines.hindsight.stage_cost import LACKING_G_PER_KWS, OVER_CONTINUOUS_G_PER_KWS
from simulators.ship.devices.propulsion import Engine, Machine

POINTS = 24
"""Powers at which a shaft's machines are tried, beside idle."""
BINS = 24
"""Of all the ways to run several shafts, the best in each of this many bands of bus power is kept, ..."""
KEPT = BINS + 3
"""... and so are the least power, the most, and the best with no power."""


class ShaftLog(NamedTuple):
    """One island's part of a shaft."""

    demand_kw: Floats
    rpm: Floats
    engine_rpm: Floats
    engine_high_kw: Floats
    """A column for each engine."""
    machine_low_kw: Floats
    machine_high_kw: Floats
    """A column for each machine."""


class Options(NamedTuple):
    """Ways to run one shaft or several, with a column for each way."""

    bus_kw: Floats
    fuel_g_per_s: Floats
    machines_kw: Floats
    """By step, way and shaft: the machines' power at the flange."""


def no_shafts(steps: int) -> Options:
    return Options(np.zeros((steps, 1)), np.zeros((steps, 1)), np.zeros((steps, 1, 0)))


class Drive:
    """A shaft with some of its engines running."""

    def __init__(
        self,
        log: ShaftLog,
        engines: dict[int, Engine],
        machines: list[Machine],
        costs: dict[str, RunningCost],
    ) -> None:
        """`engines` are those that run, by their column in the log."""
        self._log = log
        self._engines = engines
        self._machines = machines
        self._costs = costs
        self._most_kw = {n: self._to_shaft_kw(n, log.engine_high_kw[:, n]) for n in engines}
        self._engines_kw = sum(self._most_kw.values(), np.zeros(len(log.rpm)))

    def _to_shaft_kw(self, n: int, flange_kw: Floats) -> Floats:
        return np.maximum(flange_kw - self._engines[n].gearbox.kw(self._log.engine_rpm[:, n], flange_kw), 0.0)

    def options(self) -> Options:
        """The machines take no engine under its least load by driving."""
        log = self._log
        low_kw = log.machine_low_kw.sum(axis=1)
        high_kw = log.machine_high_kw.sum(axis=1)
        engines_least_kw = sum(
            self._to_shaft_kw(n, np.minimum(engine.least_kw, log.engine_high_kw[:, n]))
            for n, engine in self._engines.items()
        )
        first_kw = np.clip(log.demand_kw - self._engines_kw, low_kw, high_kw)
        last_kw = np.clip(np.maximum(log.demand_kw - engines_least_kw, 0.0), first_kw, high_kw)
        machines_kw = np.column_stack(
            [np.linspace(first_kw, last_kw, POINTS).T, np.clip(0, first_kw, last_kw)]
        )
        wanted_kw = log.demand_kw[:, None] - machines_kw
        lacking_kw = np.maximum(wanted_kw - self._engines_kw[:, None] - 1e-9, 0.0)
        return Options(
            sum(self._to_bus_kw(machines_kw), np.zeros_like(machines_kw)),
            self._fuel_g_per_s(wanted_kw - lacking_kw) + LACKING_G_PER_KWS * lacking_kw,
            machines_kw[:, :, None],
        )

    def firm_kw(self) -> list[Floats]:
        """What each machine could generate if the propeller gave way."""
        flange_kw = np.maximum(-self._engines_kw, self._log.machine_low_kw.sum(axis=1))
        return [np.maximum(kw[:, 0], 0.0) for kw in self._to_bus_kw(flange_kw[:, None])]

    def _fuel_g_per_s(self, engines_kw: Floats) -> Floats:
        """An engine that cannot be clutched in idles. Passing a continuous load is priced in."""
        fuel = np.zeros_like(engines_kw)
        for n, engine in self._engines.items():
            rpm = self._log.engine_rpm[:, n, None] + np.zeros_like(engines_kw)
            own_kw = engines_kw * _part(self._most_kw[n], self._engines_kw)
            clutched = self._log.engine_high_kw[:, n, None] > 0
            flange_kw = engine.gearbox.input_kw(rpm, own_kw)
            curve_g_per_s = np.where(clutched, engine.fuel.over(rpm, flange_kw), engine.idle_g_per_s)
            fuel += self._costs[engine.id].at(curve_g_per_s, rpm)
            fuel += OVER_CONTINUOUS_G_PER_KWS * np.maximum(flange_kw - engine.continuous_kw - 1e-6, 0.0)
        return fuel

    def _to_bus_kw(self, machines_kw: Floats) -> list[Floats]:
        log = self._log
        rpm = log.rpm[:, None] + np.zeros_like(machines_kw)
        each_kw = []
        for n, machine in enumerate(self._machines):
            driving_kw = machines_kw.clip(min=0) * _part(
                log.machine_high_kw[:, n], log.machine_high_kw.sum(axis=1)
            )
            taken_kw = -machines_kw.clip(max=0) * _part(
                log.machine_low_kw[:, n], log.machine_low_kw.sum(axis=1)
            )
            drawn_kw = (driving_kw + machine.motoring.kw(rpm, driving_kw)) * (driving_kw > 0)
            given_kw = (taken_kw - machine.generating.kw(rpm, taken_kw)) * (taken_kw > 0)
            each_kw.append(given_kw - drawn_kw)
        return each_kw


def _part(own: Floats, total: Floats) -> Floats:
    return np.divide(own, total, out=np.zeros_like(own), where=total != 0)[:, None]


def together(first: Options, second: Options, g_per_kws: float) -> Options:
    """The best ways to run both, in order of bus power. `g_per_kws` is about what bus power is worth."""
    steps, width = second.bus_kw.shape
    pairs = np.zeros((steps, KEPT), np.int64)
    _best_pairs(
        first.bus_kw, first.fuel_g_per_s, second.bus_kw, second.fuel_g_per_s, g_per_kws, np.zeros(KEPT), pairs
    )
    rows = np.arange(steps)[:, None]
    bus_kw = first.bus_kw[rows, pairs // width] + second.bus_kw[rows, pairs % width]
    pairs = pairs[rows, bus_kw.argsort(axis=1)]
    of_first = rows, pairs // width
    of_second = rows, pairs % width
    return Options(
        first.bus_kw[of_first] + second.bus_kw[of_second],
        first.fuel_g_per_s[of_first] + second.fuel_g_per_s[of_second],
        np.concatenate([first.machines_kw[of_first], second.machines_kw[of_second]], axis=2),
    )


@kernel
def _best_pairs(
    first_kw: Floats,
    first_fuel: Floats,
    second_kw: Floats,
    second_fuel: Floats,
    g_per_kws: float,
    least: Floats,
    pairs: Ints,
) -> None:
    """Number the pairs of ways in order, and note for each step which to keep. An empty bin repeats one."""
    width = second_kw.shape[1]
    for step in range(len(pairs)):
        first_low_kw, first_high_kw = _span(first_kw[step])
        second_low_kw, second_high_kw = _span(second_kw[step])
        low_kw = first_low_kw + second_low_kw
        high_kw = first_high_kw + second_high_kw
        for slot in range(KEPT):
            least[slot] = math.inf
        for pair in range(first_kw.shape[1] * width):
            kw = first_kw[step, pair // width] + second_kw[step, pair % width]
            value = first_fuel[step, pair // width] + second_fuel[step, pair % width] - g_per_kws * kw
            slot = _slot(kw, low_kw, high_kw)
            if value < least[slot]:
                least[slot] = value
                pairs[step, slot] = pair
        for slot in range(KEPT):
            if least[slot] == math.inf:
                pairs[step, slot] = pairs[step, BINS]


@inner
def _span(kw: Floats) -> tuple[float, float]:
    low_kw = math.inf
    high_kw = -math.inf
    for one_kw in kw:
        low_kw = min(low_kw, one_kw)
        high_kw = max(high_kw, one_kw)
    return low_kw, high_kw


@inner
def _slot(kw: float, low_kw: float, high_kw: float) -> int:
    if kw <= low_kw:
        return BINS
    if kw >= high_kw:
        return BINS + 1
    if kw == 0:
        return BINS + 2
    return min(int((kw - low_kw) / (high_kw - low_kw) * BINS), BINS - 1)
