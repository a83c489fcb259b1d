"""Telemetry as it comes in: on our own topics, or put together from the ship's by a signal map."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from ems.plant.plant import Plant
from ems.signals import BmsTelemetry, PcsTelemetry, PmsTelemetry
from ems.signals.live_limits import LIMIT_FIELDS
from ems.signals.screening import READING_REASONS, Content, Screen
from ems.signals.watts import PowerMeters
from interfaces.mqtt.fields import Keys, Reading, assembled, telemetry_field
from interfaces.mqtt.latest import MAX_BYTES, Latest
from interfaces.mqtt.link import Handler
from interfaces.mqtt.signal_map import (
    OPERATION,
    UNREADABLE,
    NotPicked,
    SignalMap,
    Source,
    is_absent,
    read_value,
)
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase

# A telemetry topic. Its messages are screened, and the readings that are dropped are counted and logged.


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


# Telemetry that is put together from the ship's own topics.


@dataclass
class _Signal:
    """One source of one field, and its last good value."""

    source: Source
    kind: type
    heartbeat: str | None
    """For a value that is sent on change: the topic that shows that its sender is alive."""
    limit: float
    """The largest plausible magnitude."""
    is_live_limit: bool
    """Then only another number replaces its value."""
    value: Any = None
    received_s: float = -math.inf
    refusal: str = ""
    """Why its last payload was dropped, if it was."""

    @property
    def place(self) -> object:
        """In its topic's payload."""
        return self.source.path, self.source.where

    def is_implausible(self, payload: bytes) -> bool:
        if self.limit == math.inf:
            return False
        try:
            return bool(abs(read_value(payload, self.source, self.kind)) > self.limit)
        except UNREADABLE:
            return False


class Mapped:
    def __init__(self, signal_map: SignalMap, plant: Plant, clock: Timebase, max_age_s: float) -> None:
        self._clock = clock
        self._max_age_s = max_age_s
        self._heartbeat_max_age_s = signal_map.heartbeat_max_age_s or max_age_s
        self._fields: dict[str, dict[Keys, list[_Signal]]] = defaultdict(dict)
        by_topic: dict[str, list[_Signal]] = defaultdict(list)
        self._operation: _Signal | None = None
        limits_kw = PowerMeters(plant).most_kw
        for name, sources in signal_map.signals.items():
            (system, *keys), kind, _ = telemetry_field(name, plant)
            limit = limits_kw.get(tuple(keys), math.inf)
            is_live_limit = keys[-1] in LIMIT_FIELDS
            signals = [
                _Signal(source, kind, signal_map.heartbeat_of(source), limit, is_live_limit)
                for source in sources
            ]
            if name == OPERATION:
                (self._operation,) = signals
            else:
                self._fields[system][tuple(keys)] = signals
            for signal in signals:
                by_topic[signal.source.topic].append(signal)
                if signal.heartbeat:
                    by_topic.setdefault(signal.heartbeat, [])
        self._heard_s = dict.fromkeys(by_topic, -math.inf)
        self.handlers: dict[str, Handler] = {
            topic: partial(self._on_message, topic, signals) for topic, signals in by_topic.items()
        }
        self.dropped = Counter(dict.fromkeys(("invalid", "implausible", "retained"), 0))

    @property
    def systems(self) -> list[str]:
        return list(self._fields)

    def operation(self) -> tuple[str, str]:
        """The name that the ship's signal gives, and why that is not good, if it is not."""
        signal = self._operation
        if signal is None:
            return "", ""
        fault = self._why_unusable(signal)
        if signal.refusal == "invalid":
            fault = fault or f"{signal.source.topic} cannot be read"
        return signal.value or "", fault

    def message(self, system: str) -> dict[str, Any] | str:
        """A system's message from the values that are good, or the reason why there is none."""
        fields = [
            (keys, [Reading(signal.value, self._why_unusable(signal)) for signal in signals])
            for keys, signals in self._fields[system].items()
        ]
        return assembled(system, fields)

    def _why_unusable(self, signal: _Signal) -> str:
        """Empty if its value is good."""
        topic = signal.source.topic
        now_s = self._clock.now_s()
        dropped = signal.refusal and f"; its last value was dropped as {signal.refusal}"
        if signal.value is None:
            return f"waiting for {topic}{dropped}"
        default_age_s = self._max_age_s
        if signal.heartbeat:
            default_age_s = math.inf
            if now_s - self._heard_s[signal.heartbeat] > self._heartbeat_max_age_s:
                return f"the heartbeat {signal.heartbeat} is silent"
        if now_s - signal.received_s > (signal.source.max_age_s or default_age_s):
            return f"{topic} is stale{dropped}"
        return ""

    def _on_message(self, topic: str, signals: list[_Signal], payload: bytes, retained: bool) -> None:
        if not retained:
            self._heard_s[topic] = self._clock.now_s()
        if len(payload) > MAX_BYTES:
            payload = b""
        # A value that is implausible for a unit is dropped from every field that it feeds, sums included.
        implausible = [signal.place for signal in signals if signal.is_implausible(payload)]
        for signal in signals:
            if retained and not signal.heartbeat:
                self._drop(signal, "retained", "it was retained; map it with on_change and a heartbeat")
            elif signal.place in implausible:
                self._drop(signal, "implausible", f"{payload[:80]!r} is far above its rating; is it in W?")
                if signal.heartbeat:
                    signal.value = None
            else:
                self._read(signal, payload)

    def _read(self, signal: _Signal, payload: bytes) -> None:
        path = signal.source.path
        try:
            signal.value = read_value(payload, signal.source, signal.kind)
        except NotPicked:
            return
        except UNREADABLE as error:
            if is_absent(error, signal.source) and signal.heartbeat:
                return  # the message holds only the values that have changed
            self._drop(signal, "invalid", f"cannot read {path or 'a value'} in {payload[:80]!r}")
            is_held = signal.is_live_limit or isinstance(signal.value, bool)
            if signal.heartbeat and not is_held:
                signal.value = None  # it has changed, so the last value no longer holds
        else:
            signal.received_s = self._clock.now_s()
            signal.refusal = ""

    def _drop(self, signal: _Signal, reason: str, cause: str) -> None:
        topic = signal.source.topic
        signal.refusal = reason
        self.dropped[reason] += 1
        logs.warn("reading dropped", topic + reason, topic=topic, reason=reason, cause=cause)
