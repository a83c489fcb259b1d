"""Planning a known voyage backwards, and then sailing it."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.islands import Part, join
from ems.dispatch.message import setpoints
from ems.dispatch.problem import Problem
from ems.jit import Floats
from ems.plant import physics
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot
from simulators.hindsight.programme import LEVELS, Stage, choose, find_ready_levels, step_back
from simulators.hindsight.supply import Supply
from simulators.ship.ship import Ship
from simulators.voyage import Voyage

LEAST_STAGE_S = 20.0
BLOCK = 720
"""Values are kept for every stage of one block, and for the end of each other, to bound the memory."""


def without_delays(plant: Plant) -> Plant:
    """With foresight a start is ordered early, so it takes no time. Dwell times and ramps are waived."""
    prompt = {"start_time_s": 0.0, "min_run_s": 0.0, "min_off_s": 0.0, "ramp_kw_per_s": None}
    data = plant.model_dump()
    return Plant.model_validate(
        data | {group: [unit | prompt for unit in data[group]] for group in ("gensets", "engines")}
    )


class Demand(NamedTuple):
    """What one stage asks of the plant."""

    duration_s: float
    mean: Problem
    peak_kw: Floats
    """The auxiliary load, then each shaft's."""


def _stages(survey: Ship, voyage: Voyage, steps: int) -> Iterator[Demand]:
    """Let a ship sail the voyage under its own PMS, to learn what its shafts take."""
    loads, duration_s = [], 0.0
    for step, conditions in enumerate(voyage, start=1):
        survey.meet(conditions)
        if survey.plant.shafts:
            survey.advance()
        loads.append([conditions.aux_kw, *survey.propulsion.power_kw, *survey.propulsion.rpm])
        duration_s += conditions.duration_s
        if step % steps == 0 or step == len(voyage):
            problem, count, mean = survey.problem, len(survey.plant.shafts), np.mean(loads, axis=0)
            problem.set_load(mean[0])
            problem.shafts["demand_kw"], problem.shafts["speed_rpm"] = mean[1 : 1 + count], mean[1 + count :]
            yield Demand(duration_s, problem, np.max(loads, axis=0)[: 1 + count])
            loads, duration_s = [], 0.0


