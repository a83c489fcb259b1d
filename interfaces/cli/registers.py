"""The register map's part of `ems check`."""

from pathlib import Path

from ems.plant.plant import Plant
from interfaces.cli.tables import print_wide, table
from interfaces.cli.terminal import out
from interfaces.errors import UsageError
from interfaces.files.documents import read_register_map
from interfaces.files.register_list import is_register_list, write_register_list
from interfaces.modbus.complete_map import complete_map, map_as_yaml
from interfaces.modbus.review import register_list, warnings_for
from interfaces.modbus.wiring import RegisterWiring


def wiring_for(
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


def as_json(wiring: RegisterWiring) -> dict[str, object]:
    return {
        "registers": [row._asdict() for row in register_list(wiring)],
        "register_warnings": warnings_for(wiring),
    }


def print_list(wiring: RegisterWiring) -> None:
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
    for warning in warnings_for(wiring):
        out.print(f"warning: {warning}")
