"""The commands that need no broker: `solve` and `simulate`."""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.progress import track

from ems.dispatch.steady import Solver
from interfaces.cli.options import (
    JsonFlag,
    ModeFlag,
    PlantFlag,
    ScenarioFlag,
    check_output,
    checked_mission,
    flag,
    positive,
)
from interfaces.cli.tables import setpoints_view, totals_table
from interfaces.cli.terminal import err, get_ready, out
from interfaces.files.documents import read_plant, read_scenario
from interfaces.files.logs import read_log
from interfaces.files.states import read_states
from interfaces.files.trace import traced
from interfaces.mistakes import Mistake
from interfaces.mqtt.link import encode
from simulators.closed_loop import ControllerName, is_ever_divided, sail
from simulators.voyage import LogVoyage, ScenarioVoyage, Voyage


def solve(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help='JSON or JSON Lines of {"pms", "pcs", "bms", "mission"}; - reads standard input.',
        ),
    ],
    plant: PlantFlag,
    mode: ModeFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the best steady dispatch for a state of the ship."""
    ship = read_plant(plant)
    states = read_states(file, ship)
    if mode is not None:
        asked = {"mode": checked_mission("mode", {"mode": mode}, ship).mode, "weights": None}
        states = [
            state.model_copy(update={"mission": state.mission.model_copy(update=asked)}) for state in states
        ]
    get_ready()
    solver = Solver(ship)
    for seq, state in enumerate(states, start=1):
        setpoints = solver.solve(state).model_copy(update={"seq": seq})
        if as_json:
            print(encode(setpoints))
        else:
            out.print(setpoints_view(ship, setpoints), "")


def simulate(
    plant: PlantFlag,
    profile: Annotated[Path | None, flag("profile", "A load log, as CSV.", "LOG")] = None,
    load_column: Annotated[
        list[str] | None, flag("load-column", "The log's load column. Several add up.", "NAME")
    ] = None,
    scenario: ScenarioFlag = None,
    controller: Annotated[ControllerName, flag("controller", "Who runs the plant.")] = "ems",
    mode: ModeFlag = None,
    step_s: Annotated[
        float | None, positive("step-s", "Default: the log's median spacing, or 1 for a scenario.")
    ] = None,
    trace: Annotated[Path | None, flag("trace", "Write every step to this file.", "OUT.csv")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the closed loop offline, on a load log or a scenario."""
    ship = read_plant(plant)
    mission = None if mode is None else checked_mission("mode", {"mode": mode}, ship)
    if controller == "hindsight" and mode not in (None, "fuel"):
        raise Mistake("--mode: hindsight finds the least fuel, whatever the mission; leave the mode out")
    voyage: Voyage
    notes: list[str] = []
    if profile and not scenario:
        if not (ship.gensets or ship.batteries):
            raise Mistake(f"{plant}: has no genset or battery to carry a log's load; use --scenario")
        voyage = LogVoyage(read_log(profile, load_column or ()), step_s, mission)
        notes = voyage.profile.notes
    elif scenario and not profile and not load_column:
        voyage = ScenarioVoyage(read_scenario(scenario, ship), step_s or 1.0, mission)
    else:
        raise Mistake("give either --profile with a load log (and any --load-column), or --scenario")
    check_output("trace", trace, plant, profile, scenario)
    if controller == "hindsight" and is_ever_divided(ship, voyage):
        raise Mistake("--controller: hindsight needs one whole network, without bus faults or open ties")
    for note in notes:
        err.print(f"{profile}: {note}", soft_wrap=True)
    get_ready()
    steps = sail(ship, voyage, controller)
    if trace:
        steps = traced(steps, trace, ship, voyage.epoch)
    for state in track(
        steps, "Sailing", total=len(voyage), console=err, transient=True, disable=not err.is_terminal
    ):
        ledger = state.ledger
    if as_json:
        print(
            json.dumps(
                {
                    "plant": ship.name,
                    "controller": controller,
                    "step_s": voyage.step_s,
                    **ledger.as_dict(),
                    "notes": notes,
                }
            )
        )
    else:
        out.print(
            f"{ship.name}: {ledger.duration_s / 3600:,.1f} h in steps of {voyage.step_s:g} s\n", style="bold"
        )
        out.print(totals_table({controller: ledger}))
