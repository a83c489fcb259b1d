"""`ems check`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ems.plant.model import Model
from ems.plant.plant import Plant
from ems.plant.plausibility import warnings_for
from interfaces.cli import registers
from interfaces.cli.options import JsonFlag, ReportFlag, check_output, flag
from interfaces.cli.tables import table
from interfaces.cli.terminal import load_kernel, out
from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_signal_map
from interfaces.reports.plant import Curve, Rows, best_sets, curve_rows, curves, plant_page
from interfaces.reports.rules import rule_tables, rules_as_json
from interfaces.reports.tree import tree


def check(
    file: Annotated[
        str | None, typer.Argument(metavar="PLANT", help="A plant file, or a bundled name.")
    ] = None,
    plant: Annotated[str | None, flag("plant", "The same, as a flag.", "PLANT")] = None,
    signal_map: Annotated[
        Path | None, flag("signal-map", "Check this against the plant too.", "FILE")
    ] = None,
    register_map: Annotated[
        Path | None, flag("register-map", "Check this map or register list against the plant.", "FILE")
    ] = None,
    write_register_map: Annotated[
        Path | None,
        flag("write-register-map", "Write a map with every signal, or --register-map as YAML.", "NEW.yaml"),
    ] = None,
    register_list: Annotated[
        Path | None, flag("register-list", "Write the map for a supplier to edit: CSV or xlsx.", "OUT.csv")
    ] = None,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Validate a plant file and its maps. Show its diagram, and its fuel curves or its registers."""
    if not (name := file or plant):
        raise UsageError("give the plant file to check, as in  ems check my-ship.yaml")
    ship = read_plant(name)
    if signal_map:
        read_signal_map(signal_map, ship)
    check_output("report", report, name, signal_map, register_map)
    check_output("register-list", register_list, name, signal_map, register_map, write_register_map)
    wiring = registers.wiring_for(ship, register_map, write_register_map, register_list)
    fuel = curves(Model(ship))
    if report:
        plant_page(ship, fuel, _best_sets(ship), warnings_for(ship)).write(report)
    if as_json:
        print(json.dumps(_as_json(ship, fuel) | (registers.as_json(wiring) if wiring else {})))
        return
    out.print(tree(ship))
    for columns, rows in rule_tables(ship).values():
        out.print("", table(*columns, rows=rows))
    if wiring:
        registers.print_list(wiring)
    else:
        _print_table(*curve_rows(fuel))
        _print_table(*_best_sets(ship))
    verdict = f"{name} is a valid plant file"
    if signal_map:
        verdict += ", and the signal map fits it"
    if wiring:
        verdict += f", and the register map {register_map or write_register_map} fits it"
    out.print(f"\n{verdict}.")


def _best_sets(plant: Plant) -> Rows:
    """The only part of a check that needs the kernel."""
    if any(able.is_set for able in plant.capabilities):
        load_kernel()
    return best_sets(plant)


def _print_table(columns: list[str], rows: list[list[str]]) -> None:
    if rows:
        out.print("", table(*columns, numbers=tuple(columns[:-1]), rows=rows))


def _as_json(plant: Plant, fuel: list[Curve]) -> dict[str, object]:
    best_points = [
        {key: value for key, value in curve._asdict().items() if key == "units" or key.startswith("best")}
        for curve in fuel
    ]
    return {
        "plant": plant.name,
        "units": list(plant.index),
        "best_points": best_points,
        "warnings": warnings_for(plant),
        **rules_as_json(plant),
    }
