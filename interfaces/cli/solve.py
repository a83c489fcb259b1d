"""`ems solve`."""

from pathlib import Path
from typing import Annotated

import typer

from ems import Snapshot, Solver
from interfaces.cli.options import (
    JsonFlag,
    ModeFlag,
    OperationFlag,
    PlantFlag,
)
from interfaces.cli.tables import setpoints_view
from interfaces.cli.terminal import load_kernel, out
from interfaces.files.documents import read_plant
from interfaces.files.states import read_states
from interfaces.mqtt.link import encode
from interfaces.voyages import check_operation, checked_mission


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
    operation: OperationFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the best steady dispatch for a state of the ship."""
    ship = read_plant(plant)
    states = read_states(file, ship)
    if mode is not None:
        checked_mission("mode", {"mode": mode}, ship)
        states = [_with_mission(state, mode=mode, weights=None) for state in states]
    if operation is not None:
        check_operation(operation, ship)
        states = [_with_mission(state, operation=operation or None) for state in states]
    load_kernel()
    solver = Solver(ship)
    for seq, state in enumerate(states, start=1):
        setpoints = solver.solve(state).model_copy(update={"seq": seq})
        if as_json:
            print(encode(setpoints))
        else:
            out.print(setpoints_view(ship, setpoints), "")


def _with_mission(state: Snapshot, **changes: str | None) -> Snapshot:
    mission = state.mission.model_copy(update=changes)
    return state.model_copy(update={"mission": mission})
