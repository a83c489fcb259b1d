"""What the daemon writes down: its log and, with a state directory, the journal and the state."""

import contextlib
import math
import os
import queue
import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from ems.control.state import State
from ems.journal.records import Cycle, Event, Opening, Record
from ems.plant.plant import Plant
from ems.signals import Setpoints, Status
from interfaces.daemon.missions import MissionHistory
from interfaces.daemon.order_book import StoredOrders
from interfaces.daemon.supervisor import Supervisor
from interfaces.errors import UsageError, causes
from interfaces.files.journal import JournalWriter
from interfaces.mqtt.latest import BYTE_ORDER_MARK
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase
from interfaces.units import power_orders, run_orders

# The state directory. A thread of its own writes there, so that no disk can delay or stop a cycle.


STATE = "state.json"
MISSIONS = "missions.json"
ORDERS = "orders.json"
MOST_WAITING = 300
RETRY_S = 5.0
CLOSING_S = 3.0
LARGEST_STATE_BYTES = 20_000_000

M = TypeVar("M", bound=BaseModel)


class StateDirectory:
    def __init__(self, folder: Path, journal_bytes: int) -> None:
        self._folder = folder
        self._journal = JournalWriter(folder / "journal", journal_bytes)
        self._jobs: queue.Queue[Callable[[], None] | None] = queue.Queue(MOST_WAITING)
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._faults = dict.fromkeys(("state_unreadable", "state_not_saved", "journal_not_written"), False)
        self._lock: int | None = None
        self._has_gap = True
        """A record is missing since the last checkpoint, so no more are written until the next."""
        self._checkpoint_queued = False
        self._retry_at = 0.0
        self._unreadable_in_place = False
        """An unreadable state file is still in place, and must not be overwritten."""
        self.unsaved: set[str] = set()
        """The documents that could not be written, and are to be saved again."""

    def open(self) -> State | None:
        """Lock the directory, and return the state that was saved in it."""
        import fcntl  # Windows has none, and its offline commands import this module

        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
        try:
            self._lock = os.open(self._folder, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(
                f"--state-dir: another daemon is using {self._folder}; give each its own"
            ) from None
        except OSError:
            pass  # writing will fail too, and raise the alarm
        self._thread.start()
        return self._load()

    def close(self) -> None:
        with contextlib.suppress(queue.Full):
            self._jobs.put(None, timeout=CLOSING_S)
            self._thread.join(CLOSING_S)
        if self._lock is not None and not self._thread.is_alive():
            os.close(self._lock)

    @property
    def alarms(self) -> list[str]:
        faults = self._faults | {"state_not_saved": self._faults["state_not_saved"] or bool(self.unsaved)}
        return [name for name, raised in faults.items() if raised]

    @property
    def wants_checkpoint(self) -> bool:
        wanted = self._has_gap or self._journal.wants_opening
        return wanted and not self._checkpoint_queued and time.monotonic() >= self._retry_at

    def save(self, state: State) -> None:
        self._queue("state_not_saved", partial(self._write_state, state))

    def save_document(self, name: str, document: BaseModel) -> None:
        if not self._queue("state_not_saved", partial(self._write_document, name, document)):
            self.unsaved.add(name)

    def load_document(self, name: str, model: type[M], *, is_only_copy: bool) -> M | None:
        """None if there is none to read. An only copy that is unreadable is set aside, with an alarm."""
        try:
            return model.model_validate_json((self._folder / name).read_bytes().removeprefix(BYTE_ORDER_MARK))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValidationError) as error:
            logs.warn("a stored file is forgotten", name, file=name, cause=str(error)[:500])
            if is_only_copy:
                with contextlib.suppress(OSError):
                    self._set_aside(name)
                self._raise_alarm("state_unreadable", f"{name} cannot be read; it is kept")
            return None

    def record(self, record: Record) -> None:
        if isinstance(record, Opening):
            self._has_gap = False
            self._checkpoint_queued = True
        if self._has_gap:
            return
        if not self._queue("journal_not_written", partial(self._write_record, record)):
            self._has_gap = True
            self._checkpoint_queued = False
            self._retry_at = time.monotonic() + RETRY_S

    def _queue(self, alarm: str, job: Callable[[], None]) -> bool:
        try:
            self._jobs.put_nowait(job)
        except queue.Full:
            self._raise_alarm(alarm, "the disk cannot keep up")
            return False
        return True

    def _work(self) -> None:
        while job := self._jobs.get():
            job()
        self._journal.close()

    def _write_record(self, record: Record) -> None:
        try:
            self._journal.write(record)
            if isinstance(record, Opening):
                self._faults["journal_not_written"] = False
        except (OSError, ValueError) as error:
            self._retry_at = time.monotonic() + RETRY_S
            self._journal.close()
            self._raise_alarm("journal_not_written", str(error))
        if isinstance(record, Opening):
            self._checkpoint_queued = False

    def _write_state(self, state: State) -> None:
        """`run` is left out, since a restart drops it."""
        try:
            if self._unreadable_in_place:
                self._set_aside(STATE)
                self._unreadable_in_place = False
            self._replace(STATE, state.model_dump_json(exclude={"run"}, exclude_none=True))
            self._faults["state_not_saved"] = False
        except OSError as error:
            self._raise_alarm("state_not_saved", str(error))

    def _write_document(self, name: str, document: BaseModel) -> None:
        try:
            self._replace(name, document.model_dump_json(exclude_none=True))
            self.unsaved.discard(name)
        except OSError as error:
            self.unsaved.add(name)
            self._log_alarm("state_not_saved", str(error))

    def _replace(self, name: str, text: str) -> None:
        """Atomically, even if the power fails."""
        self._folder.mkdir(parents=True, exist_ok=True)
        new = self._folder / f"{name}.new"
        with new.open("wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        new.replace(self._folder / name)

    def _load(self) -> State | None:
        try:
            with (self._folder / STATE).open("rb") as file:
                return State.model_validate_json(file.read(LARGEST_STATE_BYTES).removeprefix(BYTE_ORDER_MARK))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValidationError) as error:
            cause = causes(error)[0] if isinstance(error, ValidationError) else error
            self._unreadable_in_place = True
            with contextlib.suppress(OSError):
                self._set_aside(STATE)
                self._unreadable_in_place = False
            self._raise_alarm("state_unreadable", f"{STATE}: {cause}; it is kept, and the EMS learns anew")
            return None

    def _set_aside(self, name: str) -> None:
        (self._folder / name).rename(
            self._folder / f"{name}.unreadable-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
        )

    def _raise_alarm(self, alarm: str, cause: str) -> None:
        self._faults[alarm] = True
        self._log_alarm(alarm, cause)

    def _log_alarm(self, alarm: str, cause: str) -> None:
        logs.warn("alarm", alarm, alarm=alarm, folder=str(self._folder), cause=cause[:500])


# What is written, and when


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
