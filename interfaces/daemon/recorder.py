"""What the daemon writes down: its log and, with a state directory, the journal and the state."""

import math
from datetime import datetime
from pathlib import Path

from pydantic import BaseModel

from ems.control.state import State
from ems.journal.records import Cycle, Event
from ems.plant.plant import Plant
from ems.signals import Setpoints, Status
from interfaces.daemon.missions import MissionHistory
from interfaces.daemon.order_book import StoredOrders
from interfaces.daemon.store import MISSIONS, ORDERS, StateDirectory
from interfaces.daemon.supervisor import Supervisor
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase
from interfaces.units import power_orders, run_orders

SAVE_S = 30.0
"""In real time. The state is saved this often."""
SAVE_CHANGE_S = 1.0
"""And this soon after a change in the mission, the running units or the zones' switches."""


class Recorder:
    def __init__(self, plant: Plant, clock: Timebase, state_dir: Path | None, journal_bytes: int) -> None:
        self._plant = plant
        self._clock = clock
        self._store = StateDirectory(state_dir, journal_bytes) if state_dir else None
        self._supervisor: Supervisor | None = None
        self._last_logged: object = None
        self._suspect: set[str] = set()
        self._locked_out: set[str] = set()
        self._drifted: set[str] = set()
        self._last_saved: object = None
        self._saved_at = -math.inf
        self._documents: dict[str, BaseModel] = {ORDERS: StoredOrders()}
        """By file name: the latest of each."""
        self._changed: set[str] = set()
        self._documents_saved_at: dict[str, float] = {}

    def __enter__(self) -> State | None:
        return self._store.open() if self._store else None

    def __exit__(self, *_: object) -> None:
        if self._store:
            for name in self._changed:
                self._store.save_document(name, self._documents[name])
            if self._supervisor:
                self._store.save(self._supervisor.state())
            self._store.close()

    @property
    def alarms(self) -> list[str]:
        return self._store.alarms if self._store else []

    def saved_missions(self) -> MissionHistory | None:
        """The state has the last mission too."""
        return (
            self._store.load_document(MISSIONS, MissionHistory, is_only_copy=False) if self._store else None
        )

    def saved_orders(self) -> StoredOrders | None:
        return self._store.load_document(ORDERS, StoredOrders, is_only_copy=True) if self._store else None

    def orders(self, stored: StoredOrders) -> None:
        self._keep(ORDERS, stored)

    def missions(self, history: MissionHistory, *, has_switch: bool = False) -> None:
        """Saved apart from the controller's state, since missions also come while no cycle runs.

        With a switch, even no mission is saved, or a restart would take the switch's choice for the mission.
        """
        if history.in_force or has_switch:
            self._keep(MISSIONS, history)

    def _keep(self, name: str, document: BaseModel) -> None:
        if self._store is None:
            return
        if document != self._documents.get(name):
            self._documents[name] = document
            self._changed.add(name)
        is_due = self._clock.real_s() - self._documents_saved_at.get(name, -math.inf) >= SAVE_CHANGE_S
        if is_due and (name in self._changed or name in self._store.unsaved):
            self._changed.discard(name)
            self._documents_saved_at[name] = self._clock.real_s()
            self._store.save_document(name, document)

    def before_cycle(self, supervisor: Supervisor) -> None:
        """A new controller starts a new journal file."""
        if self._store and supervisor.needs_checkpoint:
            self._store.record(supervisor.checkpoint())

    def after_cycle(self, supervisor: Supervisor, cycle: Cycle) -> None:
        self._supervisor = supervisor
        if cycle.sent:
            self._log_if_changed(cycle.setpoints)
            self._log_distrust(cycle.setpoints)
        if plan := cycle.plan:
            logs.info(
                "plan", reason=plan.reason, speed_kn=plan.advised_speed_kn, shortfall_nm=plan.shortfall_nm
            )
        if self._store:
            self._store.record(cycle)
            if self._store.wants_checkpoint and not supervisor.is_busy:
                self._store.record(supervisor.checkpoint())
        self._save_if_due(supervisor, cycle.setpoints)

    def status(self, status: Status, utc: datetime) -> None:
        if logs.is_within_quota("status"):
            logs.info("status", state=status.state, reason=status.reason)
            if self._store:
                self._store.record(Event(kind="status", time=utc, state=status.state, reason=status.reason))

    def _log_if_changed(self, setpoints: Setpoints) -> None:
        outline = (
            setpoints.mission,
            run_orders(self._plant, setpoints),
            _zone_buses(setpoints),
            setpoints.unmet,
            setpoints.faults,
            set(setpoints.warnings),
            setpoints.shed_kw > 0,
            setpoints.fallback,
        )
        if outline != self._last_logged and logs.is_within_quota("dispatch"):
            self._last_logged = outline
            mission = setpoints.mission.label
            logs.info("dispatch", seq=setpoints.seq, mission=mission, explanation=setpoints.explanation)

    def _log_distrust(self, setpoints: Setpoints) -> None:
        """All that is suspect, locked out or drifted, whenever that list changes. An empty one ends it."""
        if setpoints.suspect.keys() != self._suspect and logs.is_within_quota("suspect"):
            self._suspect = set(setpoints.suspect)
            logs.info("suspect", readings=setpoints.suspect, used_instead=setpoints.used_instead)
        if setpoints.locked_out.keys() != self._locked_out and logs.is_within_quota("locked out"):
            self._locked_out = set(setpoints.locked_out)
            logs.info("locked out", units=setpoints.locked_out)
        if setpoints.drifted.keys() != self._drifted and logs.is_within_quota("drifted"):
            self._drifted = set(setpoints.drifted)
            logs.info("drifted", units=setpoints.drifted)

    def _save_if_due(self, supervisor: Supervisor, setpoints: Setpoints) -> None:
        runs = run_orders(self._plant, setpoints)
        powers_kw = power_orders(self._plant, setpoints)
        loaded = [name for name in runs if powers_kw[name] > 0]
        outline = (setpoints.mission, runs, loaded, _zone_buses(setpoints))
        interval_s = SAVE_S if outline == self._last_saved else SAVE_CHANGE_S
        if self._clock.real_s() - self._saved_at < interval_s:
            return
        # Taken even without a state directory: a controller that fails is replaced from this state.
        state = supervisor.state()
        self._last_saved = outline
        self._saved_at = self._clock.real_s()
        if self._store:
            self._store.save(state)


def _zone_buses(setpoints: Setpoints) -> list[str]:
    return [zone.bus for zone in setpoints.zones.values()]
