"""What the console asks of a daemon, and the answers. They serve the page, and may change at any time."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from ems.schema import Lenient, Time
from ems.signals import CrewOrder, Mission, Setpoints
from interfaces.history.days import Sums
from interfaces.watch.events import WatchEvent
from interfaces.watch.scene import Scene, Trend

MOST_EVENTS = 300
"""In one answer."""


class AskPreview(Lenient):
    kind: Literal["preview"] = "preview"
    mission: Mission
    orders: tuple[CrewOrder, ...]


class AskSpan(Lenient):
    kind: Literal["span"] = "span"
    start: Time
    end: Time
    only: str = ""
    """Only the events that have this in their text, kind or user."""


class AskMoment(Lenient):
    kind: Literal["moment"] = "moment"
    time: Time


class AskDays(Lenient):
    kind: Literal["days"] = "days"


class AskToRecord(Lenient):
    """For what a user has done at the console. It may come twice."""

    kind: Literal["record"] = "record"
    event: WatchEvent


Question = AskPreview | AskSpan | AskMoment | AskDays | AskToRecord


class ConsoleRequest(Lenient):
    id: str = Field(max_length=64)
    instance: str
    """Of the daemon that is to answer."""
    question: Annotated[Question, Field(discriminator="kind")]


class Change(Lenient):
    in_s: float
    change: str
    unit: str
    reason: str


class Preview(Lenient):
    ahead_s: float
    changes: list[Change]
    """The starts and stops within that time."""
    then: Setpoints
    """At the end of it."""


class DaemonAnswer(Lenient):
    """It has what was asked for, or an error."""

    id: str
    error: str = ""
    notes: list[str] = []
    preview: Preview | None = None
    scene: Scene | None = None
    events: list[WatchEvent] = []
    """The latest first."""
    has_more_events: bool = False
    step_s: int = 60
    trends: list[tuple[int, Trend, Sums]] = []
    days: dict[date, Sums] = {}
