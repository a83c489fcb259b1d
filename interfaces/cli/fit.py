"""`ems fit`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
import yaml
from pydantic import ValidationError

from ems.plant.components.unit import Unit
from ems.plant.plant import Plant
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
from interfaces.cli.terminal import print_notes
from interfaces.errors import UsageError, causes
from interfaces.files.documents import read_plant
from interfaces.files.table import Spelling
from interfaces.reports.fit import fit_page

if TYPE_CHECKING:
    from interfaces.files.fitting import Fit, Subject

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
DENSEST_KG_PER_L = 1.2

POOR = 0.05
"""An error above this, on the points held out, gets a warning."""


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
    density_kg_per_l: Annotated[
        float | None, positive("density-kg-per-l", "For fuel in litres. Diesel's is about 0.85.")
    ] = None,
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
    ship = read_plant(plant) if plant else None
    key = _KEYS.get(kind, loss_key)
    units = _measured_units(ship, unit, key) if ship else []
    subject = Subject(rated_kw)
    if units and kind != "cycles":
        subject = _subject(units[0], key)
    subject = replace(subject, density_kg_per_l=_density(kind, density_kg_per_l))
    names = {"value": value_column, "power": power_column, "speed": speed_column}
    spelling = Spelling(encoding, sheet, decimal, power_unit)
    splits = (split_rpm or [], split_kw or [])
    notes: list[str] = []
    made = fit_table(file, kind, key, names, spelling, subject, splits, notes)
    if made.error > POOR:
        made.warnings.append(
            "the fit is poor; look at the residuals with --report, and for outliers or a split"
        )
    document = _in_plant(ship, units, made) if ship else _alone(unit or "dg", made)
    _show(file, made, notes, document, report, as_json)


def _density(kind: Kind, kg_per_l: float | None) -> float | None:
    if kg_per_l and kind != "fuel":
        raise UsageError("--density-kg-per-l: is only for fitting fuel")
    if kg_per_l and kg_per_l > DENSEST_KG_PER_L:
        cure = f"; for {kg_per_l:g} kg/m3 write {kg_per_l / 1000:g}" if kg_per_l > 50 else ""
        raise UsageError(f"--density-kg-per-l: no fuel is as dense as {kg_per_l:g} kg a litre{cure}")
    return kg_per_l


def _show(
    file: Path, made: "Fit", notes: list[str], document: dict[str, Any], report: Path | None, as_json: bool
) -> None:
    text = yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=110, allow_unicode=True)
    summary = f"{len(made.x):,} points; the error on those held out is {made.error:.2%}"
    print_notes(file, [*notes, summary, *(f"warning: {one}" for one in made.warnings)])
    if report:
        fit_page(file.name, made, notes, text).write(report)
    if as_json:
        result = {"key": made.key, "value": made.value, "error": made.error, "warnings": made.warnings}
        print(json.dumps(result | {"notes": notes, "yaml": text}))
    else:
        print(text, end="")


def _measured_units(plant: Plant, name: str | None, key: str) -> list[Unit]:
    """The unit with this id, or else all that were numbered from it."""
    candidates = [unit for unit in plant.units if key in type(unit).model_fields]
    found = [unit for unit in candidates if unit.id == name]
    if not found:
        found = [unit for unit in candidates if unit.id.rstrip("0123456789") == name]
    if not found:
        cure = suggestion(name, [unit.id for unit in candidates])
        raise UsageError(f"--unit: name one that takes '{key}'; {cure}")
    if key == "wear" and not getattr(found[0], key):
        raise UsageError(
            f"--plant: give '{name}' its 'wear' with a 'replacement_cost' first, or leave --plant out"
        )
    return found


def _subject(unit: Unit, key: str) -> "Subject":
    from interfaces.files.fitting import Subject

    able = unit.capabilities()
    rated_kw = able.max_reverse_kw if key == "charging_loss" else able.rated_kw
    envelope = None
    if able.envelope:
        envelope = (able.envelope.speed_rpm, able.envelope.max_kw)
    return Subject(rated_kw, able.rated_rpm or None, envelope, able.min_kw)


def _in_plant(plant: Plant, units: list[Unit], made: "Fit") -> dict[str, Any]:
    """The plant file, with the fit in each of these units."""
    data = plant.model_dump(mode="json", exclude_defaults=True)
    for unit in units:
        _put_fit(next(entry for entry in data[unit.group] if entry["id"] == unit.id), made)
    able = units[0].capabilities()
    if made.key == "fuel_flow_map" and able.is_set and (able.losses.generator or able.losses.forward):
        made.warnings.append(
            f"this {units[0].kind} lists losses, so the powers are taken to be at its flange"
        )
    return _checked(data, made)


def _put_fit(entry: dict[str, Any], made: "Fit") -> None:
    value = json.loads(json.dumps(made.value))  # a deep copy, or YAML would write aliases between units
    if made.key == "cycles_to_failure":
        entry["wear"][made.key] = value
    else:
        entry[made.key] = value
    if made.key == "fuel_flow_map":
        for other_form in ("sfc", "fuel_flow", "sfc_map"):
            entry.pop(other_form, None)
    if made.rpm is not None and not (entry.get("envelope") or entry.get("rated_rpm")):
        entry["rated_rpm"] = made.rated_rpm


def _alone(name: str, made: "Fit") -> dict[str, Any]:
    """A fuel map makes a whole plant of one genset. Any other fit is one key."""
    if made.key != "fuel_flow_map":
        return {made.key: made.value}
    genset = {"id": name, "rated_kw": made.rated_kw}
    if made.rated_rpm:
        genset["rated_rpm"] = made.rated_rpm
    genset[made.key] = made.value
    return _checked({"format": 1, "gensets": [genset]}, made)


def _checked(data: dict[str, Any], made: "Fit") -> dict[str, Any]:
    try:
        made.warnings += warnings_for(Plant.model_validate(data))
    except ValidationError as error:
        raise UsageError(f"the fit does not suit the plant: {causes(error)[0]}") from None
    return data
