"""The ship's systems that send telemetry, and which units each reports."""

from typing import Any, Literal, NamedTuple, get_args

from ems.plant.plant import COMPONENTS, Plant
from ems.schema import require_known
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints
from interfaces.mqtt import topics

System = Literal["pms", "pcs", "bms"]


class Channel(NamedTuple):
    topic: str
    model: Any


CHANNELS: dict[str, Channel] = {
    "pms": Channel(topics.PMS, PmsTelemetry),
    "pcs": Channel(topics.PCS, PcsTelemetry),
    "bms": Channel(topics.BMS, BmsTelemetry),
}


def has_system(plant: Plant, system: str) -> bool:
    if system == "pms":
        return True
    if system == "pcs" and plant.shafts:
        return True
    return any(unit.system == system for unit in plant.units)


def groups_of(system: str) -> list[str]:
    """The keys under which a system's telemetry lists units."""
    return [component.group for component in COMPONENTS if component.system == system]


def required_fields(system: str, group: str) -> list[str]:
    """What a reading in this group cannot do without, such as a battery's `soc`."""
    _, reading = get_args(CHANNELS[system].model.model_fields[group].annotation)
    return [name for name, field in reading.model_fields.items() if field.is_required()]


def check_setpoints(setpoints: Setpoints, plant: Plant) -> None:
    """Refuse those of another plant, which may show only in their operation."""
    setpoints.check_against(plant)
    require_known("operation", setpoints.mission.operation, plant.operations, ("mission", "operation"))
