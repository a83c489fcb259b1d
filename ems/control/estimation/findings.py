"""What is found wrong with a reading, and the telemetry with that put right."""

from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel

from ems.frozen import Frozen
from ems.plant.plant import Plant
from ems.signals import Snapshot

Path = tuple[str, ...]
"""Where a reading stands in a snapshot, such as ("bms", "batteries", "bat1", "soc")."""

LOAD: Path = ("pms", "aux_load_kw")
"""The path of the reading of the load on the buses."""


class Finding(Frozen):
    """A reading that is not steered on."""

    path: Path
    used: float | bool
    """The value that is steered on instead."""
    why: str = ""
    """Why the reading is blamed. Empty for a reading that is only passed over for the moment."""

    @property
    def name(self) -> str:
        return ".".join(self.path)


def path_of(plant: Plant, unit: int, field: str) -> Path:
    one = plant.units[unit]
    return one.system, one.group, one.id, field


def corrected(snapshot: Snapshot, findings: Iterable[Finding]) -> Snapshot:
    for finding in findings:
        snapshot = _with(snapshot, finding.path, finding.used)
    return snapshot


def _with(holder: Any, path: Path, value: Any) -> Any:
    if not path:
        return value
    key = path[0]
    if isinstance(holder, BaseModel):
        return holder.model_copy(update={key: _with(getattr(holder, key), path[1:], value)})
    return holder | {key: _with(holder[key], path[1:], value)}
