"""Setpoints that nobody follows: advice to a ship, and previews of another mission or other orders."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

from ems.control.controller import Controller
from ems.control.state import State
from ems.plant.capabilities import Capabilities
from ems.plant.plant import COMPONENTS, Plant
from ems.signals import Setpoints, Snapshot, UnitReading


def as_if_followed(snapshot: Snapshot, plant: Plant, *, is_first: bool = False) -> Snapshot:
    """The snapshot without the units' measurements, so that a controller takes them to follow its advice.

    The first snapshot keeps the measurements, for the controller to begin from. `applied_seq` is always
    dropped, because it answers another controller's setpoints.
    """
    pms = snapshot.pms.model_copy(update={"applied_seq": None})
    if is_first:
        return snapshot.model_copy(update={"pms": pms})
    able = dict(zip(plant.index, plant.capabilities, strict=True))
    zones = {name: zone.model_copy(update={"bus": None}) for name, zone in pms.zones.items()}
    snapshot = snapshot.model_copy(update={"pms": pms.model_copy(update={"zones": zones})})
    for component in COMPONENTS:
        if telemetry := getattr(snapshot, component.system):
            readings = getattr(telemetry, component.group)
            unmeasured = {name: _unmeasured(reading, able.get(name)) for name, reading in readings.items()}
            telemetry = telemetry.model_copy(update={component.group: unmeasured})
            snapshot = snapshot.model_copy(update={component.system: telemetry})
    return snapshot


def _unmeasured(reading: UnitReading, able: Capabilities | None) -> UnitReading:
    """The reading without its measurements. A renewable keeps them, as they tell of the weather."""
    if able is None or able.is_intermittent or not reading.remote:
        return reading
    running = None if able.starts else reading.running
    unknown = dict.fromkeys(("power_kw", "fuel_kg_per_h"))
    return reading.model_copy(update={**unknown, "running": running, "starting": False})


AHEAD_S = 120.0
"""A preview looks this far beyond any least run that is left, a start and a cool-down."""
MOST_CYCLES = 500
"""A preview runs no more cycles than this, since the watch is waiting for the answer."""


class Previewer:
    """Shows what the controller would order under another mission or other orders.

    A previewer has a controller of its own, so it may run beside the one that commands.
    """

    def __init__(self, plant: Plant, period_s: float) -> None:
        self._plant = plant
        self.period_s = period_s
        self._controller = Controller(plant, period_s)
        self._handover_s = max([one.start_time_s for one in plant.starters.values()], default=0.0)
        self._handover_s += max([mover.cooldown_s for mover in plant.movers], default=0.0)

    def setpoints(self, state: State, proposed: Snapshot, time: datetime) -> Iterator[Setpoints]:
        """The setpoints of the cycles that would follow the one at `time`, which left `state`.

        The load stays as it is in `proposed`, and every unit does as it is told.
        """
        controller = self._controller
        controller.restore(state)
        snapshot = proposed
        for n in range(1, self._cycles(state) + 1):
            ahead_s = n * self.period_s
            yield controller.step(snapshot, state.run.now_s + ahead_s, time + timedelta(seconds=ahead_s))
            snapshot = self._after_following(snapshot, controller.memory())

    def _cycles(self, state: State) -> int:
        left_s = 0.0
        for place, timing in self._plant.starters.items():
            unit = state.units.get(self._plant.units[place].id)
            if unit and unit.is_ordered_to_run:
                left_s = max(left_s, timing.min_run_s - unit.dwell_s)
        return min(math.ceil((left_s + self._handover_s + AHEAD_S) / self.period_s), MOST_CYCLES)

    def _after_following(self, snapshot: Snapshot, state: State) -> Snapshot:
        """The next snapshot: the batteries' charge has moved, and a PMS that echoes setpoints has echoed."""
        snapshot = as_if_followed(snapshot, self._plant)
        if (echo := state.run.deviations.applied_seq) is not None:
            pms = snapshot.pms.model_copy(update={"applied_seq": echo + 1})
            snapshot = snapshot.model_copy(update={"pms": pms})
        if snapshot.bms is None or not state.run.cell_kw:
            return snapshot
        batteries = {}
        for name, reading in snapshot.bms.batteries.items():
            place = self._plant.index[name]
            capacity_kwh = self._plant.stores[place].capacity_kwh * state.battery_health.get(name, 1.0)
            drawn = state.run.cell_kw[place] * self.period_s / 3600 / capacity_kwh
            batteries[name] = reading.model_copy(update={"soc": min(max(reading.soc - drawn, 0.0), 1.0)})
        return snapshot.model_copy(update={"bms": snapshot.bms.model_copy(update={"batteries": batteries})})
