"""Plant files and other documents: YAML, refused with the line, the place and the cause."""

import contextlib
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from os import PathLike, fspath
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import yaml
from pydantic import BaseModel, ValidationError

from ems.planning.case import Case
from ems.plant.plant import Plant
from ems.plant.plausibility import warnings_for
from ems.schema import InputError, Place, suggestion
from ems.signals import Mission
from interfaces.errors import UsageError, causes
from interfaces.files.register_list import is_register_list, read_register_list
from interfaces.files.text import open_text
from interfaces.files.users import Users
from interfaces.modbus.register_map import RegisterMap
from interfaces.modbus.wiring import RegisterWiring
from interfaces.mqtt.fields import telemetry_field
from interfaces.mqtt.signal_map import SignalMap, Source
from simulators.scenario import Scenario
from simulators.studies.case import Study

BUNDLED = Path(__file__).parent / "bundled"
USUAL_SCENARIOS = {
    "frigate": "patrol",
    "ferry": "ferry-day",
    "zonal": "damage",
    "battery-ferry": "crossings",
    "plug-in-ferry": "crossings",
    "fuel-cell-ferry": "crossings-no-shore",
    "well-boat": "fish-haul",
    "supply-vessel": "supply-day",
    "supply-vessel-open-tie": "supply-day",
    "supply-vessel-plain": "supply-day",
    "tanker": "slow-steaming",
    "tug": "tug-job",
}
MAX_CHARACTERS = 2_000_000
MAX_DEPTH = 60
MAX_VALUES = 2_000_000
"""With aliases expanded. A fine fuel table has some thousands."""
_FENCE = re.compile(r"^ *```\w* *$", re.MULTILINE)

M = TypeVar("M", bound=BaseModel)
S = TypeVar("S", bound=Study)
Document = str | PathLike[str] | Mapping[str, Any]
"""A file's path, the name of a bundled one, or the keys that a file would hold."""
Found = Path | Mapping[str, Any]
Retag = Callable[[yaml.Node], None]
"""Changes how a document's nodes are read, before any value is made."""


def bundled(kind: str) -> list[str]:
    return sorted(path.stem for path in (BUNDLED / kind).iterdir())


def find_log(path: Path) -> Path:
    """A bundled log goes by its name."""
    if str(path) in bundled("logs") and not path.is_file():
        return BUNDLED / "logs" / f"{path}.csv"
    return path


def find_plant(name: str) -> Path:
    return _find_file(name, "plants")


def read_plant(given: Document | Plant) -> Plant:
    if isinstance(given, Plant):
        return given
    plant = _read(_find(given, "plants"), Plant, lambda plant: None)
    name = plant.name if isinstance(given, Mapping) else given
    for warning in warnings_for(plant):
        logging.getLogger("ems").warning("warning: %s: %s", name, warning)
    return plant


def read_signal_map(path: Path, plant: Plant) -> SignalMap:
    return _read(
        path,
        SignalMap,
        lambda signal_map: signal_map.check_against(plant),
        lambda root: _keep_meanings_as_text(root, plant),
    )


def read_register_map(path: Path, plant: Plant) -> RegisterWiring:
    """From YAML, or from a register list."""
    if is_register_list(path):
        return read_register_list(path, plant)
    found = []
    _read(path, RegisterMap, lambda register_map: found.append(RegisterWiring(register_map, plant)))
    return found[0]


class _TextSource(Source):
    """The source of a text, such as a mode or a zone's bus."""

    values: dict[str, str] = {}  # type: ignore[assignment]


def _keep_meanings_as_text(root: yaml.Node, plant: Plant) -> None:
    """Whether a source's `values` are texts depends on the field that it gives."""
    for key, signals in _pairs(root):
        if key.value == "signals":
            for n, (name, sources) in enumerate(_pairs(signals)):
                with contextlib.suppress(InputError):  # it is refused later, with its line
                    if telemetry_field(str(name.value), plant).kind is str:
                        signals.value[n] = name, keep_text(sources, list[_TextSource])


def _pairs(node: yaml.Node) -> list[tuple[yaml.Node, yaml.Node]]:
    return node.value if isinstance(node, yaml.MappingNode) else []


def read_scenario(name: Document | Scenario, plant: Plant | None) -> Scenario:
    if isinstance(name, Scenario):
        name = {key: getattr(name, key) for key in name.model_fields_set}
    return _read(_find(name, "scenarios"), Scenario, lambda s: s.check_against(plant) if plant else None)


def read_users(path: Path) -> Users:
    return _read(path, Users, lambda users: None)


def read_mission(path: Path) -> Mission:
    return _read(path, Mission, lambda mission: None)


def read_case(name: Document, plant_name: Document | Plant | None = None) -> tuple[Case, Plant]:
    """`plant_name` replaces the plant that the case names or holds."""
    path = _find(name, "cases")
    found = []

    def check(case: Case) -> None:
        found.append(read_plant(plant_name) if plant_name else _plant_of(case, path))
        case.check_against(found[0])

    return _read(path, Case, check), found[0]


