"""`ems plan`."""

from typing import Annotated

import typer

from ems.planning.case import Case
from ems.planning.plan import TIME_LIMIT_S, Plan
from ems.plant.plant import Plant
from ems.schema import InputError
from interfaces.cli.options import (
    JsonFlag,
    OperationFlag,
    ReportFlag,
    check_output,
    flag,
    positive,
)
from interfaces.cli.tables import print_wide, table
from interfaces.cli.terminal import err, load_kernel, out
from interfaces.errors import UsageError
from interfaces.files.documents import bundled, read_case
from interfaces.reports.plan import columns, headlines, plan_page, situation, warnings
from interfaces.voyages import plan_voyage


def plan(
    case: Annotated[
        str, typer.Argument(metavar="CASE", help=f"A case file, or one of: {', '.join(bundled('cases'))}.")
    ],
    distance_nm: Annotated[float | None, flag("distance-nm", "In place of the case's distance.", "N")] = None,
    plant: Annotated[
        str | None, typer.Option("--plant", metavar="PLANT", help="In place of the case's plant.")
    ] = None,
    operation: OperationFlag = None,
    time_limit_s: Annotated[
        float, positive("time-limit-s", "For the search for the least cost.")
    ] = TIME_LIMIT_S,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Schedule a voyage: speed, sets, storage, zone switches and shedding for each period."""
    voyage, ship = read_case(case, plant)
    check_output("report", report, case, plant)
    load_kernel()
    try:
        with err.status("Planning"):
            voyage, made = plan_voyage(voyage, ship, distance_nm, operation, time_limit_s)
    except InputError as error:
        raise UsageError(f"{case}: {error}") from None
    if report:
        plan_page(voyage, ship, made).write(report)
    if as_json:
        print(made.model_dump_json())
    else:
        _print_plan(voyage, ship, made)


def _print_plan(voyage: Case, ship: Plant, made: Plan) -> None:
    cells = {name.replace(" ", "\n", 1): values for name, values in columns(ship, made).items()}
    periods = table(*cells, numbers=tuple(cells), rows=zip(*cells.values(), strict=True))
    out.print(f"{voyage.name}: {situation(voyage, made)}\n", style="bold")
    print_wide(periods)
    out.print("\n" + "\n".join(f"{name:<14} {value}" for name, value in headlines(ship, made).items()))
    for warning in warnings(made):
        out.print(f"\n{warning}", style="bold")
