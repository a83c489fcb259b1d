"""The flow meters in each cycle: which are believed, what they teach, and the curves that then hold."""

import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from ems.control import tuning
from ems.control.cycle import Cycle, Setup
from ems.control.estimation import fuel_flow
from ems.control.estimation.findings import Finding, path_of
from ems.control.estimation.fuel_flow import Expected, FlowWatch
from ems.control.fuel_curves import AS_IN_FILE, Gains, MeasuredCurve, gain_at, untried_gains
from ems.dispatch.builder import is_on_pilot_fuel
from ems.dispatch.problem import Problem
from ems.plant.components.prime_mover import PrimeMover

_CURVE_KEYS = {"rated_kw", "fuel", "sfc", "fuel_flow", "sfc_map", "fuel_flow_map"}


class Flows(NamedTuple):
    watches: dict[int, FlowWatch]
    curves: dict[str, MeasuredCurve]
    """By id."""
    suspects: tuple[Finding, ...] = ()

    @property
    def drifted(self) -> dict[str, float]:
        return {name: round(one.excess, 3) for name, one in self.curves.items() if one.has_drifted}


_NONE = Flows({}, {})


class FlowMeters:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._curve_names = {unit.id: _curve_name(unit) for unit in setup.plant.movers}

    def read(
        self, watches: Mapping[int, FlowWatch], curves: Mapping[str, MeasuredCurve], cycle: Cycle
    ) -> Flows:
        """The cycle has the powers as they are believed."""
        setup = self._setup
        reads = {i: read for i in setup.plant.burns if (read := cycle.readings[i].fuel_kg_per_h) is not None}
        if not (reads or curves):
            return _NONE

        kept = self._still_valid(curves, cycle.passed_s)
        watched = {}
        suspects = []
        for i, read in reads.items():
            name = setup.ids[i]
            expected = self._expected(i, cycle)
            watch = watched[i] = fuel_flow.watch(watches.get(i), read, expected, cycle.elapsed_s)
            load = (cycle.readings[i].power_kw or 0.0) / setup.plant.capabilities[i].rated_kw
            if watch.why:
                used = expected.least * gain_at(self._gains(i, kept), load)
                suspects.append(Finding(path_of(setup.plant, i, "fuel_kg_per_h"), used, watch.why))
            if watch.wrong_s >= tuning.FLOW_LAG_S:  # it may have been going wrong for long
                kept.pop(name, None)
            if watch.is_believed and self._can_learn(cycle, expected, load):
                curve = kept.get(name) or MeasuredCurve(self._curve_names[name])
                curve = curve.after(load, read / expected.most - 1, min(cycle.elapsed_s, setup.valid_for_s))
                kept[name] = curve.stepped(self._gains_alike(i, kept))
        return Flows(watched, kept, tuple(suspects))

    def corrected(self, problem: Problem, curves: Mapping[str, MeasuredCurve]) -> Problem:
        if not curves:
            return problem
        changed = {}
        for i in self._setup.plant.burns:
            if (gains := self._gains(i, curves)) != AS_IN_FILE:
                changed[i] = problem.units[i]._replace(no_load_gain=gains[0], full_load_gain=gains[1])
        return problem.with_units(changed)

    def _still_valid(self, curves: Mapping[str, MeasuredCurve], passed_s: float) -> dict[str, MeasuredCurve]:
        return {
            name: replace(one, age_s=one.age_s + passed_s)
            for name, one in curves.items()
            if one.curve == self._curve_names.get(name) and one.age_s + passed_s < tuning.CURVE_LAPSE_S
        }

    def _gains(self, i: int, curves: Mapping[str, MeasuredCurve]) -> Gains:
        own = curves.get(self._setup.ids[i])
        return own.gains if own and own.gains else untried_gains(self._gains_alike(i, curves))

    def _gains_alike(self, i: int, curves: Mapping[str, MeasuredCurve]) -> list[Gains]:
        """Of the other units of its design that have been measured."""
        setup = self._setup
        alike = [setup.ids[j] for j in setup.plant.burns if j != i and setup.designs[j] == setup.designs[i]]
        return [gains for name in alike if name in curves and (gains := curves[name].gains)]

    def _can_learn(self, cycle: Cycle, expected: Expected, load: float) -> bool:
        """Only from a unit that is working, and while every power is believed."""
        is_sure = not (cycle.is_doubtful or any(one.path[-1].endswith("_kw") for one in cycle.suspects))
        return is_sure and load >= tuning.WORKING and 0 < expected.least == expected.most

    def _expected(self, i: int, cycle: Cycle) -> Expected:
        setup = self._setup
        able = setup.plant.capabilities[i]
        reading = cycle.readings[i]
        burn = setup.plant.burns[i][is_on_pilot_fuel(setup.plant, i, reading, cycle.snapshot.mission)]
        scale = 3.6 * burn.metered_kg
        rated = scale * setup.full_g_per_kws[i] * able.rated_kw
        if reading.power_kw is None and reading.running is not False:
            return Expected(0.0, rated, rated)

        kw = max(reading.power_kw or 0.0, 0.0)
        at_power = scale * setup.model.curve_g_per_s(i, reading.speed_rpm or able.rated_rpm, kw)
        is_working = kw > setup.working_kw[i]  # or it may be at rest, starting or idling
        return Expected(at_power * is_working, at_power, rated)


def _curve_name(unit: PrimeMover) -> int:
    return zlib.crc32(unit.model_dump_json(include=_CURVE_KEYS, exclude_defaults=True).encode())