def read_study(path: Found, model: type[S], plant_name: Document | Plant | None) -> tuple[S, Plant | None]:
    """`plant_name` replaces the plant that the study names or holds."""
    found = [read_plant(plant_name) if plant_name else None]

    def check(study: S) -> None:
        if study.plant is not None and not plant_name:
            found[0] = _plant_of(study, path)
        study.check_against(found[0])

    return _read(path, model, check), found[0]


def folder_of(document: Found) -> Path:
    """Where the paths in it start from."""
    return document.parent if isinstance(document, Path) else Path()


def _plant_of(case: Case | Study, path: Found) -> Plant:
    if case.plant is None:
        raise InputError("is missing; name a plant file here, or give --plant", ("plant",))
    if isinstance(case.plant, str | PathLike):
        beside = folder_of(path) / case.plant
        return read_plant(str(beside) if beside.is_file() else case.plant)
    try:
        return Plant.model_validate(case.plant)
    except ValidationError as error:
        first = causes(error)[0]
        raise InputError(first.cause, ("plant", *first.place)) from None


def usual_scenario(plant: str) -> str | None:
    """The scenario that was written for a bundled plant."""
    return USUAL_SCENARIOS.get(plant)


def _find(given: Document, kind: str) -> Found:
    return given if isinstance(given, Mapping) else _find_file(fspath(given), kind)


def _find_file(name: str, kind: str) -> Path:
    path = Path(name)
    if name in bundled(kind) and not path.is_file():
        return BUNDLED / kind / f"{name}.yaml"
    if not path.exists() and name != "-":
        raise UsageError(
            f"{name}: no such file, and not one of the bundled {kind}; {suggestion(name, bundled(kind))}"
        )
    return path


def _read(path: Found, model: type[M], check: Callable[[M], None], retag: Retag | None = None) -> M:
    if not isinstance(path, Path):
        return _from_keys(path, model, check)
    with open_text(path) as file:
        text = file.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise UsageError(f"{path}: is larger than {MAX_CHARACTERS // 10**6} MB; is it the right file?")
    root, data = _parse(path, text, model, retag)
    try:
        document = model.model_validate(data)
        check(document)
    except (ValidationError, InputError) as error:
        raise UsageError(
            "\n".join(f"{path}, line {_line(root, one.place)}: {one}" for one in causes(error))
        ) from None
    return document


def _from_keys(keys: Mapping[str, Any], model: type[M], check: Callable[[M], None]) -> M:
    """Keys that a program gives are not stored, so they need no `format`."""
    try:
        document = model.model_validate({"format": 1, **keys})
        check(document)
    except (ValidationError, InputError) as error:
        raise UsageError("\n".join(map(str, causes(error)))) from None
    return document


