"""`ems study trade-off`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from interfaces.cli import options
from interfaces.cli.options import COLUMNS, check_operation, check_output, flag, positive
from interfaces.cli.scenarios import all_in
from interfaces.cli.simulate import _has_own_bus_source, _shafts
from interfaces.cli.study import SchedulerFlag, _show, _workers
from interfaces.cli.terminal import load_kernel, print_notes
from interfaces.errors import UsageError
from interfaces.files.documents import find_log, read_plant, read_scenario
from interfaces.files.log_files import label_of
from interfaces.files.logs import Names, read_log
from interfaces.files.table import Spelling
from interfaces.files.times import Timing
from simulators.log_voyage import LogVoyage
from simulators.voyage import ScenarioVoyage

SCENARIO_STEP_S = 5.0
"""Longer than the step of `ems simulate`, as the voyage is sailed some twenty times."""


def trade_off(
    plant: Annotated[
        str | None, flag("plant", "A plant file or a bundled name. Default: the frigate, on patrol.", "PLANT")
    ] = None,
    profile: options.ProfileFlag = None,
    scenario: options.ScenarioFlag = None,
    operation: options.OperationFlag = None,
    points: Annotated[
        int | None, flag("points", "Mixes of weights to try for each objective. Default: 4.", "N")
    ] = None,
    step_s: Annotated[
        float | None,
        positive("step-s", f"Default: the log's median spacing, or {SCENARIO_STEP_S:g} for a scenario."),
    ] = None,
    scheduler: SchedulerFlag = None,
    report: options.ReportFlag = None,
    as_json: options.JsonFlag = False,
    load_column: options.LoadColumnFlag = None,
    time_column: options.TimeColumnFlag = None,
    shaft_columns: Annotated[
        list[str] | None, flag("shaft-columns", "For each shaft.", "SHAFT=POWER,SPEED", **COLUMNS)
    ] = None,
    speed_column: Annotated[
        str | None, flag("speed-column", "The ship's speed, in place of the shafts.", "NAME", **COLUMNS)
    ] = None,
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
    encoding: options.EncodingFlag = None,
    sheet: options.SheetFlag = None,
    decimal: options.DecimalFlag = None,
    power_unit: options.PowerUnitFlag = None,
    date_order: options.DateOrderFlag = None,
    timezone: options.TimezoneFlag = None,
    time_unit: options.TimeUnitFlag = None,
) -> None:
    """Sweep the weights over one voyage: fuel against noise, infrared and cost, and against speed."""
    from interfaces.reports.trade_off import findings
    from simulators.studies.trade_off import DEFAULT_POINTS, MOST_POINTS, VoyageMaker, study

    if points is not None and not 1 <= points <= MOST_POINTS:
        raise UsageError(f"--points: expected a number from 1 to {MOST_POINTS}, not {points}")
    if not plant:
        if profile:
            raise UsageError("--profile: give the plant that is to sail this log, with --plant")
        plant = "frigate"
        scenario = scenario or "patrol"
    ship = read_plant(plant)
    check_operation(operation, ship)
    check_output("report", report, plant, scenario, *profile or ())
    names = Names(
        load_column or (),
        time_column,
        speed_column,
        None,
        _shafts(shaft_columns),
        shore_column,
        operation_column,
        price_column,
        renewables_column,
    )
    make_voyage: VoyageMaker
    notes: list[str] = []
    if profile and not scenario:
        spelling = Spelling(encoding, sheet, decimal, power_unit)
        timing = Timing(date_order, timezone, time_unit)
        log = read_log([find_log(path) for path in profile], names, ship, spelling, timing)
        if not (log.shafts or _has_own_bus_source(ship)):
            raise UsageError(
                f"{plant}: has no genset or battery to carry a log's load; give the shafts' columns"
            )
        if operation is not None:
            log = replace(log, operations=[operation] * len(log.start_s))
        make_voyage = partial(LogVoyage, log, step_s)
        notes = log.notes
        print_notes(label_of(profile), notes)
    elif scenario and not profile and names == Names():
        legs = all_in(read_scenario(scenario, ship), operation)
        make_voyage = partial(ScenarioVoyage, legs, step_s or SCENARIO_STEP_S)
    else:
        raise UsageError("give either --profile with a log (and any flags for its columns), or --scenario")
    load_kernel()  # before the workers fork, so that each does not compile it again
    with _workers(scheduler, Path(plant)) as workers:
        made = study(ship, make_voyage, workers, points or DEFAULT_POINTS)
    _show(made, findings(made, notes), report, as_json)
