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

START_AT, STOP_AT = 0.85, 0.70
"""Load on the running sets at which the PMS looks for a larger or a smaller set of them."""
START_DELAY_S, STOP_DELAY_S = 10.0, 120.0
STANDBY_DELAY_S = 3.0
RECHARGE = 0.1
"""A battery that has had to help is brought back to where it began, at this part of its charging power."""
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
        self._wanted = [False] * self._gensets
        self._high_s = self._low_s = self._short_s = 0.0
        self._mean_kw = math.nan
        self._standby: set[int] = set()
        self._scratch = dispatcher.new_point()

    def take_over(self) -> None:
        self._wanted = [mover.on_line or mover.starting for mover in self._movers[: self._gensets]]

    def orders(self, problem: Problem, ordered: Problem, now_s: float, step_s: float) -> list[bool]:
        """Which units to run. `ordered` is the prepared problem at the lever's shaft speeds."""
        engines = self._engine_orders(problem, ordered, now_s)
        load_kw = self._genset_load_kw(problem, [m.on_line for m in self._movers[self._gensets :]])
        if self._peak_shaving:
            load_kw = self._shaved_kw(problem, load_kw, step_s)
        self._review(problem, load_kw, now_s, step_s)
        gensets = self._movers[: self._gensets]
        made = all(
            mover.on_line or mover.at_once for mover, want in zip(gensets, self._wanted, strict=True) if want
        )
        held = [mover.on_line and not (made and mover.has_run_enough(now_s)) for mover in gensets]
        return [want or hold for want, hold in zip(self._wanted, held, strict=True)] + engines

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
        idle = [i for i in range(self._gensets) if not run[i] and problem.states["can_run"][i]]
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
        relief_kw = np.minimum(states["high_kw"], states["firm_kw"] / 3).sum()
        self._mean_kw = min(max(mean_kw, load_kw - START_AT * relief_kw), load_kw - states["low_kw"].sum())
        return self._mean_kw

    def _review(self, problem: Problem, load_kw: float, now_s: float, step_s: float) -> None:
        sizes = problem.states["high_kw"][: self._gensets].tolist()
        self._wanted = [want and size > 0 for want, size in zip(self._wanted, sizes, strict=True)]
        running = [size for size, want in zip(sizes, self._wanted, strict=True) if want]
        others = problem.states["firm_kw"][(problem.specs["kind"] >= BATTERY)].tolist()
        vital_kw = problem.asks["vital_kw"].item() if self._plant.reserve != "none" else 0.0
        high = load_kw > START_AT * sum(running) + 1e-6 or _reserve_kw(running + others) < vital_kw
        self._high_s = self._high_s + step_s if high else 0.0
        self._low_s = self._low_s + step_s if load_kw < STOP_AT * sum(running) else 0.0
        forced = any(
            m.unit.must_run and s > 0 and not w
            for m, s, w in zip(self._movers, sizes, self._wanted, strict=False)
        )
        if forced or load_kw > sum(running) or self._high_s >= START_DELAY_S or self._low_s >= STOP_DELAY_S:
            self._wanted = self._smallest_sufficient(
                sizes, others, load_kw, vital_kw * (1 if high else 1.1), now_s
            )
            self._high_s = self._low_s = 0.0

    def _smallest_sufficient(
        self, sizes: list[float], others: list[float], load_kw: float, vital_kw: float, now_s: float
    ) -> list[bool]:
        """The least capacity that carries the load and keeps the reserve, with the fewest changes."""
        grain_kw = sum(sizes) / 500 + 1e-9
        sets: dict[tuple[int, bool], tuple[int, float, tuple[int, ...]]] = {(0, False): (0, 0.0, ())}
        for i, (size, mover) in enumerate(zip(sizes, self._movers, strict=False)):
            if size <= 0 or not (
                mover.has_rested(now_s)
                or load_kw > sum(s for s, m in zip(sizes, self._movers, strict=False) if m.has_rested(now_s))
            ):
                continue
            needed = mover.unit.must_run or mover.starting or not mover.has_run_enough(now_s)
            grown = {} if needed else dict(sets)
            for changes, capacity, members in sets.values():
                entry = (changes + (-1 if self._wanted[i] else 1), capacity + size, (*members, i))
                key = (round(entry[1] / grain_kw), bool(members))
                grown[key] = min(grown.get(key, entry), entry)
            sets = grown

        def rank(entry: tuple[int, float, tuple[int, ...]]) -> tuple[float, ...]:
            changes, capacity, members = entry
            under_kw = sum(self._movers[i].unit.least_kw for i in members) - load_kw
            lacking_kw = vital_kw - _reserve_kw([sizes[i] for i in members] + others)
            overload_kw = max(load_kw - START_AT * capacity, 0)
            return (
                max(load_kw - capacity, 0),
                len(members) > 1 and under_kw > 0,
                overload_kw,
                max(lacking_kw, 0),
                capacity,
                changes,
            )

        members = min(sets.values(), key=rank)[2]
        return [i in members for i in range(self._gensets)]


def _reserve_kw(sources_kw: list[float]) -> float:
    return sum(sources_kw) - max(sources_kw, default=0.0)
