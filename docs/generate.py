"""Write the docs' tables of keys, objectives and limits from the code. Run it with `make docs`."""

import re
from pathlib import Path

from pydantic import BaseModel

from ems.control import state
from ems.planning import case, plan
from ems.plant import curves, fuels, network, objectives, operations, particulars, plant, weights
from ems.plant.components import battery, fuel_cell, prime_mover, renewable
from ems.signals import crew_orders, limits, mission, savings, setpoints, telemetry
from interfaces.modbus import register_map
from interfaces.mqtt import fields, signal_map, topics
from simulators import faults, helm, scenario
from simulators.studies import case as study
from simulators.studies.concepts import case as concepts
from simulators.studies.reserve import case as reserve
from simulators.studies.reserve import process
from simulators.studies.retrofit import case as retrofit
from simulators.studies.survivability import case as survivability

_MODULES = (plant, weights, battery, curves, network, telemetry, mission, limits, setpoints)
_MODULES += (operations, prime_mover, scenario, case, plan, state, signal_map)
_MODULES += (faults, helm, study, concepts, reserve, process, survivability, retrofit)
_MODULES += (fuels, particulars, savings, fuel_cell, renewable, register_map, topics, crew_orders)
DOCS = Path(__file__).parent
_TABLE = re.compile(r"(<!-- (keys|objectives|limits|alarms)(?:: (\w+))? -->\n)(?:\|.*\n)*")
Rows = list[tuple[str, ...]]
"""The first is the heading."""


def _model(name: str) -> type[BaseModel]:
    return next(getattr(module, name) for module in _MODULES if hasattr(module, name))


def _default(field) -> str:
    if field.is_required():
        return "required"
    shown = isinstance(field.default, bool | int | float | str) and field.default != ""
    return f"`{str(field.default).lower()}`" if shown else ""


def _keys(name: str) -> Rows:
    """A model's own keys, and those that it inherits with another default."""
    model = _model(name)
    rows: Rows = [("Key", "Default", "Meaning")]
    for key, field in model.model_fields.items():
        inherited = [base.model_fields[key] for base in model.__bases__ if key in base.model_fields]
        if not inherited or _default(inherited[0]) != _default(field):
            rows.append((f"`{key}`", _default(field), str(field.description)))
    return rows


def _objectives() -> Rows:
    ceilings = {limit.ceiling_on: f"`{limit.name}`" for limit in limits.CEILINGS}
    rows: Rows = [("Objective", "Key", "Weight", "Ceiling", "Meaning")]
    for one in objectives.OBJECTIVES:
        weight = f"`{one.weight.key}`" if one.weight else ""
        rows.append((one.label, f"`{one.key}`", weight, ceilings.get(one.key, ""), one.meaning))
    return rows


def _limits() -> Rows:
    rows: Rows = [("Rank", "Limit", "Meaning", "In `unmet`")]
    for one in sorted(limits.LIMITS, key=lambda limit: -(limit.rank or 0)):
        rows.append((str(one.rank or ""), f"`{one.name}`", one.meaning, "yes" if one.alarm else ""))
    return rows


def _alarms() -> Rows:
    rows: Rows = [("Field", "True while")]
    return rows + [(f"`{fields.ALARM_GROUP}.{name}`", one.meaning) for name, one in fields.ALARMS.items()]


def _table(match: re.Match) -> str:
    marker, kind, model = match.groups()
    rows = (
        _keys(model) if model else {"objectives": _objectives, "limits": _limits, "alarms": _alarms}[kind]()
    )
    lines = [f"| {' | '.join(row)} |\n" for row in rows]
    lines.insert(1, "|---" * len(rows[0]) + "|\n")
    return marker + "".join(lines)


def current(text: str) -> str:
    return _TABLE.sub(_table, text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(current(page.read_text(encoding="utf-8")), encoding="utf-8")
