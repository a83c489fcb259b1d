"""The closed loop offline: a ship, a voyage, and a controller, with no broker between them."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from typing import Literal

from ems.control.controller import Controller
from ems.plant.grid import Grid
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot
from simulators.hindsight.planner import Hindsight, without_delays
from simulators.ship.ledger import Ledger
from simulators.ship.ship import Ship
from simulators.voyage import ScenarioVoyage, Voyage

ControllerName = Literal["ems", "rule", "peak-shaving", "hindsight"]
Decide = Callable[[Snapshot, float, datetime], Setpoints]


def sail(plant: Plant, voyage: Voyage, controller: ControllerName = "ems") -> Iterator[Ship]:
    """Yield the ship after each step. The rule-based controllers are its own PMS, left alone."""
    sailed = without_delays(plant) if controller == "hindsight" else plant
    ship = Ship(sailed, voyage, peak_shaving=controller == "peak-shaving")
    decide: Decide | None = None
    if controller == "ems":
        decide = partial(_step_and_plan, Controller(plant, voyage.step_s), plant)
    elif controller == "hindsight":
        decide = Hindsight(ship, voyage).step
    for conditions in voyage:
        ship.meet(conditions)
        if decide:
            time = voyage.epoch + timedelta(seconds=conditions.now_s)
            ship.receive(decide(ship.telemetry(), conditions.now_s, time), conditions.now_s)
        ship.advance()
        yield ship


def _step_and_plan(
    controller: Controller, plant: Plant, snapshot: Snapshot, now_s: float, time: datetime
) -> Setpoints:
    """Offline, a plan takes no ship's time."""
    setpoints = controller.step(snapshot, now_s, time)
    if brief := controller.brief():
        from ems.planning.planner import make_plan  # the daemon starts sooner without HiGHS

        controller.adopt(make_plan(plant, brief))
    return setpoints


def is_ever_divided(plant: Plant, voyage: Voyage) -> bool:
    faults = voyage.scenario.faults if isinstance(voyage, ScenarioVoyage) else []
    return not Grid(plant).normal.is_whole or any(fault.unit is None for fault in faults)


def totals(plant: Plant, voyage: Voyage, controller: ControllerName = "ems") -> Ledger:
    ledger = Ledger()
    for ship in sail(plant, voyage, controller):
        ledger = ship.ledger
    return ledger
