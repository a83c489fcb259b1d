"""`ems simulate`."""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, NamedTuple

from rich.progress import track

from ems.plant.plant import Plant
from ems.signals import Mission
from interfaces.cli.options import (
    COLUMNS,
    DateOrderFlag,
    DecimalFlag,
    EncodingFlag,
    JsonFlag,
    LoadColumnFlag,
    ModeFlag,
    OperationFlag,
    PlantFlag,
    PowerUnitFlag,
    ProfileFlag,
    ReportFlag,
    ScenarioFlag,
    SheetFlag,
    TimeColumnFlag,
    TimeUnitFlag,
    TimezoneFlag,
    check_operation,
    check_output,
    checked_mission,
    flag,
    positive,
)
from interfaces.cli.scenarios import all_in
from interfaces.cli.tables import print_caveats, side_by_side, totals_table
from interfaces.cli.terminal import err, load_kernel, out, print_notes
from interfaces.errors import UsageError
from interfaces.files.documents import find_log, read_plant, read_scenario
from interfaces.files.logs import Names, read_log
from interfaces.files.table import Spelling
from interfaces.files.times import Timing
from interfaces.files.trace import traced
from interfaces.reports import compliance
from interfaces.reports.saving import savings, trade_off
from interfaces.reports.totals import warnings_given
from interfaces.reports.voyage import voyage_page
from interfaces.wording import CONTROLLERS
from simulators.closed_loop import ControllerName, sail
from simulators.comparison import Comparison
from simulators.downsampling import DownsampledTrace
from simulators.measure import MEASURES, Measure, measure_of
from simulators.ship.ledger import Ledger
from simulators.voyage import LogVoyage, ScenarioVoyage, Voyage
from simulators.warning_log import Warned, WarningLog


class Run(NamedTuple):
    ledger: Ledger
    trace: DownsampledTrace
    warned: dict[str, Warned]


Runs = dict[ControllerName, Run]


