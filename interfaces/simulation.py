"""A voyage sailed under a controller and against another, as `ems simulate` and notebooks give it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any, NamedTuple

from ems.plant.plant import Plant
from ems.signals import Mission
from interfaces.errors import UsageError
from interfaces.reports.page import Page
from interfaces.reports.totals import LOG_ASSUMPTION, estimates_for, log_caveats, log_totals, metered_fuel
from interfaces.reports.voyage import voyage_page
from interfaces.voyages import Log, checked_mission
from interfaces.wording import CONTROLLERS
from simulators.baselines.logged import LogCheck, LoggedShip, logged_voyage
from simulators.closed_loop import ControllerName, sail
from simulators.comparison import Comparison
from simulators.downsampling import DownsampledTrace
from simulators.log_voyage import LogVoyage
from simulators.measure import MEASURES, Measure, measure_of
from simulators.scenario import Scenario
from simulators.ship.ledger import Ledger
from simulators.ship.ship import Ship
from simulators.studies.executor import Progress, no_progress
from simulators.voyage import Voyage
from simulators.warning_log import Warned, WarningLog

Recorder = Callable[[Iterator[Ship]], Iterator[Ship]]
"""Keeps something of each step, and passes the steps on."""

IN_A_REPORT: tuple[ControllerName, ...] = ("ems", "rule", "hindsight")


def mission_for(
    plant: Plant,
    mode: str | None,
    controllers: Sequence[ControllerName | None],
    log: Log,
    scenario: Scenario | None,
) -> Mission | None:
    """The mission of this mode, if one is given. A controller that cannot sail the voyage is refused."""
    if "logged" in controllers and scenario:
        raise UsageError("'logged' replays a ship's log, and a scenario has none; give --profile")
    if "logged" in controllers and not log.options.logged:
        cure = f"give --logged {plant.units[0].id}=COLUMN, for each unit"
        raise UsageError(f"'logged' needs the units' powers; {cure}")
    if mode is None:
        return None
    mission = checked_mission("mode", {"mode": mode}, plant)
    weights = mission.weights_for(plant)
    if "hindsight" in controllers and not any(getattr(weights, name) == 1 for name in MEASURES):
        raise UsageError(
            "--mode: hindsight finds the least fuel, cost or CO2; give a mode that weighs just one"
        )
    return mission


class SailedVoyage(NamedTuple):
    ledger: Ledger
    trace: DownsampledTrace
    warned: dict[str, Warned]
    check: LogCheck | None = None
    """Only for `logged`."""

    def totals(self) -> dict[str, Any]:
        return self.ledger.as_dict() | (log_totals(self.check) if self.check else {})


class Simulation:
    """Each controller sails the voyage once, when its run is first needed."""

    def __init__(
        self,
        plant: Plant,
        voyage: Voyage,
        controller: ControllerName,
        against: ControllerName | None,
        *,
        notes: Sequence[str] = (),
        for_report: bool,
        progress: Progress = no_progress,
    ) -> None:
        """`notes` say what was assumed in reading the log."""
        if "logged" in (controller, against):
            logged_voyage(plant, voyage)  # to refuse before the other side has sailed
        self.plant = plant
        self.voyage = voyage
        self.controller = controller
        self.against = against
        self.notes = list(notes)
        self.runs: dict[ControllerName, SailedVoyage] = {}
        self._for_report = for_report
        self._progress = progress

    def sail(self, recorder: Recorder | None = None) -> None:
        """The recorder sees the steps of the first controller only."""
        self._run(self.controller, recorder)
        if self.against:
            self._run(self.against)

    @cached_property
    def measure(self) -> Measure:
        return measure_of(self.plant, self.voyage)

    @property
    def warned(self) -> dict[str, Warned]:
        return self.runs["ems" if "ems" in self.runs else self.controller].warned

    def comparison(self, against: ControllerName) -> Comparison:
        return Comparison(self.runs[self.controller].ledger, self.runs[against].ledger)

    def caveats(self, against: ControllerName) -> list[str]:
        names = CONTROLLERS[self.controller], CONTROLLERS[against]
        caveats = self.comparison(against).caveats(*names, self.measure)
        if "logged" in (self.controller, against):
            caveats += self.log_caveats(is_compared=True)
        return caveats

    def log_caveats(self, *, is_compared: bool = False) -> list[str]:
        """Where the log does not add up. There are none unless `logged` has sailed."""
        run = self.runs.get("logged")
        if not (run and run.check and isinstance(self.voyage, LogVoyage)):
            return []
        return log_caveats(run.check, run.ledger, self.voyage, is_compared=is_compared)

    def metered_fuel(self) -> str:
        """Beside the curves' fuel, in words. Empty unless `logged` has sailed a log that has fuel meters."""
        run = self.runs.get("logged")
        return metered_fuel(run.check, run.ledger) if run and run.check else ""

    def totals(self) -> dict[str, Any]:
        """What `--json` prints."""
        ledger = self.runs[self.controller].ledger
        totals: dict[str, Any] = {
            "plant": self.plant.name,
            "controller": self.controller,
            "step_s": self.voyage.step_s,
            **self.runs[self.controller].totals(),
        }
        if estimates := estimates_for(self.plant, self.voyage, ledger):
            totals["estimates"] = estimates._asdict()
        totals["notes"] = self.notes
        if self.against:
            totals |= self._saving(self.against)
        elif self.controller == "logged":
            totals["caveats"] = self.log_caveats()
        totals["warnings"] = {name: asdict(one) for name, one in self.warned.items()}
        return totals

    def page(self, source: str) -> Page:
        """`source` names the log or the scenario."""
        for name in IN_A_REPORT:
            self._run(name)
        remarks = [f"Reading the log: {note}." for note in self.notes]
        if isinstance(self.voyage, LogVoyage) and self.voyage.profile.logged_kw:
            self._run("logged")
            remarks.insert(0, LOG_ASSUMPTION)
        drawn = {str(name): (run.ledger, run.trace) for name, run in self.runs.items()}
        return voyage_page(
            self.plant,
            self.voyage,
            source,
            drawn,
            remarks,
            self.warned,
            metered=self.metered_fuel(),
            log_caveats=self.log_caveats(is_compared=True),
        )

    def _saving(self, against: ControllerName) -> dict[str, Any]:
        comparison = self.comparison(against)
        saving: dict[str, Any] = {
            "against": {"controller": against, **self.runs[against].totals()},
            "measure": self.measure,
            "saved_fuel_kg": comparison.saved_kg,
            "saved_co2_kg": comparison.saved_co2_kg,
            "caveats": self.caveats(against),
        }
        if comparison.saved_cost is not None:
            saving["saved_cost"] = comparison.saved_cost
        return saving

    def _run(self, controller: ControllerName, recorder: Recorder | None = None) -> None:
        if controller in self.runs:
            return
        warning_log = WarningLog(self.plant)
        watched = warning_log.watch(sail(self.plant, self.voyage, controller, explains=False))
        steps = recorder(watched) if recorder else watched
        downsampled = DownsampledTrace()
        if self._for_report:
            steps = downsampled.watch(steps)
        ledger = Ledger()
        check = None
        for ship in self._progress(steps, f"Sailing: {CONTROLLERS[controller]}", len(self.voyage)):
            ledger = ship.ledger
            check = ship.check if isinstance(ship, LoggedShip) else None
        self.runs[controller] = SailedVoyage(ledger, downsampled, warning_log.warned, check)
