"""Write the tables of keys in the docs from the schemas' own descriptions. Run it with `make docs`."""

import re
from pathlib import Path

from pydantic import BaseModel

from ems.control import state
from ems.planning import case, plan
from ems.plant import curves, network, plant, weights
from ems.plant.components import battery
from ems.signals import limits, mission, setpoints, telemetry
from interfaces.mqtt import signal_map
from simulators import faults, helm, scenario
from simulators.studies import case as study
from simulators.studies.concepts import case as concepts
from simulators.studies.reserve import case as reserve
from simulators.studies.reserve import process
from simulators.studies.survivability import case as survivability

_MODULES = (plant, weights, battery, curves, network, telemetry, mission, limits, setpoints)
_MODULES += (scenario, case, plan, state, signal_map)
_MODULES += (faults, helm, study, concepts, reserve, process, survivability)
DOCS = Path(__file__).parent
_TABLE = re.compile(r"(<!-- keys: (\w+) -->\n)(?:\|.*\n)*")


def _model(name: str) -> type[BaseModel]:
    return next(getattr(module, name) for module in _MODULES if hasattr(module, name))


def _default(field) -> str:
    if field.is_required():
        return "required"
    shown = isinstance(field.default, bool | int | float | str) and field.default != ""
    return f"`{str(field.default).lower()}`" if shown else ""


def _table(match: re.Match) -> str:
    """A model's own keys, without those that it inherits."""
    model = _model(match[2])
    rows = [
        f"| `{key}` | {_default(field)} | {field.description} |\n"
        for key, field in model.model_fields.items()
        if not any(key in base.model_fields for base in model.__bases__)
    ]
    return f"{match[1]}| Key | Default | Meaning |\n|---|---|---|\n{''.join(rows)}"


def current(text: str) -> str:
    return _TABLE.sub(_table, text)


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(current(page.read_text(encoding="utf-8")), encoding="utf-8")