def _parse(path: Path, text: str, model: type[BaseModel], retag: Retag | None) -> tuple[yaml.Node, Any]:
    if text.lstrip().startswith("```"):  # pasted from a page of Markdown
        text = _FENCE.sub("", text)
    try:
        if text.lstrip().startswith("{"):  # JSON may be indented with tabs
            text = text.replace("\t", " ")
        loader = _Loader(text.replace("\xa0", " ").rstrip("\x1a\x00"))
        root = loader.get_single_node()
        if root is None:
            raise UsageError(f"{path}: is empty")
        if _count_values(path, root, {}) > MAX_VALUES:
            raise UsageError(f"{path}: holds more than {MAX_VALUES:,} values once its aliases are expanded")
        root = keep_text(root, model)
        if retag:
            retag(root)
        return root, loader.construct_document(root)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = " ".join(filter(None, (error.context, error.problem)))
        cure = "indent with spaces, not tabs" if "'\\t'" in problem else "check the indentation and brackets"
        raise UsageError(f"{path}{line}: is not YAML: {problem}; {cure}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise UsageError(f"{path}: is not YAML: {str(error).splitlines()[0]}") from None
    except RecursionError:
        raise UsageError(
            f"{path}: is nested too deeply (over {MAX_DEPTH} levels), or an alias holds itself"
        ) from None


class _Loader(yaml.SafeLoader):
    """YAML 1.1 reads 0600 as octal and 10:00 as 600. Here they stay text, for the schema to judge."""

    _depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise RecursionError
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def construct_yaml_int(self, node: yaml.ScalarNode) -> Any:
        digits = node.value.lstrip("+-")
        looks_octal = len(digits) > 1 and digits.startswith("0")
        if looks_octal or ":" in node.value:
            return node.value
        return super().construct_yaml_int(node)

    def construct_yaml_float(self, node: yaml.ScalarNode) -> Any:
        if ":" in node.value:
            return node.value
        return super().construct_yaml_float(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_yaml_int)
_Loader.add_constructor("tag:yaml.org,2002:float", _Loader.construct_yaml_float)


def _count_values(path: Path, node: yaml.Node, counted: dict[int, int]) -> int:
    """Also refuses a key that is given twice, of which YAML would silently keep the last."""
    if id(node) not in counted:
        children: list[yaml.Node] = node.value if isinstance(node, yaml.SequenceNode) else []
        if isinstance(node, yaml.MappingNode):
            seen: dict[str, int] = {}
            for key, value in node.value:
                name = str(key.value)
                line = key.start_mark.line + 1
                if name in seen:
                    raise UsageError(
                        f"{path}, line {line}: '{name}' was already given on line {seen[name]}; keep one"
                    )
                seen[name] = line
                children.append(value)
        counted[id(node)] = 1 + sum(_count_values(path, child, counted) for child in children)
    return counted[id(node)]


def _line(node: yaml.Node, place: Place) -> int:
    """The line of the deepest part of a place that the document has."""
    line = node.start_mark.line
    for step in place:
        if isinstance(node, yaml.SequenceNode) and isinstance(step, int) and step < len(node.value):
            node = node.value[step]
            line = node.start_mark.line
        elif isinstance(node, yaml.MappingNode):
            for key, value in reversed(node.value):
                if key.value == str(step):
                    node = value
                    line = key.start_mark.line
                    break
    return int(line) + 1


# Text fields keep their text. Left to itself, YAML reads `601.010` as 601.01, `1_1` as 11 and `no` as false.
#
# The model says which fields are text, and their nodes are tagged as text before any value is made.


_TEXT = "tag:yaml.org,2002:str"
_NULL = "tag:yaml.org,2002:null"
_MERGE = "tag:yaml.org,2002:merge"


def keep_text(node: yaml.Node, annotation: Any) -> yaml.Node:
    """The node with its keys and text fields tagged as text. It is a copy, as an alias may share a node."""
    kinds = list(_alternatives(annotation))
    if isinstance(node, yaml.MappingNode):
        pairs = [_pair(key, value, kinds) for key, value in node.value]
        return yaml.MappingNode(node.tag, pairs, node.start_mark, node.end_mark)
    if isinstance(node, yaml.SequenceNode):
        item = _item_type(kinds)
        if list(_alternatives(item)) == [float]:  # a table may be large
            return node
        items = [keep_text(one, item) for one in node.value]
        return yaml.SequenceNode(node.tag, items, node.start_mark, node.end_mark)
    if node.tag != _NULL and all(map(_is_text, kinds)):
        return _as_text(node)
    return node


def _as_text(node: yaml.Node) -> yaml.Node:
    if isinstance(node, yaml.ScalarNode):
        return yaml.ScalarNode(_TEXT, node.value, node.start_mark, node.end_mark)
    return node


def _pair(key: yaml.Node, value: yaml.Node, kinds: list[Any]) -> tuple[yaml.Node, yaml.Node]:
    if key.tag != _MERGE:
        return _as_text(key), keep_text(value, _value_type(kinds, str(key.value)))
    if isinstance(value, yaml.SequenceNode):
        merged = [_pair(key, one, kinds)[1] for one in value.value]
        return key, yaml.SequenceNode(value.tag, merged, value.start_mark, value.end_mark)
    return key, keep_text(value, kinds)


def _alternatives(annotation: Any) -> Iterator[Any]:
    """The types that it allows, without their constraints and without `None`. It may be a list of them."""
    if isinstance(annotation, list):
        yield from annotation
    elif get_origin(annotation) is Annotated:
        yield from _alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for one in get_args(annotation):
            yield from _alternatives(one)
    elif annotation is not NoneType:
        yield annotation


def _is_model(kind: Any) -> bool:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def _short_form(model: type[BaseModel]) -> list[Any]:
    """What is not a mapping stands for a model's first field, as a bus's id or a forecast's legs do."""
    first = next(iter(model.model_fields.values()))
    return list(_alternatives(first.annotation))


def _is_text(kind: Any) -> bool:
    """Of a single value. Where a list is expected, it stands for a list of one."""
    if get_origin(kind) is Literal:
        return all(isinstance(choice, str) for choice in get_args(kind))
    if get_origin(kind) is list:
        return all(map(_is_text, _alternatives(get_args(kind)[0])))
    if _is_model(kind):
        return kind is Plant or _short_form(kind) == [str]  # a plant may be given by its name
    return kind is str


def _item_type(kinds: list[Any]) -> Any:
    for kind in kinds:
        if get_origin(kind) in (list, tuple):
            return get_args(kind)[0]
        if _is_model(kind):
            return _item_type(_short_form(kind))
    return Any


def _value_type(kinds: list[Any], key: str) -> Any:
    for kind in kinds:
        if get_origin(kind) is dict:
            return get_args(kind)[1]
        if get_origin(kind) is list:
            return _value_type(list(_alternatives(get_args(kind)[0])), key)
        if _is_model(kind) and key in kind.model_fields:
            return Plant if key == "plant" else kind.model_fields[key].annotation
    return Any
