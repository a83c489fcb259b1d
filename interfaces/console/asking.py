"""The console's questions to the daemon, which alone has the controller's state and the history."""

import asyncio
import contextlib
import secrets
from collections import deque

from pydantic import ValidationError

from interfaces.console.telemetry_cache import ConsoleFeed
from interfaces.daemon.questions import AskToRecord, ConsoleRequest, DaemonAnswer, Question
from interfaces.mqtt import topics
from interfaces.mqtt.link import BrokerLink
from interfaces.runtime.clock import sleep
from interfaces.watch.events import WatchEvent

PATIENCE_S = 7.0
"""The page waits a second longer."""
RETRY_S = 0.2
MOST_UNRECORDED = 1000


class Unanswered(Exception):
    """Its text is for the user."""


class Asker:
    def __init__(self, cache: ConsoleFeed) -> None:
        self._cache = cache
        self._awaited: dict[str, asyncio.Future[DaemonAnswer]] = {}
        self._unrecorded: deque[WatchEvent] = deque(maxlen=MOST_UNRECORDED)

    def on_answer(self, payload: bytes, _retained: bool) -> None:
        """Most are for other consoles, and are not worth parsing."""
        for name, future in self._awaited.items():
            if name.encode() in payload[:100] and not future.done():
                with contextlib.suppress(ValidationError):
                    future.set_result(DaemonAnswer.model_validate_json(payload))

    async def ask(self, link: BrokerLink, question: Question) -> DaemonAnswer:
        status = self._cache.status
        if status is None or status.state == "offline":
            raise Unanswered("The EMS is not heard, and only it can answer that.")
        request = ConsoleRequest(id=secrets.token_hex(8), instance=status.instance, question=question)
        future = self._awaited[request.id] = asyncio.get_running_loop().create_future()
        try:
            await link.publish(topics.REQUESTS, request)
            answer: DaemonAnswer = await asyncio.wait_for(future, PATIENCE_S)
        except TimeoutError:
            topic = link.full_topic(topics.REQUESTS)
            raise Unanswered(
                f"The EMS does not answer. May the console write {topic}, and the EMS read it?"
            ) from None
        finally:
            del self._awaited[request.id]
        if answer.error:
            raise Unanswered(answer.error)
        return answer

    def record(self, event: WatchEvent) -> None:
        """In the daemon's history, as soon as a daemon is heard."""
        self._unrecorded.append(event)

    async def keep_recording(self, link: BrokerLink) -> None:
        """Until cancelled."""
        while True:
            with contextlib.suppress(Unanswered):
                while self._unrecorded:
                    await self.ask(link, AskToRecord(event=self._unrecorded[0]))
                    self._unrecorded.popleft()
            await sleep(self._cache.clock, RETRY_S)
