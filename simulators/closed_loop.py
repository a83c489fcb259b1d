"""The closed loop offline: a ship, a voyage, and a controller, with no broker between them."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import Literal

from ems.control.controller import Controller
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot
from simulators.ship.ledger import Ledger
from simulators.ship.ship import Ship
from simulators.voyage import Voyage

ControllerName = Literal["ems", "rule", "peak-shaving", "hindsight"]
Decide = Callable[[Snapshot, float, datetime], Setpoints]


def sail(plant: Plant, voyage: Voyage, controller: ControllerName = "ems") -> Iterator[Ship]:
    """Yield the ship after each step. The rule-based controllers are its own PMS, left alone."""
    ship = Ship(plant, voyage, peak_shaving=controller == "peak-shaving")
    decide = _decider(plant, voyage, controller)
    for conditions in voyage:
        ship.meet(conditions)
        if decide:
            time = voyage.epoch + timedelta(seconds=conditions.now_s)
            ship.receive(decide(ship.telemetry(), conditions.now_s, time), conditions.now_s)
        ship.advance()
        yield ship


def totals(plant: Plant, voyage: Voyage, controller: ControllerName = "ems") -> Ledger:
    ledger = Ledger()
    for ship in sail(plant, voyage, controller):
        ledger = ship.ledger
    return ledger


def _decider(plant: Plant, voyage: Voyage, controller: ControllerName) -> Decide | None:
    if controller == "ems":
        return Controller(plant, voyage.step_s).step
    return None
