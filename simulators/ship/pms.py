"""The power management system's own rules: what it does without an EMS, and what it does in spite of one.

Without setpoints it is the rule-based controller that the EMS is measured against: load-dependent start
and stop, equal load sharing at rated speed, engines whenever they can be clutched in, and shore power
whenever it is there.
"""

import math

import numpy as np

from ems.dispatch.balance import balance, balance_shaft, bus_deficit_kw, place
from ems.dispatch.dispatcher import Dispatcher
from ems.dispatch.problem import Problem
from ems.jit import Records, kernel
from ems.plant.physics import BATTERY, GENSET, SHORE
from simulators.ship.machinery import Mover
from simulators.ship.start_stop import START_AT, Need, StartStop

STANDBY_DELAY_S = 3.0
RECHARGE = 0.1
"""A battery that has had to help is brought back to where it began, at this part of its charging power."""
RELIEF_S = 300.0
SHAVING_S = 900.0
"""With peak shaving, the gensets see the load averaged over about this time, and the battery the rest."""


@kernel
def _share_equally(problem: Problem, point: Records) -> float:
    """Engines before machines, shore before gensets, batteries as they are. Returns the gensets' load."""
    for i in range(len(point)):
        spec, state = problem.specs[i], problem.states[i]
        point[i].rpm = 0.0
        place(problem, point, i, state.may_be_on, point[i].kw if spec.kind == BATTERY else 0.0)
        if spec.kind != BATTERY and spec.kind != GENSET:
            point[i].high_kw = state.high_kw
    for shaft in range(len(problem.shafts)):
        balance_shaft(problem, point, shaft)
    load_kw = bus_deficit_kw(problem, point)
    for i in range(len(point)):
        if problem.specs[i].kind == SHORE and point[i].on:
            point[i].kw = min(max(load_kw, 0.0), point[i].high_kw)
            load_kw -= point[i].kw
        point[i].low_kw = point[i].high_kw = point[i].kw
        if problem.specs[i].kind == GENSET:
            point[i].high_kw = problem.states[i].high_kw
    balance(problem, point)
    return load_kw


