"""`ems check` and `ems schemas`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ems.plant.model import Model
from ems.plant.plausibility import warnings_for
from interfaces.cli.options import JsonFlag, ReportFlag, check_output, flag
from interfaces.cli.tables import table
from interfaces.cli.terminal import get_ready, out
from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_signal_map
from interfaces.mqtt.schemas import documents
from interfaces.reports.plant import best_sets, curve_rows, curves, plant_page
from interfaces.reports.tree import tree


def check(
    file: Annotated[
        str | None, typer.Argument(metavar="PLANT", help="A plant file, or a bundled name.")
    ] = None,
    plant: Annotated[str | None, flag("plant", "The same, as a flag.", "PLANT")] = None,
    signal_map: Annotated[
        Path | None, flag("signal-map", "Check this against the plant too.", "FILE")
    ] = None,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Validate a plant file, and show its single-line diagram, fuel curves and best operating points."""
    if not (name := file or plant):
        raise UsageError("give the plant file to check, as in  ems check my-ship.yaml")
    ship = read_plant(name)
    if signal_map:
        read_signal_map(signal_map, ship)
    check_output("report", report, name, signal_map)
    get_ready()
    fuel, sets = curves(Model(ship)), best_sets(ship)
    if report:
        plant_page(ship, fuel, sets, warnings_for(ship)).write(report)
    if as_json:
        best = [
            {key: value for key, value in one._asdict().items() if key == "units" or key.startswith("best")}
            for one in fuel
        ]
        return print(
            json.dumps(
                {
                    "plant": ship.name,
                    "units": list(ship.index),
                    "best_points": best,
                    "warnings": warnings_for(ship),
                }
            )
        )
    out.print(tree(ship))
    for columns, rows in (curve_rows(fuel), sets):
        made = table(*columns, numbers=tuple(columns[:-1]))
        for row in rows:
            made.add_row(*row)
        if rows:
            out.print("", made)
    out.print(f"\n{name} is a valid plant file{', and the signal map fits it' * bool(signal_map)}.")


def schemas(folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It is made if need be.")]) -> None:
    """Write JSON Schema for each file and message, and an AsyncAPI document."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, document in documents().items():
            (folder / name).write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
            print(folder / name)
    except OSError as error:
        raise UsageError(f"{folder}: cannot be written: {error.strerror}") from None
