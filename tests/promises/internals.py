"""All that these tests take from the product's internal modules. When one moves, mend it here."""

from dataclasses import fields
from typing import get_args

from prometheus_client import generate_latest

from ems.control.start_stop import UnitState
from ems.control.state import State
from ems.journal.records import RECORD
from ems.signals import Status
from interfaces.cli.app import app_with
from interfaces.daemon.inbox import Inbox
from interfaces.daemon.metrics import Metrics
from interfaces.files import documents
from interfaces.files.documents import bundled
from interfaces.files.journal import read_journal
from interfaces.history.days import TimeSpan
from interfaces.history.reader import HistoryReader
from interfaces.mqtt import topics
from interfaces.notebook import Result, StudyKind
from interfaces.runtime.clock import Clock
from interfaces.voyages import LogOptions
from interfaces.watch.scene import Scene
from simulators.ship.ledger import Ledger
from simulators.studies.concepts.case import ConceptStudy
from simulators.studies.concepts.result import Concepts
from simulators.studies.reserve.case import ReserveStudy
from simulators.studies.reserve.study import Reserve
from simulators.studies.retrofit.case import RetrofitStudy
from simulators.studies.retrofit.study import Retrofit
from simulators.studies.survivability.case import SurvivabilityStudy
from simulators.studies.survivability.study import Survivability
from simulators.studies.trade_off import TradeOff

__all__ = ["RECORD", "State", "app_with", "bundled"]

TOPICS_BEYOND_ASYNCAPI = [*topics.ADVISING, topics.SIMULATOR]
SIMULATOR_STATE = topics.SimulatorState
STUDY_RESULTS = {
    "concepts": Concepts,
    "reserve": Reserve,
    "survivability": Survivability,
    "retrofit": Retrofit,
    "trade-off": TradeOff,
}
STUDY_KINDS = get_args(StudyKind)
LOG_OPTIONS = [one.name for one in fields(LogOptions)]


def result_attributes():
    """The public ones that a `Result` is given when it is made."""
    return [name for name in vars(Result({}, trace=None, page=None)) if not name.startswith("_")]


def keys_of_a_rise(folder):
    """Those that outlast opening a stored state. Its schema names none, as a rise is a plain mapping."""
    state = State.model_validate_json((folder / "state.json").read_bytes()).model_dump(mode="json")
    return {key for margin in state["margins"].values() for rise in margin["rises"] for key in rise}


def ship_totals():
    """What `ems ship --json` prints."""
    return Ledger().as_dict()


def open_file(kind, path):
    """The model of a stored file. A signal map or a register map is of the plant file beside it."""
    readers = {
        "plant": lambda: documents.read_plant(str(path)),
        "scenario": lambda: documents.read_scenario(str(path), None),
        "case": lambda: documents.read_case(str(path))[0],
        "signal-map": lambda: documents.read_signal_map(path, open_file("plant", path.with_stem("plant"))),
        "register-map": lambda: open_wiring(path).register_map,
        "study-concepts": lambda: documents.read_study(path, ConceptStudy, None)[0],
        "study-reserve": lambda: documents.read_study(path, ReserveStudy, None)[0],
        "study-retrofit": lambda: documents.read_study(path, RetrofitStudy, None)[0],
        "study-survivability": lambda: documents.read_study(path, SurvivabilityStudy, None)[0],
    }
    return readers[kind]()


def open_wiring(path):
    return documents.read_register_map(path, open_file("plant", path.with_stem("plant")))


def open_journal(folder):
    return list(read_journal([folder], note=print))


def open_history(folder):
    """Its events, each day's totals, and its scenes."""
    reader = HistoryReader(folder)
    always = TimeSpan()
    scenes = [Scene.model_validate(scene) for scene in reader.scenes(always)]
    return list(reader.events(always)), list(reader.days(always).values()), scenes


def scrape(folder):
    """What a daemon serves at /metrics once it has run the planned cycle of this state directory."""
    records = open_journal(folder)
    plant = records[0].plant
    cycle = next(record for record in records if record.kind == "cycle" and record.plan)
    inbox = Inbox(plant, Clock(1), max_age_s=3, max_skew_s=30)
    inbox.pms(b'{"aux_load_kw": 400}', False)
    inbox.pms.settle()
    metrics = Metrics(plant, inbox)
    metrics.set_status(Status(state="online", reason="", instance=""), connected=True, leading=True)
    metrics.record(cycle, 1, {unit.id: UnitState() for unit in plant.units})
    metrics.plan = cycle.plan
    metrics.saving = State.model_validate_json((folder / "state.json").read_bytes()).saving
    return generate_latest(metrics.registry).decode()
