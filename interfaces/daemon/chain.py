"""The chain from the daemon to the plant: whether the PMS is seen to follow, and where the setpoints stop.

The best evidence is the PMS's echo of `seq`. Next comes a gateway that says that it is not writing. Without
either, the units' own readings are all there is.
"""

import math
from collections import deque

from ems.control import tuning
from ems.control.cycle import VALID_PERIODS
from ems.control.handover import FOLLOWS_NONE
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot
from interfaces.daemon.settings import Settings
from interfaces.daemon.tracking import Tracking
from interfaces.mqtt import topics
from interfaces.mqtt.connection import Handler
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.topics import GATEWAY_NOT_WRITING, NO_SETPOINTS, PMS_NOT_FOLLOWING, GatewayStatus
from interfaces.runtime.clock import Timebase

TRANSIT_S = 2.0
"""In real time. A message may take this long along the whole chain, however fast the clock runs."""
GATEWAY_SILENCE_S = 3.0
"""In real time. The gateway repeats its status each second, so it has hung once it is quiet for this long."""


class SetpointChain:
    def __init__(self, plant: Plant, settings: Settings, clock: Timebase) -> None:
        self._plant = plant
        self._clock = clock
        self._valid_for_s = VALID_PERIODS * settings.period_s
        self._transit_s = max(TRANSIT_S * clock.scale, 2 * settings.period_s)
        self._lag_s = max(tuning.ACKNOWLEDGE_S, settings.max_age_s + settings.period_s, self._transit_s)
        self._gateway = Latest(topics.GATEWAY, GatewayStatus, clock, retained=True)
        self._gateway_failed_s = math.inf
        self._gateway_fault = ""
        self._echo: int | None = None
        self._has_echoed = False
        self._sent_s = -math.inf
        self._begin(math.inf)
        self.handlers: dict[str, Handler] = {} if settings.advisory else {topics.GATEWAY: self._on_gateway}

    def _begin(self, now_s: float) -> None:
        """After a gap in the setpoints the PMS has run the plant, and must be seen to follow anew."""
        self._began_s = now_s
        self._echoed_s = -math.inf
        self._recent: deque[tuple[float, int]] = deque()
        """The times and the `seq` of the setpoints that an echo may name."""
        self._tracking = Tracking(self._plant, self._lag_s)

    def note_sent(self, setpoints: Setpoints) -> None:
        now_s = self._clock.now_s()
        self._sent_s = now_s
        self._recent.append((now_s, setpoints.seq))
        while self._recent[0][0] < now_s - 2 * self._lag_s:
            self._recent.popleft()
        self._tracking.note_sent(setpoints, now_s)

    def observe(self, inputs: Snapshot) -> None:
        now_s = self._clock.now_s()
        if not self._is_sending:
            self._begin(now_s)
        echo = inputs.pms.applied_seq
        if echo != self._echo and any(seq == echo for _, seq in self._recent):
            self._echoed_s = now_s
        self._echo = echo
        self._has_echoed |= echo not in (None, FOLLOWS_NONE)
        if self._gateway_fault or self._pms_echoes:
            self._tracking = Tracking(self._plant, self._lag_s)
        self._tracking.observe(inputs, now_s)

    def watch_gateway(self, *, is_heard: bool) -> None:
        """A fault counts once it has lasted. Nothing is known of the gateway unless it can be heard."""
        self._gateway.settle()
        now_s = self._clock.now_s()
        fault = self._why_gateway_fails() if is_heard else ""
        self._gateway_failed_s = min(self._gateway_failed_s, now_s) if fault else math.inf
        self._gateway_fault = fault if now_s - self._gateway_failed_s >= self._transit_s else ""

    @property
    def is_followed(self) -> bool:
        if not self._is_sending:
            return False
        if self._pms_echoes:
            return self._echo != FOLLOWS_NONE and not self._why_not_echoed() and self._echoed_s > -math.inf
        return self._tracking.is_followed and not self._gateway_fault

    def causes(self) -> dict[str, str]:
        """By alarm: the first link that is broken. It is empty, too, while nothing shows either way."""
        if self.is_followed:
            return {}
        if self._gateway_fault:
            return {GATEWAY_NOT_WRITING: f"the gateway does not write the setpoints: {self._gateway_fault}"}
        why = self._why_not_echoed() if self._pms_echoes else self._tracking.why_not
        if why and self._is_sending:
            return {PMS_NOT_FOLLOWING: f"the PMS does not follow the setpoints: {why}"}
        return {}

    def with_known_echo(self, inputs: Snapshot) -> Snapshot:
        """Behind a gateway that does not write, a PMS that gives no `applied_seq` is known to follow none.

        The controller then blames no unit. The journal records the inputs so, and replays exactly.
        """
        if self._pms_echoes or not self._gateway_fault:
            return inputs
        return inputs.model_copy(update={"pms": inputs.pms.model_copy(update={"applied_seq": FOLLOWS_NONE})})

    @property
    def _pms_echoes(self) -> bool:
        return self._has_echoed or self._echo == FOLLOWS_NONE

    @property
    def _is_sending(self) -> bool:
        return self._clock.now_s() - self._sent_s <= max(self._valid_for_s, self._transit_s)

    def _why_not_echoed(self) -> str:
        if self._clock.now_s() - max(self._began_s, self._echoed_s) <= self._lag_s:
            return ""
        if self._echo is None:
            return "it has stopped giving applied_seq"
        return (
            "it says that it follows none"
            if self._echo == FOLLOWS_NONE
            else "its applied_seq does not keep up"
        )

    def _why_gateway_fails(self) -> str:
        status = self._gateway.message
        if status is None:
            return ""
        blames_the_daemon = status.reason == NO_SETPOINTS and not self._is_sending
        if not (status.writing or blames_the_daemon):
            return status.reason[:300] or "it gives no reason"
        return "it has fallen silent" if self._gateway.age_s > GATEWAY_SILENCE_S * self._clock.scale else ""

    def _on_gateway(self, payload: bytes, retained: bool) -> None:
        """An empty message clears what a gateway that was taken out of service has left."""
        if payload:
            self._gateway(payload, retained)
        else:
            self._gateway.message = None
