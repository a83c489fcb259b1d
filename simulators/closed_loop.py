"""The closed loop offline: a ship, a voyage, and a controller, with no broker between them."""

from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import Literal

from ems.control.controller import Controller
from ems.plant.plant import Plant
from ems.signals import Setpoints
from simulators.baselines.hindsight.controller import Hindsight
from simulators.baselines.logged import LoggedShip
from simulators.baselines.rule.pms import Rule
from simulators.measure import measure_of, valuation_of
from simulators.ship.ledger import Ledger
from simulators.ship.ship import Ship
from simulators.telemetry_cache import TelemetryCache, may_fail_checks
from simulators.voyage import Voyage

ControllerName = Literal["ems", "rule", "peak-shaving", "cycle-charging", "hindsight", "logged"]


class OfflineEms:
    """The controller as the daemon runs it, except that a voyage plan takes no simulated time."""

    def __init__(self, ship: Ship, voyage: Voyage, *, explains: bool = True) -> None:
        self._explains = explains
        self._ship = ship
        self._voyage = voyage
        self._controller = Controller(ship.plant, voyage.step_s)
        self._telemetry = TelemetryCache(ship.plant, voyage.step_s)
        self._is_screened = may_fail_checks(ship.plant, voyage)

    def decide(self) -> Setpoints | None:
        """None while it has no telemetry to go by, or is blind."""
        now = self._ship.conditions
        if self._is_screened:
            snapshot = self._telemetry.snapshot(self._ship.messages(), now.mission, now.now_s)
        else:
            snapshot = self._ship.telemetry()
        if snapshot is None:
            return None
        time = self._voyage.epoch + timedelta(0, now.now_s)
        setpoints = self._controller.decide(snapshot, now.now_s, time, explains=self._explains)
        if setpoints.blind:
            return None
        if brief := self._controller.brief():
            from ems.planning.planner import make_plan  # most voyages can do without HiGHS

            self._controller.adopt(make_plan(self._ship.plant, brief))
        return setpoints


def launch(plant: Plant, voyage: Voyage, controller: ControllerName = "ems") -> Ship:
    """A ship with the rule for its PMS."""
    if controller == "logged":
        return LoggedShip(plant, voyage)
    pms = partial(Rule, strategy="rule" if controller == "ems" or controller == "hindsight" else controller)
    return Ship(plant, voyage, pms, prompt=controller == "hindsight")


def sail(
    plant: Plant, voyage: Voyage, controller: ControllerName = "ems", *, explains: bool = True
) -> Iterator[Ship]:
    """Yield the ship after each step. The rule-based controllers are its own PMS, given no setpoints.

    Unless the EMS `explains`, its setpoints hold only commands and warnings. The ship sails the same.
    """
    ship = launch(plant, voyage, controller)
    if isinstance(ship, LoggedShip):
        yield from ship.replay()
        return
    supervisor: OfflineEms | Hindsight | None = None
    if controller == "ems":
        supervisor = OfflineEms(ship, voyage, explains=explains)
    elif controller == "hindsight":
        valuation = valuation_of(plant, measure_of(plant, voyage))
        supervisor = Hindsight(ship, launch(plant, voyage, controller), voyage, valuation)
    for conditions in voyage:
        ship.meet(conditions)
        if supervisor and (setpoints := supervisor.decide()):
            ship.receive(setpoints, conditions.now_s)
        ship.advance()
        yield ship


def totals(plant: Plant, voyage: Voyage, controller: ControllerName = "ems") -> Ledger:
    ledger = Ledger()
    for ship in sail(plant, voyage, controller, explains=False):
        ledger = ship.ledger
    return ledger
