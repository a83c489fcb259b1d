"""What a journal holds: a line of JSON for each record. This is a stored format."""

from typing import Annotated, Any, Literal

from pydantic import Field, TypeAdapter

from ems.control.controller import Controller
from ems.control.memory import Memory
from ems.planning.plan import Brief, Plan
from ems.plant.plant import Plant
from ems.schema import Format1, Lenient, Positive, Time
from ems.signals import Setpoints, Snapshot


class Opening(Lenient):
    """The controller's state. Each file opens with one, and so does a controller that is made anew."""

    kind: Literal["state"]
    format: Format1
    instance: str
    plant: Plant
    period_s: Positive
    memory: Memory
    code: str
    """Names the controller's source. `image` fits no other."""
    image: Any


class Orders(Lenient):
    """What the fallback is told of the setpoints sent so far."""

    ordered_s: dict[str, float] = {}
    zones: dict[str, str] = {}


class Cycle(Lenient):
    kind: Literal["cycle"]
    now_s: float
    time: Time
    inputs: Snapshot
    plan: Plan | None = None
    """One that arrived for this cycle."""
    may_plan: bool = True
    ran: bool = True
    """False while the controller was still busy with an earlier cycle."""
    orders: Orders | None = None
    """For a cycle that fell back."""
    setpoints: Setpoints
    """Without the mission, which is among the inputs."""
    sent: bool = True


class Event(Lenient):
    """A change of status."""

    kind: Literal["status"]
    time: Time
    state: str
    reason: str


Record = Opening | Cycle | Event
RECORD: TypeAdapter[Record] = TypeAdapter(Annotated[Record, Field(discriminator="kind")])


def think(
    controller: Controller, inputs: Snapshot, now_s: float, time: Time, plan: Plan | None, may_plan: bool
) -> tuple[Setpoints, Plan | None, Brief | None]:
    """All that a cycle asks of the controller: its setpoints, the plan if it took it, and any new brief."""
    adopted = plan if plan and controller.adopt(plan) else None
    return controller.step(inputs, now_s, time), adopted, controller.brief() if may_plan else None
