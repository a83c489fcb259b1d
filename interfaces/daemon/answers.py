"""The daemon's answers to the console. Another thread works them out, so that no question delays a cycle."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from datetime import datetime
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from pydantic import ValidationError

from ems.control.advisory import Previewer
from ems.control.state import State
from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import Setpoints, Snapshot
from interfaces.daemon.executor import SerialExecutor
from interfaces.daemon.history import HistoryKeeper
from interfaces.daemon.questions import (
    MOST_EVENTS,
    AskDays,
    AskMoment,
    AskPreview,
    AskSpan,
    AskToRecord,
    Change,
    ConsoleRequest,
    DaemonAnswer,
    Preview,
)
from interfaces.daemon.settings import Settings
from interfaces.history.days import TimeSpan
from interfaces.history.reader import HistoryReader
from interfaces.mqtt import topics
from interfaces.mqtt.latest import MAX_BYTES
from interfaces.mqtt.link import Connection
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase, sleep
from interfaces.watch.events import WatchEvent, changes, reason_for, turning

MOST_WAITING = 8
POLL_S = 0.01
MOST_POINTS = 400
STEPS_S = (60, 120, 300, 600, 1800, 3600, 7200, 21_600, 86_400)
"""For a trend. Each divides a day."""
NO_HISTORY = "The EMS keeps no history: start it with --state-dir."


class Present(NamedTuple):
    """The controller as its last cycle has left it."""

    state: State
    inputs: Snapshot
    setpoints: Setpoints
    time: datetime


class Answerer:
    def __init__(
        self,
        plant: Plant,
        settings: Settings,
        instance: str,
        clock: Timebase,
        executor: SerialExecutor,
        history: HistoryKeeper | None,
        present: Callable[[], Present | str],
    ) -> None:
        """`present` gives the reason if the controller has no present state."""
        self._plant = plant
        self._settings = settings
        self._instance = instance
        self._clock = clock
        self._executor = executor
        self._history = history
        self._present = present
        self._waiting: deque[bytes] = deque(maxlen=MOST_WAITING)
        self._asked = asyncio.Event()
        self._working: Future[DaemonAnswer] | None = None
        self._recorded: deque[WatchEvent] = deque(maxlen=100)

    @property
    def is_idle(self) -> bool:
        return self._working is None or self._working.done()

    def on_request(self, payload: bytes, retained: bool) -> None:
        if not retained and len(payload) <= MAX_BYTES and self._instance.encode() in payload:
            self._waiting.append(payload)
            self._asked.set()

    async def run(self, connection: Connection) -> None:
        """Until cancelled."""
        while True:
            await self._asked.wait()
            payload = self._waiting.popleft()
            if not self._waiting:
                self._asked.clear()
            try:
                request = ConsoleRequest.model_validate_json(payload)
            except ValidationError:
                logs.warn("message dropped", topics.REQUESTS, topic=topics.REQUESTS, reason="invalid")
            else:
                await connection.publish(topics.ANSWERS, await self._answer(request))
            await sleep(self._clock, POLL_S)

    async def _answer(self, request: ConsoleRequest) -> DaemonAnswer:
        question = request.question
        answer = DaemonAnswer(id=request.id)
        if isinstance(question, AskToRecord):
            if self._history and question.event not in self._recorded:
                self._recorded.append(question.event)
                self._history.enter_event(question.event)
            return answer
        if isinstance(question, AskPreview):
            present = self._present()
            if isinstance(present, str):
                return answer.model_copy(
                    update={"error": f"The EMS cannot tell what it would do: {present}."}
                )
            job = partial(self._preview, answer, present, question)
        elif self._settings.state_dir:
            job = partial(self._look_up, answer, self._settings.state_dir, question)
        else:
            return answer.model_copy(update={"error": NO_HISTORY})
        self._working = self._executor.submit(job)
        while not self._working.done():
            await sleep(self._clock, POLL_S)
        try:
            return self._working.result()
        except InputError as error:
            return answer.model_copy(update={"error": f"That does not fit the EMS's plant: {error}"})
        except Exception:
            logs.warn("a request failed", traceback=True)
            return answer.model_copy(update={"error": "The EMS failed to answer. Its log says why."})

    # In the other thread

    @cached_property
    def _previewer(self) -> Previewer:
        return Previewer(self._plant, self._settings.period_s)

    def _preview(self, answer: DaemonAnswer, present: Present, question: AskPreview) -> DaemonAnswer:
        question.mission.check_against(self._plant)
        for order in question.orders:
            order.check_against(self._plant)
        proposed = present.inputs.model_copy(update={"mission": question.mission, "orders": question.orders})
        preview = preview_of(self._plant, self._previewer, present._replace(inputs=proposed))
        return answer.model_copy(update={"preview": preview})

    def _look_up(
        self, answer: DaemonAnswer, state_dir: Path, question: AskSpan | AskMoment | AskDays
    ) -> DaemonAnswer:
        reader = HistoryReader(state_dir)
        found: dict[str, object]
        if isinstance(question, AskDays):
            found = {"days": reader.days(TimeSpan())}
        elif isinstance(question, AskMoment):
            found = {"scene": reader.scene_at(question.time.timestamp())}
        else:
            found = _of_span(reader, question)
        notes = list(reader.notes.values())[:3]
        if notes and self._history:
            self._history.damage = "; ".join(notes)
        return answer.model_copy(update=found | {"notes": notes})


def preview_of(plant: Plant, previewer: Previewer, proposed: Present) -> Preview:
    """`proposed` has the mission and the orders to try among its inputs."""
    found = []
    then = proposed.setpoints
    before = turning(plant, then)
    ahead_s = 0.0
    for then in previewer.setpoints(proposed.state, proposed.inputs, proposed.time):
        ahead_s += previewer.period_s
        after = turning(plant, then)
        for unit, change in changes(before, after).items():
            in_s = ahead_s - previewer.period_s
            found.append(Change(in_s=in_s, change=change, unit=unit, reason=reason_for(unit, then)))
        before = after
    return Preview(ahead_s=ahead_s, changes=found, then=then)


def _of_span(reader: HistoryReader, question: AskSpan) -> dict[str, object]:
    span = TimeSpan(question.start.timestamp(), question.end.timestamp())
    step_s = next((one for one in STEPS_S if span.end - span.start <= one * MOST_POINTS), STEPS_S[-1])
    events = list(islice(reader.events(span, back=True, only=question.only), MOST_EVENTS + 1))
    return {
        "events": events[:MOST_EVENTS],
        "has_more_events": len(events) > MOST_EVENTS,
        "step_s": step_s,
        "trends": reader.trends(span, step_s),
    }
