"""`ems simulate`."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from ems.plant.plant import Plant
from ems.signals import Mission
from interfaces.cli.options import (
    COLUMNS,
    TABLE,
    DateOrderFlag,
    DecimalFlag,
    EncodingFlag,
    JsonFlag,
    LoadColumnFlag,
    LoggedFlag,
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
    by_id,
    check_operation,
    check_output,
    checked_mission,
    flag,
    positive,
)
from interfaces.cli.scenarios import all_in
from interfaces.cli.tables import print_caveats, side_by_side, totals_table
from interfaces.cli.terminal import err, load_kernel, out, print_notes, progress_bar
from interfaces.errors import UsageError
from interfaces.files.documents import find_log, read_plant, read_scenario
from interfaces.files.log_files import label_of
from interfaces.files.logs import Names, read_log
from interfaces.files.table import Spelling
from interfaces.files.times import Timing
from interfaces.files.trace import traced
from interfaces.reports import compliance
from interfaces.reports.saving import savings, trade_off
from interfaces.reports.totals import warnings_given
from interfaces.simulation import Simulation
from simulators.closed_loop import ControllerName
from simulators.log_voyage import LogVoyage
from simulators.measure import MEASURES
from simulators.ship.ledger import Ledger
from simulators.voyage import ScenarioVoyage, Voyage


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
    logged: LoggedFlag = None,
    fuel_column: Annotated[
        list[str] | None,
        flag(
            "fuel-column", "A fuel meter, as a flow or a running counter. Several add up.", "NAME", **COLUMNS
        ),
    ] = None,
    fuel_unit: Annotated[
        str | None, flag("fuel-unit", "Where the header gives none: kg/h, l/h, kg, l, ...", "UNIT", **TABLE)
    ] = None,
    density_kg_per_l: Annotated[
        float | None, flag("density-kg-per-l", "For fuel that is metered by volume.", "N", **TABLE)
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
    if "logged" in (controller, against):
        _check_logged(ship, scenario, logged)
    check_output("trace", trace, plant, scenario, *profile or ())
    check_output("report", report, plant, scenario, *profile or ())
    shafts = _shafts(shaft_columns)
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
        by_id("logged", logged, "dg1=Gen1Power"),
        fuel_column or (),
    )
    voyage: Voyage
    notes: list[str] = []
    if profile and not scenario:
        spelling = Spelling(encoding, sheet, decimal, power_unit, fuel_unit, density_kg_per_l)
        timing = Timing(date_order, timezone, time_unit)
        log = read_log([find_log(path) for path in profile], names, ship, spelling, timing)
        if not (log.shafts or _has_own_bus_source(ship)):
            raise UsageError(
                f"{plant}: has no genset or battery to carry a log's load; give the shafts' columns"
            )
        if operation is not None:
            log = replace(log, operations=[operation] * len(log.start_s))
        voyage = LogVoyage(log, step_s, mission)
        notes = log.notes
        print_notes(label_of(profile), notes)
        if logged and not (report or "logged" in (controller, against)):
            err.print("To see the plant as it was logged, give --against logged.")
    elif scenario and not profile and names == Names():
        voyage = ScenarioVoyage(all_in(read_scenario(scenario, ship), operation), step_s or 1.0, mission)
    else:
        raise UsageError("give either --profile with a log (and any flags for its columns), or --scenario")
    simulation = Simulation(
        ship, voyage, controller, against, notes=notes, for_report=bool(report), progress=progress_bar
    )
    if report or "ems" in (controller, against):
        load_kernel()
    simulation.sail(partial(traced, path=trace, epoch=voyage.epoch) if trace else None)
    if report:
        source = f"Scenario {Path(str(scenario)).stem}"
        if profile:
            source = f"Log {label_of([Path(path.name) for path in profile])}"
        simulation.page(source).write(report)
    if as_json:
        print(json.dumps(simulation.totals()))
        return
    _print_totals(simulation)
    if metered := simulation.metered_fuel():
        out.print(f"\n{metered}")
    if report and not against and controller != "rule":
        against = "rule"
    if against:
        _print_saving(simulation, against)
    else:
        for caveat in simulation.log_caveats():
            out.print(f"\n{caveat}", style="bold")
    for sentence in warnings_given(simulation.warned):
        out.print(f"\n{sentence}", style="bold")
    if profile:
        _warn_if_unserved(simulation.runs[controller].ledger)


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


def _check_logged(plant: Plant, scenario: str | None, logged: list[str] | None) -> None:
    if scenario:
        raise UsageError("'logged' replays a ship's log, and a scenario has none; give --profile")
    if not logged:
        raise UsageError(
            f"'logged' needs the units' powers; give --logged {plant.units[0].id}=COLUMN, for each unit"
        )


def _has_own_bus_source(plant: Plant) -> bool:
    return any(able.is_set or able.stores for able in plant.capabilities)


def _print_totals(simulation: Simulation) -> None:
    plant = simulation.plant
    voyage = simulation.voyage
    ledgers = {str(name): run.ledger for name, run in simulation.runs.items()}
    hours = ledgers[simulation.controller].duration_s / 3600
    out.print(f"{plant.name}: {hours:,.1f} h in steps of {voyage.step_s:g} s\n", style="bold")
    out.print(totals_table(plant, ledgers))
    if estimates := [
        one for ledger in ledgers.values() if (one := compliance.estimates_for(plant, voyage, ledger))
    ]:
        out.print(f"\n{compliance.HEADING}", style="bold")
        out.print(side_by_side(list(ledgers), compliance.estimate_rows(estimates)))
        out.print(compliance.estimate_basis(estimates[0]))


def _warn_if_unserved(ledger: Ledger) -> None:
    if ledger.unserved_kwh > 0.01 * ledger.load_kwh:
        err.print("Over 1 % of the load went unserved. Check the plant's ratings, and the log's unit.")


def _print_saving(simulation: Simulation, against: ControllerName) -> None:
    plant = simulation.plant
    measure = simulation.measure
    comparison = simulation.comparison(against)
    out.print()
    for saved in savings(plant, comparison, measure).values():
        share = "" if saved.part is None else f", or {saved.part:z.1%}"
        out.print(f"Saving against {against}: {saved.figure(1)} {saved.what}{share}", style="bold")
    if verdict := trade_off(plant, comparison, measure):
        out.print(verdict, style="bold")
    print_caveats(simulation.caveats(against))


def _shafts(texts: list[str] | None) -> dict[str, tuple[str, str]]:
    example = "port=PortPower,PortRpm"
    shafts = {}
    for name, columns in by_id("shaft-columns", texts, example).items():
        if columns.count(",") != 1:
            raise UsageError(f"--shaft-columns: expected such as {example}, not '{name}={columns}'")
        power, speed = columns.split(",")
        shafts[name] = power, speed
    return shafts
