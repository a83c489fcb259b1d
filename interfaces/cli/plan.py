"""`ems plan`."""

import math
from typing import Annotated

import typer

from ems.planning.case import Case
from ems.planning.plan import TIME_LIMIT_S, Plan
from ems.plant.plant import Plant
from ems.schema import LARGEST, InputError
from ems.signals import Passage
from interfaces.cli.options import (
    JsonFlag,
    OperationFlag,
    ReportFlag,
    check_operation,
    check_output,
    flag,
    positive,
)
from interfaces.cli.tables import print_wide, table
from interfaces.cli.terminal import err, load_kernel, out
from interfaces.errors import UsageError
from interfaces.files.documents import bundled, read_case
from interfaces.reports.plan import columns, headlines, plan_page, situation, warnings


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
    from ems.planning.planner import make_plan  # the daemon starts sooner without HiGHS

    voyage, ship = read_case(case, plant)
    check_output("report", report, case, plant)
    if operation is not None:
        check_operation(operation, ship)
        voyage = voyage.model_copy(update={"operation": operation or None})
    brief = voyage.brief(ship)
    if distance_nm is not None:
        brief = brief.model_copy(update={"passage": _with_distance(brief.passage, distance_nm)})
    load_kernel()
    try:
        with err.status("Planning"):
            made = make_plan(ship, brief, time_limit_s)
    except InputError as error:
        raise UsageError(f"{case}: voyage.{error.place[-1]}: {error.cause}") from None
    if report:
        plan_page(voyage, ship, made).write(report)
    if as_json:
        print(made.model_dump_json())
    else:
        _print_plan(voyage, ship, made)


def _with_distance(passage: Passage, distance_nm: float) -> Passage:
    if not (math.isfinite(distance_nm) and 0 <= distance_nm <= LARGEST):
        raise UsageError(f"--distance-nm: expected a distance of 0 or more, not {distance_nm:g}")
    return passage.model_copy(update={"distance_nm": distance_nm})


def _print_plan(voyage: Case, ship: Plant, made: Plan) -> None:
    cells = {name.replace(" ", "\n", 1): values for name, values in columns(ship, made).items()}
    periods = table(*cells, numbers=tuple(cells), rows=zip(*cells.values(), strict=True))
    out.print(f"{voyage.name}: {situation(voyage, made)}\n", style="bold")
    print_wide(periods)
    out.print("\n" + "\n".join(f"{name:<14} {value}" for name, value in headlines(ship, made).items()))
    for warning in warnings(made):
        out.print(f"\n{warning}", style="bold")
