"""Write the manual's tables from the code. Run it with `make docs`.

A page asks for a table with a line such as `<!-- limits -->` or `<!-- keys: Battery -->`.
"""

import ast
import inspect
import re
from collections.abc import Callable, Iterator
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer
import yaml
from pydantic import BaseModel

from ems.control import state, tuning
from ems.planning import case, plan
from ems.plant import curves, fuels, network, objectives, operations, particulars, plant, weights
from ems.plant.components import battery, fuel_cell, prime_mover, renewable
from ems.signals import crew_orders, limits, mission, savings, setpoints, telemetry
from interfaces.cli.app import app_with
from interfaces.files.documents import BUNDLED
from interfaces.modbus import register_map
from interfaces.mqtt import fields, signal_map, topics
from simulators import faults, helm, scenario
from simulators.ship.ledger import Ledger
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
ROOT = DOCS.parent
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
_TABLE = re.compile(r"(<!-- (\w+)(?:: ([\w -]+))? -->\n)(?:\|.*\n)*")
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
            rows.append((f"`{key}`", _default(field), field.description or ""))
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


def _fuels() -> Rows:
    keys = [key for key in fuels.Factors._fields if key != "price_per_kg"]
    rows: Rows = [("Fuel", *(f"`{key}`" for key in keys))]
    for name, factors in fuels.FACTORS.items():
        rows.append((f"`{name}`", *(f"{getattr(factors, key):.5f}".rstrip("0").rstrip(".") for key in keys)))
    return rows


def _text(node: ast.AST) -> str:
    """The string that a node spells out, with an f-string's own words only. Empty for any other node."""
    parts = node.values if isinstance(node, ast.JoinedStr) else [node]
    return "".join(one.value for one in parts if isinstance(one, ast.Constant) and isinstance(one.value, str))


def _documented(body: list[ast.stmt]) -> Iterator[tuple[str, str]]:
    """Each name that is assigned, with the docstring under it, if it has one."""
    for statement, after in pairwise([*body, ast.Pass()]):
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
                yield name, _text(after.value) if isinstance(after, ast.Expr) else ""


def _tuning() -> Rows:
    constants = _documented(ast.parse(inspect.getsource(tuning)).body)
    rows: Rows = [("Constant", "Value", "Meaning")]
    return rows + [(f"`{name}`", f"{getattr(tuning, name):,.10g}", text) for name, text in constants]


def _totals() -> Rows:
    (ledger,) = ast.parse(inspect.getsource(Ledger)).body
    assert isinstance(ledger, ast.ClassDef)
    return [("Total", "Remark"), *((f"`{name}`", text) for name, text in _documented(ledger.body))]


def _metrics() -> Rows:
    """Read from the source, since a daemon serves only the metrics that its plant and its state call for.

    A metric is a name that begins `ems_`, followed by its help text or by a variable that holds that text.
    """
    found = {one.metric.name: one.meaning for one in objectives.OBJECTIVES if one.metric}
    for path in (ROOT / "interfaces").rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if "prometheus_client" not in source:
            continue
        variables = {}
        nodes = [one for one in ast.walk(ast.parse(source)) if isinstance(one, ast.stmt | ast.expr)]
        for node in sorted(nodes, key=lambda one: one.lineno):
            match node:
                case ast.Assign(targets=[ast.Name(id=variable)], value=value):
                    variables[variable] = _text(value)
                case ast.Call(args=items) | ast.Tuple(elts=items):
                    is_counter = isinstance(node, ast.Call) and "Counter" in ast.unparse(node.func)
                    for first, second in pairwise(items):
                        if (name := _text(first)).startswith("ems_"):
                            text = variables[second.id] if isinstance(second, ast.Name) else _text(second)
                            found[name.removesuffix("_total") + "_total" if is_counter else name] = text
    return [("Metric", "Meaning"), *((f"`{name}`", found[name].rstrip(".") + ".") for name in sorted(found))]


def _alerts() -> Rows:
    groups = yaml.safe_load((ROOT / "deploy/prometheus/alerts.yml").read_text(encoding="utf-8"))["groups"]
    rows: Rows = [("Alert", "Meaning", "What to do")]
    for rule in (rule for group in groups for rule in group["rules"]):
        texts = rule["annotations"]["summary"], rule["annotations"]["action"]
        rows.append((f"`{rule['alert']}`", *(re.sub(r"{{ \$labels.(\w+) }}", r"*\1*", one) for one in texts)))
    return rows


def _choices(hint: object) -> list[str]:
    """The values of each `Literal` in a type."""
    if get_origin(hint) is Literal:
        return list(get_args(hint))
    return [choice for part in get_args(hint) for choice in _choices(part)]


def _flags(words: str) -> Rows:
    command = typer.main.get_command(app_with())
    for word in words.split():
        command = command.commands[word]
    parameters = inspect.signature(command.callback).parameters
    rows: Rows = [("Flag", "Default", "Meaning")]
    for one in command.params:
        is_flag = one.opts[0].startswith("--")
        name = f"{one.opts[0]} {one.metavar or ''}".strip() if is_flag else one.name.upper()
        choices = ", ".join(f"`{choice}`" for choice in _choices(parameters[one.name].annotation))
        text = (getattr(one, "help", None) or "") + (f" One of {choices}." if choices else "")
        default = f"`{one.default}`" if one.default else ""
        rows.append((f"`{name}`", "required" if one.required else default, text))
    return rows


def _bundled(folder: str) -> Rows:
    """Each file's name, with the first paragraph of the comment at its head."""
    rows: Rows = [("Name", "Description")]
    for path in sorted((BUNDLED / folder).glob("*.yaml"), key=lambda path: path.stem):
        head = takewhile(lambda line: line.startswith("# "), path.read_text(encoding="utf-8").splitlines())
        rows.append((f"`{path.stem}`", " ".join(line.removeprefix("# ") for line in head)))
    return rows


_KINDS: dict[str, Callable[..., Rows]] = {
    "keys": _keys,
    "objectives": _objectives,
    "limits": _limits,
    "alarms": _alarms,
    "fuels": _fuels,
    "tuning": _tuning,
    "totals": _totals,
    "metrics": _metrics,
    "alerts": _alerts,
    "flags": _flags,
    "bundled": _bundled,
}


def _table(match: re.Match) -> str:
    marker, kind, subject = match.groups()
    rows = _KINDS[kind](subject) if subject else _KINDS[kind]()
    cells = [[" ".join(cell.split()).replace("|", r"\|") for cell in row] for row in rows]
    lines = [f"| {' | '.join(row)} |\n" for row in cells]
    lines.insert(1, "|---" * len(rows[0]) + "|\n")
    return marker + "".join(lines)


def current(text: str) -> str:
    return _TABLE.sub(_table, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(current(page.read_text(encoding="utf-8")), encoding="utf-8")
