"""A telemetry topic. Its messages are screened, and the readings that are dropped are counted and logged."""

from collections import Counter
from typing import Generic, TypeVar

from ems.plant.plant import Plant
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry
from ems.signals.screening import READING_REASONS, Content, Screen
from interfaces.mqtt.latest import Latest
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase

T = TypeVar("T", bound=PmsTelemetry | PcsTelemetry | BmsTelemetry)


class Telemetry(Latest[T], Generic[T]):
    def __init__(
        self, topic: str, model: type[T], clock: Timebase, plant: Plant, max_age_s: float, max_skew_s: float
    ) -> None:
        super().__init__(topic, model, clock)
        self._screen = Screen(model, plant, max_age_s, max_skew_s)
        self.dropped_readings = Counter(dict.fromkeys(READING_REASONS, 0))

    def _read(self, content: Content) -> T:
        # Clocks that are sped up do not agree, so only the order of the messages counts then.
        utc = self._clock.utc() if self._clock.scale == 1 else None
        message, faults = self._screen.check(content, self._clock.now_s(), utc)
        for reason, error in faults:
            self.dropped_readings[reason] += 1
            logs.warn(
                "reading dropped",
                self.topic + reason,
                topic=self.topic,
                reason=reason,
                cause=str(error)[:500],
            )
        return message

    def _keep(self, message: T, received_s: float) -> None:
        self._screen.keep(message, received_s)
        super()._keep(message, self._screen.received_s)
