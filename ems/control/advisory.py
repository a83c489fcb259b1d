"""Advice to a ship that does not follow it, and what following it would have saved."""

from datetime import datetime

import numpy as np

from ems.control.controller import VALID_PERIODS, Controller
from ems.control.memory import Saving
from ems.dispatch.dispatcher import Dispatcher
from ems.plant.physics import battery_cell_kw
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot, UnitReading

_OUTCOMES: dict[str, dict[str, tuple[str, ...]]] = {
    "pms": {"gensets": ("running", "power_kw"), "shore": ("power_kw",), "zones": ("bus",)},
    "pcs": {"engines": ("running", "power_kw"), "machines": ("power_kw",)},
    "bms": {"batteries": ("power_kw",)},
}
"""The readings that follow from the setpoints."""


def as_if_followed(snapshot: Snapshot) -> Snapshot:
    """Without what the units are measured to do, so that a controller takes them to do as it says."""
    changed = {}
    for source, groups in _OUTCOMES.items():
        if telemetry := getattr(snapshot, source):
            changed[source] = telemetry.model_copy(
                update={
                    group: {
                        name: one.model_copy(update=dict.fromkeys(fields))
                        if getattr(one, "remote", True)
                        else one
                        for name, one in getattr(telemetry, group).items()
                    }
                    for group, fields in groups.items()
                }
            )
    return snapshot.model_copy(update=changed)


class Shadow:
    """The same ship with the EMS in command: it meets the same loads and faults, with batteries of its own.

    Both ships' fuel is by the plant file, with starts, and with stored and shore energy at their equivalents.
    """

    def __init__(self, plant: Plant, period_s: float, saving: Saving | None) -> None:
        self._plant, self._period_s, self._dispatcher = plant, period_s, Dispatcher(plant)
        self._controller = Controller(plant, period_s)
        self._socs: dict[str, float] = {}
        self._real_socs: dict[str, float] = {}
        self._ran: tuple[list[bool], list[bool]] | None = None
        self._now_s = -np.inf
        self.saving = saving or Saving()

    def step(self, snapshot: Snapshot, now_s: float, time: datetime) -> None:
        elapsed_s, self._now_s = now_s - self._now_s, now_s
        real_socs = {name: one.soc for name, one in snapshot.bms.batteries.items()} if snapshot.bms else {}
        if elapsed_s > VALID_PERIODS * self._period_s:  # both ships begin alike
            self._controller, self._ran, elapsed_s = (
                Controller(self._plant, self._period_s),
                None,
                self._period_s,
            )
            self._socs, self._real_socs = {}, {}
        self._socs = real_socs | self._socs
        setpoints = self._controller.step(self._own(snapshot) if self._ran else snapshot, now_s, time)
        readings, runs = snapshot.readings(self._plant), setpoints.runs(self._plant)
        on = [bool(one.power_kw) if one.running is None else one.running for one in readings[: len(runs)]]
        advised_kg = self._rate_g_per_s(setpoints) * elapsed_s / 1000 + self._starts_kg(
            runs, self._ran[0] if self._ran else runs
        )
        advised_kg += self._stored_kg(dict(self._socs), self._discharge(setpoints, elapsed_s))
        measured = self._measured(snapshot, readings, on)
        if measured is None:
            actual_kg = setpoints.baseline.equivalent_fuel_g_per_s * elapsed_s / 1000
        else:
            actual_kg = measured * elapsed_s / 1000 + self._starts_kg(on, self._ran[1] if self._ran else on)
            actual_kg += self._stored_kg(self._real_socs, real_socs)
        self._ran, self._real_socs, before = (runs, on), self._real_socs | real_socs, self.saving
        self.saving = Saving(
            duration_s=before.duration_s + elapsed_s,
            unmeasured_s=before.unmeasured_s + elapsed_s * (measured is None),
            actual_fuel_kg=before.actual_fuel_kg + actual_kg,
            advised_fuel_kg=before.advised_fuel_kg + advised_kg,
            saved_fuel_kg=before.saved_fuel_kg + actual_kg - advised_kg,
            shed_kwh=before.shed_kwh + max(setpoints.shed_kw - snapshot.pms.shed_kw, 0) * elapsed_s / 3600,
        )

    def _own(self, snapshot: Snapshot) -> Snapshot:
        own = as_if_followed(snapshot)
        if own.bms is None:
            return own
        batteries = {
            name: one.model_copy(update={"soc": self._socs[name]}) for name, one in own.bms.batteries.items()
        }
        return own.model_copy(update={"bms": own.bms.model_copy(update={"batteries": batteries})})

    def _rate_g_per_s(self, setpoints: Setpoints) -> float:
        shore = self._dispatcher.model.specs["shore_g_per_kws"] @ setpoints.powers_kw(self._plant)
        return setpoints.objectives.fuel_g_per_s + float(shore)

    def _measured(self, snapshot: Snapshot, readings: list[UnitReading], on: list[bool]) -> float | None:
        """The real ship's fuel in g/s, unless a set that may be running does not report its power."""
        movers = readings[: len(on)]
        if any(one.power_kw is None and one.available and one.running is not False for one in movers):
            return None
        dispatcher, specs = self._dispatcher, self._dispatcher.model.specs
        problem, point = dispatcher.pose(snapshot), dispatcher.new_point()
        dispatcher.prepare(problem)
        point["on"][: len(on)], point["kw"] = on, [max(one.power_kw or 0.0, 0.0) for one in readings]
        usual_rpm = np.where(specs["shaft"] < 0, specs["rated_rpm"], problem.states["rpm"])
        point["rpm"] = [one.speed_rpm or rpm for one, rpm in zip(readings, usual_rpm, strict=True)]
        return float(
            dispatcher.itemise(problem, point)["fuel_g_per_s"].sum() + specs["shore_g_per_kws"] @ point["kw"]
        )

    def _starts_kg(self, on: list[bool], before: list[bool]) -> float:
        return sum(
            unit.start_fuel_kg
            for unit, now, was in zip(self._plant.movers, on, before, strict=True)
            if now > was
        )

    def _discharge(self, setpoints: Setpoints, elapsed_s: float) -> dict[str, float]:
        for name, soc in self._socs.items():
            spec = self._dispatcher.model.specs[self._plant.index[name]]
            cell_kw = battery_cell_kw(spec, setpoints.batteries[name].power_kw)
            self._socs[name] = soc - cell_kw * elapsed_s / 3600 / float(spec["capacity_kwh"])
        return self._socs

    def _stored_kg(self, before: dict[str, float], after: dict[str, float]) -> float:
        kwh = sum(
            (before[b.id] - after[b.id]) * b.capacity_kwh
            for b in self._plant.batteries
            if b.id in before and b.id in after
        )
        return kwh * self._dispatcher.model.best_g_per_kwh / 1000
