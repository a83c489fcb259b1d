"""The topics under the prefix, and the messages that are not the controller's."""

from typing import Any, Literal, NamedTuple, get_args

from pydantic import Field

from ems.plant.plant import COMPONENTS, Plant
from ems.schema import Lenient, Time, require_known
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry, Setpoints
from ems.signals.savings import Saving
from simulators.ship.ledger import Ledger

PMS = "telemetry/pms"
PCS = "telemetry/pcs"
BMS = "telemetry/bms"
SELECTOR = "telemetry/selector"
MISSION = "mission"
ORDERS = "orders"
REQUESTS = "requests"
ANSWERS = "ems/answers"
SETPOINTS = "ems/setpoints"
STATUS = "ems/status"
PLAN = "ems/plan"
PRESENCE = "ems/presence"
GATEWAY = "ems/gateway"
SIMULATOR = "sim/state"
HELM = "sim/helm"

GATEWAY_NOT_WRITING = "gateway_not_writing"
PMS_NOT_FOLLOWING = "pms_not_following"
"""The causes in a status that say where the setpoints stop."""
NO_SETPOINTS = "it hears no setpoints; is the daemon commanding, and may the gateway's user read them?"
"""The `reason` in the status of a gateway that has nothing to write. The daemon looks for these words."""


class Outlets(NamedTuple):
    """Where a daemon publishes."""

    setpoints: str
    status: str
    plan: str
    presence: str


COMMANDING = Outlets(SETPOINTS, STATUS, PLAN, PRESENCE)
ADVISING = Outlets("ems/advice", "ems/advice/status", "ems/advice/plan", "ems/advice/presence")


class Advice(Setpoints):
    """What the EMS would order."""

    saving: Saving = Field(description="What following it would have saved.")


class Presence(Lenient):
    """A daemon's heartbeat."""

    instance: str
    leading: bool
    mission_time: Time | None = Field(default=None, description="The `time` to give a mission now.")
    time: Time | None = Field(default=None, description="By its clock, which `--time-scale` speeds up.")


class Selector(Lenient):
    """What the ship's own switches choose. It is laid over the mission, and changes nothing else of that."""

    operation: str | None = Field(default=None, description="Empty leaves the choice to the mission.")
    mode: str | None = Field(default=None, description="Likewise.")
    unread: dict[str, str] = Field(
        default={}, description="By `operation` or `mode`: why its switch cannot be read now."
    )


class GatewayStatus(Lenient):
    """Whether the Modbus gateway gets the setpoints to the devices."""

    writing: bool = Field(
        description="The last set of setpoints reached every device, moved the heartbeat, and is still valid."
    )
    reason: str = Field(default="", description="In words, why it is not writing.")
    written_seq: int | None = Field(default=None, description="The `seq` of the last set that was written.")
    instance: str | None = Field(default=None, description="The `instance` of that set.")


class SimulatorState(Lenient):
    """Where the simulated ship is in its scenario."""

    elapsed_s: float
    leg: str
    under_ems: bool
    totals: Ledger
    lever_kn: float = 0.0
    lever_by_hand: bool = False
    lost_units: list[str] = []
    lost_buses: list[str] = []
    """Those that were tripped or faulted by hand."""
    helm_was_used: bool = False


# The ship's systems that send telemetry, and which units each reports.


System = Literal["pms", "pcs", "bms"]


class Channel(NamedTuple):
    topic: str
    model: Any


CHANNELS: dict[str, Channel] = {
    "pms": Channel(PMS, PmsTelemetry),
    "pcs": Channel(PCS, PcsTelemetry),
    "bms": Channel(BMS, BmsTelemetry),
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
