"""The latest good message on a topic. A faulty one is dropped, counted and logged."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ValidationError

from ems.schema import InputError
from ems.signals.screening import Content, Refusal
from interfaces.errors import causes
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase

MAX_BYTES = 256 * 1024
MAX_BRACKETS = 5000
BYTE_ORDER_MARK = b"\xef\xbb\xbf"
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
READING_SHARE = 0.03
"""Rate limit: parsing one topic may take this part of a processor."""
READING_BURST_S = 0.1
"""The processor time that it may take in a burst."""
HELD = 64
"""Over the rate limit, this many of the newest messages are held unparsed."""
SETTLING_S = 0.002
"""How long `settle` looks among them for a good one."""

M = TypeVar("M", bound=BaseModel)


class Latest(Generic[M]):
    """A handler for a `BrokerLink`."""

    def __init__(
        self,
        topic: str,
        model: type[M],
        clock: Timebase,
        check: Callable[[M], None] | None = None,
        *,
        retained: bool = False,
    ) -> None:
        """Unless `retained`, a message that the broker kept from before is of unknown age, and is dropped."""
        self.topic = topic
        self._model = model
        self._clock = clock
        self._check = check
        self._retained = retained
        self.message: M | None = None
        self.received_s = -math.inf
        self.accepted = 0
        self.refusal = ""
        """Why the latest message was dropped, if it was."""
        self.dropped = Counter(dict.fromkeys(REASONS, 0))
        self._held: deque[tuple[bytes, float, bool]] = deque()
        self._throttled_until = -math.inf

    @property
    def age_s(self) -> float:
        return self._clock.now_s() - self.received_s

    @property
    def real_age_s(self) -> float:
        return self.age_s / self._clock.scale

    def __call__(self, payload: bytes, retained: bool) -> None:
        if retained and not self._retained:
            self._drop("retained", "it was retained, so its age is unknown; publish without retain")
        elif len(payload) > MAX_BYTES:
            self._drop("too_large", f"it has {len(payload)} bytes, and the limit is {MAX_BYTES}")
        elif not _may_be_json(payload):
            self._drop("not_json", "it is not a JSON object")
        elif time.monotonic() < self._throttled_until:
            self._held.append((payload, self._clock.now_s(), retained))
            self._forget_held(len(self._held) - HELD)
        else:
            self._take_and_throttle(payload, retained)

    def take_data(self, data: dict[str, Any]) -> None:
        """Take a message that was put together in this process. It passes the same checks as any."""
        self._take(data, self._clock.now_s(), retained=False)

    def settle(self) -> None:
        """Take the newest good message of any that are held."""
        until = time.monotonic() + SETTLING_S
        while self._held and time.monotonic() < until:
            self._take_payload(*self._held.pop())

    def _take_and_throttle(self, payload: bytes, retained: bool) -> None:
        """A token bucket: each second of parsing is paid off by 1 / `READING_SHARE` seconds of real time."""
        began = time.monotonic()
        self._take_payload(payload, self._clock.now_s(), retained)
        spent_s = time.monotonic() - began
        full_bucket = began - READING_BURST_S / READING_SHARE
        self._throttled_until = max(self._throttled_until, full_bucket) + spent_s / READING_SHARE

    def _take_payload(self, payload: bytes, received_s: float, retained: bool) -> None:
        if len(payload) > MAX_BRACKETS and payload.count(b"{") + payload.count(b"[") > MAX_BRACKETS:
            self._drop("too_deep", f"it has more than {MAX_BRACKETS} objects and lists")
        else:
            self._take(payload.removeprefix(BYTE_ORDER_MARK), received_s, retained)

    def _take(self, content: Content, received_s: float, retained: bool) -> None:
        try:
            message = self._read(content)
            self._admit(message, retained)
        except ValidationError as error:
            self._drop(_reason_for(error), partial(_in_words, error))
        except InputError as error:
            self._drop("wrong_plant", str(error))
        except Refusal as refusal:
            self._drop(refusal.reason, str(refusal))
        else:
            self._keep(message, received_s)
            self.accepted += 1
            self.refusal = ""
            self._forget_held(len(self._held))

    def _read(self, content: Content) -> M:
        if isinstance(content, bytes):
            message = self._model.model_validate_json(content)
        else:
            message = self._model.model_validate(content)
        if self._check:
            self._check(message)
        return message

    def _admit(self, message: M, retained: bool) -> None:
        """The last check, which may raise `Refusal`. A message that passes it is taken."""

    def _keep(self, message: M, received_s: float) -> None:
        self.message = message
        self.received_s = received_s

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


def _may_be_json(payload: bytes) -> bool:
    """A check of the first bytes, which costs far less than parsing."""
    start = payload[:64]
    return not start.strip() or start.lstrip(BYTE_ORDER_MARK + b" \t\r\n").startswith((b"{", b"["))


def _reason_for(error: ValidationError) -> str:
    if error.error_count() > 1:
        return "invalid"
    (detail,) = error.errors()
    if detail["type"] != "json_invalid":
        return "invalid"
    return "too_deep" if "recursion" in detail["msg"] else "not_json"


def _in_words(error: ValidationError) -> str:
    return "; ".join(map(str, causes(error)))
