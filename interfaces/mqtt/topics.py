"""The topics under the prefix, and the latest good message on each."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Generic, TypeVar

from pydantic import BaseModel, ValidationError

from ems.schema import InputError, Lenient
from interfaces import logs
from interfaces.clock import Clock
from interfaces.mistakes import causes
from simulators.ship.ledger import Ledger

PMS, PCS, BMS = "telemetry/pms", "telemetry/pcs", "telemetry/bms"
MISSION = "mission"
SETPOINTS, STATUS, PLAN = "ems/setpoints", "ems/status", "ems/plan"
SIMULATOR = "sim/state"

MAX_BYTES = 256 * 1024
REASONS = ("too_large", "not_json", "invalid", "wrong_plant", "retained")
"""Why a message is dropped."""

M = TypeVar("M", bound=BaseModel)


class SimulatorState(Lenient):
    """Where the simulated ship is in its scenario."""

    elapsed_s: float
    leg: str
    under_ems: bool
    totals: Ledger


class Latest(Generic[M]):
    """A handler that keeps a topic's last good message. A faulty one is dropped, counted and logged."""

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
        self.topic, self._model, self._clock, self._check, self._retained = (
            topic,
            model,
            clock,
            check,
            retained,
        )
        self.message: M | None = None
        self.received_s = -math.inf
        self.accepted = 0
        self.refusal = ""
        """Why the latest message was dropped, if it was."""
        self.dropped = Counter(dict.fromkeys(REASONS, 0))

    @property
    def age_s(self) -> float:
        return self._clock.now_s() - self.received_s

    def __call__(self, payload: bytes, retained: bool) -> None:
        if retained and not self._retained:
            return self._drop("retained", "it was retained, so its age is unknown; publish without retain")
        if len(payload) > MAX_BYTES:
            return self._drop("too_large", f"it has {len(payload)} bytes, and the limit is {MAX_BYTES}")
        try:
            message = self._model.model_validate_json(payload.removeprefix(b"\xef\xbb\xbf"))
            if self._check:
                self._check(message)
        except ValidationError as error:
            broken = error.errors()[0]["type"] == "json_invalid"
            return self._drop("not_json" if broken else "invalid", "; ".join(map(str, causes(error))))
        except InputError as error:
            return self._drop("wrong_plant", str(error))
        self.message, self.received_s = message, self._clock.now_s()
        self.accepted, self.refusal = self.accepted + 1, ""

    def _drop(self, reason: str, cause: str) -> None:
        self.dropped[reason] += 1
        self.refusal = reason
        logs.warn("message dropped", self.topic + reason, topic=self.topic, reason=reason, cause=cause[:500])
