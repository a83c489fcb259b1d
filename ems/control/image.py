"""An exact image of a controller, as JSON data, so that a journal can be replayed to the same decisions.

It follows the controller's own attributes, so it fits only the same code and plant. `Memory` is what lasts.
"""

import base64
import math
from collections import deque
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import BaseModel

from ems.control.lifecycle import Phase
from ems.control.memory import Memory, UnitMemory
from ems.control.navigator import Course
from ems.dispatch.problem import Problem
from ems.dispatch.storage import Rank
from ems.planning.plan import Plan
from ems.signals import Mission, Snapshot, Voyage

_MODELS: dict[str, type[BaseModel]] = {
    cls.__name__: cls for cls in (Memory, UnitMemory, Mission, Plan, Snapshot, Voyage)
}
_TUPLES: dict[str, Any] = {"Course": Course._make, "Rank": Rank._make, "tuple": tuple}
_KEPT = {"kept": True}
"""Stands for what the plant fixes, what lasts for one cycle, and what was met before."""


def capture(thing: Any, seen: set[int]) -> Any:
    kind = type(thing).__name__
    match thing:
        case np.floating() | np.integer() | np.bool_():
            return capture(thing.item(), seen)
        case float() if not math.isfinite(thing):
            return {"float": str(thing)}
        case None | bool() | int() | float() | str():
            return thing
        case datetime():
            return {"time": thing.isoformat()}
        case Phase():
            return {"phase": thing.name}
        case np.ndarray():
            return {"array": base64.b64encode(thing.tobytes()).decode()}
        case BaseModel() if kind in _MODELS:
            return {"model": kind, "data": thing.model_dump(mode="json", exclude_defaults=True)}
        case dict():
            return {"dict": [[key, capture(value, seen)] for key, value in thing.items()]}
        case list() | deque() | tuple() if not isinstance(thing, Problem):
            return {"items": [capture(item, seen) for item in thing], "type": kind}
    if not type(thing).__module__.startswith("ems.control.") or id(thing) in seen:
        return _KEPT
    seen.add(id(thing))
    return {"fields": {name: capture(value, seen) for name, value in vars(thing).items()}}


def restore(image: Any, present: Any) -> Any:
    """`present` is what stands in that place of a new controller. Objects are changed in place."""
    match image:
        case {"float": text}:
            return float(text)
        case {"time": text}:
            return datetime.fromisoformat(text)
        case {"phase": name}:
            return Phase[name]
        case {"array": text}:
            like = present if isinstance(present, np.ndarray) else None
            array = np.frombuffer(
                bytearray(base64.b64decode(text)), np.float64 if like is None else like.dtype
            )
            return array if like is None else array.reshape(like.shape)
        case {"model": kind, "data": data}:
            return _MODELS[kind].model_validate(data)
        case {"dict": pairs}:
            return {key: restore(value, (present or {}).get(key)) for key, value in pairs}
        case {"items": items, "type": kind}:
            before = list(present or ())
            made = [restore(item, before[n] if n < len(before) else None) for n, item in enumerate(items)]
            return deque(made, present.maxlen) if kind == "deque" else _TUPLES.get(kind, list)(made)
        case {"fields": fields}:
            for name, value in fields.items():
                setattr(present, name, restore(value, getattr(present, name, None)))
            return present
    return present if image == _KEPT else image
