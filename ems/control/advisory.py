"""Advice to a ship that does not follow it, and what following it would have saved."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from ems.control.controller import Controller
from ems.control.cycle import VALID_PERIODS
from ems.control.state import Saving
from ems.dispatch.builder import ProblemBuilder
from ems.dispatch.kernel import Kernel
from ems.dispatch.problem import UnitSet
from ems.dispatch.solution import AsGiven, Dispatch
from ems.plant.objectives import FUEL
from ems.plant.physics import battery_cell_kw, soc_after
from ems.plant.plant import COMPONENTS, Plant
from ems.signals import Setpoints, Snapshot, UnitReading


def as_if_followed(snapshot: Snapshot, plant: Plant) -> Snapshot:
    """Without what the units are measured to do, so that a controller takes them to do as it says."""
    starters = {plant.units[i].id for i in plant.starters}
    zones = {name: zone.model_copy(update={"bus": None}) for name, zone in snapshot.pms.zones.items()}
    snapshot = snapshot.model_copy(update={"pms": snapshot.pms.model_copy(update={"zones": zones})})
    for component in COMPONENTS:
        if telemetry := getattr(snapshot, component.system):
            readings = getattr(telemetry, component.group)
            unmeasured = {name: _unmeasured(reading, name in starters) for name, reading in readings.items()}
            telemetry = telemetry.model_copy(update={component.group: unmeasured})
            snapshot = snapshot.model_copy(update={component.system: telemetry})
    return snapshot


def _unmeasured(reading: UnitReading, starts: bool) -> UnitReading:
    if not reading.remote:
        return reading
    return reading.model_copy(update={"power_kw": None, "running": None if starts else reading.running})


class _Ship(NamedTuple):
    running: UnitSet
    socs: Mapping[int, float]


class Shadow:
    """The same ship with the EMS in command: it meets the same loads and faults, with batteries of its own.

    Both ships' fuel is by the plant file, with starts, and with stored and shore energy at their equivalents.
    """

    def __init__(self, plant: Plant, period_s: float, saving: Saving | None) -> None:
        self._plant = plant
        self._period_s = period_s
        self._kernel = Kernel(plant)
        self._builder = ProblemBuilder(self._kernel.model)
        self._controller = Controller(plant, period_s)
        self._ships: tuple[_Ship, _Ship] | None = None
        """The advised ship and the real one, after the last step."""
        self._now_s = -math.inf
        self.saving = saving or Saving()

    def step(self, snapshot: Snapshot, now_s: float, time: datetime) -> None:
        plant = self._plant
        elapsed_s = now_s - self._now_s
        self._now_s = now_s
        readings = snapshot.readings(plant)
        real = self._as_reported(readings)
        if self._ships is None or elapsed_s > VALID_PERIODS * self._period_s:  # both ships begin alike
            elapsed_s = self._period_s
            self._controller = Controller(plant, self._period_s)
            setpoints = self._controller.step(snapshot, now_s, time)
            advised_before = _Ship(self._running(setpoints), real.socs)
            real_before = real
        else:
            advised_before, real_before = self._ships
            advised_before = advised_before._replace(socs={**real.socs, **advised_before.socs})
            setpoints = self._controller.step(self._own(snapshot, advised_before), now_s, time)
        powers_kw = setpoints.powers_kw(plant)
        advised = _Ship(self._running(setpoints), self._discharged(advised_before, powers_kw, elapsed_s))
        advised_g = (setpoints.objectives.fuel_g_per_s + self._bought_g_per_s(powers_kw)) * elapsed_s
        advised_kg = advised_g / 1000 + self._change_kg(advised_before, advised)
        measured_g_per_s = self._measured_g_per_s(snapshot, readings, real.running)
        if measured_g_per_s is None:
            actual_kg = setpoints.baseline.equivalent_fuel_g_per_s * elapsed_s / 1000
        else:
            actual_kg = measured_g_per_s * elapsed_s / 1000 + self._change_kg(real_before, real)
        self._ships = (advised, real._replace(socs={**real_before.socs, **real.socs}))
        before = self.saving
        self.saving = Saving(
            duration_s=before.duration_s + elapsed_s,
            unmeasured_s=before.unmeasured_s + elapsed_s * (measured_g_per_s is None),
            actual_fuel_kg=before.actual_fuel_kg + actual_kg,
            advised_fuel_kg=before.advised_fuel_kg + advised_kg,
            saved_fuel_kg=before.saved_fuel_kg + actual_kg - advised_kg,
            shed_kwh=before.shed_kwh + max(setpoints.shed_kw - snapshot.pms.shed_kw, 0) * elapsed_s / 3600,
        )

    def _as_reported(self, readings: Sequence[UnitReading]) -> _Ship:
        running = [
            i
            for i in self._plant.starters
            if readings[i].running or (readings[i].running is None and readings[i].power_kw)
        ]
        socs = {i: soc for i in self._plant.stores if (soc := readings[i].state_of_charge()) is not None}
        return _Ship(frozenset(running), socs)

    def _running(self, setpoints: Setpoints) -> UnitSet:
        return frozenset(
            i for i, runs in zip(self._plant.starters, setpoints.runs(self._plant), strict=True) if runs
        )

    def _own(self, snapshot: Snapshot, advised: _Ship) -> Snapshot:
        own = as_if_followed(snapshot, self._plant)
        if own.bms is None:
            return own
        batteries = {
            name: one.model_copy(update={"soc": advised.socs[self._plant.index[name]]})
            for name, one in own.bms.batteries.items()
        }
        return own.model_copy(update={"bms": own.bms.model_copy(update={"batteries": batteries})})

    def _bought_g_per_s(self, powers_kw: Sequence[float]) -> float:
        return float(self._kernel.model.specs["bought_g_per_kws"] @ powers_kw)

    def _measured_g_per_s(
        self, snapshot: Snapshot, readings: Sequence[UnitReading], running: UnitSet
    ) -> float | None:
        """The real ship's fuel, unless a set that may be running does not report its power."""
        sets = [readings[i] for i in self._plant.starters]
        if any(one.power_kw is None and one.available and one.running is not False for one in sets):
            return None
        measured = Dispatch(
            on=[i in running for i in range(len(readings))],
            kw=[max(one.power_kw or 0.0, 0.0) for one in readings],
            rpm=[one.speed_rpm or 0.0 for one in readings],
        )
        solution = self._kernel.solve(self._builder.build(snapshot, readings), AsGiven(measured))
        return solution.objectives[FUEL] + self._bought_g_per_s(measured.kw)

    def _discharged(self, ship: _Ship, powers_kw: Sequence[float], elapsed_s: float) -> dict[int, float]:
        specs = self._kernel.model.specs
        return {
            i: soc_after(
                soc, battery_cell_kw(specs[i], powers_kw[i]), elapsed_s, self._plant.stores[i].capacity_kwh
            )
            for i, soc in ship.socs.items()
        }

    def _change_kg(self, before: _Ship, after: _Ship) -> float:
        """The fuel for the starts between two moments, and the equivalent of the stored energy used."""
        starts_kg = sum(self._plant.starters[i].start_fuel_kg for i in after.running - before.running)
        both = before.socs.keys() & after.socs.keys()
        used_kwh = sum((before.socs[i] - after.socs[i]) * self._plant.stores[i].capacity_kwh for i in both)
        return starts_kg + used_kwh * self._kernel.model.best_g_per_kwh / 1000
