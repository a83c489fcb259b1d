"""Sailing a schedule on the true curves: each island is balanced exactly, and each period priced."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ems.dispatch.follow import follow
from ems.dispatch.islands import Dispatch, Layout, Part, cut, join, shed_by_class
from ems.dispatch.problem import Problem
from ems.jit import Floats
from ems.planning.drives import Drives
from ems.planning.plan import Period
from ems.planning.propulsion import curve_island
from ems.planning.situation import Situation
from ems.plant.components.prime_mover import CO2_T_PER_T
from ems.plant.grid import DARK
from ems.plant.network import CLASSES, VITAL
from ems.plant.physics import battery_cell_kw
from ems.plant.propeller import cube_kw
from ems.signals import LoadsReading

SLIVER_KW = 0.01
"""Less than this is the solver's tolerance."""


class Schedule(NamedTuple):
    """What the programme chose. The first axis is the period."""

    speed_kn: Floats
    on: np.ndarray
    kw: Floats
    switches: np.ndarray
    shed_kw: Floats
    """By period, island and class."""


class Priced(NamedTuple):
    period: Period
    co2_kg_per_h: float
    start_co2_kg: float
    under_least_load: bool


class Pricer:
    def __init__(self, situation: Situation, drives: Drives, schedule: Schedule) -> None:
        self._situation, self._drives, self._schedule = situation, drives, schedule
        self._plant, self._specs = situation.plant, situation.model.specs
        self._problem = situation.problem.copy()
        self._was_on = [bool(reading.running) for reading in situation.readings[: len(self._plant.movers)]]

    def sail(self) -> Iterator[Priced]:
        situation, schedule, shafts = self._situation, self._schedule, self._problem.shafts
        for t in range(situation.periods):
            shafts["demand_kw"] = self._drives.shafts_kw(schedule.speed_kn[t])
            shafts["speed_rpm"] = [
                law.rpm_at_kw(kw) for law, kw in zip(self._drives.laws, shafts["demand_kw"], strict=True)
            ]
            layout = Layout.of(
                situation.grid, situation.topology, schedule.switches[t].tolist(), situation.load_kw[t]
            )
            problems = cut(situation.dispatcher, self._problem.locked(schedule.on[t]), layout)
            yield self._price(t, layout, [self._balance(t, n, problem) for n, problem in enumerate(problems)])

    def _curve_kw(self, t: int, island: int | None = None) -> float:
        curve = self._situation.passage.propulsion
        if curve is None or island not in (None, curve_island(self._situation, curve)):
            return 0.0
        return cube_kw(self._schedule.speed_kn[t], curve.speed_kn, curve.power_kw)

    def _balance(self, t: int, island: int, problem: Problem) -> Part:
        situation, dispatcher, planned_kw = self._situation, self._situation.dispatcher, self._schedule.kw[t]
        class_kw = np.maximum(problem.class_kw - self._schedule.shed_kw[t, island], 0.0)
        class_kw[VITAL] += self._curve_kw(t, island)
        problem.set_classes(class_kw.tolist())
        for shaft, whole_kw in enumerate(self._problem.shafts["demand_kw"]):
            drives_kw = planned_kw * (self._specs["shaft"] == shaft)
            if drives_kw.sum() > SLIVER_KW:  # as the plan shares it between islands
                share = drives_kw[situation.island_of == island].sum() / drives_kw.sum()
                problem.shafts["demand_kw"][shaft] = whole_kw * min(max(share, 0.0), 1.0)
        dispatcher.prepare(problem)
        desired, point = dispatcher.new_point(), dispatcher.new_point()
        desired["on"], desired["kw"] = True, np.where(np.abs(planned_kw) < SLIVER_KW, 0.0, planned_kw)
        for i in np.flatnonzero(self._schedule.on[t, : len(self._plant.gensets)]).tolist():
            desired["rpm"][i] = situation.model.least_fuel(i, np.array([planned_kw[i]]))[1][0]
        follow(problem, desired, desired["kw"].copy(), np.full(len(point), np.inf), point)
        return Part(problem, point, dispatcher.assess(problem, point))

    def _price(self, t: int, layout: Layout, parts: list[Part]) -> Priced:
        situation, plant, hours, dispatch = (
            self._situation,
            self._plant,
            self._situation.hours,
            join(layout, parts),
        )
        totals, shafts_kw = dispatch.outcome.objectives, dispatch.problem.shafts["served_kw"]
        speed_kn, on = float(self._schedule.speed_kn[t]), self._schedule.on[t].tolist()
        if shafts_kw.sum() < self._problem.shafts["demand_kw"].sum() - SLIVER_KW:
            speed_kn = self._drives.speed_kn(shafts_kw.sum())
        started = [unit for unit, now, was in zip(plant.movers, on, self._was_on, strict=True) if now > was]
        fuel_kg = 3.6 * totals.fuel_g_per_s * hours + sum(unit.start_fuel_kg for unit in started)
        money = totals.lcc_per_h * hours + sum(unit.start_cost for unit in started)
        self._was_on, eeoi = on, situation.passage.eeoi
        period = Period(
            start_s=t * situation.passage.period_s,
            speed_kn=speed_kn,
            aux_load_kw=situation.passage.aux_load_kw[t],
            shafts_kw={shaft.id: kw for shaft, kw in zip(plant.shafts, shafts_kw.tolist(), strict=True)},
            propulsion_kw=shafts_kw.sum() + self._curve_kw(t),
            running=[unit.id for unit, runs in zip(plant.movers, on, strict=True) if runs],
            power_kw=dict(zip(plant.index, (dispatch.point["kw"] + 0.0).tolist(), strict=True)),
            soc=self._discharge(dispatch),
            zones={
                zone.id: situation.grid.buses[bus]
                for zone, bus in zip(plant.zones, layout.switches, strict=False)
            },
            shed_kw=LoadsReading(**dict(zip(CLASSES, self._shed_kw(t, layout, parts).tolist(), strict=True))),
            fuel_kg=fuel_kg,
            cost=float(situation.cost(fuel_kg, money)),
            eeoi_g_per_t_nm=3600 * totals.co2_g_per_s / eeoi.cargo_t / speed_kn
            if eeoi and speed_kn > 1e-6
            else None,
        )
        start_co2_kg = sum(unit.start_fuel_kg * CO2_T_PER_T[unit.fuel] for unit in started)
        return Priced(period, 3.6 * totals.co2_g_per_s, start_co2_kg, "min_kw" in dispatch.outcome.unmet)

    def _shed_kw(self, t: int, layout: Layout, parts: list[Part]) -> Floats:
        """What was planned, what is dark, and anything more that the true curves cannot carry."""
        shed_kw = self._schedule.shed_kw[t].sum(axis=0) + (layout.load_kw * (layout.cells == DARK)).sum(
            axis=0
        )
        shed_kw += np.sum([shed_by_class(part.problem, part.problem.shed_kw) for part in parts], axis=0)
        return np.where(shed_kw > SLIVER_KW, shed_kw, 0.0)

    def _discharge(self, dispatch: Dispatch) -> dict[str, float]:
        """Move the batteries on to the end of the period."""
        states, situation = self._problem.states, self._situation
        usable = [i for i in situation.model.batteries if states["available"][i]]
        for i in usable:
            cell_kw = battery_cell_kw(self._specs[i], dispatch.point["kw"][i])
            states["soc"][i] -= cell_kw * situation.hours / self._specs["capacity_kwh"][i]
        return {self._plant.units[i].id: float(states["soc"][i]) for i in usable}
