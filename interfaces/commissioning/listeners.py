"""Hearing the signals as they come, before any check would drop them. Nothing is sent."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from pydantic_core import from_json

from ems.plant.plant import Plant
from ems.schema import InputError
from interfaces.modbus.point import UNKNOWN_CODE, NoValue, RegisterPoint
from interfaces.modbus.port import Port
from interfaces.modbus.wiring import RegisterWiring
from interfaces.mqtt.fields import combined, telemetry_field
from interfaces.mqtt.link import Handler
from interfaces.mqtt.signal_map import (
    UNREADABLE,
    NotPicked,
    SignalMap,
    Source,
    is_absent,
    read_plain,
    read_value,
)
from interfaces.mqtt.topics import CHANNELS, has_system
from interfaces.runtime.clock import Timebase


class Heard(NamedTuple):
    """One signal at one moment."""

    value: Any = None
    fault: str = ""
    """Why there is no value, or why it is stale."""
    is_garbled: bool = False
    """Something came, but it cannot be read."""
    otherwise: Mapping[str, float] = {}
    """What the same registers would give under each other reading of them, by the cure."""


Frame = dict[str, Heard]
"""By field."""


class _Last(NamedTuple):
    heard: Heard
    at_s: float


class TopicListener:
    """The EMS's own topics, and the ship's where a signal map names them."""

    def __init__(self, plant: Plant, signal_map: SignalMap | None, clock: Timebase, max_age_s: float) -> None:
        self._plant = plant
        self._map = signal_map
        self._clock = clock
        self._max_age_s = max_age_s
        self._own: dict[str, _Last] = {}
        self._times: dict[str, tuple[Any, float]] = {}
        self._silences: dict[str, str] = {}
        self._sources: dict[tuple[str, int], _Last] = {}
        self._topics_s: dict[str, float] = {}
        signals = signal_map.signals if signal_map else {}
        mapped = {name.partition(".")[0] for name in signals}
        self._systems = [system for system in CHANNELS if has_system(plant, system) and system not in mapped]
        self.handlers: dict[str, Handler] = {
            CHANNELS[one].topic: partial(self._on_own, one) for one in self._systems
        }
        sources = [source for sources in signals.values() for source in sources]
        foreign = {
            topic
            for one in sources
            for topic in (one.topic, signal_map and signal_map.heartbeat_of(one))
            if topic
        }
        self.foreign: dict[str, Handler] = {topic: partial(self._on_foreign, topic) for topic in foreign}

    def why_absent(self, name: str) -> str:
        system = name.partition(".")[0]
        if system not in self._systems:
            return "it is not in the signal map"
        topic = CHANNELS[system].topic
        return (
            self._silences.get(system, f"nothing came on {topic}") or f"the messages on {topic} leave it out"
        )

    def frame(self) -> Frame:
        frame = {name: self._aged(last, self._max_age_s) for name, last in self._own.items()}
        for system, (_, since_s) in self._times.items():
            if self._clock.now_s() - since_s > self._max_age_s:
                still = {
                    name: one for name, one in frame.items() if name.startswith(system) and not one.fault
                }
                frame |= {
                    name: one._replace(fault="its message's time stands still") for name, one in still.items()
                }
        for name, sources in self._map.signals.items() if self._map else ():
            frame[name] = total([self._mapped(name, n, source) for n, source in enumerate(sources)])
        return frame

    def _aged(self, last: _Last, max_age_s: float) -> Heard:
        if self._clock.now_s() - last.at_s > max_age_s and not last.heard.fault:
            return last.heard._replace(fault=f"it did not come for over {max_age_s:g} s")
        return last.heard

    def _mapped(self, name: str, n: int, source: Source) -> Heard:
        assert self._map is not None
        if (name, n) not in self._sources:
            came = source.topic in self._topics_s
            return Heard(
                fault=f"nothing on {source.topic} has it" if came else f"nothing came on {source.topic}"
            )
        heartbeat = self._map.heartbeat_of(source)
        heard = self._aged(
            self._sources[name, n], source.max_age_s or (math.inf if heartbeat else self._max_age_s)
        )
        silent_s = self._clock.now_s() - self._topics_s.get(heartbeat or "", -math.inf)
        if heartbeat and silent_s > (self._map.heartbeat_max_age_s or self._max_age_s):
            return heard._replace(fault=f"the heartbeat {heartbeat} is silent")
        return heard

    def _on_foreign(self, topic: str, payload: bytes, retained: bool) -> None:
        assert self._map is not None
        now_s = self._clock.now_s()
        if not retained:
            self._topics_s[topic] = now_s
        for name, sources in self._map.signals.items():
            for n, source in enumerate(sources):
                if source.topic != topic:
                    continue
                try:
                    heard = Heard(read_value(payload, source, telemetry_field(name, self._plant).kind))
                except NotPicked:
                    continue
                except UNREADABLE as error:
                    if is_absent(error, source) and self._map.heartbeat_of(source):
                        continue
                    heard = Heard(None, f"cannot read {source.path or 'a value'} in {payload[:60]!r}", True)
                if retained and not self._map.heartbeat_of(source):
                    heard = heard._replace(fault="it was retained, and is not mapped with on_change")
                self._sources[name, n] = _Last(heard, now_s)

    def _on_own(self, system: str, payload: bytes, retained: bool) -> None:
        now_s = self._clock.now_s()
        try:
            message = dict(from_json(payload.decode("utf-8-sig")))
        except (ValueError, TypeError):
            self._silences.setdefault(system, f"{CHANNELS[system].topic} holds no JSON object")
            return
        self._silences[system] = ""
        time = message.pop("time", None)
        if time is not None and time != self._times.get(system, (None,))[0]:
            self._times[system] = time, now_s
        # A PMS may give `starting` only while it is true, so one that is left out has turned false.
        ended = {name: False for name in self._own if name.startswith(system) and name.endswith(".starting")}
        for name, value in (ended | dict(_leaves(system, message))).items():
            if heard := self._as_heard(name, value):
                fault = heard.fault or "it was retained, so its age is unknown" * retained
                self._own[name] = _Last(heard._replace(fault=fault), now_s)

    def _as_heard(self, name: str, value: Any) -> Heard | None:
        """None for a field that the EMS ignores."""
        try:
            kind = telemetry_field(name, self._plant).kind
        except InputError as error:
            return Heard(None, error.cause, True) if error.cause.startswith("unknown id") else None
        if value is None:
            return Heard(fault="it is null")
        try:
            return Heard(read_plain(value, kind))
        except UNREADABLE:
            return Heard(None, f"cannot read {str(value)[:40]!r}", True)


def _leaves(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(node, dict):
        for key, value in node.items():
            yield from _leaves(f"{name}.{key}", value)
    else:
        yield name, node


class RegisterListener:
    def __init__(self, wiring: RegisterWiring, ports: Mapping[str, Port]) -> None:
        self._wiring = wiring
        self._ports = ports

    def why_absent(self, name: str) -> str:
        return "it is not in the register map"

    def frame(self) -> Frame:
        return {
            name: total([self._heard(point) for point in points])
            for name, points in self._wiring.reads.items()
        }

    def _heard(self, point: RegisterPoint) -> Heard:
        port = self._ports[point.register.device]
        value, fault = port.reading(point)
        if fault and fault != port.why_not_live():
            return Heard(value, fault, is_garbled=fault.endswith(UNKNOWN_CODE))
        try:
            value = point.decode(port.samples[point].words)
        except NoValue as error:
            return Heard(fault=str(error))
        otherwise = {}
        for cure, other in _other_readings(point):
            try:
                otherwise[cure] = other.decode(port.samples[point].words)
            except NoValue:
                continue
        return Heard(value, fault, otherwise=otherwise)


def _other_readings(point: RegisterPoint) -> Iterator[tuple[str, RegisterPoint]]:
    register = point.register
    if point.signal.kind is not float or point.is_bit_field or point.meanings:
        return
    changes: dict[str, dict[str, str]] = {}
    if register.type.startswith("u"):
        changes[f"it is signed; give type s{register.type[1:]}"] = {"type": f"s{register.type[1:]}"}
    if register.words > 1:
        order = "low_first" if register.word_order == "high_first" else "high_first"
        changes[f"its words are swapped; give word_order {order}"] = {"word_order": order}
        other = f"{'s' if register.is_float else 'f'}{16 * register.words}"
        changes[f"it is of another type; try {other}"] = {"type": other}
    if register.is_float:  # a whole number with its bytes swapped falls in range too often by chance
        order = "low_first" if register.byte_order == "high_first" else "high_first"
        changes[f"its bytes are swapped; give byte_order {order}"] = {"byte_order": order}
    for cure, change in changes.items():
        yield (
            cure,
            RegisterPoint(point.name, point.signal, register.model_copy(update=change), None, point.place),
        )


def total(parts: list[Heard]) -> Heard:
    if len(parts) == 1:
        return parts[0]
    faulty = next((part for part in parts if part.fault), None)
    return faulty or Heard(combined([part.value for part in parts]))