class Pms:
    def __init__(self, dispatcher: Dispatcher, movers: list[Mover], *, peak_shaving: bool = False) -> None:
        self._dispatcher, self._movers, self._peak_shaving = dispatcher, movers, peak_shaving
        self._plant = dispatcher.plant
        self._gensets = len(self._plant.gensets)
        self.start_stop = StartStop(movers[: self._gensets])
        self._short_s = 0.0
        self._mean_kw = math.nan
        self._standby: set[int] = set()
        self._scratch = dispatcher.new_point()

    def orders(self, problem: Problem, ordered: Problem, now_s: float, step_s: float) -> list[bool]:
        """Which units to run. `ordered` is the prepared problem at the lever's shaft speeds."""
        engines = self._engine_orders(problem, ordered, now_s)
        load_kw = self._genset_load_kw(problem, [m.on_line for m in self._movers[self._gensets :]])
        if self._peak_shaving:
            load_kw = self._shaved_kw(problem, load_kw, step_s)
        self.start_stop.review(self._need(problem, load_kw, now_s), now_s, step_s)
        wanted = [i in self.start_stop.members for i in range(self._gensets)]
        gensets = self._movers[: self._gensets]
        made = all(
            mover.on_line or mover.at_once for mover, want in zip(gensets, wanted, strict=True) if want
        )
        held = [mover.on_line and not (made and mover.has_run_enough(now_s)) for mover in gensets]
        return [want or hold for want, hold in zip(wanted, held, strict=True)] + engines

    def share(self, problem: Problem, point: Records) -> None:
        """The powers to aim for, in a prepared problem whose commitment is locked."""
        batteries = self._dispatcher.model.batteries
        point["kw"][batteries] = self._recharging_kw(problem)
        load_kw = _share_equally(problem, point)
        if self._peak_shaving and batteries and point["on"][: self._gensets].any():
            ratings = problem.specs["rated_kw"][batteries] * point["on"][batteries]
            point["kw"][batteries] += (load_kw - self._mean_kw) * ratings / max(ratings.sum(), 1e-9)
            _share_equally(problem, point)

    def standby(self, problem: Problem, run: list[bool], now_s: float, step_s: float) -> list[bool]:
        """Under an EMS: start a set unasked when those ordered cannot carry the load, and keep it a while."""
        self._standby = {
            i for i in self._standby if self._movers[i].starting or not self._movers[i].has_run_enough(now_s)
        }
        run = [want or i in self._standby for i, want in enumerate(run)]
        ordered = problem.locked(run)
        self._dispatcher.prepare(ordered)
        self._short_s = self._short_s + step_s if ordered.shed_kw > 1e-3 else 0.0
        idle = [
            i
            for i in range(self._gensets)
            if not run[i] and problem.states["can_run"][i] and not self._movers[i].has_failed(now_s)
        ]
        if self._short_s >= STANDBY_DELAY_S and idle:
            first = max(idle, key=lambda i: (self._movers[i].on_line, self._movers[i].has_rested(now_s)))
            self._standby.add(first)
            run[first] = True
        return run

    def _engine_orders(self, problem: Problem, ordered: Problem, now_s: float) -> list[bool]:
        """The fewest engines for the ordered speed, with the same margin as gensets."""
        if len(self._movers) == self._gensets:
            return []
        running = [mover.on_line for mover in self._movers]
        ordered.shafts["demand_kw"] = (
            np.maximum(ordered.shafts["demand_kw"], problem.shafts["demand_kw"]) / START_AT
        )
        ordered.asks["aux_kw"] = 0.0 if self._gensets else problem.asks["aux_kw"]
        self._dispatcher.prepare(ordered)
        wanted = self._dispatcher.baseline["on"].tolist()
        can_run = problem.states["can_run"].tolist()
        made = all(running[i] for i in range(self._gensets, len(running)) if wanted[i])
        return [
            (wanted[i] and mover.has_rested(now_s))
            or (
                running[i]
                and can_run[i]
                and not (made and mover.has_run_enough(now_s) and self._slow(problem, ordered, i))
            )
            for i, mover in enumerate(self._movers)
            if i >= self._gensets
        ]

    def _slow(self, problem: Problem, ordered: Problem, engine: int) -> bool:
        """An engine stays in until its shaft has come down to the ordered speed."""
        shaft = problem.specs["shaft"][engine]
        return bool(abs(problem.shafts["speed_rpm"][shaft]) <= 1.05 * abs(ordered.shafts["speed_rpm"][shaft]))

    def _recharging_kw(self, problem: Problem) -> list[float]:
        socs = problem.states["soc"][self._dispatcher.model.batteries].tolist()
        return [
            -unit.max_charge_kw
            * RECHARGE
            * min(max((unit.first_soc - soc) / 0.1, -1.0 if self._peak_shaving else 0.0), 1.0)
            for unit, soc in zip(self._plant.batteries, socs, strict=True)
        ]

    def _genset_load_kw(self, problem: Problem, engines: list[bool]) -> float:
        everything = problem.locked([True] * self._gensets + engines)
        self._dispatcher.prepare(everything)
        self._scratch["kw"][self._dispatcher.model.batteries] = self._recharging_kw(problem)
        return _share_equally(everything, self._scratch)

    def _shaved_kw(self, problem: Problem, load_kw: float, step_s: float) -> float:
        """The running mean of the load, but no further from the load than the batteries can make up."""
        mean_kw = load_kw if math.isnan(self._mean_kw) else self._mean_kw
        mean_kw += (load_kw - mean_kw) * -math.expm1(-step_s / SHAVING_S)
        states = problem.states[self._dispatcher.model.batteries]
        specs = problem.specs[self._dispatcher.model.batteries]
        lasting_kw = (states["soc"] - specs["soc_min"]) * specs["capacity_kwh"] * 3600 / RELIEF_S
        relief_kw = np.clip(lasting_kw, 0, states["high_kw"]).sum()
        self._mean_kw = min(max(mean_kw, load_kw - START_AT * relief_kw), load_kw - states["low_kw"].sum())
        return self._mean_kw

    def _need(self, problem: Problem, load_kw: float, now_s: float) -> Need:
        sizes_kw = problem.states["high_kw"][: self._gensets].tolist()
        return Need(
            load_kw,
            problem.asks["vital_kw"].item() if self._plant.reserve != "none" else 0.0,
            [
                0.0 if mover.has_failed(now_s) else kw
                for mover, kw in zip(self._movers, sizes_kw, strict=False)
            ],
            problem.states["firm_kw"][problem.specs["kind"] >= BATTERY].tolist(),
            problem.asks["needed_sets"].item(),
        )
