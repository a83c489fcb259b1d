"""`ems fit`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
import yaml
from pydantic import ValidationError

from ems.plant.components.battery import Battery
from ems.plant.components.genset import Genset
from ems.plant.components.unit import Unit
from ems.plant.plant import GROUPS, Plant
from ems.plant.plausibility import warnings_for
from ems.schema import suggestion
from interfaces.cli.options import (
    DecimalFlag,
    EncodingFlag,
    JsonFlag,
    PowerUnitFlag,
    ReportFlag,
    SheetFlag,
    check_output,
    flag,
    positive,
)
from interfaces.cli.terminal import err
from interfaces.errors import UsageError, causes
from interfaces.files.documents import read_plant
from interfaces.files.table import Spelling
from interfaces.reports.fit import fit_page

if TYPE_CHECKING:
    from interfaces.files.fitting import Fit

Kind = Literal["fuel", "loss", "noise", "ir", "cycles"]
LossKey = Literal[
    "generator_loss",
    "rectifier_loss",
    "gearbox_loss",
    "motoring_loss",
    "generating_loss",
    "charging_loss",
    "discharging_loss",
]
_KEYS = {"fuel": "fuel_flow_map", "noise": "noise_db", "ir": "ir", "cycles": "wear"}
POOR = 0.05


def fit(
    kind: Annotated[Kind, typer.Argument(metavar="KIND", help="fuel, loss, noise, ir or cycles.")],
    file: Annotated[Path, typer.Argument(metavar="TABLE", help="The measured points.")],
    plant: Annotated[
        str | None, typer.Option("--plant", metavar="PLANT", help="Print this plant, with the fit in place.")
    ] = None,
    unit: Annotated[
        str | None, flag("unit", "The unit that was measured. 'dg' means dg1, dg2, ...", "ID")
    ] = None,
    rated_kw: Annotated[float | None, positive("rated-kw", "Its rating, without --plant.")] = None,
    loss_key: Annotated[
        LossKey, flag("loss-key", "Which loss, such as gearbox_loss.", "KEY")
    ] = "generator_loss",
    split_rpm: Annotated[
        list[float] | None, flag("split-rpm", "Regions meet here. Default: found.", "N")
    ] = None,
    split_kw: Annotated[list[float] | None, flag("split-kw", "Likewise.", "N")] = None,
    value_column: Annotated[str | None, flag("value-column", "What is fitted.", "NAME")] = None,
    power_column: Annotated[
        str | None, flag("power-column", "Power, load, or depth of discharge.", "NAME")
    ] = None,
    speed_column: Annotated[
        str | None, typer.Option("--speed-column", metavar="NAME", help="Speed in rpm.")
    ] = None,
    report: ReportFlag = None,
    as_json: JsonFlag = False,
    encoding: EncodingFlag = None,
    sheet: SheetFlag = None,
    decimal: DecimalFlag = None,
    power_unit: PowerUnitFlag = None,
) -> None:
    """Fit a map or curve to shop tests or logged points, and print it as YAML for the plant file."""
    try:
        from interfaces.files.fitting import Subject, fit_table
    except ImportError:
        raise UsageError('fitting needs the extra: install with  pip install ".[design]"') from None
    check_output("report", report, file, plant)
    ship, key = read_plant(plant) if plant else None, _KEYS.get(kind, loss_key)
    units, subject, notes = _units(ship, unit, key) if ship else [], Subject(rated_kw), list[str]()
    if units and kind != "cycles":
        first: Any = units[0]
        envelope, rating = (
            getattr(first, "envelope", None),
            "max_charge_kw" if key == "charging_loss" else "max_discharge_kw",
        )
        subject = Subject(
            getattr(first, rating if isinstance(first, Battery) else "rated_kw"),
            getattr(first, "nominal_rpm", None),
            envelope and (envelope.speed_rpm, envelope.max_kw),
            getattr(first, "least_kw", 0.0),
        )
    names, splits = (
        {"value": value_column, "power": power_column, "speed": speed_column},
        (split_rpm or [], split_kw or []),
    )
    made = fit_table(
        file, kind, key, names, Spelling(encoding, sheet, decimal, power_unit), subject, splits, notes
    )
    if made.error > POOR:
        made.warnings.append(
            "the fit is poor; look at the residuals with --report, and for outliers or a split"
        )
    document = _in_plant(ship, units, made) if ship else _alone(unit or "dg", made)
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=110, allow_unicode=True)
    summary = f"{len(made.x):,} points; the error on those held out is {made.error:.2%}"
    for line in (*notes, summary, *(f"warning: {one}" for one in made.warnings)):
        err.print(f"{file}: {line}", soft_wrap=True)
    if report:
        fit_page(file.name, made, notes, text).write(report)
    result = {
        "key": made.key,
        "value": made.value,
        "error": made.error,
        "warnings": made.warnings,
        "notes": notes,
    }
    sys.stdout.write(json.dumps(result | {"yaml": text}) + "\n" if as_json else text)


def _units(plant: Plant, name: str | None, key: str) -> list[Unit]:
    able = [unit for unit in plant.units if key in type(unit).model_fields]
    found: list[Unit] = [unit for unit in able if unit.id == name] or [
        unit for unit in able if unit.id.rstrip("0123456789") == name
    ]
    if not found:
        raise UsageError(
            f"--unit: name one that takes '{key}'; {suggestion(name, [unit.id for unit in able])}"
        )
    if isinstance(found[0], Battery) and key == "wear" and not found[0].wear:
        raise UsageError(
            f"--plant: give '{name}' its 'wear' with a 'replacement_cost' first, or leave --plant out"
        )
    return found


def _in_plant(plant: Plant, units: list[Unit], made: "Fit") -> dict[str, Any]:
    data, ids = plant.model_dump(mode="json", exclude_defaults=True), {unit.id for unit in units}
    for entry in (entry for group in GROUPS for entry in data.get(group, []) if entry["id"] in ids):
        for other in ("sfc", "fuel_flow", "sfc_map") if made.key == "fuel_flow_map" else ():
            entry.pop(other, None)
        (entry["wear"] if made.key == "cycles_to_failure" else entry)[made.key] = json.loads(
            json.dumps(made.value)
        )
        if made.rpm is not None and not (entry.get("envelope") or entry.get("rated_rpm")):
            entry["rated_rpm"] = made.rated_rpm
    if (
        made.key == "fuel_flow_map"
        and isinstance(units[0], Genset)
        and (units[0].generator_loss or units[0].rectifier_loss)
    ):
        made.warnings.append("this genset lists losses, so the powers are taken to be at its flange")
    return _checked(data, made)


def _alone(name: str, made: "Fit") -> dict[str, Any]:
    """A fuel map makes a whole plant of one genset. Any other is one key."""
    if made.key != "fuel_flow_map":
        return {made.key: made.value}
    genset = {"id": name, "rated_kw": made.rated_kw} | (
        {"rated_rpm": made.rated_rpm} if made.rated_rpm else {}
    )
    return _checked({"format": 1, "gensets": [genset | {made.key: made.value}]}, made)


def _checked(data: dict[str, Any], made: "Fit") -> dict[str, Any]:
    try:
        made.warnings += warnings_for(Plant.model_validate(data))
    except ValidationError as error:
        raise UsageError(f"the fit does not suit the plant: {causes(error)[0]}") from None
    return data
