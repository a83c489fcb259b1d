"""`ems simulate`."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated

from interfaces.cli.log_flags import (
    FUEL_METER_FLAGS,
    LOGGED_FLAG,
    MODE_FLAG,
    NO_LOG,
    VOYAGE_FLAGS,
    takes_a_log,
)
from interfaces.cli.options import (
    JsonFlag,
    ModeFlag,
    OperationFlag,
    PlantFlag,
    ReportFlag,
    ScenarioFlag,
    check_output,
    flag,
    positive,
)
from interfaces.cli.tables import print_caveats, side_by_side, totals_table
from interfaces.cli.terminal import err, load_kernel, out, progress_bar
from interfaces.files.documents import read_plant, read_scenario
from interfaces.files.trace import traced
from interfaces.reports.totals import (
    EMISSIONS_HEADING,
    estimate_basis,
    estimate_rows,
    estimates_for,
    savings,
    trade_off,
    warnings_given,
)
from interfaces.simulation import Simulation, mission_for
from interfaces.voyages import Log, route_of
from simulators.closed_loop import ControllerName
from simulators.ship.ledger import Ledger


@takes_a_log(VOYAGE_FLAGS | MODE_FLAG | LOGGED_FLAG | FUEL_METER_FLAGS)
def simulate(
    plant: PlantFlag,
    log: Log = NO_LOG,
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
) -> None:
    """Run the closed loop offline, on a ship's log or a scenario."""
    ship = read_plant(plant)
    check_output("trace", trace, plant, scenario, *log.paths)
    check_output("report", report, plant, scenario, *log.paths)
    legs = read_scenario(scenario, ship) if scenario else None
    mission = mission_for(ship, mode, (controller, against), log, legs)
    route = route_of(ship, log, legs, operation, step_s)
    if log.options.logged and not (report or "logged" in (controller, against)):
        err.print("To see the plant as it was logged, give --against logged.")
    voyage = route.under(mission)
    simulation = Simulation(
        ship, voyage, controller, against, notes=route.notes, for_report=bool(report), progress=progress_bar
    )
    if report or "ems" in (controller, against):
        load_kernel()
    simulation.sail(partial(traced, path=trace, epoch=voyage.epoch) if trace else None)
    if report:
        simulation.page(f"Scenario {Path(scenario).stem}" if scenario else route.source).write(report)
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
    if log.paths:
        _warn_if_unserved(simulation.runs[controller].ledger)


def _print_totals(simulation: Simulation) -> None:
    plant = simulation.plant
    voyage = simulation.voyage
    ledgers = {str(name): run.ledger for name, run in simulation.runs.items()}
    hours = ledgers[simulation.controller].duration_s / 3600
    out.print(f"{plant.name}: {hours:,.1f} h in steps of {voyage.step_s:g} s\n", style="bold")
    out.print(totals_table(plant, ledgers))
    if estimates := [one for ledger in ledgers.values() if (one := estimates_for(plant, voyage, ledger))]:
        out.print(f"\n{EMISSIONS_HEADING}", style="bold")
        out.print(side_by_side(list(ledgers), estimate_rows(estimates)))
        out.print(estimate_basis(estimates[0]))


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