class Hindsight:
    def __init__(self, ship: Ship, voyage: Voyage) -> None:
        """`ship` is about to sail the voyage, with a plant that is `without_delays`."""
        self._ship, self._plant = ship, ship.plant
        survey = Ship(ship.plant, voyage)
        self._dispatcher: Dispatcher = survey.dispatcher
        self._steps = max(math.ceil(LEAST_STAGE_S / voyage.step_s - 1e-9), 1)
        self._demands = list(_stages(survey, voyage, self._steps))
        faulty = {
            i
            for d in self._demands
            for i in np.flatnonzero(
                ~d.mean.states["available"] | np.isfinite(d.mean.states["max_kw"])
            ).tolist()
        }
        self._supply = Supply(self._dispatcher, faulty)
        self._batteries = self._dispatcher.model.batteries
        specs = self._dispatcher.model.specs[self._batteries]
        self._room_kwh = specs["capacity_kwh"] * (specs["soc_max"] - specs["soc_min"])
        self._level_kwh = max(self._room_kwh.sum(), 1e-6) / (LEVELS - 1)
        self._start_fuel_g = np.array([unit.start_fuel_kg * 1000 + 1e-3 for unit in self._plant.movers])
        on = self._supply.commitments
        self._start_g = (on[None, :, :] & ~on[:, None, :]) @ self._start_fuel_g
        self._storage: dict[bytes, tuple[Floats, Floats, Floats]] = {}
        self._point = self._dispatcher.new_point()
        self._plans = self._forwards()
        self._step, self._choice, self._battery_kw = 0, 0, 0.0

    def step(self, snapshot: Snapshot, now_s: float, time: datetime) -> Setpoints:
        """Like a controller's, but it reads the ship itself rather than its sensors."""
        if self._step % self._steps == 0:
            self._stage, self._later = next(self._plans)
            running = np.array([mover.on_line for mover in self._ship.movers], bool)
            start_g = (self._supply.commitments & ~running) @ self._start_fuel_g
            self._choice, self._battery_kw = choose(self._stage, start_g, self._later, self._level())
        self._step += 1
        planned = self._supply.commitments[self._choice]
        problem = self._ship.problem.locked(planned)
        self._steer_batteries(problem)
        self._dispatcher.optimise(problem, self._point)
        if problem.served_kw < self._ship.problem.served_kw - 1e-3:  # the plan's grid fell just short
            problem.states["taken_kw"] = math.nan
            self._dispatcher.optimise(problem, self._point)
        if problem.served_kw < self._ship.problem.served_kw - 1e-3:
            problem.states["locked_off"] = False
            self._dispatcher.optimise(problem, self._point)
        part = Part(problem, self._point, self._dispatcher.assess(problem, self._point))
        dispatch, run = join(self._ship.layout, [part]), self._point["on"].tolist()
        valid_for_s = self._ship.conditions.duration_s
        message = setpoints(
            self._dispatcher.model.grid, dispatch, run, seq=self._step, valid_for_s=valid_for_s
        )
        return message.model_copy(update={"shafts": {}})

    def _level(self) -> float:
        specs = self._dispatcher.model.specs[self._batteries]
        stored_kwh = (
            np.clip(self._ship.socs, specs["soc_min"], specs["soc_max"]) - specs["soc_min"]
        ) @ specs["capacity_kwh"]
        return float(stored_kwh / self._level_kwh)

    def _steer_batteries(self, problem: Problem) -> None:
        """A stage of one step gets its planned power. Within a longer one, energy has its planned price."""
        states, values = problem.states, self._later[self._choice]
        below = min(int(self._level()), LEVELS - 2)
        price = (values[below] - values[below + 1]) / self._level_kwh / 3600
        states["charge_g_per_kws"] = states["discharge_g_per_kws"] = min(max(price, 0.0), 1.0)
        states["factor_slope"][self._batteries] = 1e-3 * price / (self._room_kwh + 1e-9)
        if self._steps == 1 and self._batteries:
            _, _, shares = self._storage_curves(problem)
            wanted = [np.interp(self._battery_kw, self._stage.bus_kw, share) for share in shares]
            able = states[self._batteries]
            planned = np.clip(wanted, able["low_kw"], able["high_kw"])
            if (
                abs(planned.sum() - self._battery_kw) < 0.02 * self._supply.spacing_kw
                and self._supply.commitments[self._choice].any()
            ):
                states["taken_kw"][self._batteries] = planned

    def _storage_curves(self, problem: Problem) -> tuple[Floats, Floats, Floats]:
        """The batteries as one: they share in proportion to their room, each up to its rating."""
        states, specs = problem.states[self._batteries], problem.specs[self._batteries]
        most = np.minimum(specs["rated_kw"], states["max_kw"]) * states["available"]
        least = -np.minimum(specs["reverse_kw"], states["max_reverse_kw"]) * states["available"]
        key = most.tobytes() + least.tobytes()
        if key not in self._storage:
            rates = np.concatenate(
                [
                    np.linspace((least / self._room_kwh).min(initial=0), 0, 101)[:-1],
                    np.linspace(0, (most / self._room_kwh).max(initial=0), 101),
                ]
            )
            shares = np.clip(np.outer(self._room_kwh, rates), least[:, None], most[:, None])
            cells = [
                [physics.battery_cell_kw(spec, kw) for kw in share]
                for spec, share in zip(specs, shares, strict=True)
            ]
            self._storage[key] = shares.sum(axis=0), np.reshape(cells, shares.shape).sum(axis=0), shares
        return self._storage[key]

    def _stage_for(self, demand: Demand) -> Stage:
        problem, supply = demand.mean.copy(), self._supply
        problem.states["soc"] = problem.specs["soc_max"]
        problem.asks["period_s"] = problem.asks["horizon_s"] = demand.duration_s
        self._dispatcher.prepare(problem)
        curves, demand_kw = supply.curves(problem), problem.asks["served_kw"].item()
        bus_kw, cell_kw, _ = self._storage_curves(problem)
        ready_level = np.zeros(len(curves), np.int64)
        if self._steps > 1 or self._plant.reserve != "none" or self._plant.min_running_sets:
            problem.set_load(demand.peak_kw[0])
            problem.shafts["demand_kw"] = demand.peak_kw[1:]
            self._dispatcher.prepare(problem)
            find_ready_levels(problem, supply.commitments, self._dispatcher.baseline, ready_level)
        return Stage(
            demand.duration_s,
            demand_kw,
            self._level_kwh,
            supply.spacing_kw,
            np.array([curve.first_kw for curve in curves]),
            np.cumsum([0, *(len(curve.fuel) for curve in curves)]),
            np.concatenate([curve.fuel for curve in curves]),
            ready_level,
            bus_kw,
            cell_kw,
        )

    def _backwards(
        self, demands: Sequence[Demand], later: Floats
    ) -> tuple[list[tuple[Stage, Floats]], Floats]:
        """Each stage with the values after it, and the values before the first."""
        plans, scratch = [], np.empty_like(later)
        for demand in reversed(demands):
            stage, values = self._stage_for(demand), np.empty_like(later)
            step_back(stage, self._start_g, later, scratch, values)
            plans.append((stage, later))
            later = values
        return plans[::-1], later

    def _forwards(self) -> Iterator[tuple[Stage, Floats]]:
        blocks = [self._demands[at : at + BLOCK] for at in range(0, len(self._demands), BLOCK)]
        worth_g = np.arange(LEVELS) * self._level_kwh * self._dispatcher.model.best_g_per_kwh
        ends = [np.tile(-worth_g, (len(self._start_g), 1))]
        for block in reversed(blocks[1:]):
            ends.append(self._backwards(block, ends[-1])[1])
        for block, end in zip(blocks, reversed(ends), strict=True):
            yield from self._backwards(block, end)[0]
