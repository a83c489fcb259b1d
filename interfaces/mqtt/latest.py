"""The latest good message on a topic. A faulty one is dropped, counted and logged."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Generic, TypeVar

from pydantic import BaseModel, ValidationError

from ems.schema import InputError
from interfaces.errors import causes
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock

MAX_BYTES, MAX_BRACKETS = 256 * 1024, 5000
REASONS = (
    "too_large",
    "too_deep",
    "not_json",
    "invalid",
    "wrong_plant",
    "implausible",
    "retained",
    "old_time",
    "future_time",
    "flood",
)
"""Why a message is dropped."""
READING_SHARE, READING_BURST_S = 0.03, 0.1
"""Reading one topic may take this part of a processor, after a burst of this much."""
HELD, SETTLING_S = 64, 0.002
"""Beyond that the newest few messages are held unread. When one is wanted, this long is spent to find it."""

M = TypeVar("M", bound=BaseModel)


class Refusal(Exception):
    def __init__(self, reason: str, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


class Latest(Generic[M]):
    """A handler for a `Link`."""

    def __init__(
        self,
        topic: str,
        model: type[M],
        clock: Clock,
        check: Callable[[M], None] | None = None,
        *,
        retained: bool = False,
    ) -> None:
        """Unless `retained`, a message that the broker kept from before is of unknown age, and is dropped."""
        self.topic, self._model, self._clock = topic, model, clock
        self._check, self._retained = check, retained
        self.message: M | None = None
        self.received_s = -math.inf
        self.accepted = 0
        self.refusal = ""
        """Why the latest message was dropped, if it was."""
        self.dropped = Counter(dict.fromkeys(REASONS, 0))
        self._held: deque[tuple[bytes, float]] = deque()
        self._paid_until = -math.inf

    @property
    def age_s(self) -> float:
        return self._clock.now_s() - self.received_s

    def __call__(self, payload: bytes, retained: bool) -> None:
        if retained and not self._retained:
            self._drop("retained", "it was retained, so its age is unknown; publish without retain")
        elif len(payload) > MAX_BYTES:
            self._drop("too_large", f"it has {len(payload)} bytes, and the limit is {MAX_BYTES}")
        elif (
            not payload[:64].lstrip(b"\xef\xbb\xbf \t\r\n").startswith((b"{", b"[")) and payload[:64].strip()
        ):
            self._drop("not_json", "it is not a JSON object")
        elif (now := time.monotonic()) < self._paid_until:
            self._held.append((payload, self._clock.now_s()))
            self._forget_held(len(self._held) - HELD)
        else:
            self._take(payload, self._clock.now_s())
            spent_s = time.monotonic() - now
            self._paid_until = (
                max(self._paid_until, now - READING_BURST_S / READING_SHARE) + spent_s / READING_SHARE
            )

    def settle(self) -> None:
        """Take the newest good message of any that are held."""
        until = time.monotonic() + SETTLING_S
        while self._held and time.monotonic() < until:
            self._take(*self._held.pop())

    def _read(self, payload: bytes) -> M:
        message = self._model.model_validate_json(payload)
        if self._check:
            self._check(message)
        return message

    def _take(self, payload: bytes, received_s: float) -> None:
        if len(payload) > MAX_BRACKETS and payload.count(b"{") + payload.count(b"[") > MAX_BRACKETS:
            return self._drop("too_deep", f"it has more than {MAX_BRACKETS} objects and lists")
        try:
            message = self._read(payload.removeprefix(b"\xef\xbb\xbf"))
        except ValidationError as error:
            refused = error
            broken = error.error_count() == 1 and error.errors()[0]["type"] == "json_invalid"
            reason = (
                "invalid"
                if not broken
                else "too_deep"
                if "recursion" in error.errors()[0]["msg"]
                else "not_json"
            )
            return self._drop(reason, lambda: "; ".join(map(str, causes(refused))))
        except InputError as error:
            return self._drop("wrong_plant", str(error))
        except Refusal as refusal:
            return self._drop(refusal.reason, str(refusal))
        self.message, self.received_s = message, received_s
        self.accepted, self.refusal = self.accepted + 1, ""
        self._forget_held(len(self._held))

    def _forget_held(self, count: int) -> None:
        for _ in range(count):
            self._held.popleft()
            self._note("flood", "messages come faster than they can be read; the newest are used")

    def _drop(self, reason: str, cause: str | Callable[[], str]) -> None:
        self.refusal = reason
        self._note(reason, cause)

    def _note(self, reason: str, cause: str | Callable[[], str]) -> None:
        self.dropped[reason] += 1
        if logs.is_due("message dropped", self.topic + reason):
            text = cause if isinstance(cause, str) else cause()
            logs.warn(
                "message dropped", self.topic + reason, topic=self.topic, reason=reason, cause=text[:500]
            )
