"""What a journal holds: a line of JSON for each record. This is a stored format."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field, TypeAdapter

from ems.control.controller import Controller
from ems.control.state import State
from ems.planning.plan import Plan, PlanRequest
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
    memory: State
    code: str
    """Names the controller's source. Only the same source can carry on from the state exactly."""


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


class Result(NamedTuple):
    """What the controller gives in one cycle."""

    setpoints: Setpoints
    adopted_plan: Plan | None
    plan_request: PlanRequest | None


def run_cycle(
    controller: Controller, inputs: Snapshot, now_s: float, time: Time, plan: Plan | None, may_plan: bool
) -> Result:
    """All that a cycle asks of the controller, in the daemon and in a replay alike."""
    adopted = plan if plan and controller.adopt(plan) else None
    setpoints = controller.step(inputs, now_s, time)
    return Result(setpoints, adopted, controller.brief() if may_plan else None)
