"""Which of the daemon's messages do not come back to it.

In MQTT 3.1.1 a broker confirms even a message that its ACL refuses. Only the missing echo shows the refusal.
"""

from typing import NamedTuple

from interfaces.runtime.clock import Timebase

PATIENCE_S = 3.0
LEAST_UNANSWERED = 3
"""A topic is unheard once this many messages in a row, over this much real time, have not come back."""
RESEND_S = 1.0


class _Unanswered(NamedTuple):
    messages: int
    first_at: float
    last_at: float


class Echoes:
    def __init__(self, clock: Timebase) -> None:
        self._clock = clock
        self._unanswered: dict[str, _Unanswered] = {}

    def expect(self, topic: str) -> None:
        """Call it before publishing, since the echo can come before the broker's confirmation."""
        now = self._clock.real_s()
        before = self._unanswered.get(topic, _Unanswered(0, now, now))
        self._unanswered[topic] = _Unanswered(before.messages + 1, before.first_at, now)

    def settle(self, topic: str) -> None:
        self._unanswered.pop(topic, None)

    def forget(self) -> None:
        """A missing echo says nothing while either connection is lost."""
        self._unanswered.clear()

    @property
    def unheard(self) -> list[str]:
        return sorted(
            topic
            for topic, one in self._unanswered.items()
            if one.messages >= LEAST_UNANSWERED and one.last_at - one.first_at >= PATIENCE_S
        )

    @property
    def overdue(self) -> set[str]:
        """The topics that are worth another try, if they are not sent regularly."""
        now = self._clock.real_s()
        return {topic for topic, one in self._unanswered.items() if now - one.last_at >= RESEND_S}
