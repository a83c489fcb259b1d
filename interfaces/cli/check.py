"""`ems check`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ems.plant.model import Model
from ems.plant.plant import Plant
from ems.plant.plausibility import warnings_for
from interfaces.cli.options import JsonFlag, ReportFlag, check_output, flag
from interfaces.cli.tables import print_wide, table
from interfaces.cli.terminal import load_kernel, out
from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_register_map, read_signal_map
from interfaces.files.register_list import is_register_list, write_register_list
from interfaces.modbus.review import complete_map, map_as_yaml, register_list, register_warnings
from interfaces.modbus.wiring import RegisterWiring
from interfaces.reports.plant import (
    Curve,
    Rows,
    best_sets,
    curve_rows,
    curves,
    plant_page,
    rule_tables,
    rules_as_json,
    tree,
)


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
    wiring = _wiring_for(ship, register_map, write_register_map, register_list)
    fuel = curves(Model(ship))
    if report:
        plant_page(ship, fuel, _best_sets(ship), warnings_for(ship)).write(report)
    if as_json:
        print(json.dumps(_as_json(ship, fuel) | (_registers_as_json(wiring) if wiring else {})))
        return
    out.print(tree(ship))
    for columns, rows in rule_tables(ship).values():
        out.print("", table(*columns, rows=rows))
    if wiring:
        _print_registers(wiring)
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


# The register map


def _wiring_for(
    plant: Plant, given: Path | None, to_write: Path | None, listing: Path | None
) -> RegisterWiring | None:
    """The map that is given, or else the complete one. It also writes that map and its list, if asked."""
    if to_write and to_write.exists():
        raise UsageError(f"--write-register-map: {to_write} exists, and may hold your edits; name a new file")
    if to_write and is_register_list(to_write):
        raise UsageError(
            f"--write-register-map writes YAML; for a spreadsheet, add --register-list {to_write}"
        )
    if given:
        wiring = read_register_map(given, plant)
        if to_write:
            _write(to_write, map_as_yaml(wiring.register_map))
    elif to_write:
        _write(to_write, complete_map(plant))
        wiring = read_register_map(to_write, plant)
    elif listing:
        raise UsageError("--register-list needs --register-map or --write-register-map")
    else:
        return None
    if listing:
        write_register_list(listing, wiring)
    return wiring


def _write(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8", newline="")
    except OSError as error:
        raise UsageError(f"{path}: cannot be written: {error.strerror}") from None


def _registers_as_json(wiring: RegisterWiring) -> dict[str, object]:
    return {
        "registers": [row._asdict() for row in register_list(wiring)],
        "register_warnings": register_warnings(wiring),
    }


def _print_registers(wiring: RegisterWiring) -> None:
    rows = register_list(wiring)
    for name, device in wiring.devices.items():
        role = "a client of the gateway at" if device.server else "a server at"
        out.print(f"\n{name}: {role} {device.host}:{device.port}, unit {device.unit}", style="bold")
        cells = [
            (row.sent_by, row.table, str(row.address), row.signal, row.type, row.coding)
            for row in rows
            if row.device == name
        ]
        print_wide(
            table("From", "Table", "Address", "Signal", "Type", "Coding", numbers=("Address",), rows=cells)
        )
    out.print("\nAddresses count from 0.")
    for warning in register_warnings(wiring):
        out.print(f"warning: {warning}")