def simulate(
    plant: PlantFlag,
    profile: ProfileFlag = None,
    scenario: ScenarioFlag = None,
    controller: Annotated[ControllerName, flag("controller", "Who runs the plant.")] = "ems",
    against: Annotated[
        ControllerName | None, flag("against", "Run this one too, and give the saving.")
    ] = None,
    mode: ModeFlag = None,
    operation: OperationFlag = None,
    step_s: Annotated[
        float | None, positive("step-s", "Default: the log's median spacing, or 1 for a scenario.")
    ] = None,
    trace: Annotated[Path | None, flag("trace", "Write every step to this file.", "OUT.csv")] = None,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
    load_column: LoadColumnFlag = None,
    time_column: TimeColumnFlag = None,
    shaft_columns: Annotated[
        list[str] | None, flag("shaft-columns", "For each shaft.", "SHAFT=POWER,SPEED", **COLUMNS)
    ] = None,
    speed_column: Annotated[
        str | None, flag("speed-column", "The ship's speed, in place of the shafts.", "NAME", **COLUMNS)
    ] = None,
    mode_column: Annotated[str | None, flag("mode-column", "The mission's mode.", "NAME", **COLUMNS)] = None,
    operation_column: Annotated[
        str | None, flag("operation-column", "The mission's operation.", "NAME", **COLUMNS)
    ] = None,
    shore_column: Annotated[
        str | None, flag("shore-column", "Whether shore power is connected.", "NAME", **COLUMNS)
    ] = None,
    price_column: Annotated[
        str | None, flag("price-column", "The price of a kWh from the shore.", "NAME", **COLUMNS)
    ] = None,
    renewables_column: Annotated[
        str | None, flag("renewables-column", "The power that the renewables could give.", "NAME", **COLUMNS)
    ] = None,
    encoding: EncodingFlag = None,
    sheet: SheetFlag = None,
    decimal: DecimalFlag = None,
    power_unit: PowerUnitFlag = None,
    date_order: DateOrderFlag = None,
    timezone: TimezoneFlag = None,
    time_unit: TimeUnitFlag = None,
) -> None:
    """Run the closed loop offline, on a ship's log or a scenario."""
    ship = read_plant(plant)
    mission = _mission(mode, ship, with_hindsight="hindsight" in (controller, against))
    check_operation(operation, ship)
    check_output("trace", trace, plant, profile, scenario)
    check_output("report", report, plant, profile, scenario)
    shafts = dict(map(_shaft, shaft_columns or ()))
    names = Names(
        load_column or (),
        time_column,
        speed_column,
        mode_column,
        shafts,
        shore_column,
        operation_column,
        price_column,
        renewables_column,
    )
    voyage: Voyage
    notes: list[str] = []
    if profile and not scenario:
        spelling = Spelling(encoding, sheet, decimal, power_unit)
        log = read_log(find_log(profile), names, ship, spelling, Timing(date_order, timezone, time_unit))
        if not (log.shafts or _has_own_bus_source(ship)):
            raise UsageError(
                f"{plant}: has no genset or battery to carry a log's load; give the shafts' columns"
            )
        if operation is not None:
            log = replace(log, operations=[operation] * len(log.start_s))
        voyage = LogVoyage(log, step_s, mission)
        notes = log.notes
        print_notes(profile, notes)
    elif scenario and not profile and names == Names():
        voyage = ScenarioVoyage(all_in(read_scenario(scenario, ship), operation), step_s or 1.0, mission)
    else:
        raise UsageError("give either --profile with a log (and any flags for its columns), or --scenario")
    runs = _run_all(ship, voyage, controller, against, trace, for_report=bool(report))
    if report:
        source = f"Log {profile.name}" if profile else f"Scenario {Path(str(scenario)).stem}"
        _write_report(report, ship, voyage, source, runs, notes)
    ledgers = {name: run.ledger for name, run in runs.items()}
    warned = runs["ems"].warned if "ems" in runs else {}
    if as_json:
        summary = _as_json(ship, voyage, ledgers, controller, against, notes)
        summary["warnings"] = {name: asdict(one) for name, one in warned.items()}
        print(json.dumps(summary))
        return
    if report and not against and controller != "rule":
        against = "rule"
    _print_totals(ship, voyage, ledgers, controller, against)
    for sentence in warnings_given(warned):
        out.print(f"\n{sentence}", style="bold")
    if profile:
        _warn_if_unserved(ledgers[controller])


def _mission(mode: str | None, plant: Plant, *, with_hindsight: bool) -> Mission | None:
    if mode is None:
        return None
    mission = checked_mission("mode", {"mode": mode}, plant)
    weights = mission.weights_for(plant)
    if with_hindsight and not any(getattr(weights, name) == 1 for name in MEASURES):
        raise UsageError(
            "--mode: hindsight finds the least fuel, cost or CO2; give a mode that weighs just one"
        )
    return mission


def _has_own_bus_source(plant: Plant) -> bool:
    return any(able.is_set or able.stores for able in plant.capabilities)


def _run_all(
    plant: Plant,
    voyage: Voyage,
    controller: ControllerName,
    against: ControllerName | None,
    trace: Path | None,
    *,
    for_report: bool,
) -> Runs:
    """Each controller runs once. The trace is of the first."""
    names = [controller]
    if against:
        names.append(against)
    if for_report:
        names += ["ems", "rule", "hindsight"]
    if "ems" in names:
        load_kernel()
    runs = {controller: _run(plant, voyage, controller, trace, for_report)}
    for name in names:
        if name not in runs:
            runs[name] = _run(plant, voyage, name, None, for_report)
    return runs


def _write_report(
    path: Path, plant: Plant, voyage: Voyage, source: str, runs: Runs, notes: list[str]
) -> None:
    remarks = [f"Reading the log: {note}." for note in notes]
    drawn = {str(name): (run.ledger, run.trace) for name, run in runs.items()}
    voyage_page(plant, voyage, source, drawn, remarks, runs["ems"].warned).write(path)


