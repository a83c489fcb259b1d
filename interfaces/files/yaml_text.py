"""Text fields keep their text. Left to itself, YAML reads `601.010` as 601.01, `1_1` as 11 and `no` as false.

The model says which fields are text, and their nodes are tagged as text before any value is made.
"""

from collections.abc import Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import yaml
from pydantic import BaseModel

from ems.plant.plant import Plant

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