def _as_json(
    plant: Plant,
    voyage: Voyage,
    ledgers: dict[ControllerName, Ledger],
    controller: ControllerName,
    against: ControllerName | None,
    notes: list[str],
) -> dict[str, object]:
    summary: dict[str, object] = {"plant": plant.name, "controller": controller, "step_s": voyage.step_s}
    summary |= ledgers[controller].as_dict()
    if estimates := compliance.estimates_for(plant, voyage, ledgers[controller]):
        summary["estimates"] = estimates._asdict()
    summary["notes"] = notes
    if against:
        summary |= _saving_as_json(ledgers, controller, against, measure_of(plant, voyage))
    return summary


def _print_totals(
    plant: Plant,
    voyage: Voyage,
    ledgers: dict[ControllerName, Ledger],
    controller: ControllerName,
    against: ControllerName | None,
) -> None:
    hours = ledgers[controller].duration_s / 3600
    out.print(f"{plant.name}: {hours:,.1f} h in steps of {voyage.step_s:g} s\n", style="bold")
    out.print(totals_table({str(name): ledger for name, ledger in ledgers.items()}))
    if estimates := [
        one for ledger in ledgers.values() if (one := compliance.estimates_for(plant, voyage, ledger))
    ]:
        out.print(f"\n{compliance.HEADING}", style="bold")
        out.print(side_by_side(list(ledgers), compliance.estimate_rows(estimates)))
        out.print(compliance.estimate_basis(estimates[0]))
    if against:
        _print_saving(plant, ledgers, controller, against, measure_of(plant, voyage))


def _warn_if_unserved(ledger: Ledger) -> None:
    if ledger.unserved_kwh > 0.01 * ledger.load_kwh:
        err.print("Over 1 % of the load went unserved. Check the plant's ratings, and the log's unit.")


def _saving_as_json(
    ledgers: dict[ControllerName, Ledger],
    controller: ControllerName,
    against: ControllerName,
    measure: Measure,
) -> dict[str, object]:
    comparison = Comparison(ledgers[controller], ledgers[against])
    saving: dict[str, object] = {
        "against": {"controller": against, **ledgers[against].as_dict()},
        "measure": measure,
        "saved_fuel_kg": comparison.saved_kg,
        "saved_co2_kg": comparison.saved_co2_kg,
        "caveats": comparison.caveats(CONTROLLERS[controller], CONTROLLERS[against], measure),
    }
    if comparison.saved_cost is not None:
        saving["saved_cost"] = comparison.saved_cost
    return saving


def _print_saving(
    plant: Plant,
    ledgers: dict[ControllerName, Ledger],
    controller: ControllerName,
    against: ControllerName,
    measure: Measure,
) -> None:
    comparison = Comparison(ledgers[controller], ledgers[against])
    out.print()
    for saved in savings(plant, comparison, measure).values():
        share = "" if saved.part is None else f", or {saved.part:z.1%}"
        out.print(f"Saving against {against}: {saved.figure(1)} {saved.what}{share}", style="bold")
    if verdict := trade_off(plant, comparison, measure):
        out.print(verdict, style="bold")
    print_caveats(comparison.caveats(CONTROLLERS[controller], CONTROLLERS[against], measure))


def _shaft(text: str) -> tuple[str, tuple[str, str]]:
    name, _, columns = text.partition("=")
    if columns.count(",") != 1:
        raise UsageError(f"--shaft-columns: expected such as port=PortPower,PortRpm, not '{text}'")
    power, speed = columns.split(",")
    return name.strip(), (power, speed)


def _run(plant: Plant, voyage: Voyage, controller: ControllerName, trace: Path | None, drawn: bool) -> Run:
    warning_log = WarningLog()
    steps = warning_log.watch(sail(plant, voyage, controller))
    if trace:
        steps = traced(steps, trace, voyage.epoch)
    downsampled = DownsampledTrace()
    if drawn:
        steps = downsampled.watch(steps)
    ledger = Ledger()
    label = f"Sailing: {CONTROLLERS[controller]}"
    for ship in track(
        steps, label, total=len(voyage), console=err, transient=True, disable=not err.is_terminal
    ):
        ledger = ship.ledger
    return Run(ledger, downsampled, warning_log.warned)
